"""Steps along the axes of integers, grids and choices."""

from itertools import combinations

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.ends import End
from bayes_lookahead.search.local.modelled import ORIGIN
from bayes_lookahead.space import Space

#: Of the moves along two axes at once, at most this many are tried for each dimension.
PAIRS = 8


def options(space: Space, point: np.ndarray) -> np.ndarray:
    """Moves from the point to each other option of each Choice."""
    moves = [
        np.eye(space.dimensions)[d] * ((m + 0.5) / space.counts[d] - point[d])
        for d in np.flatnonzero(space.unordered)
        for m in range(space.counts[d])
        if m != space.cell(point)[d]
    ]
    return np.reshape(moves, (-1, space.dimensions))


def strides(space: Space, point: np.ndarray, stride: float) -> np.ndarray:
    """Moves up and down each grid, of at least one step."""
    axes = np.eye(space.dimensions)[space.discrete & ~space.unordered]
    moves = axes * np.maximum(stride, space.step(point))
    return np.vstack([moves, -moves])


def _evaluate(ledger: Ledger, end: End, points: np.ndarray) -> Task[np.ndarray]:
    space = ledger.space
    points = space.snap(points)
    if space.region and not space.discrete.all():
        points = np.array([space.region.project(point, keep_grids=True) for point in points])
    values = yield Request(points, ORIGIN)
    end.offer(points, values)
    return values


def _joined(moves: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """The best move on each axis that has one below the level, all at once."""
    axes, joined = np.abs(moves).argmax(axis=1), np.zeros(moves.shape[1])
    for k in np.argsort(-values):
        if values[k] < level:
            joined[axes[k]] = moves[k, axes[k]]
    return joined


def compass(ledger: Ledger, end: End, stride: float, rng: np.random.Generator) -> Task[None]:
    """Ever shorter steps, until no neighbour and no other option is lower."""
    space = ledger.space
    ordered, switching = space.discrete & ~space.unordered, True
    while True:
        point, value = end.point, end.value
        finest = stride <= space.step(point)[ordered].min(initial=np.inf)
        moves = strides(space, point, stride)
        if switching or not len(moves):
            moves = np.vstack([moves, options(space, point)])
        values = yield from _evaluate(ledger, end, point + moves)
        if np.count_nonzero(values < value) > 1:
            yield from _evaluate(ledger, end, point + _joined(moves, values, value)[None])
        if end.value == value and finest and ledger.constrained:
            yield from _trade(ledger, end, moves, values == np.inf, rng)
        if end.value == value and finest and (switching or not space.choices):
            return
        # Options are tried again only once the steps have come to rest.
        switching = (end.value == value and finest) or not ordered.any()
        stride /= 1 + (end.value == value)


def _trade(
    ledger: Ledger, end: End, moves: np.ndarray, blocked: np.ndarray, rng: np.random.Generator
) -> Task[None]:
    """Where a constraint blocks a move, another axis may make room for it."""
    space, value = ledger.space, end.value
    pairs = [
        moves[i] + moves[j]
        for i, j in combinations(range(len(moves)), 2)
        if (blocked[i] or blocked[j]) and not (moves[i] * moves[j]).any()
    ]
    points = space.snap(end.point + rng.permutation(np.reshape(pairs, (-1, space.dimensions))))
    for point in points[space.allows(space.to_user(points))][: PAIRS * space.dimensions]:
        yield from _evaluate(ledger, end, point[None])
        if end.value < value:
            return
