"""A fit of a stochastic model. Its posterior rests on the mean response of each point."""

from collections import defaultdict
from dataclasses import replace
from typing import cast

import numpy as np

from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.matched import without_matched
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.inference.residuals.posterior import Minimum
from bayes_lookahead.search.base import Snapshot, Verdict
from bayes_lookahead.search.calibration import FEWEST, Round, State
from bayes_lookahead.search.engine.runner import Turn
from bayes_lookahead.search.engine.trials import LARGEST
from bayes_lookahead.search.observed.noise.replications import Replications
from bayes_lookahead.search.observed.noise.search import NoisySearch
from bayes_lookahead.search.observed.residuals import Fit

#: A mean count weighs as if it were at least this.
LEAST_LEVEL = 0.25
#: The model's noise is measured on so many replications, and one more for each dimension.
NOISE_SEEDS = 8


def state_of(archive: Replications, misfit: Misfit, best: np.ndarray, units: np.ndarray) -> State:
    """Return the state about the `best` point of the cube."""
    places = archive.numbered.all
    firsts = np.unique(places, return_index=True)[1]
    worked = defaultdict(list)
    for row, trial in archive.trials.items():
        if trial.told.response is not None:
            worked[places[row]].append(row)

    def table(number: int) -> np.ndarray:
        return np.array([archive.trials[row].told.response for row in worked[number]])

    numbers = range(len(firsts))
    responses = [table(k).mean(axis=0) if worked[k] else None for k in numbers]
    constr = [archive.outputs[worked[k] or [firsts[k]], 1:].mean(axis=0) for k in numbers]
    leader = archive.numbers[archive.to_user(best[None]).tobytes()]
    drawn = [k for k in numbers if archive.trials[firsts[k]].origin == Round.origin]
    if misfit.likelihood == "poisson":
        latest = [table(k) for k in drawn[len(drawn) // 2 :] if worked[k]]
        levels = np.vstack([table(leader), *latest]).mean(axis=0)
        misfit = replace(misfit, levels=np.fmax(levels, LEAST_LEVEL))
    evaluated = Evaluated(
        archive.space,
        without_matched(misfit, responses, leader),
        archive.points.all[firsts],
        responses,
        np.clip(constr, None, LARGEST),
        leader,
        np.array([max(len(worked[k]), 1) for k in numbers]),
        table(leader),
        drawn,
    )
    return State(evaluated, [Minimum(leader, units)], places)


class NoisyFit(Fit, NoisySearch):
    """A noisy search whose sample average has the model of the residuals."""

    def learn_the_posterior(self) -> Verdict:
        """Once there is a minimum, give its posterior a share, with a new seed for each point."""
        ordinary = self.pool.ordinary
        ready = ordinary.results.minima or self.archive.spent > self.budget / 2
        if not (self.settings.refine and ready):
            return None
        best = self.found.design
        if self.found.had[self.found.best] < NOISE_SEEDS + self.space.dimensions:
            busy = self.busy or self.spare < 4 * NOISE_SEEDS
            wanted = NOISE_SEEDS + self.space.dimensions
            return None if busy else self.pool.up_to([best], wanted)
        due = self.calibration.is_due(best.key, ordinary.chance_elsewhere())
        if not due or self.spare < FEWEST:
            return None
        seeds = self.archive.new_seeds
        return Turn(self.calibration.next_round(self.spare, self.runner.width, seeds))

    def fit_state(self, found: Snapshot | None = None) -> State:
        archive = cast(Replications, found.archive) if found else self.archive
        best = found.point if found else self.found.design.point
        assert self.settings.misfit
        units = self.pool.ordinary.results.units_at(best)
        return state_of(archive, self.settings.misfit, best, units)

    @property
    def _is_ordinary(self) -> bool:
        """Always, once that search has a point: it alone has the model of the residuals."""
        return self.pool.ordinary.archive.best < np.inf or super()._is_ordinary
