"""`fit_minimum`: the minimum behind one sample, with labelled draws."""

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_lookahead import checks
from bayes_lookahead.checks import PENALTY
from bayes_lookahead.inference.options import CHAINS, FitOptions, Priors
from bayes_lookahead.inference.rounded import quadrature as rounded
from bayes_lookahead.inference.weibull import mle
from bayes_lookahead.inference.weibull.estimate import (
    REASONS,
    Estimate,
    Sample,
    central_interval,
    estimate,
)
from bayes_lookahead.space import span_text

if TYPE_CHECKING:
    import pymc as pm

#: Draws for each chain. Those by quadrature are independent and stratified, so fewer do.
DRAWS = {"quadrature": 250, "nuts": 500}
#: An MLE with a shape above this has found no lower limit: it fits a tail that never ends.
ENDLESS = 30


class Fit:
    """The estimate of one sample's minimum, as `fit_minimum` returns it.

    Attributes
    ----------
    route : str
        Where the draws come from: "posterior", "normal" (around the MLE), "pivot" (the frequentist
        fallback), "constant" or "unbounded".
    reason : str
        Why, in words.
    """

    def __init__(
        self,
        fit: Estimate,
        options: FitOptions,
        bins: rounded.Bins | None,
        rng: np.random.Generator,
        floor: float,
    ) -> None:
        self._fit = fit
        # If draws below the floor were dropped, no interval would hold a minimum on the floor.
        self._alpha = np.maximum(fit.alpha, floor)
        self._floor = floor
        self._options = options
        self._bins = bins
        self._seed = int(rng.integers(2**32))
        self.route = fit.route

    @cached_property
    def reason(self) -> str:
        """Why the fit took its route, in words."""
        found = self.mle if self._fit.reason in ("low_shape", "regular") else None
        if found and found.shape > ENDLESS:
            return "the lowest values show no lower limit, so the interval's low end means little"
        if found and found.shape > 2 and self.route == "posterior":
            return "the MLE's shape is above 2, but not surely enough for its normal law"
        return REASONS[self._fit.reason]

    @cached_property
    def draws(self) -> xr.Dataset:
        """`alpha`, `shape` and `scale` over (chain, draw)."""
        fit = self._fit
        scale = fit.scales(np.random.default_rng(self._seed))
        variables = {"alpha": self._alpha, "shape": fit.shape, "scale": scale}
        return xr.Dataset(
            {name: (("chain", "draw"), v.reshape(CHAINS, -1)) for name, v in variables.items()},
            coords={"chain": np.arange(CHAINS), "draw": np.arange(len(fit.alpha) // CHAINS)},
            attrs={"route": self.route, "reason": self.reason},
        )

    @cached_property
    def mle(self) -> mle.MLE | None:
        """The maximum likelihood fit, or None where the likelihood has no interior maximum."""
        tail = self._fit.sample.tail(self._options.tail)
        return mle.maximize([tail])[0] if tail else None

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model of this sample's tail."""
        from bayes_lookahead.inference.rounded import model as rounded_model
        from bayes_lookahead.inference.weibull import model

        if self._bins:
            return rounded_model.build(self._bins, self._options.priors)
        if self._fit.tail is None:
            raise ValueError(f"There is no tail to model: {self.reason}.")
        return model.build(self._fit.tail, self._options.priors)

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """Return the central credible interval (low, high) for the minimum.

        Parameters
        ----------
        level : float
            The probability that the interval holds it.
        """
        return central_interval(self._alpha, level)

    def diagnose(self) -> xr.DataTree:
        """Refit under NUTS: a DataTree for ArviZ, with a verdict in its `verdict` group."""
        from bayes_lookahead.diagnostics.boxes import Subject
        from bayes_lookahead.diagnostics.weibull import diagnose, diagnose_rounded

        if self._bins:
            return diagnose_rounded(self._bins, self._options.priors, self._seed)
        fit = self._fit
        subject = Subject("sample", fit.sample, fit.alpha, fit.route)
        return diagnose([subject], lambda _: self._options, self._seed).isel(box=0)

    def __repr__(self) -> str:
        return describe(self, 0.9)[0]


def describe(fit: Fit, level: float) -> tuple[str, dict[str, Any]]:
    """Return a fit in words, and as plain data."""
    found = fit.mle
    sample = fit._fit.sample
    text = f"none: {REASONS['no_maximum']}"
    if found and found.shape > ENDLESS:
        text = f"of no use: at its shape of {found.shape:.3g}, the values hardly depend on alpha"
    elif found:
        text = f"alpha {found.alpha:.6g}, shape {found.shape:.3g}, scale {found.scale:.4g}; "
        text += f"standard error {found.alpha_se:.3g}" if found.regular else REASONS["irregular"]
    text += " (it takes the values as exact)" if found and fit._bins else ""
    low = fit.interval(level)[0]
    note = ""
    if low == fit._floor > -np.inf:
        note = "\nnote     the values do not rule out a minimum at best_possible"
    elif low < 0 < sample.values[0] and fit._floor == -np.inf:
        note = "\nnote     if no value can be negative, give best_possible=0"
    words = (
        f"minimum  {span_text(*fit.interval(level))} ({100 * level:g}% interval)\n"
        f"values   {sample.n:,}, the lowest {sample.values[0]:.10g}"
        + (f", {sample.failed:,} failed" if sample.failed else "")
        + f"\nroute    {fit.route}: {fit.reason}\nMLE      {text}{note}"
    )
    return words, {
        "n": sample.n,
        "nfail": sample.failed,
        "lowest": float(sample.values[0]),
        "level": level,
        "interval": fit.interval(level),
        "route": fit.route,
        "reason": fit.reason,
        "mle": asdict(found) if found else None,
    }


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a sequence of real numbers: {error}.") from None
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}.")
    checks.whole(f"The number of {name}", len(array), 0, checks.MAX_VALUES)
    if (array <= -PENALTY).any():
        raise ValueError(f"{name} holds {array[array <= -PENALTY][0]}, so there is no minimum.")
    return np.where(array < PENALTY, array, np.inf)


def fit_minimum(
    values: ArrayLike,
    *,
    inference: str = "hybrid",
    sampler: str = "quadrature",
    tail: str | int = "auto",
    priors: Priors | None = None,
    censored: ArrayLike | None = None,
    best_possible: float | None = None,
    rng: Any = None,
) -> Fit:
    """Estimate the lowest value that the source of `values` can give.

    Parameters
    ----------
    values : (n,) array_like
        Independent values, such as an objective at uniformly drawn points. The path of an
        optimizer will not do. NaN, +inf and values from 1e100 up count as failed. Values that are
        rounded so coarsely that the lowest repeat are fitted as intervals, by the posterior.
    inference : {"hybrid", "bayes", "mle"}
        "hybrid" uses the normal approximation around the MLE where the shape is surely above 2,
        and the posterior otherwise.
    sampler : {"quadrature", "nuts"}
        Two ways to draw from the same posterior. The first NUTS fit compiles the model.
    tail : "auto", "all" or int
        How many of the lowest values to fit. "auto" takes sqrt(n), kept between 5 and 30.
    priors : Priors, optional
    censored : array_like, optional
        Limits of further values that are known only to lie above them.
    best_possible : float, optional
        A value that nothing can be below, such as 0 for a life. As in `minimize`, draws of the
        minimum that fall below it are set to it. `mle`, `model` and `diagnose` are without it.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Fit
        With `interval`, `draws`, `route`, `mle`, the PyMC `model` and `diagnose`.

    Examples
    --------
    >>> values = 3 + np.random.default_rng(0).weibull(1.5, 1000)
    >>> low, high = fit_minimum(values, rng=0).interval(0.9)
    >>> low < 3 < high
    True
    """
    options = FitOptions(inference, sampler, tail, Priors() if priors is None else priors)
    generator = np.random.default_rng(checks.seed_from(rng))
    limits = None if censored is None else _numbers("censored", censored)
    if limits is not None and not np.isfinite(limits).all():
        raise ValueError("censored must hold finite limits.")
    sample = Sample(_numbers("values", values), limits)
    if not len(sample.values):
        raise ValueError("values holds no finite number, so there is nothing to fit.")
    floor = -np.inf if best_possible is None else checks.finite("best_possible", best_possible)
    if sample.values[0] < floor:
        raise ValueError(f"values holds {sample.values[0]}, which is below best_possible={floor}.")
    size = CHAINS * DRAWS[sampler]
    bins = rounded.bins_of(sample.values, sample.failed, options.tail, limits)
    if bins and (inference != "mle" or sample.ties > 1):
        gap, shape, hazard = rounded.sample(bins, options.priors, size, generator)
        alpha = rounded.thresholds(bins, gap)
        scale = rounded.scales(bins, gap, shape, hazard)
        fit = Estimate(sample, None, "posterior", "rounded", alpha, shape, scale=scale)
        return Fit(fit, options, bins, generator, floor)
    [fit] = estimate([sample], options, size, generator)
    if len(sample.values) == 1:
        # The chance that one draw of a continuous source is its minimum is zero, but the upper
        # limit can be nowhere else.
        fit.route = "unbounded"
        fit.reason = "single"
        fit.alpha[::2] = -np.inf
    return Fit(fit, options, None, generator, floor)
