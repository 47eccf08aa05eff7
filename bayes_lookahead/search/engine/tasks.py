"""Tasks: generators that ask for points, and are sent their values."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any

import numpy as np

from bayes_lookahead.space import Space


class Rank(IntEnum):
    """The order in which requests get workers."""

    #: Tests and samples, and a search that may solve the whole problem.
    FIRST = auto()
    #: The search that holds the best point.
    LEADER = auto()
    #: Whatever starts in a place that a task has left.
    VACANT = auto()
    #: Searches that can use many workers at once, and those that ask for a point at a time.
    WIDE = auto()
    NARROW = auto()


@dataclass
class Request:
    """Points of the unit cube that a task wants evaluated.

    Attributes
    ----------
    points : (n, D)
    origin : What they are for, as the table of evaluations shows it.
    regions : (n, D), for uniform points: the box in which each was drawn.
    repeat : Evaluate them even if they are known.
    rank : Where workers are short, requests of a lower rank go first.
    fresh : The scheduler counts here how many were not known.
    enough, late
        In an asynchronous run the task goes on once all points have started and the values so far
        are `enough`. It is sent NaN for the others, which are given to `late` as they come.
    """

    points: np.ndarray
    origin: str
    regions: np.ndarray | None = None
    repeat: bool = False
    rank: Rank = Rank.FIRST
    fresh: int = 0
    enough: Callable[[np.ndarray], bool] | None = None
    late: Callable[[np.ndarray, np.ndarray], None] | None = None


#: A task yields requests and is sent their values: lower is better, and +inf means failed or
#: infeasible.
type Task[T] = Generator[Request, np.ndarray, T]


def uniform(space: Space, boxes: np.ndarray, origin: str, rng: np.random.Generator) -> Request:
    """Return a request for one uniform point in each of the `boxes`."""
    return Request(space.sample(boxes, rng), origin, boxes)


class Pausable:
    """A task that is run a slice at a time. `watch` is shown all values before the task is."""

    def __init__(self, task: Task[None], watch: Callable[[np.ndarray], None]) -> None:
        self._task, self._watch = task, watch
        self._request: Request | None = None
        self.done = False

    def _advance(self, values: Any) -> None:
        try:
            self._request = self._task.send(values)
        except StopIteration:
            self._request, self.done = None, True

    def run(self, allowance: int, rank: Callable[[], Rank]) -> Task[int]:
        """Run the task until it ends or has had `allowance` new evaluations. Returns their number.

        It always learns its last values, and so pauses with its next request in hand. `rank` is
        asked for that of each request.
        """
        if self._request is None:
            self._advance(None)
        spent = 0
        while spent < allowance and (request := self._request):
            request.rank = rank()
            values = yield request
            self._watch(values)
            self._advance(values)
            spent += request.fresh
        return spent
