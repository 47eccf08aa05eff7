"""The fast sampler of the multistart model. It draws from a table of the posterior."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.multistart import basins, excesses, wells
from bayes_lookahead.inference.multistart.data import Constants, Minima
from bayes_lookahead.inference.multistart.priors import (
    WIDEST,
    count_prior,
    distance,
    log_states,
    partitions,
    value_prior,
)
from bayes_lookahead.inference.options import CHAINS, FitOptions


class Draws(NamedTuple):
    """Posterior draws, one entry for each. Values are in the objective's units."""

    #: How far the global minimum lies below where the leading search ends. It is 0 if it is there.
    gap: np.ndarray
    #: Whether the depths of the basins are unrelated to their sizes and places.
    unrelated: np.ndarray
    #: The part of the gap that is the depth of a narrow well, or 0.
    well: np.ndarray
    #: The Weibull law of the other local minima above the global one.
    shape: np.ndarray
    scale: np.ndarray
    #: (draw, dimension): the global minimizer.
    point: np.ndarray
    #: How far below the leading search one more search would end, or 0.
    next_gap: np.ndarray
    #: Whether it would only repeat a known minimum.
    repeats: np.ndarray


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
    near = np.clip(data.point + np.where(unordered, 0.0, width) * rng.normal(size=size), 0, 1)
    redrawn = unrelated[:, None] | (unordered & (rng.random(size) < c.other_option))
    return np.where(lower[:, None] & redrawn, rng.random(size), near)


def single_basin(
    data: Minima, c: Constants, unordered: np.ndarray, size: int, rng: np.random.Generator
) -> Draws:
    """Draw for a function with one basin. No minimum is lower, so only the place is unknown."""
    no = np.zeros(size, dtype=bool)
    gap = np.zeros(size)
    unknown = np.full(size, np.nan)
    return Draws(gap, no, gap, unknown, unknown, place(data, c, no, no, unordered, rng), gap, ~no)


def sample(
    data: Minima,
    c: Constants,
    options: FitOptions,
    unordered: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> Draws:
    """Draw `size` times from the posterior, with the sampler that `options` names.

    It also predicts one more search in each draw. `unordered` (D,) marks the axes of a Choice.
    """
    prior = count_prior(data, len(data.point), c)
    if options.sampler == "nuts":
        from bayes_lookahead.inference.multistart import model as multistart_model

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
    well = wells.sample(data, c, value_prior(data, c, options).inverse_gap, size, rng)
    gap = gap + well
    unrelated = unrelated | (well > 0)
    point = place(data, c, gap > 0, unrelated, unordered, rng)
    gap, well, scale, next_gap = data.unit * np.array([gap, well, scale, next_gap])
    return Draws(gap, unrelated, well, shape, scale, point, next_gap, ~(reaches | novel))
