"""The constants of the model's priors. `python -m benchmarks.learn` writes `priors.json`."""

import json
from functools import cache
from importlib import resources
from typing import NamedTuple


class Constants(NamedTuple):
    #: The chance that the landscape has a single basin, so that a search misses only by stalling.
    single: float
    #: What its log odds gain, and those of a hidden well lose, with the steepness of the ground.
    single_by_steepness: float
    #: On any other, the prior mean of the chance that one descent reaches the floor.
    reach: float
    #: What its log odds gain with the log of the dimensions, and with the funnel: the correlation
    #: of uniform values with their distance from the best point.
    reach_by_dimensions: float
    reach_by_funnel: float
    #: The weight of that Beta prior, in searches.
    reach_firmness: float
    #: The concentration of the Chinese restaurant process by which strays repeat each other.
    novelty: float
    #: How many descents a run of CMA-ES or a scan is worth.
    evolution_worth: float
    #: The Bayes factor for the floor from a fine scan of independent parameters that ended there.
    scan_factor: float
    #: The prior medians of the strays' Weibull shape and scale, the latter in spreads.
    shape: float
    scale: float
    #: What the log of that scale, and of a hidden well's depth, gains with the steepness, and with
    #: the log of the evaluations for each dimension: a basin that many have missed is seldom deep.
    scale_by_steepness: float
    scale_by_effort: float
    #: The median of what a search has still to gain, over its last gain.
    drop: float
    #: The standard deviation of the logs of the scale and of the drop.
    scale_sigma: float
    #: The median of how far it has still to go, over its last stride.
    drift: float
    #: How far a lower minimum lies from a known one, in widths of the domain, before the ends show
    #: their own scatter; what its log gains with the funnel; and its log standard deviation.
    scatter: float
    scatter_by_funnel: float
    scatter_sigma: float
    #: The chance that a lower minimum lies anywhere, without regard to the known ones.
    far: float
    #: The chance of a well that no search leads to, before any uniform point has missed it.
    hidden: float


@cache
def shipped() -> Constants:
    text = resources.files(__package__).joinpath("priors.json").read_text(encoding="utf-8")
    return Constants(**json.loads(text))
