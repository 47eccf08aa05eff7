"""The terms of a quadratic, for every regression on one: y = a + b·z + Σ c_k z_i(k) z_j(k)."""

from typing import NamedTuple

import numpy as np


class Quadratic(NamedTuple):
    """A quadratic in so many `dimensions`, with a product for each `first` and `second` axis."""

    dimensions: int
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, dimensions: int, crossed: bool = True) -> "Quadratic":
        """Return the one with all products, or unless it is `crossed` with the squares alone."""
        axes = np.arange(dimensions)
        return cls(dimensions, *(np.triu_indices(dimensions) if crossed else (axes, axes)))

    def with_squares_first(self) -> "Quadratic":
        order = np.argsort(self.first != self.second, kind="stable")
        return Quadratic(self.dimensions, self.first[order], self.second[order])

    @property
    def size(self) -> int:
        """The number of terms."""
        return 1 + self.dimensions + len(self.first)

    def terms(self, z: np.ndarray) -> np.ndarray:
        """Return the design matrix (point, term) of the points z (point, dimension)."""
        return np.hstack([np.ones((len(z), 1)), z, z[:, self.first] * z[:, self.second]])

    def derivatives(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian at z = 0, for coefficients (..., term)."""
        d = self.dimensions
        half = np.zeros((*coefficients.shape[:-1], d, d))
        half[..., self.first, self.second] = coefficients[..., 1 + d : self.size]
        return coefficients[..., 1 : 1 + d], half + half.mT
