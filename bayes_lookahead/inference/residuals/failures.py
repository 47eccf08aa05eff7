"""Where a model fails, if its failures keep to a region."""

import numpy as np

from bayes_lookahead.inference.gaussian_process import Process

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
    """A least-squares classifier (Rasmussen and Williams, 2006, section 6.5).

    It stands only if, leaving out one point at a time, it makes clearly fewer mistakes than
    to say that nothing fails. Failures that strike at random say nothing of the parameters.
    """

    def __init__(self, points: np.ndarray, failed: np.ndarray) -> None:
        self._rule: tuple[float, Process, np.ndarray] | None = None
        self.count = count = int(np.count_nonzero(failed))
        if count < FEWEST:
            return
        labels = np.where(failed, 1.0, -1.0)
        allowed = MISTAKES * count
        for length in LENGTHS:
            scale = length * np.sqrt(points.shape[1])
            process = Process.at(points / scale, points, 1.0, 0.0, RIDGE / length**4)
            weights = process.solve(labels)
            mistakes = int(np.sum((labels - weights / process.precisions) * labels < 0))
            if mistakes <= allowed:
                allowed = mistakes
                self._rule = scale, process, weights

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
        scale, process, weights = self._rule
        return np.asarray(process.covariance(points / scale, points) @ weights > 0)
