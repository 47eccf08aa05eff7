"""How well measurements fix a model's parameters: the Laplace approximation about a minimum.

With weighted residuals r, their Jacobian J, and errors of standard deviation s, the parameters have
the covariance s² (JᵀJ)⁻¹ (Bates and Watts, 1988, chapter 2). Their prior is uniform within the
bounds. Everything here is in the unit cube.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals import truncated
from bayes_lookahead.inference.residuals.jacobian import RESOLVED, Jacobian
from bayes_lookahead.inference.residuals.misfit import Misfit

#: The standard deviation of a uniform law. Data that leave more do not fix a parameter.
UNIFORM = 12**-0.5
#: A stated sigma is rejected if chi-squared lies this far out in its tail.
REJECTED = 0.005
#: A parameter this near a bound is on it.
ON_BOUND = 1e-7
#: The intervals are central, and leave this much on each side.
TAIL = 0.05


class Scatter(NamedTuple):
    """The measurements' errors, in units of `sigma`."""

    #: Their standard deviation s. It is NaN if nothing can tell.
    scale: float
    #: The degrees of freedom of that, which are infinite if `sigma` stands.
    freedom: float
    #: What the residuals show of it, and the measurements left over after the fit.
    seen: float
    spare: int
    #: By how much the misfit rises one standard error from its minimum.
    rise: float

    def threshold(self, count: int) -> float:
        """Return the rise of the misfit that bounds a 90% region for so many parameters."""
        level = 1 - 2 * TAIL
        if self.freedom == np.inf:
            return float(self.rise * special.chdtri(count, 1 - level))
        return float(self.rise * count * special.fdtri(count, self.freedom, level))


def scatter(misfit: Misfit, weighted: np.ndarray, rank: int) -> Scatter:
    """Estimate the errors from the residuals, unless `sigma` states them and they agree.

    With a robust loss, s² = κ² · Σψ² / (n - p) / mean(ψ')², with κ = 1 + p/n · var(ψ') / mean(ψ')²
    (Huber, 1981, section 7.6). Without one that is the sum of squares over n - p.
    """
    psi, slope = misfit.influence(weighted)
    spare = len(weighted) - rank
    mean = max(float(slope.mean()), 1 / len(weighted))
    factor = (1 + rank / len(weighted) * slope.var() / mean**2) / mean
    seen = float(factor * np.sqrt(psi @ psi / spare)) if spare > 0 else np.nan
    stands = spare <= 0 or (misfit.loss == "linear" and special.chdtrc(spare, psi @ psi) > REJECTED)
    if misfit.sigma is not None and stands:
        return Scatter(1.0, np.inf, seen, spare, 1.0)
    return Scatter(seen, spare, seen, spare, seen**2 * mean)


class Laplace:
    """The posterior about one minimum.

    Parameters
    ----------
    point : (D,)
    basis : (D, K), orthonormal: the directions in which the point may move.
    jacobian : In those K coordinates.
    psi : (residual,), the influence of each residual, which is itself without a robust loss.

    Attributes
    ----------
    errors : (D,), standard errors. They are infinite where the data do not see a direction.
    loose : (D,), whether the data fix a parameter less than its bounds do.
    on_bound : (D,), -1 on the lower and 1 on the upper, or else 0.
    root : (D, K), a square root of the covariance, in which no direction is wider than the domain.
    """

    def __init__(
        self, point: np.ndarray, basis: np.ndarray, jacobian: Jacobian, psi: np.ndarray, s: Scatter
    ) -> None:
        self.point = point
        self.basis = basis
        self.jacobian = jacobian
        self.scatter = s
        self.directions = basis @ jacobian.directions
        seen = jacobian.resolved & (s.scale >= 0)
        scale = max(np.nan_to_num(s.scale), 1e-16 * jacobian.values.max(initial=0), 1e-150)
        self.widths = np.divide(scale, jacobian.values, out=np.full(len(seen), np.inf), where=seen)
        errors = np.linalg.norm(self.directions[:, seen] * self.widths[seen], axis=1)
        # An error in the Jacobian turns an unseen direction a little towards the others.
        turn = RESOLVED * errors / scale * np.nan_to_num(jacobian.errors[~seen]).max(initial=0)
        unseen = np.linalg.norm(self.directions[:, ~seen], axis=1) > np.clip(turn, 1e-9, 0.1)
        self.errors = np.where(unseen, np.inf, errors)
        self.loose = self.errors > UNIFORM
        self.on_bound = np.select([point > 1 - ON_BOUND, point < ON_BOUND], [1, -1])
        self.root = self.directions * np.minimum(self.widths, 1.0)
        self.root[np.ix_(~unseen, ~seen)] = 0.0
        # On a bound the misfit still falls outwards, which presses the draws against it.
        gradient = basis @ (jacobian.matrix.T @ psi) / scale**2
        outwards = np.where(gradient * self.on_bound < 0, gradient, 0.0)
        self._slope = seen * (self.root.T @ outwards)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return (draw, D): the linear model's draws of the parameters, within the bounds."""
        freedom = self.scatter.freedom
        point = self.point.clip(0, 1)
        scales = np.ones(size)
        if 0 < freedom < np.inf:
            scales = np.sqrt(freedom / rng.chisquare(freedom, size))
        return point + truncated.sample(self.root, self._slope, scales, -point, 1 - point, rng)

    def distance(self, point: np.ndarray) -> float:
        """Return how many standard errors away a point is, by the linear model."""
        widths = np.clip(self.widths, 1e-4, 0.03)  # Further than that, it is not to be trusted.
        return float(np.linalg.norm((point - self.point) @ self.directions / widths))

    def widened(self, draws: np.ndarray, good_fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Stretch draws to allow for what the linear model misses. Also returns where it did.

        `good_fits` (point, D) were evaluated, and fit so well that they lie within the profile
        likelihood interval of every parameter. Each side is stretched until it reaches them. A
        loose parameter may follow a curved valley anywhere, so its draws are spread over its range.
        """
        offsets = draws - self.point
        reach = np.abs(np.quantile(offsets, [TAIL, 1 - TAIL], axis=0))
        seen = np.vstack([good_fits - self.point, 0 * self.point])
        needed = np.abs([seen.min(axis=0), seen.max(axis=0)])
        factors = np.maximum(needed / np.maximum(reach, 1e-12), 1.0)
        down, up = factors
        draws = np.clip(self.point + offsets * np.where(offsets < 0, down, up), 0, 1)
        spread = (offsets.argsort(axis=0).argsort(axis=0) + 0.5) / len(draws)
        free = np.linalg.norm(self.basis, axis=1) > 1e-6  # Equalities may pin a parameter.
        stretched = (factors.max(axis=0) > 1.5) & ~self.loose & free
        return np.where(self.loose, spread, draws), stretched
