"""Tells an outage, such as a lost licence, from points that fail by themselves."""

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
        self.cleared = self._next = 0
        told = [n for n, value in enumerate(session.values) if value is not None]
        last = max((n for n in told if session.evaluation(n).worked), default=-1)
        for number in told if session.slots else self._in_order():
            self._see(number)
            if self.due and (self.cleared < len(session.checks) or number < last):
                self.clear()

    def _in_order(self) -> range:
        start, values = self._next, self.session.values
        while self._next < len(values) and values[self._next] is not None:
            self._next += 1
        return range(start, self._next)

    def _see(self, number: int) -> None:
        if self.session.evaluation(number).worked:
            self.last_good, self.streak = number, []
        else:
            self.streak.append(number)

    def update(self, told: list[int]) -> None:
        """Take in these evaluations. In the order asked, it halts at a streak that is due."""
        if self.session.slots:
            for number in told:
                self._see(number)
            return
        values = self.session.values
        while not self.due and self._next < len(values) and values[self._next] is not None:
            self._see(self._next)
            self._next += 1

    @property
    def due(self) -> bool:
        """Whether to repeat `last_good`. The last evaluation of the budget is the last chance."""
        last = self.session.budget - self.session.told == 1
        needed = STREAK * (1 if last else self.cleared + 1)
        return self.last_good is not None and len(self.streak) >= needed

    def clear(self) -> None:
        self.streak, self.cleared = [], self.cleared + 1

    def failures(self) -> list[int]:
        """Return the streak, and the failures that were asked for after it."""
        session = self.session
        after = (self.last_good or 0) if session.slots else self.streak[-1]
        told = (n for n in range(after + 1, len(session.values)) if session.values[n] is not None)
        return sorted({*self.streak, *(n for n in told if not session.evaluation(n).worked)})
