"""What the search knows: distinct points with their values, and which were drawn uniformly."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_lookahead.inference.estimate import Sample
from bayes_lookahead.space import WHOLE, Space, inside


@dataclass
class Request:
    """Points of the unit cube that a task wants evaluated.

    `regions` marks uniform points, with the box that each was drawn in. `repeat` asks again for
    known points. The scheduler counts in `fresh` how many were not known.
    """

    points: np.ndarray
    origin: str
    regions: np.ndarray | None = None
    repeat: bool = False
    fresh: int = 0


#: A task yields requests and is sent their values: lower is better, and +inf means failed.
type Task[T] = Generator[Request, np.ndarray, T]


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


class Ledger:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.points, self.values = Rows(space.dimensions), Rows()
        #: The row of each point, by its bytes in users' units.
        self.rows: dict[bytes, int] = {}
        #: Uniform draws: the row of each, its cell, and the box that it was drawn in.
        self.drawn = Rows(dtype=int)
        self.cells = Rows(space.dimensions, dtype=np.int8)
        self.regions = Rows(space.dimensions, dtype=np.int8)
        self.best_row, self.best = 0, np.inf
        self._single = True

    def __len__(self) -> int:
        return len(self.values.all)

    def distinct(self) -> int:
        return len(np.unique(self.space.to_user(self.points.all), axis=0))

    def copy(self) -> "Ledger":
        """A copy to draw conclusions from. It cannot look points up."""
        twin = Ledger(self.space)
        if len(self):
            twin.add(self.points.all, self.values.all)
        twin.add_uniform(self.drawn.all.tolist(), self.regions.all)
        return twin

    @property
    def best_point(self) -> np.ndarray:
        return np.asarray(self.points.all[self.best_row])

    def add(self, points: np.ndarray, values: np.ndarray) -> None:
        lowest = int(values.argmin())
        if values[lowest] < self.best:
            self.best_row, self.best = len(self) + lowest, float(values[lowest])
        if self._single:
            small = values[np.abs(values) < 1e38]
            self._single = bool((small.astype(np.float32) == small).all())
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
        values = self.values.all[self.drawn.all]
        above = np.sort(values[(values > self.best) & (values < np.inf)])
        return float(above[len(above) // 4] - self.best) if len(above) else 0.0

    def resolution(self, value: float) -> float:
        """The rounding error of a value. It is far larger for float32 objectives."""
        return (1.2e-7 if self._single and len(self) > 4 else 2.2e-16) * abs(value)


def uniform(space: Space, boxes: np.ndarray, origin: str, rng: np.random.Generator) -> Request:
    return Request(space.sample(boxes, rng), origin, boxes)
