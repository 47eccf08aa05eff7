"""Does the model fit? A posterior predictive check (Gelman, Meng and Stern, 1996) for a trend.

The residuals are standardized by the errors' sizes, and compared with replications in which the
errors are independent. Both lose what the parameters can take up, or the check would be lenient.
Its statistics are the shares of the squares that lie in each curve's slowest waves (Neyman's smooth
test; Fan and Huang, 2001), the same for the sum of the curves, and the correlation of neighbours.
The replications calibrate the most extreme of those.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

#: The numbers of waves. Each is at most half of a curve's measurements.
WAVES = 1, 2, 3, 4, 6, 9, 14, 22, 35
#: The measurements that the check needs beyond what the parameters take up.
FEWEST = 4
#: The replications, and the most measurements: of more, neighbours are averaged.
REPLICATIONS = 1000
MAX_TERMS = 500


class Residuals(NamedTuple):
    """What the checks look at, in units of the errors."""

    #: (term,), and (draw, term): the model's values over the posterior.
    values: np.ndarray
    moves: np.ndarray
    #: The terms of each curve, in their order.
    runs: list[np.ndarray]
    #: (term,): to what a correlated part of the errors is in proportion.
    gains: np.ndarray
    #: (seed, term): N, such that Nᵀ·N is the covariance of a stochastic model's runs.
    noise: np.ndarray | None = None


class Trend(NamedTuple):
    """The measurements' statistic, and each replication's. The lower, the clearer a trend."""

    observed: float
    replicated: np.ndarray

    @property
    def p_value(self) -> float:
        return float(np.mean(self.replicated <= self.observed))


def binned(table: np.ndarray, runs: list[np.ndarray], width: int) -> np.ndarray:
    """Return (row, bin) along the runs. A bin has `width` terms, and the variance of one."""
    starts = np.concatenate([np.arange(len(run)) % width == 0 for run in runs])
    sizes = np.diff(np.r_[np.flatnonzero(starts), len(starts)])
    sums = np.add.reduceat(table[:, np.concatenate(runs)], np.flatnonzero(starts), axis=1)
    return np.asarray(sums / np.sqrt(sizes))


def taken_up(moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the axes (axis, term) of the `moves`, and what share of each the parameters take."""
    centred = (moves - moves.mean(axis=0)) / np.sqrt(len(moves))
    _, values, axes = np.linalg.svd(centred, full_matrices=False)
    return axes, np.minimum(2 * values**2, 1)


def _statistics(residuals: np.ndarray, lengths: list[int]) -> np.ndarray:
    """Return (row, statistic). The larger, the more of a trend."""
    curves = np.split(residuals, np.cumsum(lengths)[:-1], axis=1)
    waves = np.zeros((len(residuals), len(curves), max(WAVES)))
    for k, curve in enumerate(curves):
        count = min(-(-curve.shape[1] // 2), max(WAVES))
        waves[:, k, :count] = fft.dct(curve, norm="ortho")[:, :count]
    powers = np.square(waves).sum(axis=1), np.square(waves.sum(axis=1))
    slow = [power.cumsum(axis=1)[:, np.array(WAVES) - 1] for power in powers]
    neighbours = sum(np.vecdot(curve[:, 1:], curve[:, :-1]) for curve in curves)
    return np.asarray(
        np.c_[*slow, neighbours] / (np.vecdot(residuals, residuals)[:, None] + 1e-300)
    )


def trend(residuals: Residuals, rng: np.random.Generator) -> Trend | None:
    """Return the check against independent errors, or None if there are too few measurements."""
    runs = residuals.runs
    width = -(-len(residuals.values) // MAX_TERMS)
    axes, taken = taken_up(binned(residuals.moves, runs, width))
    if axes.shape[1] - taken.sum() < FEWEST:
        return None
    replicated = rng.normal(size=(REPLICATIONS, axes.shape[1]))
    if residuals.noise is not None:
        own = binned(residuals.noise, runs, width)
        replicated *= np.sqrt(max(1 - np.square(own).sum(axis=0).mean(), 0.1))
        replicated += rng.normal(size=(REPLICATIONS, len(own))) @ own
    both = np.vstack([binned(residuals.values[None], runs, width), replicated])
    lengths = [-(-len(run) // width) for run in runs]
    statistics = _statistics(both - both @ axes.T * taken @ axes, lengths)
    as_large = [len(one) - np.sort(one).searchsorted(one) for one in statistics.T]
    extremes = np.min(as_large, axis=0) / len(both)
    return Trend(float(extremes[0]), extremes[1:])
