"""Exact values: a point is evaluated once, and the best value seen is the answer."""

import copy
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_lookahead.search.base import Idle, Search, Snapshot, Verdict
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.bound import Bound
from bayes_lookahead.search.engine.runner import Runner, Turn
from bayes_lookahead.search.engine.samples import FirstSample, Sample
from bayes_lookahead.search.engine.searcher import UNDER_WAY
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import StoredTrial, signed, signed_outputs
from bayes_lookahead.search.known import Known, usable_results
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.search.local.search import Context
from bayes_lookahead.search.posterior.draws import BoxDraws, conclude
from bayes_lookahead.search.posterior.findings import Findings, certain
from bayes_lookahead.search.undeclared import Noise, Watch
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream


class ExactSearch(Search):
    """What the default search and the published method share: the first rules, and the claims."""

    #: Whether further searchers fill up the batch of the first.
    fills_batches = True

    def __init__(self, space: Space, settings: Settings, runner: Runner) -> None:
        archive = Archive(space, settings.n_constraints, settings.misfit)
        super().__init__(archive, settings, runner, Stream.SEARCH.generator(settings.seed))
        #: The results of the local searches. The published method has none.
        self.results = LocalResults(space)
        width = -(-settings.batch_size // settings.replications)
        capped = settings.confidence is not None
        self.context = Context(archive, self.results, self.rng, width, capped=capped)
        self.watch = Watch(archive)
        self._first_sample: FirstSample | None = None

    @abstractmethod
    def may_be_sure(self) -> bool:
        """Return whether the best point has come far enough for its claim to count."""

    @abstractmethod
    def summarize(self) -> Snapshot:
        """Return the best point, the findings, and the record of the decisions."""

    @property
    def exhausted(self) -> bool:
        """Whether every point of a finite space has been evaluated."""
        return len(self.archive.rows) >= self.space.size

    @property
    def bound(self) -> Bound:
        return Bound.of(self.archive, self.settings)

    @property
    def noise(self) -> Noise | None:
        return self.watch.noise

    @property
    def sampled(self) -> bool:
        """Whether the first sample is complete."""
        return self._first_sample is not None and self._first_sample.status not in UNDER_WAY

    def adopt(self, trials: Sequence[StoredTrial]) -> None:
        archive = self.archive
        x = np.array([trial.x for trial in trials])
        outputs = signed_outputs(trials, self.settings.sign, archive.n_constraints)
        first = len(archive)
        self._add_points(x, outputs, [trial.told.response for trial in trials])
        drawn = "initial", "uniform"
        rows = [row for row, trial in enumerate(trials, first) if trial.origin in drawn]
        archive.add_uniform(rows, np.tile(self.space.whole_domain(), (len(rows), 1)))
        self.watch.adopt(x, outputs)

    def inherit(self, known: Known) -> None:
        space = self.space
        sign = self.settings.sign
        starts = usable_results(space, known, sign)[2]
        known = known.select(self.takes_as_exact(known))
        x = known.x[:0]
        if len(known.x):
            x, outputs, _ = usable_results(space, known, sign)
        if len(x):
            responses = known.first_responses(space)
            self._add_points(x, outputs, [responses.get(point.tobytes()) for point in x])
            self.archive.n_known = len(x)
            self.watch.inherit(known.x, signed(known.outputs, sign))
        self.starts = np.vstack([self.starts, self.archive.register(starts)])
        # With the earlier run's seed, the same uniform points would pass for new ones.
        self.reseed(zlib.crc32(x.tobytes()))

    def takes_as_exact(self, known: Known) -> np.ndarray:
        return np.ones(len(known.x), dtype=bool)

    def _add_points(
        self, x: np.ndarray, outputs: np.ndarray, responses: Sequence[np.ndarray | None]
    ) -> None:
        """Add points in users' units that the runner did not ask for."""
        archive = self.archive
        first = len(archive)
        archive.add(archive.register(x), outputs)
        archive.rows |= {point.tobytes(): row for row, point in enumerate(x, first)}
        for row, response in enumerate(responses, first):
            archive.add_responses(row, [response])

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

    def check_claim(self, now: bool = False) -> None:
        """Also stop within the tolerance of `best_possible`, and as soon as a wait is over."""
        best = self.archive.best
        within = self.settings.tolerance
        if within is not None and self.left and best - self.bound.value <= within:
            self.confident = True
        else:
            super().check_claim(now or bool(self.sure_since and self.may_stop()))

    def has_a_claim(self) -> bool:
        return self.archive.best < np.inf

    def claim(self) -> float:
        if not self.may_be_sure():
            return 0.0
        return self.chance_of_success(self.archive.best, self.draws())

    def chance_elsewhere(self) -> float:
        """Return the chance of a lower minimum than the best, as the search last saw it."""
        return 0.0

    def findings(self) -> Findings:
        """Return the findings of `summarize` alone."""
        return self.summarize().findings

    def floor(self) -> float:
        """Return the value below which the minimum cannot lie."""
        return self.bound.value

    def with_floor(self, found: Findings) -> Findings:
        return replace(found, floor=min(self.floor(), self.archive.best))

    def draws(self) -> BoxDraws:
        """Return the draws that a result would have now."""
        found = self.with_floor(self.findings())
        return conclude(self.space, found, self.assumed, self.result_rng())

    def snapshot(self, archive: Archive) -> Snapshot | None:
        if archive.best == np.inf:
            return None
        view = copy.copy(self)
        view.archive = archive
        snapshot = view.summarize()
        snapshot.constr = archive.outputs[archive.best_row, 1:]
        if view.exhausted:
            snapshot.findings = certain(archive, self.results, None)
            snapshot.figures["exhausted"] = 1
        elif view.bound.reached:
            snapshot.findings = certain(archive, self.results, view.bound.value)
            snapshot.figures["reached"] = 1
        elif np.count_nonzero(archive.values.all < np.inf) == 1:
            snapshot.findings = replace(snapshot.findings, ceiling=archive.best)
        snapshot.findings = view.with_floor(snapshot.findings)
        snapshot.figures["followed"] = self.results.followed
        if view.bound.beaten:
            snapshot.figures["beaten"] = 1
        return snapshot
