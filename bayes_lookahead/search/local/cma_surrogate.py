"""A quadratic fitted to recent points, which lets CMA-ES skip evaluations (after Hansen, 2019)."""

import numpy as np
from scipy.linalg import lapack

from bayes_lookahead.inference.polynomial import Quadratic

#: Above this many dimensions the model has no cross terms.
FULL = 12
#: The rank correlation with the latest values that the model must reach to be used.
TRUSTED = 0.7


def kendall_tau(a: np.ndarray, b: np.ndarray) -> float:
    """Return Kendall's rank correlation, tau-a."""
    pairs = np.sign(a[:, None] - a) * np.sign(b[:, None] - b)
    return float(pairs.sum() / max(len(a) * (len(a) - 1), 1))


class Surrogate:
    """A quadratic by weighted least squares, in coordinates in which the points are white.

    The weights fall from 20 for the best point to 1 for the worst.
    """

    def __init__(self, dimensions: int) -> None:
        self.diagonal = Quadratic.of(dimensions, crossed=False)
        self.full = Quadratic.of(dimensions, crossed=dimensions <= FULL)
        self.capacity = 2 * self.full.size
        self.points = np.empty((0, dimensions))
        self.values = np.empty(0)

    def add(self, points: np.ndarray, values: np.ndarray) -> None:
        order = np.argsort(-values)
        order = order[values[order] < np.inf]
        keep = max(self.capacity, len(order), 15)
        self.points = np.concatenate([self.points, points[order]])[-keep:]
        self.values = np.concatenate([self.values, values[order]])[-keep:]

    def _terms(self, points: np.ndarray) -> np.ndarray:
        return self.quadratic.terms((points - self.centre) @ self.whiten)

    def fit(self) -> bool:
        """Fit the coefficients. Returns False while there are too few distinct points or values."""
        n, d = self.points.shape
        if n < 2 * d + 3 or not (width := np.ptp(self.values)):
            return False
        cross = self.full.size > self.diagonal.size and n >= 1.1 * self.full.size
        self.quadratic = self.full if cross else self.diagonal
        self.centre = self.points.mean(axis=0)
        offsets = self.points - self.centre
        if cross:
            squares, turn = np.linalg.eigh(offsets.T @ offsets)
        else:
            squares = np.square(offsets).sum(axis=0)
            turn = np.eye(d)
        self.whiten = turn / np.sqrt(np.maximum(squares, 1e-15 * squares.max() + 1e-200) / n)
        self.zero = self.values.min()
        self.unit = width
        weights = np.empty(n)
        weights[self.values.argsort()] = np.linspace(20, 1, n)
        terms = self._terms(self.points) * weights[:, None]
        normal = terms.T @ terms
        normal.flat[:: len(normal) + 1] += 1e-9
        target = terms.T @ (weights * (self.values - self.zero) / width)
        _, self.coefficients, failed = lapack.dposv(normal, target)
        return not failed

    def predict(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.zero + self.unit * (self._terms(points) @ self.coefficients))

    def fit_and_trust(self) -> bool:
        """Fit it, and return whether it ranks the latest points about rightly."""
        if not self.fit():
            return False
        return kendall_tau(self.predict(self.points[-15:]), self.values[-15:]) >= TRUSTED

    def minimizer(self) -> np.ndarray | None:
        """Return the model's minimizer, kept near the data, or None if it has none."""
        slope, hessian = self.quadratic.derivatives(self.coefficients)
        _, z, failed = lapack.dposv(hessian, -slope)
        if failed:
            return None
        z *= min(1.0, 2 * np.sqrt(len(z)) / (np.linalg.norm(z) + 1e-300))
        return np.asarray(self.centre + np.linalg.solve(self.whiten.T, z))
