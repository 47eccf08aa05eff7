"""The protocol of searchers, and `Sequential`, which lets one be written as a generator."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from bayes_lookahead.search.engine.archive import FORBIDDEN, OPEN, Archive


class Status(Enum):
    """What a searcher is doing, or why it has ended."""

    #: It has points to propose, or needs values first.
    READY = auto()
    WAITING = auto()
    #: It has come to rest at a local minimum.
    CONVERGED = auto()
    #: It was on its way into a minimum that another has found.
    MERGED = auto()
    #: It has met a hidden constraint: points that fail, or get a penalty.
    BLOCKED = auto()
    #: A part of a descent has stalled at a kink, and hands over to the next.
    KINKED = auto()
    #: It has done what it could, and claims no minimum.
    STOPPED = auto()


UNDER_WAY = Status.READY, Status.WAITING


class Proposal(NamedTuple):
    """Points of the unit cube that a searcher wants evaluated."""

    points: np.ndarray
    #: A searcher numbers its points in order, and gets their values under those numbers.
    numbers: range
    origin: str
    #: For uniform points, (point, dimension): the box in which each was drawn.
    boxes: np.ndarray | None = None
    #: Whether to evaluate them even if they are known.
    repeat: bool = False
    #: In a noisy run, the seed of each.
    seeds: Sequence[int | None] | None = None


class Searcher(Protocol):
    """Proposes points, takes their values in any order, and reports a status."""

    status: Status

    def propose(self) -> Proposal | None:
        """Return more points. It is asked only while `READY`, and None means that it has ended."""

    def take(self, numbers: list[int], rows: list[int]) -> None:
        """Take the values of some of its points, as rows of the archive or `FORBIDDEN`.

        They may come after it has ended.
        """


#: Steps yield proposals, and are sent their values. Lower is better, +inf means failed or
#: infeasible, and NaN that the value has yet to come.
type Steps[T] = Generator[Proposal, np.ndarray, T]


class Sequential(ABC):
    """A searcher that is written as one generator, `steps`, which yields what `ask` returns."""

    origin = "uniform"

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.space = archive.space
        self.status = Status.READY
        #: For each point that it has asked for: its row of the archive, `OPEN` or `FORBIDDEN`.
        self.rows: list[int] = []
        self._open = 0
        self._stragglers = 0
        self._proposal: Proposal | None = None

    @abstractmethod
    def steps(self) -> Steps[Status | None]:
        """Ask for points, and return why it has ended. None stands for `STOPPED`."""

    def ask(
        self,
        points: np.ndarray,
        origin: str = "",
        boxes: np.ndarray | None = None,
        repeat: bool = False,
        stragglers: int = 0,
        seeds: Sequence[int | None] | None = None,
    ) -> Proposal:
        """Return a proposal, after which the steps wait for all values but so many `stragglers`.

        Those count among all its open points. Only an asynchronous run leaves any.
        """
        numbers = range(len(self.rows), len(self.rows) + len(points))
        self.rows += [OPEN] * len(points)
        self._open += len(points)
        self._stragglers = stragglers
        return Proposal(points, numbers, origin or self.origin, boxes, repeat, seeds)

    def ask_uniform(self, boxes: np.ndarray, rng: np.random.Generator, origin: str) -> Proposal:
        """Return a proposal of one uniform point in each of the `boxes`."""
        return self.ask(self.space.sample(boxes, rng), origin, boxes)

    def values(self, numbers: Iterable[int]) -> np.ndarray:
        """Return the values of its points, as far as they have come."""
        return self.archive.values_at([self.rows[number] for number in numbers])

    def propose(self) -> Proposal | None:
        if self._proposal is None:
            self._resume()
        if self.status is not Status.READY:
            return None
        self.status = Status.WAITING
        return self._proposal

    def take(self, numbers: list[int], rows: list[int]) -> None:
        for number, row in zip(numbers, rows, strict=True):
            self.rows[number] = row
        self._open -= len(rows)
        self.notice([row for row in rows if row != FORBIDDEN])
        if self.status is Status.WAITING and self._open <= self._stragglers:
            self._resume()

    def notice(self, rows: list[int]) -> None:  # noqa: B027
        """See the rows of its points as they come, before the steps do."""

    def end(self, status: Status) -> None:
        self.status = status

    def _resume(self) -> None:
        """Run the steps until they ask for a point, have to wait, or end."""
        while True:
            try:
                if self._proposal is None:
                    self._steps = self.steps()
                    self._proposal = next(self._steps)
                else:
                    self._proposal = self._steps.send(self.values(self._proposal.numbers))
            except StopIteration as ending:
                self.end(ending.value or Status.STOPPED)
                return
            if self._proposal.numbers:
                self.status = Status.READY
                return
            if self._open > self._stragglers:
                self.status = Status.WAITING
                return
