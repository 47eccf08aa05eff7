"""The runner: turns searchers' proposals into trials, and hands the values back.

It alone knows how a run is parallel. Without `slots` it waits for whole batches, so what is asked
depends only on the values, never on their order or timing. With `slots` it keeps that many points
open, and hands on each value as it comes.
"""

from collections import deque
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Protocol

import numpy as np

from bayes_lookahead.search.engine.archive import FORBIDDEN, Archive
from bayes_lookahead.search.engine.searcher import UNDER_WAY, Proposal, Searcher, Status
from bayes_lookahead.search.engine.trials import StoredTrial, Trials, signed_outputs

#: The search ends after this many turns in a row have asked only for known points.
MAX_FRUITLESS_TURNS = 60


class Rank(IntEnum):
    """The order in which searchers get workers."""

    #: Tests and samples, and a search that may solve the whole problem.
    FIRST = auto()
    #: The search that holds the best point.
    LEADER = auto()
    #: Whatever starts in place of a turn that has ended.
    VACANT = auto()
    #: Searches that can use many workers at once, and those that ask for a point at a time.
    WIDE = auto()
    NARROW = auto()


class Request:
    """A proposal on its way: how many of its points are placed, and the answers so far."""

    def __init__(self, searcher: Searcher, proposal: Proposal, archive: Archive) -> None:
        space = archive.space
        self.archive = archive
        self.searcher = searcher
        self.proposal = proposal
        self.points = space.snap(proposal.points)
        self.x = archive.to_user(self.points)
        # Every trial passes here, so none can break a cheap constraint.
        self.allowed = space.allows(self.x) if space.region else None
        self.placed = 0
        self.answered = 0
        #: The answers that the searcher has yet to get: its numbers, and the archive's rows.
        self.numbers: list[int] = []
        self.rows: list[int] = []

    def answer(self, index: int, row: int) -> None:
        self.numbers.append(self.proposal.numbers[index])
        self.rows.append(row)
        self.answered += 1

    @property
    def is_placed(self) -> bool:
        return self.placed == len(self.x)

    def recall(self, index: int, key: bytes) -> bool:
        """Answer a point if it is forbidden or known. Returns whether it is."""
        if self.allowed is not None and not self.allowed[index]:
            self.answer(index, FORBIDDEN)
            return True
        row = self.archive.rows.get(key)
        if row is None or self.proposal.repeat:
            return False
        self.answer(index, row)
        if self.proposal.boxes is not None:
            self.archive.add_uniform([row], self.proposal.boxes[[index]])
        return True

    def deliver(self) -> None:
        """Give the searcher the answers that it has yet to get."""
        numbers = self.numbers
        self.numbers = []
        rows = self.rows
        self.rows = []
        self.searcher.take(numbers, rows)


@dataclass(slots=True, eq=False)
class OpenPoint:
    """A point of the cube with its trial, and the (request, index) that wait for it."""

    point: np.ndarray
    key: bytes
    trial: StoredTrial
    waiting: list[tuple[Request, int]]


@dataclass(eq=False)
class Turn:
    """A searcher's leave to go on, until it ends or has had an `allowance` of new points."""

    searcher: Searcher
    allowance: float = np.inf
    spent: int = 0
    #: Its last proposal.
    request: Request | None = field(default=None, repr=False)

    @property
    def over(self) -> bool:
        if self.searcher.status is Status.WAITING or (self.request and not self.request.is_placed):
            return False
        return self.spent >= self.allowance or self.searcher.status not in UNDER_WAY

    def next_request(self, archive: Archive) -> Request | None:
        """Return the request that is being placed or else a new one, if the searcher has any."""
        if self.request and not self.request.is_placed:
            return self.request
        if self.searcher.status is not Status.READY or self.spent >= self.allowance:
            return None
        proposal = self.searcher.propose()
        self.request = proposal and Request(self.searcher, proposal, archive)
        return self.request


class Policy(Protocol):
    """Says which searchers run. Its `archive` gets a row for each trial."""

    @property
    def archive(self) -> Archive: ...

    def next_turn(self) -> Turn | None:
        """Return a turn to start, or None if none can start now."""

    def rank(self, turn: Turn) -> Rank: ...

    def end_turn(self, turn: Turn) -> None: ...

    def should_stop(self) -> bool: ...


class Runner:
    """Fills the open places from the turns that are under way, in the order of their rank.

    The first is served whole, and those behind it fill its batch to a multiple of `width`. So the
    first places go to what the search wants most, and the others use room that would be wasted.
    A point that is known or open costs nothing. Values are multiplied by `sign`.
    """

    #: Whose turns it has served, from the first `step` on.
    policy: Policy
    archive: Archive

    def __init__(self, trials: Trials, sign: float, width: int, slots: int = 0) -> None:
        self.trials = trials
        self.sign = sign
        self.width = width
        self.slots = slots
        self.turns: list[Turn] = []
        #: Turns that have started since one last asked for an unknown point.
        self.fruitless = 0
        self.open: list[OpenPoint] = []
        self._open_at: dict[bytes, OpenPoint] = {}
        self._vacancies = 0
        #: The requests with answers that have yet to be delivered.
        self._held: dict[Request, None] = {}

    def step(self, policy: Policy, budget: int) -> None:
        """Hand on the values that are told, and open trials, for up to `budget` points in all."""
        self.policy = policy
        self.archive = policy.archive
        self._collect()
        if not self.policy.should_stop():
            self._fill(min(budget - self.archive.spent, self.slots or budget))

    def holds_back(self, archive: Archive, row: int) -> bool:
        """Return whether a searcher that asked for this point has yet to get its value."""
        return any(row in request.rows for request in self._held if request.archive is archive)

    def preview(self, archive: Archive) -> Archive:
        """Return the policy's archive as it would be with the open points that are told."""
        if told := [point for point in self.open if point.trial.readout is not None]:
            archive = archive.copy()
            self._enter(told, archive)
        return archive

    def _enter(self, told: list[OpenPoint], archive: Archive) -> None:
        """Add told points to an archive."""
        outputs = signed_outputs([point.trial for point in told], self.sign, archive.n_constraints)
        first = len(archive)
        archive.add(np.array([point.point for point in told]), outputs)
        drawn = []
        boxes = []
        for row, point in enumerate(told, first):
            archive.rows.setdefault(point.key, row)
            archive.note(row, [point.trial])
            for request, index in point.waiting:
                if request.proposal.boxes is not None:
                    drawn.append(row)
                    boxes.append(request.proposal.boxes[index])
        if drawn:
            archive.add_uniform(drawn, np.array(boxes))

    def _collect(self) -> None:
        """Move the told points into the archive, and let the searchers that waited go on."""
        told = self.open
        self.open = [one for one in told if one.trial.readout is None] if self.trials.open else []
        if self.open:
            told = [one for one in told if one.trial.readout is not None]
        if not told:
            return
        first = len(self.archive)
        self._enter(told, self.archive)
        for row, point in enumerate(told, first):
            self._open_at.pop(point.key, None)
            for request, index in point.waiting:
                request.answer(index, row)
                self._held[request] = None
        for request in list(self._held):
            self._deliver(request)
        for turn in [turn for turn in self.turns if turn.over]:
            self._end(turn)
            self._vacancies += 1

    def _deliver(self, request: Request) -> None:
        """Give a searcher its answers: all together, or with `slots` once all points are placed."""
        ready = request.placed if self.slots else request.answered
        if ready == len(request.x):
            self._held.pop(request, None)
            request.deliver()

    def _end(self, turn: Turn) -> None:
        self.turns.remove(turn)
        self.policy.end_turn(turn)

    def _in_order(self) -> deque[Turn | None]:
        """Return the turns by rank, with None for each vacancy."""
        places: list[Turn | None] = [*self.turns, *[None] * self._vacancies]
        if len(places) > 1:
            places.sort(key=lambda turn: self.policy.rank(turn) if turn else Rank.VACANT)
        return deque(places)

    def _new_turn(self) -> Turn | None:
        turn = self.policy.next_turn() if self.fruitless < MAX_FRUITLESS_TURNS else None
        if turn:
            self.fruitless += 1
            self.turns.append(turn)
        return turn

    def _fill(self, room: int) -> None:
        """Open points until there are `room` of them, or no searcher has any."""
        places = self._in_order()
        self.fruitless = 0
        while len(self.open) < room:
            turn = (places.popleft() if places else None) or self._new_turn()
            if turn is None:
                if not places:
                    break
                continue
            self._serve(turn, room)
            if turn.over:
                self._end(turn)
                places.appendleft(None)
            elif not self.slots:
                room = min(room, -(-len(self.open) // self.width) * self.width)
        self._vacancies = places.count(None)

    def _serve(self, turn: Turn, room: int) -> None:
        """Place a searcher's points until it waits, its turn is over, or there is no `room`."""
        while request := turn.next_request(self.archive):
            before = len(self.open)
            self._place(request, room)
            if len(self.open) > before:
                turn.spent += len(self.open) - before
                self.fruitless = 0
            if request.rows:
                self._held[request] = None
            if not request.is_placed:
                return
            if request.rows:
                self._deliver(request)

    def _place(self, request: Request, room: int) -> None:
        """Answer a request's known points, and open the others while there is `room`."""
        proposal = request.proposal
        for index, x in enumerate(request.x[request.placed :], request.placed):
            seed = None if proposal.seeds is None else proposal.seeds[index]
            key = x.tobytes() if seed is None else x.tobytes() + repr(seed).encode()
            if request.recall(index, key):
                pass
            elif key in self._open_at:
                self._open_at[key].waiting.append((request, index))
            elif len(self.open) < room:
                trial = self.trials.add(x, seed, proposal.origin, request.searcher)
                self.open.append(OpenPoint(request.points[index], key, trial, [(request, index)]))
                self._open_at[key] = self.open[-1]
            else:
                return
            request.placed += 1
