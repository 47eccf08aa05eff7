"""Draws of how low the minimum is and where it lies. docs/confidence.md gives the model.

The functions of constants take the evidence of one run, or that of many stacked, for learning.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, expit, gammaln, logit

from bayes_lookahead.inference import floor
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.search.boxes.evidence import TYPICAL_STEEPNESS, Evidence
from bayes_lookahead.search.boxes.priors import Constants
from bayes_lookahead.search.local.ends import DESCENT, KINDS, SCAN
from bayes_lookahead.space import Space

#: Where the minimum is: at the foot of the leading search, near a known end, or anywhere.
HERE, NEAR, ANYWHERE = range(3)
#: The standard deviation of the log of the strays' shape.
SHAPE_SIGMA = 0.8
#: A lower minimum lies near the lowest few ends, with these weights.
NEIGHBOURS = 1 / np.arange(1, 5) ** 2
#: In the scatter of the ends the j-th lowest has weight 1/j. A typical scatter has this weight.
SCATTER_FIRMNESS, TYPICAL_SCATTER = 0.5, 0.25
#: A hidden well covers one of these shares of the domain, all equally likely.
WELLS = np.logspace(-6, -1, 11)
#: Level ground hides a well with this probability, before any uniform point has missed it.
HIDDEN_IN_A_PLAIN = 0.9
#: The share of the searches that stall on a landscape with a single basin.
STALLS = 0.05
#: The chance that the leading search has nothing left to gain, whatever its last steps did.
AT_REST = 0.3
#: The chance to reach the floor is given for the first of these dimensions, and falls no further
#: beyond the second, which is twice what it was learnt on.
TYPICAL_DIMENSIONS, MAX_DIMENSIONS = 4, 20
#: Depths are given for this many evaluations for each dimension, and were learnt within this range.
TYPICAL_EFFORT, EFFORTS = 50, (25, 200)
#: The chance that a lower minimum near a known end has an option drawn afresh, for each Choice.
OTHER_OPTION = 0.5
#: Each search that set out from a box and left it multiplies the box's odds by this.
DESERTED = 0.7


class Belief(NamedTuple):
    """Each field has one entry for each draw. Values are in the objective's units."""

    #: How far the minimum lies below the best value, and the part of that which the leading search
    #: has yet to descend.
    gap: np.ndarray
    drop: np.ndarray
    where: np.ndarray
    #: The minimum's cell, and a point in it.
    cell: np.ndarray
    point: np.ndarray
    #: How far above the minimum the strays lie, which all boxes share.
    shape: np.ndarray
    scale: np.ndarray
    route: str


def counts(e: Evidence, c: Constants) -> tuple[np.ndarray, np.ndarray]:
    """The searches that ended at the best value, and elsewhere, counted in descents."""
    worth = np.where(np.arange(len(KINDS)) == DESCENT, 1, c.evolution_worth)
    return np.maximum(e.hits @ worth, 1.0), e.misses @ worth


def log_odds(e: Evidence, c: Constants) -> np.ndarray:
    """That the lowest end is the floor, from how the searches repeat each other.

    Each reaches the floor with a chance that has a Beta prior. Otherwise it strays: to the end of
    an earlier stray or, with weight `novelty`, to a new one.
    """
    dimensions = np.minimum(np.isfinite(e.points[..., 0, :]).sum(axis=-1), MAX_DIMENSIONS)
    mean = expit(
        logit(c.reach)
        + c.reach_by_dimensions * np.log(dimensions / TYPICAL_DIMENSIONS)
        + c.reach_by_funnel * (e.funnel - 0.5)
    )
    a, b = c.reach_firmness * mean, c.reach_firmness * (1 - mean)
    hits, misses = counts(e, c)
    # The log likelihoods of the counts, less what all share: how the misses repeat each other.
    reached = betaln(a + hits, b + misses) - betaln(a, b)
    strayed = betaln(a, b + hits + misses) - betaln(a, b) + np.log(c.novelty) + gammaln(hits)
    strayed += gammaln(c.novelty + misses) - gammaln(c.novelty + hits + misses)
    single = logit(c.single) + c.single_by_steepness * (e.steepness - TYPICAL_STEEPNESS)
    single += hits * np.log1p(-STALLS) + misses * np.log(STALLS)
    scanned = (e.hits[..., SCAN] > 0) * np.log(c.scan_factor)
    return np.asarray(np.logaddexp(reached, single) - strayed + scanned)


def hidden(e: Evidence, c: Constants) -> np.ndarray:
    """The chance of a well below everything, given that all uniform points have missed it."""
    odds = logit(c.hidden) - c.single_by_steepness * (e.steepness - TYPICAL_STEEPNESS)
    prior = np.where(e.level, HIDDEN_IN_A_PLAIN, expit(odds))
    missed = prior * ((1 - WELLS) ** np.asarray(e.explored)[..., None]).mean(axis=-1)
    return np.asarray(missed / (missed + 1 - prior))


def scatter(e: Evidence, c: Constants) -> np.ndarray:
    """On each axis, how far a lower minimum typically lies from a known end."""
    offsets = np.nan_to_num(e.points - e.points[..., :1, :])[..., 1:, :]
    weights = np.isfinite(e.rises[..., 1:, None]) / np.arange(1, offsets.shape[-2] + 1)[:, None]
    total = (weights * offsets**2).sum(axis=-2) + SCATTER_FIRMNESS * TYPICAL_SCATTER**2
    seen = np.sqrt(total / (weights.sum(axis=-2) + SCATTER_FIRMNESS)) / TYPICAL_SCATTER
    funnel = np.asarray(e.funnel)[..., None] - 0.5
    return np.asarray(c.scatter * np.exp(c.scatter_by_funnel * funnel) * seen)


def depth(e: Evidence, c: Constants) -> Any:
    """The log of the mean depth of a hidden well, in spreads. The strays' scale goes with it."""
    effort = np.where(e.level, 0.0, np.log(np.clip(e.effort, *EFFORTS) / TYPICAL_EFFORT))
    return c.scale_by_steepness * (e.steepness - TYPICAL_STEEPNESS) + c.scale_by_effort * effort


def floor_prior(e: Evidence, c: Constants, options: FitOptions) -> floor.FloorPrior:
    shape_mean, shape_sigma, inverse_gap = options.priors.filled(c.shape, SHAPE_SIGMA).terms
    return floor.FloorPrior(
        shape_mean, shape_sigma, np.log(c.scale) + depth(e, c), c.scale_sigma, inverse_gap
    )


def _about(centres: np.ndarray, widths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Logistic about the centres, within the cube."""
    widths = np.maximum(widths, 1e-100)
    low, high = expit(-centres / widths), expit((1 - centres) / widths)
    shares = (low + (high - low) * rng.random(centres.shape)).clip(1e-12, 1 - 1e-12)
    return np.asarray(np.clip(centres + widths * logit(shares), 0, 1))


def _options(
    space: Space,
    centres: np.ndarray,
    point: np.ndarray,
    where: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Options have no order: a minimum near a known end shares its option, or has any at all."""
    own, anywhere = centres[:, space.unordered], rng.random(point.shape)[:, space.unordered]
    change = np.array([0, OTHER_OPTION, 1])[where, None]
    return np.where(rng.random(own.shape) < change, anywhere, own)


def locate(
    space: Space, e: Evidence, c: Constants, strays: floor.Floor, rng: np.random.Generator
) -> Belief:
    """Add to draws of the floor the leader's last drop, hidden wells, and where the minimum is."""
    size = len(strays.gap)
    in_well = rng.permutation(size) + 0.5 < size * hidden(e, c)
    where = np.where(strays.reached | e.level, HERE, NEAR + (rng.random(size) < c.far))
    where[in_well] = ANYWHERE
    drop = e.pace * c.drop * rng.lognormal(0, c.scale_sigma, size)
    drop[rng.permutation(size) < AT_REST * size] = 0.0
    drop /= 1 + drop  # A search has seldom more than the spread still to go.
    gap = drop + strays.gap * (not e.level) + in_well * rng.exponential(np.exp(depth(e, c)), size)

    weights = NEIGHBOURS[: len(e.points)].cumsum()
    centres = e.points[weights.searchsorted(rng.random(size) * weights[-1]) * (where == NEAR)]
    widths = c.drift * e.stride + scatter(e, c) * (where == NEAR)[:, None]
    point = _about(centres, widths * rng.lognormal(0, c.scatter_sigma, (size, 1)), rng)
    point[where == ANYWHERE] = rng.random((np.count_nonzero(where == ANYWHERE), space.dimensions))
    if space.choices:
        point[:, space.unordered] = _options(space, centres, point, where, rng)
    cell = space.cell(point)
    if len(e.left) and len(away := np.flatnonzero(where != HERE)):
        deserted = DESERTED ** (cell[away, None] == e.left).all(axis=2).sum(axis=1)
        strata = (rng.permutation(len(away)) + 0.5) / len(away) * deserted.sum()
        kept = away[deserted.cumsum().searchsorted(strata)]
        gap[away], drop[away], where[away] = gap[kept], drop[kept], where[kept]
        cell[away], point[away] = cell[kept], point[kept]
    gap, drop, scale = (e.spread * values for values in (gap, drop, strays.scale))
    return Belief(gap, drop, where, cell, point, strays.shape, scale, strays.route)


def believe(
    space: Space,
    e: Evidence,
    c: Constants,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> Belief:
    tail = floor.tail_of(e.rises, e.distinct, options.tail)
    odds, prior = float(log_odds(e, c)), floor_prior(e, c, options)
    strays = floor.draw(tail, e.hits.sum(), odds, prior, options, size, rng)
    return locate(space, e, c, strays, rng)
