"""A decay with a background, and measurements of it."""

from functools import cache

import numpy as np

import bayes_lookahead as bl

T = np.linspace(0, 8, 25)
TRUTH = np.array([5.0, 0.7, 1.0])
BOUNDS = [(0, 20), (0, 4), (-5, 5)]


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def measured(seed=1, sigma=0.1):
    return decay(TRUTH) + np.random.default_rng(seed).normal(0, sigma, len(T))


def fit(fun=decay, budget=90, observed=None, bounds=BOUNDS, **options):
    observed = measured() if observed is None else observed
    return bl.least_squares(fun, bounds, budget, observed, **{"against": T, "rng": 0} | options)


@cache
def plain_fit():
    """Return the fit with all defaults, which many tests compare theirs with."""
    return fit()


def draws_of(r):
    return np.column_stack([one.to_numpy().ravel() for one in r.tree["posterior"].values()])


def distance(r, log_density, ranges):
    """Return the largest Kolmogorov distance of two parameters' draws from a law on a grid."""
    edges = [np.linspace(*ends, 201) for ends in ranges]
    middles = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    logs = log_density(np.array(np.meshgrid(*middles, indexing="ij")))
    mass = np.exp(logs - logs.max())
    gaps = []
    for k, (edge, values) in enumerate(zip(edges, draws_of(r).T, strict=True)):
        exact = mass.sum(axis=1 - k).cumsum() / mass.sum()
        gaps.append(np.abs(np.mean(values[:, None] <= edge[1:], axis=0) - exact).max())
    return max(gaps)
