"""One evaluation is repeated, to tell whether a checkpoint holds this objective's values."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bayes_lookahead import checks
from bayes_lookahead.errors import ChangedObjectiveError, OutageError
from bayes_lookahead.search.engine.rounding import Rounding
from bayes_lookahead.search.engine.trials import Readout, StoredTrial, outputs_of, signed
from bayes_lookahead.search.known import lowest
from bayes_lookahead.search.session import Session
from bayes_lookahead.storage.journal import History, Journal

#: The repeated point lies at a distance between these from the best one, in the unit cube.
NEAREST = 1e-3
FARTHEST = 0.1
#: A parameter this near to a bound is at it.
AT_A_BOUND = 1e-6
#: It has moved on an axis if by this share of that distance.
MOVED = 0.01
#: A little over 2, so that in a round bowl the nearest point comes first.
POWER = 2.1
#: Two values agree within this share of their size, or this share of their distance from the best.
ARITHMETIC = 1e-12
NEGLIGIBLE = 1e-6
#: The chance that normal noise alone takes a repeat past its limit.
FALSE_ALARM = 0.01
#: With ask and tell, a check is made only after at least so many evaluations since the last.
FEWEST = 10


def _worked(session: Session) -> tuple[list[StoredTrial], np.ndarray, int]:
    """Return the evaluations that gave a value, their outputs, and the place of the best."""
    trials = [trial for trial in session.trials if trial.readout and trial.readout.worked]
    outputs = outputs_of(trials, session.settings.n_constraints)
    best = lowest(signed(outputs, session.sign)) if trials else -1
    return trials, np.array([[*session.settings.compared(t.told).values()] for t in trials]), best


def _telling_trial(session: Session) -> StoredTrial:
    """Return the evaluation to repeat: one close to the best, or else the best.

    A change matters most there, but other weights of a sum of squares leave its minimum as it is.
    The point keeps to the bounds that the best is on, since an added margin changes only those.
    Most terms take part at a point that has moved on the most other axes. Of those it takes the
    largest |change in value| / distance^`POWER`, which at a penalty lies on its side.
    """
    trials, outputs, best = _worked(session)
    if not trials:
        return next(trial for trial in reversed(session.trials) if trial.readout)
    space = session.space
    points = space.to_unit(np.array([trial.x for trial in trials]))
    steps = np.abs(points - points[best])
    distance = steps.max(axis=1)
    telling = (distance >= NEAREST) & (distance <= FARTHEST) & (outputs[:, 0] != outputs[best, 0])
    held = space.discrete | (np.minimum(points[best], 1 - points[best]) < AT_A_BOUND)
    telling &= (steps[:, held] < AT_A_BOUND).all(axis=1)
    moved = np.count_nonzero(steps >= MOVED * distance[:, None], axis=1)
    rise = np.abs(outputs[:, 0] - outputs[best, 0]) / np.maximum(distance, NEAREST) ** POWER
    return trials[np.lexsort([rise, moved, telling])[-1] if telling.any() else best]


def _noise_limit(trials: list[StoredTrial], outputs: np.ndarray) -> np.ndarray:
    """Return how far noise may part two values of a point: t(ν) · s · √2, or 0 without repeats.

    s is each output's standard deviation, pooled over the points with ν repeats in all.
    """
    rows = defaultdict(list)
    for row, trial in enumerate(trials):
        rows[trial.x.tobytes()].append(row)
    if not (repeats := len(trials) - len(rows)):
        return np.zeros(outputs.shape[1])
    squares = sum(outputs[same].var(axis=0) * len(same) for same in rows.values() if len(same) > 1)
    return np.asarray(stdtrit(repeats, 1 - FALSE_ALARM / 2) * np.sqrt(2 * squares / repeats))


@dataclass
class ObjectiveCheck:
    """A `trial` to repeat. `changed` names the parts of the objective that are seen to differ."""

    journal: Journal
    session: Session
    trial: StoredTrial
    changed: list[str]
    #: How often the repeat has given no value.
    losses: int = 0

    @classmethod
    def of(cls, journal: Journal, session: Session, changed: list[str]) -> "ObjectiveCheck":
        return cls(journal, session, _telling_trial(session), changed)

    @classmethod
    def when_due(cls, journal: Journal, session: Session) -> "ObjectiveCheck | None":
        """Return the check for ask and tell, whose objective we never see.

        Some programs open the file for each evaluation. So a check is due only once the
        evaluations have doubled, or the budget has been raised.
        """
        history: History = journal.history
        for trial in session.trials if history.repeating else ():
            if trial.readout and list(trial.key) == history.repeating:
                return cls(journal, session, trial, [])
        fresh = history.unchecked
        due = fresh >= FEWEST and (history.extended or 2 * fresh >= session.told)
        return cls.of(journal, session, []) if due and not session.done else None

    def _refusal(self, reason: str, advice: str) -> ChangedObjectiveError:
        changes = f" What has changed: {checks.listed(self.changed)}." if self.changed else ""
        return ChangedObjectiveError(
            checks.printable(
                f"The checkpoint {self.journal.path} {reason}{changes} It was left as it is. "
                f"{advice} For another objective, use another path (or --overwrite)."
            )
        )

    def unaffordable(self) -> ChangedObjectiveError:
        return self._refusal(
            "may hold another objective's values, and no budget is left to check one of them.",
            "Raise the budget by one to have that checked. If you know that the values are the "
            "same, pass same_objective=True (or --same-objective).",
        )

    @property
    def _where(self) -> str:
        seed = "" if self.trial.seed is None else f" with seed {self.trial.seed}"
        return self.session.space.point_text(self.trial.x) + seed

    def is_lost(self, now: Readout) -> bool:
        """Return whether the repeat has failed where the checkpoint has a value."""
        return self.trial.told.worked and not now.worked

    def outage(self, now: Readout) -> OutageError:
        problem = OutageError(
            f"The objective fails at {self._where}, which has a value in the checkpoint. This is "
            f"an outage, or another objective. Nothing is charged to the budget. {now.error}"
        )
        problem.x = self.session.space.public(self.trial.x)
        return problem

    def judge(self, now: Readout) -> None:
        """Refuse the checkpoint unless the repeat agrees with it."""
        was = self.trial.told
        if was.worked and (apart := self._apart(now)).any():
            before, after = map(self.session.settings.compared, (was, now))
            what = list(before)[apart.argmax()]
            change = f"{what} was {before[what]!r} and is now {after[what]!r}"
        elif now.worked and not was.worked:
            change = f"it failed, and now gives {now.value!r}"
        else:
            return
        raise self._refusal(
            f"belongs to another run: the objective has changed. At {self._where} {change}.",
            "If it is the same objective, and only noisy, pass same_objective=True (or "
            "--same-objective).",
        )

    def _apart(self, now: Readout) -> np.ndarray:
        """Return which outputs differ from the stored ones by more than rounding or noise."""
        trials, outputs, best = _worked(self.session)
        compared = self.session.settings.compared
        was, again = (np.array([*compared(one).values()]) for one in (self.trial.told, now))
        rounding = Rounding()
        rounding.watch(outputs[:, 0])
        relative = max(ARITHMETIC, 10 * rounding.arithmetic(1.0))
        noise = _noise_limit(trials, outputs)
        if self.changed:  # One noisy value cannot show that other code has the same mean.
            noise = np.minimum(noise, NEGLIGIBLE * np.abs(was))
        limit = relative * np.abs(was) + NEGLIGIBLE * np.abs(was - outputs[best]) + noise
        return np.asarray((again != was) & ~(np.abs(again - was) <= limit))
