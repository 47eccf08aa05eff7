"""The priors of the multistart model, which its PyMC model and its fast sampler share."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayes_lookahead.inference.multistart import basins, excesses
from bayes_lookahead.inference.multistart.data import Constants, Minima, size_of
from bayes_lookahead.inference.options import FitOptions

#: No distance in the unit cube has a wider law than this. Draws would pile up in the corners.
WIDEST = 0.5
#: The feature "agreement" is the log of the searches at the lowest minimum over this, if above 0.
AGREEING = 10


def partitions(data: Minima) -> np.ndarray:
    """Return the `log_partition` of the other minima, without the lowest found and with it."""
    return np.array([basins.log_partition(data.counts[1:]), basins.log_partition(data.counts)])


def count_prior(data: Minima, dimensions: Any, c: Constants) -> basins.Prior:
    """Return the prior of the basins' number and sizes."""
    both = c.both_by_dimensions * size_of(dimensions - data.idle)
    both = both + c.both_by_modelled * data.modelled + c.both_by_foreseen * data.foreseen
    both = both + c.both_by_kink * data.kink + c.both_by_off_centre * data.off_centre
    both = both + c.both_by_unfinished * (1.0 - data.converged)
    agreement = np.log(np.maximum(data.hits.sum(axis=-1) / AGREEING, 1))
    simpler = c.single_by_sharpness * data.sharpness + c.single_by_agreement * agreement
    single = expit(logit(c.single) + simpler + c.single_by_convexity * data.convexity + both)
    shift = c.reach_by_effort * data.effort + c.reach_by_sharpness * data.sharpness
    reach = expit(logit(c.reach) + shift + c.reach_by_correlation * data.correlation + both)
    shift = c.unrelated_by_effort * data.effort
    unrelated = expit(logit(c.unrelated) + shift + c.unrelated_by_correlation * data.correlation)
    funnel = [1, c.selected_worth, c.evolution_worth, c.scan_worth]
    worth = np.array([funnel, [1, c.selected_worth, c.selected_worth, c.scan_worth]])
    return basins.prior(single, unrelated, c.unrelated_count, reach, c.reach_weight, worth)


def stall(data: Minima, c: Constants) -> Any:
    """Return the chance that a leader which has not converged will end far above the minimum."""
    shift = c.stall_by_standing * data.standing + c.stall_by_kink * data.kink
    return expit(logit(c.stall) + shift)


def log_states(data: Minima, groups: np.ndarray, prior: basins.Prior, c: Constants) -> np.ndarray:
    """Return `basins.log_states`, allowing for a leader that stalls and for a plateau."""
    found, lower = np.moveaxis(basins.log_states(groups, data.hits, data.misses, prior), -1, 0)
    chance = np.where(data.converged, 1e-300, stall(data, c))[..., None]
    states = np.stack([found + np.log1p(-chance), np.logaddexp(lower, found + np.log(chance))], -1)
    return np.where(np.array(data.plateau)[..., None, None], basins.on_a_plateau(c.flat), states)


def value_prior(data: Minima, c: Constants, options: FitOptions) -> excesses.Prior:
    """Return the prior of the Weibull law. Users' `Priors` take the place of the constants."""
    mean, sigma, inverse_gap = options.priors.filled(c.shape, c.shape_sigma).terms
    shift = np.array(c.scale_by_sharpness * data.sharpness + c.scale_by_runner_up * data.runner_up)
    in_sight = c.scale_by_modelled * data.modelled + c.scale_by_foreseen * data.foreseen
    stalling = c.scale_by_unfinished + c.scale_by_unfinished_runner_up * data.runner_up
    in_sight = in_sight + stalling * (1.0 - data.converged)
    scales = np.log([c.scale, c.unrelated_scale]) + np.stack([shift + in_sight, shift], axis=-1)
    # A plateau has no other minima to go by, and a well in it may be of any depth.
    scales = np.where(np.array(data.plateau)[..., None], 0.0, scales)
    sigmas = np.array([c.scale_sigma, c.unrelated_scale_sigma])
    return excesses.Prior(
        mean, sigma, scales, sigmas, inverse_gap, 1 / np.maximum(data.room, 1e-30), c.perfect
    )


def distance(data: Minima, c: Constants, lower: Any, z: Any) -> Any:
    """Return the standard deviation of the minimizer on each axis, for a standard normal `z`."""
    drift = c.drift * data.step * np.exp(c.drift_sigma * z)
    return drift + lower * c.scatter * data.scatter * np.exp(c.scatter_sigma * z)
