"""Runs tasks side by side, and merges their requests into batches within the budget."""

import copy
from collections import Counter
from collections.abc import Callable, Generator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Task

#: The search ends after this many tasks in a row found no point that is not known already.
BARREN_TASKS = 60


class Batch(NamedTuple):
    """Points in users' units. A noisy run gives each a seed."""

    x: np.ndarray
    origins: list[str]
    seeds: list[int] | None = None


type Batches = Generator[Batch, np.ndarray]


class Lane:
    """A task, and how much of its current request has been placed."""

    def __init__(self, task: Task[None], ledger: Ledger) -> None:
        self.task, self.ledger = task, ledger
        self.rows: list[int] = []
        self.logged = 0
        #: This is a copy, which stands for a request that the task did not wait for.
        self.left_behind = False

    @property
    def answered(self) -> bool:
        return len(self.rows) == len(self.x) and max(self.rows, default=-1) < len(self.ledger)

    def advance(self, first: bool = False) -> bool:
        """Hand the task its values and take its next request. False once it has ended."""
        try:
            self.request = next(self.task) if first else self.task.send(self._values())
        except StopIteration:
            return False
        space = self.ledger.space
        self.points = space.snap(self.request.points)
        self.x = self.ledger.to_user(self.points)
        self.regions, self.rows, self.logged = self.request.regions, [], 0
        # Every evaluation passes here, so none can break a cheap constraint.
        self.allowed = space.allows(self.x) if space.region else None
        if self.allowed is not None:
            self.points, self.x = self.points[self.allowed], self.x[self.allowed]
            self.regions = None if self.regions is None else self.regions[self.allowed]
        return True

    def _values(self) -> np.ndarray:
        if self.answered:
            told = self.ledger.values.all[self.rows]
        else:
            told, rows = np.full(len(self.x), np.nan), np.array(self.rows, dtype=int)
            known = np.flatnonzero(rows < len(self.ledger))
            told[known] = self.ledger.values.all[rows[known]]
        if self.allowed is None:
            return told
        values = np.full(len(self.allowed), np.inf)
        values[self.allowed] = told
        return values

    @property
    def has_enough(self) -> bool:
        """Whether the task would go on without the values that it still lacks."""
        enough, started = self.request.enough, len(self.rows) == len(self.x)
        return bool(
            enough
            and (started or not self.request.complete)
            and not self.answered
            and enough(self._values())
        )

    def place(self, room: int, fresh: "list[tuple[Lane, int]]") -> None:
        """Add unknown points to `fresh` until it holds `room`. Known ones cost nothing."""
        known, start = self.ledger.rows, len(self.ledger)
        for i in range(len(self.rows), len(self.x)):
            key = self.x[i].tobytes()
            row = None if self.request.repeat else known.get(key)
            if row is None:
                if len(fresh) >= room:
                    return
                row = start + len(fresh)
                known.setdefault(key, row)
                fresh.append((self, i))
                self.request.fresh += 1
            self.rows.append(row)

    def settle(self) -> bool:
        """Log uniform draws, and move on if the request is answered. False once the task ends."""
        if self.regions is not None:
            told = list(takewhile(len(self.ledger).__gt__, self.rows[self.logged :]))
            if told:
                self.ledger.add_uniform(told, self.regions[self.logged : self.logged + len(told)])
                self.logged += len(told)
        return not self.answered or self.advance()


class Scheduler:
    """Serves an urgent request, or else the first task's, whole.

    The tasks behind it fill its batch to a multiple of `width`, in their order. A task that ends
    leaves its place to the next new one. So the first places go to what the search wants most,
    and those behind only use room that would be wasted.

    What is asked depends only on the values, never on who computed them or in which order. That
    ends with `slots`: so many points are then kept open, and each value is taken as it comes.
    """

    def __init__(
        self, ledger: Ledger, next_task: Callable[[], Task[None] | None], width: int
    ) -> None:
        self.ledger, self.next_task, self.width = ledger, next_task, width
        #: None is a place that a task has left.
        self.places: list[Lane | None] = []
        #: The open points. Each has the row that it would get if all were told in this order.
        self.asked: list[tuple[Lane, int]] = []
        self.slots, self._wanted = 0, False
        #: Tasks opened since one last asked for an unknown point.
        self.barren = 0
        #: Evaluations so far, by origin.
        self.spent: Counter[str] = Counter()

    @property
    def lanes(self) -> list[Lane]:
        return [lane for lane in self.places if lane]

    def make_place(self) -> None:
        """Start one more task with the next batch, ahead of those that only fill it."""
        self._wanted = True

    def awaits(self, row: int) -> bool:
        """Whether the task that asked for this point has yet to be told its value."""
        return any(row in lane.rows and not lane.answered for lane in self.lanes)

    def _gather(self, room: int) -> list[tuple[Lane, int]]:
        """Add to the open points until they are `room`, and return the new ones."""
        fresh, earlier = self.asked, len(self.asked)
        at = self.barren = 0
        places = self.places
        places.sort(key=lambda lane: not (lane and lane.request.urgent))
        if self._wanted:
            places.insert(0, None)
            self._wanted = False
        while len(fresh) < room:
            if at == len(places):
                places.append(None)
            if (lane := places[at]) is None:
                task = self.next_task() if self.barren < BARREN_TASKS else None
                if task is None:
                    del places[at]
                    if at == len(places):
                        break
                    continue
                self.barren += 1
                lane = Lane(task, self.ledger)
                if not lane.advance(first=True):
                    continue
                places[at] = lane
            before = len(fresh)
            lane.place(room, fresh)
            if len(fresh) > before:
                self.barren = 0
            if not lane.answered:
                if not self.slots:
                    room = min(room, -(-len(fresh) // self.width) * self.width)
                at += 1
            elif not lane.settle():
                places[at] = None
        return fresh[earlier:]

    def run(self, budget: int, stop: Callable[[], bool]) -> Batches:
        """Yields new points, and is sent the values of all that are open: NaN where not told."""
        while True:
            room = min(budget - self.ledger.spent, self.slots or budget)
            fresh = [] if stop() else self._gather(room)
            if not self.asked:
                return
            x = np.array([lane.x[i] for lane, i in fresh])
            self._take((yield Batch(x, [lane.request.origin for lane, _ in fresh])))

    def _take(self, values: np.ndarray) -> None:
        told, self.asked, waiting = (
            self.asked,
            [],
            np.isnan(values.T[0] if values.ndim > 1 else values),
        )
        if self.slots and waiting.any():
            order, count = waiting.argsort(kind="stable"), np.count_nonzero(~waiting)
            self._renumber(told, order)
            told, self.asked = ([told[k] for k in part] for part in (order[:count], order[count:]))
            values = values[order[:count]]
        if told:
            self.spent.update(lane.request.origin for lane, _ in told)
            self.ledger.add(np.array([lane.points[i] for lane, i in told]), values)
            for (lane, i), value in zip(told, self.ledger.values.all[-len(told) :], strict=True):
                if lane.left_behind and lane.request.late:
                    lane.request.late(lane.points[i][None], value[None])
            self.places = [lane if lane and self._move_on(lane) else None for lane in self.places]

    def _move_on(self, lane: Lane) -> bool:
        if not (self.slots and lane.has_enough):
            return lane.settle()
        rest = copy.copy(lane)
        rest.left_behind = True
        self.asked = [(rest if asker is lane else asker, i) for asker, i in self.asked]
        return lane.advance()

    def _renumber(self, asked: list[tuple[Lane, int]], order: np.ndarray) -> None:
        """Give the open points their rows in this order."""
        start, known = len(self.ledger), self.ledger.rows
        moved = {start + old: start + new for new, old in enumerate(order.tolist())}
        for key in {lane.x[i].tobytes() for lane, i in asked}:
            known[key] = moved.get(known[key], known[key])
        for lane in self.lanes:
            lane.rows = [moved.get(row, row) for row in lane.rows]

    def preview(self, values: np.ndarray) -> Ledger:
        """The ledger with those values of the open batch that are not NaN."""
        told = np.flatnonzero(~np.isnan(values if values.ndim == 1 else values[:, 0]))
        if not (self.asked and len(told)):
            return self.ledger
        asked, ledger = [self.asked[k] for k in told], self.ledger.copy()
        drawn = {
            len(ledger) + k: lane.regions[i]
            for k, (lane, i) in enumerate(asked)
            if lane.regions is not None
        }
        ledger.add(np.array([lane.points[i] for lane, i in asked]), values[told])
        ledger.add_uniform(
            list(drawn), np.reshape(list(drawn.values()), (-1, ledger.space.dimensions))
        )
        return ledger
