"""Run one solver on one problem under a hard budget, and keep the rows on disk."""

import contextlib
import json
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.families import DIMENSIONS, FUNCTIONS, INSTANCES, Case, case
from benchmarks.peers import PEERS

CACHE = Path(__file__).parent / "cache"
TARGETS = np.logspace(2, -8, 51)
FRACTIONS = np.geomspace(0.01, 1, 21)


class Job(NamedTuple):
    solver: str
    family: str
    function: int
    instance: int
    dimensions: int
    per_dimension: int


class BudgetSpentError(Exception):
    pass


class Meter:
    """Counts evaluations, keeps the best, and refuses to go past the budget."""

    def __init__(self, problem: Case, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.low, self.width = problem.bounds[:, 0], np.ptp(problem.bounds, axis=1)
        self.values: list[float] = []
        self.best, self.x = np.inf, self.low

    def __call__(self, x: np.ndarray) -> float:
        if len(self.values) == self.budget:
            raise BudgetSpentError
        value = self.problem.fun(x)
        self.values.append(value)
        if value < self.best:
            self.best, self.x = value, np.array(x)
        return value

    def unit(self, u: np.ndarray) -> float:
        return self(self.low + np.asarray(u) * self.width)


def run(job: Job) -> dict[str, Any]:
    problem = case(job.family, job.function, job.instance, job.dimensions)
    budget = job.per_dimension * job.dimensions
    meter = Meter(problem, budget)
    rng = np.random.default_rng(job[2:])
    claims: dict[str, Any] = {}
    if job.solver in PEERS:
        with contextlib.suppress(BudgetSpentError):
            PEERS[job.solver](meter.unit, job.dimensions, budget, rng)
    else:
        from benchmarks.ours import solve

        claims = solve(job.solver, meter, rng)
    errors = np.minimum.accumulate(meter.values) - problem.minimum
    at = np.minimum(np.ceil(FRACTIONS * budget).astype(int), len(errors)) - 1
    profile = (errors[at, None] <= TARGETS).mean(axis=1)
    return {
        **job._asdict(),
        "error": errors[-1],
        "targets": profile[-1],
        "profile": profile.round(4).tolist(),
        "right": bool(np.all(problem.cell(meter.x) == problem.cell(problem.x))),
        **claims,
    }


def jobs(
    solver: str, family: str, split: str, per_dimension: int, dimensions: Iterable[int] = DIMENSIONS
) -> list[Job]:
    grid = product(FUNCTIONS[family], INSTANCES[split], dimensions)
    return [Job(solver, family, *row, per_dimension) for row in grid]


def collect(name: str, todo: list[Job], workers: int = 2) -> pd.DataFrame:
    """The rows of `todo`. A stopped benchmark goes on from `cache/`; delete it to start anew."""
    path = CACHE / f"{name.replace(' ', '_')}.jsonl"
    CACHE.mkdir(exist_ok=True)
    path.touch()
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    done = {Job(*(row[key] for key in Job._fields)): row for row in rows}
    missing = [job for job in todo if job not in done]
    with ProcessPoolExecutor(workers) as pool, path.open("a") as file:
        for job, row in zip(missing, pool.map(run, missing, chunksize=4), strict=True):
            done[job] = row
            print(json.dumps(row), file=file, flush=True)
    return pd.DataFrame([done[job] for job in todo])
