"""Where local searches have ended, or have got to so far."""

from dataclasses import dataclass, field

import numpy as np

from bayes_lookahead.inference.basins import Start
from bayes_lookahead.search.engine.ledger import Rows

#: A search is given up when its last steps gained less than this share of its distance to the best.
HOPELESS = 0.03
#: Points closer than this on each axis, in the root mean square, are taken to be in one basin.
BASIN = 0.02
#: The kinds of search. A "follower" sets out from the best point.
KINDS = ("descent", "evolution", "scan", "follower")
DESCENT, EVOLUTION, SCAN, FOLLOWER = range(len(KINDS))


@dataclass(eq=False)
class End:
    """The best point of one local search, kept up to date while the search runs."""

    kind: int
    start: np.ndarray
    point: np.ndarray
    value: float
    #: How much its last steps gained, and how far they went.
    pace: float = np.inf
    stride: float = 1.0
    #: It came to rest at a local minimum.
    settled: bool = False
    #: It was stopped by points that fail or get a penalty.
    walled: bool = False
    closed: bool = False
    #: How it set out. None if from the best point, from a user's, or in the leading box: it then
    #: says nothing of how often searches agree.
    origin: Start | None = None
    #: The values that it has seen, in order.
    values: list[float] = field(default_factory=list)
    #: Each earlier best point with its value, after the number of values at which it was beaten.
    path: list[tuple[int, np.ndarray, float]] = field(default_factory=list)
    #: The known minimum that it was falling into when it was stopped.
    repeats: "End | None" = None

    @property
    def final(self) -> "End":
        """The end that it would have come to."""
        return self.repeats.final if self.repeats else self

    def offer(self, points: np.ndarray, values: np.ndarray) -> None:
        lowest = values.argmin()
        if values[lowest] < self.value:
            self.path.append((len(self.values), self.point, self.value))
            self.point, self.value = points[lowest].copy(), float(values[lowest])

    def best_after(self, share: float) -> tuple[np.ndarray, float]:
        """Return its best point and value when it had seen this share of its values."""
        later = (entry[1:] for entry in self.path if entry[0] > share * len(self.values))
        return next(later, (self.point, self.value))

    def settle(self, pace: float) -> None:
        self.settled, self.pace, self.stride = True, pace, 0.0


class Ends:
    def __init__(self, apart: np.ndarray) -> None:
        """`apart` weighs each axis in distances."""
        self.all: list[End] = []
        self.apart, dimensions = apart, len(apart)
        self.radius = BASIN * np.sqrt(dimensions)
        #: How many uniform starts have been followed to their end.
        self.followed = 0
        self.minima: list[End] = []
        #: The ends of the descents that are under way.
        self.descending: list[End] = []
        self._points, self._values = Rows(dimensions), Rows()

    def open(self, kind: int, point: np.ndarray, value: float, origin: Start | None = None) -> End:
        self.all.append(End(kind, point, point, value, origin=origin, values=[value]))
        if kind == DESCENT:
            self.descending.append(self.all[-1])
        return self.all[-1]

    def close(self, end: End, resolution: float = 0.0) -> None:
        """Note that a search has ended. Another must beat it by the `resolution` to go on there."""
        end.closed = True
        if end in self.descending:
            self.descending.remove(end)
        if end.settled and not end.repeats and end.value < np.inf and end not in self.minima:
            self.minima.append(end)
            self._points.extend([end.point])
            self._values.extend([end.value - resolution])

    def recognize(self, end: End, share: float = 1.0) -> bool:
        """Whether `end` is within this share of the radius of a lower one, and so repeats it.

        That is a known minimum, or the lowest search while it descends.
        """
        if end.kind == FOLLOWER or end.value == np.inf:
            return False
        squares = np.square(self.apart * (self._points.all - end.point)).sum(axis=1)
        squares[self._values.all > end.value] = np.inf
        limit = (share * self.radius) ** 2
        if self.minima and squares.min() < limit:
            end.repeats = self.minima[squares.argmin()]
        elif self.descending:
            lowest = min(self.descending, key=lambda other: other.value)
            square = np.square(self.apart * (lowest.point - end.point)).sum()
            if lowest.value < end.value and square < limit:
                end.repeats = lowest
        return end.repeats is not None
