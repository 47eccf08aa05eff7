"""Is a pattern in the residuals a trend that the model misses, or can correlated errors give it?

Correlated errors are rough: each step adds something new. A trend is smooth. Either explanation is
a set of covariances C = a·S + I, for shapes S and sizes a. With the scale integrated out, the m
residuals z that the parameters leave have the restricted likelihood (Harville, 1974)

    |C|^(-1/2) · (zᵀ C⁻¹ z)^(-m/2).

The statistic is the ratio of its means over the two sets, which is their Bayes factor. Its
replications have the correlated errors that the residuals make likely.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_lookahead.inference.residuals.model_check import (
    REPLICATIONS,
    Residuals,
    Trend,
    binned,
    taken_up,
)

#: The check uses at most so many curves. Neighbours are averaged until so many terms are left.
MAX_CURVES = 16
MAX_TERMS = 128
#: The correlations of neighbouring errors, and their variances over that of any white noise.
#: Half of those stand for no white noise at all.
CORRELATIONS = 0.3, 0.45, 0.6, 0.72, 0.8, 0.86, 0.91, 0.95, 0.98, 0.999
ERROR_SIZES = 0.7, 2.5, 10, 1e6, 1e6, 1e6
#: A trend is a smooth curve with one of these lengths, or a wave with so many cycles, in the
#: longest curve. Each has its variances over that of the noise.
LENGTHS = 0.06, 0.09, 0.13, 0.2, 0.3, 0.6
SMOOTH_SIZES = 1.5, 4, 12, 40, 300, 1e4
CYCLES = np.arange(1, 4.1, 0.2)
WAVE_SIZES = 1.5, 4, 12


class Covariances(NamedTuple):
    """Those of one shape: their common `axes` (m, m), and (size, m) `variances` along them."""

    axes: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, shape: np.ndarray, sizes: tuple[float, ...]) -> "Covariances":
        values, axes = np.linalg.eigh(shape)
        return cls(axes, 1 + np.outer(sizes, values.clip(0)))

    def log_likelihoods(self, z: np.ndarray) -> np.ndarray:
        """Return (size, row), for the rows of `z`."""
        squares = (1 / self.variances) @ np.square(z @ self.axes).T + 1e-300
        volumes = np.log(self.variances).sum(axis=1, keepdims=True)
        return np.asarray(-(volumes + len(self.axes) * np.log(squares)) / 2)


def _log_mean(kinds: list[Covariances], z: np.ndarray) -> np.ndarray:
    logs = np.vstack([one.log_likelihoods(z) for one in kinds])
    return np.asarray(special.logsumexp(logs, axis=0, b=1 / len(logs)))


def _replicated(errors: list[Covariances], z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (replication, m), from each covariance in proportion to its likelihood at `z`."""
    shares = special.softmax([one.log_likelihoods(z)[:, 0] for one in errors])
    counts = rng.multinomial(REPLICATIONS, shares.ravel()).reshape(shares.shape)
    blocks = []
    for one, count in zip(errors, counts, strict=True):
        blocks.append(rng.normal(0, np.sqrt(one.variances.repeat(count, axis=0))) @ one.axes.T)
    return np.vstack(blocks)


def _autoregression(rho: float, lags: np.ndarray, width: int) -> np.ndarray:
    """Return the covariance of two means of `width` terms each, which lie `lags` means apart."""
    shifts = np.arange(1 - width, width) / width
    distances = np.abs(np.arange(lags.max() + 1)[:, None] + shifts)
    return np.asarray((rho**distances @ (1 - np.abs(shifts)) / width)[lags])


def beyond_correlation(residuals: Residuals, rng: np.random.Generator) -> Trend:
    """Return the check against correlated errors. The lower its statistic, the smoother."""
    runs = residuals.runs[:: -(-len(residuals.runs) // MAX_CURVES)]
    width = -(-sum(map(len, runs)) // MAX_TERMS)
    axes, taken = taken_up(binned(residuals.moves, runs, width))
    free = linalg.null_space(axes[taken > 0.5][: axes.shape[1] - 1])
    z = binned(residuals.values[None], runs, width) @ free

    lengths = [-(-len(run) // width) for run in runs]
    places = np.concatenate([np.arange(length) for length in lengths])
    lags = np.abs(places[:, None] - places)
    apart = lags / max(lengths)
    own = linalg.block_diag(*(np.ones((length, length)) for length in lengths))
    gains = binned(residuals.gains[None], runs, width) / np.sqrt(width)

    shapes = [own * _autoregression(rho, lags, width) for rho in CORRELATIONS]
    shapes += [lags == 0] if len(runs) > 1 else []
    shapes = [gains.T * shape * gains for shape in shapes]
    if residuals.noise is not None:
        noise = binned(residuals.noise, runs, width)
        shapes.append(noise.T @ noise)
    errors = [Covariances.of(free.T @ shape @ free, ERROR_SIZES) for shape in shapes]

    def trends(shapes: list[np.ndarray], sizes: tuple[float, ...]) -> list[Covariances]:
        """Each curve has its own trend, or all have the same."""
        shapes = shapes + [own * shape for shape in shapes if len(runs) > 1]
        return [Covariances.of(free.T @ shape @ free, sizes) for shape in shapes]

    smooth = trends([np.exp(-np.square(apart / one) / 2) for one in LENGTHS], SMOOTH_SIZES)
    waves = trends([np.cos(2 * np.pi * one * apart) for one in CYCLES], WAVE_SIZES)
    z = np.vstack([z, _replicated(errors, z, rng)])
    ratios = _log_mean(errors, z) - np.logaddexp(_log_mean(smooth, z), _log_mean(waves, z))
    return Trend(float(ratios[0]), ratios[1:])
