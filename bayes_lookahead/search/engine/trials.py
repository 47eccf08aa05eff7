"""The table of trials: the one place where a run keeps what it asked for and what it was told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import PENALTY

#: Constraint values are cut to this size, so that their squares are finite.
LARGEST = 1e50


class Readout(NamedTuple):
    """What one evaluation gave, in the user's units and sign."""

    value: float
    constr: tuple[float, ...] = ()
    #: In a fit, what the model returned, unless the point has failed.
    response: np.ndarray | None = None
    #: What a problem file reads under a name.
    named: dict[str, float] | None = None
    error: str = ""

    @property
    def outputs(self) -> list[float]:
        """The value, and then each g."""
        return [self.value, *self.constr]

    @property
    def worked(self) -> bool:
        """Whether it gave a value, and one for each constraint."""
        return abs(self.value) < PENALTY and all(g < PENALTY for g in self.constr)


@dataclass(slots=True, eq=False)
class StoredTrial:
    """A point in users' units, under one seed. It is open until it has a `readout`."""

    id: int
    x: np.ndarray
    seed: int | None
    #: What it is for, as the table of evaluations shows it, and the searcher that asked for it.
    origin: str
    owner: object
    batch: int
    readout: Readout | None = None

    @property
    def key(self) -> tuple[float | None, ...]:
        return *self.x.tolist(), self.seed

    @property
    def told(self) -> Readout:
        """The readout of a trial that is known to have one."""
        assert self.readout is not None
        return self.readout


class Trials(list[StoredTrial]):
    """All trials of a run. A trial's id is its place, so ids are in the order asked."""

    def __init__(self) -> None:
        super().__init__()
        #: The open trials, by id.
        self.open: dict[int, StoredTrial] = {}
        #: The number that new trials get as their `batch`.
        self.batch = 0
        #: Repeats that ruled out an outage. When one is made depends on the workers' timing, so it
        #: takes no id from the others.
        self.checks: list[StoredTrial] = []
        #: How many are told, with those.
        self.n_told = 0

    def add(self, x: np.ndarray, seed: int | None, origin: str, owner: object) -> StoredTrial:
        """Open a trial."""
        trial = StoredTrial(len(self), x, seed, origin, owner, self.batch)
        self.append(trial)
        self.open[trial.id] = trial
        return trial

    def tell(self, trial: StoredTrial, readout: Readout) -> None:
        trial.readout = readout
        del self.open[trial.id]
        self.n_told += 1

    def add_check(self, x: np.ndarray, seed: int | None, origin: str, readout: Readout) -> None:
        self.checks.append(StoredTrial(-1, x, seed, origin, None, -1, readout))
        self.n_told += 1

    def end_batch(self) -> None:
        """Give the trials that are added from now on a batch of their own."""
        if self:
            self.batch = self[-1].batch + 1

    def finished(self) -> list[StoredTrial]:
        """Return the told trials, and last the `checks` with ids that follow the others'."""
        checks = [
            replace(check, id=number, batch=self[-1].batch)
            for number, check in enumerate(self.checks, len(self))
        ]
        return [trial for trial in self if trial.readout is not None] + checks


def outputs_of(trials: Sequence[StoredTrial], n_constraints: int) -> np.ndarray:
    """Return (trial, 1 + constraints) in the user's sign, with NaN for what is missing."""
    blank = (np.nan,) * n_constraints
    told = (trial.told for trial in trials)
    rows = [(one.value, *(one.constr or blank)) for one in told]
    return np.array(rows, dtype=float).reshape(len(trials), 1 + n_constraints)


def signed(outputs: np.ndarray, sign: float) -> np.ndarray:
    """Return users' outputs (point, 1 + constraints) as the search takes them: +inf if failed."""
    values = np.column_stack([sign * outputs[:, 0], outputs[:, 1:].clip(-LARGEST)])
    failed = ~(values < PENALTY).all(axis=1, keepdims=True)
    values[:, 1:] = np.minimum(values[:, 1:], LARGEST)
    return np.where(failed, np.inf, values)


def signed_outputs(trials: Sequence[StoredTrial], sign: float, n_constraints: int) -> np.ndarray:
    """Return the `signed` outputs of told trials."""
    if n_constraints:
        return signed(outputs_of(trials, n_constraints), sign)
    # Most batches are a point or two, for which plain floats are quicker.
    values = [sign * trial.told.value for trial in trials]
    return np.array([value if value < PENALTY else np.inf for value in values])[:, None]
