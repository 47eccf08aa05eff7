"""From samples to draws of their minima: ties, sparse samples and the hybrid rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.inference.options import CHAINS, FitOptions
from bayes_lookahead.inference.weibull import mle, quadrature
from bayes_lookahead.inference.weibull.tail import Tail, lower_tail

#: A sample with fewer distinct values than this borrows the rest from a reference sample.
ENOUGH = 4
#: The hybrid rule takes the normal approximation only if P(shape > 2) reaches this.
SURELY_REGULAR = 0.95

#: Why a fit took its route. Files store the keys.
REASONS = {
    "asked": "the posterior was asked for",
    "low_shape": "the shape is, or may well be, at most 2, where the MLE is not normal",
    "regular": "the MLE exists and its shape is above 2, so it is asymptotically normal",
    "no_maximum": "the likelihood has no interior maximum",
    "irregular": "the MLE's shape is at most 2, so it has no asymptotic variance",
    "ties": "the lowest value repeats, which is evidence that it is the minimum",
    "sparse": "too few values, so the fit borrows from the enclosing box",
    "failed": "every evaluation failed",
    "converged": "its search had converged, and the threshold was drawn close to its value",
    "no_step": "its search ended on bounds and discrete values, so no smaller step is left",
    "flat": "its search ended where the function is flat, so the minimum is the value seen",
    "exhausted": "every point of the box was evaluated",
    "constant": "all values are equal",
    "rounded": "the values are rounded, so each is taken to lie anywhere within its step",
    "single": "one value gives no scale, so the minimum has no lower limit",
}


def central_interval(draws: np.ndarray, level: float) -> tuple[float, float]:
    """Return the central credible interval of the draws, at this `level`."""
    outside = (1 - checks.probability("level", level)) / 2
    low, high = np.quantile(draws, [outside, 1 - outside], method="inverted_cdf")
    return float(low), float(high)


class Sample:
    """Values of one source, sorted. Failed ones (+inf) are only counted.

    `ties` is how often the lowest occurs. `censored` holds the limits of further values that are
    known only to lie above them.
    """

    def __init__(self, values: np.ndarray, censored: np.ndarray | None = None) -> None:
        ordered = np.sort(values)
        self.n = len(values)
        self.censored = censored
        self.values = ordered[: ordered.searchsorted(np.inf)]
        self.failed = self.n - len(self.values)
        self.ties = (
            int(self.values.searchsorted(self.values[0], "right")) if len(self.values) else 0
        )

    def tail(self, length: str | int) -> Tail | None:
        return lower_tail(self.values, self.failed, length, self.censored)

    @cached_property
    def untied(self) -> np.ndarray:
        """The values with the lowest kept once. Its repeats would make the posterior improper."""
        return self.values[max(self.ties - 1, 0) :]

    def untied_tail(self, length: str | int) -> Tail | None:
        return lower_tail(self.untied, self.failed, length, self.censored)


@dataclass
class Estimate:
    """Draws of one sample's minimum `alpha`, with the `route` that gave them and its `reason`."""

    sample: Sample
    tail: Tail | None
    route: str = "constant"
    reason: str = "constant"
    alpha: np.ndarray = field(default_factory=lambda: np.empty(0))
    shape: np.ndarray = field(default_factory=lambda: np.empty(0))
    log_gap: np.ndarray | None = None
    mle: "mle.MLE | None" = None
    trace: xr.DataTree | None = None
    scale: np.ndarray | None = None

    def scales(self, rng: np.random.Generator) -> np.ndarray:
        """Return a draw of the Weibull scale to go with each of `alpha` and `shape`."""
        if self.scale is not None:
            return self.scale
        if self.trace is not None:
            return self.trace["posterior"]["scale"].to_numpy().ravel()
        if self.tail is None or self.log_gap is None:
            no_tail = np.inf if self.route == "unbounded" else 0.0
            return np.full(self.alpha.shape, self.mle.scale if self.mle else no_tail)
        gamma = rng.gamma(self.tail.r, size=self.alpha.shape)
        log_scale = quadrature.log_scale(self.tail, self.log_gap, self.shape, gamma)
        return self.tail.width * np.exp(np.minimum(log_scale, 400))

    def set_gap(self, route: str, log_gap: np.ndarray, shape: np.ndarray) -> None:
        """Take draws of the log of the gap from `alpha` up to the lowest value, in tail widths."""
        assert self.tail is not None
        self.route = route
        self.log_gap = log_gap
        self.shape = shape
        self.alpha = self.tail.low - self.tail.width * np.exp(log_gap)


def _choose_tail(sample: Sample, reference: Sample | None, length: str | int) -> Estimate:
    """Choose the tail to fit. `reason` stays empty where the hybrid rule is free to decide."""
    missing = ENOUGH - len(sample.untied)
    if missing > 0 and reference is not None and len(reference.values):
        quantiles = np.arange(1, missing + 1) * len(reference.values) // (missing + 1)
        padded = Sample(np.concatenate([sample.untied, reference.values[quantiles]]))
        tail = padded.untied_tail("all")
        reason = "sparse"
    else:
        tail = sample.untied_tail(length)
        reason = ""
    if sample.n and not sample.ties:
        reason = "failed"
    elif tail is None:
        reason = reason or "constant"
    elif sample.ties > 1:
        reason = "ties"
    return Estimate(sample, tail, reason=reason)


def _posterior(
    fits: list[Estimate], options: FitOptions, size: int, rng: np.random.Generator
) -> None:
    """Give each fit draws from its posterior, by the sampler that `options` names."""
    tails = [fit.tail for fit in fits if fit.tail]
    if options.sampler == "quadrature":
        for fit, draws in zip(
            fits, quadrature.sample(tails, options.priors, size, rng), strict=True
        ):
            fit.set_gap("posterior", *draws)
        return
    from bayes_lookahead.inference.weibull import model

    for fit, tail in zip(fits, tails, strict=True):
        fit.trace = model.sample(tail, options.priors, CHAINS, size // CHAINS, rng)
        posterior = fit.trace["posterior"]
        fit.set_gap("posterior", *(posterior[v].to_numpy().ravel() for v in ("log_gap", "shape")))


def _normal(fits: list[Estimate], size: int, rng: np.random.Generator) -> None:
    """Take the paper's normal approximation for each fit that has a regular MLE."""
    for fit, found in zip(fits, mle.maximize([f.tail for f in fits if f.tail]), strict=True):
        fit.mle = found
        if found is None or not found.regular:
            fit.reason = "irregular" if found else "no_maximum"
            continue
        fit.route = "normal"
        fit.reason = "regular"
        fit.log_gap = None
        fit.trace = None
        fit.alpha = np.minimum(rng.normal(found.alpha, found.alpha_se, size), fit.sample.values[0])
        fit.shape = np.full(size, found.shape)


def _point_mass(
    fit: Estimate, reference: Sample | None, size: int, rng: np.random.Generator
) -> None:
    """Put a point mass on a repeated lowest value.

    After t hits of one value, a lower one has stayed unseen with probability 1 / (t + 1), by the
    rule of succession. A box in which everything failed has its mass above all the reference's
    values.
    """
    sample = fit.sample
    known = reference.values if reference and len(reference.values) else np.zeros(1)
    level = float(known[0])
    hits = 0
    if sample.ties:
        level = float(sample.values[0])
        hits = sample.ties if sample.ties > 1 else 0
    elif sample.n:
        level = float(known[-1] + (known[-1] - known[0] or abs(known[0]) or 1.0))
        hits = sample.n
    if fit.tail is None:
        fit.alpha = np.full(size, level)
        fit.shape = np.ones(size)
        if reference is not None and (sample.ties or not sample.n):
            # Equal values give no scale. Any will do, as long as the boxes can be told apart.
            hits = max(hits, reference.ties if reference.ties > 1 and level == known[0] else 0)
            depth = rng.exponential(abs(level) or 1.0, size)
            fit.alpha -= np.where(rng.random(size) < hits / (hits + 1), 0.0, depth)
    elif hits:
        fit.alpha = np.where(rng.random(size) < hits / (hits + 1), level, fit.alpha)


def estimate(
    samples: Sequence[Sample],
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
    reference: Sample | None = None,
) -> list[Estimate]:
    """Draw each sample's minimum `size` times, by the route that `options.inference` gives.

    The hybrid rule is here: the MLE's normal law takes the place of the posterior only where
    P(shape > 2) ≥ 0.95, since the MLE is normal only for such shapes (Smith, 1985). Samples that
    are too small borrow from `reference`.
    """
    fits = [_choose_tail(sample, reference, options.tail) for sample in samples]
    fitted = [fit for fit in fits if fit.tail]
    plain = [fit for fit in fitted if not fit.reason]
    if options.inference == "mle":
        _normal(plain, size, rng)
        for fit in fitted:
            if fit.tail and fit.route != "normal":
                shape = fit.mle.shape if fit.mle else math.exp(options.priors.terms[0])
                fit.set_gap("pivot", mle.pivot(fit.tail, shape, size, rng), np.full(size, shape))
    else:
        _posterior(fitted, options, size, rng)
        hybrid = options.inference == "hybrid"
        for fit in plain:
            fit.reason = "low_shape" if hybrid else "asked"
        if hybrid:
            sure = SURELY_REGULAR * size
            _normal([fit for fit in plain if np.count_nonzero(fit.shape > 2) >= sure], size, rng)
    for fit in fits:
        if fit.tail is None or fit.reason in ("ties", "failed"):
            _point_mass(fit, reference, size, rng)
    return fits
