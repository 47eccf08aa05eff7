"""Gaussian-process regression (Rasmussen and Williams, 2006, chapters 2 and 5).

A point has two sets of coordinates: x, along which the function bends, and w, in which it has a
linear trend. The covariance of two values is

    a / √(1 + |x - x'|²) + b (1 + w·w'),

and each value has a noise variance of its own. The first term is the inverse multiquadric kernel.
Callers choose the coordinates, and learn them from the `slopes` of the marginal likelihood.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

#: This share of the prior variance, for each point, is noise. It keeps the kernel regular.
JITTER = 1e-12


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return (..., m, n) for points (..., m, axis) and (..., n, axis)."""
    squares = first @ (-2 * second.mT)
    squares += np.vecdot(first, first)[..., None]
    squares += np.vecdot(second, second)[..., None, :]
    return np.asarray(np.maximum(squares, 0, out=squares))


def farthest(
    points: np.ndarray, first: Iterable[int], count: int, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return the rows of up to `count` points: the `first`, and then each time the farthest.

    The `weights` multiply each point's squared distance from those that are chosen.
    """
    kept = list(first)
    away = squared_distances(points, points[kept]).min(axis=1)
    while len(kept) < count:
        kept.append(int((weights * away).argmax()))
        away = np.minimum(away, np.square(points - points[kept[-1]]).sum(axis=1))
    return np.unique(kept)


def bend(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the kernel 1 / √(1 + distance²)."""
    squares = squared_distances(first, second)
    squares += 1
    return np.asarray(np.reciprocal(np.sqrt(squares, out=squares), out=squares))


class Slopes(NamedTuple):
    """The derivatives of minus the log of the marginal likelihood."""

    #: (point, axis): by the coordinates.
    x: np.ndarray
    w: np.ndarray
    #: By the logs of a and of b.
    a: float
    b: float
    #: (point,): by each noise variance.
    noise: np.ndarray


class Process(NamedTuple):
    """The process at its training points. Several can be stacked along a first axis."""

    x: np.ndarray
    w: np.ndarray
    #: Both have the shape (1, 1).
    a: np.ndarray
    b: np.ndarray
    #: The inverse of the Cholesky factor of the points' covariance.
    whiten: np.ndarray

    @classmethod
    def at(
        cls, x: np.ndarray, w: np.ndarray, a: float, b: float, noise: np.ndarray | float
    ) -> "Process":
        kernel = a * bend(x, x) + b * (1 + w @ w.T)
        kernel.flat[:: len(x) + 1] += noise + JITTER * len(x) * kernel.diagonal()
        root, failed = lapack.dpotrf(kernel.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The kernel is not positive definite.")
        whiten = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
        return cls(x, w, np.array([[a]]), np.array([[b]]), whiten)

    @property
    def half_log_determinant(self) -> float:
        return float(-np.log(self.whiten.diagonal()).sum())

    @property
    def precisions(self) -> np.ndarray:
        """(point,): one over each value's variance, given all the others."""
        return np.asarray(np.square(self.whiten).sum(axis=-2))

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Return the weights (point, output) with which `covariance` predicts these values."""
        return np.asarray(self.whiten.mT @ (self.whiten @ values))

    def covariance(
        self, x: np.ndarray, w: np.ndarray, other: tuple[np.ndarray, np.ndarray] | None = None
    ) -> np.ndarray:
        """Return the prior covariance of these points with the training points, or the `other`."""
        other_x, other_w = other or (self.x, self.w)
        return np.asarray(self.a * bend(x, other_x) + self.b * (1 + w @ other_w.mT))

    def mean(self, x: np.ndarray, w: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return `covariance` times the `weights`, at less cost."""
        plane = weights.sum(axis=-2, keepdims=True) + w @ (self.w.mT @ weights)
        return np.asarray(self.a * (bend(x, self.x) @ weights) + self.b * plane)

    def variance(self, w: np.ndarray) -> np.ndarray:
        """Return (..., point): the prior variance."""
        return np.asarray(self.a[..., 0] + self.b[..., 0] * (1 + np.vecdot(w, w)))

    def slopes(self, weights: np.ndarray) -> Slopes:
        """Return the `Slopes` for values whose `weights` (point, output) come from `solve`.

        The outputs count as one together, so their squares should add up to the variance of one.
        """
        x = self.x
        w = self.w
        by_kernel = (self.whiten.T @ self.whiten - weights @ weights.T) / 2
        by_noise = by_kernel.diagonal().copy()
        by_kernel.flat[:: len(x) + 1] *= 1 + JITTER * len(x)
        bent = bend(x, x)
        by_bend = self.a * by_kernel * bent
        pull = -2 * by_bend * bent * bent
        by_w = 2 * self.b * by_kernel @ w
        by_b = self.b.item() * by_kernel.sum() + np.vdot(by_w, w) / 2
        by_x = pull.sum(axis=1)[:, None] * x - pull @ x
        return Slopes(by_x, by_w, float(by_bend.sum()), float(by_b), by_noise)
