"""The part of the multistart model for a narrow, deep well, below all other minima.

The counts and the values of the minima that were found say how many more there are like them. A
well is unlike them. Its basin is tiny, it lies anywhere, and its depth has a law of its own. The
log odds that a function has one are linear in the run's `signs`. The share θ of its basin is Gamma
with shape ½, so that n searches all miss it with probability (1 + 2 n E[θ])^−½.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.inference.multistart.data import Constants, Minima, size_of
from bayes_lookahead.inference.multistart.excesses import gap_weight

#: The log of a well's depth lies in one of these equally likely cells, in standard deviations.
CELLS = 32
NODES = ndtri((np.arange(CELLS) + 0.5) / CELLS)
#: More searches at one minimum say no more, so that signs fade as the rare ones are seen again.
MANY_SEARCHES = 30
#: Up to so many uniform starts that all agree say nothing against a well. Others count half.
FEW_SEARCHES = 5
#: Rays on which the function is convex count as this many of them.
CONVEX_WORTH = 20
#: More minima that were seen once say no more either.
MANY_MINIMA = 8
#: The scatter of minima, in widths of the domain, that is no sign either way.
APART = 0.25
#: In objective scales, the lead over the second minimum that is none either, and those that count.
LEAD = 0.05
LEADS = 1e-4, 1.0
#: The feature "disorder" begins above this sharpness, and below this correlation.
SHARP = 2.0
SCATTERED = -0.2


def signs(data: Minima) -> dict[str, float]:
    """Return what a run's searches show of wells. All are 0 if they agree on one minimum."""
    counts = np.minimum(data.neighbours, MANY_SEARCHES)
    second = len(counts) > 1
    once = min(int(np.count_nonzero(counts <= 1)), MANY_MINIMA)
    # Among very many minima some are commoner by chance. Wells lie in one basin that has most.
    share = data.neighbours.max() / data.neighbours.sum()
    narrow = float(share * np.log(counts.max() / counts.min()))
    lead = np.clip(data.excesses[1], *LEADS) if second and len(data.excesses) > 1 else LEAD
    return {
        "second": float(second),
        "rare": second * float(np.log1p(once)),
        "wider": float(share * np.log(counts.max() / counts[0])),
        "narrow": narrow,
        "found": narrow * max(data.sharpness, 0.0),
        "lead": float(np.log(lead / LEAD)) / 2,
        "apart": float(np.log(np.sqrt(np.mean(data.scatter**2)) / APART).clip(-1.5, 1)),
    }


def table(
    data: Minima, seen: dict[str, Any], dimensions: Any, c: Constants, inverse_gap: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return (..., cell): the depths of a well that all searches have missed, and their chances.

    `seen` has the `signs`. The rest of the probability is that of no such well.
    """
    searches = (data.hits + data.misses).sum(axis=-1)
    uniform = data.hits[..., Start.UNIFORM]
    agreeing = (searches + uniform) / 2 + CONVEX_WORTH * np.maximum(data.convexity, 0.0)
    size = size_of(dimensions - data.idle)
    # A sharp best point, away from which the values show no trend, is itself the well on a smooth
    # function. On a rough one it is a lucky point among countless others.
    sharp = np.maximum(data.sharpness - SHARP, 0.0)
    scattered = np.maximum(SCATTERED - data.correlation, 0.0)
    features = seen | {
        "disorder": sharp * scattered * data.roughness,
        "roughness": data.roughness,
        "off_centre": data.off_centre,
        "sharpness": data.sharpness,
        "bluntness": np.maximum(-data.sharpness, 0.0),
        "agreement": (1 - seen["second"]) * np.log(np.maximum(agreeing / FEW_SEARCHES, 1)),
        "unfinished": 1.0 - data.converged,
        "effort": data.effort,
        "modelled": data.modelled,
        "dimensions": size,
        # The more searches agree on such a fit, the likelier it is that the model is at fault.
        "unexplained": data.unexplained / np.sqrt(np.maximum(data.hits.sum(axis=-1), 1)),
    }
    shift = sum(getattr(c, f"well_by_{name}") * value for name, value in features.items())
    chance = np.where(data.wells, expit(logit(c.well) + shift), 0.0)[..., None]
    median = np.where(
        data.unexplained > 0, data.room, c.depth * np.exp(c.depth_by_dimensions * size)
    )
    depths = median[..., None] * np.exp(c.depth_sigma * NODES)
    inverse_room = 1 / np.maximum(data.room, 1e-30)[..., None]
    weights = gap_weight(depths, inverse_gap, inverse_room, c.perfect) / CELLS
    joint = chance * weights / np.sqrt(1 + 2 * searches[..., None] * c.well_share)
    return depths, joint / (1 - chance + joint.sum(axis=-1, keepdims=True))


def sample(
    data: Minima, c: Constants, inverse_gap: float, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the depth of such a well, or 0. The draws are stratified, so that shares are steady."""
    depths, chances = table(data, signs(data), len(data.point), c, inverse_gap)
    cells = chances.cumsum().searchsorted((rng.permutation(size) + rng.random()) / size)
    return np.asarray(np.r_[depths, 0.0][cells])
