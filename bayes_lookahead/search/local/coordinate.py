"""Coordinate grid search: ever finer grids on each axis, through the best point.

This is the paper's argument for variance reduction taken to its limit. Along a line nothing else
varies, so a narrow well shows that uniform samples would drown.
"""

import numpy as np

from bayes_lookahead.inference.polynomial import Quadratic
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.local.search import LocalSearch

ORIGIN = "scan"
#: The fewest even points on an axis.
GRID = 8
#: This many points on each axis tell a parabola from a function that is worth a finer grid.
COARSE = 10
#: On a parabola, they miss it by less than this share of their range.
SMOOTH = 0.01
#: The test for separability may miss by these shares of the values' range: for a coordinate search
#: to pay, and for it to count as a global search.
ADDITIVE = 1e-3
SEPARABLE = 1e-7
#: After its lines, it tests that again on this many random points.
JOINED = 4
#: The search need not wait while this share of the workers still work on its last points.
STRAGGLERS = 0.9


class SeparabilityTest(Sequential):
    """Tests whether the parameters act independently, on the points in two `rows` of the archive.

    Each test swaps one half of the parameters between them. If the halves are independent, the sum
    of the two values stays the same. This is differential grouping (Omidvar and others, 2014).
    Every pair of parameters is parted by one of the log₂ D tests.
    """

    origin = ORIGIN

    def __init__(self, archive: Archive, rows: np.ndarray, rng: np.random.Generator) -> None:
        super().__init__(archive)
        self.pair = rows
        self.rng = rng
        #: Whether two halves act independently, which makes a coordinate search pay.
        self.additive = False
        #: Whether all parameters do, which makes it a global search.
        self.separable = False

    def steps(self) -> Steps[None]:
        first, second = self.archive.points.all[self.pair]
        before = self.archive.values.all[self.pair]
        order = self.rng.permutation(len(first))
        exact = True
        for bit in range((len(first) - 1).bit_length()):
            half = (order >> bit) % 2 == 0
            mixed = yield self.ask(np.where([half, ~half], first, second), ORIGIN)
            miss = abs((mixed - before).sum())
            size = np.ptp(np.r_[mixed, before])
            if not miss < ADDITIVE * size:
                self.additive = bit > 0
                return
            exact = exact and bool(miss < SEPARABLE * size)
        self.additive = True
        self.separable = exact


def _is_quadratic(at: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the values lie on a parabola along half of the axes or more."""
    if values.max() == np.inf:
        return False
    values = (values - values.min()) / (np.ptp(values) or 1.0)
    misfits = [
        np.abs(y - terms @ np.linalg.lstsq(terms, y)[0]).max() > SMOOTH * np.ptp(y)
        for terms, y in zip(map(Quadratic.of(1).terms, at[..., None]), values, strict=True)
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
    axes = np.arange(len(at))
    width = at[:, 1:] - at[:, :-1]
    margin = 1e-4 * np.sort(height)[:, height.shape[1] // 2, None] + 1e-100
    root = np.sqrt(height + margin)
    open_ = width > finest[:, None]
    width = np.maximum(width, 1e-30)
    needed = np.where(open_, (root[:, 1:] + root[:, :-1]) / width, np.inf)
    easiest = width.argmax(axis=1) if turn % 4 == 3 else needed.argmin(axis=1)
    halves = at[axes, easiest] + width[axes, easiest] / 2

    slope = (height[:, 1:] - height[:, :-1]) / width
    left = slope[:, :-1]
    right = slope[:, 1:]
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


class Lines:
    """Points on each axis through the archive's row `base`, evaluated by `search`."""

    def __init__(self, search: LocalSearch, base: int) -> None:
        self.search = search
        self.base = search.archive.points.all[base]
        self.level = search.archive.values.all[base]
        #: (axis, k): the sorted positions, and the search's number for each. The base has -1.
        self.at = self.base[:, None]
        self._numbers = np.full(self.at.shape, -1)

    def evaluate(self, positions: np.ndarray, stragglers: int = 0) -> Steps[None]:
        """Evaluate the base moved to each of the `positions` (axis, k), one axis at a time."""
        axes = np.arange(len(self.base))
        points = np.tile(self.base, (*positions.shape, 1))
        points[axes, :, axes] = positions
        points = self.search.space.snap(points)
        proposal = self.search.ask(points.reshape(-1, len(axes)), ORIGIN, stragglers=stragglers)
        at = np.hstack([self.at, points[axes, :, axes]])
        numbers = np.hstack([self._numbers, np.reshape(proposal.numbers, positions.shape)])
        order = axes[:, None], at.argsort(kind="stable")
        self.at = at[order]
        self._numbers = numbers[order]
        yield proposal

    def values(self) -> np.ndarray:
        """Return (axis, k): the values, and guesses for those that have yet to come."""
        seen = self.search.archive.values_at(self.search.rows)
        values = np.append(seen, self.level)[self._numbers]
        for axis, k in np.argwhere(np.isnan(values)):
            known = np.isfinite(values[axis])
            values[axis, k] = np.interp(self.at[axis, k], self.at[axis, known], values[axis, known])
        return np.asarray(values)

    def add_up(self) -> Steps[bool]:
        """Return whether the changes along the lines add up, where all axes move at once.

        It tries their lowest points, their highest, and a few at random. The first test's two
        points can miss a well, or a penalty that acts only near the optimum.
        """
        changes = self.values() - self.level
        if changes.max() == np.inf:
            return False
        axes = np.arange(len(changes))
        drawn = self.search.rng.integers(changes.shape[1], size=(JOINED, len(axes)))
        picks = np.vstack([changes.argmin(axis=1), changes.argmax(axis=1), drawn])
        found = yield self.search.ask(self.at[axes, picks], ORIGIN)
        misses = np.abs(found - self.level - changes[axes, picks].sum(axis=1))
        return bool(misses.max() <= SEPARABLE * np.ptp(changes, axis=1).sum())


def coordinate_search(
    lines: Lines, rounds: int, grid: int, coarse_first: bool = False
) -> Steps[bool]:
    """Evaluate about `rounds` points on each of the lines, and join the best.

    The first `grid` points are evenly spaced, and later ones fill the batches. With `coarse_first`,
    a few even points come first. If they show a parabola, the search ends there and returns True.
    """
    search = lines.search
    dimensions = len(lines.base)
    width = search.context.width
    finest = np.maximum(1.5 * search.space.step(lines.base), 1e-4)
    grid = min(max(GRID, grid), rounds)
    positions = (np.arange(grid) + search.rng.random((dimensions, 1))) / grid
    if coarse_first and rounds > 2 * GRID:
        first = np.linspace(0, grid - 1, min(COARSE, grid)).round().astype(int)
        yield from lines.evaluate(positions[:, first])
        if _is_quadratic(lines.at, lines.values()):
            return True
        positions = np.delete(positions, first, axis=1)
    if rounds > 2 * GRID:
        positions = np.column_stack([positions, np.zeros(dimensions), np.ones(dimensions)])
    count = max(width // dimensions, 1)
    for turn in range((rounds - grid) // count):
        yield from lines.evaluate(positions, int(STRAGGLERS * width))
        values = lines.values()
        height = values - values.min(axis=1, keepdims=True)
        top = np.where(height < np.inf, height, 0).max(axis=1, keepdims=True)
        height = np.minimum(height / np.where(top > 0, top, 1.0), 1.0)
        positions = _next_positions(lines.at, height, finest, turn, count)
    yield from lines.evaluate(positions)
    values = lines.values()
    lowest = lines.at[np.arange(dimensions), values.argmin(axis=1)]
    yield search.ask(np.where(values.min(axis=1) < lines.level, lowest, lines.base)[None], ORIGIN)
    return False
