"""Eight workers on uneven evaluations: how busy they are kept, and what that costs in quality."""

import heapq
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks import run_parts
from benchmarks.meter import Meter
from benchmarks.optimizers import TWO_FAMILIES
from benchmarks.pages import publish
from benchmarks.problems import Problem
from benchmarks.scores import honesty, paired, rows, titled
from benchmarks.speed import rastrigin, rosenbrock
from benchmarks.store import CACHE, OURS, stored

WORKERS, SIGMA = 8, 0.7


def simulated(problem):
    """On a clock that moves only while workers evaluate."""
    meter, now, running = Meter(problem, 200), 0.0, []
    times = np.random.default_rng(0)
    options = {"rng": meter.rng, "batch_size": WORKERS, "asynchronous": True}
    optimizer = bl.Optimizer(meter.case.bounds, meter.budget, **options)
    while not optimizer.done:
        while len(running) < WORKERS and (trials := optimizer.ask(1)):
            heapq.heappush(running, (now + times.lognormal(0, SIGMA), trials[0].id, trials[0]))
        now, _, trial = heapq.heappop(running)
        optimizer.tell(trial, meter(trial.x))
    return [meter.score(200)]


def quality(workers):
    jobs = {problem: problem for problem in TWO_FAMILIES}
    keys = list(Problem._fields)
    alone, batches = (
        rows([OURS + more], TWO_FAMILIES, 200, workers) for more in ("", " batch_size=8")
    )
    at_once = titled(stored(CACHE / "asynchronous.csv", OURS, simulated, jobs, keys, workers))
    tables = {"in batches": batches, "asynchronous": at_once}
    lost = {name: paired(alone, table).loc["targets"] for name, table in tables.items()}
    publish("workers' losses", pd.DataFrame(lost).T, "Targets lost by eight workers")
    claims = {"one worker": honesty(alone), "batches of eight": honesty(batches)}
    publish("workers' claims", pd.DataFrame(claims), "BBOB and classic, 200·D")


def clock(_):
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
    table = pd.Series(shares).unstack().set_axis(["in batches", "asynchronous"], axis=1)
    publish("busy", table, "Share of the time that they are busy")


if __name__ == "__main__":
    run_parts(__doc__, quality, clock)
