"""Long steps along a narrow feasible band, in which a trust region can only creep.

Each is a pattern move (Hooke and Jeeves, 1961) and then a restoration: Newton's method on the most
broken constraint, along its gradient, as in the gradient projection method (Rosen, 1961).
"""

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.ends import End
from bayes_lookahead.search.local.modelled import ORIGIN

#: The first move is this multiple of the way just come, and so is each of the one before.
STRETCH = 3.0
#: Differences are taken over this share of the move. A restoration has so many secant steps.
DIFFERENCE, SECANTS = 1e-3, 4


def _restore(ledger: Ledger, end: End, point: np.ndarray, steps: np.ndarray) -> Task[None]:
    """Evaluate `point`, and from it aim at the level that the broken g has at `end`."""

    def tried(points: np.ndarray) -> Task[np.ndarray]:
        points = ledger.space.mend(points)
        end.offer(points, (yield Request(points, ORIGIN)))
        return ledger.outputs_at(points)[:, 1:]

    levels, [here] = ledger.outputs_at(end.point[None])[0, 1:], (yield from tried(point[None]))
    if not 0 < here.max() < np.inf:
        return
    j, steps = int((here / ledger.scales()).argmax()), np.where(point + steps > 1, -steps, steps)
    if not 0 < np.abs(rises := (yield from tried(point + steps))[:, j] - here[j]).max() < np.inf:
        return
    direction, excess = rises @ steps / (rises @ rises), here[j] - levels[j]
    move = -excess
    for _ in range(SECANTS):
        [here] = yield from tried((point := point + move * direction)[None])
        if not 0 < here[j] < levels[j] + excess:
            return
        move, excess = (
            move * (here[j] - levels[j]) / (excess - here[j] + levels[j]),
            here[j] - levels[j],
        )


def pattern_moves(ledger: Ledger, end: End, axes: np.ndarray, earlier: np.ndarray) -> Task[None]:
    """Go on in the direction from an `earlier` point, in longer steps for as long as they gain."""
    while (move := STRETCH * (end.point - earlier)).any():
        earlier, steps = end.point, DIFFERENCE * np.abs(move).max() * np.eye(len(move))[axes]
        yield from _restore(ledger, end, np.clip(end.point + move, 0, 1), steps)
