"""The multistart model, and its fast sampler: is there a lower minimum, how low, and where?

The data are the distinct minima that independent local searches have found. `multistart_model` is
the same model in PyMC, and docs/confidence.md gives its equations. Values are in units of the
objective scale, measured from the lowest minimum found. Places are in the unit cube.
"""

import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayes_lookahead.inference import basins, excesses
from bayes_lookahead.inference.estimate import CHAINS
from bayes_lookahead.inference.options import FitOptions

#: No distance in the unit cube has a wider law than this. Draws would pile up in the corners.
WIDEST = 0.5


class Constants(NamedTuple):
    """The constants of the priors. `python -m benchmarks.learn` writes `multistart.json`."""

    #: The probability of a single basin, and what its log odds gain with the steepness.
    single: float
    single_by_steepness: float
    #: Otherwise, that of unrelated basins, what its log odds gain with the roughness, and their
    #: median number.
    unrelated: float
    unrelated_by_roughness: float
    unrelated_count: float
    #: In a funnel, the mean share of the global basin, the sample size of its Beta prior, and what
    #: its log odds gain with the roughness.
    reach: float
    reach_weight: float
    reach_by_roughness: float
    #: What the log odds of `single` and `reach` gain with log(D / 4).
    both_by_dimensions: float
    #: What a descent from a selected start, a run of CMA-ES and a scan are worth in uniform
    #: starts. Among unrelated basins CMA-ES is worth a descent.
    selected_worth: float
    evolution_worth: float
    scan_worth: float
    #: The chance that a leading search which has not converged is stalling, far above where its
    #: own fit says that it will end.
    stall: float
    #: The median of the Weibull scale in each landscape, the standard deviation of its log, and
    #: what that log gains with the steepness and the roughness.
    scale: float
    scale_sigma: float
    unrelated_scale: float
    unrelated_scale_sigma: float
    scale_by_steepness: float
    scale_by_roughness: float
    #: The median distance that the leading search has yet to go, in units of `Minima.step`, and
    #: the standard deviation of its log.
    drift: float
    drift_sigma: float
    #: The same for the distance to a lower minimum in a funnel, in units of the minima's scatter.
    scatter: float
    scatter_sigma: float
    #: The rest are set by hand. The median Weibull shape, and the standard deviation of its log.
    shape: float = 1.2
    shape_sigma: float = 0.8
    #: The chance that a lower minimum in a funnel has an option drawn afresh, for each Choice.
    other_option: float = 0.5
    #: The chance that ground which is level at most points hides no well.
    flat: float = 0.1
    #: In a fit, the weight left to a gap beyond its `room`. Such a draw stands for a perfect fit.
    perfect: float = 0.1


@cache
def shipped() -> Constants:
    """Return the constants that come with the package."""
    text = resources.files(__package__).joinpath("multistart.json").read_text(encoding="utf-8")
    return Constants(**json.loads(text))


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
    #: Whether most uniform points share the best value, which is then likely to be a plateau.
    plateau: bool
    #: Two features of the problem, which are 0 on a typical one. `search.boxes.evidence` has them.
    steepness: float
    roughness: float
    #: In a fit, how far the best value lies above 0.
    room: float = np.inf


class Draws(NamedTuple):
    """Posterior draws, one entry for each. Values are in the objective's units."""

    #: How far the global minimum lies below where the leading search ends. It is 0 if it is there.
    gap: np.ndarray
    #: Whether the depths of the basins are unrelated to their sizes and places.
    unrelated: np.ndarray
    #: The Weibull law of the other local minima above the global one.
    shape: np.ndarray
    scale: np.ndarray
    #: (draw, dimension): the global minimizer.
    point: np.ndarray
    #: How far below the leading search one more search would end, or 0.
    next_gap: np.ndarray
    #: Whether it would only repeat a known minimum.
    repeats: np.ndarray


def partitions(data: Minima) -> np.ndarray:
    """Return the `log_partition` of the other minima, without the lowest found and with it."""
    return np.array([basins.log_partition(data.counts[1:]), basins.log_partition(data.counts)])


def count_prior(data: Minima, dimensions: Any, c: Constants) -> basins.Prior:
    """Return the prior of the basins' number and sizes."""
    room = c.both_by_dimensions * np.log(dimensions / 4)
    single = expit(logit(c.single) + c.single_by_steepness * data.steepness + room)
    unrelated = expit(logit(c.unrelated) + c.unrelated_by_roughness * data.roughness)
    funnel = [1, c.selected_worth, c.evolution_worth, c.scan_worth]
    worth = np.array([funnel, [1, c.selected_worth, c.selected_worth, c.scan_worth]])
    reach = expit(logit(c.reach) + c.reach_by_roughness * data.roughness + room)
    return basins.prior(single, unrelated, c.unrelated_count, reach, c.reach_weight, worth)


def log_states(data: Minima, groups: np.ndarray, prior: basins.Prior, c: Constants) -> np.ndarray:
    """Return `basins.log_states`, allowing for a leader that stalls and for a plateau."""
    found, lower = np.moveaxis(basins.log_states(groups, data.hits, data.misses, prior), -1, 0)
    stall = np.where(data.converged, 1e-300, c.stall)[..., None]
    states = np.stack([found + np.log1p(-stall), np.logaddexp(lower, found + np.log(stall))], -1)
    return np.where(np.array(data.plateau)[..., None, None], basins.on_a_plateau(c.flat), states)


def value_prior(data: Minima, c: Constants, options: FitOptions) -> excesses.Prior:
    """Return the prior of the Weibull law. Users' `Priors` take the place of the constants."""
    mean, sigma, inverse_gap = options.priors.filled(c.shape, c.shape_sigma).terms
    shift = np.array(c.scale_by_steepness * data.steepness + c.scale_by_roughness * data.roughness)
    scales = np.log([c.scale, c.unrelated_scale]) + shift[..., None]
    sigmas = np.array([c.scale_sigma, c.unrelated_scale_sigma])
    return excesses.Prior(
        mean, sigma, scales, sigmas, inverse_gap, 1 / np.maximum(data.room, 1e-30), c.perfect
    )


def distance(data: Minima, c: Constants, lower: Any, z: Any) -> Any:
    """Return the standard deviation of the minimizer on each axis, for a standard normal `z`."""
    drift = c.drift * data.step * np.exp(c.drift_sigma * z)
    return drift + lower * c.scatter * data.scatter * np.exp(c.scatter_sigma * z)


def place(
    data: Minima,
    c: Constants,
    lower: np.ndarray,
    unrelated: np.ndarray,
    unordered: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the global minimizer, given in each draw whether it is `lower` than any found.

    It is normal about the best point, or uniform if it is lower and `unrelated`. On the
    `unordered` axes it has the best point's option, or any at all.
    """
    size = (len(lower), len(data.point))
    width = np.minimum(distance(data, c, lower[:, None], rng.normal(size=(size[0], 1))), WIDEST)
    near = np.clip(data.point + ~unordered * width * rng.normal(size=size), 0, 1)
    redrawn = unrelated[:, None] | (unordered & (rng.random(size) < c.other_option))
    return np.where(lower[:, None] & redrawn, rng.random(size), near)


def sample(
    data: Minima,
    c: Constants,
    options: FitOptions,
    unordered: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> Draws:
    """Draw from the posterior, with the sampler that `options` names."""
    prior = count_prior(data, len(data.point), c)
    if options.sampler == "nuts":
        from bayes_lookahead.inference import multistart_model

        trace = multistart_model.sample(data, c, options, size // CHAINS, rng)
        values = multistart_model.values_of(trace, rng)
    else:
        tail = excesses.tail_of(data.excesses, len(data.counts), options.tail)
        states = log_states(data, partitions(data), prior, c)
        values = excesses.sample(tail, states, value_prior(data, c, options), size, rng)
    gap, unrelated, shape, scale = values
    chances = basins.next_search(data.counts, data.hits + data.misses, prior)
    reaches, novel = rng.random((2, size)) < np.array(chances)[:, 1 * unrelated]
    with np.errstate(over="ignore"):
        excess = scale * rng.exponential(size=size) ** (1 / shape)
    next_gap = np.where(reaches, gap, novel * np.maximum(gap - excess, 0.0))
    point = place(data, c, gap > 0, unrelated, unordered, rng)
    gap, scale, next_gap = data.unit * np.array([gap, scale, next_gap])
    return Draws(gap, unrelated, shape, scale, point, next_gap, ~(reaches | novel))
