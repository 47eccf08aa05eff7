"""`refine=False`: the initial sample, then one sweep on the whole budget."""

import numpy as np

from bayes_lookahead.inference.estimate import estimate
from bayes_lookahead.search.boxes.rivals import rivals
from bayes_lookahead.search.engine.base import MINIMUM_DRAWS, Conclusion, Search
from bayes_lookahead.search.engine.ledger import Task
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.paper.lookahead import Sweep
from bayes_lookahead.space import Space


class Published(Search):
    def __init__(self, space: Space, settings: Settings) -> None:
        super().__init__(space, settings, width=1)
        self.sweep = self._new_sweep(0)
        self._swept = 0

    def _new_sweep(self, number: int) -> Sweep:
        settings = self.settings
        return Sweep(self.fitter, number, self.left, settings.batch_size, settings.confidence)

    def next_task(self) -> Task[None] | None:
        """A run that is given more budget sweeps again from the whole domain."""
        if self.ledger.best == np.inf:
            return self.anywhere(self.settings.batch_size)
        if self._swept == self.budget:
            return None
        self.sweep, self._swept = (
            self._new_sweep(self.sweep.number + bool(self._swept)),
            self.budget,
        )
        return self._run_sweep()

    def _run_sweep(self) -> Task[None]:
        yield from self.sweep.run()
        wanted = self.settings.confidence
        self.confident = bool(wanted and self.left and self.sweep.probability >= wanted)

    def weigh(self) -> Conclusion:
        fitter, space = self.onlooker(), self.space
        sweep = self.sweep.concluded(fitter)
        p_interval = np.zeros((space.dimensions, space.intervals))
        for choice in sweep.path:
            p_interval[choice.dimension] = choice.splits.p_best[choice.row]
        # The least of many boxes' draws follows the widest of them, and covers badly. The whole
        # domain's own tail does not.
        whole = self.ledger.pool(space.root()).whole()
        [root] = estimate([whole], self.settings.fit, MINIMUM_DRAWS, fitter.rng)
        minimum = np.minimum(root.alpha, self.ledger.best)
        if len(whole.values) < 3:  # Too few for any tail.
            minimum[::2] = -np.inf
        axes = np.arange(space.dimensions)
        return Conclusion(
            self.ledger,
            self.ledger.best_point,
            self.ledger.best,
            sweep.box,
            sweep.probability,
            p_interval,
            minimum,
            rivals(self.ledger, sweep.box, lambda cell: float(p_interval[axes, cell].prod())),
            fitter.record,
            [choice.number for choice in sweep.path],
        )
