"""Plain bowls, which many models are near their optimum, and which the suites have few of."""

import numpy as np
from scipy.stats import special_ortho_group

from benchmarks.problems.case import Case

COUNT = 10
#: The numbers of those with kinks, and how each adds up its absolute errors.
KINKED = {7: np.sum, 8: np.max}
#: The numbers of those whose minimum lies on the bounds, and on what share of the axes.
BOUNDED = {9: 0.3, 10: 0.7}


def case(function: str, instance: int, dimensions: int) -> Case:
    """The higher its number, the longer a bowl is. Even ones are turned, with steeper walls."""
    number = int(function)
    rng = np.random.default_rng([60, number, instance, dimensions])
    at = rng.uniform(0.1, 0.9, dimensions)
    bounds = np.tile([0.0, 1.0], (dimensions, 1))
    if number in KINKED:
        design = rng.normal(size=(3 * dimensions, dimensions)) * 5 ** rng.random(dimensions)
        total = KINKED[number]
        return Case(lambda x: float(1 + total(np.abs(design @ (x - at)))), bounds, at, 1.0)
    axes = np.diag(number ** rng.random(dimensions))
    quartic = 0.0
    if number % 2 == 0:
        axes = axes @ special_ortho_group.rvs(dimensions, random_state=rng)
        quartic = rng.random()
    held = rng.random(dimensions) < BOUNDED.get(number, 0)
    at[held] = at[held].round()
    slopes = held * (1 - 2 * at) * rng.uniform(0.2, 3, dimensions)

    def fun(x):
        squares = np.square(axes @ (x - at))
        return float(1 + slopes @ (x - at) + squares.sum() + quartic * squares @ squares)

    return Case(fun, bounds, at, 1.0)
