"""Long steps along a narrow feasible band, in which a trust region makes little progress.

Each is a pattern move (Hooke and Jeeves, 1961) and then a restoration: the secant method on the
most broken constraint, along its gradient, as in the gradient projection method (Rosen, 1961).
"""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.results import LocalResult
from bayes_lookahead.search.local.trust_region import ORIGIN

#: The first move is this multiple of the way just come, and so is each of the one before.
STRETCH = 3.0
#: Differences are taken over this share of the move. A restoration has so many secant steps.
DIFFERENCE, SECANTS = 1e-3, 4


def _restore(
    archive: Archive, result: LocalResult, point: np.ndarray, steps: np.ndarray
) -> Task[None]:
    """Evaluate `point`, and move on until the broken g is back at its level at `result`."""

    def tried(points: np.ndarray) -> Task[np.ndarray]:
        points = archive.space.project(points)
        result.update_best(points, (yield Request(points, ORIGIN)))
        return archive.outputs_at(points)[:, 1:]

    levels, [here] = archive.outputs_at(result.point[None])[0, 1:], (yield from tried(point[None]))
    if not 0 < here.max() < np.inf:
        return
    j, steps = (
        int((here / archive.constraint_scales()).argmax()),
        np.where(point + steps > 1, -steps, steps),
    )
    if not 0 < np.abs(changes := (yield from tried(point + steps))[:, j] - here[j]).max() < np.inf:
        return
    direction, excess = changes @ steps / (changes @ changes), here[j] - levels[j]
    move = -excess
    for _ in range(SECANTS):
        [here] = yield from tried((point := point + move * direction)[None])
        if not 0 < here[j] < levels[j] + excess:
            return
        move, excess = (
            move * (here[j] - levels[j]) / (excess - here[j] + levels[j]),
            here[j] - levels[j],
        )


def pattern_moves(
    archive: Archive, result: LocalResult, axes: np.ndarray, earlier: np.ndarray
) -> Task[None]:
    """Go on in the direction from an `earlier` point, in longer steps for as long as they gain."""
    while (move := STRETCH * (result.point - earlier)).any():
        earlier, steps = result.point, DIFFERENCE * np.abs(move).max() * np.eye(len(move))[axes]
        yield from _restore(archive, result, np.clip(result.point + move, 0, 1), steps)
