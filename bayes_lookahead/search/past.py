"""What has happened in a run: enough, with its settings, to bring a search to the same state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import PENALTY

#: The origin of a repeat that tests for an outage.
CHECK = "outage check"


class Evaluation(NamedTuple):
    """A finished evaluation in the user's units and sign."""

    x: list[float]
    seed: int | None
    value: float
    origin: str
    error: str = ""
    constr: tuple[float, ...] = ()
    #: In a fit, what the model returned, unless the point has failed.
    response: np.ndarray | None = None
    #: What a problem file reads under a name.
    named: dict[str, float] | None = None

    @property
    def key(self) -> tuple[float | None, ...]:
        return *self.x, self.seed

    @property
    def worked(self) -> bool:
        """Whether it gave a value, and one for each constraint."""
        return abs(self.value) < PENALTY and all(g < PENALTY for g in self.constr)


class Slots(NamedTuple):
    """An event: from here on, this many points were open at a time; with 0, whole batches."""

    size: int


@dataclass
class Past:
    """The budgets and the evaluations of a run so far.

    The search plans for each of the `budgets` in turn, and is cut short at the `limit`. It begins
    with the `adopted` evaluations known, and is then answered from `replay`.
    """

    budgets: list[int] = field(default_factory=list)
    limit: int | None = None
    adopted: list[Evaluation] = field(default_factory=list)
    replay: list[Evaluation | Slots] = field(default_factory=list)

    @property
    def budget(self) -> int:
        return self.limit or self.budgets[-1]

    @property
    def evaluations(self) -> list[Evaluation]:
        return self.adopted + [e for e in self.replay if isinstance(e, Evaluation)]

    def restarted(self) -> "Past":
        """Return the past of a new search that begins with all these evaluations known."""
        return Past(self.budgets[-1:], self.limit, self.evaluations)

    def refund(self, keys: Iterable[Sequence[float | None]]) -> None:
        """Forget the latest failure at each of these points and seeds."""
        for key in map(tuple, keys):
            for events in (self.replay, self.adopted):
                backwards = zip(reversed(range(len(events))), reversed(events), strict=True)
                failures = ((i, e) for i, e in backwards if isinstance(e, Evaluation))
                at = next((i for i, e in failures if e.key == key and not e.worked), None)
                if at is not None:
                    del events[at]
                    break
