"""The part of the cube in which cheap constraints hold: test it, and move a point into it."""

from typing import Any

import numpy as np
from scipy.optimize import nnls

from bayes_lookahead.space import constraints
from bayes_lookahead.space.cube import Cube

#: A constraint may be broken by the first, times its typical variation if that is below 1. Where
#: that is lost in rounding, it may be broken by the second times its typical size.
TOLERANCE = 1e-9
ROUNDING = 1e-14
#: Points on which each constraint's typical variation and size are measured.
PROBES = 64
#: The step of finite differences, in widths of the domain.
DIFFERENCE = 1e-7
NEWTON_STEPS = 15
#: A projection aims this many tolerances inside an inequality, so that it holds exactly.
INSIDE = 1e-4


def shortest(normals: np.ndarray, limits: np.ndarray) -> np.ndarray | None:
    """Return the shortest s with normals @ s ≤ limits, or None if there is none.

    This is least-distance programming by non-negative least squares (Lawson and Hanson, 1974,
    chapter 23).
    """
    lengths = np.linalg.norm(normals, axis=1)
    if (limits[lengths == 0] < 0).any():
        return None
    rows = np.column_stack([normals, limits])[lengths > 0] / -lengths[lengths > 0, None]
    if (unit := rows[:, -1].max(initial=0.0)) <= 0:
        return np.zeros(normals.shape[1])
    rows[:, -1] = np.maximum(rows[:, -1] / unit, -1e12)
    target = np.eye(rows.shape[1])[-1]
    try:
        rest = rows.T @ nnls(rows.T, target)[0] - target
    except RuntimeError:
        return None
    return np.asarray(-unit * rest[:-1] / rest[-1]) if rest[-1] < -1e-13 else None


class Region:
    """The cheap constraints, as one row for each finite side of each.

    A row's `excess` is at most 0 where it holds. An equality is one row, whose excess is 0 there.
    """

    def __init__(self, cube: Cube, given: Any) -> None:
        self.cube = cube
        x = cube.to_user(np.random.default_rng(0).random((PROBES, cube.dimensions)))
        with np.errstate(all="ignore"):
            self.constraints = constraints.parse(given, cube, x)
        low, high = (
            np.concatenate([getattr(c, s) for c in self.constraints]) for s in ("low", "high")
        )
        lower = np.flatnonzero((low > -np.inf) & (low < high))
        upper = np.flatnonzero(high < np.inf)
        self._rows = np.r_[lower, upper]
        self._signs = np.r_[-np.ones(len(lower)), np.ones(len(upper))]
        self._limits = np.r_[low[lower], high[upper]]
        self.equal = (low == high)[self._rows]
        labels = [
            c.label + (f", row {k}" if len(c.low) > 1 else "")
            for c in self.constraints
            for k in range(len(c.low))
        ]
        self.labels = [labels[row] for row in self._rows]
        #: The values at fixed points, by which a function is known again.
        self.probed = self.values(x)
        seen = np.ma.masked_invalid(self.probed[:, self._rows])
        #: The rows of functions whose values are all whole numbers, which may be counts.
        self._counting = np.flatnonzero((seen % 1 == 0).all(axis=0).filled(False)).tolist()
        size = np.maximum(np.ma.median(np.abs(seen), axis=0).filled(0), np.abs(self._limits))
        varies = np.ma.median(np.abs(seen - np.ma.median(seen, axis=0)), axis=0).filled(0)
        self.scale = np.where(varies > 0, varies, np.where(size > 0, size, 1.0))
        self.tolerance = np.maximum(TOLERANCE * np.minimum(self.scale, 1), ROUNDING * size)
        strict = np.concatenate([np.broadcast_to(c.strict, len(c.low)) for c in self.constraints])
        #: By how much each row may be broken.
        self.allowance = np.where(strict[self._rows] & ~self.equal, 0.0, self.tolerance)

    def standing(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a point's constraint values, and their distances from a limit in `scale`."""
        values = self.values(x[None])[0]
        [applies] = self._applies(x[None], values[None])
        margins = np.full(len(values), np.inf)
        np.fmin.at(margins, self._rows, np.abs(values[self._rows] - self._limits) / self.scale)
        return np.where(applies, values, np.nan), np.where(applies, margins, np.inf)

    def _applies(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        ends = np.cumsum([len(c.low) for c in self.constraints])
        pairs = zip(self.constraints, np.hsplit(values, ends[:-1]), strict=True)
        with np.errstate(all="ignore"):
            return np.hstack([c.applies(self.cube, x, own) for c, own in pairs])

    def values(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.hstack([c.values(self.cube, x) for c in self.constraints])

    def excess(self, x: np.ndarray) -> np.ndarray:
        """Return (point, row) for points in users' units. It is +inf where a function gives NaN."""
        values = self.values(x)
        excess = self._signs * (values[:, self._rows] - self._limits)
        if self.cube.conditions:
            met = np.where(self.equal, 0.0, -self.scale)
            excess = np.where(self._applies(x, values)[:, self._rows], excess, met)
        return np.where(excess == excess, excess, np.inf)

    def breach(self, x: np.ndarray) -> np.ndarray:
        """Return the `excess`, in which an equality counts on either side."""
        excess = self.excess(x)
        return np.where(self.equal, np.abs(excess), excess)

    def holds(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((self.breach(x) <= self.allowance).all(axis=1))

    def complaint(self, x: np.ndarray) -> str:
        """Say which constraint a point breaks most, and by how much."""
        [breach] = self.breach(x[None])
        row = int((breach / self.scale).argmax())
        amount = f"by {breach[row]:.3g}" if breach[row] < np.inf else "which has no value there"
        return f"breaks {self.labels[row]}, {amount}"

    def linearized(self, u: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the excess at `u`, and its slopes (row, axis).

        A grid's reach to its next value.
        """
        cube = self.cube
        count = len(axes)
        h = np.maximum(cube.step(u), np.maximum(DIFFERENCE, 1e4 * cube.min_step))[axes]
        points = np.repeat(u[None], count + 1, axis=0)
        points[range(count), axes] += np.where(u[axes] + h > 1, -h, h)
        points = cube.snap(points)
        excess = self.excess(cube.to_user(points))
        runs = cube.offsets(points, points[-1])[range(count), axes][:, None]
        with np.errstate(all="ignore"):
            slopes = (excess[:-1] - excess[-1]) / runs
        return excess[-1], np.where(np.isfinite(slopes), slopes, 0.0).T

    def correction(
        self, at: np.ndarray, excess: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray | None:
        """Return the shortest move from `at` that meets the linearized constraints."""
        inside = INSIDE * self.tolerance
        eye = np.eye(len(at))
        room = np.where(self.equal, inside, -inside) - excess
        normals = np.vstack([slopes, -slopes[self.equal], eye, -eye])
        rest = np.r_[(inside + excess)[self.equal], 1 - at, at]
        move = shortest(normals, np.r_[np.minimum(room, 1e100), rest])
        if move is None:  # Two inequalities may leave no inside between them.
            move = shortest(normals, np.r_[np.minimum(self.tolerance / 2 - excess, 1e100), rest])
        return move

    def _newton(self, u: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Repeat the `correction` along these axes, until the constraints hold or it stalls."""
        cube = self.cube
        last = np.inf
        for _ in range(NEWTON_STEPS if len(axes) else 0):
            [breach] = self.breach(cube.to_user(u[None]))
            worst = (breach / self.tolerance - self.equal * 10 * INSIDE).max(initial=0.0)
            if worst <= 0 or worst == np.inf or last / 2 < worst <= 1:
                break
            last = worst
            move = self.correction(u[axes], *self.linearized(u, axes))
            if move is None:
                break
            moved = u.copy()
            moved[axes] += move
            if ((moved := cube.snap(moved)) == u).all():
                break
            u = moved
        return u

    def _thinned(self, u: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set parameters to 0, the smallest first, where that mends a constraint without a slope.

        Such a constraint counts the parameters that are in use. This is hard thresholding
        (Blumensath and Davies, 2009). Returns the point, and the `axes` that may still move.
        """
        cube = self.cube
        if not (self._counting and len(axes)):
            return u, axes
        zero = cube.to_unit(np.clip(0.0, *cube.bounds.T))

        def breach(point: np.ndarray) -> float:
            return float(self.excess(cube.to_user(point[None]))[0, self._counting].clip(0).sum())

        for axis in axes[np.abs(u - zero)[axes].argsort(kind="stable")]:
            if not (before := breach(u)):
                break
            thinner = np.where(np.arange(len(u)) == axis, zero, u)
            u = thinner if breach(thinner) < before else u
        return u, axes[(u != zero)[axes]]

    def project(self, u: np.ndarray, keep_grids: bool = False) -> np.ndarray:
        """Return a point near `u` that meets the constraints, if Newton's method finds one.

        Continuous axes move first, and grids only if that is not enough.
        """
        cube = self.cube
        continuous = cube.active_axes(u, ~cube.discrete)
        point = self._newton(*self._thinned(cube.snap(u), continuous))
        movable = cube.active_axes(u, ~cube.unordered)
        if keep_grids or len(movable) == len(continuous) or self.holds(cube.to_user(point[None])):
            return point
        return self._newton(self._newton(cube.snap(u), movable), continuous)
