"""The ask/tell core: a table of trials, the search that fills it, and replay. It does no I/O."""

import math
import traceback
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.errors import ConstraintError
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import Readout, StoredTrial, Trials
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.observed import point_search, search_for
from bayes_lookahead.search.past import CHECKS, Evaluation, Past, Slots
from bayes_lookahead.search.undeclared import Noise
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream


class Session:
    """A search behind ask and tell.

    `trials.open` are the evaluations that are wanted. `note` records a value, and `advance` lets
    the search move on: when its batch is whole or, with `slots`, after every evaluation.

    A new session first replays the `past`. If its search asks for other points than were evaluated
    then, it has `diverged`. Once noise is noticed, a noisy search goes on with noisy `settings`.
    """

    def __init__(self, space: Space, settings: Settings, known: Known, past: Past) -> None:
        self.space = space
        self.settings = settings
        #: The settings as the user gave them, and the noise that was noticed, if they had none.
        self.declared = settings
        self.noise: Noise | None = None
        self.sign = settings.sign
        self.known = known
        self.budget = past.budget
        self.trials = Trials()
        self.slots = 0
        #: The exceptions that the search itself has raised, as text.
        self.faults: list[str] = []
        #: The best feasible point so far, and its value in the search's sign.
        self.best_x = np.full(len(space.names), np.nan)
        self.best = math.inf
        #: The length of a fit's responses, once that is known.
        self.response_size = point_search(settings).response_size(settings, known)
        self._start = Past(list(past.budgets), past.limit, past.adopted)
        #: The budgets that the search has yet to plan for, each in turn.
        self._budgets = list(past.budgets)
        #: What has happened since the start, in order. A trial stands for its telling.
        self.log: list[StoredTrial | Slots] = []
        for evaluation in past.adopted:
            self.note_unasked(evaluation)
        self.log.clear()
        self._new_search()
        self._proceed()
        #: The past that could not be replayed, if any.
        self.diverged = None if self._replay(past.replay) else past

    @classmethod
    def keeping(cls, space: Space, settings: Settings, known: Known, past: Past) -> "Session":
        """Return a session with every evaluation of the past, even if its search has diverged."""
        session = cls(space, settings, known, past)
        return cls(space, settings, known, past.restarted()) if session.diverged else session

    def past(self) -> Past:
        """Return the record from which another session reaches the same state."""
        if self.diverged:
            return self.diverged
        replay = [e if isinstance(e, Slots) else Evaluation.of(e, e.told) for e in self.log]
        return Past(self._start.budgets, self._start.limit, self._start.adopted, replay)

    @property
    def told(self) -> int:
        return self.trials.n_told

    @property
    def done(self) -> bool:
        return not self.trials.open or self.trials.n_told >= self.budget

    def set_slots(self, size: int) -> None:
        """Keep this many points open from now on. With 0, wait for whole batches."""
        self.log.append(Slots(size))
        self.slots = size
        self.search.runner.slots = size
        self.advance()

    def note(self, trial: StoredTrial, readout: Readout) -> None:
        """Record what an open trial gave."""
        self.trials.tell(trial, readout)
        self.log.append(trial)
        if readout.response is not None:
            self.response_size = len(readout.response)
        value = self.sign * readout.value
        if value < self.best and value < PENALTY and all(g <= 0 for g in readout.constr):
            self.best_x = trial.x
            self.best = value

    def note_unasked(self, evaluation: Evaluation) -> None:
        """Record an evaluation that costs budget, but that the search did not ask for."""
        x = np.array(evaluation.x)
        if evaluation.origin in CHECKS:
            self.trials.add_check(x, evaluation.seed, evaluation.origin, evaluation.readout)
            self.log.append(self.trials.checks[-1])
        else:
            trial = self.trials.add(x, evaluation.seed, evaluation.origin, None)
            self.note(trial, evaluation.readout)

    def advance(self) -> None:
        """Let the search move on, if it has what it waits for."""
        if self.slots or not self.trials.open:
            self._proceed()

    def snapshot(self) -> Snapshot | None:
        """Return what the search knows now, or None while no point is feasible."""
        return self.search.snapshot(self.search.runner.preview(self.search.archive))

    def _new_search(self) -> None:
        """Begin a search. It learns the known points and the told trials before its first step."""
        self.search = search_for(self.space, self.settings, self.trials, self.slots)
        #: How many trials were told when it caught up with them, or None until it has.
        self._caught_up: int | None = None

    def _catch_up(self) -> None:
        self._caught_up = len(self.trials)
        if len(self.known.x):
            self.search.inherit(self.known)
            archive = self.search.archive
            if archive.best < self.best:
                self.best_x = archive.to_user(archive.best_point[None])[0]
                self.best = archive.best
        if self.faults:  # Other random numbers may lead around it.
            self.search.reseed(len(self.faults))
        if self.trials:
            self.search.adopt(self.trials)

    def _proceed(self) -> None:
        """Search for each budget in turn. After a fault of its own, a new search takes over."""
        while self._budgets:
            if self._caught_up is None and self.trials.open:
                return  # A new search must know every point that was asked for.
            self.trials.end_batch()
            try:
                if self._caught_up is None:
                    self._catch_up()
                self.search.step(self._budgets[0])
            except ConstraintError:
                raise
            except Exception as error:
                self._recover(error)
                continue
            if self.trials.open:
                return
            if self.search.noise:
                self.noise = self.search.noise
                self.settings = replace(self.settings, noisy=True)
                self._new_search()
                continue
            self._budgets.pop(0)

    def _recover(self, error: Exception) -> None:
        """Note a fault of the search, and replace that unless the budget is spent."""
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        self.faults.append(f"{type(error).__name__}: {error} ({where})")
        left = self._budgets[-1] - len(self.trials) - len(self.trials.checks)
        if left <= 0:
            self._budgets.clear()
            return
        if len(self.trials) == self._caught_up:  # It has failed before asking for anything.
            self._ask_uniform(min(len(self.faults), left))
        del self._budgets[:-1]
        self._new_search()

    def _ask_uniform(self, count: int) -> None:
        """Open trials that need no search, in the hope that the fault passes."""
        space = self.space
        rng = Stream.RECOVERY.generator(self.settings.seed, self.told)
        points = space.to_user(space.sample(np.tile(space.whole_domain(), (count, 1)), rng))
        for x in points[space.allows(points)]:
            self.trials.add(x, self.search.random_seed(rng), "uniform", None)

    def _replay(self, events: Iterable[Evaluation | Slots]) -> bool:
        """Answer the search from past events. Returns False at one that it did not ask for."""
        asked: dict[tuple[float | None, ...], deque[StoredTrial]] = defaultdict(deque)
        seen = 0
        for event in events:
            for trial in self.trials[seen:]:
                if trial.readout is None:
                    asked[trial.key].append(trial)
            seen = len(self.trials)
            if isinstance(event, Slots):
                self.set_slots(event.size)
            elif event.origin in CHECKS:
                self.note_unasked(event)
            elif waiting := asked.get(event.key):
                self.note(waiting.popleft(), event.readout)
                self.advance()
            else:
                return False
        return True
