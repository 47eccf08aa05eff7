"""The boxes of a run's draws, each with the sample that its Weibull was fitted to."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.weibull.estimate import Sample
from bayes_lookahead.result import Result
from bayes_lookahead.result.findings import uniform_in
from bayes_lookahead.search.engine.box_sample import BoxSample
from bayes_lookahead.search.engine.settings import for_uniform_values
from bayes_lookahead.search.posterior.draws import box_minima
from bayes_lookahead.search.posterior.fits import EXACT, State, for_searches
from bayes_lookahead.space import WHOLE


@dataclass
class Subject:
    """A sample to diagnose, in the search's sign, and the draws that the run used for it."""

    label: str
    sample: Sample
    alpha: np.ndarray | None = None
    route: str = ""
    reason: str = ""
    shape: float = np.nan
    #: A value that caps the draws, since it was seen in the box.
    found: float = np.inf
    #: Whether the sample is a search's block minima, and not uniform values.
    searched: bool = False
    #: In a default run: the draws of the shape, and whether those of `Result.draws` follow from
    #: the fit's.
    shapes: np.ndarray | None = None
    consistent: bool = True
    #: Whether that search has converged, so that the sample is its last steps.
    converged: bool = False
    #: What it is called in place of a long label.
    short: str = ""

    @property
    def name(self) -> str:
        return self.short or self.label


def uniform_sample(run: Result, box: np.ndarray, drawn: int | None = None) -> BoxSample:
    """Return the box's share of the first `drawn` uniform points."""
    return BoxSample.of(box, *uniform_in(run.current, run.sign, drawn))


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
    # Nothing can be checked without thresholds, or without an interval, or if the draws are means.
    agree |= np.isnan(thresholds) | ~np.isfinite(minimum).all() | run.settings.noisy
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


def options_for(run: Result, subject: Subject, **changed: Any) -> FitOptions:
    """Return the options of a box's fit, with the default priors of its kind of sample."""
    fit = replace(run.settings.fit, **changed)
    if subject.searched:
        return for_searches(fit, subject.sample)
    return for_uniform_values(fit, run.space.dimensions)
