"""Tasks: generators that ask for points, and are sent their values."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_lookahead.space import Space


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
    enough, late, complete
        In an asynchronous run the task goes on as soon as the values so far are `enough`, and is
        sent NaN for the others. Those under way are given to `late` as they come. Those that have
        not started are dropped, or with `complete` waited for until they have.
    """

    points: np.ndarray
    origin: str
    regions: np.ndarray | None = None
    repeat: bool = False
    rank: int = 0
    fresh: int = 0
    complete: bool = False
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

    def run(self, allowance: int, rank: Callable[[], int]) -> Task[int]:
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
