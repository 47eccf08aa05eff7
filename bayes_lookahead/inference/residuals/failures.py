"""Where a model fails, if its failures keep to a region."""

import numpy as np

from bayes_lookahead.inference.residuals.emulator import squared_distances

#: The kernel's lengths that are tried, in standard deviations of the points, and its ridge.
LENGTHS = 1.0, 3.0, 10.0
RIDGE = 0.01
#: Fewer failures than this show no region.
FEWEST = 3
#: With this many, a region would have shown.
ENOUGH = 10
#: A classifier may make this share of the mistakes of saying that nothing fails.
MISTAKES = 0.7


class Failures:
    """A least-squares classifier with a Gaussian kernel (Rifkin, Yeo and Poggio, 2003).

    It stands only if, leaving out one point at a time, it makes clearly fewer mistakes than
    to say that nothing fails. Failures that strike at random say nothing of the parameters.
    """

    def __init__(self, points: np.ndarray, failed: np.ndarray) -> None:
        self._rule: tuple[float, np.ndarray] | None = None
        self._points = points
        self.count = count = int(np.count_nonzero(failed))
        if count < FEWEST:
            return
        labels = np.where(failed, 1.0, -1.0)
        allowed = MISTAKES * count
        for length in LENGTHS:
            kernel = self._kernel(points, length)
            inverse = np.linalg.inv(kernel + RIDGE / length**4 * np.eye(len(points)))
            weights = inverse @ labels
            mistakes = int(np.sum((labels - weights / inverse.diagonal()) * labels < 0))
            if mistakes <= allowed:
                allowed = mistakes
                self._rule = length, weights

    def _kernel(self, points: np.ndarray, length: float) -> np.ndarray:
        squares = squared_distances(points, self._points) / points.shape[1]
        return np.asarray(np.exp(-squares / (2 * length**2)))

    @property
    def found(self) -> bool:
        return self._rule is not None

    @property
    def at_random(self) -> bool:
        return self.count >= ENOUGH and not self.found

    def expected(self, points: np.ndarray) -> np.ndarray:
        """Return which of the points would fail."""
        if self._rule is None:
            return np.zeros(len(points), dtype=bool)
        length, weights = self._rule
        return np.asarray(self._kernel(points, length) @ weights > 0)
