"""Compass search on the axes of integers, grids and choices (Kolda, Lewis and Torczon, 2003)."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Steps
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.space import Space


def options(archive: Archive, point: np.ndarray) -> np.ndarray:
    """Return (move, D): the moves from a point to each other option of each Choice."""
    space = archive.space
    moves = [
        np.eye(space.dimensions)[d] * ((m + 0.5) / space.counts[d] - point[d])
        for d in space.active_axes(point, space.unordered)
        for m in range(space.counts[d])
        if m != space.cell(point)[d]
    ]
    table = np.reshape(moves, (-1, space.dimensions))
    return archive.completed(point + table, point) - point if space.conditions else table


def grid_moves(space: Space, point: np.ndarray, step_length: float) -> np.ndarray:
    """Return (move, D): the moves up and down each grid, by at least one of its steps."""
    axes = np.eye(space.dimensions)[space.active_axes(point, space.discrete & ~space.unordered)]
    moves = axes * np.maximum(step_length, space.step(point))
    return np.vstack([moves, -moves])


def on_grids(space: Space, points: np.ndarray) -> np.ndarray:
    """Return points on the grids, moved into the cheap constraints along the other axes."""
    points = space.snap(points)
    if space.region and not space.discrete.all():
        return np.array([space.region.project(point, keep_grids=True) for point in points])
    return points


def _joined(moves: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """Return the sum of the best move on each axis that has one with a value below `level`."""
    axes = np.abs(moves).argmax(axis=1)
    joined = np.zeros(moves.shape[1])
    for k in np.argsort(-values):
        if values[k] < level:
            joined[axes[k]] = moves[k, axes[k]]
    return joined


def compass(search: LocalSearch, step_length: float) -> Steps[None]:
    """Poll the neighbours, with the step halved after each failure, until none is lower."""
    space = search.space
    result = search.reached
    switching = True
    while True:
        point = result.point
        value = result.value
        ordered = space.discrete & ~space.unordered & space.active(point)
        finest = step_length <= space.step(point)[ordered].min(initial=np.inf)
        moves = grid_moves(space, point, step_length)
        if switching:
            moves = np.vstack([moves, options(search.archive, point)])
        values = yield search.ask(on_grids(space, point + moves))
        if np.count_nonzero(values < value) > 1:
            yield search.ask(on_grids(space, point + _joined(moves, values, value)[None]))
        at_rest = result.value == value and finest
        if at_rest and (switching or not space.choices):
            return
        # Options are tried again only once the steps have come to rest.
        switching = at_rest or not ordered.any()
        if result.value == value:
            step_length /= 2
