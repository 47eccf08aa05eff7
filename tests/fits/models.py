"""A decay with a background, and measurements of it."""

import numpy as np

import bayes_lookahead as bl

T = np.linspace(0, 8, 25)
TRUTH = np.array([5.0, 0.7, 1.0])
BOUNDS = [(0, 20), (0, 4), (-5, 5)]


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def measured(seed=0, sigma=0.1):
    return decay(TRUTH) + np.random.default_rng(seed).normal(0, sigma, len(T))


def fit(fun=decay, budget=90, observed=None, bounds=BOUNDS, **options):
    observed = measured() if observed is None else observed
    return bl.least_squares(fun, bounds, budget, observed, **{"against": T, "rng": 0} | options)
