"""The least-squares problems of Moré and Wild (2009), from `optimagic`, within bounds."""

from functools import cache

import numpy as np

from benchmarks.problems.case import Case


@cache
def table() -> dict:
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    return {name: one for name, one in MORE_WILD_PROBLEMS.items() if len(one["start_x"]) <= 12}


def functions() -> list[tuple[str, int]]:
    return [(name, len(one["start_x"])) for name, one in table().items()]


def case(function: str, instance: int, dimensions: int) -> Case:
    """Each range spans the standard start and the solution, and a random margin on each side.

    The levels run from the start's excess over the minimum down to 1e-10 of it.
    """
    one, rng = table()[function], np.random.default_rng(instance)

    def residuals(x):
        with np.errstate(all="ignore"):
            return np.asarray(one["fun"](np.array(x, dtype=float)), dtype=float)

    start, solution = np.array(one["start_x"], dtype=float), one["solution_x"]
    if solution is None or np.isnan(solution := np.array(solution, dtype=float)).any():
        solution = start
    ends = np.sort([start, solution], axis=0).T
    size = np.maximum(np.ptp(ends, axis=1), np.abs(solution))[:, None]
    bounds = ends + np.where(size > 0, size, 1) * rng.uniform(0.2, 1, ends.shape) * [-1, 1]
    minimum = one["solution_criterion"]
    return Case.of_residuals(
        residuals, bounds, solution, minimum, (one["start_criterion"] - minimum) / 100
    )
