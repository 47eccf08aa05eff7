"""The floor beneath the values at which searches ended: the fast path of `floor_model`.

Either the lowest end is the floor, and the others lie a Weibull distance above it, or all of them
do. The posterior is tabulated over log(gap) and log(shape), with the scale integrated out. All
values are in units of the run's spread, and measured from the lowest end.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference import mle
from bayes_lookahead.inference.estimate import CHAINS
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.tail import Tail, lower_tail

#: With `tail="auto"` this many of the lowest ends are fitted, and the rest censored.
TAIL = 12
#: Edges of the cells of log(gap), about the log of the third end. A low shape has a long left tail.
GAP_EDGES = 2 * np.sinh(np.linspace(-4.5, 3.0, 41))
#: Nodes of log(shape), in prior standard deviations.
SHAPE_NODES = np.linspace(-4.5, 3, 23)
#: The hybrid rule looks for a regular MLE where the shape is above 2 with this probability.
LIKELY_REGULAR = 0.25


class FloorPrior(NamedTuple):
    """Normal priors of log(shape) and log(scale), and 1 / the half-Cauchy scale of the gap."""

    shape_mean: float
    shape_sigma: float
    scale_mean: float
    scale_sigma: float
    inverse_gap: float = 0.0


class Floor(NamedTuple):
    """Draws. `reached` says whether the lowest end is the floor; if not, it lies `gap` above."""

    reached: np.ndarray
    gap: np.ndarray
    shape: np.ndarray
    scale: np.ndarray
    route: str


def tail_of(rises: np.ndarray, count: int, tail: str | int) -> Tail:
    """`rises` are the lowest of `count` distinct ends. The tail keeps their units."""
    r = min(len(rises), {"auto": TAIL, "all": count}.get(str(tail)) or int(tail))
    weight = np.ones(r)
    weight[-1] += count - r
    return Tail(0.0, 1.0, rises[:r], weight, r)


class Sums(NamedTuple):
    """What the likelihood needs of `r` observed strays, at each (gap, shape)."""

    r: np.ndarray
    log_product: np.ndarray
    log_exposure: np.ndarray


def sums(tail: Tail, log_gap: np.ndarray, log_shape: np.ndarray) -> Sums:
    """Row 0 is for a floor that was reached, where the lowest end is no stray; then each gap."""
    z = tail.z + np.r_[0.0, np.exp(log_gap)][:, None]
    z[0, 0] = z[0, -1] or 1.0
    logs, shape = np.log(z), np.exp(log_shape)
    powers = np.exp(np.maximum(shape[:, None] * (logs - logs[:, -1:])[:, None], -200.0))
    powers[0, :, 0] = logs[0, 0] = 0.0
    r = np.full((len(z), 1), float(tail.r))
    r[0] -= 1
    exposure = np.log(np.maximum(powers @ tail.weight, 1e-300)) + shape * np.log(z[:, -1:])
    return Sums(r, logs.sum(axis=1, keepdims=True), exposure)


def _scale(data: Sums, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of log(scale) under the likelihood, which is a log-gamma law."""
    r = np.maximum(data.r, 1)
    return (data.log_exposure - special.digamma(r)) / shape, special.zeta(2, r) / shape**2


def log_density(data: Sums, log_shape: np.ndarray, prior: FloorPrior) -> np.ndarray:
    """The strays' likelihood times the shape's prior. The scale's integral is taken as normal."""
    shape, r = np.exp(log_shape), np.maximum(data.r, 1)
    mean, variance = _scale(data, shape)
    variance = variance + prior.scale_sigma**2
    strays = (
        (r - 1) * log_shape
        + (shape - 1) * data.log_product
        + special.gammaln(r)
        - r * data.log_exposure
        - ((mean - prior.scale_mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    )
    shapes = -(((log_shape - prior.shape_mean) / prior.shape_sigma) ** 2) / 2
    return np.asarray(np.where(data.r > 0, strays, 0.0) + shapes)


def gap_cells(tail: Tail, otherwise: float) -> tuple[np.ndarray, np.ndarray]:
    """The centres and widths of the cells of log(gap)."""
    edges = GAP_EDGES + (math.log(tail.z[min(tail.r - 1, 2)]) if tail.r > 1 else otherwise)
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def quadrature(
    tail: Tail, log_odds: float, prior: FloorPrior, size: int, rng: np.random.Generator
) -> Floor:
    log_gap, widths = gap_cells(tail, prior.scale_mean)
    log_shape = prior.shape_mean + prior.shape_sigma * SHAPE_NODES
    data = sums(tail, log_gap, log_shape)
    cells = log_gap + np.log(widths) - np.log1p((np.exp(log_gap) * prior.inverse_gap) ** 2)
    table = log_density(data, log_shape, prior) + np.r_[log_odds, cells][:, None]
    mass = np.exp(table - table.max()).cumsum()
    # Stratified, so that shares of few draws are steady.
    picks = mass.searchsorted((rng.permutation(size) + 0.5) / size * mass[-1])
    row, column = np.divmod(picks, len(log_shape))
    gap = np.exp(log_gap[row - 1] + widths[row - 1] * (rng.random(size) - 0.5))
    mean, variance = (part[row, column] for part in _scale(data, np.exp(log_shape)))
    pull = (data.r[row, 0] > 0) * prior.scale_sigma**2 / (variance + prior.scale_sigma**2)
    scale = rng.normal(
        prior.scale_mean + pull * (mean - prior.scale_mean), prior.scale_sigma * np.sqrt(1 - pull)
    )
    shape = log_shape[column] + (log_shape[1] - log_shape[0]) * (rng.random(size) - 0.5)
    return Floor(row == 0, gap * (row > 0), np.exp(shape), np.exp(scale), "posterior")


def for_mle(tail: Tail) -> Tail | None:
    """The same ends, scaled to a width of 1. None if there is only one."""
    return lower_tail(tail.z, tail.n - tail.r, tail.r)


def _frequentist(
    tail: Tail, hits: float, regular_only: bool, size: int, rng: np.random.Generator
) -> Floor | None:
    """The paper's normal law about a regular MLE, or else the pivot, with no prior at all.

    A lowest end that was hit t > 1 times is the floor with probability t / (t + 1).
    """
    scaled = for_mle(tail)
    found = mle.maximize([scaled])[0] if scaled and tail.r > 3 else None
    if found and found.regular:
        route, gap = "normal", np.maximum(-rng.normal(found.alpha, found.alpha_se, size), 0.0)
    elif regular_only:
        return None
    elif scaled:
        log_gap = mle.pivot(scaled, found.shape if found else 1.0, size, rng)
        route, gap = "pivot", scaled.width * np.exp(log_gap)
    else:
        route, gap = "pivot", rng.exponential(size=size)
    if hits > 1:
        gap *= rng.permutation(size) + 0.5 > size * hits / (hits + 1)
    shape, scale = (found.shape, found.scale) if found else (1.0, scaled.width if scaled else 1.0)
    return Floor(gap == 0, gap, np.full(size, shape), np.full(size, scale), route)


def draw(
    tail: Tail,
    hits: float,
    log_odds: float,
    prior: FloorPrior,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> Floor:
    """`hits` searches ended at the lowest value. `log_odds` is what such counts say for it."""
    if options.inference == "mle":
        return _frequentist(tail, hits, False, size, rng)  # type: ignore[return-value]
    if options.sampler == "nuts":
        from bayes_lookahead.inference import floor_model

        trace = floor_model.sample(tail, log_odds, prior, size // CHAINS, rng)
        floor = floor_model.floor_of(trace, rng)
    else:
        floor = quadrature(tail, log_odds, prior, size, rng)
    if options.inference == "hybrid" and hits <= 1 and np.mean(floor.shape > 2) > LIKELY_REGULAR:
        return _frequentist(tail, hits, True, size, rng) or floor
    return floor
