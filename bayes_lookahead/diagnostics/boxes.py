"""A box's sample and the draws that a run had from it, as the diagnostics take them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.weibull.estimate import Sample
from bayes_lookahead.result import Result
from bayes_lookahead.result.basis import uniform_in
from bayes_lookahead.result.run import Run
from bayes_lookahead.search.engine.box_sample import BoxSample
from bayes_lookahead.search.engine.settings import for_uniform_values
from bayes_lookahead.search.posterior.fits import for_searches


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


class Fits(NamedTuple):
    """A run's Weibull fits."""

    #: That of the whole domain's uniform values, and then those that the run used.
    every: list[Subject]
    #: Those that the claims rest on.
    decisive: list[Subject]
    #: What some are called if the labels are long.
    names: dict[str, str]


def options_for(run: Run, subject: Subject, **changed: Any) -> FitOptions:
    """Return the options of a box's fit, with the default priors of its kind of sample."""
    fit = replace(run.settings.fit, **changed)
    if subject.searched:
        return for_searches(fit, subject.sample)
    return for_uniform_values(fit, run.space.dimensions)
