"""A descent's points whose values have not come yet, and where it can put more workers to use."""

from collections.abc import Callable
from itertools import compress

import numpy as np
from scipy.spatial.distance import cdist

from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.results import LocalResult

#: Each point of `around` is the one of this many that lies farthest from all others.
CANDIDATES = 12

#: Is called with a point's value, whenever that comes.
type Handler = Callable[[float], None]


class Pending:
    """The `points` that the search of `result` has asked for, and whose values it lacks.

    A batch is told whole, so only an asynchronous run has any between two requests.
    """

    def __init__(self, result: LocalResult, origin: str) -> None:
        self.result, self.origin = result, origin
        self.points = np.empty((0, len(result.point)))
        self._handlers: list[Handler | None] = []

    def __len__(self) -> int:
        return len(self.points)

    def add(self, request: Request, handler: Handler | None = None) -> Task[None]:
        """Ask for more points, and wait for any pending value. `handler` is for the first point."""
        handlers = self._handlers + [None if k else handler for k in range(len(request.points))]
        points = request.points = np.concatenate([self.points, request.points])
        request.enough = lambda values: not np.isnan(values).all()
        request.late = self.result.update_best
        values = yield request
        late = np.isnan(values)
        self.result.update_best(points, np.where(late, np.inf, values))
        self.points, self._handlers = points[late], list(compress(handlers, late))
        for handle, value in compress(zip(handlers, values, strict=True), ~late):
            if handle:
                handle(value)

    def wait(self) -> Task[None]:
        """Wait for any pending value."""
        return self.add(Request(self.points[:0], self.origin))


def around(
    centre: np.ndarray, distance: float, taken: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return `count` points at a `distance` from `centre`, apart from each other and the `taken`.

    This is a greedy maximin design (Johnson, Moore and Ylvisaker, 1990) on random candidates.
    """
    taken = np.vstack([taken, centre])
    for _ in range(count):
        moves = rng.normal(size=(CANDIDATES, len(centre)))
        candidates = centre + distance * moves / np.linalg.norm(moves, axis=1, keepdims=True)
        taken = np.vstack([taken, candidates[cdist(candidates, taken).min(axis=1).argmax()]])
    return taken[len(taken) - count :]
