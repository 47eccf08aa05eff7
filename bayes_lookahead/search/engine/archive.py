"""The archive: every point that the search knows, and which of them were drawn uniformly."""

from typing import Any

import numpy as np

from bayes_lookahead.inference.weibull.estimate import Sample
from bayes_lookahead.search.engine.responses import Responses
from bayes_lookahead.search.engine.rounding import Rounding
from bayes_lookahead.space import WHOLE, Space, inside


class GrowingArray:
    """An array that rows are appended to. `all` is a view of those so far."""

    def __init__(self, *shape: int, dtype: Any = float) -> None:
        self._data = np.empty((64, *shape), dtype=dtype)
        self.all = self._data[:0]

    def extend(self, rows: Any) -> None:
        start, end = len(self.all), len(self.all) + len(rows)
        if end > len(self._data):
            self._data = np.empty((2 * end, *self._data.shape[1:]), dtype=self._data.dtype)
            self._data[:start] = self.all
        self._data[start:end] = rows
        self.all = self._data[:end]


class BoxSample:
    """The uniform points of one box, from which its sub-boxes get their samples.

    A point is uniform in a box only if it was drawn in a region that contains the whole box.

    Parameters
    ----------
    cells : (n, D), the cell of each point.
    pinned : (n, D), the dimensions in which the point's region is narrower than this box.
    values : (n,)
    """

    def __init__(self, cells: np.ndarray, pinned: np.ndarray, values: np.ndarray) -> None:
        self.cells, self.pinned, self.values = cells, pinned, values
        self.pins = pinned.sum(axis=1)

    @classmethod
    def of(
        cls, box: np.ndarray, cells: np.ndarray, regions: np.ndarray, values: np.ndarray
    ) -> "BoxSample":
        """Select the points in `box`, from all uniform points and their `regions`."""
        keep = inside(cells, box)
        return cls(cells[keep], (regions[keep] != WHOLE) & (box == WHOLE), values[keep])

    def whole(self) -> Sample:
        """Return the values that are uniform in the whole box."""
        return Sample(self.values[self.pins == 0])

    def split(self, dimension: int, count: int) -> list[Sample]:
        """Return the values that are uniform in each of its `count` intervals of one dimension."""
        valid = self.pins == self.pinned[:, dimension]
        intervals, values = self.cells[valid, dimension], self.values[valid]
        return [Sample(values[intervals == m]) for m in range(count)]

    def narrow(self, dimension: int, interval: int) -> "BoxSample":
        """Return the points of the sub-box that has this interval of one dimension."""
        keep = self.cells[:, dimension] == interval
        pinned = self.pinned[keep]
        pinned[:, dimension] = False
        return BoxSample(self.cells[keep], pinned, self.values[keep])


def feasible_values(outputs: np.ndarray) -> np.ndarray:
    """Return the objective's value in each row of outputs, or +inf where any g is above 0."""
    return np.where((outputs[..., 1:] <= 0).all(axis=-1), outputs[..., 0], np.inf)


class Archive:
    """All evaluated points, in the unit cube and with lower values as better.

    A point's `outputs` are the objective's value and then the g of `n_constraints` constraints. All
    are +inf if it failed. Its entry in `values` is +inf also if it breaks a constraint.
    """

    def __init__(self, space: Space, n_constraints: int = 0) -> None:
        self.space, self.n_constraints = space, n_constraints
        self.constrained = bool(n_constraints or space.region)
        self.points, self.values = GrowingArray(space.dimensions), GrowingArray()
        self._outputs = GrowingArray(1 + n_constraints)
        #: In a fit to measurements, what the model returned.
        self.responses: Responses | None = None
        #: The first rows are results from before the run, which cost no budget.
        self.n_known = 0
        #: Points that users gave, by their bytes in the cube: the way back may change a last digit.
        self.user_points: dict[bytes, np.ndarray] = {}
        #: The row of each point, by its bytes in users' units.
        self.rows: dict[bytes, int] = {}
        #: Uniform draws: the row of each, its cell, and the box that it was drawn in.
        self.uniform = GrowingArray(dtype=int)
        self.cells = GrowingArray(space.dimensions, dtype=np.int8)
        self.regions = GrowingArray(space.dimensions, dtype=np.int8)
        self.best_row, self.best = 0, np.inf
        #: Whether all values that did not fail are equal, so that nothing shows a way down.
        self.flat = True
        self.rounding = Rounding()
        #: Whether values differ by noise, so that a search gains only luck from small steps.
        self.noisy = False
        #: The lower quartile of the uniform values, after the number of points that gave it.
        self._typical = 0, np.inf
        self._scales = 0, np.ones(n_constraints)

    def __len__(self) -> int:
        return len(self.values.all)

    @property
    def spent(self) -> int:
        """The number of evaluations that count against the budget."""
        return len(self.values.all) - self.n_known

    @property
    def outputs(self) -> np.ndarray:
        """(point, 1 + n_constraints): each point's value and its g."""
        return self._outputs.all if self.n_constraints else self.values.all[:, None]

    def distinct(self) -> int:
        """Count the points that differ in users' units."""
        return len(np.unique(self.space.to_user(self.points.all), axis=0))

    def register(self, x: np.ndarray) -> np.ndarray:
        """Return users' points in the cube, such that `to_user` gives them back exactly."""
        points = self.space.snap(self.space.to_unit(x))
        self.user_points |= {point.tobytes(): row for point, row in zip(points, x, strict=True)}
        return points

    def to_user(self, points: np.ndarray) -> np.ndarray:
        """Return points of the cube in users' units."""
        x = self.space.to_user(points)
        for i, point in enumerate(points if self.user_points else ()):
            x[i] = self.user_points.get(point.tobytes(), x[i])
        return x

    def outputs_at(self, points: np.ndarray) -> np.ndarray:
        """Look up the outputs of points.

        They are +inf for one that is forbidden or not told yet.
        """
        rows = np.array([self.rows.get(x.tobytes(), -1) for x in self.to_user(points)])
        found, known = (
            np.full((len(rows), 1 + self.n_constraints), np.inf),
            (rows >= 0) & (rows < len(self)),
        )
        found[known] = self.outputs[rows[known]]
        return found

    def constraint_scales(self) -> np.ndarray:
        """Return each g's median absolute deviation at uniform points, so that they compare."""
        count, scales = self._scales
        if self.n_constraints and len(self.uniform.all) >= 2 * count:
            seen = self.outputs[self.uniform.all, 1:]
            if len(seen := seen[seen[:, 0] < np.inf]):
                varies = np.median(np.abs(seen - np.median(seen, axis=0)), axis=0)
                size = np.abs(seen).max(axis=0)
                scales = np.where(varies > 0, varies, np.where(size > 0, size, 1.0))
                self._scales = len(self.uniform.all), scales
        return scales

    def violation(self, outputs: np.ndarray) -> np.ndarray:
        """Return the largest g of each point, in units of the `constraint_scales`."""
        return np.asarray((outputs[..., 1:] / self.constraint_scales()).max(axis=-1))

    def merit(self, outputs: np.ndarray) -> np.ndarray:
        """Rank points by Deb's (2000) rule: feasible ones by value, then the others by violation.

        A failed point gets +inf.
        """
        values, violation = outputs[:, 0], np.maximum(self.violation(outputs), 0)
        order = np.lexsort([values, violation])
        changes = np.r_[False, (outputs[order][1:] != outputs[order][:-1]).any(axis=1)]
        return np.where(values < np.inf, changes.cumsum()[order.argsort()], np.inf)

    def copy(self) -> "Archive":
        """Return a copy from which to make a result. It cannot look points up."""
        twin = Archive(self.space, self.n_constraints)
        twin.n_known, twin.user_points, twin.responses = (
            self.n_known,
            self.user_points,
            self.responses,
        )
        if len(self):
            twin.add(self.points.all, self.outputs if self.n_constraints else self.values.all)
        twin.add_uniform(self.uniform.all.tolist(), self.regions.all)
        return twin

    @property
    def best_point(self) -> np.ndarray:
        return np.asarray(self.points.all[self.best_row])

    def add(self, points: np.ndarray, outputs: np.ndarray) -> None:
        """Append evaluated points. Without constraints, `outputs` has no second axis."""
        values = seen = outputs
        if self.n_constraints:
            self._outputs.extend(outputs)
            values, seen = feasible_values(outputs), outputs[:, 0]
        lowest, before = int(values.argmin()), self.best
        if values[lowest] < self.best:
            self.best_row, self.best = len(self) + lowest, float(values[lowest])
        if self.flat and self.n_constraints:
            self.flat = len(np.unique(self.outputs[self.outputs[:, 0] < np.inf], axis=0)) < 2
        elif self.flat:
            self.flat = len(np.unique([np.inf, before, *values])) <= 2
        self.rounding.watch(seen)
        self.points.extend(points)
        self.values.extend(values)

    def add_uniform(self, rows: list[int], regions: np.ndarray) -> None:
        """Note that the points in these rows were drawn uniformly, each in its box of `regions`."""
        self.uniform.extend(rows)
        self.cells.extend(self.space.cell(self.points.all[rows]))
        self.regions.extend(regions)

    def sample_in(self, box: np.ndarray) -> BoxSample:
        """Return the uniform points that lie in a box."""
        return BoxSample.of(
            box, self.cells.all, self.regions.all, self.values.all[self.uniform.all]
        )

    def objective_scale(self) -> float:
        """Return the distance from the best value to the lower quartile of the uniform values.

        It is the unit in which values are compared, and penalties do not move it. It is 0 until two
        values differ.
        """
        # Few uniform points may be feasible, and the others lie on either side.
        if self.n_constraints:
            values = self.outputs[self.uniform.all, 0]
            values = values[values < np.inf]
            best = self.best if self.best < np.inf else values.min(initial=np.inf)
            gaps = np.unique(np.abs(values[values != best] - best))
            return float(gaps[len(gaps) // 4]) if len(gaps) else 0.0
        count, level = self._typical
        if count != len(self.uniform.all) or level == np.inf:
            values = self.values.all[self.uniform.all]
            above = np.unique(values[(values > self.best) & (values < np.inf)])
            level = float(above[len(above) // 4]) if len(above) else np.inf
            self._typical = len(self.uniform.all), level
        return level - self.best if level < np.inf else 0.0

    def unit(self) -> float:
        """Return the objective scale or, while that is 0, another positive size of the values."""
        return self.objective_scale() or (abs(self.best) if 0 < abs(self.best) < np.inf else 1.0)
