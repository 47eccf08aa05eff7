"""What has happened in a run: enough, with its settings, to bring a search to the same state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.trials import Readout, StoredTrial

#: The origin of a repeat that tests for an outage.
CHECK = "outage check"
#: The same for one that tests whether a checkpoint has this objective's values.
RESUME_CHECK = "resume check"
#: And for one that tests that of known points.
KNOWN_CHECK = "known check"
#: And for one that is made while the other workers wait.
WORKER_CHECK = "worker check"
CHECKS = CHECK, RESUME_CHECK, KNOWN_CHECK, WORKER_CHECK


class Evaluation(NamedTuple):
    """A told trial as a checkpoint has it: without an id, which another search would not share."""

    x: list[float]
    seed: int | None
    value: float
    origin: str
    error: str = ""
    constr: tuple[float, ...] = ()
    response: np.ndarray | None = None
    named: dict[str, float] | None = None

    @classmethod
    def of(cls, trial: StoredTrial, readout: Readout) -> "Evaluation":
        return cls(trial.x.tolist(), trial.seed, origin=trial.origin, **readout._asdict())

    @property
    def key(self) -> tuple[float | None, ...]:
        return *self.x, self.seed

    @property
    def readout(self) -> Readout:
        return Readout(self.value, self.constr, self.response, self.named, self.error)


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
        """Forget the latest trial at each of these points and seeds."""
        for key in map(tuple, keys):
            for events in (self.replay, self.adopted):
                places = [at for at, event in enumerate(events) if _is_trial_at(event, key)]
                if places:
                    del events[places[-1]]
                    break


def _is_trial_at(event: Evaluation | Slots, key: tuple[float | None, ...]) -> bool:
    return isinstance(event, Evaluation) and event.key == key and event.origin not in CHECKS
