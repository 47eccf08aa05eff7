"""The evaluations to which the model of the whole domain is fitted."""

import numpy as np

from bayes_lookahead.inference.gaussian_process import farthest, squared_distances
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
#: A g that is above 0 by less than this share of its largest size is so by a rounding error.
ROUNDING = 1e-12
#: For `around`: so many points stand for the centre, and within this distance of them the spread is
#: even. It chooses among so many times the most points, with this power of the squared distance.
CENTRES = 8
NEAR = 0.02
SURPLUS = 6
POWER = 0.75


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
            count = int(THINNED * MAX_POINTS)
            kept = farthest(points, range(count // 3), count)
            rows = rows[kept]
            points = points[kept]
        self.rows = rows[~_crowded(points)]

    def outputs(self) -> dict[int, np.ndarray]:
        return outputs_at(self.archive, self.rows, self.archive.outputs[self.rows, :1])


def around(archive: Archive, centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return all rows but for crowds, or of too many a spread that is densest near those `centre`.

    Each next point is the one whose distance from those chosen is largest, over a power of its
    distance from the centre.
    """
    points = archive.space.embedded(archive.points.all)
    if len(archive) <= MAX_POINTS:
        rows = np.r_[centre, np.delete(np.arange(len(archive)), centre)]
        return np.asarray(rows[~_crowded(points[rows])])
    away = (
        squared_distances(points, points[rng.permutation(centre)[:CENTRES]]).min(axis=1) + NEAR**2
    )
    rows = np.argsort(away * rng.exponential(size=len(away)))[: SURPLUS * MAX_POINTS]
    kept = farthest(points[rows], [0], int(THINNED * MAX_POINTS), away[rows] ** -POWER)
    return np.asarray(rows[kept][~_crowded(points[rows[kept]])])


def _crowded(points: np.ndarray) -> np.ndarray:
    """Return which points lie next to an earlier one."""
    return np.asarray(np.tril(squared_distances(points, points) < CROWDED**2, -1).any(axis=1))


def outputs_at(archive: Archive, rows: np.ndarray, objectives: np.ndarray) -> dict[int, np.ndarray]:
    """Return the objectives (row, objective) and each g that varies, by `DomainModel`'s numbers.

    A missing value is +inf. Failures that no constraint explains are one more g, which is 1 there
    and -1 elsewhere. A penalty in every objective counts as a failure. So does a violation that no
    model can tell from 0, as of `n < 5` at n = 5.
    """
    penalized = np.all([_is_penalty(column) for column in objectives.T], axis=0)
    objectives = np.where(penalized[:, None], np.inf, objectives)
    limits = np.array([archive.limits_at(row) for row in rows.tolist()])
    known = np.where(limits < np.inf, limits, 0.0)
    explained = (known > ROUNDING * np.abs(known).max(axis=0)).any(axis=1)
    rejected = (objectives[:, 0] == np.inf) | (known > 0).any(axis=1)
    failed = np.where(rejected & ~explained, 1.0, -1.0)
    found = {
        -number: _without_outliers(values) if values.min() < np.inf else np.zeros(len(values))
        for number, values in enumerate(objectives.T)
    }
    for number, column in enumerate([*limits.T, failed], 1):
        if len(np.unique(column[column < np.inf])) > 1:
            found[number] = _without_outliers(column)
    return found


def _is_penalty(values: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(values[values < np.inf], return_counts=True)
    if len(counts) > 2 and counts[-1] >= PENALTIES > counts[:-1].max():
        return np.asarray(values == distinct[-1])
    return np.zeros(len(values), dtype=bool)


def _without_outliers(values: np.ndarray) -> np.ndarray:
    distinct = np.unique(values[values < np.inf])
    if len(distinct) < 4:
        return values
    low, middle, high = distinct[np.arange(1, 4) * len(distinct) // 4]
    limits = middle - FARTHEST * (high - middle), middle + FARTHEST * (middle - low)
    return np.where(values < np.inf, values.clip(*limits), np.inf)
