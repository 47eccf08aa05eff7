"""Users' measurements, checked, and what counts as a model's response to them."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_lookahead import checks
from bayes_lookahead.errors import BadValueError
from bayes_lookahead.inference.residuals.misfit import LOSSES, MAX_RESIDUALS, Misfit, Series


def real_array(given: Any) -> np.ndarray | None:
    """Return a copy as floats, with NaN for what is masked or None; or None if it is not real."""
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            given = given.astype(object).where(given.notna(), np.nan).to_numpy().tolist()
        array = np.ma.asarray(given)
        numbers = array.dtype.kind in "fiu" or (
            array.dtype.kind == "O"
            and array.ndim
            and not any(isinstance(v, str) for v in array.flat)
        )
        return np.array(np.ma.filled(array.astype(float), np.nan)) if numbers else None
    except (TypeError, ValueError, RuntimeError, OverflowError):
        return None


def _numbers(name: str, given: Any) -> np.ndarray | None:
    if given is None:
        return None
    if (array := real_array(given)) is None:
        hint = " Give times as numbers, such as seconds from the start." * (name == "against")
        raise TypeError(f"{name} must hold real numbers, not {reprlib.repr(given)}.{hint}")
    if array.ndim > 2 or not 0 < array.size <= MAX_RESIDUALS:
        raise ValueError(
            f"{name} must have one or two axes and from 1 to {MAX_RESIDUALS:,} entries, but its "
            f"shape is {array.shape}."
        )
    if np.isinf(array).any():
        raise ValueError(f"{name} holds an infinity. To mark a missing measurement, write NaN.")
    return array


def _spread(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return one entry for each residual, from one for each row or, for sigma, each curve."""
    by_row, by_curve = array.shape == shape[:1], name == "sigma" and array.shape == shape[1:]
    if by_row and by_curve:
        raise ValueError(f"sigma could be by row or by curve. Give it the shape {shape}.")
    if by_row and len(shape) == 2:
        array = array[:, None]
    elif array.shape != shape and not (by_curve or array.shape == (*shape, 1)):
        raise ValueError(f"{name} has the shape {array.shape}, but the measurements have {shape}.")
    return np.broadcast_to(array.reshape(array.shape[: len(shape)]), shape).ravel()


def _name(given: Any) -> str:
    name = given.name if isinstance(given, pd.Series | pd.Index) else None
    return "" if name is None else str(name)


def misfit_of(observed: Any, against: Any, sigma: Any, loss: Any, f_scale: Any) -> Misfit:
    """Check the arguments of `least_squares`."""
    loss, f_scale = checks.choice("loss", loss, LOSSES), checks.finite("f_scale", f_scale, 1e-100)
    if isinstance(observed, pd.DataFrame) and isinstance(sigma, pd.DataFrame | pd.Series | Mapping):
        sigma = pd.Series(sigma) if isinstance(sigma, Mapping) else sigma
        sigma = sigma[observed.columns] if set(sigma.keys()) == set(observed.columns) else sigma
    y, t, sd = map(_numbers, ("observed", "against", "sigma"), (observed, against, sigma))
    shape = next((a.shape for a in (y, t, sd) if a is not None and a.ndim), None)
    if y is not None and (not y.ndim or np.isnan(y).all()):
        raise ValueError("observed must be an array with at least one measurement.")
    if shape is None:
        if t is not None:
            raise ValueError("against must be an array, with one entry for each residual.")
        series: tuple[Series, ...] = ()
    else:
        names = (
            [_name(observed)] if len(shape) == 1 else [f"curve {k + 1}" for k in range(shape[1])]
        )
        names = list(map(str, observed.columns)) if isinstance(observed, pd.DataFrame) else names
        series = tuple(Series(name, _name(against), shape[0]) for name in names)
        y = None if y is None else y.ravel()
        t = None if t is None else _spread("against", t, shape)
        sd = _spread("sigma", sd, shape) if sd is not None and sd.ndim else sd
    misfit = Misfit(y, t, sd, shape, series, loss, f_scale)
    if sd is not None and not (sd[misfit.used] > 0 if sd.ndim else sd > 0).all():
        raise ValueError("sigma must be above 0 for every measurement.")
    return misfit


def as_response(given: Any, misfit: Misfit, size: int) -> np.ndarray | str:
    """Return what a model gave as a flat array, or else why the point has failed.

    `size` is the length so far, or 0. A lone NaN is a failure that needs no reason.
    """
    names = [series.name for series in misfit.series]
    if isinstance(given, pd.DataFrame) and sorted(map(str, given.columns)) == sorted(names):
        given = given.rename(columns=str)[names]
    if (array := real_array(given)) is None:
        hint = " Does it lack a return statement?" * (given is None)
        if isinstance(given, np.ndarray) and given.dtype.kind == "c":
            hint = " Return the real and the imaginary parts, one after the other."
        elif isinstance(given, tuple) and len(given) == 2:
            hint = " If it returns (array, [g1, ...]), pass n_constraints."
        raise BadValueError(
            f"The model must return an array of real numbers, not {reprlib.repr(given)} "
            f"({type(given).__name__}).{hint}"
        )
    if not array.ndim and not math.isfinite(array):
        return ""
    if not array.ndim and size != 1:
        raise BadValueError(
            f"The model must return an array, with an entry for each measurement, not the one "
            f"number {given!r}. To minimize a sum that you form yourself, use minimize."
        )
    if array.size > MAX_RESIDUALS:
        raise BadValueError(
            f"The model returned {array.size:,} values, over the limit of {MAX_RESIDUALS:,}."
        )
    if misfit.shape and [n for n in array.shape if n != 1] != [n for n in misfit.shape if n != 1]:
        return f"The model returned the shape {array.shape}, and not the data's {misfit.shape}."
    if not array.size or (size and array.size != size):
        return (
            f"The model returned {array.size:,} residuals{f', and {size:,} before' * bool(size)}."
        )
    return array.ravel()
