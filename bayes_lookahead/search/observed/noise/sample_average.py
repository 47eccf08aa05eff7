"""The sample average approximation: the mean over a few fixed seeds, searched as if it were exact.

The average is a view of the run's trials. Its archive has a row for each point whose trials under
all fixed seeds are told, and its searchers take their turns in the run's one runner.
"""

from collections.abc import Callable

import numpy as np

from bayes_lookahead.search.base import first_turn
from bayes_lookahead.search.engine.archive import OPEN
from bayes_lookahead.search.engine.runner import MAX_FRUITLESS_TURNS, Request, Turn
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.observed.noise.replications import Replications

#: These rules read the last digits of values, which in such an average are of no use.
LEFT_OUT = "check_for_noise", "walk_the_plateau", "test_for_an_effect", "test_lines"


class SampleAverage:
    """Gives out the turns of the `search` of the average, for one stretch of points at a time.

    A turn that is under way at the end of a stretch is paused until the next. `on_end` is called
    once a stretch has all its values.
    """

    def __init__(
        self, search: ExactSearch, replications: Replications, on_end: Callable[[], None]
    ) -> None:
        search.context.kinks = False
        self.search = search
        self.archive = search.archive
        self.replications = replications
        self.on_end = on_end
        self.rules = [rule for rule in search.rules if rule.__name__ not in LEFT_OUT]
        #: The origin of the trials of the present stretch, or "" between stretches.
        self.origin = ""
        self._until = 0
        #: The points that have been asked for and have no mean yet, by their bytes in users' units.
        self._coming: set[bytes] = set()
        self._running = 0
        self._paused: list[Turn] = []

    @property
    def room(self) -> int:
        """How many more points the present stretch may have."""
        if not self.origin or self.search.is_finished():
            return 0
        return max(self._until - self.archive.spent - len(self._coming), 0)

    def begin(self, budget: int, until: int, origin: str = "sample average") -> None:
        """Begin a stretch that ends at `until` points in all. The search plans for the `budget`."""
        self.search.plan(budget)
        self._until = until
        self.origin = origin

    def next_turn(self) -> Turn | None:
        """Return the next turn of the stretch, if one can start now."""
        turn = None
        # Where the average has no new point left, the run must still get to its other rules.
        if self.room and 2 * self.search.runner.fruitless < MAX_FRUITLESS_TURNS:
            turn = self._paused.pop(0) if self._paused else first_turn(self.rules)
        if not turn:
            self._end_if_idle()
            return None
        self._running += 1
        return Turn(Averaged(self, turn))

    def end_turn(self, turn: Turn) -> None:
        """Take back a turn of the search, which is over or else paused."""
        self._running -= 1
        if turn.over:
            self.search.end_turn(turn)
        else:
            self._paused.append(turn)
        if not self.room:
            self._end_if_idle()

    def _end_if_idle(self) -> None:
        if self.origin and not self._running:
            self.origin = ""
            self.on_end()

    def place(self, turn: Turn, request: Request) -> list[int]:
        """Answer a request's known points, and return as many of the others as have room."""
        room = self.room
        before = len(self._coming)
        unknown = []
        for index in range(request.placed, len(request.x)):
            key = request.x[index].tobytes()
            if not request.recall(index, key):
                if len(self._coming) - before == room:
                    break
                self._coming.add(key)
                unknown.append(index)
            request.placed += 1
        turn.spent += len(self._coming) - before
        return unknown

    def enter(self, request: Request, index: int, rows: list[int]) -> None:
        """Answer a point with the mean of these rows of the replications, where they worked."""
        archive = self.archive
        key = request.x[index].tobytes()
        if key in self._coming:
            self._coming.remove(key)
            outputs = self.replications.outputs[rows]
            worked = outputs[outputs[:, 0] < np.inf]
            mean = (worked if len(worked) else outputs).mean(axis=0)
            archive.rows[key] = len(archive)
            archive.add(request.points[[index]], mean[None])
            archive.note(archive.rows[key], [self.replications.trials[row] for row in rows])
        request.recall(index, key)


class Averaged(Sequential):
    """Serves a `turn` of the average's search: it asks for each point under every fixed seed."""

    def __init__(self, average: SampleAverage, turn: Turn) -> None:
        super().__init__(average.replications)
        self.average = average
        self.turn = turn

    def steps(self) -> Steps[None]:
        average = self.average
        turn = self.turn
        seeds = average.replications.fixed
        count = len(seeds)
        #: The points that lack a value, by the number of their first trial.
        waiting: dict[int, tuple[Request, int]] = {}
        while True:
            request = None if turn.over or not average.room else turn.next_request(average.archive)
            if not (request or waiting):
                return
            new = [(request, index) for index in average.place(turn, request)] if request else []
            waiting |= {len(self.rows) + count * k: point for k, point in enumerate(new)}
            x = np.reshape([one.x[index] for one, index in new], (-1, len(self.space.names)))
            points = self.archive.register(x).repeat(count, axis=0)
            others = max(self._open + len(points) - 1, 0)
            yield self.ask(points, average.origin, seeds=seeds * len(new), stragglers=others)
            requests = dict.fromkeys([*(one for one, _ in waiting.values()), request])
            for first in [k for k in waiting if OPEN not in self.rows[k : k + count]]:
                average.enter(*waiting.pop(first), self.rows[first : first + count])
            for one in requests:
                if one and one.rows and one.is_placed:
                    one.deliver()
