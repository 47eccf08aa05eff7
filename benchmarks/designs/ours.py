"""Our search on a design, called as a user would call it."""

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks.designs.levels import Bench
from benchmarks.problems.designs import REPORT
from benchmarks.problems.designs.design import Design, Options, Range
from benchmarks.store import CACHE, OURS, stored

SEEDS = 4
KEYS = ["variant", "design", "per_dimension", "seed"]
VARIANTS = {"default": {}, "equal": {"strategy": "equal"}, "batches": {"batch_size": 4}}


def _parameter(given: Range | Options):
    if isinstance(given, Options):
        return bl.Choice(list(given.names))
    return bl.Parameter(**{k: v for k, v in given._asdict().items() if k != "in_use"})


def arguments(design: Design) -> dict:
    """Return the arguments of `minimize` that state the design."""
    return {
        "bounds": {name: _parameter(given) for name, given in design.parameters.items()},
        "objective": design.objective,
        "constraints": [
            f"{name} {'<=' if limit.sign > 0 else '>='} {limit.value}"
            for name, limit in design.limits.items()
        ],
        "x0": design.x0,
    }


def _spend(bench: Bench, seed: int, options: dict) -> Bench:
    options = arguments(bench.design) | {"rng": seed, "progress": False} | options
    bl.minimize(lambda params: bench(params) or np.nan, budget=bench.budget, **options)
    return bench


def solve(name: str, budget: int, seed: int, **options) -> np.ndarray:
    """Return the best feasible value's relative gap after each evaluation of one run."""
    return _spend(Bench(name, budget), seed, options).gaps()


def run(job: tuple[str, str, int, int]) -> list[dict]:
    variant, name, per_dimension, seed = job
    bench = Bench(name, per_dimension * REPORT[name].dimensions)
    return [dict(zip(KEYS, job, strict=True)) | _spend(bench, seed, VARIANTS[variant]).row()]


def collect(variant: str, per_dimension: int, workers: int) -> pd.DataFrame:
    """Return a row for each reported design and seed. Each budget is a run of its own."""
    jobs = [(variant, name, per_dimension, seed) for seed in range(SEEDS) for name in REPORT]
    table = stored(CACHE / "designs.csv", OURS, run, {job: job for job in jobs}, KEYS, workers)
    return pd.DataFrame(jobs, columns=KEYS).merge(table)
