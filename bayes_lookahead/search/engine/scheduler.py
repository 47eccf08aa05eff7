"""Runs tasks side by side, and merges their requests into batches within the budget."""

import copy
from collections.abc import Callable, Generator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Rank, Task

#: The search ends after this many tasks in a row have asked only for known points.
MAX_FRUITLESS_TASKS = 60


class Batch(NamedTuple):
    """Points to evaluate, in users' units. A noisy run gives each a seed."""

    x: np.ndarray
    origins: list[str]
    seeds: list[int] | None = None
    #: Whether the search can make do with a part of it, if the budget ends within it.
    divisible: bool = False


type Batches = Generator[Batch, np.ndarray]
#: Returns a task to start, if there is one.
type Source = Callable[[], Task[None] | None]


class RunningTask:
    """A task with its current request. `rows` has the archive's row of each point placed so far."""

    def __init__(self, task: Task[None], archive: Archive) -> None:
        self.task, self.archive = task, archive
        self.rows: list[int] = []
        self.logged = 0
        #: Whether this is a copy that collects the values for which the task did not wait.
        self.detached = False

    @property
    def answered(self) -> bool:
        """Whether every point of the request has its value."""
        rows = self.rows
        return len(rows) == len(self.x) and (not rows or max(rows) < len(self.archive.values.all))

    def advance(self, first: bool = False) -> bool:
        """Send the task its values, and take its next request. Returns False once it has ended."""
        try:
            self.request = next(self.task) if first else self.task.send(self._values())
        except StopIteration:
            return False
        space = self.archive.space
        self.points = space.snap(self.request.points)
        self.x = self.archive.to_user(self.points)
        self.regions, self.rows, self.logged = self.request.regions, [], 0
        # Every evaluation passes here, so none can break a cheap constraint.
        self.allowed = space.allows(self.x) if space.region else None
        if self.allowed is not None:
            self.points, self.x = self.points[self.allowed], self.x[self.allowed]
            self.regions = None if self.regions is None else self.regions[self.allowed]
        return True

    def _values(self) -> np.ndarray:
        """Return the request's values: NaN where not told, and +inf where a constraint forbade."""
        if self.answered:
            told = self.archive.values.all.take(self.rows)
        else:
            told, rows = np.full(len(self.x), np.nan), np.array(self.rows, dtype=int)
            known = np.flatnonzero(rows < len(self.archive))
            told[known] = self.archive.values.all[rows[known]]
        if self.allowed is None:
            return told
        values = np.full(len(self.allowed), np.inf)
        values[self.allowed] = told
        return values

    @property
    def has_enough(self) -> bool:
        """Whether the task would go on without the values that it still lacks."""
        enough, started = self.request.enough, len(self.rows) == len(self.x)
        return bool(enough and started and not self.answered and enough(self._values()))

    def place(self, room: int, fresh: "list[tuple[RunningTask, int]]") -> None:
        """Add the request's unknown points to `fresh`, until that holds `room` of them."""
        known, start = self.archive.rows, len(self.archive)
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

    def proceed(self) -> bool:
        """Note the uniform points that were told, and `advance` if the request is answered."""
        if self.regions is not None:
            told = list(takewhile(len(self.archive).__gt__, self.rows[self.logged :]))
            if told:
                self.archive.add_uniform(told, self.regions[self.logged : self.logged + len(told)])
                self.logged += len(told)
        return not self.answered or self.advance()


class Scheduler:
    """Fills each batch from the running tasks, and hands the values back to them.

    Tasks go by the rank of their requests. The first is served whole, and those behind it fill its
    batch to a multiple of `width`. A task that ends leaves its place to one from `next_task`. So
    the first places go to what the search wants most, and the others use room that would be wasted.
    Where tasks run side by side, one from `urgent_task` starts without waiting for a place.

    What is asked depends only on the values, never on who computed them or in which order. An
    asynchronous run gives that up: it keeps `slots` points open, and takes each value as it comes.
    """

    def __init__(
        self, archive: Archive, next_task: Source, urgent_task: Source, width: int
    ) -> None:
        self.archive, self.width = archive, width
        self.next_task, self.urgent_task = next_task, urgent_task
        #: None is a place that a task has left.
        self.places: list[RunningTask | None] = []
        #: The open points. Each has the row that it would get if all were told in this order.
        self.asked: list[tuple[RunningTask, int]] = []
        self.slots = 0
        #: Tasks opened since one last asked for an unknown point.
        self.fruitless = 0

    @property
    def running_tasks(self) -> list[RunningTask]:
        return [running for running in self.places if running]

    def awaits(self, row: int) -> bool:
        """Return whether the task that asked for this point has yet to be told its value."""
        return any(row in running.rows and not running.answered for running in self.running_tasks)

    def _start(self, task: Task[None]) -> RunningTask | None:
        """Return a task with its first request, or None if it ends without one."""
        running = RunningTask(task, self.archive)
        return running if running.advance(first=True) else None

    def _gather(self, room: int) -> list[tuple[RunningTask, int]]:
        """Add to the open points until they are `room`, and return the new ones."""
        fresh, earlier = self.asked, len(self.asked)
        at = self.fruitless = 0
        places = self.places
        if max(self.width, self.slots) > 1 and (task := self.urgent_task()):
            places.append(self._start(task))
        places.sort(key=lambda running: running.request.rank if running else Rank.VACANT)
        while len(fresh) < room:
            if at == len(places):
                places.append(None)
            if (running := places[at]) is None:
                task = self.next_task() if self.fruitless < MAX_FRUITLESS_TASKS else None
                if task is None:
                    del places[at]
                    if at == len(places):
                        break
                    continue
                self.fruitless += 1
                running = places[at] = self._start(task)
                if running is None:
                    continue
            before = len(fresh)
            running.place(room, fresh)
            if len(fresh) > before:
                self.fruitless = 0
            if not running.answered:
                if not self.slots:
                    room = min(room, -(-len(fresh) // self.width) * self.width)
                at += 1
            elif not running.proceed():
                places[at] = None
        return fresh[earlier:]

    def run(self, budget: int, stop: Callable[[], bool]) -> Batches:
        """Yield new points until the `budget` is spent or `stop` is true.

        It is sent the values of all open points, with NaN for those not told yet.
        """
        while True:
            room = min(budget - self.archive.spent, self.slots or budget)
            fresh = [] if stop() else self._gather(room)
            if not self.asked:
                return
            x = np.array([running.x[i] for running, i in fresh])
            self._take((yield Batch(x, [running.request.origin for running, _ in fresh])))

    def _take(self, values: np.ndarray) -> None:
        """Put the told values into the archive, and let the tasks that waited for them go on."""
        told, self.asked = self.asked, []
        if self.slots and (waiting := np.isnan(values if values.ndim == 1 else values[:, 0])).any():
            order, count = waiting.argsort(kind="stable"), np.count_nonzero(~waiting)
            self._renumber(told, order)
            told, self.asked = ([told[k] for k in part] for part in (order[:count], order[count:]))
            values = values[order[:count]]
        if told:
            self.archive.add(np.array([running.points[i] for running, i in told]), values)
            if self.slots:
                self._tell_late(told)
            self.places = [
                running if running and self._move_on(running) else None for running in self.places
            ]

    def _tell_late(self, told: list[tuple[RunningTask, int]]) -> None:
        """Hand on those of the archive's last values for which their tasks did not wait."""
        for row, (running, i) in enumerate(told, -len(told)):
            if running.detached and running.request.late:
                running.request.late(running.points[i][None], self.archive.values.all[[row]])

    def _move_on(self, running: RunningTask) -> bool:
        """Let a task go on if it can. Returns False once it has ended."""
        if not (self.slots and running.has_enough):
            return running.proceed()
        rest = copy.copy(running)
        rest.detached = True
        self.asked = [(rest if asker is running else asker, i) for asker, i in self.asked]
        return running.advance()

    def _renumber(self, asked: list[tuple[RunningTask, int]], order: np.ndarray) -> None:
        """Give the open points their rows in this order."""
        start, known = len(self.archive), self.archive.rows
        moved = {start + old: start + new for new, old in enumerate(order.tolist())}
        for key in {running.x[i].tobytes() for running, i in asked}:
            known[key] = moved.get(known[key], known[key])
        for running in self.running_tasks:
            running.rows = [moved.get(row, row) for row in running.rows]

    def preview(self, values: np.ndarray) -> Archive:
        """Return the archive as it would be with those values of the open batch that are told."""
        told = np.flatnonzero(~np.isnan(values if values.ndim == 1 else values[:, 0]))
        if not (self.asked and len(told)):
            return self.archive
        asked, archive = [self.asked[k] for k in told], self.archive.copy()
        drawn = {
            len(archive) + k: running.regions[i]
            for k, (running, i) in enumerate(asked)
            if running.regions is not None
        }
        archive.add(np.array([running.points[i] for running, i in asked]), values[told])
        archive.add_uniform(
            list(drawn), np.reshape(list(drawn.values()), (-1, archive.space.dimensions))
        )
        return archive
