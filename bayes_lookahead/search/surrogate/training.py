"""The evaluations to which the model of the whole domain is fitted."""

import numpy as np

from bayes_lookahead.inference.gaussian_process import squared_distances
from bayes_lookahead.search.engine.archive import Archive

#: The most points, and the share of that to which they are thinned when there are more.
MAX_POINTS = 150
THINNED = 0.8
#: Points this near to a better one, in widths of the domain, add nothing.
CROWDED = 1e-4
#: A value is cut off this many times as far from the median as the other side's quartile is.
FARTHEST = 1e6
#: The highest value is a penalty if so many points have it, and no other value repeats as often.
PENALTIES = 3


class Training:
    """All evaluations but for crowds, the best first. Of too many it keeps an even spread."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.rows = np.empty(0, dtype=int)
        self._seen = 0

    def update(self) -> None:
        """Take in the points that have come since."""
        archive = self.archive
        rows = np.r_[self.rows, self._seen : len(archive)]
        self._seen = len(archive)
        rows = rows[archive.merit(archive.outputs[rows]).argsort(kind="stable")]
        points = archive.points.all[rows] * archive.space.axis_weights
        if len(rows) > MAX_POINTS:
            kept = _spread(points, int(THINNED * MAX_POINTS))
            rows = rows[kept]
            points = points[kept]
        crowded = np.tril(squared_distances(points, points) < CROWDED**2, -1).any(axis=1)
        self.rows = rows[~crowded]

    def outputs(self) -> dict[int, np.ndarray]:
        """Return the objective and each g that varies, by number, with +inf where one is missing.

        Failures that no constraint explains are one more g, which is 1 there and -1 elsewhere.
        A penalty counts as a failure.
        """
        archive = self.archive
        values = _without_penalty(archive.outputs[self.rows, 0])
        limits = np.array([archive.limits_at(row) for row in self.rows.tolist()])
        explained = ((limits > 0) & (limits < np.inf)).any(axis=1)
        failed = np.where((values == np.inf) & ~explained, 1.0, -1.0)
        found = {0: _without_outliers(values) if values.min() < np.inf else np.zeros(len(values))}
        for number, column in enumerate([*limits.T, failed], 1):
            if len(np.unique(column[column < np.inf])) > 1:
                found[number] = _without_outliers(column)
        return found


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    """Return the first third of `count` points, and then each time the farthest from those."""
    kept = list(range(count // 3))
    away = squared_distances(points, points[kept]).min(axis=1)
    while len(kept) < count:
        kept.append(int(away.argmax()))
        away = np.minimum(away, np.square(points - points[kept[-1]]).sum(axis=1))
    return np.unique(kept)


def _without_penalty(values: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(values[values < np.inf], return_counts=True)
    if len(counts) > 2 and counts[-1] >= PENALTIES > counts[:-1].max():
        return np.where(values == distinct[-1], np.inf, values)
    return values


def _without_outliers(values: np.ndarray) -> np.ndarray:
    distinct = np.unique(values[values < np.inf])
    if len(distinct) < 4:
        return values
    low, middle, high = distinct[np.arange(1, 4) * len(distinct) // 4]
    limits = middle - FARTHEST * (high - middle), middle + FARTHEST * (middle - low)
    return np.where(values < np.inf, values.clip(*limits), np.inf)
