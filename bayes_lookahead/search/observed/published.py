"""`refine=False`: the initial sample, then one sweep on the whole budget."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.search.base import Rule, Snapshot, Verdict
from bayes_lookahead.search.engine.runner import Runner, Turn
from bayes_lookahead.search.engine.samples import Sample
from bayes_lookahead.search.engine.settings import Settings, for_uniform_values
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.search.paper.sweep import Fitter, Sweep, least_intervals
from bayes_lookahead.search.posterior.findings import Boxes, Findings
from bayes_lookahead.space import Space

#: It keeps draws for every increment, so their number is limited.
MAX_INCREMENTS = 5000


class PublishedSearch(ExactSearch):
    """The search of `refine=False`, which uses uniform points alone."""

    fills_batches = False

    def __init__(self, space: Space, settings: Settings, runner: Runner) -> None:
        super().__init__(space, settings, runner)
        self.fitter = Fitter(self.archive, settings, Record(), self.rng)
        self.sweep = self._new_sweep(0)
        #: The budget that the last sweep was for.
        self._swept = 0

    @classmethod
    def sized(cls, settings: Settings, dimensions: int, points: int, workers: int) -> Settings:
        """A batch is its increment."""
        sample = settings.n_initial or max(points // 3, 1)
        increment = settings.whole_batches(max((points - sample) // (5 * dimensions), 3), workers)
        return replace(settings, n_initial=sample, batch_size=settings.batch_size or increment)

    @classmethod
    def suited(cls, settings: Settings, space: Space, points: int = 0) -> Settings:
        """It has its own default prior and no local searches, and keeps all its draws."""
        if settings.landscape != "typical" and not settings.noisy:
            raise ValueError(
                f"landscape={settings.landscape!r} is a prior for what local searches find, and "
                "refine=False has none. Leave out one of the two."
            )
        if space.conditions:
            raise ValueError(
                "refine=False splits every parameter in turn, and so cannot take one with when."
            )
        least = -(-points // MAX_INCREMENTS)
        checks.whole("With refine=False and this budget, batch_size", settings.batch_size, least)
        return replace(settings, fit=for_uniform_values(settings.fit, space.dimensions))

    def _new_sweep(self, number: int) -> Sweep:
        of_the_box = self.settings.confidence if self.settings.tolerance is None else None
        return Sweep(self.fitter, number, self.left, of_the_box)

    def may_be_sure(self) -> bool:
        """Allow a stop on `tolerance`. A sweep judges the confidence in its box by itself."""
        return self.sampled and self.settings.tolerance is not None

    @property
    def rules(self) -> Sequence[Rule]:
        return self.take_the_first_sample, self.check_for_noise, self.finish, self.sweep_once

    def sweep_once(self) -> Verdict:
        """Sweep once for each budget, from the whole domain, as soon as a point is feasible."""
        if self.archive.best == np.inf:
            return Turn(Sample(self.archive, self.settings.batch_size, self.rng))
        if self._swept == self.budget:
            return None
        self.sweep = self._new_sweep(self.sweep.number + 1 if self._swept else 0)
        self._swept = self.budget
        return Turn(self.sweep)

    def end_turn(self, turn: Turn) -> None:
        wanted = self.sweep.confidence
        if turn.searcher is self.sweep and wanted and self.left:
            self.confident = self.sweep.probability >= wanted

    def summarize(self) -> Snapshot:
        """Finish a copy of the sweep on the samples at hand, and return what it finds."""
        archive = self.archive
        space = self.space
        settings = self.settings
        rng = self.result_rng()
        fitter = Fitter(archive, settings, self.fitter.record.copy(), rng)
        sweep = self.sweep.concluded(fitter)
        groups = {
            "draws": fitter.record.draws([split.number for split in sweep.path], settings.sign),
            "decisions": fitter.record.table(space),
        }
        found = Findings.of(archive, self.results, Boxes.lowest(archive, sweep.box))
        found = replace(found, holds=least_intervals(space, sweep.path, sweep.box, rng))
        return Snapshot(archive, archive.best_point, archive.best, found, self.assumed, groups)
