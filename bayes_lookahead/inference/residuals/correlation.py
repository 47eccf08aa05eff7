"""Correlations of the measurements' errors: along each curve, or as a matrix that the user gave."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

#: Rows that are not in order are taken as they stand if they form runs of this mean length.
RUN = 4


class Correlation(Protocol):
    """Errors u = L·e, for independent e. Both maps act on the last axis of (point, term)."""

    @property
    def log_diagonal(self) -> np.ndarray:
        """(term,): each term's part of log det L."""

    def whiten(self, u: np.ndarray) -> np.ndarray: ...

    def colour(self, e: np.ndarray) -> np.ndarray: ...


class Sequence(NamedTuple):
    """The terms in their order along the curves, and which of them `follows` the one before."""

    order: np.ndarray
    follows: np.ndarray

    @classmethod
    def along(cls, curves: list[np.ndarray], at: np.ndarray | None) -> "Sequence":
        """Order each curve's terms by `at`. Where that starts again, a new run begins."""
        runs = []
        for curve in curves:
            steps = np.diff(curve if at is None else at[curve])
            restarts = min(np.flatnonzero(steps < 0), np.flatnonzero(steps > 0), key=len)
            if at is not None and len(curve) < RUN * (len(restarts) + 1):
                runs.append(curve[at[curve].argsort(kind="stable")])
            else:
                runs += np.split(curve, restarts + 1)
        follows = [np.arange(len(run)) > 0 for run in runs]
        return cls(np.concatenate(runs), np.concatenate(follows))

    @property
    def runs(self) -> list[np.ndarray]:
        return np.split(self.order, np.flatnonzero(~self.follows)[1:])

    def without(self, apart: np.ndarray) -> "Sequence":
        """Return it with some terms cut off from both of their neighbours."""
        cut = apart[self.order]
        return self._replace(follows=self.follows & ~cut & ~np.roll(cut, 1))


def _times(band: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return B·x along the last axis, for a lower bidiagonal B in LAPACK's banded form."""
    product = band[0] * x
    product[:, 1:] += band[1, :-1] * x[:, :-1]
    return np.asarray(product)


def _over(band: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return B⁻¹·x likewise."""
    return np.asarray(linalg.solve_banded((1, 0), band, x.T, check_finite=False).T)


class Serial:
    """Errors k steps apart along a `sequence` have the correlation (1 - white) · ρᵏ.

    That is a first-order autoregression plus white noise. With the bidiagonal B that whitens the
    first, B·R·Bᵀ = (1 - white) I + white · B·Bᵀ is tridiagonal, so all costs are linear.
    With ρ = 1 it is a random walk, whose variance is 1 in the middle of the longest run.
    The first part is multiplied by the `gains` (term,), of which none may be 0.
    """

    def __init__(self, sequence: Sequence, rho: float, white: float, gains: np.ndarray) -> None:
        self._order = sequence.order
        self._back = sequence.order.argsort()
        pull = rho * sequence.follows
        if rho < 1:
            own = 1 / np.sqrt(1 - pull**2)
        else:
            own = np.full(len(pull), np.sqrt(max(map(len, sequence.runs)) / 2))
        self._step = np.array([own, np.roll(-pull * own, -1)]) / gains[self._order]
        own, below = self._step
        squared = np.array([own**2 + np.roll(below, 1) ** 2, own * below])
        self._root = linalg.cholesky_banded(white * squared + [[1 - white], [0]], lower=True)
        self.log_diagonal: np.ndarray = np.log(self._root[0] / np.abs(own))[self._back]

    def whiten(self, u: np.ndarray) -> np.ndarray:
        return _over(self._root, _times(self._step, u[:, self._order]))[:, self._back]

    def colour(self, e: np.ndarray) -> np.ndarray:
        return _over(self._step, _times(self._root, e[:, self._order]))[:, self._back]


class Stated:
    """A correlation `matrix` (term, term), by its Cholesky factor."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._root = np.linalg.cholesky(matrix)
        self._inverse = linalg.solve_triangular(self._root, np.eye(len(matrix)), lower=True)
        self.log_diagonal: np.ndarray = np.log(self._root.diagonal())

    def whiten(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(u @ self._inverse.T)

    def colour(self, e: np.ndarray) -> np.ndarray:
        return np.asarray(e @ self._root.T)
