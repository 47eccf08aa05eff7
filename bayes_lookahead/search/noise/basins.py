"""The model of boxes where values are noisy. docs/confidence.md describes it.

The true values of the searches' ends are unknown. They are drawn from their replications, and each
such draw is the evidence of an ordinary posterior.
"""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.search.boxes import draws, priors
from bayes_lookahead.search.boxes.evidence import LOWEST, Evidence
from bayes_lookahead.search.boxes.feasibility import within_constraints
from bayes_lookahead.search.boxes.posterior import Belief, believe
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local.ends import BASIN, DESCENT, KINDS

#: The true values are drawn this many times.
IMPUTATIONS = 64
#: Two ends share a basin if a bowl rises by less than this many shortfalls between them.
SAME_BASIN = 4.0
#: The prior chance of a well that no search leads to. Noise hides the slopes that would.
HIDDEN = 0.2
#: The minimum lies this many times as far from a point as a round bowl would have it.
ASKEW = 0.8


class Candidates(NamedTuple):
    """Points at which the minimum may be. The first is the run's answer."""

    points: np.ndarray
    #: (draw, candidate): their true values.
    values: np.ndarray
    #: How far each typically lies above the minimum of its basin.
    shortfall: np.ndarray
    #: Whether each is the end of a search that set out on its own.
    independent: np.ndarray
    #: Whether each is a finalist.
    replicated: np.ndarray


def _curvature(ledger: Ledger, centre: np.ndarray) -> float:
    """Rise over squared distance, of the round bowl about the centre that fits uniform values."""
    rows = ledger.drawn.all[ledger.outputs[ledger.drawn.all, 0] < np.inf]
    squares = np.square(ledger.points.all[rows] - centre).sum(axis=1) + 1e-12
    rises = np.abs(ledger.outputs[rows, 0] - ledger.best)
    return float(np.median(rises / squares) if len(rows) else 0.0) or ledger.unit()


def _basins(ledger: Ledger, found: Candidates, curvature: float) -> np.ndarray:
    """For each candidate, the lowest one that shares its basin."""
    points, space = ledger.space.apart * found.points, ledger.space
    squares = np.square(points[:, None] - points).sum(axis=2)
    reach = SAME_BASIN * (found.shortfall[:, None] + found.shortfall) / curvature
    near = squares <= np.clip(reach, BASIN**2 * space.dimensions, 0.99)
    heads = np.full(len(points), -1)
    for k in np.median(found.values, axis=0).argsort(kind="stable"):
        if heads[k] < 0:
            heads[near[k] & (heads < 0)] = k
    return heads


def posterior(
    ledger: Ledger, base: Evidence, found: Candidates, options: FitOptions, rng: np.random.Generator
) -> tuple[np.ndarray, Belief]:
    """Draws of the minimum of the mean, and of where it is."""
    constants = priors.shipped()._replace(hidden=HIDDEN)
    space, size = ledger.space, draws.DRAWS // IMPUTATIONS
    curvature = _curvature(ledger, found.points[0])
    heads = _basins(ledger, found, curvature)
    # The answer speaks for its basin. For each other, the lowest finalist or else end does.
    order = np.lexsort(
        [np.median(found.values, axis=0), ~found.replicated, np.arange(len(heads)) > 0]
    )
    best = order[np.unique(heads[order], return_index=True)[1]]
    shortfall = np.array([found.shortfall[heads == heads[k]].min() for k in best])
    minima, beliefs = [], []
    for values in found.values.reshape(IMPUTATIONS, size, -1):
        drops = rng.exponential(shortfall)
        floors = values[0, best] - drops
        first, *_ = ranked = floors.argsort(kind="stable")
        agreeing = np.count_nonzero(found.independent & (heads == heads[best[first]]))
        hits, misses = np.zeros((2, len(KINDS)))
        hits[DESCENT], misses[DESCENT] = agreeing, found.independent.sum() - agreeing
        distance = ASKEW * np.sqrt(drops[first] / curvature / space.dimensions)
        rises = (floors[ranked] - floors[first]) / base.spread + 1e-12 * np.arange(len(ranked))
        evidence = base._replace(
            rises=rises[:LOWEST],
            points=found.points[best[ranked]][:LOWEST],
            distinct=len(ranked),
            hits=hits,
            misses=misses,
            pace=0.0,
            stride=float(distance) / constants.drift,
            level=False,
            left=base.left[:0],
        )
        beliefs.append(believe(space, evidence, constants, options, size, rng))
        minima.append(floors[first] + values[:, 0] - values[0, 0] - beliefs[-1].gap)
    *parts, routes = zip(*beliefs, strict=True)
    joined = Belief._make([*map(np.concatenate, parts), routes[0]])
    return np.concatenate(minima), within_constraints(ledger, joined)


def over_boxes(
    ledger: Ledger, found: Candidates, minimum: np.ndarray, belief: Belief, rng: np.random.Generator
) -> draws.BoxDraws:
    space, means = ledger.space, Ledger(ledger.space)
    means.add(found.points, np.median(found.values, axis=0))
    boxes = draws.Boxes.lowest(means, space.cell(found.points[0]))
    least = boxes.holding(belief.cell)
    excess = draws.strays(belief, least.shape, rng)
    return draws.assemble(space, boxes, minimum, least, space.marks(belief.cell), excess)
