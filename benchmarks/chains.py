"""Long Markov chains on the models themselves, and the distance of other draws from those."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bayes_lookahead.inference.residuals import ensemble
from benchmarks.problems import posteriors
from benchmarks.store import MEASURED, stored

#: Chains run side by side. So many times each forgets its state, and the first are dropped.
CHAINS = 512
STATES, DROPPED = 40, 2
#: Distances are over the parameters and so many of the model's values, at these quantiles.
PREDICTIONS = 12
LEVELS = np.linspace(0.01, 0.99, 50)
#: Quantiles are kept to eight digits, so one that varies by less than this share does not count.
RESOLVED = 1e-6


class Fit(NamedTuple):
    name: str
    #: Takes (draw, D) and returns (draw, residual), over any sigma.
    residuals: Callable
    bounds: np.ndarray
    best: np.ndarray
    stated: bool

    def log_posterior(self, x):
        logs = np.full(len(x), -np.inf)
        inside = ((x >= self.bounds[:, 0]) & (x <= self.bounds[:, 1])).all(axis=1)
        if inside.any():
            with np.errstate(all="ignore"):
                table = self.residuals(x[inside])
                squares = np.square(table).sum(axis=1)
                logs[inside] = -(squares if self.stated else table.shape[1] * np.log(squares)) / 2
        return np.where(np.isnan(logs), -np.inf, logs)

    def quantities(self, x):
        """Return (draw, quantity): the parameters, and some of the model's own values there."""
        table = self.residuals(x)
        table = table[:, np.unique(np.linspace(0, table.shape[1] - 1, PREDICTIONS).astype(int))]
        return np.c_[x, table]


@cache
def fit(name: str) -> Fit:
    model = posteriors.MODELS[name]
    observed = posteriors.measured(name, 0)
    bounds = np.array(model.bounds, float)

    def residuals(x):
        return (model(x) - observed) / model.sigma

    best = least_squares(residuals, model.truth, bounds=bounds.T).x
    return Fit(name, residuals, bounds, best, True)


def _below(values, quantiles):
    """Return each quantity's largest gap between its shares below the `quantiles` and theirs."""
    moves = np.ptp(quantiles, axis=0) > RESOLVED * np.abs(quantiles).max(axis=0)
    shares = (values[:, None] <= quantiles).mean(axis=0)
    return np.abs(shares - LEVELS[:, None])[:, moves].max()


def states_of(made: Fit, chains: int, count: int) -> list[np.ndarray]:
    """Return `count` states (chain, D) of chains that start at the best fit."""
    rng = np.random.default_rng(0)
    low, high = made.bounds.T
    x = made.best + 1e-6 * (high - low) * rng.normal(size=(chains, len(low)))
    x = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
    states = []
    for _ in range(count):
        x = ensemble.sample(made.log_posterior, x, 16, rng)[0]
        states.append(x)
    return states


def _chain(name):
    made = fit(name)
    states = [made.quantities(x) for x in states_of(made, CHAINS, STATES)]
    first, second = map(np.vstack, np.array_split(states[DROPPED:], 2))
    halves = round(_below(first, np.quantile(second, LEVELS, axis=0)), 3)
    table = np.quantile(np.vstack([first, second]), LEVELS, axis=0).T
    texts = [" ".join(f"{value:.8g}" for value in row) for row in table]
    return [
        {"fit": name, "quantity": k, "halves": halves, "quantiles": text}
        for k, text in enumerate(texts)
    ]


def references(names, workers) -> pd.DataFrame:
    """Return each quantity's quantiles, with the distance between the chain's two halves."""
    jobs = {(name, 0): name for name in names}
    return stored(MEASURED / "chains.csv", "", _chain, jobs, ["fit", "quantity"], workers)


def distance(name: str, draws: np.ndarray) -> float:
    """Return the largest Kolmogorov distance of draws (draw, D) from the long chain's."""
    table = references([name], 1)
    quantiles = np.array([text.split() for text in table[table.fit == name].quantiles], float).T
    return round(float(_below(fit(name).quantities(draws), quantiles)), 3)
