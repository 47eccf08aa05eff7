"""How well measurements fix a model's parameters: the Laplace approximation about a minimum.

With weighted residuals r, their Jacobian J, and errors of standard deviation s, the parameters have
the covariance s² (JᵀJ)⁻¹ (Bates and Watts, 1988, chapter 2). That gives the standard
errors, and the draws from which a posterior's chains start. Everything here is in the unit cube.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals import truncated
from bayes_lookahead.inference.residuals.jacobian import RESOLVED, Jacobian
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.space import Space

if TYPE_CHECKING:
    from bayes_lookahead.inference.residuals.model_noise import ModelNoise

#: The standard deviation of a uniform law. Data that leave more do not fix a parameter.
UNIFORM = 12**-0.5
#: A stated sigma is rejected if chi-squared lies this far out in its tail.
REJECTED = 0.005
#: A parameter is on a bound within the first times its unit, and the second times its error.
ON_BOUND = 1e-7
WITHIN_ERROR = 0.01
#: The intervals are central, and leave this much on each side.
TAIL = 0.05
#: Draws are at least this wide in every direction, so that rounding leaves them distinct.
NARROWEST = 1e-12


class Scatter(NamedTuple):
    """The measurements' errors, in units of `sigma`."""

    #: Their standard deviation s. It is NaN if nothing can tell.
    scale: float
    #: The degrees of freedom of that, which are infinite if `sigma` stands.
    freedom: float
    #: What the residuals show of it, and the measurements left over after the fit.
    seen: float
    spare: float
    #: By how much the misfit rises one standard error from its minimum.
    rise: float

    def threshold(self, count: int) -> float:
        """Return the rise of the misfit that bounds a 90% region for so many parameters."""
        level = 1 - 2 * TAIL
        if self.freedom == np.inf:
            return float(self.rise * special.chdtri(count, 1 - level))
        return float(self.rise * count * special.fdtri(count, self.freedom, level))


def scatter(misfit: Misfit, weighted: np.ndarray, rank: float, pearson: float = np.inf) -> Scatter:
    """Estimate the errors from the residuals, unless `sigma` states them and they agree.

    With a robust loss, s² = κ² · Σψ² / (n - p) / mean(ψ')², with κ = 1 + p/n · var(ψ') / mean(ψ')²
    (Huber, 1981, section 7.6). Without one that is the sum of squares over n - p. Small counts
    leave too large a deviance, so it counts only as far as `pearson`'s χ² agrees.
    """
    psi, slope = misfit.influence(weighted)
    squares = min(psi @ psi, pearson)
    spare = len(weighted) - rank
    mean = max(float(slope.mean()), 1 / len(weighted))
    factor = (1 + rank / len(weighted) * slope.var() / mean**2) / mean
    seen = float(factor * np.sqrt(squares / spare)) if spare > 0 else np.nan
    stands = spare <= 0 or (misfit.loss == "linear" and special.chdtrc(spare, squares) > REJECTED)
    if misfit.stated and stands:
        return Scatter(1.0, np.inf, seen, spare, 1.0)
    return Scatter(seen, spare, seen, spare, seen**2 * mean)


class Laplace:
    """The posterior about one minimum.

    Parameters
    ----------
    point, units : (D,). An axis's unit is 1, or less where a parameter has a scale of its own.
    basis : (D, K), orthonormal in those units: the directions in which the point may move.
    jacobian : In those K coordinates.
    psi : (residual,), the influence of each residual, which is itself without a robust loss.
    noise : That of a stochastic model, for which the residuals were evened.

    Attributes
    ----------
    centre : (D,), the point's distance from the lower bounds, or half a period.
    errors : (D,), standard errors. They are infinite where the data do not see a direction.
    loose : (D,), whether a parameter's error is as large as its unit allows.
    on_bound : (D,), -1 on the lower and 1 on the upper, or else 0.
    root : (D, K), a square root of the covariance, in which no direction is wider than the domain.
    """

    def __init__(
        self,
        space: Space,
        point: np.ndarray,
        units: np.ndarray,
        basis: np.ndarray,
        jacobian: Jacobian,
        psi: np.ndarray,
        s: Scatter,
        noise: "ModelNoise | None" = None,
    ) -> None:
        self.space = space
        self.point = point
        self.centre = centre = space.centred(point)
        self.units = units
        self.noise = noise
        self._inverse = (basis / units[:, None] ** 2).T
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
        turn = np.clip(turn, 1e-9 * units, 0.1 * units)
        unseen = np.linalg.norm(self.directions[:, ~seen], axis=1) > turn
        self.errors = np.where(unseen, np.inf, errors)
        self.loose = self.errors > UNIFORM * units
        near = np.minimum(ON_BOUND * units, WITHIN_ERROR * self.errors + 1e-15)
        self.on_bound = np.select([1 - centre <= near, centre <= near], [1, -1])
        self.root = self.directions * np.clip(self.widths, NARROWEST, 1.0)
        self.root[np.ix_(~unseen, ~seen)] = 0.0
        # On a bound the misfit still falls outwards, which presses the draws against it.
        gradient = basis @ (jacobian.matrix.T @ psi) / scale**2
        outwards = np.where(gradient * self.on_bound < 0, gradient, 0.0)
        self._slope = seen * (self.root.T @ outwards)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return (draw, D): the linear model's draws of the parameters, within the bounds."""
        freedom = self.scatter.freedom
        centre = self.centre.clip(0, 1)
        scales = np.ones(size)
        if 0 < freedom < np.inf:
            scales = np.sqrt(freedom / rng.chisquare(freedom, size))
        moves = truncated.sample(self.root, self._slope, scales, -centre, 1 - centre, rng)
        return self.point.clip(0, 1) + moves

    def offsets(self, points: np.ndarray) -> np.ndarray:
        """Return (point, K): where points of the cube lie along the basis."""
        return np.asarray(self.space.offsets(points, self.point) @ self._inverse.T)

    def points(self, offsets: np.ndarray) -> np.ndarray:
        return np.asarray(self.point + offsets @ self.basis.T)

    def centred(self, points: np.ndarray) -> np.ndarray:
        """Return points in the cube whose seams lie opposite the minimum."""
        return np.asarray(points - (self.point - self.centre))

    @property
    def limits(self) -> np.ndarray:
        """(2, K): the least and the largest offsets within the bounds."""
        ends = self._inverse * np.array([-self.centre, 1 - self.centre])[:, None]
        return np.array([ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)])
