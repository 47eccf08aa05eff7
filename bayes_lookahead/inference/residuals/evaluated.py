"""A fit's evaluated points, and the linear model about any of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from bayes_lookahead.inference.residuals import jacobian, laplace
from bayes_lookahead.inference.residuals.jacobian import Jacobian
from bayes_lookahead.inference.residuals.laplace import Laplace, Scatter
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.inference.residuals.model_noise import ModelNoise
from bayes_lookahead.space import Space

#: A stochastic model's first slopes rest on the points within this distance, and on at least so
#: many for each dimension.
NEAR = 0.1
FEWEST = 5
#: Later ones rest on the posterior's points, but not on those whose residuals have changed by over
#: this many times the lower quartile and twice the noise.
STRAY = 3.0


def free_directions(space: Space, point: np.ndarray, units: np.ndarray | float = 1.0) -> np.ndarray:
    """Return (D, K): directions that keep the options and the cheap equalities.

    They are orthonormal in the `units` of the axes.
    """
    axes = space.active_axes(point, ~space.unordered)
    basis = (np.eye(space.dimensions) * units)[:, axes]
    if space.region and space.region.equal.any() and len(axes):
        slopes = space.region.linearized(point, axes)[1][space.region.equal]
        return np.asarray(basis @ null_space(slopes @ basis[axes], 1e-6))
    return basis


@dataclass(frozen=True, eq=False)
class Evaluated:
    """Points of the unit cube by row, each with its response, or None if it has failed.

    Attributes
    ----------
    constr : (row, constraint)
    best : The row of the best fit.
    counts : (row,), the replications of which a response is the mean.
    replications : For a stochastic model, (seed, residual): its responses at the best fit.
    drawn : The rows that were drawn from the posterior.
    """

    space: Space
    misfit: Misfit
    points: np.ndarray
    responses: Sequence[np.ndarray | None]
    constr: np.ndarray
    best: int
    counts: np.ndarray
    replications: np.ndarray | None = None
    drawn: Sequence[int] = ()

    @property
    def stochastic(self) -> bool:
        return self.replications is not None

    @cached_property
    def worked(self) -> np.ndarray:
        return np.array([response is not None for response in self.responses])

    def table(self, rows: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return (row, residual): the responses of rows that have one."""
        size = np.size(self.responses[self.best])  # type: ignore[arg-type]
        return np.array([self.responses[row] for row in rows], dtype=float).reshape(-1, size)

    @cached_property
    def _curve_weights(self) -> np.ndarray | float:
        """(term,): what evens the residuals out, if each curve has a scatter of its own."""
        if self.misfit.scatter == "shared":
            return 1.0
        return np.asarray(self.misfit.curve_weights(self.misfit.scaled(self.table([self.best])))[0])

    def _weighted(self, rows: Sequence[int] | np.ndarray) -> np.ndarray:
        return np.asarray(self.misfit.weighted(self.table(rows)) * self._curve_weights)

    def alike(self, row: int) -> np.ndarray:
        """Return which points have the same options as one."""
        unordered = self.space.unordered
        return np.asarray((self.points[:, unordered] == self.points[row, unordered]).all(axis=1))

    def slopes(self, row: int, basis: np.ndarray, noise: ModelNoise | None = None) -> Jacobian:
        """Return the Jacobian of the weighted residuals at a row, along the `basis`."""
        offsets = self.space.offsets(self.points, self.points[row]) @ np.linalg.pinv(basis).T
        rows = np.flatnonzero(self.alike(row) & self.worked)
        here = self._weighted([row])

        def changes(chosen: np.ndarray) -> np.ndarray:
            raw = self._weighted(rows[chosen]) - here
            return noise.evened(raw) if noise else np.asarray(raw)

        if self.replications is None:
            found = jacobian.estimate(offsets[rows], changes)
            return found._replace(rows=rows[found.rows])
        drawn = np.intersect1d(rows, self.drawn)
        if len(drawn):
            sizes = np.linalg.norm(self._weighted(drawn) - here, axis=1)
            spread = np.linalg.norm(self.misfit.weighted(self.replications).std(axis=0))
            drawn = drawn[sizes <= STRAY * (np.quantile(sizes, 0.25) + 2 * spread)]
        fewest = FEWEST * (basis.shape[1] + 1)
        if len(drawn) >= fewest // 2:
            rows = drawn
        else:
            distances = np.linalg.norm(offsets[rows], axis=1)
            rows = rows[distances.argsort()[: max(fewest, np.count_nonzero(distances < NEAR))]]
        found = jacobian.regression(offsets[rows], changes(np.arange(len(rows))))
        return found._replace(rows=rows[found.rows])

    def linearized(self, row: int, units: np.ndarray, scatter: Scatter | None = None) -> Laplace:
        """Return the linear model about a row. The errors' `scatter` is by default its own."""
        misfit = self.misfit
        point = self.points[row]
        [response] = self.table([row])
        [weighted] = self._weighted([row])
        basis = free_directions(self.space, point, units)
        found = self.slopes(row, basis)
        noise = None
        if self.replications is not None:
            replications = misfit.weighted(self.replications) * self._curve_weights
            counts = misfit.likelihood == "poisson" and not (self.replications % 1 > 0).any()
            noise = ModelNoise(misfit.stated, counts, replications, weighted, found.matrix)
            found = self.slopes(row, basis, noise)
            weighted = noise.evened(weighted)
        if scatter is None:
            scatter = laplace.scatter(misfit, weighted, found.rank, misfit.pearson(response))
            scatter = noise.at_least(scatter) if noise else scatter
        psi = misfit.influence(weighted)[0]
        return Laplace(self.space, point, units, basis, found, psi, scatter, noise)
