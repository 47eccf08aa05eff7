"""Walks to the edges of a plateau at the best value, where a descent has no slope to follow.

A model that saturates is flat along a parameter over most of its range, and may dip just before
the edge. Searches that end on such a flat have not agreed on a minimum.
"""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.local.results import BASIN, LocalResults

#: An edge is bisected to this share of its distance from the bound, in at most so many steps.
PRECISION = 0.03
BISECTIONS = 30


def spread_of_ties(archive: Archive, tied: float) -> np.ndarray:
    """Return on each continuous axis the longest move from the best point to one that ties with it.

    A move within one basin counts as 0.
    """
    ties = archive.points.all[archive.values.all <= archive.best + tied]
    moves = archive.space.offsets(ties, archive.best_point) * archive.space.active(
        archive.best_point
    )
    longest = moves[np.abs(moves).argmax(axis=0), np.arange(moves.shape[1])]
    return np.where((np.abs(longest) > BASIN) & ~archive.space.discrete, longest, 0.0)


class PlateauWalk(Sequential):
    """Tries each axis on which values within `tied` of the best lie apart.

    If the best value holds up to a bound, along a parameter that has an effect elsewhere, it notes
    that value as the `plateau` of the `results`.
    """

    origin = "scan"

    def __init__(self, archive: Archive, results: LocalResults, tied: float) -> None:
        super().__init__(archive)
        self.results = results
        self.tied = tied
        self.point = archive.best_point
        self.level = archive.best
        self.moves = spread_of_ties(archive, tied)

    def steps(self) -> Steps[None]:
        axes = np.flatnonzero(self.moves)
        halfway = yield from self._along(self.point, axes, (self.point + self.moves / 2)[axes])
        for axis in axes[halfway <= self.level + self.tied]:
            self.results.flat = self.level
            ends = yield from self._along(self.point, np.array([axis, axis]), np.array([0.0, 1.0]))
            higher = ends > self.level + self.tied
            for bound in np.flatnonzero(higher):
                yield from self._bisect(axis, float(bound))
            if self.archive.best < self.level - self.tied:
                return
            if not higher.all() and (ends[higher] < np.inf).any():
                self.results.plateau = self.level
            elif not higher.any() and self.results.plateau != self.level:
                yield from self._try_elsewhere(axis)

    def _along(self, point: np.ndarray, axes: np.ndarray, places: np.ndarray) -> Steps[np.ndarray]:
        """Return the values of a point that is moved to each of the `places`, on its axis."""
        points = np.tile(point, (len(axes), 1))
        points[np.arange(len(axes)), axes] = places
        return (yield self.ask(points))

    def _bisect(self, axis: int, bound: float) -> Steps[None]:
        """Close in on where the values rise above the plateau, on the way to a bound."""
        inside = self.point[axis]
        outside = bound
        for _ in range(BISECTIONS):
            if abs(inside - outside) <= PRECISION * abs(inside - bound):
                return
            middle = (inside + outside) / 2
            [value] = yield from self._along(self.point, np.array([axis]), np.array([middle]))
            if value <= self.level + self.tied:
                inside = middle
            else:
                outside = middle

    def _try_elsewhere(self, axis: int) -> Steps[None]:
        """Tell a plateau from an idle parameter, at the highest point with the same options."""
        archive = self.archive
        unordered = self.space.unordered
        alike = (archive.points.all[:, unordered] == self.point[unordered]).all(axis=1)
        values = archive.values.all
        row = int(np.where(alike & (values < np.inf), values, -np.inf).argmax())
        point = archive.points.all[row]
        [value] = yield from self._along(
            point, np.array([axis]), np.array([(point[axis] + 0.5) % 1])
        )
        if self.tied + 1e-9 * abs(values[row]) < abs(value - values[row]) < np.inf:
            self.results.plateau = self.level
