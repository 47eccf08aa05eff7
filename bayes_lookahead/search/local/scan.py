"""Ever finer partitions of each axis, while the other parameters stay at the best point.

This is the paper's argument for variance reduction taken to its limit: along a line nothing else
varies, so a narrow well shows that uniform samples would drown.
"""

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.ends import End
from bayes_lookahead.space import Space

ORIGIN = "scan"
#: The fewest even cuts of an axis.
GRID = 8
#: This many cuts of each axis tell a plain bowl from ground that is worth scanning.
GLANCE = 10
#: In a plain bowl they stray from a parabola by less than this share of their range.
SMOOTH = 0.01
#: A swap may miss by these shares of the values' range: for a scan to pay, and for it to be proof.
ADDITIVE, SEPARABLE = 1e-3, 1e-7
#: An asynchronous scan goes on while this share of the workers still work on its last cuts.
STRAGGLERS = 0.9


def probe(
    points: np.ndarray, before: np.ndarray, rng: np.random.Generator
) -> Task[tuple[bool, bool]]:
    """Whether two halves of the parameters act independently, and whether all of them do.

    Each test swaps one half between the two known `points`, whose values are `before`. Every pair
    of parameters is parted by one of the tests.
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


def _cut(
    space: Space, end: End, base: np.ndarray, cuts: np.ndarray, stragglers: int = 0
) -> Task[np.ndarray]:
    """Evaluate `cuts` (axis, cut). Returns where they fell, stacked on their values.

    An asynchronous run does not wait for so many `stragglers`, whose values are then NaN.
    """
    axes = np.arange(len(base))
    points = np.tile(base, (*cuts.shape, 1))
    points[axes, :, axes] = cuts
    points = space.snap(points)
    request = Request(points.reshape(-1, len(base)), ORIGIN, complete=True, late=end.offer)
    request.enough = lambda values: bool(np.isnan(values).sum() <= stragglers)
    values = yield request
    end.offer(request.points, np.where(np.isnan(values), np.inf, values))
    return np.array([points[axes, :, axes], values.reshape(cuts.shape)])


def _caught_up(ledger: Ledger, base: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Enter the stragglers' values that have come. Returns all, with guesses for the others."""
    at, values = lines
    guessed = values.copy()
    for axis, cut in np.argwhere(np.isnan(values)):
        point = np.where(np.arange(len(base)) == axis, at[axis, cut], base)
        row = ledger.rows.get(ledger.to_user(point[None]).tobytes(), len(ledger))
        if row < len(ledger):
            guessed[axis, cut] = values[axis, cut] = ledger.values.all[row]
        else:
            known = np.isfinite(values[axis])
            guessed[axis, cut] = np.interp(at[axis, cut], at[axis, known], values[axis, known])
    return np.asarray(guessed)


def _merged(lines: np.ndarray, new: np.ndarray) -> np.ndarray:
    lines = np.concatenate([lines, new], axis=2)
    return np.take_along_axis(lines, lines[:1].argsort(kind="stable"), axis=2)


def _bowl(at: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values lie on a parabola along half of the axes or more."""
    if values.max() == np.inf:
        return False
    values = (values - values.min()) / (np.ptp(values) or 1.0)
    misfits = [
        np.abs(y - terms @ np.linalg.lstsq(terms, y)[0]).max() > SMOOTH * np.ptp(y)
        for terms, y in zip(at[..., None] ** np.arange(3), values, strict=True)
    ]
    return bool(np.mean(misfits) <= 0.5)


def _next_cuts(
    at: np.ndarray, height: np.ndarray, finest: np.ndarray, turn: int, count: int
) -> np.ndarray:
    """`count` new positions on each axis, given sorted positions and heights above the axis's best.

    The first is the vertex of a parabola through three neighbours, if one promises a new best, and
    otherwise halves the interval in which the least curvature would give one (Baudiš and
    Pošík, 2015). The others halve the next such intervals.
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
    bend = np.where(bracket, right - left, 1.0) / (width[:, :-1] + width[:, 1:])
    shift = -(left + bend * width[:, :-1]) / (2 * bend)
    promise = np.where(bracket, height[:, 1:-1] - bend * shift**2, np.inf)
    best = promise.argmin(axis=1)
    vertices = at[axes, best + 1] + shift[axes, best]
    worth_it = (promise[axes, best] < -margin[:, 0]) & (np.abs(shift[axes, best]) > finest / 2)
    others = needed.argsort(axis=1)[:, 1:count]
    others = np.take_along_axis(at[:, :-1] + width / 2, others, axis=1)
    return np.column_stack([np.where(worth_it & (turn % 4 != 3), vertices, halves), others])


def scan(
    ledger: Ledger,
    end: End,
    rounds: int,
    grid: int,
    glance: bool,
    width: int,
    rng: np.random.Generator,
) -> Task[bool]:
    """Cut every axis through `end.point` about `rounds` times, then join the best of each.

    The first `grid` cuts are evenly spaced, and later ones fill batches of `width`. With `glance`,
    a few even cuts come first, and the scan ends there if they show a plain bowl.
    Returns whether it did.
    """
    space, base, level = ledger.space, end.point, end.value
    lines = np.array([base, np.full(len(base), level)])[..., None]
    finest = np.maximum(1.5 * space.step(base), 1e-4)
    grid = min(max(GRID, grid), rounds)
    cuts = (np.arange(grid) + rng.random((len(base), 1))) / grid
    if glance and grid > GLANCE:
        first = np.linspace(0, grid - 1, GLANCE).round().astype(int)
        lines = _merged(lines, (yield from _cut(space, end, base, cuts[:, first])))
        if _bowl(*lines):
            return True
        cuts = np.delete(cuts, first, axis=1)
    if rounds > 2 * GRID:
        cuts = np.column_stack([cuts, np.zeros(len(base)), np.ones(len(base))])
    count = -(-width // len(base))
    turns = (rounds - grid) // count + 1
    for turn in range(turns):
        stragglers = int(STRAGGLERS * width) * (turn < turns - 1)
        lines = _merged(lines, (yield from _cut(space, end, base, cuts, stragglers)))
        at, values = lines[0], _caught_up(ledger, base, lines)
        height = values - values.min(axis=1, keepdims=True)
        top = np.where(height < np.inf, height, 0).max(axis=1, keepdims=True)
        height = np.minimum(height / np.where(top > 0, top, 1.0), 1.0)
        cuts = _next_cuts(at, height, finest, turn, count)
    lowest = at[np.arange(len(base)), values.argmin(axis=1)]
    joined = np.where(values.min(axis=1) < level, lowest, base)[None]
    end.offer(joined, (yield Request(joined, ORIGIN)))
    return False
