"""Eight workers on uneven evaluations: how busy they are kept, and what that costs in quality."""

import heapq
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks import markdown
from benchmarks.meter import TARGETS, Meter
from benchmarks.optimizers import OURS, paired, rows
from benchmarks.problems import FAMILIES, INSTANCES, STANDARD, Problem, problems
from benchmarks.runs import CACHE, stored
from benchmarks.speed import rastrigin, rosenbrock

WORKERS, SIGMA = 8, 0.7


def simulated(problem):
    """On a clock that moves only while workers evaluate."""
    meter, now, running, busy = Meter(problem, 200), 0.0, [], 0.0
    times = np.random.default_rng(0)
    options = {"rng": meter.rng, "batch_size": WORKERS, "asynchronous": True}
    optimizer = bl.Optimizer(meter.case.bounds, meter.budget, **options)
    while not optimizer.done:
        while len(running) < WORKERS and (trials := optimizer.ask(1)):
            heapq.heappush(
                running, (now + (took := times.lognormal(0, SIGMA)), trials[0].id, trials[0])
            )
            busy += took
        now, _, trial = heapq.heappop(running)
        optimizer.tell(trial, meter(trial.x))
    return [meter.score(200) | {"busy": busy / WORKERS / now}]


def quality(split="report"):
    chosen = [p for p in problems(STANDARD, split) if p.instance == INSTANCES[split][0]]
    jobs = {problem: problem for problem in chosen}
    table = stored(
        CACHE / f"asynchronous_{split}.csv", OURS, simulated, jobs, [*Problem._fields], 2
    )
    titles = table.family.map({name: family[0] for name, family in FAMILIES.items()})
    table = table.assign(targets=table.reached / len(TARGETS), title=titles)
    markdown("One at a time minus asynchronous", paired(rows([OURS], chosen, 200, 2), table))
    markdown("Busy, on the simulated clock", table.groupby("title").busy.mean())


def clock():
    """Real sleeps with a median of 0.1 s, so that our own time counts."""
    shares = {}
    for fun in (rosenbrock, rastrigin):
        for asynchronous in (False, True):
            times, slept = np.random.default_rng(0), []

            def slow(x, fun=fun, times=times, slept=slept):
                slept.append(took := 0.1 * times.lognormal(0, SIGMA))
                time.sleep(took)
                return fun(x)

            start = time.perf_counter()
            with ThreadPoolExecutor(WORKERS) as pool:
                bl.minimize(
                    slow, [(-5, 4)] * 5, 1000, rng=0, workers=pool, asynchronous=asynchronous
                )
            shares[fun.__name__, asynchronous] = (
                sum(slept) / WORKERS / (time.perf_counter() - start)
            )
    markdown("Busy, by asynchronous", pd.Series(shares).unstack())


if __name__ == "__main__":
    parts = {"quality": quality, "clock": clock, "develop": lambda: quality("develop")}
    for name in sys.argv[1:] or ("quality", "clock"):
        parts[name]()
