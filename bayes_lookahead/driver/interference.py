"""Tells noise from evaluations that get each other's values, through a file that we cannot see.

Such evaluations leave a trace: different points that ran at once have the very same value. If the
check for noise finds that trace, such points are evaluated again with nothing else under way.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import Readout, StoredTrial
from bayes_lookahead.search.past import WORKER_CHECK
from bayes_lookahead.search.session import Session

#: At most so many repeats are made alone.
REPEATS = 3


@dataclass
class Suspicion:
    """A `check` for noise that is held back with its `value`, and two trials that are `tied`.

    Each is repeated alone. One that then has another value is repeated once more.
    """

    check: StoredTrial
    value: Any
    tied: tuple[StoredTrial, StoredTrial]
    settings: Settings
    repeats: list[tuple[StoredTrial, Readout]] = field(default_factory=list)

    def _of(self, trial: StoredTrial) -> list[Readout]:
        return [readout for one, readout in self.repeats if one is trial]

    @property
    def next(self) -> StoredTrial | None:
        """The trial to repeat, or None if the matter is settled."""
        for trial in self.tied:
            if not (made := self._of(trial)):
                return trial
            if self.settings.compared(made[0]) != self.settings.compared(trial.told):
                return trial if len(made) == 1 else None
        return None

    @property
    def confirmed(self) -> bool:
        """Whether a point has one value when it runs alone, and had another in company."""
        made = self._of(self.repeats[-1][0])
        compared = self.settings.compared
        return len(made) == 2 and made[0].worked and compared(made[0]) == compared(made[1])


class Interference:
    """Keeps which trials have run at once."""

    def __init__(self, session: Session) -> None:
        self.running: set[int] = set()
        self.company: dict[int, set[int]] = defaultdict(set)
        self.suspicion: Suspicion | None = None
        checks = (check for check in session.trials.checks if check.origin == WORKER_CHECK)
        made = [(check.key, session.settings.compared(check.told)) for check in checks]
        #: Whether the evaluations take turns to the end of the run, also if it is resumed.
        self.found = any(first == second for first, second in pairwise(made))

    @property
    def free(self) -> bool:
        """Whether an evaluation may start now."""
        return not (self.running and (self.found or self.suspicion))

    def start(self, number: int) -> None:
        for other in self.running:
            self.company[number].add(other)
            self.company[other].add(number)
        self.running.add(number)

    def overlapped(self, session: Session) -> list[StoredTrial]:
        """Return the told trials that have not run alone."""
        trials = (session.trials[number] for number in sorted(self.company))
        return [trial for trial in trials if trial.readout]

    def tied(
        self, session: Session, check: StoredTrial, readout: Readout
    ) -> tuple[StoredTrial, StoredTrial] | None:
        """Return two trials that may have got the value of any objective from each other."""
        compared = session.settings.compared
        told = [one for one in session.trials if one.readout and one.readout.worked]
        names = session.settings.objectives or list(compared(readout))[:1]
        first = [compared(one.told) for one in told if one.key == check.key]
        differing = {n for one in first for n, now in compared(readout).items() if one[n] != now}
        for name in [name for name in names if name in differing] or names:
            values = {one: compared(one.told)[name] for one in told}
            if tied := self._tied_in(values, check, not differing, bool(session.slots)):
                return tied
        return None

    def _tied_in(
        self, values: dict[StoredTrial, float], check: StoredTrial, agrees: bool, asynchronous: bool
    ) -> tuple[StoredTrial, StoredTrial] | None:
        """Return such trials, given one objective's values and whether the check `agrees`.

        Most ties must be of trials that ran at once: a count has its ties at any distance in time.
        If the check agrees, it takes two tied values, since one may be a plateau. If it disagrees
        in an asynchronous run, and the values are no counts, the checked trial stands for both.
        """
        ties = defaultdict(list)
        for trial, value in values.items():
            ties[value].append(trial)
        pairs = [pair for same in ties.values() for pair in pairwise(same)]
        # A step along an idle parameter leaves the value as it is.
        apart = [(a, b) for a, b in pairs if (a.x != b.x).all() or (a.key != b.key and not agrees)]
        close = [(a, b) for a, b in apart if b.id in self.company.get(a.id, ())]
        enough = len({values[a] for a, _ in close}) > agrees
        if enough and 2 * len(close) > len(apart):
            return close[0]
        # Values that are passed on from one evaluation to the next leave no tie.
        first = next((t for t in values if t.key == check.key and t.id in self.company), None)
        passed_on = asynchronous and not agrees and 2 * len(ties) > len(values)
        return (first, first) if first and passed_on else None
