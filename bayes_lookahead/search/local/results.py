"""What the local searches have reached, and which of them have reached the same minimum."""

import math
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from bayes_lookahead.inference.domain.options import OptionForecast
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.archive import Archive, GrowingArray
from bayes_lookahead.search.engine.searcher import Status
from bayes_lookahead.space import Space

#: A search is given up when its recent improvement is below this share of its distance to the best.
HOPELESS = 0.03
#: Points closer than this on each axis, in the root mean square, are taken to be in one basin.
BASIN = 0.02


class Kind(Enum):
    """The kinds of local search. Saved runs store the values."""

    DESCENT = "descent"
    #: CMA-ES over the whole domain.
    CMA_ES = "evolution"
    #: A coordinate grid search on a separable function, where it is a global method.
    COORDINATE = "scan"
    #: Any search that sets out from the best point, and so is no independent evidence.
    DEPENDENT = "follower"


@dataclass(eq=False)
class LocalResult:
    """How far one local search has come. Only that search changes it, but for `same_as`."""

    kind: Kind
    start: np.ndarray
    #: Its best point. While `value` is +inf, that is the one that violates least.
    point: np.ndarray
    value: float
    #: How it set out. None if from the best point, from a user's, or in the leading box: it then
    #: says nothing of how often searches agree.
    origin: Start | None = None
    #: The archive's rows of the points that it has seen, in order.
    rows: list[int] = field(default_factory=list)
    #: How much its last few steps gained, and how far they went.
    improvement: float = np.inf
    step_length: float = 1.0
    #: Why it has ended, once it has.
    ending: Status | None = None
    #: The result that it was heading for, or that has gone on from it.
    same_as: "LocalResult | None" = None
    #: Whether its end has been tested for a slope that leads on to the best point.
    tested: bool = False
    #: Where it was found to rest on a kink, if it was.
    kink: np.ndarray | None = None
    #: How much it may have yet to gain along that kink.
    ahead: float = 0.0
    #: In a fit, the length on each axis by which its steps were measured.
    units: np.ndarray | float = 1.0

    @classmethod
    def at_best(cls, archive: Archive) -> "LocalResult":
        """Return the result of a search of no steps, at the best point."""
        point = archive.best_point
        return cls(Kind.DEPENDENT, point, point, archive.best, rows=[archive.best_row])

    @property
    def finished(self) -> bool:
        return self.ending is not None

    @property
    def converged(self) -> bool:
        return self.ending is Status.CONVERGED

    @property
    def stalled(self) -> bool:
        """Whether it is at a kink that it has not shown to be a minimum."""
        return self.kink is not None and not (self.converged or self.same_as)

    @property
    def final(self) -> "LocalResult":
        """The result that it would have come to."""
        return self.same_as.final if self.same_as else self


class LocalResults:
    """The results of all local searches of a run, and among them the distinct `minima`."""

    def __init__(self, space: Space) -> None:
        self.all: list[LocalResult] = []
        self.space = space
        self.radius = BASIN * math.sqrt(space.dimensions)
        #: How many uniform starts have been followed to their end.
        self.followed = 0
        self.minima: list[LocalResult] = []
        #: The axes on which every descent's first gradient was 0, or None while there is none.
        self.idle: set[int] | None = None
        #: From -1 to 1, how convex the function is on rays from the best point, once tested.
        self.convexity: float | None = None
        #: The last best value that proved to hold over a region.
        self.flat = np.inf
        #: The last best value that proved to hold along a parameter, up to one of its bounds.
        self.plateau = np.inf
        #: With limits or options: the evaluations up to which the surrogate raced, which are +inf
        #: while it does, and the gain that its model last foresaw.
        self.modelled = 0.0
        self.foreseen = 0.0
        #: What that model last predicted for each option.
        self.options: OptionForecast | None = None
        #: The results of the descents that are under way.
        self._descending: list[LocalResult] = []
        #: The minima's points, as `embedded`, and the values that count as theirs.
        self._points = GrowingArray(len(space.embedded(np.zeros(space.dimensions))))
        self._values: list[float] = []

    def add(self, result: LocalResult) -> None:
        self.all.append(result)
        if result.kind is Kind.DESCENT:
            self._descending.append(result)

    def close(self, result: LocalResult, resolution: float = 0.0) -> None:
        """Note that a search has ended. Another must beat it by the `resolution` to go on there."""
        if result in self._descending:
            self._descending.remove(result)
        if (result.converged or result.stalled) and result.value < np.inf:
            self.minima.append(result)
            self._points.extend([self.space.embedded(result.point)])
            self._values.append(result.value - resolution)

    def at(self, value: float) -> LocalResult | None:
        """Return the first result that has this value, and has not run into another."""
        return next((one for one in self.all if one.value == value and not one.same_as), None)

    @property
    def misled_by_kinks(self) -> bool:
        """Whether a search has rested on a kink that proved to lie far from any minimum."""
        ways = (self.space.offsets(one.point, one.kink) for one in self.all if one.kink is not None)
        return any(np.linalg.norm(way) > self.radius / 2 for way in ways)

    def note_slopes(self, axes: np.ndarray, slopes: np.ndarray) -> None:
        """Note on which axes a gradient is 0. One that is 0 on all of them is that of a plateau."""
        if slopes.any():
            flat = set(axes[slopes == 0].tolist())
            self.idle = flat if self.idle is None else self.idle & flat

    def units_at(self, point: np.ndarray) -> np.ndarray:
        """Return the units of the last search that has ended within them of a point."""
        for result in reversed(self.all):
            near = np.abs(self.space.offsets(result.point, point)) <= result.units
            if near.all() and np.min(result.units) < 1:
                return np.asarray(result.units)
        return np.ones(len(point))

    def merge(self, result: LocalResult, into: LocalResult) -> None:
        """Count a result as the same minimum as another."""
        result.same_as = into

    def merge_if_known(self, result: LocalResult, share: float = 1.0) -> bool:
        """Return whether a search has come near a lower result, and if so `merge` it into that.

        That is a known minimum, or the lowest descent that is under way. Near is within this
        `share` of the `radius`, or on the same `flat`.
        """
        if result.kind is Kind.DEPENDENT or result.value == np.inf:
            return False
        first = self.at(result.value) if result.value == self.flat else None
        if first and first is not result and result.kind is Kind.DESCENT:
            self.merge(result, first)
            return True
        point = self.space.embedded(result.point)
        reach = share * self.radius
        known = self._minimum_near(point, result.value, reach)
        known = known or self._descent_near(point, result.value, reach)
        # That one may itself have been stopped on its way here.
        if known is None or known.final is result:
            return False
        units = np.minimum(result.units, known.units)
        way = self.space.offsets(result.point, known.point)
        if units.min() < 1 and np.linalg.norm(way / units) > reach:
            return False
        self.merge(result, known)
        return True

    def _minimum_near(self, point: np.ndarray, value: float, reach: float) -> LocalResult | None:
        offsets = self._points.all - point
        squares = np.vecdot(offsets, offsets).tolist()
        near = [k for k, one in enumerate(squares) if one < reach**2 and self._values[k] <= value]
        return self.minima[min(near, key=squares.__getitem__)] if near else None

    def _descent_near(self, point: np.ndarray, value: float, reach: float) -> LocalResult | None:
        lower = [other for other in self._descending if other.value < value]
        if not lower:
            return None
        lowest = min(lower, key=lambda other: other.value)
        distance = math.dist(self.space.embedded(lowest.point).tolist(), point.tolist())
        return lowest if distance < reach else None
