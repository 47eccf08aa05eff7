"""Probabilities of correct selection, computed from draws of the boxes' minima."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayes_lookahead.search.policy import ocba

#: The interquartile range of a standard normal.
NORMAL_IQR = 1.3489795


class Contest:
    """Splits of boxes into intervals, each interval with draws of its minimum.

    `alpha` is (split, interval, draw); `n`, `shape` and `normal`, which marks the normal route,
    are (split, interval). An interval that does not exist has NaN draws.
    """

    def __init__(
        self, alpha: np.ndarray, n: np.ndarray, shape: np.ndarray, normal: np.ndarray
    ) -> None:
        self.alpha, self.n, self.shape, self.normal = alpha, n, shape, normal
        self.rows = np.arange(len(alpha))
        size = alpha.shape[-1]
        quartiles = np.sort(alpha)[..., [size // 4, size // 2, 3 * size // 4]]
        self.centre = quartiles[..., 1]
        # Quartiles, because the draws' left tail can be too heavy to have a variance.
        self.spread = (quartiles[..., 2] - quartiles[..., 0]) / NORMAL_IQR
        #: The chance that no sibling goes lower. Tied intervals all count.
        self.p_best = (alpha <= np.fmin.reduce(alpha, axis=1, keepdims=True)).mean(axis=-1)
        likeliest = self.p_best == self.p_best.max(axis=1, keepdims=True)
        self.best = np.where(likeliest, self.centre, np.inf).argmin(axis=1)

    def _of_best(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[self.rows, self.best, None])

    @cached_property
    def shares(self) -> np.ndarray:
        """Equation (10), as printed where all of a split's boxes took the normal route.

        The width of a skewed posterior mostly records luck: the box that hit a narrow well has
        the widest, would get nearly all samples, and so would hit it again. Such splits use one
        spread for all boxes, and the distances at which normal laws would overlap as much as the
        draws do.
        """
        size, exists = self.alpha.shape[-1], ~np.isnan(self.centre)
        overlap = (self.alpha < self._of_best(self.alpha)).mean(axis=-1)
        normal = (self.normal | ~exists).all(axis=1, keepdims=True)
        distance = np.where(
            normal,
            np.abs(self.centre - self._of_best(self.centre)),
            -ndtri(np.clip(overlap, 0.5 / size, 0.49)),
        )
        spread = np.where(normal | ~exists, self.spread * np.sqrt(np.maximum(self.n, 1)), 1.0)
        return ocba.shares(np.where(exists, distance, np.nan), spread, self.best)

    def allocate(self, split: int, total: int) -> np.ndarray:
        return ocba.whole_numbers(ocba.top_up(self.shares[split], self.n[split], total), total)

    def error(self, budget: float) -> np.ndarray:
        """The sum over m != b of P(alpha_m < alpha_b) once each split has `budget` more samples.

        Each box's draws shrink about their median at its own rate: n^(-1/2) for shape >= 2, and
        n^(-1/shape) below.
        """
        alpha = self.alpha
        if budget > 0:
            n = np.maximum(self.n, 1)
            shrink = (n / (n + ocba.top_up(self.shares, self.n, budget))) ** (
                1 / np.minimum(self.shape, 2)
            )
            centre = self.centre[..., None]
            alpha = centre + (alpha - centre) * shrink[..., None]
        return np.asarray((alpha < self._of_best(alpha)).mean(axis=-1).sum(axis=-1))


def apcs(strategy: str, own: float, ahead: Sequence[float] | np.ndarray) -> float:
    """Equation (13), or (15) for "apcs1", from the errors of one split and of those after it."""
    later = float(np.sum(ahead))
    if strategy == "apcs1":
        return max(1 - own, 0.0) * max(1 - later, 0.0)
    return 1 - own - later
