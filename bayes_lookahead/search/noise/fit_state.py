"""A noisy fit's trials, as its posterior needs them: the mean response of each point."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.inference.residuals.posterior import Minimum
from bayes_lookahead.search.calibration import Round, State
from bayes_lookahead.search.engine.trials import LARGEST
from bayes_lookahead.search.noise.replications import Replications

#: A mean count weighs as if it were at least this.
LEAST_LEVEL = 0.25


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
        misfit,
        archive.points.all[firsts],
        responses,
        np.clip(constr, None, LARGEST),
        leader,
        np.array([max(len(worked[k]), 1) for k in numbers]),
        table(leader),
        drawn,
    )
    return State(evaluated, [Minimum(leader, units)], places)
