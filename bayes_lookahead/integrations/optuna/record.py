"""What a study's storage holds: its trials, and our plan. Optuna's own samplers read it alike."""

from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bayes_lookahead.integrations.optuna.domain import (
    KEY,
    Distributions,
    constraints_of,
    searchable,
)
from bayes_lookahead.integrations.optuna.follower import Plan

#: A running trial is taken for lost once so many later ones have begun for each that is running.
PATIENCE = 25


class Record:
    """What has been read of one study. Hyperband hides trials, so they come from the storage."""

    def __init__(self, study: Study) -> None:
        self.storage, self.id = study._storage, study._study_id
        self.finished: dict[int, FrozenTrial] = {}
        self.running: list[FrozenTrial] = []
        self.shared: Distributions | None = None
        self.varying: dict[str, None] = {}
        self.limits: dict[str, None] = {}
        #: The trials that the search has yet to take in.
        self.fresh: list[FrozenTrial] = []
        #: The first trial that this sampler was asked for. Earlier running ones may be dead.
        self.first: int | None = None
        self._read = 0
        self._kept: Plan | None = None

    def is_of(self, study: Study) -> bool:
        return self.storage is study._storage and self.id == study._study_id

    def update(self) -> Distributions:
        """Read the trials that have changed, and return the distributions that we search."""
        trials = self.storage.get_all_trials(self.id, deepcopy=False)[self._read :]
        self.running = [trial for trial in trials if trial.state == TrialState.RUNNING]
        for trial in trials:
            if trial.state.is_finished() and trial.number not in self.finished:
                self._add(trial)
        self._read += next(
            (k for k, t in enumerate(trials) if not t.state.is_finished()), len(trials)
        )
        return searchable(self.shared or {})

    def _add(self, trial: FrozenTrial) -> None:
        self.finished[trial.number] = trial
        self.fresh.append(trial)
        if trial.state == TrialState.COMPLETE:
            own = trial.distributions
            shared = own if self.shared is None else self.shared
            self.shared = {name: one for name, one in shared.items() if own.get(name) == one}
            self.varying |= dict.fromkeys(name for name, one in own.items() if not one.single())
            self.limits |= dict.fromkeys(constraints_of(trial))

    def alive(self, number: int) -> list[FrozenTrial]:
        """Return the other trials that are running and not lost, as seen from this one."""
        self.first = min(number, number if self.first is None else self.first)
        oldest = max(self.first, number - PATIENCE * len(self.running))
        return [t for t in self.running if t.number != number and t.number >= oldest]

    def plan(self) -> Plan | None:
        stored = self.storage.get_study_system_attrs(self.id).get(KEY)
        if stored and stored["version"] > Plan._field_defaults["version"]:
            raise ValueError("A later release has worked on this study. Upgrade bayes-lookahead.")
        return Plan(**stored) if stored else None

    def keep_plan(self, plan: Plan) -> None:
        if plan is not self._kept:
            self.storage.set_study_system_attr(self.id, KEY, plan._asdict())
            self._kept = plan

    def keep_point(self, trial: FrozenTrial, point: dict[str, Any]) -> None:
        self.storage.set_trial_system_attr(trial._trial_id, KEY, point)
