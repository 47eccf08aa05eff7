"""The values of local minima: the part of the multistart model that says how low the global one is.

Every other minimum lies a Weibull distance above it. Either the lowest minimum found is the global
one, or it is the least of the others and lies `gap` above. The posterior is tabulated over log(gap)
and log(shape), with the scale integrated out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.weibull.tail import Tail

#: With `tail="auto"` this many of the lowest minima are fitted, and the rest censored.
TAIL = 12
#: Edges of the cells of log(gap), about the log of the third minimum. A low shape has a long tail.
GAP_EDGES = 2 * np.sinh(np.linspace(-4.5, 3.0, 41))
#: Nodes of log(shape), in prior standard deviations.
SHAPE_NODES = np.linspace(-4.5, 3, 23)


class Prior(NamedTuple):
    """The normal priors of log(shape) and log(scale), and the factors on the gap's prior."""

    shape_mean: float
    shape_sigma: float
    #: (..., landscape) and (landscape,).
    scale_mean: np.ndarray
    scale_sigma: np.ndarray
    inverse_gap: float = 0.0
    #: The weight of a gap falls towards `beyond` once it is over 1 / `inverse_room`.
    inverse_room: float = 0.0
    beyond: float = 1.0


def gap_weight(gap: Any, inverse_gap: Any, inverse_room: Any, beyond: Any) -> Any:
    """Return the prior's factor on a gap. It takes numpy arrays or PyTensor variables."""
    within = beyond + (1 - beyond) / (1 + (gap * inverse_room) ** 2)
    return within / (1 + (gap * inverse_gap) ** 2)


class Values(NamedTuple):
    """Draws of the gap, of whether the landscape is one of unrelated basins, and of the Weibull."""

    gap: np.ndarray
    unrelated: np.ndarray
    shape: np.ndarray
    scale: np.ndarray


def tail_of(excesses: np.ndarray, count: int, tail: str | int) -> Tail:
    """Return the censored tail of `count` distinct minima, whose lowest are `excesses`."""
    r = min(len(excesses), {"auto": TAIL, "all": count}.get(str(tail)) or int(tail))
    weight = np.ones(r)
    weight[-1] += count - r
    return Tail(0.0, 1.0, excesses[:r], weight, r)


class Sums(NamedTuple):
    """What the likelihood needs of `r` observed minima, at each (gap, shape)."""

    r: np.ndarray
    log_product: np.ndarray
    log_exposure: np.ndarray


def sums(tail: Tail, log_gap: np.ndarray, log_shape: np.ndarray) -> Sums:
    """Return the `Sums` on the grid. In row 0 the gap is 0, and the lowest minimum is no datum."""
    z = tail.z + np.r_[0.0, np.exp(log_gap)][:, None]
    z[0, 0] = z[0, -1] or 1.0
    logs = np.log(z)
    shape = np.exp(log_shape)
    powers = np.exp(np.maximum(shape[:, None] * (logs - logs[:, -1:])[:, None], -200.0))
    powers[0, :, 0] = 0.0
    logs[0, 0] = 0.0
    r = np.full((len(z), 1), float(tail.r))
    r[0] -= 1
    exposure = np.log(np.maximum(powers @ tail.weight, 1e-300)) + shape * np.log(z[:, -1:])
    return Sums(r, logs.sum(axis=1, keepdims=True), exposure)


class Mode(NamedTuple):
    """The mode of t = log(exposure / scale^shape), for each (landscape, gap, shape).

    The likelihood in t is exp(r t - e^t), and its prior is normal.
    """

    t: np.ndarray
    #: That prior's mean and variance.
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, data: Sums, shape: np.ndarray, prior: Prior) -> "Mode":
        """Solve r - e^t = (t - centre) / spread, by Wright's omega function."""
        centre = data.log_exposure - shape * prior.scale_mean[..., None, None]
        spread = np.square(shape * prior.scale_sigma[:, None, None])
        top = centre + data.r * spread
        return cls(top - special.wrightomega(np.log(spread) + top), centre, spread)


def log_density(data: Sums, log_shape: np.ndarray, prior: Prior) -> np.ndarray:
    """Return (landscape, gap, shape): the likelihood times the shape's prior, as logs.

    The scale is integrated out by Laplace's method.
    """
    shape = np.exp(log_shape)
    t, centre, spread = Mode.of(data, shape, prior)
    values = data.r * (log_shape + t - data.log_exposure) + (shape - 1) * data.log_product
    values -= np.exp(t) + ((t - centre) ** 2 / spread + np.log1p(spread * np.exp(t))) / 2
    shapes = -(((log_shape - prior.shape_mean) / prior.shape_sigma) ** 2) / 2
    return np.asarray(np.where(data.r > 0, values, 0.0) + shapes)


def gap_cells(tail: Tail, otherwise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and widths of the cells of log(gap)."""
    edges = GAP_EDGES + (math.log(tail.z[min(tail.r - 1, 2)]) if tail.r > 1 else otherwise)
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def sample(
    tail: Tail, log_states: np.ndarray, prior: Prior, size: int, rng: np.random.Generator
) -> Values:
    """Draw from the table. `log_states` (landscape, lower) is what the counts say."""
    log_gap, widths = gap_cells(tail, prior.scale_mean.mean())
    log_shape = prior.shape_mean + prior.shape_sigma * SHAPE_NODES
    data = sums(tail, log_gap, log_shape)
    cells = log_gap + np.log(widths * gap_weight(np.exp(log_gap), *prior[-3:]))
    rows = np.column_stack([log_states[:, 0], log_states[:, 1:] + cells])
    table = log_density(data, log_shape, prior) + rows[..., None]
    mass = np.exp(np.maximum(table - table.max(), -200.0)).cumsum()
    # Stratified, so that shares of few draws are steady.
    picks = mass.searchsorted((rng.permutation(size) + rng.random()) / size * mass[-1])
    landscape, row, column = np.unravel_index(np.minimum(picks, mass.size - 1), table.shape)
    gap = np.exp(log_gap[row - 1] + widths[row - 1] * (rng.random(size) - 0.5))
    t, centre, spread = (
        np.broadcast_to(part, table.shape)[landscape, row, column]
        for part in Mode.of(data, np.exp(log_shape), prior)
    )
    observed = data.r[row, 0] > 0
    curvature = np.where(observed, np.exp(t), 0.0)
    variance = 1 / (curvature + 1 / spread)
    mean = np.where(observed, t - curvature * variance**2 / 2, centre)  # The skew moves it.
    shift = (centre - rng.normal(mean, np.sqrt(variance))) / np.exp(log_shape[column])
    scale = prior.scale_mean[landscape] + shift
    shape = log_shape[column] + (log_shape[1] - log_shape[0]) * (rng.random(size) - 0.5)
    return Values(np.where(row > 0, gap, 0.0), landscape == 1, np.exp(shape), np.exp(scale))
