"""What the search knows: distinct points with their values, and which were drawn uniformly."""

from typing import Any

import numpy as np

from bayes_lookahead.inference.estimate import Sample
from bayes_lookahead.search.engine.responses import Responses
from bayes_lookahead.search.engine.rounding import Rounding
from bayes_lookahead.space import WHOLE, Space, inside


class Rows:
    """An array that grows by doubling."""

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


class Pool:
    """The uniform points of a box, from which its sub-boxes get their samples.

    A point is uniform in a box only if it was drawn in a region that contains the whole box.
    `pinned` marks the dimensions in which a point's region is narrower than this box.
    """

    def __init__(self, cells: np.ndarray, pinned: np.ndarray, values: np.ndarray) -> None:
        self.cells, self.pinned, self.values = cells, pinned, values
        self.pins = pinned.sum(axis=1)

    @classmethod
    def of(
        cls, box: np.ndarray, cells: np.ndarray, regions: np.ndarray, values: np.ndarray
    ) -> "Pool":
        keep = inside(cells, box)
        return cls(cells[keep], (regions[keep] != WHOLE) & (box == WHOLE), values[keep])

    def whole(self) -> Sample:
        return Sample(self.values[self.pins == 0])

    def split(self, dimension: int, count: int) -> list[Sample]:
        valid = self.pins == self.pinned[:, dimension]
        intervals, values = self.cells[valid, dimension], self.values[valid]
        return [Sample(values[intervals == m]) for m in range(count)]

    def narrow(self, dimension: int, interval: int) -> "Pool":
        keep = self.cells[:, dimension] == interval
        pinned = self.pinned[keep]
        pinned[:, dimension] = False
        return Pool(self.cells[keep], pinned, self.values[keep])


def feasible_values(outputs: np.ndarray) -> np.ndarray:
    return np.where((outputs[..., 1:] <= 0).all(axis=-1), outputs[..., 0], np.inf)


class Ledger:
    """A point's `outputs` are the objective's value and then those of `limits` constraints.

    All are +inf if it failed. Its entry in `values` is +inf also if it breaks a constraint.
    """

    def __init__(self, space: Space, limits: int = 0) -> None:
        self.space, self.limits = space, limits
        self.constrained = bool(limits or space.region)
        self.points, self.values = Rows(space.dimensions), Rows()
        self._outputs = Rows(1 + limits)
        #: In a fit to measurements, what the model returned.
        self.responses: Responses | None = None
        #: The first rows are results from before the run, which cost no budget.
        self.given = 0
        #: Points that users gave, by their bytes in the cube: the way back may change a last digit.
        self.exact: dict[bytes, np.ndarray] = {}
        #: The row of each point, by its bytes in users' units.
        self.rows: dict[bytes, int] = {}
        #: Uniform draws: the row of each, its cell, and the box that it was drawn in.
        self.drawn = Rows(dtype=int)
        self.cells = Rows(space.dimensions, dtype=np.int8)
        self.regions = Rows(space.dimensions, dtype=np.int8)
        self.best_row, self.best = 0, np.inf
        #: Whether all values that did not fail are equal, so that nothing shows a way down.
        self.level = True
        self.rounding = Rounding()
        #: Whether values differ by noise, so that a search gains only luck from small steps.
        self.noisy = False
        #: The typical good value, with the number of uniform draws that it was found from.
        self._typical = 0, np.inf
        self._scales = 0, np.ones(limits)

    def __len__(self) -> int:
        return len(self.values.all)

    @property
    def spent(self) -> int:
        return len(self.values.all) - self.given

    @property
    def outputs(self) -> np.ndarray:
        return self._outputs.all if self.limits else self.values.all[:, None]

    def distinct(self) -> int:
        return len(np.unique(self.space.to_user(self.points.all), axis=0))

    def admit(self, x: np.ndarray) -> np.ndarray:
        """Users' points in the cube, such that `to_user` gives them back exactly."""
        points = self.space.snap(self.space.to_unit(x))
        self.exact |= {point.tobytes(): row for point, row in zip(points, x, strict=True)}
        return points

    def to_user(self, points: np.ndarray) -> np.ndarray:
        x = self.space.to_user(points)
        for i, point in enumerate(points if self.exact else ()):
            x[i] = self.exact.get(point.tobytes(), x[i])
        return x

    def outputs_at(self, points: np.ndarray) -> np.ndarray:
        """Of points that a task has asked for; +inf where one was forbidden or is not told yet."""
        rows = np.array([self.rows.get(x.tobytes(), -1) for x in self.to_user(points)])
        found, known = (
            np.full((len(rows), 1 + self.limits), np.inf),
            (rows >= 0) & (rows < len(self)),
        )
        found[known] = self.outputs[rows[known]]
        return found

    def scales(self) -> np.ndarray:
        """How much each constraint typically varies, so that they can be compared."""
        count, scales = self._scales
        if self.limits and len(self.drawn.all) >= 2 * count:
            seen = self.outputs[self.drawn.all, 1:]
            if len(seen := seen[seen[:, 0] < np.inf]):
                varies = np.median(np.abs(seen - np.median(seen, axis=0)), axis=0)
                size = np.abs(seen).max(axis=0)
                scales = np.where(varies > 0, varies, np.where(size > 0, size, 1.0))
                self._scales = len(self.drawn.all), scales
        return scales

    def violation(self, outputs: np.ndarray) -> np.ndarray:
        """The largest constraint value of each point, in those scales."""
        return np.asarray((outputs[..., 1:] / self.scales()).max(axis=-1))

    def merit(self, outputs: np.ndarray) -> np.ndarray:
        """Ranks: feasible points by value, then the others by violation. Failed ones are +inf."""
        values, violation = outputs[:, 0], np.maximum(self.violation(outputs), 0)
        order = np.lexsort([values, violation])
        changes = np.r_[False, (outputs[order][1:] != outputs[order][:-1]).any(axis=1)]
        return np.where(values < np.inf, changes.cumsum()[order.argsort()], np.inf)

    def copy(self) -> "Ledger":
        """A copy to draw conclusions from. It cannot look points up."""
        twin = Ledger(self.space, self.limits)
        twin.given, twin.exact, twin.responses = self.given, self.exact, self.responses
        if len(self):
            twin.add(self.points.all, self.outputs if self.limits else self.values.all)
        twin.add_uniform(self.drawn.all.tolist(), self.regions.all)
        return twin

    @property
    def best_point(self) -> np.ndarray:
        return np.asarray(self.points.all[self.best_row])

    def add(self, points: np.ndarray, outputs: np.ndarray) -> None:
        """Without constraints, `outputs` has one value for each point and no second axis."""
        values = seen = outputs
        if self.limits:
            self._outputs.extend(outputs)
            values, seen = feasible_values(outputs), outputs[:, 0]
        lowest, before = int(values.argmin()), self.best
        if values[lowest] < self.best:
            self.best_row, self.best = len(self) + lowest, float(values[lowest])
        if self.level and self.limits:
            self.level = len(np.unique(self.outputs[self.outputs[:, 0] < np.inf], axis=0)) < 2
        elif self.level:
            self.level = len(np.unique([np.inf, before, *values])) <= 2
        self.rounding.watch(seen)
        self.points.extend(points)
        self.values.extend(values)

    def add_uniform(self, rows: list[int], regions: np.ndarray) -> None:
        self.drawn.extend(rows)
        self.cells.extend(self.space.cell(self.points.all[rows]))
        self.regions.extend(regions)

    def pool(self, box: np.ndarray) -> Pool:
        return Pool.of(box, self.cells.all, self.regions.all, self.values.all[self.drawn.all])

    def spread(self) -> float:
        """How far typical good values lie above the best. Penalties do not move it."""
        if self.limits:  # Few uniform points may be feasible, and the others lie on either side.
            values = self.outputs[self.drawn.all, 0]
            values = values[values < np.inf]
            best = self.best if self.best < np.inf else values.min(initial=np.inf)
            gaps = np.unique(np.abs(values[values != best] - best))
            return float(gaps[len(gaps) // 4]) if len(gaps) else 0.0
        count, level = self._typical
        if count != len(self.drawn.all) or level == np.inf:
            values = self.values.all[self.drawn.all]
            above = np.unique(values[(values > self.best) & (values < np.inf)])
            level = float(above[len(above) // 4]) if len(above) else np.inf
            self._typical = len(self.drawn.all), level
        return level - self.best if level < np.inf else 0.0

    def unit(self) -> float:
        """The spread or, where the values show none, anything positive that scales with them."""
        return self.spread() or (abs(self.best) if 0 < abs(self.best) < np.inf else 1.0)
