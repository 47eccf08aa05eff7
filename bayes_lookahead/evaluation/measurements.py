"""Users' measurements, checked, and what counts as a model's response to them."""

import contextlib
import math
import reprlib
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.errors import BadValueError
from bayes_lookahead.inference.residuals import labels
from bayes_lookahead.inference.residuals.labels import Labels
from bayes_lookahead.inference.residuals.misfit import (
    LIKELIHOODS,
    LOSSES,
    MAX_RESIDUALS,
    SCATTERS,
    Misfit,
    Series,
)
from bayes_lookahead.space import Space
from bayes_lookahead.tables import times

#: The most measurements that may have a covariance matrix.
MAX_CORRELATED = 2000


def real_array(given: Any) -> np.ndarray | None:
    """Return a copy as floats, with NaN for what is masked or None; or None if it is not real."""
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            plain = given.to_numpy()
            if plain.dtype.kind not in "fiu":
                plain = given.astype(object).where(given.notna(), np.nan).to_numpy().tolist()
            given = plain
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
        kinds = "real numbers" + (", dates or clock times" if name == "against" else "")
        raise TypeError(f"{name} must hold {kinds}, not {reprlib.repr(given)}.")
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
    by_row = array.shape == shape[:1]
    by_curve = name == "sigma" and array.shape == shape[1:]
    if by_row and by_curve:
        raise ValueError(f"sigma could be by row or by curve. Give it the shape {shape}.")
    if len(shape) == 2 and array.shape == (1, shape[1]):
        return np.broadcast_to(array, shape).ravel()
    if by_row and len(shape) == 2:
        array = array[:, None]
    elif array.shape != shape and not (by_curve or array.shape == (*shape, 1)):
        raise ValueError(f"{name} has the shape {array.shape}, but the measurements have {shape}.")
    return np.broadcast_to(array.reshape(array.shape[: len(shape)]), shape).ravel()


def _name(given: Any) -> str:
    name = given.name if isinstance(given, pd.Series | pd.Index) else None
    return "" if name is None else labels.text(name)


def _labelled(given: Any) -> Any:
    """Return whatever has names as a Series or a DataFrame, and anything else as it is."""
    if isinstance(given, xr.Dataset) or (isinstance(given, xr.DataArray) and 0 < given.ndim < 3):
        table = given.to_pandas()
        # xarray names the index of an axis that has no coordinate, and so no labels.
        for axis, name in enumerate(list(given.dims)[: table.ndim]):
            if name not in given.indexes:
                table = table.rename_axis(None, axis=axis)
        return table
    if isinstance(given, Mapping) and given:
        with contextlib.suppress(ValueError, TypeError):
            return (pd.DataFrame if any(map(np.ndim, given.values())) else pd.Series)(dict(given))
    return given


def _axes(given: Any) -> Labels:
    """Return the names of a table's two axes, or none unless it has two that differ."""
    names: tuple[Any, ...] = ()
    if isinstance(given, xr.DataArray):
        names = tuple(one for k, one in enumerate(given.dims) if one != f"dim_{k}")
    elif isinstance(given, pd.DataFrame):
        names = given.index.name, given.columns.name
    axes = tuple(labels.text(one).strip().casefold() for one in names if one is not None)
    return axes if len(set(axes)) == 2 else ()


def _upright(given: Any, axes: Labels) -> Any:
    """Return `_labelled`, and transposed if its axes have these names the other way round."""
    turned = bool(axes) and _axes(given) == axes[::-1]
    return _labelled(given.T if turned else given)


def _covariance(sigma: Any, count: int | None, rows: Labels) -> np.ndarray | None:
    """Return `sigma` if it is a covariance matrix of `count` measurements, or else None."""
    if isinstance(sigma, pd.DataFrame) and rows and sigma.shape == (count, count):
        sigma = _aligned("sigma", sigma, rows, rows)
    matrix = real_array(sigma) if np.iterable(sigma) else None
    if matrix is None or matrix.shape != (count or len(matrix),) * 2 or len(matrix) < 2:
        return None
    scales = np.sqrt(np.abs(matrix.diagonal()))
    symmetric = (np.abs(matrix - matrix.T) <= 1e-9 * np.outer(scales, scales)).all()
    if len(matrix) > MAX_CORRELATED and symmetric:
        raise ValueError(f"A covariance matrix may have up to {MAX_CORRELATED:,} rows.")
    definite = symmetric and scales.all() and np.isfinite(matrix).all()
    if definite and np.linalg.eigvalsh(matrix / np.outer(scales, scales))[0] > 1e-12:
        return matrix
    if count is None:  # It is a square table of standard deviations.
        return None
    fault = "positive definite" if symmetric else "finite and symmetric"
    raise ValueError(f"sigma has the shape of a covariance matrix, but it is not {fault}.")


def _rows(given: Any) -> Labels:
    return labels.of(given.index) if isinstance(given, pd.Series | pd.DataFrame) else ()


def _order(what: str, kind: str, wanted: Labels, index: pd.Index) -> Any:
    """Return what selects the `wanted` labels from an axis. Without labels, position counts."""
    given = labels.of(index)
    counted = tuple(map(str, range(len(index))))
    if given == wanted:
        return slice(None)
    if not (given and wanted):
        # Numbers in another order are labels on one side, and may be positions on the other.
        if sorted(given or wanted) == sorted(counted):
            raise ValueError(
                f"The {kind} of {what} and of the measurements are numbered alike, but in another "
                "order, as after sorting one of them. To pair them by number, use .sort_index(); "
                "to pair them by position, use .to_numpy() for both."
            )
        return slice(None)
    if (found := labels.order(wanted, given)) is None:
        raise ValueError(
            f"The {kind} of {what} are {checks.listed(given, 4)}, and those of the measurements "
            f"are {checks.listed(wanted, 4)}. Give both the same names or, to pair them by "
            "position, use .to_numpy()."
        )
    return found


def _aligned(what: str, given: Any, rows: Labels, curves: Labels) -> Any:
    """Return a table with its rows and columns in the order of the measurements' names."""
    if isinstance(given, pd.DataFrame):
        given = given.iloc[:, _order(what, "columns", curves, given.columns)]
    elif not isinstance(given, pd.Series):
        return given
    elif curves and (found := labels.order(curves, labels.of(given.index))):
        return given.iloc[found].to_frame().T  # It has a number for each curve.
    elif curves and not rows:
        one_for_each = given.index.inferred_type == "string" and len(given) == len(curves)
        if one_for_each:
            _order(what, "names", curves, given.index)
    return given.iloc[_order(what, "rows", rows, given.index)]


def _positions(given: Any) -> tuple[Any, str]:
    """Return `against` with any times as seconds, and whether they are "date" or "clock" times."""
    values = np.asarray(given)
    if values.dtype.kind not in "MmOU" or not 0 < values.size <= MAX_RESIDUALS or not values.ndim:
        return given, ""
    flat = pd.Series(values.ravel()).infer_objects()
    if flat.dtype.kind == "m":
        return flat.dt.total_seconds().to_numpy().reshape(values.shape), "clock"
    flat = flat.dt.to_timestamp() if isinstance(flat.dtype, pd.PeriodDtype) else flat
    cells = ["" if pd.isna(value) else str(value) for value in flat]
    if not any(map(times.is_time, cells)):
        return given, ""
    try:
        clock, seconds = times.read_column(list(enumerate(cells)))
    except ValueError as error:
        raise ValueError(f"against: {str(error).replace('line', 'entry')}") from None
    return np.reshape(seconds, values.shape), clock


def with_likelihood(misfit: Misfit, likelihood: Any, scatter: Any) -> Misfit:
    """Return a misfit with these options, if its measurements suit them."""
    likelihood = checks.choice("likelihood", likelihood, LIKELIHOODS)
    scatter = checks.choice("scatter", scatter, SCATTERS)
    misfit = replace(misfit, likelihood=likelihood, scatter=scatter)
    if scatter == "each" and misfit.stated:
        raise ValueError(
            "scatter='each' estimates each curve's errors, so it goes neither with sigma nor with "
            "likelihood='poisson'."
        )
    if scatter == "each" and not misfit.shape:
        raise ValueError("scatter='each' needs observed, with a column for each curve.")
    if likelihood == "normal":
        return misfit
    if misfit.observed is None:
        raise ValueError(f"likelihood={likelihood!r} needs observed, and the model's values.")
    y = misfit.observed[misfit.used]
    if likelihood == "poisson" and misfit.sigma is not None:
        raise ValueError("With likelihood='poisson' a count's variance is its mean: give no sigma.")
    if likelihood == "poisson":
        wrong = (y < 0) | (np.abs(y - np.rint(y)) > 1e-9 * y)
        needs = "counts: whole numbers from 0 up"
    else:
        wrong = y <= 0
        needs = "measurements above 0"
    if wrong.any():
        raise ValueError(f"likelihood={likelihood!r} needs {needs}, but one is {y[wrong][0]:g}.")
    return misfit


def check_parameters(space: Space, misfit: Misfit | None) -> None:
    """Refuse priors without a fit, and a scatter for a curve that could be fitted exactly."""
    if space.priors and not misfit:
        name = space.names[next(iter(space.priors))]
        raise ValueError(f"{name} has a prior, which only a fit to measurements can use.")
    if misfit and misfit.scatter == "each":
        least = int(misfit.groups.sum(axis=0).min())
        if least <= space.dimensions:
            raise ValueError(
                f"scatter='each' needs more measurements in every curve than there are parameters, "
                f"but one has {least} for {space.dimensions}. Give sigma, or leave scatter out."
            )


def misfit_of(
    observed: Any,
    against: Any,
    sigma: Any,
    loss: Any,
    f_scale: Any,
    likelihood: Any = "normal",
    scatter: Any = "shared",
) -> Misfit:
    """Check the arguments of `least_squares`. Whatever has names is matched by them."""
    loss = checks.choice("loss", loss, LOSSES)
    f_scale = checks.finite("f_scale", f_scale, 1e-100)
    axes = _axes(observed)
    observed, against, sigma = (_upright(one, axes) for one in (observed, against, sigma))
    for name, one in ("observed", observed), ("against", against), ("sigma", sigma):
        if isinstance(one, Sized) and np.iterable(one) and len(one) > MAX_RESIDUALS:
            raise ValueError(f"{name} has {len(one):,} rows, over the limit of {MAX_RESIDUALS:,}.")
    given = next((one for one in (observed, against) if np.iterable(one)), None)
    known: Any = real_array(given) if given is observed else given
    covariance = _covariance(sigma, None if known is None else np.size(known), _rows(given))
    correlation = None
    if covariance is not None:
        sigma = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(sigma, sigma)
        sigma = sigma if known is None else sigma.reshape(np.shape(known))
    tables = [observed, against, sigma]
    first = next((one for one in tables if np.iterable(one)), None)
    rows = _rows(first)
    axis = _name(against)
    curves = labels.of(first.columns) if isinstance(first, pd.DataFrame) else ()
    if first is not against:
        against = _aligned("against", against, rows, curves if np.ndim(against) > 1 else ())
    sigma = sigma if first is sigma else _aligned("sigma", sigma, rows, curves)
    against, clock = _positions(against)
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
        series = tuple(Series(name, axis, shape[0], clock) for name in curves or names)
        y = None if y is None else y.ravel()
        t = None if t is None else _spread("against", t, shape)
        sd = _spread("sigma", sd, shape) if sd is not None and sd.ndim else sd
    misfit = Misfit(y, t, sd, shape, series, loss, f_scale, rows)
    misfit = replace(misfit, correlation=correlation, axes=axes)
    if sd is not None and not (sd[misfit.used] > 0 if sd.ndim else sd > 0).all():
        raise ValueError("sigma must be above 0 for every measurement.")
    return with_likelihood(misfit, likelihood, scatter)


class WrongLength(str):
    """Why a point has failed, if that is the number of values that the model returned."""


def as_response(given: Any, misfit: Misfit, size: int) -> np.ndarray | str:
    """Return what a model gave as a flat array, or else why the point has failed.

    `size` is the length so far, or 0. A lone NaN is a failure that needs no reason.
    """
    given = _upright(given, misfit.axes)
    if isinstance(given, pd.Series | pd.DataFrame) and misfit.shape:
        try:
            given = _aligned("the model", given, misfit.labels, misfit.columns)
        except ValueError as error:
            if len(given) >= misfit.shape[0]:  # A model that ends early has only failed.
                raise BadValueError(str(error)) from None
    if misfit.observed is None and np.ma.is_masked(given) and not given.mask.all():
        if misfit.shape:
            raise BadValueError(
                "Masked residuals cannot go with against, or with a sigma for each. Return the "
                "model's values, and pass the masked measurements as observed."
            )
        given = given.compressed()
    if (array := real_array(given)) is None:
        hint = " Does it lack a return statement?" if given is None else ""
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
        shapes = f"{array.shape}, and not the data's {misfit.shape}"
        return WrongLength(f"The model returned the shape {shapes}.")
    if not array.size or (size and array.size != size):
        before = f", and {size:,} before" if size else ""
        return WrongLength(f"The model returned {array.size:,} residuals{before}.")
    return array.ravel()
