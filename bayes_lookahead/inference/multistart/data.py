"""The data of the multistart model, and the constants of its priors."""

import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np


class Constants(NamedTuple):
    """The constants of the priors. `python -m benchmarks.learn` writes `constants.json`.

    A constant `a_by_b` is what the log odds of a, or the log of a scale, gain with the feature b.
    """

    #: The probability of a single basin.
    single: float
    single_by_sharpness: float
    single_by_convexity: float
    #: Otherwise, that of unrelated basins, and their median number.
    unrelated: float
    unrelated_by_effort: float
    unrelated_by_correlation: float
    unrelated_count: float
    #: In a funnel, the mean share of the global basin, and the sample size of its Beta prior.
    reach: float
    reach_by_effort: float
    reach_by_sharpness: float
    reach_by_correlation: float
    reach_weight: float
    #: What both `single` and `reach` gain with the feature "dimensions", `size_of`.
    both_by_dimensions: float
    #: And with the two features of a design on which the surrogate has raced.
    both_by_modelled: float
    both_by_foreseen: float
    #: What a descent from a selected start, a run of CMA-ES and a coordinate search are worth in
    #: uniform starts. Among unrelated basins CMA-ES is worth a descent.
    selected_worth: float
    evolution_worth: float
    scan_worth: float
    #: The chance that a leading search which has not converged is stalling, far above where its
    #: own fit says that it will end.
    stall: float
    #: The median of the Weibull scale in each landscape, and the standard deviation of its log.
    scale: float
    scale_sigma: float
    unrelated_scale: float
    unrelated_scale_sigma: float
    scale_by_sharpness: float
    #: These two move only the funnel's. The surrogate knows nothing of an unrelated basin.
    scale_by_modelled: float
    scale_by_foreseen: float
    #: The median distance that the leading search has yet to go, in units of `Minima.step`, and
    #: the standard deviation of its log.
    drift: float
    drift_sigma: float
    #: The same for the distance to a lower minimum in a funnel, in units of the minima's scatter.
    scatter: float
    scatter_sigma: float
    #: The chance of a narrow, deep well. `wells.signs` has the first six of its features.
    well: float
    well_by_second: float
    well_by_rare: float
    well_by_wider: float
    well_by_narrow: float
    well_by_found: float
    well_by_apart: float
    well_by_sharpness: float
    well_by_bluntness: float
    well_by_unfinished: float
    well_by_effort: float
    well_by_dimensions: float
    well_by_modelled: float
    #: The mean share of its basin. Its median depth, and the standard deviation of the log.
    well_share: float
    depth: float
    depth_sigma: float
    #: Further terms. They have no effect in constants that lack them, as those of a noisy run do.
    stall_by_standing: float = 0.0
    well_by_lead: float = 0.0
    well_by_roughness: float = 0.0
    well_by_disorder: float = 0.0
    depth_by_dimensions: float = 0.0
    both_by_kink: float = 0.0
    stall_by_kink: float = 0.0
    both_by_off_centre: float = 0.0
    well_by_off_centre: float = 0.0
    both_by_unfinished: float = 0.0
    scale_by_runner_up: float = 0.0
    #: These two move the funnel's while the leader has not converged, and so may only be stalling.
    scale_by_unfinished: float = 0.0
    scale_by_unfinished_runner_up: float = 0.0
    #: The rest are set by hand. The median Weibull shape, and the standard deviation of its log.
    shape: float = 1.2
    shape_sigma: float = 0.8
    #: The chance that a lower minimum in a funnel has an option drawn afresh, for each Choice.
    other_option: float = 0.5
    #: The chance that a function which is flat at most points, or erratic, hides no lower value.
    flat: float = 0.1
    #: In a fit, the weight left to a gap beyond its `room`. Such a draw stands for that gap.
    perfect: float = 0.1
    #: A run whose many searches all agree cannot know of a basin that none has touched, and so
    #: stays sure: the odds of a single basin grow as this power of their number.
    single_by_agreement: float = 1.75
    #: For the same reason, the odds of a well fall as this power.
    well_by_agreement: float = -2.0
    #: In a fit, the odds of a well grow as this power of the misfit over that of the noise.
    well_by_unexplained: float = 2.5


def size_of(dimensions: Any) -> Any:
    """Return the feature log(D / 4). Runs show that it has no further effect above D = 10."""
    return np.log(np.minimum(dimensions, 10) / 4)


@cache
def shipped(landscape: str = "typical", noisy: bool = False) -> Constants:
    """Return a landscape's constants. Where it has none of its own, they are the typical ones.

    Noise hides the features that speak against a well, such as convexity. So a noisy run has
    constants that were learnt without those features.
    """
    name = "noisy_constants.json" if noisy else "constants.json"
    text = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    learnt = json.loads(text)
    return Constants(**learnt["typical"] | learnt.get(landscape, {}))


class Minima(NamedTuple):
    """What the searches have found: the data of the model."""

    #: The objective scale, in the objective's units.
    unit: float
    #: The values of the lowest few distinct minima, lowest first.
    excesses: np.ndarray
    #: For every distinct minimum, in that order, how many searches ended there.
    counts: np.ndarray
    #: For each `basins.Start`, how many searches ended at the lowest minimum, and elsewhere.
    hits: np.ndarray
    misses: np.ndarray
    #: The best point, how far its search may yet move, and on each axis the typical
    #: distance from it to the next lowest minima.
    point: np.ndarray
    step: float
    scatter: np.ndarray
    #: Whether that search has converged.
    converged: bool
    #: Whether searches can show nothing: most uniform points share the best value, which is then
    #: likely to be a plateau, or the values are erratic.
    plateau: bool
    #: Features of the run, which are 0 on a typical one. `search.posterior.landscape` has them.
    effort: float
    sharpness: float
    correlation: float
    #: In a fit, how far the best value lies above the least that the data's scatter allows.
    room: float = np.inf
    #: In a fit whose misfit is far above what that scatter explains, the log of their ratio.
    unexplained: float = 0.0
    #: The `counts` of those minima that have the options of the lowest, if they were noted.
    same_options: np.ndarray = np.empty(0)
    #: How many parameters have shown no effect in any gradient.
    idle: int = 0
    #: Whether the prior has a well. Its constants were learnt on exact values.
    wells: bool = False
    #: From 1 if the function is convex along rays from the best point to -1; or 0, if untested.
    convexity: float = 0.0
    #: The log of how long the best value has stood, and that of how slow descents are.
    standing: float = 0.0
    roughness: float = 0.0
    #: 1 if the searches have found one minimum, and have met a kink.
    kink: float = 0.0
    #: How far the best point is from the centre, and the log of the least excess away from it.
    off_centre: float = 0.0
    runner_up: float = 0.0
    #: With limits or options, the share of the run in which the surrogate raced. The second is that
    #: times the log of how much is still being gained: see `landscape.outlook`.
    modelled: float = 0.0
    foreseen: float = 0.0
    #: For each option of each Choice, if the surrogate has raced: the chance that it beats the best
    #: value for want of being searched, and the mean gain if so. See `inference.domain.options`.
    option_chances: np.ndarray = np.empty(0)
    option_gains: np.ndarray = np.empty(0)
    #: For each of them, how far above the best value its own lies, or 0 if nothing says so.
    option_shortfalls: np.ndarray = np.empty(0)

    @property
    def neighbours(self) -> np.ndarray:
        """The counts that can show wells. A minimum under another option shows none."""
        return self.same_options if len(self.same_options) else self.counts
