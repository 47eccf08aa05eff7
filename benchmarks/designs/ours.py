"""Our search on a design, called as a user would call it."""

import numpy as np

import bayes_lookahead as bl
from benchmarks.designs.levels import Bench
from benchmarks.problems.designs.design import Design, Options, Range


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


def spend(bench: Bench, seed: int, **options):
    """Return the result of one run on the bench's budget."""
    options = arguments(bench.design) | {"rng": seed, "progress": False} | options
    return bl.minimize(lambda params: bench(params) or np.nan, budget=bench.budget, **options)


def solve(name: str, budget: int, seed: int, **options) -> np.ndarray:
    """Return the best feasible value's relative gap after each evaluation of one run."""
    spend(bench := Bench(name, budget), seed, **options)
    return bench.gaps()
