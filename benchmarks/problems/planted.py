"""A plain bowl, with a deeper basin planted in a ball that covers a known share of the domain."""

from itertools import product

import numpy as np
from scipy.special import gamma

from benchmarks.problems.case import Case

#: The value inside the ball, from the distance r to its centre in radii, and from the bowl's value
#: there. A crater is above the bowl nearly everywhere, and a funnel on all but its middle.
PROFILES = {
    "crater": lambda r, bowl: 100 * r**2,
    "funnel": lambda r, bowl: 10 * r,
    "dip": lambda r, bowl: bowl * (1 - (1 - r**2) ** 2),
}
#: Percent of the domain. A ball in five dimensions fits up to 16.
SHARES = (1, 2, 4, 8, 15)
FUNCTIONS = [
    (f"{profile} {share}", dimensions)
    for profile, share, dimensions in product(PROFILES, SHARES, (2, 3, 5))
]


def share_of(function: str) -> float:
    return int(function.split()[1]) / 100


def case(function: str, instance: int, dimensions: int) -> Case:
    profile, share = function.split()[0], share_of(function)
    rng = np.random.default_rng([FUNCTIONS.index((function, dimensions)), instance])
    radius = (share * gamma(dimensions / 2 + 1)) ** (1 / dimensions) / np.sqrt(np.pi)
    bottom = centre = rng.uniform(radius, 1 - radius, dimensions)
    while np.linalg.norm(bottom - centre) < 1.2 * radius:
        bottom = rng.random(dimensions)
    weights = 10 ** rng.uniform(0, 0.5, dimensions)

    def fun(x):
        bowl, r = 1 + weights @ (x - bottom) ** 2, np.linalg.norm(x - centre) / radius
        return float(PROFILES[profile](r, bowl) if r < 1 else bowl)

    return Case(fun, np.tile([0.0, 1.0], (dimensions, 1)), centre, 0.0)
