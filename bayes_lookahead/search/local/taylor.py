"""The slope and curvature at a point, from whatever points lie near it.

The objective is a Taylor series with normal coefficients, which makes it a Gaussian process with a
polynomial kernel. Terms past the fourth order, ripple and rounding are noise that grows with the
distance. The marginal likelihood says how much there is of each, so the fit interpolates a smooth
function and averages over a rough one.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

#: The prior variance of level and slope, over that of the curvature: all but flat.
LINEAR = 1e3
#: Roughness at the centre, over that at the trust radius.
RIPPLE = 1e-2
#: Keeps the kernel positive definite in floating point.
JITTER = 1e-13
#: The ranges of the two logs in `Smoothness`, and the steps in which each is adapted.
LIMITS, STEPS = ((-25.0, 1.0), (-20.0, 4.0)), (1.5, 2.5)


class Smoothness(NamedTuple):
    """Logs of two variances: of each order of the series over the one before, and of roughness."""

    decay: float = -2.0
    roughness: float = -6.0

    def moved(self, which: int, by: float) -> "Smoothness":
        logs, (low, high) = list(self), LIMITS[which]
        logs[which] = min(max(logs[which] + by, low), high)
        return Smoothness(*logs)


class Taylor(NamedTuple):
    slope: np.ndarray
    hessian: np.ndarray
    smoothness: Smoothness


def fit(
    z: np.ndarray, rises: np.ndarray, prior: np.ndarray, smoothness: Smoothness, turn: int
) -> Taylor | None:
    """`z` are offsets in trust radii, `rises` their values less the centre's, `prior` a Hessian.

    Each `turn` tries one step of one of the two variances. None if the kernel is singular.
    """
    count, d = z.shape
    rest = rises - 0.5 * np.einsum("ij,ij->i", z @ prior, z)
    unit = np.abs(rest).max() or 1.0
    rest = rest / unit
    inner = z @ z.T
    squares, square = inner.diagonal(), inner * inner
    low_orders, cube = LINEAR * (1 + inner) + square, square * inner
    fifth, rough = squares**5, RIPPLE + squares**2

    def solve(logs: Smoothness) -> tuple[float, np.ndarray]:
        decay, roughness = np.exp(logs)
        kernel = low_orders + cube * (decay + decay**2 * inner)
        kernel.flat[:: count + 1] += (
            JITTER * kernel.diagonal() + decay**3 * fifth + roughness * rough
        )
        factor, weights, failed = lapack.dposv(kernel.T, rest, lower=1, overwrite_a=1)
        if failed:
            return np.inf, weights
        misfit = max(count - d - 1, 1) / 2 * np.log(max(weights @ rest, 1e-300))
        return misfit + np.log(factor.diagonal()).sum(), weights

    loss, weights = solve(smoothness)
    if count > d + 3:
        for which in range(2):
            other = smoothness.moved(which, STEPS[which] * (1 if turn % 2 else -1))
            if other != smoothness and (tried := solve(other))[0] < loss:
                smoothness, (loss, weights) = other, tried
    if loss == np.inf:
        return None
    weights = weights * unit
    return Taylor(LINEAR * z.T @ weights, prior + 2 * (z.T * weights) @ z, smoothness)
