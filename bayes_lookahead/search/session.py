"""The ask/tell core: open points, told values, and replay of earlier ones. It does no I/O."""

import contextlib
import math
import traceback
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.errors import ConstraintError
from bayes_lookahead.search.default import DefaultSearch
from bayes_lookahead.search.engine.archive import GrowingArray, feasible_values
from bayes_lookahead.search.engine.base import Search, Snapshot
from bayes_lookahead.search.engine.scheduler import Batch, Batches
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import Known, signed, usable, usable_results
from bayes_lookahead.search.noise.stages import NoisySearch
from bayes_lookahead.search.paper.published import PublishedSearch
from bayes_lookahead.search.past import CHECK, Evaluation, Past, Slots
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream


class Session:
    """A search behind ask and tell. Evaluations are numbered in the order asked.

    `open` lists those that are wanted. `note` records a value, and `advance` lets the search move
    on: when its batch is whole or, with `slots`, after every evaluation.

    A new session first replays the `past`. If its search asks for other points than were evaluated
    then, it has `diverged`.
    """

    def __init__(
        self, space: Space, settings: Settings, known: Known, past: Past, repeats: bool = True
    ) -> None:
        #: Whether the search may repeat a point, to check for noise.
        self._repeats = repeats
        self.space, self.settings, self.sign, self.known = space, settings, settings.sign, known
        self.budget, self._start = past.budget, Past(list(past.budgets), past.limit, past.adopted)
        self._new_search()
        #: The exceptions that the search itself has raised, as text.
        self.faults: list[str] = []
        self.x = GrowingArray(len(space.names))
        self.origins: list[str] = []
        self.seeds: list[int | None] = []
        self.batches: list[int] = []
        self.values: list[float | None] = []
        self.errors: dict[int, str] = {}
        self.constr: dict[int, tuple[float, ...]] = {}
        self.responses: dict[int, np.ndarray] = {}
        self.named: dict[int, dict[str, float]] = {}
        #: Repeats that ruled out an outage. They cost budget, and the search never sees them.
        self.checks = [e for e in past.adopted if e.origin == CHECK]
        #: What has happened, in order. A number stands for the telling of that evaluation.
        self.log: list[int | Evaluation | Slots] = []
        #: The numbers that the search waits for, and how many of them are not told yet.
        self.batch: list[int] = []
        self._divisible = False
        self.missing, self.told, self.slots = 0, len(self.checks), 0
        #: The best feasible point so far, and its value in the search's sign.
        self.best_x, self.best = np.full(len(space.names), np.nan), math.inf
        adopted = [e for e in past.adopted if e.origin != CHECK]
        if adopted:
            self._open(Batch(np.array([e.x for e in adopted]), [e.origin for e in adopted]))
            self.seeds = [e.seed for e in adopted]
            for number, evaluation in enumerate(adopted):
                self.note(number, evaluation)
            self.batch, self.log = [], []
        self._batches = self._run(list(past.budgets))
        self._open(next(self._batches, None))
        self.diverged = not self._replay(past.replay)

    @classmethod
    def keeping(cls, space: Space, settings: Settings, known: Known, past: Past) -> "Session":
        """Return a session with every evaluation of the past, even if its search has diverged."""
        session = cls(space, settings, known, past)
        return cls(space, settings, known, past.restarted()) if session.diverged else session

    def _new_search(self) -> None:
        space, settings = self.space, self.settings
        width = -(-settings.batch_size // settings.replications)
        self.inner: Search = (
            DefaultSearch(space, settings, width)
            if settings.refine
            else PublishedSearch(space, settings)
        )
        self.inner.checked = not self._repeats
        self.search = NoisySearch(self.inner) if settings.noisy else self.inner

    def _inherit(self, known: Known) -> None:
        """Take up earlier results. In a fit, those without a response only say where to start."""
        space = self.space
        x, outputs, starts = usable_results(space, known, self.sign)
        if responses := self.inner.archive.responses:
            known = known.select(known.with_responses & usable(space, known.x))
            x, outputs, _ = (
                usable_results(space, known, self.sign) if len(known.x) else (x[:0], outputs[:0], 0)
            )
            for point, response in zip(space.nearest(known.x)[0], known.responses, strict=True):
                if response is not None and not self.settings.noisy:
                    responses.add(point, None, response)
        self.search.inherit(x, outputs if self.settings.n_constraints else outputs[:, 0], starts)
        if (values := feasible_values(outputs)).min(initial=np.inf) < self.best:
            self.best_x, self.best = x[values.argmin()], float(values.min())

    def past(self) -> Past:
        """Return the record from which another session reaches the same state."""
        replay = [self.evaluation(e) if isinstance(e, int) else e for e in self.log]
        return Past(self._start.budgets, self._start.limit, self._start.adopted, replay)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the past in place of the search, since generators cannot be copied."""
        return Session, (self.space, self.settings, self.known, self.past())

    def _run(self, budgets: list[int]) -> Batches:
        """Search for each budget in turn. After a fault of its own, a new search takes over."""
        while budgets:
            told = self.told
            try:
                self._catch_up()
                while budgets:
                    yield from self.search.run(budgets[0])
                    budgets.pop(0)
            except ConstraintError:
                raise
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                where = f"{Path(place.filename).name}, line {place.lineno}"
                self.faults.append(f"{type(error).__name__}: {error} ({where})")
                while self.missing:  # The new search must know every point that was asked for.
                    yield Batch(np.empty((0, len(self.space.names))), [])
                if self.told >= budgets[-1]:
                    return
                if self.told == told:
                    yield self._uniform(min(len(self.faults), budgets[-1] - self.told))
                    while self.missing:
                        yield Batch(np.empty((0, len(self.space.names))), [])
                budgets[:] = budgets[-1:]
                self._new_search()
                self.inner.scheduler.slots = self.slots

    def _uniform(self, count: int) -> Batch:
        """Return points that need no search, in the hope that the fault passes."""
        space, rng = self.space, Stream.RECOVERY.generator(self.settings.seed, self.told)
        x = space.to_user(space.sample(np.tile(space.whole_domain(), (count, 1)), rng))
        x = x[space.allows(x)]
        seeds = rng.integers(2**31, size=len(x)).tolist() if self.settings.noisy else None
        return Batch(x, ["uniform"] * len(x), seeds)

    def _catch_up(self) -> None:
        """Tell a new search the earlier results, and every evaluation so far."""
        if len(self.known.x):
            self._inherit(self.known)
        if self.faults:  # Other random numbers may lead around it.
            self.inner.reseed(len(self.faults))
        if numbers := range(len(self.values)):
            if responses := self.inner.archive.responses:
                for n, response in self.responses.items():
                    responses.add(self.x.all[n], self.seeds[n], response)
            uniform = np.isin(self.origins, ["initial", "uniform"])
            self.search.adopt(self.x.all.copy(), self._signed(numbers), uniform)

    def _replay(self, events: Iterable[Evaluation | Slots]) -> bool:
        """Answer the search from past events. Returns False at one that it did not ask for."""
        asked: dict[tuple[float | None, ...], deque[int]] = defaultdict(deque)
        seen = len(self.values) - self.missing
        for event in events:
            for number in range(seen, len(self.values)):
                asked[*self.x.all[number].tolist(), self.seeds[number]].append(number)
            seen = len(self.values)
            if isinstance(event, Slots):
                self.set_slots(event.size)
            elif event.origin == CHECK:
                self.note_check(event)
            elif numbers := asked.get(event.key):
                self.note(numbers.popleft(), event)
                self.advance()
            else:
                return False
        return True

    def _open(self, batch: Batch | None) -> None:
        """Number the points of a new batch, and add them to those that are still open."""
        self.batch = [n for n in self.batch if self.values[n] is None] if self.missing else []
        if batch is not None and (count := len(batch.origins)):
            self.batch += range(len(self.values), len(self.values) + count)
            self._divisible = batch.divisible
            self.x.extend(batch.x)
            self.origins += batch.origins
            self.seeds += batch.seeds or [None] * count
            self.batches += [self.batches[-1] + 1 if self.batches else 0] * count
            self.values += [None] * count
        self.missing = len(self.batch)

    @property
    def open(self) -> list[int]:
        """The numbers of the evaluations that are asked for and not told yet."""
        return [n for n in self.batch if self.values[n] is None]

    @property
    def done(self) -> bool:
        return not self.batch or self.told >= self.budget

    def set_slots(self, size: int) -> None:
        """Keep this many points open from now on. With 0, wait for whole batches."""
        self.log.append(Slots(size))
        self.slots = self.inner.scheduler.slots = size
        self.advance()

    def note(self, number: int, evaluation: Evaluation) -> None:
        """Record the outcome of an open evaluation."""
        self.values[number], constr = evaluation.value, evaluation.constr
        self.missing, self.told = self.missing - 1, self.told + 1
        self.log.append(number)
        if evaluation.error:
            self.errors[number] = evaluation.error
        if constr:
            self.constr[number] = constr
        if evaluation.named:
            self.named[number] = evaluation.named
        if evaluation.response is not None and (responses := self.inner.archive.responses):
            self.responses[number] = evaluation.response
            responses.add(self.x.all[number], evaluation.seed, evaluation.response)
        value = self.sign * evaluation.value
        if value < self.best and value < PENALTY and all(g <= 0 for g in constr):
            self.best_x, self.best = self.x.all[number], value

    def note_check(self, evaluation: Evaluation) -> None:
        """Record an evaluation that costs budget, but that the search did not ask for."""
        self.checks.append(evaluation)
        self.log.append(evaluation)
        self.told += 1
        if not self.slots:
            self.advance()

    def evaluation(self, number: int) -> Evaluation:
        """Return an evaluation that was told."""
        value, x = self.values[number], self.x.all[number].tolist()
        assert value is not None
        error, constr = self.errors.get(number, ""), self.constr.get(number, ())
        more = self.responses.get(number), self.named.get(number)
        return Evaluation(x, self.seeds[number], value, self.origins[number], error, constr, *more)

    def outputs(self, numbers: Sequence[int]) -> np.ndarray:
        """Return (evaluation, 1 + constraints) in the user's sign, with NaN where not told."""
        outputs = np.full((len(numbers), 1 + self.settings.n_constraints), np.nan)
        outputs[:, 0] = np.array([self.values[n] for n in numbers], dtype=float)
        for row, n in enumerate(numbers if self.constr else ()):
            outputs[row, 1:] = self.constr.get(n, np.nan)
        return outputs

    def _signed(self, numbers: Sequence[int]) -> np.ndarray:
        """Return values as the search takes them: +inf where failed, NaN where not told yet."""
        sign, values = self.sign, [self.values[n] for n in numbers]
        if self.settings.n_constraints:
            outputs = signed(self.outputs(numbers), sign)
            outputs[[v is None for v in values]] = np.nan
            return outputs
        return np.array(
            [
                math.nan if v is None else sign * v if sign * v < PENALTY else math.inf
                for v in values
            ]
        )

    def advance(self) -> None:
        """Let the search move on, if it has what it waits for."""
        if self.batch and (self.slots or not self.missing):
            try:
                self._open(self._batches.send(self._signed(self.batch)))
            except StopIteration:
                self._open(None)
        if self.batch and self.told >= self.budget and self._divisible:
            values = self._signed(self.batch)
            self.batch, self.missing = [], 0
            with contextlib.suppress(StopIteration):
                self._batches.send(np.where(np.isnan(values), np.inf, values))

    def snapshot(self) -> Snapshot | None:
        """Return what the search knows now, or None while no point is feasible."""
        return self.search.snapshot(self._signed(self.batch))
