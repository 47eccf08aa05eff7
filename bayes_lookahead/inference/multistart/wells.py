"""The part of the multistart model for a narrow, deep well, below all other minima.

The counts and the values of the minima that were found say how many more there are like them. A
well is unlike them. Its basin is tiny, it lies anywhere, and its depth has a law of its own. Whether
a function has one is a logistic regression on the run's `signs`. The share θ of its basin is Gamma
with shape ½, so that n searches all miss it with probability (1 + 2 n E[θ])^−½.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from bayes_lookahead.inference.multistart.data import Constants, Minima
from bayes_lookahead.inference.multistart.excesses import gap_weight

#: The log of a well's depth lies in one of these equally likely cells, in standard deviations.
CELLS = 32
NODES = ndtri((np.arange(CELLS) + 0.5) / CELLS)
#: Counts of minima above this say no more.
MANY = 8
#: The range of the other minima's median excess that counts, in objective scales.
SPREADS = 1e-4, 1.0


def signs(data: Minima) -> dict[str, float]:
    """Return what a run's searches show of wells. All are 0 where they agree on one minimum."""
    counts = data.counts
    others = counts[1:]
    if not len(others):
        return dict.fromkeys(("second", "rare", "wider", "dominant", "spread"), 0.0)
    return {
        "second": 1.0,
        "rare": float(np.log1p(min(np.count_nonzero(counts <= 1), MANY))),
        "wider": float(np.log(max(others.max() / counts[0], 1.0))),
        "dominant": float(np.log(counts.max())),
        "spread": float(np.log(np.clip(np.median(data.excesses[1:]), *SPREADS))),
    }


def table(
    data: Minima, seen: dict[str, Any], dimensions: Any, c: Constants, inverse_gap: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return (..., cell): the depths of a well that all searches have missed, and their chances.

    `seen` has the `signs`. The rest of the probability is that of no such well.
    """
    features = seen | {
        "sharpness": data.sharpness,
        "correlation": data.correlation,
        "effort": data.effort,
        "dimensions": np.log(dimensions / 4),
        "unexplained": data.unexplained,
    }
    shift = sum(getattr(c, f"well_by_{name}") * value for name, value in features.items())
    chance = np.asarray(expit(logit(c.well) + shift))[..., None]
    searches = (data.hits + data.misses).sum(axis=-1)[..., None]
    median = c.depth * np.exp(c.depth_by_spread * seen["spread"])
    median = np.where(data.unexplained > 0, data.room, median)
    depths = median[..., None] * np.exp(c.depth_sigma * NODES)
    inverse_room = 1 / np.maximum(data.room, 1e-30)[..., None]
    weights = gap_weight(depths, inverse_gap, inverse_room, c.perfect) / CELLS
    joint = chance * weights / np.sqrt(1 + 2 * searches * c.well_share)
    return depths, joint / (1 - chance + joint.sum(axis=-1, keepdims=True))


def sample(
    data: Minima, c: Constants, inverse_gap: float, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the depth of such a well, or 0. The draws are stratified, so that shares are steady."""
    depths, chances = table(data, signs(data), len(data.point), c, inverse_gap)
    cells = chances.cumsum().searchsorted((rng.permutation(size) + rng.random()) / size)
    return np.asarray(np.r_[depths, 0.0][cells])
