"""Draws of the minimum's place, moved out of where the constraints are known to be broken."""

import numpy as np
from scipy.spatial.distance import cdist

from bayes_lookahead.inference.multistart import Draws
from bayes_lookahead.search.engine.archive import Archive

#: At most about this many evaluated points stand for the feasible region and its outside.
MAX_POINTS = 1000


def within_constraints(archive: Archive, draws: Draws) -> np.ndarray:
    """Return the drawn minimizers, each infeasible one moved to the nearest known feasible point.

    Cheap constraints are asked. For the simulation's, a draw counts as its nearest evaluated point
    does, unless it stands for a well or a feasible island that nothing has touched.
    """
    if not archive.constrained:
        return draws.point
    space, point = archive.space, draws.point.copy()
    rows = np.r_[archive.best_row, 0 : len(archive) : 1 + len(archive) // MAX_POINTS]
    seen, good = archive.points.all[rows], archive.values.all[rows] < np.inf
    broken = ~space.allows(space.to_user(point))
    if archive.n_constraints:
        nearest = cdist(space.axis_weights * point, space.axis_weights * seen).argmin(axis=1)
        broken |= ~good[nearest] & ~(draws.unrelated & (draws.gap > 0))
    feasible = seen[good]
    if space.sampler and not archive.n_constraints:
        feasible = np.vstack([feasible, space.sampler.pool])
    moves = cdist(space.axis_weights * point[broken], space.axis_weights * feasible)
    point[broken] = feasible[moves.argmin(axis=1)]
    return point
