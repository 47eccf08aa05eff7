"""What counts as an objective's value."""

import contextlib
import numbers
import reprlib
from collections.abc import Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.errors import BadValueError
from bayes_lookahead.evaluation.measurements import as_response
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import Readout
from bayes_lookahead.space import Space


def as_number(value: Any) -> float | None:
    """Return any kind of single real number as a float, or None if it is not one."""
    if isinstance(value, bool | np.bool_):
        return None
    if isinstance(value, numbers.Real | Decimal):
        try:
            return float(value)
        except OverflowError:
            return np.inf if value > 0 else -np.inf  # type: ignore[operator]
    if np.ma.is_masked(value) and np.size(value) == 1:
        return np.nan
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):  # As a tensor on a GPU, or with a gradient.
        array = np.array(None)
    if array.size == 1 and array.dtype.kind in "fiu":
        return float(array.item())
    if array.size == 1 and array.dtype.kind == "O" and hasattr(value, "__float__"):
        with contextlib.suppress(TypeError, ValueError, RuntimeError):
            return float(value)
    return None


def as_value(value: Any, sign: float) -> float:
    """Return an objective's value as a float, or refuse it with a hint."""
    number = float(value) if isinstance(value, float) else as_number(value)
    if number is None:
        hint = " Does it lack a return statement?" if value is None else ""
        if isinstance(value, tuple) and len(value) == 2 and np.iterable(value[1]):
            hint = " If it returns (value, [g1, ...]), pass n_constraints."
        elif isinstance(value, Mapping):
            hint = ' To use named outputs, say how, as in objective="cost + 10 * wait".'
        elif isinstance(value, np.ndarray) and value.size > 1:
            hint = " If those are residuals, use least_squares."
        raise BadValueError(
            f"The objective must return one real number, not {reprlib.repr(value)} "
            f"({type(value).__name__}).{hint}"
        )
    if sign * number <= -PENALTY:
        raise BadValueError(
            f"The objective returned {number}, so it has no {'min' if sign > 0 else 'max'}imum. "
            "To mark a failed point, return NaN."
        )
    return number


def as_outputs(given: Any, sign: float, count: int) -> tuple[float, tuple[float, ...]]:
    """Return the value and `count` constraint values. A failed point needs none of the latter."""
    if not count:
        return as_value(given, sign), ()
    pair = isinstance(given, tuple | list) and len(given) == 2
    number = as_number(given[0] if pair else given)
    constr: list[float | None] = []
    if pair:
        single = isinstance(given[1], str | Mapping | Set) or not np.iterable(given[1])
        constr = [as_number(g) for g in ([given[1]] if single else given[1])]
    if len(constr) != count or None in constr:
        if number is None or sign * number < PENALTY:
            raise BadValueError(
                f"With n_constraints={count} the objective must return (value, [g1, ...]) with "
                f"{count} of g, each a number that is at most 0 where its constraint is met; "
                f"not {reprlib.repr(given)}."
            )
        return number, (np.nan,) * count
    return as_value(given[0], sign), tuple(g for g in constr if g is not None)


def _read_response(given: Any, count: int, misfit: Misfit, size: int) -> Readout:
    """Check what a fit's model returned."""
    pair = count and isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[0])
    values = as_response(given[0] if pair else given, misfit, size)
    if isinstance(values, str):
        return Readout(np.nan, (np.nan,) * count, error=values)
    value = misfit.value(values)
    if misfit.likelihood != "normal" and (values[misfit.used] < 0).any():
        error = f"A {misfit.likelihood} likelihood needs the model's values to be 0 or more."
        return Readout(np.nan, (np.nan,) * count, error=error)
    value, constr = as_outputs((value, given[1]) if pair else value, 1.0, count)
    return Readout(value, constr, values if value < PENALTY else None)


def read_out(given: Any, settings: Settings, size: int, space: Space, x: np.ndarray) -> Readout:
    """Check what an objective returned at `x`. It is a `Readout` if it came by name or from files.

    A fit's model has so far given `size` values, or 0. Its value includes the priors' terms.
    """
    count = settings.n_constraints
    if not (misfit := settings.misfit):
        if isinstance(given, Readout):
            value = as_value(given.value, settings.sign)
            if settings.objectives and settings.objectives.fail(given.named):
                value = np.nan
            return given._replace(value=value, response=None)
        return Readout(*as_outputs(given, settings.sign, count))
    readout = given if isinstance(given, Readout) else _read_response(given, count, misfit, size)
    if space.priors and readout.response is not None:
        return readout._replace(value=misfit.value(readout.response, space.prior_residuals(x)))
    return readout


def named_by_point(given: Any, points: int) -> list[dict[Any, Any]]:
    """Split the named outputs of a vectorized function into a dict for each point."""
    columns = dict(given) if isinstance(given, Mapping | pd.DataFrame) else {}
    if not columns or any(np.shape(column) != (points,) for column in columns.values()):
        raise BadValueError(
            "With objective, a vectorized function must return a dict with an array of "
            f"{points} values here for each output, not {reprlib.repr(given)}."
        )
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def by_point(given: Any, points: int, count: int, arrays: bool) -> Any:
    """Split what a vectorized objective returned into one item for each point.

    Constraint values may lie along either axis, so `points` must differ from `count`. A fit's items
    are `arrays`.
    """
    pair = count and isinstance(given, tuple | list) and len(given) == 2
    values = given[0] if pair else given
    wanted = f"{points} values"
    if isinstance(values, pd.DataFrame):
        values = [row for _, row in values.iterrows()] if arrays else values.to_numpy()
    whole = np.shape(values) in ((points,), (points, 1))
    if arrays:
        whole = np.shape(values)[:1] == (points,) and np.ndim(values) > 1
        wanted = f"{points} rows"
    if whole and not count:
        return values
    if count:
        wanted = f"({wanted}, constraint values of shape {(points, count)})"
    if whole and pair:
        constr = np.array(given[1], ndmin=2)
        if constr.shape in ((points, count), (count, points)):
            return list(zip(values, constr if len(constr) == points else constr.T, strict=True))
    got = (
        f"shapes {np.shape(values)} and {np.shape(given[1])}"
        if pair
        else f"shape {np.shape(given)}"
    )
    raise BadValueError(
        f"A vectorized objective gets one point in each row, and must return {wanted} here, "
        f"not {got}."
    )
