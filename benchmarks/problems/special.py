"""Inputs for which one mechanism of the search was made. Each takes a generator for its optimum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import special_ortho_group

import bayes_lookahead as bl
from bayes_lookahead.problems import H1, H3
from benchmarks.problems.designs import DESIGNS


class Special(NamedTuple):
    fun: Callable
    bounds: list
    budget: int
    options: dict = {}  # noqa: RUF012
    minimum: float = 0.0
    #: With noise, the true mean.
    mean: Callable | None = None


def steep_bowl(rng):
    """The lower bowl is the steeper, so its points look bad."""
    wide, steep = rng.uniform(1.5, 2.5, (2, 3))
    return Special(
        lambda x: min(np.sum((x - wide) ** 2) + 1, 4 * np.sum((x + steep) ** 2)), [(-4, 4)] * 3, 300
    )


def narrow_wells(rng):
    """A separable bowl, with a narrow well across each axis."""
    at = rng.uniform(-2.5, 2.5, 2)
    return Special(
        lambda x: np.sum(np.minimum(1 + x**2 / 9, 400 * (x - at) ** 2)), [(-3, 3)] * 2, 400
    )


def rippled_valley(rng):
    turn, at = special_ortho_group.rvs(4, random_state=rng), rng.uniform(-2, 2, 4)

    def fun(x):
        z = turn @ (x - at)
        return z**2 @ [1, 10, 100, 1000] * (1 + 0.05 * np.sin(40 * z[0] + 300 * x @ x))

    return Special(fun, [(-3, 3)] * 4, 200)


def failures(rng):
    """The optimum lies on the edge of the region in which the objective has a value."""
    slope = rng.normal(size=3)
    slope /= np.linalg.norm(slope)
    return Special(lambda x: np.nan if x @ x > 1 else x @ slope + 1, [(-1.2, 1.2)] * 3, 600)


def penalty(rng):
    at = rng.uniform(0.02, 0.12, 7)
    return Special(lambda x: 1e6 if x.sum() > 1 else np.sum((x - at) ** 2), [(0, 1)] * 7, 400)


def thin_band(rng):
    product = rng.uniform(5, 12)

    def fun(x):
        return x[0] + 2 * x[1], [abs(x[0] * x[1] - product) - 1e-3]

    least = 2 * np.sqrt(2 * (product - 1e-3))
    return Special(fun, [(0.1, 10)] * 2, 200, {"n_constraints": 1}, least)


def knapsack(rng):
    """Integers under one limit, at which no single step gains."""
    weights, values = rng.uniform(1, 3, (2, 4))
    grid = np.indices([13] * 4).reshape(4, -1).T
    least = (-np.sqrt(grid) @ values)[grid @ weights <= 40].min()
    bounds = [bl.Parameter(0, 12, integer=True)] * 4
    return Special(
        lambda x: (-np.sqrt(x) @ values, [x @ weights - 40]),
        bounds,
        150,
        {"n_constraints": 1},
        least,
    )


def plates(rng):
    """A step of either integer pays only once the continuous parameter has followed."""
    load, grid = rng.uniform(300, 900), np.indices([30, 30]).reshape(2, -1) + 1.0
    width = load / grid.prod(axis=0)
    least = (grid[0] + 2 * grid[1] + 3 * width)[width <= 30].min()
    bounds = [*[bl.Parameter(1, 30, integer=True)] * 2, (0.1, 30)]
    return Special(
        lambda x: (x @ [1, 2, 3], [1 - x.prod() / load]), bounds, 200, {"n_constraints": 1}, least
    )


def noisy(rng):
    at = rng.uniform(-2, 2, 3)

    def mean(x):
        return np.sum((x - at) ** 2 * [1, 2, 4])

    def fun(x, seed):
        return mean(x) + np.random.default_rng([seed, *np.abs(x).view(np.uint64)]).normal()

    return Special(fun, [(-3, 3)] * 3, 600, {"noisy": True}, mean=mean)


def common_noise(rng):
    at = rng.uniform(-2, 2, 3)

    def mean(x):
        return np.sum((x - at) ** 2 + np.sin(3 * (x - at)) ** 2)

    def fun(x, seed):
        return mean(x) + np.random.default_rng(seed).normal()

    return Special(fun, [(-3, 3)] * 3, 600, {"noisy": True}, mean=mean)


def needles(rng):
    """The paper's H1 and H3, on shifted bounds."""
    problem = (H1, H3)[rng.integers(2)]
    bounds = (np.array(problem.bounds) + rng.uniform(-0.5, 0.5, (len(problem.x), 1))).tolist()
    return Special(problem, bounds, 200 * len(bounds), minimum=problem.minimum)


def vessel(_):
    """Two thicknesses come in steps, and a step pays only once the other sizes have followed."""
    design = DESIGNS["the same, in plates"]

    def fun(x):
        value, g = design.fun(x)
        return value / design.minimum, g

    bounds = [bl.Parameter(*ends, step=0.0625) for ends in design.bounds[:2]] + design.bounds[2:]
    count = len(design.fun(np.array(design.x))[1])
    return Special(fun, bounds, 300, {"n_constraints": count}, 1.0)
