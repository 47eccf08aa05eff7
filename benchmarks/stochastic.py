"""Small stochastic models of our own, whose true means are known."""

import itertools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import bayes_lookahead as bl


class Model(NamedTuple):
    fun: Callable
    bounds: list
    x0: list
    #: The true mean at a point, or +inf if that is infeasible; and its least value.
    mean: Callable
    minimum: float
    n_constraints: int = 0


def own_noise(x, seed) -> float:
    """Return a standard normal that no other point shares."""
    return np.random.default_rng([seed, zlib.crc32(np.asarray(x, float).tobytes())]).normal()


def ellipsoid(dimensions=6):
    """A bowl under independent noise."""
    weights = np.geomspace(1, 10, dimensions)
    centre = np.linspace(-1, 1.5, dimensions)

    def mean(x):
        return weights @ (x - centre) ** 2

    def fun(x, seed):
        return mean(x) + 2 * own_noise(x, seed)

    return Model(fun, [(-3, 3)] * dimensions, [2] * dimensions, mean, 0.0)


def valley():
    """A curved valley whose floor moves with the seed."""

    def fun(x, seed):
        e = np.random.default_rng(seed).normal(size=2)
        return 10 * (x[1] - x[0] ** 2 + 0.2 * e[0]) ** 2 + (1 + 0.5 * e[1] - x[0]) ** 2

    def mean(x):
        return 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 0.65

    return Model(fun, [(-2, 2), (-1, 3)], [-1.2, 1], mean, 0.65)


def stocks(dimensions=8):
    """Stocks against Poisson demands. Only whole items count, so the values jump."""
    rates = np.linspace(1, 6, dimensions)

    def cost(x, demand):
        left = np.floor(x) - demand
        return np.maximum(left, -4 * left)

    def fun(x, seed):
        return cost(x, np.random.default_rng(seed).poisson(rates)).sum()

    demands = np.arange(40)[:, None]
    chances = stats.poisson.pmf(demands, rates)

    def mean(x):
        return (chances * cost(np.array(x), demands)).sum()

    return Model(
        fun, [(0, 15)] * dimensions, [3] * dimensions, mean, mean(stats.poisson.ppf(0.8, rates))
    )


def servers():
    """The rates of three servers. Waiting and its noise blow up towards a load of 1."""
    prices = np.array([0.3, 1, 3])

    def mean(x):
        return np.sum(1 / (np.array(x) - 1) + prices * x)

    def fun(x, seed):
        return np.sum(np.random.default_rng(seed).gamma(2, 0.5, 3) / (x - 1) + prices * x)

    return Model(fun, [(1.001, 10)] * 3, [5, 5, 5], mean, mean(1 + prices**-0.5))


def quantile():
    """The 95% quantile of a cost: the least t that it exceeds at most one time in twenty."""
    law = stats.lognorm(0.4, scale=50)

    def fun(x, seed):
        return x[0], [float(50 * np.random.default_rng(seed).lognormal(0, 0.4) > x[0]) - 0.05]

    def mean(x):
        return x[0] if x[0] >= law.isf(0.05) else np.inf

    return Model(fun, [(0, 300)], [250], mean, law.isf(0.05), 1)


def roster():
    """The staff of four shifts, such that at most 5% of the calls are lost."""
    calls = np.array([3.0, 6, 8, 4])
    wages = np.array([1.3, 1, 1.1, 1.6])

    def fun(x, seed):
        lost = (np.random.default_rng(seed).poisson(calls) - x).clip(0).sum()
        return wages @ x, [lost / calls.sum() - 0.05]

    counts = np.arange(60)[:, None, None]
    losses = (stats.poisson.pmf(counts, calls) * (counts - np.arange(16)[:, None]).clip(0)).sum(0)

    def mean(x):
        feasible = losses[np.array(x, int), range(4)].sum() <= 0.05 * calls.sum()
        return wages @ x if feasible else np.inf

    least = min(map(mean, itertools.product(*(range(int(c), int(c) + 6) for c in calls))))
    return Model(fun, [bl.Parameter(1, 15, integer=True)] * 4, [12] * 4, mean, least, 1)


def tolerances():
    """The cheapest tolerances of five parts whose errors must add up to at most 1 on average."""
    prices = np.linspace(1, 3, 5)

    def fun(x, seed):
        e = np.random.default_rng(seed).exponential(size=6)
        return e[5] + np.sum(prices / x), [e[:5] @ x - 1]

    def mean(x):
        return 1 + np.sum(prices / x) if np.sum(x) <= 1 else np.inf

    return Model(fun, [(0.01, 1)] * 5, [0.1] * 5, mean, 1 + np.sqrt(prices).sum() ** 2, 1)


MODELS = {m.__name__: m for m in (ellipsoid, valley, stocks, servers, quantile, roster, tolerances)}
