"""The planner: chooses points on the model of the whole domain, and keeps its track record."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from bayes_lookahead.inference.domain.model import DomainModel, Posterior
from bayes_lookahead.inference.domain.options import GAIN, Prospects
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.surrogate import acquisition
from bayes_lookahead.search.surrogate.rivals import Rivals
from bayes_lookahead.search.surrogate.training import Training

#: A plan has so many of the most promising points. The first few are candidates again in the next.
PLANNED = 32
KEPT = 8
#: The draws of its gain that a decision keeps.
DRAWS = 64
#: Its track record starts with so many predictions that came true.
CREDIT = 1.0
#: The prospects of options where none is a rival of the best.
NO_PROSPECTS = Prospects(*np.empty((3, 0)))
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
        self.rivals = Rivals(archive)
        self._prospects = NO_PROSPECTS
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
        """Return the most promising point, and the model's chance that it is a new best.

        A point that only serves to learn about a rival option has the chance NaN.
        """
        self._plan()
        if len(for_a_rival := self._for_a_rival()):
            return for_a_rival[0], np.nan
        if not len(self._planned):
            return None
        first, self._planned = np.split(self._planned, [1])
        room, sd = self._posterior.predict(first)
        return first[0], float(np.exp(log_ndtr(room / sd).sum()))

    @property
    def _rival_chances(self) -> np.ndarray:
        """For each option, its chance to win, spread over the D evaluations that show that."""
        return self._prospects.chances / self.space.dimensions

    def _for_a_rival(self) -> np.ndarray:
        """Return points under a rival option, if one promises more than the planned points do."""
        promises = self._rival_chances * GAIN * self._prospects.widths
        planned = self.trust * np.exp(acquisition.promise(self._posterior, self._planned[:1]))
        if promises.max(initial=0.0) <= planned.sum():
            return self._planned[:0]
        k = int(promises.argmax())
        posterior = self.rivals.against_its_own(self._posterior, k, self._prospects.widths[k])
        near = acquisition.candidates(self.space, self.rivals.designs[k], self.rng)
        ranked = self._ranked(posterior, self.space.snap(self.space.switched(near, np.array(k))))
        peaks = acquisition.peaks(posterior, self.space, ranked, self.rng)
        found = self._new(self._ranked(posterior, np.vstack([peaks, ranked[:PLANNED]])))
        found = found[self.space.has_options(found)[:, k]]
        if len(found):
            self.rivals.attempts[k].append(len(self.archive) + len(self.pending()))
        return np.asarray(found)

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
        gains = self._prospects.gains[:, None] * self.rng.exponential(size=DRAWS)
        wins = self.rng.random(gains.shape) < count * self._rival_chances[:, None]
        return np.sort(np.vstack([come_true * tries, wins * -gains]).min(axis=0, initial=0.0))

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
        posterior = self.model.fit(seen, outputs, archive.best, pending, len(archive))
        self._posterior = posterior
        if archive.noisy:  # Replications decide among the options, and need the budget.
            self._prospects = NO_PROSPECTS
        elif space.unordered.any() and posterior.feasible:
            self._prospects = self.rivals.update(posterior, pending)
        new = space.snap(acquisition.candidates(space, seen[0], self.rng))
        earlier = [self._peaks, self._planned[:KEPT], self.rivals.designs]
        ranked = self._ranked(posterior, np.vstack([new, *earlier]))
        self._peaks = acquisition.peaks(posterior, space, ranked, self.rng)
        ranked = self._ranked(posterior, np.vstack([self._peaks, ranked[: 2 * PLANNED]]))
        self._planned = self._new(ranked)[:PLANNED]

    def _new(self, points: np.ndarray) -> np.ndarray:
        return acquisition.untried(self.archive, points, self.pending())

    def _ranked(self, posterior: Posterior, points: np.ndarray) -> np.ndarray:
        """Return points by their promise, and last those that a cheap constraint forbids."""
        promise = acquisition.promise(posterior, points)
        forbidden = ~self.space.allows(self.space.to_user(points))
        return np.asarray(points[np.lexsort([-promise, forbidden])])
