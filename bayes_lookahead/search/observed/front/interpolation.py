"""Points between neighbours on the front, which take no model."""

import numpy as np

from bayes_lookahead.inference.front.corners import UNBOUNDED, Corners
from bayes_lookahead.search.observed.front.archive import FrontArchive


def between(archive: FrontArchive, corners: Corners) -> np.ndarray:
    """Return the mean of each corner's defining points, under the options of the latest."""
    space = archive.space
    points = archive.points.all[corners.rows]
    latest = archive.points.all[corners.rows.max(axis=1)]
    offsets = space.offsets(points, latest[:, None]) * ~space.unordered
    counted = (corners.rows != UNBOUNDED)[..., None] & space.active(points)
    return space.snap(latest + (offsets * counted).sum(axis=1) / counted.sum(axis=1).clip(1))


class Interpolation:
    """Chooses the largest gaps in which it has yet to try a point."""

    def __init__(self, archive: FrontArchive) -> None:
        self.archive = archive
        self._tried: set[bytes] = set()

    def gaps(self, corners: Corners, count: int) -> Corners:
        """Return up to `count` of the corners, and note them as tried."""
        volumes = corners.sides(self.archive.objectives.all, self.archive.frame).prod(axis=1)
        chosen: list[int] = []
        for k in np.argsort(-volumes)[: np.count_nonzero(volumes)].tolist():
            if len(chosen) == count:
                break
            if (key := np.sort(corners.rows[k]).tobytes()) not in self._tried:
                self._tried.add(key)
                chosen.append(k)
        return corners.select(np.array(chosen, dtype=int))
