"""Draws of the minimum's place, moved out of where the constraints are known to be broken."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayes_lookahead.inference.multistart import Draws
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.space import Space

#: At most about this many evaluated points stand for the feasible region and its outside.
MAX_POINTS = 1000


class Feasibility(NamedTuple):
    """What a run knows of where its constraints hold."""

    #: Evaluated points, and whether each is feasible. They stand for the simulation's constraints.
    seen: np.ndarray
    good: np.ndarray
    #: Points that meet all constraints.
    feasible: np.ndarray
    #: A saved run cannot ask its cheap constraints. It has places, and whether they allow each.
    asked: np.ndarray
    allowed: np.ndarray

    @classmethod
    def of(cls, archive: Archive) -> "Feasibility | None":
        """Return it for a run that has constraints."""
        if not archive.constrained:
            return None
        rows = np.r_[archive.best_row, 0 : len(archive) : 1 + len(archive) // MAX_POINTS]
        seen = archive.points.all[rows]
        good = archive.values.all[rows] < np.inf
        if archive.n_constraints:
            return cls(seen, good, seen[good], seen[:0], good[:0])
        pool = archive.space.sampler.pool if archive.space.sampler else seen[:0]
        return cls(seen[:0], good[:0], np.vstack([seen[good], pool]), seen[:0], good[:0])

    def with_answers(self, space: Space, places: np.ndarray) -> "Feasibility":
        """Return it with what the cheap constraints say of these places."""
        if not space.region:
            return self
        return self._replace(asked=places, allowed=space.allows(space.to_user(places)))

    def within(self, space: Space, draws: Draws) -> np.ndarray:
        """Return the drawn minimizers, each infeasible one moved to the nearest feasible point.

        Cheap constraints are asked. For the simulation's, a draw counts as its nearest evaluated
        point does, unless it stands for a well or a feasible island that nothing has touched.
        """

        def nearest(points: np.ndarray, among: np.ndarray) -> np.ndarray:
            return np.asarray(cdist(space.embedded(points), space.embedded(among)).argmin(axis=1))

        point = draws.point.copy()
        if len(self.asked):
            broken = ~self.allowed[nearest(point, self.asked)]
        else:
            broken = ~space.allows(space.to_user(point))
        if len(self.seen):
            broken |= ~self.good[nearest(point, self.seen)] & ~(draws.unrelated & (draws.gap > 0))
        point[broken] = self.feasible[nearest(point[broken], self.feasible)]
        return point
