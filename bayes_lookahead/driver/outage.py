"""Tells an outage, such as a lost licence, from points that fail by themselves."""

from collections.abc import Iterator

from bayes_lookahead.search.engine.trials import StoredTrial
from bayes_lookahead.search.past import CHECK
from bayes_lookahead.search.session import Session

#: The length of the first streak that is tested. After each that was no outage, so many more.
STREAK = 5


class OutageWatch:
    """Counts the failures in a row, and says when to repeat the last point that worked.

    It takes evaluations in the order asked, so that a run stays repeatable. An asynchronous run
    takes them as they come, since a slow one would hide any number of quick failures.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        #: The latest evaluation that worked, and the failures since.
        self.last_good: int | None = None
        self.streak: list[int] = []
        self.cleared = 0
        #: In the order asked, the first trial that has not been taken in.
        self._next = 0
        trials = [trial for trial in session.trials if trial.readout is not None]
        checks = sum(check.origin == CHECK for check in session.trials.checks)
        last = max((trial.id for trial in trials if trial.told.worked), default=-1)
        for trial in trials if session.slots else self._in_order():
            self._see(trial)
            if self.due and (self.cleared < checks or trial.id < last):
                self.clear()

    def _in_order(self) -> Iterator[StoredTrial]:
        """Yield the trials that have not been taken in, up to the first that is open."""
        trials = self.session.trials
        while self._next < len(trials) and trials[self._next].readout is not None:
            self._next += 1
            yield trials[self._next - 1]

    def _see(self, trial: StoredTrial) -> None:
        if trial.told.worked:
            self.last_good = trial.id
            self.streak = []
        else:
            self.streak.append(trial.id)

    def update(self, told: list[int]) -> None:
        """Take in these evaluations. In the order asked, it halts at a streak that is due."""
        if self.session.slots:
            for number in told:
                self._see(self.session.trials[number])
            return
        trials = self._in_order()
        while not self.due and (trial := next(trials, None)):
            self._see(trial)

    @property
    def due(self) -> bool:
        """Whether to repeat `last_good`. The last evaluation of the budget is the last chance."""
        last = self.session.budget - self.session.told == 1
        needed = STREAK * (1 if last else self.cleared + 1)
        return self.last_good is not None and len(self.streak) >= needed

    def clear(self) -> None:
        self.streak = []
        self.cleared = self.cleared + 1

    def failures(self) -> list[int]:
        """Return the streak, and the failures that were asked for after it."""
        session = self.session
        after = (self.last_good or 0) if session.slots else self.streak[-1]
        later = [trial for trial in session.trials[after + 1 :] if trial.readout is not None]
        return sorted({*self.streak, *(trial.id for trial in later if not trial.told.worked)})
