"""Compass search on the axes of integers, grids and choices (Kolda, Lewis and Torczon, 2003)."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.results import LocalResult
from bayes_lookahead.search.local.trust_region import ORIGIN
from bayes_lookahead.space import Space


def options(space: Space, point: np.ndarray) -> np.ndarray:
    """Return (move, D): the moves from a point to each other option of each Choice."""
    moves = [
        np.eye(space.dimensions)[d] * ((m + 0.5) / space.counts[d] - point[d])
        for d in np.flatnonzero(space.unordered)
        for m in range(space.counts[d])
        if m != space.cell(point)[d]
    ]
    return np.reshape(moves, (-1, space.dimensions))


def grid_moves(space: Space, point: np.ndarray, step_length: float) -> np.ndarray:
    """Return (move, D): the moves up and down each grid, by at least one of its steps."""
    axes = np.eye(space.dimensions)[space.discrete & ~space.unordered]
    moves = axes * np.maximum(step_length, space.step(point))
    return np.vstack([moves, -moves])


def _evaluate(archive: Archive, result: LocalResult, points: np.ndarray) -> Task[np.ndarray]:
    space = archive.space
    points = space.snap(points)
    if space.region and not space.discrete.all():
        points = np.array([space.region.project(point, keep_grids=True) for point in points])
    values = yield Request(points, ORIGIN)
    result.update_best(points, values)
    return values


def _joined(moves: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """Return the sum of the best move on each axis that has one with a value below `level`."""
    axes, joined = np.abs(moves).argmax(axis=1), np.zeros(moves.shape[1])
    for k in np.argsort(-values):
        if values[k] < level:
            joined[axes[k]] = moves[k, axes[k]]
    return joined


def compass(archive: Archive, result: LocalResult, step_length: float) -> Task[None]:
    """Poll the neighbours, with the step halved after each failure, until none is lower."""
    space = archive.space
    ordered, switching = space.discrete & ~space.unordered, True
    while True:
        point, value = result.point, result.value
        finest = step_length <= space.step(point)[ordered].min(initial=np.inf)
        moves = grid_moves(space, point, step_length)
        if switching or not len(moves):
            moves = np.vstack([moves, options(space, point)])
        values = yield from _evaluate(archive, result, point + moves)
        if np.count_nonzero(values < value) > 1:
            yield from _evaluate(archive, result, point + _joined(moves, values, value)[None])
        if result.value == value and finest and (switching or not space.choices):
            return
        # Options are tried again only once the steps have come to rest.
        switching = (result.value == value and finest) or not ordered.any()
        step_length /= 1 + (result.value == value)
