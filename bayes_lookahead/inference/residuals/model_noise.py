"""A stochastic model's own noise, which adds to the errors of the measurements.

The data are taken to be one run of the model, with measurement errors of variance s². Let Σ be the
covariance of the weighted residuals over seeds, and Q the directions in which parameters move them.
Along those the errors have the covariance s² I + QᵀΣQ, however Σ ties the residuals together. That
gives the sandwich estimate of the parameters' covariance (White, 1980).

A curved model leaves Q, as an epidemic's peak does when it comes earlier. So Q is joined by the
other directions in which the noise is larger than chance would make it, by the law of Marchenko and
Pastur.
"""

import numpy as np

from bayes_lookahead.inference.residuals.laplace import Scatter


class ModelNoise:
    """The noise in `replications` (seed, residual), at a fit with these residuals and Jacobian.

    All are weighted. If the measurements' errors are `stated`, their variance is 1. If the model
    has `simulated` those too, as when it returns counts, its own is at least that.

    Attributes
    ----------
    directions : (residual, K), Q.
    variance : The mean variance in all other directions.
    scale : The errors' size in units of a stated sigma, or else 1.
    along : The model's variance along Q in all, once the residuals are `evened`.
    """

    def __init__(
        self,
        stated: bool,
        simulated: bool,
        replications: np.ndarray,
        weighted: np.ndarray,
        jacobian: np.ndarray,
    ) -> None:
        noise = replications - replications.mean(axis=0)
        noise /= np.sqrt(max(len(noise) - 1, 1))
        self.directions = np.linalg.qr(jacobian)[0]
        spare = max(len(weighted) - self.directions.shape[1], 1)
        inner = noise @ self.directions
        self.variance = max(float(np.square(noise).sum() - np.square(inner).sum()) / spare, 0.0)
        rest = weighted - self.directions @ (weighted @ self.directions)
        own = 1.0 if stated else max(rest @ rest / spare - self.variance, 0.0)
        if simulated:
            own = 0.0
            self.variance = max(self.variance, 1.0)
        self._total = own + self.variance + 1e-200
        self._stated = stated
        _, sizes, others = np.linalg.svd(noise - inner @ self.directions.T, full_matrices=False)
        by_chance = np.sqrt(self.variance) * (1 + np.sqrt(spare / len(noise)))
        basis = np.c_[self.directions, others[sizes > by_chance + 1e-9 * np.abs(noise).max()].T]
        values, axes = np.linalg.eigh((noise @ basis).T @ (noise @ basis))
        values = np.maximum(values, self.variance)  # Few replications make some too small.
        factors = np.sqrt(self._total / (own + values + 1e-200))
        self._axes = basis @ axes
        self._factors = factors
        self.log_diagonal: np.ndarray = np.square(self._axes) @ -np.log(factors)
        self.scale = np.sqrt(self._total) if stated else 1.0
        self.along = (
            float(values * factors**2 @ np.square(axes[: inner.shape[1]]).sum(axis=0))
            / self.scale**2
        )

    def evened(self, residuals: np.ndarray) -> np.ndarray:
        """Return (..., residual) with errors of one size in all directions: 1, if it is stated."""
        return np.asarray(self.whiten(residuals) / self.scale)

    def whiten(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(u + u @ self._axes * (self._factors - 1) @ self._axes.T)

    def colour(self, e: np.ndarray) -> np.ndarray:
        return np.asarray(e + e @ self._axes * (1 / self._factors - 1) @ self._axes.T)

    def at_least(self, scatter: Scatter) -> Scatter:
        """Return an estimated scatter, raised to the model's own if the data scatter less."""
        if self._stated or not scatter.scale**2 < self.variance:
            return scatter
        return scatter._replace(scale=np.sqrt(self.variance), rise=self.variance)
