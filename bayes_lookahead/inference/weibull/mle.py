"""The frequentist path: the MLE with its variance, and a fallback where that does not exist."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_lookahead.inference.weibull.quadrature import log_scale
from bayes_lookahead.inference.weibull.tail import Slices, Stack, Tail, chunks

#: Values of log(gap) among which an interior maximum is looked for.
SCAN = np.r_[np.linspace(-20, -8, 6), np.linspace(-7, 4, 23), np.linspace(5, 9, 4)]
ZOOM = np.linspace(0, 1, 9)
TRIO = np.arange(3)
#: How many of the lowest values the fallback uses.
PIVOT_ORDER = 5


@dataclass(frozen=True)
class MLE:
    """The interior maximum of the likelihood.

    `alpha_se` comes from the observed information. It is the asymptotic standard error only if
    `regular`, that is shape > 2.
    """

    alpha: float
    shape: float
    scale: float
    alpha_se: float

    @property
    def regular(self) -> bool:
        return self.shape > 2 and math.isfinite(self.alpha_se)


def _profile(stack: Stack, log_gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the profile log likelihood at each log(gap), and the log(shape) that gives it."""
    slices = Slices(stack, log_gap)
    t, _ = slices.peak(0.0, 0.0, tolerance=1e-3)
    return slices.profile(t), t


def _maxima(tails: Sequence[Tail]) -> list[MLE | None]:
    """Find each tail's highest local maximum on a grid of log(gap), and zoom in on it twice."""
    # The likelihood is unbounded as the gap closes with shape < 1, so only a local maximum counts.
    values, _ = _profile(Stack(tails), np.tile(SCAN, (len(tails), 1)))
    middle = values[:, 1:-1]
    peaks = np.where((middle > values[:, :-2]) & (middle > values[:, 2:]), middle, -np.inf)
    found = np.flatnonzero(np.isfinite(peaks.max(axis=1))).tolist()
    fits: list[MLE | None] = [None] * len(tails)
    if not len(found):
        return fits
    stack = Stack([tails[i] for i in found])
    rows = np.arange(len(found))[:, None]
    grid = np.tile(SCAN, (len(found), 1))
    around = peaks[found].argmax(axis=1)[:, None] + TRIO
    for _ in range(2):
        low, _, high = grid[rows, around].T
        grid = low[:, None] + (high - low)[:, None] * ZOOM
        values, t = _profile(stack, grid)
        around = values[:, 1:-1].argmax(axis=1)[:, None] + TRIO
    # A parabola through the top three nodes gives the maximum. Its curvature is the observed
    # information for log(gap), with shape and scale profiled out.
    left, top, right = values[rows, around].T
    curvature = np.maximum(2 * top - left - right, 1e-300)
    step = grid[:, 1] - grid[:, 0]
    shift = np.clip((right - left) / (2 * curvature), -1, 1)
    log_gaps = grid[rows, around][:, 1] + shift * step
    left, top, right = t[rows, around].T
    shapes = np.exp(top + shift * (right - left) / 2 + shift**2 * (left - 2 * top + right) / 2)
    for i, log_gap, shape, sd in zip(
        found, log_gaps, shapes, step / np.sqrt(curvature), strict=True
    ):
        tail = tails[i]
        gap = tail.width * math.exp(log_gap)
        scale = log_scale(tail, np.array([log_gap]), np.array([shape]), np.array([tail.r]))
        fits[i] = MLE(
            tail.low - gap, float(shape), tail.width * math.exp(scale[0]), float(gap * sd)
        )
    return fits


def maximize(tails: Sequence[Tail]) -> list[MLE | None]:
    """Return each tail's MLE, or None where its likelihood has no interior maximum."""
    return [fit for chunk in chunks(tails) for fit in _maxima(chunk)]


def pivot(tail: Tail, shape: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw log(gap) from the confidence distribution of the lowest order statistics.

    ((y_1 - alpha) / (y_k - alpha)) ** shape tends to Beta(1, k - 1) for every shape.
    """
    k = min(PIVOT_ORDER, tail.r)
    log_ratio = np.log(np.clip(rng.beta(1, k - 1, size), 1e-12, 1 - 1e-12)) / shape
    return np.log(max(tail.z[k - 1], 1e-200)) + log_ratio - np.log(-np.expm1(log_ratio))
