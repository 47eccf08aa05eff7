"""What counts as an objective's value."""

import numbers
import reprlib
from decimal import Decimal
from typing import Any

import numpy as np

from bayes_lookahead.errors import BadValueError
from bayes_lookahead.inference.tail import PENALTY


def _number(value: Any) -> float | None:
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
    except (TypeError, ValueError, RuntimeError):
        return None
    return float(array.item()) if array.size == 1 and array.dtype.kind in "fiu" else None


def as_value(value: Any, sign: float) -> float:
    number = float(value) if isinstance(value, float) else _number(value)
    if number is None:
        hint = " Does it lack a return statement?" if value is None else ""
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
