"""Runs solvers on the test problems."""

import contextlib
import warnings
from collections.abc import Sequence
from functools import partial

import pandas as pd

from benchmarks.meter import BudgetSpentError, Meter
from benchmarks.peers import FITTERS, PEERS
from benchmarks.problems import Problem
from benchmarks.store import CACHE, MEASURED, RELEASE, stored

#: A peer's run is also scored at these smaller budgets.
BUDGETS = (10, 25, 50, 100, 200, 1000)


def _peer(solver: str, per_dimension: int, problem: Problem) -> list[dict]:
    meter = Meter(problem, per_dimension)
    with contextlib.suppress(BudgetSpentError), warnings.catch_warnings(action="ignore"):
        fun = meter.unit_residuals if solver in FITTERS else meter.unit
        (PEERS | FITTERS)[solver](fun, problem.dimensions, meter.budget, meter.rng)
    return [meter.score(budget) for budget in BUDGETS if budget <= per_dimension]


def _ours(solver: str, per_dimension: int, problem: Problem) -> list[dict]:
    from benchmarks.ours import solve

    return [solve(solver, Meter(problem, per_dimension))]


def collect(
    solver: str, problems: Sequence[Problem], per_dimension: int, workers: int = 2
) -> pd.DataFrame:
    """One row for each problem. Ask a peer for its largest budget first."""
    peer = solver in PEERS | FITTERS
    folder = MEASURED if peer or solver == RELEASE else CACHE
    keys = [*Problem._fields, "per_dimension"]
    run = partial(_peer if peer else _ours, solver, per_dimension)
    jobs = {(*problem, per_dimension): problem for problem in problems}
    table = stored(folder / f"{solver.replace(' ', '_')}.csv", solver, run, jobs, keys, workers)
    return pd.DataFrame(list(jobs), columns=keys).merge(table)
