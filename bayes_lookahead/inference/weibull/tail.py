"""The censored lower tail of a sample, scaled to [0, 1]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tail:
    """The lowest values of a sample, as sorted points `low + width * z`.

    The first `r` were observed. `weight` counts the values at each point, censored ones included.
    """

    low: float
    width: float
    z: np.ndarray
    weight: np.ndarray
    r: int

    @property
    def n(self) -> int:
        return int(self.weight.sum())

    @property
    def values(self) -> np.ndarray:
        return self.low + self.width * self.z[: self.r]

    def at_risk(self) -> np.ndarray:
        """Return for each observed value how many of all are not known to lie below it."""
        limits = self.z[self.r :]
        counts = self.weight[self.r :]
        beyond = np.r_[counts[::-1].cumsum()[::-1], 0.0][limits.searchsorted(self.z[: self.r])]
        return np.asarray(self.weight[: self.r][::-1].cumsum()[::-1] + beyond)


def tail_length(n: int, tail: str | int) -> int:
    """Return how many of `n` values are fitted. "auto" takes √n, kept between 5 and 30."""
    if tail == "auto":
        return min(n, max(5, min(30, round(math.sqrt(n)))))
    return n if tail == "all" else min(n, int(tail))


def lower_tail(
    values: np.ndarray, failed: int, tail: str | int, censored: np.ndarray | None = None
) -> Tail | None:
    """Return the tail of sorted `values`, or None if it has no width.

    Values past the tail, and the `failed` ones, are censored at its last point. `censored` holds
    the limits of further values that are known only to lie above them.
    """
    r = min(tail_length(len(values) + failed, tail), len(values))
    if r < 2 or values[r - 1] == values[0]:
        return None
    points = values[:r]
    weight = np.ones(r)
    weight[-1] += len(values) + failed - r
    if censored is not None:
        limits = censored[censored > values[0]]
        if r < len(values):
            limits = np.minimum(limits, points[-1])
        limits, counts = np.unique(limits, return_counts=True)
        points = np.r_[points, limits]
        weight = np.r_[weight, counts]
    low = float(points[0])
    width = float(points.max() - points[0])
    return Tail(low, width, (points - low) / width, weight, r)


class Stack:
    """Tails padded to one length, with the sums that likelihood and posterior share.

    With gap = (lowest value - alpha) / width and c the shape, maximising or integrating over
    the scale leaves, up to a power of c,

        (c - 1) * sum(observed * L) - r * log(sum(weight * exp(c * L))) - r * log(1 + gap)

    where L = log((z + gap) / (1 + gap)) <= 0, so nothing overflows.
    """

    def __init__(self, tails: Sequence[Tail]) -> None:
        size = (len(tails), max(len(tail.z) for tail in tails))
        self.z = np.ones(size)
        self.weight = np.zeros(size)
        for row, tail in enumerate(tails):
            self.z[row, : len(tail.z)] = tail.z
            self.weight[row, : len(tail.z)] = tail.weight
        self.r = np.array([[tail.r] for tail in tails], dtype=float)
        self.observed = (np.arange(size[1]) < self.r).astype(float)


class Slices:
    """A stack of tails at the given values of log(gap), as a function of t = log(shape)."""

    def __init__(self, stack: Stack, log_gap: np.ndarray) -> None:
        gap = np.exp(log_gap)[..., None]
        self.logs = np.log((stack.z[:, None] + gap) / (1 + gap))
        self.total = (self.logs @ stack.observed[..., None])[..., 0]
        self.weight = stack.weight[..., None]
        self.r = stack.r
        self.constant = -self.total - self.r * np.log1p(gap[..., 0])

    def _powers(self, shape: np.ndarray) -> np.ndarray:
        # The floor keeps exp away from subnormal numbers, which are very slow.
        return np.exp(np.maximum(shape[..., None] * self.logs, -200.0))

    def log_sum(self, shape: np.ndarray) -> np.ndarray:
        """Return log Σ weight · exp(shape · L), in the notation of `Stack`."""
        return np.log((self._powers(shape) @ self.weight)[..., 0])

    def profile(self, t: np.ndarray) -> np.ndarray:
        """Return the log likelihood at the best scale, up to a constant."""
        shape = np.exp(t)
        return self.r * (t - self.log_sum(shape)) + shape * self.total + self.constant

    def peak(
        self, mean: float, precision: float, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mode in t of `profile` plus a normal prior, and the curvature there.

        It is concave, so Newton's method finds it.
        """
        guess = np.log(self.r / -self.total)
        t = (self.r * guess + precision * mean) / (self.r + precision)
        for _ in range(60):
            shape = np.exp(t)
            terms = self._powers(shape)
            mass = (terms @ self.weight)[..., 0]
            terms *= self.logs
            first = (terms @ self.weight)[..., 0] / mass
            terms *= self.logs
            second = (terms @ self.weight)[..., 0] / mass - first**2
            pull = shape * (self.total - self.r * first)
            curvature = precision + np.abs(pull) + self.r * shape**2 * np.abs(second) + 1e-12
            step = (self.r + pull - precision * (t - mean)) / curvature
            t = t + np.minimum(np.maximum(step, -1.0), 1.0)
            if (step**2 * curvature).max() < tolerance**2:
                break
        return t, curvature


def chunks(tails: Sequence[Tail]) -> list[Sequence[Tail]]:
    """Cut tails into runs that are small enough for their grids to stay in the cache."""
    size = max(1, 2000 // max((len(tail.z) for tail in tails), default=1))
    return [tails[start : start + size] for start in range(0, len(tails), size)]
