"""Draws of the minimum's place, moved out of where the constraints are known to be broken."""

import numpy as np
from scipy.spatial.distance import cdist

from bayes_lookahead.inference.multistart import Draws
from bayes_lookahead.search.engine.ledger import Ledger

#: At most about this many evaluated points stand for the feasible region and its outside.
WITNESSES = 1000


def within_constraints(ledger: Ledger, draws: Draws) -> np.ndarray:
    """Return the drawn minimizers, each infeasible one moved to the nearest known feasible point.

    Cheap constraints are asked. For the simulation's, a draw counts as its nearest evaluated point
    does, unless it stands for a well or a feasible island that nothing has touched.
    """
    if not ledger.constrained:
        return draws.point
    space, point = ledger.space, draws.point.copy()
    rows = np.r_[ledger.best_row, 0 : len(ledger) : 1 + len(ledger) // WITNESSES]
    seen, good = ledger.points.all[rows], ledger.values.all[rows] < np.inf
    broken = ~space.allows(space.to_user(point))
    if ledger.limits:
        nearest = cdist(space.apart * point, space.apart * seen).argmin(axis=1)
        broken |= ~good[nearest] & ~(draws.unrelated & (draws.gap > 0))
    feasible = seen[good]
    if space.sampler and not ledger.limits:
        feasible = np.vstack([feasible, space.sampler.pool])
    moves = cdist(space.apart * point[broken], space.apart * feasible)
    point[broken] = feasible[moves.argmin(axis=1)]
    return point
