"""Plain bowls, which many models are near their optimum, and which the suites have few of."""

import numpy as np
from scipy.stats import special_ortho_group

from benchmarks.problems.case import Case

COUNT = 6


def case(function: str, instance: int, dimensions: int) -> Case:
    """The higher its number, the longer a bowl is. Even ones are turned, with steeper walls."""
    number = int(function)
    rng = np.random.default_rng([60, number, instance, dimensions])
    at = rng.uniform(0.1, 0.9, dimensions)
    axes = np.diag(number ** rng.random(dimensions))
    quartic = 0.0
    if number % 2 == 0:
        axes = axes @ special_ortho_group.rvs(dimensions, random_state=rng)
        quartic = rng.random()

    def fun(x):
        squares = np.square(axes @ (x - at))
        return float(1 + squares.sum() + quartic * squares @ squares)

    return Case(fun, np.tile([0.0, 1.0], (dimensions, 1)), at, 1.0)
