"""What the search knows: distinct points with their values, and which were drawn uniformly."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_lookahead.inference.estimate import Sample
from bayes_lookahead.search.engine.rounding import Rounding
from bayes_lookahead.space import WHOLE, Space, inside


@dataclass
class Request:
    """Points of the unit cube that a task wants evaluated.

    `regions` marks uniform points, with the box that each was drawn in. `repeat` asks again for
    known points, and `urgent` goes before other requests. The scheduler counts in `fresh` how many
    were not known.
    """

    points: np.ndarray
    origin: str
    regions: np.ndarray | None = None
    repeat: bool = False
    urgent: bool = False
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
        #: Whether all values that did not fail are equal, so that nothing shows a way down.
        self.level = True
        self.rounding = Rounding()
        #: The typical good value, with the number of uniform draws that it was found from.
        self._typical = 0, np.inf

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
        lowest, before = int(values.argmin()), self.best
        if values[lowest] < self.best:
            self.best_row, self.best = len(self) + lowest, float(values[lowest])
        if self.level:
            self.level = len(np.unique([np.inf, before, *values])) <= 2
        self.rounding.watch(values)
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
        count, level = self._typical
        if count != len(self.drawn.all) or level == np.inf:
            values = self.values.all[self.drawn.all]
            above = np.unique(values[(values > self.best) & (values < np.inf)])
            level = float(above[len(above) // 4]) if len(above) else np.inf
            self._typical = len(self.drawn.all), level
        return level - self.best if level < np.inf else 0.0

    def unit(self) -> float:
        """The spread or, where the values show none, anything positive that scales with them."""
        return self.spread() or abs(self.best) or 1.0


def uniform(space: Space, boxes: np.ndarray, origin: str, rng: np.random.Generator) -> Request:
    return Request(space.sample(boxes, rng), origin, boxes)


class Pausable:
    """A task that is run a slice at a time."""

    def __init__(self, task: Task[None]) -> None:
        self._task = task
        self._request: Request | None = None
        self.done = False

    def _advance(self, values: Any) -> None:
        try:
            self._request = self._task.send(values)
        except StopIteration:
            self._request, self.done = None, True

    def run(self, allowance: int, urgent: bool) -> Task[int]:
        """Go on until it ends or has had `allowance` new evaluations, and say how many it had.

        It always learns its last values, and so pauses with its next request in hand.
        """
        if self._request is None:
            self._advance(None)
        spent = 0
        while spent < allowance and (request := self._request):
            request.urgent = urgent
            self._advance((yield request))
            spent += request.fresh
        return spent
