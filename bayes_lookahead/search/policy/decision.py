"""One decision of a default run, as a pure function: fit, draw, and allocate."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.estimate import Sample
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.search.boxes.fits import fit_searches
from bayes_lookahead.search.selection import race
from bayes_lookahead.space import Space


class Situation(NamedTuple):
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


class Decision(NamedTuple):
    allocation: race.Allocation
    #: The route of each paused search's fit.
    routes: list[str]
    #: The share of the draws in which the leading box holds the minimum.
    probability: float
    #: (draw, dimension): places of a lower minimum that is related to the known ones.
    places: np.ndarray


def generator(seed: int, number: int) -> np.random.Generator:
    """Return the random numbers of one decision, so that it can be taken again."""
    return np.random.default_rng([seed, 5, number])


def decide(
    space: Space,
    minima: multistart.Minima,
    now: Situation,
    constants: multistart.Constants,
    options: FitOptions,
    strategy: str,
    rng: np.random.Generator,
) -> Decision:
    """Race the paused searches and a new one, and weigh that against uniform starts."""
    above = multistart.sample(minima, constants, options, space.unordered, race.DRAWS, rng)
    samples = [row[~np.isnan(row)] for row in now.blocks]
    fits = fit_searches(samples, Sample(now.quantiles), options, race.DRAWS, rng)

    def contender(alpha: np.ndarray, found: float, n: float, shape: np.ndarray) -> race.Contender:
        return race.Contender(
            np.maximum(alpha, -now.room), found, n, np.sort(shape)[len(shape) // 2]
        )

    paused = [
        contender(fit.alpha, sample.min(), n, fit.shape)
        for fit, sample, n in zip(fits, samples, now.sizes, strict=True)
    ]
    new = contender(-above.next_gap, 0.0, now.new_size, above.shape)
    # Uniform starts are for a lower minimum to which two more descents would both fail to lead.
    hidden = above.repeats & np.roll(above.repeats, 1)
    elsewhere = contender(-above.gap * hidden, 0.0, now.uniform_size, above.shape)
    zone = now.resolution, max(minima.unit, 10 * now.resolution)
    allocation = race.allocate(paused, new, elsewhere, zone, strategy, now.increment)
    inside = (space.cell(above.point) == space.cell(minima.point)).all(axis=1)
    places = above.point[above.gap > 0]
    return Decision(allocation, [fit.route for fit in fits], float(inside.mean()), places)
