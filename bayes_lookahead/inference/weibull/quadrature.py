"""The Weibull's fast sampler: draws of (gap, shape) by quadrature, for many tails at once.

With c the shape and y₁ ≤ … ≤ yᵣ the lowest of n values, the scale integrates out:

    p(alpha, c | y) ∝ p(c) · c^(r−1) · Π (yᵢ − alpha)^(c−1) / S^r
    S = Σ (yᵢ − alpha)^c + (n − r)(yᵣ − alpha)^c

The outer grid runs over log(gap), stretched by sinh and zoomed until it fits the mass. At each of
its nodes an inner grid over log(shape) is centred on that slice's own mode, so the grid follows the
ridge along which gap and shape grow together.
"""

from collections.abc import Sequence

import numpy as np

from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.weibull.tail import Slices, Stack, Tail, chunks

LOG_GAP_RANGE = (-690.0, 18.0)
STRETCH = 2.5
#: The outer grid ends where the log density has dropped by this much.
DROP = 12.0
COARSE = np.linspace(0, 1, 16)
FINE = np.linspace(0, 1, 36)
#: The inner grid, in standard deviations from the mode. The left tail is the longer one.
INNER = np.linspace(-5.2, 3.6, 9)


def log_density(slices: Slices, log_gap: np.ndarray, t: np.ndarray, priors: Priors) -> np.ndarray:
    """Return the log posterior of log(gap) and t = log(shape), up to a constant."""
    mean, sigma, inverse_gap = priors.terms
    density = slices.profile(t) - t - 0.5 * ((t - mean) / sigma) ** 2 + log_gap
    if inverse_gap:
        density -= np.log1p((np.exp(log_gap) * inverse_gap) ** 2)
    return density


class Grid:
    """The posterior of a stack of tails, tabulated where its mass is."""

    def __init__(self, stack: Stack, priors: Priors) -> None:
        self.stack = stack
        self.priors = priors
        self.centre = np.log(np.maximum(stack.z[:, 1:2], 1e-200))
        self.low, self.high = (np.arcsinh((g - self.centre) / STRETCH) for g in LOG_GAP_RANGE)
        self._tabulate(COARSE)
        for attempt in range(8):
            laplace = self._density(self.mode) + np.log(self.sd)
            low, high = self._bracket(laplace)
            if attempt and (high - low > 0.4 * (self.high - self.low)).all():
                break
            self.low = low
            self.high = high
            self._tabulate(FINE)
        inner = self.mode + INNER[:, None, None] * self.sd
        # All at once saves calls on a small stack, and would leave the cache on a large one.
        small = self.slices.logs.size < 4000
        self.table = np.stack(
            list(self._density(inner) if small else map(self._density, inner)), axis=-1
        )
        top = self.table.max(axis=-1)
        self.marginal = top + np.log(np.exp(self.table - top[..., None]).sum(axis=-1) * self.sd)

    def _tabulate(self, nodes: np.ndarray) -> None:
        self.nodes = self.low + (self.high - self.low) * nodes
        self.log_gap = self.centre + STRETCH * np.sinh(self.nodes)
        self.slices = Slices(self.stack, self.log_gap)
        mean, sigma, _ = self.priors.terms
        # Integrating over the scale leaves a factor 1/shape, which shifts the prior's mean.
        self.mode, curvature = self.slices.peak(mean - sigma**2, sigma**-2, tolerance=0.3)
        self.sd = curvature**-0.5

    def _density(self, t: np.ndarray) -> np.ndarray:
        return log_density(self.slices, self.log_gap, t, self.priors) + np.log(np.cosh(self.nodes))

    def _bracket(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes between which the log density is within `DROP` of its top."""
        heavy = density > density.max(axis=1, keepdims=True) - DROP
        rows = np.arange(len(heavy))
        last = heavy.shape[1] - 1
        left = np.maximum(heavy.argmax(axis=1) - 1, 0)
        right = np.minimum(last - heavy[:, ::-1].argmax(axis=1) + 1, last)
        return self.nodes[rows, left, None], self.nodes[rows, right, None]

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return (tail, size) draws of log(gap) and of the shape, by inversion."""
        count, nodes = self.marginal.shape
        rows = np.arange(count)[:, None]
        # Stratified in the gap, which quietens every decision made from few draws.
        strata = (np.arange(size) + rng.random((count, size))) / size
        left, part = _invert(self.marginal, rows, strata)
        stretched = self.low + (self.high - self.low) * (left + part) / (nodes - 1)
        left += rows * nodes
        table = self.table.reshape(-1, len(INNER))
        nearest = np.where(part > 0.5, left + 1, left)
        node, offset = _invert(table, nearest, rng.random((count, size)))
        mode, sd = (
            values.take(left) * (1 - part) + values.take(left + 1) * part
            for values in (self.mode, self.sd)
        )
        t = mode + sd * (INNER[0] + (node + offset) * (INNER[1] - INNER[0]))
        order = rng.permuted(rows * size + np.arange(size), axis=1)
        return (self.centre + STRETCH * np.sinh(stretched)).take(order), np.exp(t).take(order)


def _invert(log_p: np.ndarray, rows: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles `u` of densities that are log-linear between even nodes.

    `rows` picks each one's row of `log_p`. A quantile is given as a node, and a fraction towards
    the next.
    """
    log_p = np.maximum(log_p - log_p.max(axis=1, keepdims=True), -60.0)
    slope = log_p[:, 1:] - log_p[:, :-1]
    slope[np.abs(slope) < 1e-9] = 1e-9
    growth = np.expm1(slope)
    mass = np.exp(log_p[:, :-1]) * growth / slope
    mass /= mass.sum(axis=1, keepdims=True)
    ends = mass.cumsum()
    segments = mass.shape[1]
    target = rows + u
    node = np.minimum(np.maximum(ends.searchsorted(target) - rows * segments, 0), segments - 1)
    at = rows * segments + node
    share = np.minimum(np.maximum(1 - (ends.take(at) - target) / mass.take(at), 0.0), 1 - 1e-12)
    return node, np.log1p(share * growth.take(at)) / slope.take(at)


def sample(
    tails: Sequence[Tail], priors: Priors, size: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return draws of (log gap, shape) for each tail."""
    draws: list[tuple[np.ndarray, np.ndarray]] = []
    for chunk in chunks(tails):
        draws.extend(zip(*Grid(Stack(chunk), priors).draw(size, rng), strict=True))
    return draws


def log_scale(tail: Tail, log_gap: np.ndarray, shape: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Return log(scale / width) given the other two: scale^-shape = `gamma` / S, a Gamma(r) / S."""
    stack = Stack([tail])
    parts = 1 + len(shape) * len(tail.z) // 2_000_000
    log_sum = np.concatenate(
        [
            Slices(stack, g[None]).log_sum(c[None])[0]
            for g, c in zip(
                np.array_split(log_gap, parts), np.array_split(shape, parts), strict=True
            )
        ]
    )
    return np.log1p(np.exp(log_gap)) + (log_sum - np.log(gamma)) / shape
