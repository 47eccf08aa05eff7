"""The gradient and Hessian at a point, by Gaussian-process regression on the points near it.

The objective is taken as a Taylor series with normal coefficients. That is a Gaussian process with
a polynomial kernel (Rasmussen and Williams, 2006, section 4.2.2). With t = z·z' for two offsets,

    k(z, z') = LINEAR (1 + t) + t² + a t³ + a² t⁴
    noise variance = a³ |z|¹⁰ + b (RIPPLE + |z|⁴)

The noise stands for terms past the fourth order, ripple and rounding. The marginal likelihood
chooses a and b (their section 5.4.1), so the fit interpolates a smooth function and averages over a
rough one.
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
LIMITS = {"decay": (-25.0, 1.0), "roughness": (-20.0, 4.0)}
STEPS = {"decay": 1.5, "roughness": 2.5}


class Smoothness(NamedTuple):
    """The logs of a, each order's variance over that of the one before, and of the roughness b."""

    decay: float = -2.0
    roughness: float = -6.0

    def moved(self, name: str, by: float) -> "Smoothness":
        """Return it with one of the two logs changed, within its limits."""
        low, high = LIMITS[name]
        return self._replace(**{name: min(max(getattr(self, name) + by, low), high)})


class Quadratic(NamedTuple):
    """The posterior mean's gradient (D,) and Hessian (D, D), and the smoothness that gave them."""

    slope: np.ndarray
    hessian: np.ndarray
    smoothness: Smoothness


def fit(
    z: np.ndarray, changes: np.ndarray, smoothness: Smoothness, iteration: int
) -> Quadratic | None:
    """Return the posterior mean at the centre, or None if the kernel is singular.

    Parameters
    ----------
    z : (n, D), the points' offsets in trust radii.
    changes : (n,), their values less the centre's.
    smoothness : That of the last fit. Each of its two logs tries one step.
    iteration : The steps go up if this is odd, and otherwise down.
    """
    count, d = z.shape
    unit = np.abs(changes).max() or 1.0
    scaled = changes / unit
    inner = z @ z.T
    squares = inner.diagonal()
    square = inner * inner
    low_orders = LINEAR * (1 + inner) + square
    cube = square * inner
    fifth = squares**5
    rough = RIPPLE + squares**2

    def solve(logs: Smoothness) -> tuple[float, np.ndarray]:
        decay, roughness = np.exp(logs)
        kernel = low_orders + cube * (decay + decay**2 * inner)
        kernel.flat[:: count + 1] += (
            JITTER * kernel.diagonal() + decay**3 * fifth + roughness * rough
        )
        factor, weights, failed = lapack.dposv(kernel.T, scaled, lower=1, overwrite_a=1)
        if failed:
            return np.inf, weights
        misfit = max(count - d - 1, 1) / 2 * np.log(max(weights @ scaled, 1e-300))
        return misfit + np.log(factor.diagonal()).sum(), weights

    loss, weights = solve(smoothness)
    if count > d + 3:
        for name, step in STEPS.items():
            other = smoothness.moved(name, step * (1 if iteration % 2 else -1))
            if other != smoothness and (tried := solve(other))[0] < loss:
                smoothness = other
                (loss, weights) = tried
    if loss == np.inf:
        return None
    weights = weights * unit
    return Quadratic(LINEAR * z.T @ weights, 2 * (z.T * weights) @ z, smoothness)
