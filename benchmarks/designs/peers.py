"""Other optimizers on the reported designs: `python -m benchmarks.designs.peers NAME...`.

`GPSampler` needs torch, and NOMAD needs PyNomadBBO. Neither is a dependency of ours, so install
them in an environment of their own, with optuna, pandas and ioh. This module does not import our
package. No peer plans by its budget, so each has one run of 20·D for all budgets.
"""

import contextlib
import math
import sys
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.designs.levels import Bench
from benchmarks.meter import BudgetSpentError
from benchmarks.problems.designs import DESIGNS, REPORT
from benchmarks.problems.designs.design import Design, Options
from benchmarks.store import MEASURED, stored

PER_DIMENSION = 20
#: COBYQA's first trust radius, in the unit cube. On the other half it did better than 0.25.
RADIUS = 0.1
#: COBYQA converges from outside the limits, so it aims this share of each limit inside it.
MARGIN = 1e-4


class Responses:
    """The objective over that of the design in use, and each g, for a peer that needs numbers.

    A failed point has the worst objective so far, and a g of 1. A repeated point costs nothing.
    """

    def __init__(self, design: Design, evaluate) -> None:
        self.design, self.evaluate, self.seen = design, evaluate, {}
        self.size = design.outputs(design.x0)[design.objective]

    def __call__(self, params: dict) -> np.ndarray:
        key = tuple((self.design.x0 | params).values())
        if key not in self.seen:
            if outputs := self.evaluate(params):
                found = outputs[self.design.objective] / self.size, self.design.violations(outputs)
            else:
                worst = max((responses[0] for responses in self.seen.values()), default=1)
                found = worst, np.ones(len(self.design.limits))
            self.seen[key] = np.hstack(found)
        return self.seen[key]


def gp_sampler(bench: Bench, seed: int) -> None:
    """Every parameter is suggested always, since the sampler draws conditional ones at random."""
    import optuna

    design, responses = bench.design, Responses(bench.design, bench)

    def suggest(trial, name, given):
        if isinstance(given, Options):
            return trial.suggest_categorical(name, given.names)
        method = trial.suggest_int if given.integer else trial.suggest_float
        return method(name, given.low, given.high, log=given.log)

    def objective(trial):
        value, *limits = responses({k: suggest(trial, k, p) for k, p in design.parameters.items()})
        for name, g in zip(design.limits, limits, strict=True):
            trial.set_constraint(name, g)
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(design.x0)
    study.optimize(objective, bench.budget)


def _cobyqa_points(design: Design, chosen: dict, count: int, rng) -> list[dict]:
    """Return the first points that COBYQA tries under these options. It restarts if it ends."""
    ranges, tried = design.ranges(chosen), []

    def evaluate(params):
        if len(tried) == count:
            raise BudgetSpentError
        tried.append(params)
        return design.outputs(params)

    def at(u):
        values = zip(ranges.items(), u, strict=True)
        rounded = {
            k: round(r.from_unit(v)) if r.integer else r.from_unit(v) for (k, r), v in values
        }
        return responses(chosen | rounded)

    responses, start = Responses(design, evaluate), [r.to_unit(r.in_use) for r in ranges.values()]
    with contextlib.suppress(BudgetSpentError):
        at(start)
        while True:
            optimize.minimize(
                lambda u: at(u)[0],
                start,
                method="COBYQA",
                bounds=[(0, 1)] * len(ranges),
                constraints=optimize.NonlinearConstraint(lambda u: at(u)[1:], -np.inf, -MARGIN),
                options={"initial_tr_radius": RADIUS, "final_tr_radius": 1e-4},
            )
            start = rng.random(len(ranges))
    return tried


def cobyqa(bench: Bench, seed: int) -> None:
    """One run under each combination of options. They take turns, one evaluation at a time."""
    choices, rng = bench.design.choices(), np.random.default_rng(seed)
    every = [dict(zip(choices, names, strict=True)) for names in product(*choices.values())]
    count = math.ceil(bench.budget / len(every))
    for turn in zip(*(_cobyqa_points(bench.design, c, count, rng) for c in every), strict=True):
        for params in turn:
            bench(params)


def nomad(bench: Bench, seed: int) -> None:
    """NOMAD 4 has no unordered options, so they are numbered. It is told of failures as such."""
    import PyNomad

    design = bench.design

    def axis(given):
        """Return NOMAD's type, start and bounds, and the way back to the parameter's value."""
        if isinstance(given, Options):
            return "I", 0, 0, len(given.names) - 1, lambda v: given.names[round(v)]
        if given.integer:
            return "I", given.in_use, given.low, given.high, round
        return "R", given.to_unit(given.in_use), 0, 1, given.from_unit

    kinds, start, low, high, decoders = zip(*map(axis, design.parameters.values()), strict=True)

    def black_box(x):
        values = (decode(x.get_coord(k)) for k, decode in enumerate(decoders))
        if outputs := bench(dict(zip(design.parameters, values, strict=True))):
            responses = outputs[design.objective], *design.violations(outputs)
            x.setBBO(" ".join(map(str, responses)).encode())
        return int(outputs is not None)

    settings = [
        f"BB_INPUT_TYPE ({' '.join(kinds)})",
        "BB_OUTPUT_TYPE OBJ" + " PB" * len(design.limits),
        f"MAX_BB_EVAL {bench.budget}",
        f"SEED {seed + 1}",
        "DISPLAY_DEGREE 0",
    ]
    PyNomad.setSeed(0)  # NOMAD ignores a SEED that equals the last one in this process.
    PyNomad.optimize(black_box, list(start), list(low), list(high), settings)


#: Each peer, and its number of seeds. COBYQA draws only the starts of restarts.
PEERS = {"GPSampler": (gp_sampler, 1), "COBYQA": (cobyqa, 1), "NOMAD": (nomad, 4)}


def run(solver: str, job: tuple[str, int]) -> list[dict]:
    name, seed = job
    bench, start = Bench(name, PER_DIMENSION * DESIGNS[name].dimensions), time.process_time()
    with contextlib.suppress(BudgetSpentError), warnings.catch_warnings(action="ignore"):
        PEERS[solver][0](bench, seed)
    cost = {"evaluations": len(bench.values), "seconds": round(time.process_time() - start, 1)}
    return [{"design": name, "seed": seed, **cost, **bench.row()}]


def collect(solver: str, workers: int = 1) -> pd.DataFrame:
    jobs = {(name, seed): (name, seed) for seed in range(PEERS[solver][1]) for name in REPORT}
    path = MEASURED / f"designs_{solver}.csv"
    return stored(path, solver, partial(run, solver), jobs, ["design", "seed"], workers)


if __name__ == "__main__":
    for solver in sys.argv[1:] or PEERS:
        collect(solver)
