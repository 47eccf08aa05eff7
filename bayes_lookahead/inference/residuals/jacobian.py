"""The Jacobian of the residuals at a minimum, with its own error, from the points paid for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from bayes_lookahead.inference.residuals.surrogate import Surrogate, likeliest_noise

#: The noise levels that are tried, as distances in widths of the domain.
NOISES = np.geomspace(1e-8, 0.3, 16).tolist()
#: Points come from this many shells of distance, each ten times as wide as the last.
SHELLS = 9
#: The most points in a fit, unless so few would not give two for each dimension and shell.
MAX_POINTS = 120
#: A singular value is told from 0 if it is this many times its error.
RESOLVED = 3.0
#: A direction whose slope has an error of this share of the strongest slope was not measured.
VAGUE = 0.01


class Jacobian(NamedTuple):
    """A Jacobian `matrix` (residual, D), with its singular directions, strongest first."""

    matrix: np.ndarray
    #: (D, D): the directions, as columns.
    directions: np.ndarray
    #: (D,): how fast the residuals change along each, and the standard error of that.
    values: np.ndarray
    errors: np.ndarray
    #: The distance within which ripple or rounding outweighs curvature.
    noise: float
    #: The points that it rests on, and (D, point): times any changes there, they give the slopes.
    rows: np.ndarray
    weights: np.ndarray

    @property
    def resolved(self) -> np.ndarray:
        return np.asarray(self.values > RESOLVED * self.errors)

    @property
    def vague(self) -> np.ndarray:
        """Which directions have a slope that was not measured."""
        return np.asarray(~self.resolved & (self.errors > VAGUE * self.values[:1]))

    @property
    def rank(self) -> int:
        """The number of directions that may have a slope."""
        return int(np.count_nonzero(self.resolved | self.vague))

    @property
    def seen(self) -> np.ndarray:
        """(D, D): the projection onto the resolved directions."""
        return np.asarray(self.directions * self.resolved @ self.directions.T)


def _unknown(dimensions: int, residuals: int) -> Jacobian:
    zeros = np.zeros(dimensions)
    points = np.empty(0, dtype=int), np.empty((dimensions, 0))
    matrix = np.zeros((residuals, dimensions))
    return Jacobian(matrix, np.eye(dimensions), zeros, zeros + np.inf, 0.0, *points)


def _spread(offsets: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Return `count` of these rows: those that span the most directions, and then the latest.

    The latest alone may all lie along one valley. The first are the pivots of a QR decomposition.
    """
    if len(rows) <= count:
        return rows
    directions = offsets[rows] / np.linalg.norm(offsets[rows], axis=1, keepdims=True)
    pivots = qr(directions.T, mode="r", pivoting=True)[1][: offsets.shape[1]]
    latest = np.delete(rows, pivots)[len(pivots) - count :]
    return np.sort(np.r_[rows[pivots], latest])


def spanning(offsets: np.ndarray) -> np.ndarray:
    """Return the rows of a few offsets from each shell of distance.

    The last steps of a descent crowd about its minimum, where they show only rounding errors.
    """
    distances = np.linalg.norm(offsets, axis=1)
    count = 2 * offsets.shape[1] + 2
    shells = np.floor(-np.log10(np.maximum(distances, 1e-300))).clip(0)
    rows = [_spread(offsets, np.flatnonzero(shells == k), count) for k in range(SHELLS - 1, 0, -1)]
    far = np.flatnonzero(shells == 0)
    near = np.concatenate(rows)[-max(MAX_POINTS, 3 * count) :]
    return np.r_[near, far[distances[far].argsort()[: max(2 * count - len(near), 0)]]]


def estimate(offsets: np.ndarray, changes_at: Callable[[np.ndarray], np.ndarray]) -> Jacobian:
    """Fit a `Surrogate` at its likeliest noise.

    Parameters
    ----------
    offsets : (point, D), from the minimum.
    changes_at : Returns (row, residual) for some of those rows: the residuals less the minimum's.
    """
    rows = spanning(offsets)
    dimensions = offsets.shape[1]
    changes = changes_at(rows)
    if len(rows) <= dimensions + 1:  # Nothing is left to show how good a fit is.
        return _unknown(dimensions, changes.shape[1])
    offsets = offsets[rows]
    short = np.linalg.qr(changes.T, mode="r").T if changes.shape[1] > len(rows) else changes
    slopes = np.linalg.norm(short, axis=1) / np.linalg.norm(offsets, axis=1)
    # Far off, a model may blow up. Such a point says nothing of the minimum.
    distrust = np.clip(slopes / (10 * np.quantile(slopes, 0.75) + 1e-300), 1, 1e30) ** 2
    noise = likeliest_noise(offsets, short, NOISES, distrust)
    model = Surrogate(offsets, noise, distrust)
    _, values, directions = np.linalg.svd(short.T @ model.slopes.T)
    values = np.r_[values, np.zeros(dimensions - len(values))]
    errors = np.linalg.norm(directions @ model.directions * model.errors, axis=1)
    errors = errors * model.curvature(short) + 1e-13 * values[0]
    matrix = changes.T @ model.slopes.T
    return Jacobian(matrix, directions.T, values, errors, noise, rows, model.slopes)


def regression(offsets: np.ndarray, changes: np.ndarray) -> Jacobian:
    """Fit a plane by least squares, to the changes (point, residual) of a stochastic model."""
    count, dimensions = offsets.shape
    centred = offsets - offsets.sum(axis=0) / max(count, 1)
    if count <= dimensions + 2 or not 0 < np.linalg.matrix_rank(centred) == dimensions:
        return _unknown(dimensions, changes.shape[1])
    weights = np.linalg.pinv(centred)
    slopes = weights @ changes
    rest = changes - changes.mean(axis=0) - centred @ slopes
    padded = np.c_[slopes, np.zeros((dimensions, dimensions))]
    directions, values, images = np.linalg.svd(padded, full_matrices=False)
    # The noise that lies along a slope's own image is what changes its length.
    noises = np.linalg.norm(rest @ images[:, :-dimensions].T, axis=0)
    errors = np.linalg.norm(directions.T @ weights, axis=1) * noises
    errors = errors / np.sqrt(count - dimensions - 1) + 1e-13 * values[0]
    return Jacobian(slopes.T, directions, values, errors, 0.0, np.arange(count), weights)
