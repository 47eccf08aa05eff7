"""Published constrained problems on 200·D evaluations, with both ways of giving constraints.

Targets are 51 errors from 100 to 1e-8 times the optimum's size. The peers' points count as feasible
up to 1e-8 of each constraint's spread; ours must be feasible exactly.
"""

import argparse
import contextlib
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.meter import TARGETS, BudgetSpentError
from benchmarks.pages import publish
from benchmarks.problems.case import Case
from benchmarks.problems.constrained import DESIGNS
from benchmarks.scores import NAMES
from benchmarks.store import CACHE, MEASURED, OURS, stored

WAYS = ("constraints", "n_constraints")
PEERS = ("differential_evolution", "COBYQA", "SLSQP")
SEEDS = 3
#: The published optima have about this many digits, as a share of their size.
DIGITS = 1e-9


class Bench:
    """Counts the points at which the objective is asked for, or a costly constraint is."""

    def __init__(self, name: str, way: str) -> None:
        self.design, self.cheap = DESIGNS[name], way == "constraints"
        self.low, self.high = np.array(self.design.bounds, dtype=float).T
        d = len(self.low)
        self.steps = np.array([s or 0 for s in (*self.design.steps, *[0] * d)][:d], dtype=float)
        self.budget, self.seen = 200 * d, {}
        probes = [
            self.outputs(x) for x in np.random.default_rng(0).uniform(self.low, self.high, (200, d))
        ]
        self.spread = np.subtract(*np.percentile(probes, [75, 25], axis=0))

    def outputs(self, x):
        with np.errstate(all="ignore"):
            value, limits = self.design.fun(np.asarray(x, dtype=float))
        return np.r_[value, limits]

    def paid(self, x):
        if tuple(x) not in self.seen:
            if len(self.seen) == self.budget:
                raise BudgetSpentError
            self.seen[tuple(x)] = self.outputs(x)
        return self.seen[tuple(x)]

    def at(self, u, objective):
        """For the peers: in the unit cube, rounded to the grids, and scaled to a spread of 1."""
        x = self.low + np.clip(u, 0, 1) * (self.high - self.low)
        x = np.where(self.steps, np.rint(x / (self.steps + (self.steps == 0))) * self.steps, x)
        found = self.outputs(x) if self.cheap and not objective else self.paid(x)
        found = np.nan_to_num(found / self.spread, nan=1e9, posinf=1e9, neginf=-1e9)
        return found[0] if objective else found[1:]

    def score(self, tolerance):
        x, found = np.array(list(self.seen)), np.array(list(self.seen.values()))
        values = np.where((found[:, 1:] <= tolerance).all(axis=1), found[:, 0], np.inf)
        best, design = np.nanargmin(values), self.design
        error = (values[best] - design.minimum) / abs(design.minimum)
        case = Case(
            None,
            np.c_[self.low - self.steps / 2, self.high + self.steps / 2],
            np.array(design.x),
            0,
        )
        right = error < np.inf and (case.cell(x[best]) == case.cell(case.x)).all()
        return {"reached": np.count_nonzero(error <= TARGETS), "error": error, "right": int(right)}


def _peer(solver, bench, rng):
    objective, limits = (partial(bench.at, objective=flag) for flag in (True, False))
    d, rule = len(bench.low), optimize.NonlinearConstraint(limits, -np.inf, 0)
    tight = {
        "COBYQA": {"initial_tr_radius": 0.25, "final_tr_radius": 1e-9, "feasibility_tol": 1e-9},
        "SLSQP": {"ftol": 1e-13, "maxiter": 200},
    }
    with contextlib.suppress(BudgetSpentError), warnings.catch_warnings(action="ignore"):
        for _ in range(bench.budget):
            if solver in tight:
                start, options = rng.random(d), tight[solver]
                optimize.minimize(
                    objective,
                    start,
                    method=solver,
                    bounds=[(0, 1)] * d,
                    constraints=rule,
                    options=options,
                )
            else:
                optimize.differential_evolution(
                    objective, [(0, 1)] * d, constraints=rule, tol=0, polish=False, rng=rng
                )
    return bench.score(1e-8 * bench.spread[1:])


def _ours(bench, seed):
    import bayes_lookahead as bl

    bounds = [
        bl.Parameter(a, b, step=s or None)
        for a, b, s in zip(bench.low, bench.high, bench.steps, strict=True)
    ]
    if bench.cheap:
        rule = optimize.NonlinearConstraint(lambda x: bench.design.fun(x)[1], -np.inf, 0)
        fun, options = lambda x: bench.paid(x)[0], {"constraints": rule}
    else:
        fun, options = (
            lambda x: (bench.paid(x)[0], bench.paid(x)[1:]),
            {"n_constraints": len(bench.spread) - 1},
        )
    r = bl.minimize(fun, bounds, bench.budget, rng=seed, progress=False, **options)
    low, high = (np.array(r.minimum_interval(0.9)) - bench.design.minimum) / abs(
        bench.design.minimum
    )
    return bench.score(0) | {"p": r.p_correct, "low": low - DIGITS, "high": high + DIGITS}


def run(solver, job):
    name, way, seed = job
    bench = Bench(name, way)
    row = (
        _peer(solver, bench, np.random.default_rng(seed)) if solver in PEERS else _ours(bench, seed)
    )
    return [{"design": name, "way": way, "seed": seed, **row}]


def collect(solver, workers):
    """COBYQA asks for the objective wherever it asks for a constraint, so one way gives both."""
    ways = WAYS[:1] if solver == "COBYQA" else WAYS
    jobs = {job: job for job in ((n, w, s) for s in range(SEEDS) for n in DESIGNS for w in ways)}
    path = (MEASURED if solver in PEERS else CACHE) / f"constrained_{solver}.csv"
    table = stored(path, solver, partial(run, solver), jobs, ["design", "way", "seed"], workers)
    return table if ways == WAYS else pd.concat([table.assign(way=way) for way in WAYS])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    table = pd.concat([collect(solver, parser.parse_args().workers) for solver in (OURS, *PEERS)])
    table["targets"] = table.reached / len(TARGETS)
    means = table.pivot_table("targets", "solver", "way", sort=False).rename(NAMES).astype(object)
    short = table[(table.solver == OURS) & (table.error > 1e-8)]
    for way in WAYS:
        designs = sorted(set(short.design[short.way == way]))
        means.loc["where a run of ours ended over 10⁻⁸ off", way] = ", ".join(designs) or "nowhere"
    publish("constraints", means.rename(columns="as `{}`".format), "Targets")


if __name__ == "__main__":
    main()
