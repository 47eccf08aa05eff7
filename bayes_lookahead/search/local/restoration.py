"""Long steps along a narrow feasible band, in which a trust region makes little progress.

Each is a pattern move (Hooke and Jeeves, 1961) and then a restoration: the secant method on the
most broken constraint, along its gradient, as in the gradient projection method (Rosen, 1961).
"""

import numpy as np

from bayes_lookahead.search.engine.searcher import Steps
from bayes_lookahead.search.local.search import LocalSearch

#: The first move is this multiple of the way just come, and so is each of the one before.
STRETCH = 3.0
#: Differences are taken over this share of the move.
DIFFERENCE = 1e-3
#: A restoration has so many secant steps.
SECANTS = 4


def _constraints_at(search: LocalSearch, points: np.ndarray) -> Steps[np.ndarray]:
    """Evaluate points, and return (point, constraint) their g."""
    return (yield from search.outputs_of(search.space.project(points)))[:, 1:]


def _restore(search: LocalSearch, point: np.ndarray, steps: np.ndarray) -> Steps[None]:
    """Evaluate `point`, and move on until the broken g is back at its level at the best point."""
    levels = search.archive.outputs[search.row, 1:]
    [here] = yield from _constraints_at(search, point[None])
    if not 0 < here.max() < np.inf:
        return
    j = int((here / search.archive.constraint_scales()).argmax())
    steps = np.where(point + steps > 1, -steps, steps)
    changes = (yield from _constraints_at(search, point + steps))[:, j] - here[j]
    if not 0 < np.abs(changes).max() < np.inf:
        return
    direction = changes @ steps / (changes @ changes)
    excess = here[j] - levels[j]
    move = -excess
    for _ in range(SECANTS):
        point = point + move * direction
        [here] = yield from _constraints_at(search, point[None])
        if not 0 < here[j] < levels[j] + excess:
            return
        left = here[j] - levels[j]
        move *= left / (excess - left)
        excess = left


def pattern_moves(search: LocalSearch, axes: np.ndarray, earlier: np.ndarray) -> Steps[None]:
    """Go on in the direction from an `earlier` point, in longer steps for as long as they gain."""
    space = search.space
    while (move := STRETCH * space.offsets(search.reached.point, earlier)).any():
        earlier = search.reached.point
        steps = DIFFERENCE * np.abs(move).max() * np.eye(len(move))[axes]
        yield from _restore(search, space.clipped(earlier + move), steps)
