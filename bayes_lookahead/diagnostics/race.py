"""The boxes of a default run's draws, each with the sample that its Weibull was fitted to."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.diagnostics.boxes import Fits, Subject, uniform_sample
from bayes_lookahead.inference.weibull.estimate import Sample
from bayes_lookahead.result import Result
from bayes_lookahead.result.claims import REST
from bayes_lookahead.search.posterior.draws import box_minima
from bayes_lookahead.search.posterior.fits import EXACT, State
from bayes_lookahead.space import WHOLE


class Entry(NamedTuple):
    """One box of the draws. Its label names only the parameters in which it is not the selected."""

    label: str
    #: The full label.
    ranges: str
    rest: bool
    probability: float
    value: float


def ranked_boxes(run: Result) -> list[Entry]:
    """Return each box of the draws, with its probability and its best value."""
    space = run.space
    draws = run.current["boxes"]
    alpha = run.sign * draws["alpha"].to_numpy()
    cells = draws["cell"].to_numpy()
    rests = (cells == WHOLE).all(axis=1)
    labels = [space.label(np.where(cell == cells[0], WHOLE, cell)) for cell in cells]
    ranges = draws["box"].to_numpy()
    labels = ["the selected box", *np.where(rests, ranges, labels)[1:]]
    chances = (alpha == alpha.min(axis=0)).mean(axis=1)
    return list(map(Entry, labels, ranges, rests, chances, draws["value"].to_numpy()))


def of_boxes(run: Result) -> list[Subject]:
    """Return the fit of each box in a default run's `draws`, with the very draws that it gave."""
    draws = run.current["boxes"]
    sign = run.sign
    table = {name: variable.to_numpy() for name, variable in draws.data_vars.items()}
    alpha = sign * table["alpha"]
    thresholds = sign * table["threshold"]
    minimum = sign * run.current["result"]["minimum"].to_numpy()
    seen = np.nan_to_num(sign * table["value"], nan=np.inf, posinf=np.inf)
    agree = alpha == box_minima(thresholds, seen, minimum, alpha == alpha.min(axis=0))
    # Nothing can be checked without thresholds, or without an interval.
    checkable = run.observed.draws_follow_fits and np.isfinite(minimum).all()
    agree |= np.isnan(thresholds) | (not checkable)
    found = []
    for k, (label, cell) in enumerate(zip(draws["box"].to_numpy(), table["cell"], strict=True)):
        blocks = sign * table["block_minima"][k]
        searched = not np.isnan(blocks).all()
        found.append(
            Subject(
                label,
                Sample(blocks[~np.isnan(blocks)])
                if searched
                else uniform_sample(run, cell).whole(),
                thresholds[k] if table["route"][k] else None,
                table["route"][k],
                table["reason"][k],
                float(np.median(table["shape"][k])),
                searched=searched,
                shapes=table["shape"][k],
                consistent=bool(agree[k].all()),
                converged=table["search"][k] in (State.CONVERGED, *EXACT),
            )
        )
    return found


def fits(run: Result, whole: Subject) -> Fits:
    """Return the fit of each box. The claims rest on those that have a search."""
    selected, *rivals = ranked_boxes(run)
    names = {box.ranges: f"rival {k}: {box.label}" for k, box in enumerate(rivals, 1)}
    names |= {REST: REST, selected.ranges: "selected box"}
    own = of_boxes(run)
    return Fits([whole, *own], [box for box in own if box.searched], names)
