"""The results of the local searches, which are kept up to date while those run."""

import math
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.archive import GrowingArray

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
    """The best point of one local search so far, and its state of convergence."""

    kind: Kind
    start: np.ndarray
    point: np.ndarray
    value: float
    #: How much its last few steps gained, and how far they went.
    improvement: float = np.inf
    step_length: float = 1.0
    #: Whether it has come to rest at a local minimum.
    converged: bool = False
    #: Whether it was stopped by a hidden constraint: points that fail, or get a penalty.
    blocked_by_failures: bool = False
    #: Whether it will take no more steps, converged or not.
    finished: bool = False
    #: How it set out. None if from the best point, from a user's, or in the leading box: it then
    #: says nothing of how often searches agree.
    origin: Start | None = None
    #: The values that it has seen, in order.
    values: list[float] = field(default_factory=list)
    #: Each earlier best point with its value, after the number of values at which it was beaten.
    path: list[tuple[int, np.ndarray, float]] = field(default_factory=list)
    #: The result at the known minimum that it was heading for when it was stopped.
    same_as: "LocalResult | None" = None

    @property
    def final(self) -> "LocalResult":
        """The result that it would have come to."""
        return self.same_as.final if self.same_as else self

    def update_best(self, points: np.ndarray, values: np.ndarray) -> None:
        """Take the lowest of these evaluated points as its best, if that is lower."""
        lowest = values.argmin()
        if values[lowest] < self.value:
            self.path.append((len(self.values), self.point, self.value))
            self.point, self.value = points[lowest].copy(), float(values[lowest])

    def best_after(self, share: float) -> tuple[np.ndarray, float]:
        """Return its best point and value when it had seen this share of its values."""
        later = (entry[1:] for entry in self.path if entry[0] > share * len(self.values))
        return next(later, (self.point, self.value))

    def note_progress(self, point: np.ndarray, value: float, gain: float, reach: float) -> None:
        """Measure `improvement` and `step_length` from the best `point` of some steps ago.

        They are at least the predicted `gain`, and the `reach`, of the next step.
        """
        self.improvement = max(value - self.value, gain)
        self.step_length = max(float(np.abs(point - self.point).max()), reach)

    def mark_converged(self, improvement: float) -> None:
        """Note that it has converged, to within about this `improvement`."""
        self.converged, self.improvement, self.step_length = True, improvement, 0.0


class LocalResults:
    """The results of all local searches of a run, and among them the distinct `minima`."""

    def __init__(self, axis_weights: np.ndarray) -> None:
        self.all: list[LocalResult] = []
        self.axis_weights, dimensions = axis_weights, len(axis_weights)
        self.radius = BASIN * np.sqrt(dimensions)
        #: How many uniform starts have been followed to their end.
        self.followed = 0
        self.minima: list[LocalResult] = []
        #: The results of the descents that are under way.
        self.descending: list[LocalResult] = []
        #: The minima's points, times the `axis_weights`, and the values that count as theirs.
        self._points = GrowingArray(dimensions)
        self._values: list[float] = []

    def open(
        self, kind: Kind, point: np.ndarray, value: float, origin: Start | None = None
    ) -> LocalResult:
        """Add the result of a search that sets out from this point."""
        self.all.append(LocalResult(kind, point, point, value, origin=origin, values=[value]))
        if kind == Kind.DESCENT:
            self.descending.append(self.all[-1])
        return self.all[-1]

    def close(self, result: LocalResult, resolution: float = 0.0) -> None:
        """Note that a search has ended. Another must beat it by the `resolution` to go on there."""
        result.finished = True
        if result in self.descending:
            self.descending.remove(result)
        if (
            result.converged
            and not result.same_as
            and result.value < np.inf
            and result not in self.minima
        ):
            self.minima.append(result)
            self._points.extend([self.axis_weights * result.point])
            self._values.append(result.value - resolution)

    def mark_if_known(self, result: LocalResult, share: float = 1.0) -> bool:
        """Return whether a search has come near a lower result, and note that one in `same_as`.

        That is a known minimum, or the lowest descent that is under way. Near is within this
        `share` of the `radius`.
        """
        if result.kind == Kind.DEPENDENT or result.value == np.inf:
            return False
        point, reach = self.axis_weights * result.point, share * self.radius
        offsets = self._points.all - point
        squares = np.vecdot(offsets, offsets)
        near = [k for k in (squares < reach**2).nonzero()[0] if self._values[k] <= result.value]
        known = None
        if near:
            known = self.minima[min(near, key=squares.item)]
        else:
            lowest = min(self.descending, key=lambda other: other.value, default=result)
            if lowest.value < result.value:
                apart = math.dist((self.axis_weights * lowest.point).tolist(), point.tolist())
                known = lowest if apart < reach else None
        if known and known.final is not result:  # That one may have been stopped on its way here.
            result.same_as = known
        return result.same_as is not None
