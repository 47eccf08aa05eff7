"""Where local searches have ended."""

from dataclasses import dataclass

import numpy as np

from bayes_lookahead.search.engine.ledger import Rows

#: A search is given up when its last steps gained less than this share of its distance to the best.
HOPELESS = 0.03


@dataclass
class End:
    """The best point of one local search, kept up to date while the search runs."""

    point: np.ndarray
    value: float
    #: Whether it started from a uniform point, and so counts as a second opinion.
    independent: bool = True
    #: Where a descent began, and its value there.
    start: tuple[np.ndarray, float] | None = None
    #: It came to rest at a local minimum.
    settled: bool = False
    #: It was stopped on its way into a minimum that was known.
    repeat: bool = False
    #: How much its last steps gained.
    pace: float = np.inf

    def offer(self, points: np.ndarray, values: np.ndarray) -> None:
        lowest = values.argmin()
        if values[lowest] < self.value:
            self.point, self.value = points[lowest].copy(), float(values[lowest])


class Basins:
    def __init__(self, dimensions: int) -> None:
        self.ends: list[End] = []
        self.points, self.values, self.settled = Rows(dimensions), Rows(), Rows(dtype=bool)
        #: Points closer than this are taken to be in one basin.
        self.radius = 0.02 * np.sqrt(dimensions)

    def open(self, point: np.ndarray, value: float, independent: bool) -> End:
        self.ends.append(End(point, value, independent))
        return self.ends[-1]

    def close(self, end: End) -> None:
        if not end.repeat:
            self.points.extend([end.point])
            self.values.extend([end.value])
            self.settled.extend([end.settled])

    def recognize(self, end: End) -> bool:
        """If `end` is falling into a known minimum, move it there and mark it as a repeat."""
        if not end.independent or not len(self.values.all):
            return False
        squares = np.square(self.points.all - end.point).sum(axis=1)
        squares[~self.settled.all | (self.values.all > end.value)] = np.inf
        nearest = squares.argmin()
        if squares[nearest] < self.radius**2:
            end.point, end.value = self.points.all[nearest], float(self.values.all[nearest])
            end.repeat = True
        return end.repeat
