"""What a study's storage holds: its trials, our plan and its steps, and whose turn it is.

Optuna's own samplers read it alike.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import timedelta
from itertools import groupby
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bayes_lookahead import checks
from bayes_lookahead.integrations.optuna import conditions
from bayes_lookahead.integrations.optuna.domain import KEY, Distributions, parameter
from bayes_lookahead.integrations.optuna.follower import Follower, Plan, Step
from bayes_lookahead.storage.known_table import constraints_in

#: Of the plan and its steps, as docs/formats.md describes them.
VERSION = 4
#: The keys of a trial's `Step`, and of the time at which it asked for its turn.
STEP = f"{KEY}:step"
TURN = f"{KEY}:turn"
#: Seconds after which a trial that has not ended its turn is taken for dead, and between looks.
LONGEST_TURN = 30.0
PAUSE = 0.01
#: A running trial is taken for lost once so many later ones have finished for each that is running.
#: The first is enough if it has taken the last times as long as any.
OVERTAKEN = 3
PATIENCE = 25
SLOWER = 4
#: A range that has changed more often than this, and than in this share of the trials, depends on
#: the trial. Otherwise the user has changed it.
CHANGES = 3
CHANGING = 0.04
#: Optuna's key for the failed trials that a trial runs again.
RETRIED = "retry_history"


def _packed(numbers: Iterable[int]) -> list[int | list[int]]:
    """Return rising numbers with each run of them as [first, last]. MySQL holds only 64 KiB."""
    groups = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = ([number for _, number in pairs] for _, pairs in groups)
    return [[run[0], run[-1]] if len(run) > 1 else run[0] for run in runs]


def _unpacked(packed: Iterable[int | list[int]]) -> list[int]:
    runs = ([one, one] if isinstance(one, int) else one for one in packed)
    return [number for first, last in runs for number in range(first, last + 1)]


class Record:
    """What has been read of one study. Hyperband hides trials, so they come from the storage."""

    def __init__(self, study: Study) -> None:
        self.storage = study._storage
        self.id = study._study_id
        #: All trials by number, and the numbers of the finished ones in the order read.
        self.trials: list[FrozenTrial] = []
        self.finished: list[int] = []
        self._unfinished: list[int] = []
        #: By the numbers of its plan and of itself, each step and the trial that took it.
        self._steps: dict[tuple[int, int], tuple[Step, int]] = {}
        #: The parameters of all complete trials, and of any.
        self.shared: dict[str, None] | None = None
        self.varying: dict[str, None] = {}
        #: Which parameters the complete trials have had, and under which options.
        self._patterns: set[conditions.Pattern] = set()
        self._inferred: tuple[object, dict[str, conditions.When]] = None, {}
        #: The names of the constraints that any trial has set.
        self.limits: set[str] = set()
        #: For each parameter, the latest trial that has it, and how often its range has changed.
        self._latest: dict[str, FrozenTrial] = {}
        self._changes: Counter[str] = Counter()
        #: Whether that range is within our limits.
        self._usable: dict[str, bool] = {}
        self._longest = timedelta(0)

    def is_of(self, study: Study) -> bool:
        return self.storage is study._storage and self.id == study._study_id

    @property
    def running(self) -> list[FrozenTrial]:
        """The trials that are running, or wait to run a failed one again."""
        trials = (self.trials[number] for number in self._unfinished)
        return [t for t in trials if t.state == TrialState.RUNNING or RETRIED in t.system_attrs]

    @property
    def settled(self) -> set[int]:
        """The numbers of the finished trials, but for those that are being run again."""
        return set(self.finished).difference(
            *(trial.system_attrs.get(RETRIED, ()) for trial in self.running)
        )

    def step(self, follower: Follower) -> Step | None:
        """Return the next step of a search, if it was taken and its trials have been read."""
        step, taker = self._steps.get((follower.plan.number, follower.steps), (None, -1))
        # A trial that the search began with has brought its step from another study.
        own = step and taker not in follower.told and self.has_finished(step.told)
        return step if own else None

    def has_finished(self, numbers: Collection[int]) -> bool:
        return all(n < len(self.trials) and self.trials[n].state.is_finished() for n in numbers)

    def update(self) -> None:
        """Read the trials that have changed."""
        known = len(self.trials)
        self.trials = self.storage.get_all_trials(self.id, deepcopy=False)
        changed = [*self._unfinished, *range(known, len(self.trials))]
        self._unfinished = []
        for trial in (self.trials[number] for number in changed):
            self._note_step(trial)
            self._note_ranges(trial)
            if trial.state.is_finished():
                self._add(trial)
            else:
                self._unfinished.append(trial.number)

    def _note_step(self, trial: FrozenTrial) -> None:
        """Read a trial's step, unless that is a copy, as a retry or `add_trial` makes."""
        stored = trial.system_attrs.get(STEP, {})
        if stored.get("trial") == trial.number:
            told = _unpacked(stored["told"])
            lost = _unpacked(stored["lost"])
            step = Step(stored["plan"], stored["number"], told, lost, stored["slots"])
            self._steps[step.plan, step.number] = step, trial.number

    def _note_ranges(self, trial: FrozenTrial) -> None:
        for name, one in trial.distributions.items():
            if name not in self._latest:
                self._usable[name] = bool(parameter(one))
            latest = self._latest.setdefault(name, trial)
            if latest.number < trial.number and name in trial.params:
                if latest.distributions[name] != one:
                    self._changes[name] += 1
                    self._usable[name] = bool(parameter(one))
                self._latest[name] = trial

    def _add(self, trial: FrozenTrial) -> None:
        self.finished.append(trial.number)
        if trial.state == TrialState.COMPLETE:
            own = trial.distributions
            self.shared = {
                n: None for n in (own if self.shared is None else self.shared) if n in own
            }
            self.varying |= dict.fromkeys(name for name, one in own.items() if not one.single())
            self._patterns.add(conditions.pattern_of(trial))
            self.limits.update(constraints_in(trial.system_attrs))
            self._longest = max(self._longest, trial.duration or timedelta(0))

    def ranges(self) -> Distributions:
        """Return the latest distribution of each parameter of a complete trial, if it is steady."""
        most = max(CHANGES, CHANGING * len(self.trials))
        steady = (n for n in (self.shared or {}) | self.varying if self._changes[n] <= most)
        return {name: self._latest[name].distributions[name] for name in steady}

    def _free(self, fixed: Collection[str]) -> Distributions:
        """Return those of the `ranges` that vary, as far as they are within our limits."""
        free = ((n, one) for n, one in self.ranges().items() if n not in fixed and not one.single())
        found = {name: one for name, one in free if self._usable[name]}
        # Storages differ in their order.
        ranked = sorted(found, key=lambda name: (name not in (self.shared or ()), name))
        kept = set(ranked[: checks.MAX_PARAMETERS])
        return {name: one for name, one in found.items() if name in kept}

    def when(self, fixed: Collection[str] = ()) -> dict[str, conditions.When]:
        """Return the conditions of each parameter that is searched. Most have none.

        Only trials with the options that are `held` now count.
        """
        free = self._free(fixed)
        if free.keys() <= (self.shared or {}).keys():
            return {name: {} for name in free}
        held = {
            name: dict(conditions.pattern_of(self._latest[name]))[name] for name in self.held(fixed)
        }
        if self._inferred[0] != (key := (len(self._patterns), free, held)):
            patterns = [p for p in self._patterns if all(held.get(n, v) == v for n, v in p)]
            self._inferred = key, conditions.infer(patterns, free, self.shared or ())
        return self._inferred[1]

    def searched(self, fixed: Collection[str] = ()) -> Distributions:
        """Return the free parameters that all trials have, or all with certain options."""
        when = self.when(fixed)
        return {name: one for name, one in self._free(fixed).items() if name in when}

    def held(self, fixed: Collection[str]) -> dict[str, str]:
        """Return as text the latest value of each parameter that is `fixed`, or has only one."""
        names = (name for name, one in self.ranges().items() if name in fixed or one.single())
        return {name: repr(self._latest[name].params[name]) for name in names}

    def lost(self, now: FrozenTrial) -> list[int]:
        """Return the numbers of the running trials that have probably died, as seen from `now`."""
        running = self.running
        found = []
        for trial in running:
            later = (
                len(self.trials) - trial.number - sum(n >= trial.number for n in self._unfinished)
            )
            age = (
                now.datetime_start
                and trial.datetime_start
                and now.datetime_start - trial.datetime_start
            )
            needed = OVERTAKEN if age and age > SLOWER * self._longest else PATIENCE
            if later >= needed * max(len(running) - 1, 1) and trial.number != now.number:
                found.append(trial.number)
        return found

    @contextlib.contextmanager
    def turn(self, trial: FrozenTrial) -> Iterator[None]:
        """Wait until no other trial is choosing its point, by Burns and Lynch's (1993) algorithm.

        Each raises a flag, and then looks at the others'. The one with the higher number gives way.
        """
        start = time.monotonic()
        raised = False
        try:
            while True:
                self.update()
                rivals = [
                    other.number
                    for other in self.running
                    if other.number != trial.number
                    and abs(time.time() - other.system_attrs.get(TURN, 0)) < LONGEST_TURN
                    and time.monotonic() - start < LONGEST_TURN
                ]
                if raised and not rivals:
                    break
                if raised == any(number < trial.number for number in rivals):
                    raised = not raised
                    self.keep(trial, TURN, time.time() if raised else 0.0)
                else:
                    time.sleep(PAUSE)
            yield
        finally:
            self.keep(trial, TURN, 0)

    def plan(self) -> Plan | None:
        if not (stored := dict(self.storage.get_study_system_attrs(self.id).get(KEY, {}))):
            return None
        if stored.pop("version") > VERSION:
            raise ValueError("A later release has worked on this study. Upgrade bayes-lookahead.")
        stored.setdefault("fixed", [])
        return Plan(**stored)._replace(adopted=_unpacked(stored["adopted"]))

    def keep_plan(self, plan: Plan) -> None:
        """Store the plan, unless it stands there already in this version."""
        stored: dict[str, Any] = plan._asdict()
        stored |= {"adopted": _packed(plan.adopted), "version": VERSION}
        if stored != self.storage.get_study_system_attrs(self.id).get(KEY):
            self.storage.set_study_system_attr(self.id, KEY, stored)

    def keep_step(self, trial: FrozenTrial, step: Step) -> None:
        numbers = {"told": _packed(step.told), "lost": _packed(step.lost), "trial": trial.number}
        self.keep(trial, STEP, step._asdict() | numbers)

    def keep(self, trial: FrozenTrial, key: str, value: Any) -> None:
        self.storage.set_trial_system_attr(trial._trial_id, key, value)
