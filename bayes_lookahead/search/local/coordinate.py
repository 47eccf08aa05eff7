"""Coordinate grid search: ever finer grids on each axis, through the best point.

This is the paper's argument for variance reduction taken to its limit. Along a line nothing else
varies, so a narrow well shows that uniform samples would drown.
"""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.results import LocalResult
from bayes_lookahead.space import Space

ORIGIN = "scan"
#: The fewest even points on an axis.
GRID = 8
#: This many points on each axis tell a parabola from a function that is worth a finer grid.
COARSE = 10
#: On a parabola, they miss it by less than this share of their range.
SMOOTH = 0.01
#: The test for separability may miss by these shares of the values' range: for a coordinate search
#: to pay, and for it to count as a global search.
ADDITIVE, SEPARABLE = 1e-3, 1e-7
#: An asynchronous search goes on while this share of the workers still work on its last points.
STRAGGLERS = 0.9


def test_separability(
    points: np.ndarray, before: np.ndarray, rng: np.random.Generator
) -> Task[tuple[bool, bool]]:
    """Return whether two halves of the parameters act independently, and whether all do.

    Each test swaps one half between two known `points` (2, D), whose values are `before`. If the
    halves are independent, the sum of the two values stays the same. This is differential grouping
    (Omidvar and others, 2014). Every pair of parameters is parted by one of the log₂ D tests.
    """
    first, second = points
    order, exact = rng.permutation(len(first)), True
    for bit in range((len(first) - 1).bit_length()):
        half = (order >> bit) % 2 == 0
        mixed = yield Request(np.where([half, ~half], first, second), ORIGIN)
        miss, size = abs((mixed - before).sum()), np.ptp(np.r_[mixed, before])
        if not miss < ADDITIVE * size:
            return bit > 0, False
        exact &= bool(miss < SEPARABLE * size)
    return True, exact


def _evaluate_axes(
    space: Space, result: LocalResult, base: np.ndarray, positions: np.ndarray, stragglers: int = 0
) -> Task[np.ndarray]:
    """Evaluate `base` moved to each of the `positions` (axis, k), one axis at a time.

    Returns (2, axis, k): where the points fell, and their values. An asynchronous run does not wait
    for so many `stragglers`, whose values are then NaN.
    """
    axes = np.arange(len(base))
    points = np.tile(base, (*positions.shape, 1))
    points[axes, :, axes] = positions
    points = space.snap(points)
    request = Request(points.reshape(-1, len(base)), ORIGIN, late=result.update_best)
    request.enough = lambda values: bool(np.isnan(values).sum() <= stragglers)
    values = yield request
    result.update_best(request.points, np.where(np.isnan(values), np.inf, values))
    return np.array([points[axes, :, axes], values.reshape(positions.shape)])


def _caught_up(archive: Archive, base: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Enter the stragglers' values that have come. Returns all, with guesses for the others."""
    at, values = lines
    guessed = values.copy()
    for axis, k in np.argwhere(np.isnan(values)):
        point = np.where(np.arange(len(base)) == axis, at[axis, k], base)
        row = archive.rows.get(archive.to_user(point[None]).tobytes(), len(archive))
        if row < len(archive):
            guessed[axis, k] = values[axis, k] = archive.values.all[row]
        else:
            known = np.isfinite(values[axis])
            guessed[axis, k] = np.interp(at[axis, k], at[axis, known], values[axis, known])
    return np.asarray(guessed)


def _merged(lines: np.ndarray, new: np.ndarray) -> np.ndarray:
    lines = np.concatenate([lines, new], axis=2)
    return np.take_along_axis(lines, lines[:1].argsort(kind="stable"), axis=2)


def _is_quadratic(at: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the values lie on a parabola along half of the axes or more."""
    if values.max() == np.inf:
        return False
    values = (values - values.min()) / (np.ptp(values) or 1.0)
    misfits = [
        np.abs(y - terms @ np.linalg.lstsq(terms, y)[0]).max() > SMOOTH * np.ptp(y)
        for terms, y in zip(at[..., None] ** np.arange(3), values, strict=True)
    ]
    return bool(np.mean(misfits) <= 0.5)


def _next_positions(
    at: np.ndarray, height: np.ndarray, finest: np.ndarray, turn: int, count: int
) -> np.ndarray:
    """Return (axis, count): where to evaluate next, given sorted positions and their heights.

    The first is the vertex of a parabola through three neighbours, if one predicts a new best.
    Otherwise it halves the interval in which the least curvature would give one. This is Brent-STEP
    (Baudiš and Pošík, 2015). The others halve the next such intervals.
    """
    axes, width = np.arange(len(at)), at[:, 1:] - at[:, :-1]
    margin = 1e-4 * np.sort(height)[:, height.shape[1] // 2, None] + 1e-100
    root = np.sqrt(height + margin)
    open_ = width > finest[:, None]
    width = np.maximum(width, 1e-30)
    needed = np.where(open_, (root[:, 1:] + root[:, :-1]) / width, np.inf)
    easiest = width.argmax(axis=1) if turn % 4 == 3 else needed.argmin(axis=1)
    halves = at[axes, easiest] + width[axes, easiest] / 2

    slope = (height[:, 1:] - height[:, :-1]) / width
    left, right = slope[:, :-1], slope[:, 1:]
    bracket = (left < 0) & (right > 0) & open_[:, :-1] & open_[:, 1:]
    curvature = np.where(bracket, right - left, 1.0) / (width[:, :-1] + width[:, 1:])
    shift = -(left + curvature * width[:, :-1]) / (2 * curvature)
    promise = np.where(bracket, height[:, 1:-1] - curvature * shift**2, np.inf)
    best = promise.argmin(axis=1)
    vertices = at[axes, best + 1] + shift[axes, best]
    worth_it = (promise[axes, best] < -margin[:, 0]) & (np.abs(shift[axes, best]) > finest / 2)
    others = needed.argsort(axis=1)[:, 1:count]
    others = np.take_along_axis(at[:, :-1] + width / 2, others, axis=1)
    return np.column_stack([np.where(worth_it & (turn % 4 != 3), vertices, halves), others])


def coordinate_search(
    archive: Archive,
    result: LocalResult,
    rounds: int,
    grid: int,
    coarse_first: bool,
    width: int,
    rng: np.random.Generator,
) -> Task[bool]:
    """Evaluate about `rounds` points on each axis through `result`, then join the best of each.

    The first `grid` points are evenly spaced, and later ones fill batches of `width`. With
    `coarse_first`, a few even points come first. If they show a parabola, the search ends there and
    returns True.
    """
    space, base, level = archive.space, result.point, result.value
    lines = np.array([base, np.full(len(base), level)])[..., None]
    finest = np.maximum(1.5 * space.step(base), 1e-4)
    grid = min(max(GRID, grid), rounds)
    positions = (np.arange(grid) + rng.random((len(base), 1))) / grid
    if coarse_first and grid > COARSE:
        first = np.linspace(0, grid - 1, COARSE).round().astype(int)
        lines = _merged(
            lines, (yield from _evaluate_axes(space, result, base, positions[:, first]))
        )
        if _is_quadratic(*lines):
            return True
        positions = np.delete(positions, first, axis=1)
    if rounds > 2 * GRID:
        positions = np.column_stack([positions, np.zeros(len(base)), np.ones(len(base))])
    count = max(width // len(base), 1)
    turns = (rounds - grid) // count + 1
    for turn in range(turns):
        stragglers = int(STRAGGLERS * width) * (turn < turns - 1)
        lines = _merged(
            lines, (yield from _evaluate_axes(space, result, base, positions, stragglers))
        )
        at, values = lines[0], _caught_up(archive, base, lines)
        height = values - values.min(axis=1, keepdims=True)
        top = np.where(height < np.inf, height, 0).max(axis=1, keepdims=True)
        height = np.minimum(height / np.where(top > 0, top, 1.0), 1.0)
        positions = _next_positions(at, height, finest, turn, count)
    lowest = at[np.arange(len(base)), values.argmin(axis=1)]
    joined = np.where(values.min(axis=1) < level, lowest, base)[None]
    result.update_best(joined, (yield Request(joined, ORIGIN)))
    return False
