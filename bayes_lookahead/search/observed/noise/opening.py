"""How a noisy run begins: with earlier results, a first design, a sample, and the best of that."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from bayes_lookahead.search.engine.runner import Turn
from bayes_lookahead.search.engine.trials import Readout, StoredTrial
from bayes_lookahead.search.known import Known, usable, usable_results
from bayes_lookahead.search.observed.noise.pool import FIRST, Pool
from bayes_lookahead.search.observed.noise.sample_average import SampleAverage

#: A finite space is compared whole if it has at most so many designs, and the budget has this many
#: replications for each. If all its parameters are choices, one will do.
MAX_LISTED = 200
PER_LISTED = 5
#: Where a parameter has more than so many ordered values, a descent learns from their order. Each
#: design then needs this many.
FEW_VALUES = 12
PER_ORDERED = 40
#: So many of the starts and of the sample's best points become designs.
PROBED = 3


class Opening:
    """The steps before the race. Each waits for all values of the one before."""

    def __init__(self, pool: Pool, average: SampleAverage, starts: np.ndarray) -> None:
        self.pool = pool
        self.average = average
        self.archive = pool.archive
        #: The points of `x0`, and the best of earlier results.
        self.starts = starts
        #: Each takes the budget. The last only waits for the one before.
        self.steps: deque[Callable[[int], Turn | None]] = deque(
            [self._replicate_first, self._take_sample, self._probe, lambda _: None]
        )

    def adopt(self, trials: Sequence[StoredTrial]) -> None:
        """Add this run's earlier trials. The most replicated points become designs."""
        archive = self.archive
        first = len(archive)
        archive.adopt(trials, self.pool.settings.sign)
        _, rows, counts = np.unique(archive.numbered.all[first:], True, False, True)
        most = np.argsort(-counts, kind="stable")[:PROBED]
        self.pool.nominate(archive.points.all[first + rows[most[counts[most] > 1]]])
        self._note_sample()
        if unseeded := [trial for trial in trials if trial.seed is None]:
            self.pool.ordinary.adopt(unseeded)

    def inherit(self, known: Known) -> None:
        """Start from the best and the most replicated of earlier results.

        In a small finite space they also count as replications, each under a seed of its own.
        """
        archive = self.archive
        space = archive.space
        sign = self.pool.settings.sign
        # Past the seeds of an earlier run with the same `rng`.
        archive.next_seed += 2**28 + len(known.x)
        kept = known.select(usable(space, known.x))
        x = space.nearest(kept.x)[0]
        points, counts = np.unique(x, return_counts=True, axis=0)
        most = points[counts > 1][counts[counts > 1].argsort()[-1:]]
        best = usable_results(space, known, sign)[2]
        self.starts = np.vstack([self.starts, archive.register(np.vstack([most, best]))])
        if space.size <= MAX_LISTED and len(x):
            readouts = (Readout(value, tuple(g)) for value, *g in kept.outputs)
            pairs = enumerate(zip(x, readouts, strict=True))
            trials = [StoredTrial(-1, at, -1 - k, "known", None, -1, one) for k, (at, one) in pairs]
            archive.adopt(trials, sign)
            archive.n_known = len(x)

    def _replicate_first(self, budget: int) -> Turn:
        """Replicate every design of a small finite space, or else `x0` or the middle."""
        pool = self.pool
        space = self.archive.space
        each = 1 if space.unordered.all() else PER_LISTED
        if (space.step(np.full(space.dimensions, 0.5))[~space.unordered] < 1 / FEW_VALUES).any():
            each = PER_ORDERED
        if space.size > min(MAX_LISTED, (budget + self.archive.n_known) / each):
            middle = space.project(np.full((1, space.dimensions), 0.5))
            return pool.up_to(pool.nominate(np.vstack([self.starts, middle])[:1]), FIRST)
        self.steps = deque([self.steps[-1]])
        designs = pool.nominate([*self.starts, *pool.rng.permutation(space.lattice)])
        self.archive.listed = True
        for design in designs:
            design.fresh = 0
        count = min(PER_LISTED, max(budget // (2 * len(designs)), 1))
        return pool.up_to(designs, max(count, pool.settings.replications))

    def _take_sample(self, _: int) -> Turn | None:
        """Take the ordinary search's first sample. It is told of no more budget than that."""
        pool = self.pool
        search = pool.ordinary
        self.archive.fixed = self.archive.new_seeds(pool.settings.replications)
        search.starts = search.archive.register(self.archive.to_user(self.starts))
        size = pool.settings.n_initial + len(self.starts)
        self.average.begin(size, size, "initial")
        return self.average.next_turn()

    def _note_sample(self) -> None:
        trials = self.archive.trials.items()
        self.archive.sample = [row for row, trial in trials if trial.origin == "initial"]

    def _probe(self, _: int) -> Turn:
        """Replicate the starts and the sample's best, which shows what common seeds leave."""
        pool = self.pool
        self._note_sample()
        pool.nominate([*self.starts[:PROBED], *pool.best_points(pool.ordinary.archive, PROBED)])
        return pool.side_by_side(dict.fromkeys(pool.given, FIRST))
