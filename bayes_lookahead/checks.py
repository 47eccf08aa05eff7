"""Argument checks with messages that say what to change, and the stated limits."""

import difflib
import numbers
from collections.abc import Collection, Container, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

MAX_PARAMETERS = 100
MAX_INTERVALS = 50
MAX_OPTIONS = 100
MAX_CONSTRAINTS = 1000
MAX_BUDGET = 10_000_000
MAX_VALUES = 1_000_000
#: A value this large is a penalty for a failed evaluation, not a result.
PENALTY = 1e100


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return `value` as an int within the limits. 1e3 counts as a whole number; True does not."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (isinstance(value, numbers.Integral) or float(value).is_integer())):
        error = ValueError if is_number else TypeError
        raise error(f"{name} must be a whole number, not {value!r}.")
    if value < low:
        raise ValueError(f"{name} must be at least {low:,}, not {int(value):,}.")
    if high is not None and value > high:
        raise ValueError(f"{name} must be at most {high:,}, not {int(value):,}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def probability(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)


def finite(name: str, value: Any, low: float = -np.inf) -> float:
    """Return `value` as a float, if it is a finite number from `low` up."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not (low <= float(value) and abs(float(value)) < 1e100):
        limit = f" from {low:g} up" if low > -np.inf else ""
        raise ValueError(f"{name} must be a finite number{limit}, not {value!r}.")
    return float(value)


def seconds(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < value < np.inf:  # type: ignore[operator]
        raise ValueError(f"{name} must be a positive number of seconds, not {value!r}.")
    return float(value)


def suggestion(word: Any, options: Collection[str]) -> str:
    """Return ' Did you mean ...?' if an option is close to the word, and otherwise nothing."""
    close = difflib.get_close_matches(str(word).lower(), options, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(
            f"{name} must be one of {listed}, not {value!r}.{suggestion(value, options)}"
        )
    return value


def seed_from(rng: Any) -> int:
    """Return the one integer that repeats a run."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**32))
    if not isinstance(rng, numbers.Real):
        raise TypeError(f"rng must be a whole number, a numpy Generator or None, not {rng!r}.")
    return whole("rng", rng, 0)


def percent(p: float, exact: bool = False) -> str:
    """Return a probability in percent. Draws never show certainty, so only an `exact` one can."""
    if exact and p in (0, 1):
        return f"{p:.0%}"
    return ">99%" if p >= 0.995 else "<1%" if p <= 0.005 else f"{p:.0%}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a count with its noun, such as '1 evaluation' or '1,200 evaluations'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Join names, as in 'a, b and c' or 'a, b, c, d and 3 more'."""
    names = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else names
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def printable(text: str) -> str:
    """Spell out the control characters in users' text, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def unclashed(name: str, taken: Container[str]) -> str:
    """Return a column's name, which ends in "_" if it is among those `taken`."""
    return f"{name}_" if name in taken else name
