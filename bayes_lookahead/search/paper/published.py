"""`refine=False`: the initial sample, then one sweep on the whole budget."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_lookahead.search.base import Search, Snapshot
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Turn
from bayes_lookahead.search.engine.samples import Sample
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import Trials
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.search.paper.sweep import Fitter, Split, Sweep
from bayes_lookahead.search.posterior.findings import DRAWS, Boxes, Findings
from bayes_lookahead.space import Space


class PublishedSearch(Search):
    """The search of `refine=False`, which uses uniform points alone."""

    def __init__(self, space: Space, settings: Settings, trials: Trials) -> None:
        archive = Archive(space, settings.n_constraints, settings.misfit)
        super().__init__(archive, settings, trials, width=1)
        self.fitter = Fitter(self.archive, settings, Record(), self.rng)
        self.sweep = self._new_sweep(0)
        #: The budget that the last sweep was for.
        self._swept = 0

    def _new_sweep(self, number: int) -> Sweep:
        of_the_box = self.settings.confidence if self.settings.tolerance is None else None
        return Sweep(self.fitter, number, self.left, of_the_box)

    def may_be_sure(self) -> bool:
        """Allow a stop on `tolerance`. A sweep judges the confidence in its box by itself."""
        return self.sampled and self.settings.tolerance is not None

    def choose_turn(self) -> Turn | None:
        """Return the sweep. A run that is given more budget sweeps again from the whole domain."""
        if self.archive.best == np.inf:
            return Turn(Sample(self.archive, self.settings.batch_size, self.rng))
        if self._swept == self.budget or self.confident:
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


def least_intervals(
    space: Space, path: Sequence[Split], box: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return (draw, dimension, interval): the least intervals in a draw of each split on the path.

    The splits' draws are paired evenly, so that the count for `box` is equation (3).
    """
    holds = np.zeros((DRAWS, *space.exists.shape), dtype=bool)
    right = np.ones(DRAWS, dtype=bool)
    for split in path:
        alpha = split.splits.alpha[split.row]
        least = (alpha <= np.fmin.reduce(alpha)).T
        least = least[np.lexsort([*least.T, ~least[:, box[split.dimension]]])]
        for rows in (np.flatnonzero(right), np.flatnonzero(~right)):
            picks = np.arange(len(rows)) * len(least) // max(len(rows), 1)
            holds[rng.permutation(rows), split.dimension] = least[picks]
        right &= holds[:, split.dimension, box[split.dimension]]
    return holds
