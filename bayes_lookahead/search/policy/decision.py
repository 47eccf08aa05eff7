"""One decision of a default run, as a pure function: fit, draw, and allocate."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.weibull.estimate import Sample
from bayes_lookahead.search.posterior.fits import fit_searches
from bayes_lookahead.search.selection import race
from bayes_lookahead.search.selection.apcs import Contender
from bayes_lookahead.space import Space


class DecisionInputs(NamedTuple):
    """All that a decision rests on, but for the minima. Values are measured from the best."""

    #: (paused search, block): the block minima, ending in NaN where there are few.
    blocks: np.ndarray
    #: (paused search,): its evaluations so far.
    sizes: np.ndarray
    #: Some quantiles of the uniform values, from which a short search borrows.
    quantiles: np.ndarray
    #: The evaluations that a new search takes on average, and those spent on uniform starts.
    new_size: float
    uniform_size: float
    #: The least improvement that counts.
    resolution: float
    #: How far below the best value the minimum can lie at most.
    room: float
    increment: int
    #: (draw,): the values that the surrogate would reach. There are none once it has left the race.
    surrogate: np.ndarray = np.empty(0)


class Decision(NamedTuple):
    """The shares of the next evaluations, and what the draws behind them showed."""

    allocation: race.Allocation
    #: The route of each paused search's fit.
    routes: list[str]
    #: The share of the draws in which the leading box holds the minimum.
    probability: float
    #: (draw, dimension): the place of the lower minimum, in the draws that have one.
    places: np.ndarray


def decide(
    space: Space,
    minima: multistart.Minima,
    inputs: DecisionInputs,
    constants: multistart.Constants,
    options: FitOptions,
    strategy: str,
    rng: np.random.Generator,
) -> Decision:
    """Share the next evaluations among the paused searches and a new one, or leave them.

    Each paused search gets draws of where it will end, from the Weibull of its block minima. The
    multistart model gives those of a new search, and of a minimum that only uniform starts would
    find. `race.allocate` then applies OCBA and the APCS to these draws.
    """
    drawn = multistart.sample(minima, constants, options, space.unordered, race.DRAWS, rng)
    samples = [row[~np.isnan(row)] for row in inputs.blocks]
    fits = fit_searches(samples, Sample(inputs.quantiles), options, race.DRAWS, rng)

    def contender(alpha: np.ndarray, found: float, n: float, shape: np.ndarray) -> Contender:
        return Contender(np.maximum(alpha, -inputs.room), found, n, np.sort(shape)[len(shape) // 2])

    paused = [
        contender(fit.alpha, sample.min(), n, fit.shape)
        for fit, sample, n in zip(fits, samples, inputs.sizes, strict=True)
    ]
    new = contender(-drawn.next_gap, 0.0, inputs.new_size, drawn.shape)
    # Uniform starts are for a lower minimum to which two more descents would both fail to lead.
    hidden = drawn.repeats & np.roll(drawn.repeats, 1)
    elsewhere = contender(np.where(hidden, -drawn.gap, 0.0), 0.0, inputs.uniform_size, drawn.shape)
    zone = inputs.resolution, max(minima.unit, 10 * inputs.resolution)
    terms = zone, strategy, inputs.increment
    if len(inputs.surrogate):
        draws = np.resize(inputs.surrogate, race.DRAWS)
        surrogate = contender(draws, 0.0, inputs.increment, np.ones(1))
        allocation = race.allocate_with_surrogate(paused, surrogate, new, *terms)
    else:
        allocation = race.allocate(paused, new, elsewhere, *terms)
    inside = (space.cell(drawn.point) == space.cell(minima.point)).all(axis=1)
    places = drawn.point[drawn.gap > 0]
    return Decision(allocation, [fit.route for fit in fits], float(inside.mean()), places)
