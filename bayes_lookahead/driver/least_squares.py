"""`least_squares`: fit a model to measurements."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayes_lookahead.driver.minimize import optimize, show_options
from bayes_lookahead.evaluation.measurements import misfit_of
from bayes_lookahead.options import Options
from bayes_lookahead.result import Result


def least_squares(
    fun: Callable[..., Any],
    bounds: Any,
    budget: int,
    observed: Any = None,
    against: Any = None,
    sigma: Any = None,
    *,
    loss: str = "linear",
    f_scale: float = 1.0,
    likelihood: str = "normal",
    scatter: str = "shared",
    **options: Any,
) -> Result:
    """Fit a model's parameters to measurements, and say how well they are determined.

    It minimizes the sum of squares of the residuals, each divided by its `sigma`. It models each
    residual, and so needs far fewer evaluations than `minimize` does on that sum.

    Parameters
    ----------
    fun : callable
        `fun(x, *args)` returns an array: the residuals or, with `observed`, the model's values. An
        entry that is not finite, or an array of the wrong length, marks a failed point.
    bounds, budget
        As in `minimize`. A `Parameter` may have a prior. 100 evaluations for each parameter are
        a fair start.
    observed : (m,) or (m, curves) array_like, Series or DataFrame, optional
        The measurements. A NaN is left out of the fit, and gets a prediction.
    against : (m,) array_like, optional
        The independent variable, such as the times of the measurements.
    sigma : float or array_like, optional
        The measurements' standard deviations: one, one for each, or one for each curve; or their
        covariance matrix. What it does not specify about the errors is inferred from the data.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"}
        As in `scipy.optimize.least_squares`. All but the first give outliers less weight.
    f_scale : float
        The size, in units of `sigma`, above which a robust loss treats a residual as an outlier.
    likelihood : {"normal", "lognormal", "poisson"}
        The distribution of a measurement about the model's value. "lognormal" is for proportional
        errors, and `sigma` then refers to the logarithm. "poisson" is for counts.
    scatter : {"shared", "each"}
        Without `sigma`, whether the curves have one unknown standard deviation, or each its own.
    **options
        Those of `minimize`, except `maximize`. `best_possible` is 0 by default.

    Returns
    -------
    Result
        With `residuals`, `parameters`, `correlation` and `notes`. `tree["posterior"]` has draws of
        the parameters for ArviZ, and `posterior_check` says how far they can be trusted.
        `model_check` says whether the model fits.

    Examples
    --------
    >>> import numpy as np
    >>> t, y = np.arange(5.0), [10.1, 6.0, 3.7, 2.2, 1.4]
    >>> bounds = {"start": (0, 100), "rate": (0, 5)}
    >>> r = least_squares(lambda p: p["start"] * np.exp(-p["rate"] * t), bounds, 100, y, t, rng=0)
    >>> r.parameters[["value", "std_error"]].round(2)  # doctest: +NORMALIZE_WHITESPACE
               value  std_error
    parameter
    start      10.07       0.06
    rate        0.50       0.01
    """
    misfit = misfit_of(observed, against, sigma, loss, f_scale, likelihood, scatter)
    return optimize(fun, bounds, budget, replace(Options.of(options), misfit=misfit))


show_options(least_squares)
