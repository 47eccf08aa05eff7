"""The planner: chooses points on the model of the whole domain, and keeps its track record."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from bayes_lookahead.inference.domain.model import DomainModel, Posterior
from bayes_lookahead.search.engine.archive import FORBIDDEN, Archive
from bayes_lookahead.search.surrogate import acquisition
from bayes_lookahead.search.surrogate.training import Training

#: A plan has so many of the most promising points. The first few are candidates again in the next.
PLANNED = 32
KEPT = 8
#: The draws of its gain that a decision keeps.
DRAWS = 64
#: Its track record starts with so many predictions that came true.
CREDIT = 1.0
#: A point counts there as if it had been given at least this chance. Long shots cost as much.
LEAST_CHANCE = 0.2


class Planner:
    """Allows for all points that are `pending`, whoever asked for them."""

    _posterior: Posterior

    def __init__(
        self, archive: Archive, pending: Callable[[], np.ndarray], rng: np.random.Generator
    ) -> None:
        self.archive = archive
        self.space = archive.space
        self.pending = pending
        self.rng = rng
        self.model = DomainModel(self.space)
        self.training = Training(archive)
        #: How many of its recent points were new bests, and how many the model expected to be.
        self.hits = 0.0
        self.expected = 0.0
        #: The mean gain in its last `draws`, if all came true.
        self.foreseen = 0.0
        self._planned = np.empty((0, self.space.dimensions))
        self._peaks = self._planned
        self._planned_at = -1, -1

    @property
    def trust(self) -> float:
        """The share of the gains that the model predicts which come true."""
        return min((self.hits + CREDIT) / (self.expected + CREDIT), 1.0)

    def record(self, chance: float, hit: bool) -> None:
        """Note whether a point with this `chance` was a new best. It fades over D + 2 points."""
        fading = np.exp(-1 / (self.space.dimensions + 2))
        self.hits = fading * self.hits + hit
        self.expected = fading * self.expected + max(chance, LEAST_CHANCE)

    def next_point(self) -> tuple[np.ndarray, float] | None:
        """Return the most promising point, and the model's chance that it is a new best."""
        self._plan()
        if not len(self._planned):
            return None
        first, self._planned = np.split(self._planned, [1])
        room, sd = self._posterior.predict(first)
        return first[0], float(np.exp(log_ndtr(room / sd).sum()))

    def draws(self, count: int) -> np.ndarray:
        """Return draws of how far `count` more points would lower the best value, as negatives.

        One try is the least feasible value in a joint draw at the planned points, which lie in the
        most promising boxes. It comes true as often as the model has earned `trust`.
        """
        self._plan()
        if not len(self._planned):
            return np.zeros(DRAWS)
        room = self._posterior.draws(self._planned, DRAWS, self.rng)
        gains = np.where((room[1:] >= 0).all(axis=0), room[0], 0.0).max(axis=0)
        lowest = np.where(gains > 0, self._posterior.value_at(gains) - self.archive.best, 0.0)
        tries = self.rng.choice(lowest, (count, DRAWS))
        self.foreseen = -float(tries.min(axis=0, initial=0.0).mean())
        come_true = self.rng.random(tries.shape) < self.trust
        return np.sort(np.where(come_true, tries, 0.0).min(axis=0, initial=0.0))

    def changes(self, point: np.ndarray, moved: np.ndarray) -> np.ndarray | None:
        """Return (output, set): the largest change that its last model predicts for each set.

        `moved` is (set, move, axis). Before the first plan there is no model.
        """
        if self._planned_at[0] < 0:
            return None
        room, _ = self._posterior.predict(np.vstack([point, *moved]))
        changes = np.abs(room[:, 1:] - room[:, :1]).reshape(len(room), len(moved), -1)
        return np.asarray(changes.max(axis=2))

    def _plan(self) -> None:
        """Find points that are neither known nor pending, unless nothing has changed since."""
        archive = self.archive
        space = self.space
        pending = self.pending()
        if self._planned_at == (len(archive), len(pending)):
            return
        self._planned_at = len(archive), len(pending)
        self.training.update()
        seen = archive.points.all[self.training.rows]
        outputs = self.training.outputs()
        self._posterior = self.model.fit(seen, outputs, archive.best, pending, len(archive))
        new = space.snap(acquisition.candidates(space, seen[0], self.rng))
        ranked = self._ranked(np.vstack([new, self._peaks, self._planned[:KEPT]]))
        self._peaks = acquisition.peaks(self._posterior, space, ranked, self.rng)
        ranked = self._ranked(np.vstack([self._peaks, ranked[: 2 * PLANNED]]))
        unknown = np.equal(archive.rows_of(ranked), FORBIDDEN)
        unknown &= ~(ranked[:, None] == pending).all(axis=2).any(axis=1)
        self._planned = ranked[unknown & space.allows(space.to_user(ranked))][:PLANNED]

    def _ranked(self, points: np.ndarray) -> np.ndarray:
        """Return points by their promise, and last those that a cheap constraint forbids."""
        promise = acquisition.promise(self._posterior, points)
        forbidden = ~self.space.allows(self.space.to_user(points))
        return np.asarray(points[np.lexsort([-promise, forbidden])])
