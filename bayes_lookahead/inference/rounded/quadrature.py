"""Rounded values: a Weibull tail whose values are known only to lie within their bins.

The posterior is tabulated over the gap, the shape, and the cumulative hazard at the last bin's end.
"""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.weibull.tail import tail_length

#: Three parameters need three bins. The step is judged on this many distinct values.
MIN_BINS = 3
MAX_LEVELS = 40
#: Data count as rounded if the lowest value repeats, or this share of the tail does.
REPEATS = 0.25
#: Longer tails are merged into this many bins.
MAX_BINS = 40
NODES = np.linspace(0, 1, 90)
HAZARD_NODES = np.linspace(-4.5, 4.5, 13)
#: The table shrinks so many times to where the log density is within `DROP` of its top.
ZOOMS = 3
DROP = 12.0


class Bins(NamedTuple):
    """The `counts` of values in (`lower`, `upper`], and of those `beyond` each of the `limits`.

    These are in steps from the lowest value `low`, as if every value had been rounded up.
    """

    low: float
    step: float
    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    limits: np.ndarray
    beyond: np.ndarray


def bins_of(
    values: np.ndarray, failed: int, tail: str | int, censored: np.ndarray | None
) -> Bins | None:
    """Return the bins of sorted `values`, or None unless the lowest lie on a grid and repeat."""
    r = min(tail_length(len(values) + failed, tail), len(values))
    levels, counts = np.unique(values, return_counts=True)
    repeats = 1 - len(np.unique(values[:r])) / r
    seldom_repeat = counts[0] == 1 and repeats < REPEATS
    if len(levels) < MIN_BINS or seldom_repeat or counts[1:].max() == 1:
        return None
    step = float(np.diff(levels[:MAX_LEVELS]).min())
    steps = np.diff(levels[:MAX_LEVELS]) / step
    if np.abs(steps - np.rint(steps)).max() > 1e-2:
        return None
    kept = max(int(counts.cumsum().searchsorted(r)) + 1, MIN_BINS)
    upper = (levels[:kept] - levels[0]) / step
    starts = np.arange(kept)
    if kept > MAX_BINS:
        starts = np.unique(np.rint(np.geomspace(1, kept, MAX_BINS)).astype(int) - 1)
    limits = (
        np.empty(0) if censored is None else (censored[censored > levels[0]] - levels[0]) / step
    )
    limits, beyond = np.unique(np.minimum(np.floor(limits), upper[-1]), return_counts=True)
    return Bins(
        float(levels[0]),
        step,
        upper[starts] - 1,
        upper[np.r_[starts[1:], kept] - 1],
        np.add.reduceat(counts[:kept], starts),
        np.r_[limits, upper[-1]],
        np.r_[beyond, failed + counts[kept:].sum()],
    )


def log_likelihood(
    bins: Bins, gap: np.ndarray, shape: np.ndarray, hazard: np.ndarray
) -> np.ndarray:
    """Return Σ count · log(S(lower) − S(upper)) + Σ beyond · log S(limit).

    S is the Weibull's survival function. Its threshold lies `gap` steps below the lowest value, and
    its cumulative hazard at the last bin's end is `hazard`.
    """
    gap, shape, hazard = (v[..., None] for v in (gap, shape, hazard))

    def cumulative(edges: np.ndarray) -> np.ndarray:
        return np.asarray(hazard * (np.maximum(edges + gap, 0) / (bins.upper[-1] + gap)) ** shape)

    before = cumulative(bins.lower)
    within = np.log(np.maximum(-np.expm1(before - cumulative(bins.upper)), 1e-300)) - before
    return np.asarray(within @ bins.counts - cumulative(bins.limits) @ bins.beyond)


def _table(
    bins: Bins, priors: Priors, log_gap: np.ndarray, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (gap, shape, hazard): the log posterior at each node, and the hazard there."""
    mean, sigma, inverse_gap = priors.terms
    gap = np.exp(log_gap)[:, None, None]
    shape = np.exp(t)[:, None]
    count = bins.counts.sum()
    # The hazard's nodes lie about its estimate from the bins' middles.
    edges = np.r_[bins.lower, bins.upper, bins.limits] + gap[..., None]
    powers = (np.maximum(edges, 0) / (bins.upper[-1] + gap[..., None])) ** shape[..., None]
    exposure = powers @ np.r_[bins.counts / 2, bins.counts / 2, bins.beyond]
    # Where most values lie within the bins, their middles give only a rough one.
    slack = 0.05 * (count / (count + bins.beyond.sum())) ** 2
    hazard = count / exposure * np.exp(HAZARD_NODES * np.hypot(count**-0.5, slack))
    prior = np.log(gap / shape) - (((t - mean) / sigma) ** 2)[:, None] / 2
    prior -= np.log1p((gap * inverse_gap / (bins.upper[-1] + 1)) ** 2)
    return log_likelihood(bins, gap, shape, hazard) + prior, hazard


def sample(bins: Bins, priors: Priors, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return draws of the gap, the shape and the hazard, as three rows."""
    mean, sigma, _ = priors.terms
    ranges = np.array([[-12, np.log(bins.upper[-1]) + 8], [mean - 5 * sigma, mean + 5 * sigma]])
    for _ in range(ZOOMS):
        axes = ranges[:, :1] + np.ptp(ranges, axis=1, keepdims=True) * NODES
        table, hazard = _table(bins, priors, *axes)
        for k, at in enumerate(np.nonzero(table > table.max() - DROP)[:2]):
            ranges[k] = axes[k, np.clip([at.min() - 2, at.max() + 2], 0, len(NODES) - 1)]
    mass = np.exp(table - table.max()).cumsum()
    picks = mass.searchsorted((rng.permutation(size) + 0.5) / size * mass[-1])
    nodes = np.unravel_index(picks, table.shape)
    gap, shape = (
        np.exp(axis[at] + (axis[1] - axis[0]) * (rng.random(size) - 0.5))
        for axis, at in zip(axes, nodes, strict=False)
    )
    return np.array([gap, shape, hazard[nodes]])


def thresholds(bins: Bins, gap: np.ndarray) -> np.ndarray:
    """Return draws of the minimum before rounding, which may have been up, nearest or down.

    The lowest third of the draws takes the first and the highest the last, so that an interval
    holds whichever it was. So it may reach above the lowest value, as the true minimum may.
    """
    third = (-gap).argsort().argsort() * 3 // len(gap)
    return np.asarray(bins.low - bins.step * (gap - third / 2))


def scales(bins: Bins, gap: np.ndarray, shape: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """Return the Weibull scale of each draw, in the values' units."""
    return np.asarray(
        bins.step * (bins.upper[-1] + gap) * np.exp(np.minimum(-np.log(hazard) / shape, 200))
    )
