"""What all searches on exact values share: a point is evaluated once, and its outputs stand."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search.base import MAX_FRUITLESS, Idle, Search, Verdict
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Runner, Turn
from bayes_lookahead.search.engine.samples import FirstSample, PlateauSample, Sample
from bayes_lookahead.search.engine.searcher import UNDER_WAY
from bayes_lookahead.search.engine.settings import Settings, checked_settings
from bayes_lookahead.search.engine.trials import Readout, StoredTrial, signed, signed_outputs
from bayes_lookahead.search.known import Known, usable_results
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.search.local.search import Context
from bayes_lookahead.search.undeclared import Watch
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: With `confidence` the budget is only a cap. The run then opens as if it had at most this many
#: evaluations for each dimension.
PLANNED = 200


class PointSearch[Found](Search[Found]):
    """Makes a run's settings, takes up earlier points, and has the first rules."""

    #: Whether further searchers fill up the batch of the first.
    fills_batches = True
    #: A first sample has at least one point, and so many more for each dimension.
    least_sample = 2.0

    def __init__(self, archive: Archive, settings: Settings, runner: Runner) -> None:
        super().__init__(archive, settings, runner, Stream.SEARCH.generator(settings.seed))
        #: The results of the local searches. The published method has none.
        self.results = LocalResults(self.space)
        width = -(-settings.batch_size // settings.replications)
        capped = settings.confidence is not None
        self.context = Context(archive, self.results, self.rng, width, capped=capped)
        self.watch = Watch(archive)
        self._first_sample: FirstSample | None = None

    @classmethod
    def settings_of(cls, budget: int, given: SearchOptions) -> Settings:
        """Check users' options. The sizes that they leave out are 0."""
        return checked_settings(budget, given)

    @classmethod
    def sized(cls, settings: Settings, dimensions: int, points: int, workers: int) -> Settings:
        """Fill in the sizes for so many points. The workers set the batch size and nothing else."""
        size = settings.batch_size or workers
        least = int(cls.least_sample * dimensions) + 1
        planned = points if settings.confidence is None else min(points, PLANNED * dimensions)
        wanted = least if settings.landscape == "single" else max(least, planned // 32)
        sample = min(settings.whole_batches(max(min(wanted, points // 3), 1), size), points)
        return replace(settings, n_initial=settings.n_initial or sample, batch_size=size)

    @classmethod
    def suited(cls, settings: Settings, space: Space, points: int = 0) -> Settings:
        """Return settings as it needs them for so many more points, or refuse them."""
        return settings

    @classmethod
    def judged(cls, known: Known, space: Space, settings: Settings) -> Known:
        """Return earlier points with the values that it would have given them."""
        return known

    @classmethod
    def response_size(cls, settings: Settings, known: Known) -> int:
        """Return the length of a fit's responses, if that is known before the run; or 0."""
        return 0

    @property
    def exhausted(self) -> bool:
        return self.archive.exhausted

    @property
    def sampled(self) -> bool:
        """Whether the first sample is complete."""
        return self._first_sample is not None and self._first_sample.status not in UNDER_WAY

    def adopt(self, trials: Sequence[StoredTrial]) -> None:
        archive = self.archive
        x = np.array([trial.x for trial in trials])
        outputs = signed_outputs(trials, self.settings.sign, archive.n_constraints)
        first = len(archive)
        self._add_points(x, outputs, [trial.told for trial in trials])
        drawn = "initial", "uniform"
        rows = [row for row, trial in enumerate(trials, first) if trial.origin in drawn]
        archive.add_uniform(rows, np.tile(self.space.whole_domain(), (len(rows), 1)))
        self.watch.adopt(x, archive.compared[first:])

    def inherit(self, known: Known) -> None:
        space = self.space
        sign = self.settings.sign
        starts = usable_results(space, known, sign)[2]
        known = known.select(self.takes_as_exact(known))
        x = known.x[:0]
        if len(known.x):
            x, outputs, _ = usable_results(space, known, sign)
        if len(x):
            readouts = known.first_readouts(space)
            self._add_points(x, outputs, [readouts[point.tobytes()] for point in x])
            self.archive.n_known = len(x)
            self.watch.inherit(known.x, signed(known.outputs, sign))
        self.starts = np.vstack([self.starts, self.archive.register(starts)])
        # With the earlier run's seed, the same uniform points would pass for new ones.
        self.reseed(zlib.crc32(x.tobytes()))

    def takes_as_exact(self, known: Known) -> np.ndarray:
        return np.ones(len(known.x), dtype=bool)

    def _add_points(self, x: np.ndarray, outputs: np.ndarray, told: Sequence[Readout]) -> None:
        """Add points in users' units that the runner did not ask for."""
        archive = self.archive
        first = len(archive)
        archive.add(archive.register(x), outputs)
        archive.rows |= {point.tobytes(): row for row, point in enumerate(x, first)}
        for row, readout in enumerate(told, first):
            archive.add_details(row, [readout])

    def plan(self, budget: int) -> None:
        self.budget = self.context.budget = budget

    def take_the_first_sample(self) -> Verdict:
        """Evaluate the user's starts and a uniform sample."""
        if self._first_sample is None:
            count = self.settings.n_initial
            self._first_sample = FirstSample(
                self.archive, count, self.rng, self.starts, self.budget
            )
            return Turn(self._first_sample)
        if self.sampled:
            return None
        if self.runner.slots and self.space.size == np.inf:
            # In place of waiting for the sample's slowest.
            return Turn(Sample(self.archive, 1, self.rng, "initial"))
        return Idle.IDLE

    def check_for_noise(self) -> Verdict:
        """Evaluate a good point again, if that is due."""
        check = self.watch.check(self.budget, self.exhausted, bool(len(self.starts)))
        return Turn(check) if check else None

    def finish(self) -> Verdict:
        """Start nothing more, once no point is left or the run is satisfied."""
        return Idle.IDLE if self.exhausted or self.satisfied else None

    def sample_blindly(self) -> Verdict:
        """Try uniform points while nothing shows a way down, or searches only repeat points."""
        width = self.context.width
        if self.archive.flat:
            return Turn(PlateauSample(self.archive, max(width, self.space.dimensions), self.rng))
        if self.runner.fruitless > MAX_FRUITLESS:
            return Turn(Sample(self.archive, self.runner.fruitless * width, self.rng))
        return None

    def pending(self) -> np.ndarray:
        """Return the points that are open."""
        points = {one.point.tobytes(): one.point for one in self.runner.open}
        return np.reshape(list(points.values()), (-1, self.space.dimensions))
