"""The least misfit that the measurements' own scatter allows.

A smooth model cannot follow noise from one measurement to the next. So differences between
neighbouring residuals measure the noise whatever the parameters are, and whether or not the best
fit has been found (Gasser, Sroka and Jennen-Steinmetz, 1986).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals.misfit import Misfit

#: The floor is this quantile of the misfit that the noise alone would leave.
RARE = 0.001
#: With fewer differences than this, the noise is not measured.
ENOUGH = 6
#: Noise gives differences of both orders the same scale. The fourth may be this much lower.
NOISE_LIKE = 0.5
#: A model's curves are smooth if their second differences have at most this share of the variance
#: that noise would give them.
SMOOTH = 0.2
#: A median of differences measures the noise as well as this share of independent values would.
EFFICIENCY = 0.25
#: The median size of a standard normal.
MEDIAN_SIZE = 0.6745


def _in_order(misfit: Misfit, size: int) -> list[np.ndarray]:
    """Return each curve's positions among the terms, in the order of what it is plotted against."""
    position = np.full(size, -1)
    position[misfit.used] = np.arange(len(position[misfit.used]))
    curves = []
    for _, entries in misfit.curves(size):
        order = slice(None) if misfit.against is None else misfit.against[entries].argsort()
        curves.append(position[entries[order]])
    return [curve[curve >= 0] for curve in curves]


def _differences(values: np.ndarray, order: int) -> np.ndarray:
    """Return differences along the last axis, scaled so that they keep the variance of noise."""
    return np.asarray(np.diff(values, order) / math.sqrt(math.comb(2 * order, order)))


def _variance(residuals: np.ndarray, changes: np.ndarray) -> float:
    """Return the variance of one curve's noise, or 0 if its residuals do not show it.

    `changes` (point, term) is what other parameters do to the curve.
    """
    if len(residuals) < 4 + ENOUGH:
        return 0.0
    spread = changes.var(axis=1)
    rough = np.square(_differences(changes, 2)).mean(axis=1)[spread > 0] / spread[spread > 0]
    second, fourth = (np.median(np.abs(_differences(residuals, k))) / MEDIAN_SIZE for k in (2, 4))
    smooth = len(rough) and np.median(rough) < SMOOTH
    return float(min(second, fourth) ** 2) if smooth and fourth >= NOISE_LIKE * second else 0.0


class Scatter(NamedTuple):
    """The mean variance σ² of the noise in a fit's terms, and the fit's degrees of freedom.

    The variance is 0 where no noise shows, as with exact data or curves that are not smooth.
    """

    variance: float = 0.0
    freedom: int = 1

    def floor(self, misfit: float) -> float:
        """Return a value below which no fit is likely to lie, σ² χ²(RARE), given one `misfit`."""
        variance = min(self.variance, misfit / self.freedom)
        return float(variance * special.chdtri(self.freedom, 1 - RARE))

    def unexplained(self, misfit: float) -> float:
        """Return the log of a misfit over that of the noise alone, or 0 if chance explains it.

        That is an F test, in which σ² has `EFFICIENCY` times the fit's degrees of freedom.
        """
        ratio = misfit / (self.variance * self.freedom) if self.variance else 1.0
        by_chance = special.fdtri(self.freedom, EFFICIENCY * self.freedom, 1 - RARE)
        return math.log(ratio) if ratio > by_chance else 0.0


def scatter(
    misfit: Misfit, size: int, best: np.ndarray, others: np.ndarray, parameters: int
) -> Scatter:
    """Measure the noise of each curve, and average over the terms.

    Parameters
    ----------
    size : the entries of a response, with those that have no measurement.
    best, others : (term,) and (point, term), `Misfit.scaled` at the best point and at others.
    """
    if (freedom := len(best) - parameters) < 1 or not len(others):
        return Scatter()
    with np.errstate(over="ignore", invalid="ignore"):
        noise = sum(
            len(curve) * _variance(best[curve], others[:, curve] - best[curve])
            for curve in _in_order(misfit, size)
        )
    return Scatter(noise / len(best), freedom)
