"""What users may pass as bounds: pairs, `Parameter` and `Choice`."""

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from dataclasses import asdict, dataclass, field, replace
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.space import priors

#: The most values that a grid may have, so that each is exact in floating point.
MAX_LEVELS = 1e12
#: A value this many steps from a grid's value is that value.
ON_GRID = 1e-6


@dataclass(frozen=True)
class Parameter:
    """The bounds of one parameter, and the values that it may take.

    Parameters
    ----------
    low, high : float
        Both are included. If they are equal, the parameter is fixed.
    log : bool
        Search it, and cut it into intervals, on a logarithmic scale.
    integer : bool
        Allow only integers.
    step : float, optional
        Allow only `low`, `low + step` and so on, up to `high`.
    prior : frozen scipy.stats distribution or str, optional
        In a fit, its prior, such as `scipy.stats.norm(3, 0.5)` or the text "norm(3, 0.5)". It is
        truncated to the bounds. The default is uniform, or with `log` log-uniform.
    periodic : bool
        It wraps round, as an angle or a time of day does: `high` is the same point as `low`, and
        the objective gets `low` for both.
    when : mapping, optional
        It exists only under these options of other parameters, as in `{"material": "composite"}`.
        A list allows several options. If several parameters are named, all conditions must hold.
        Where it is absent, it is left out of the objective's dict, and is NaN in an array.

    Examples
    --------
    >>> bounds = {"rate": Parameter(1e-6, 1, log=True), "staff": Parameter(1, 12, integer=True)}
    >>> bounds["staff"].high
    12
    """

    low: float
    high: float
    log: bool = False
    integer: bool = False
    step: float | None = None
    prior: Any = None
    periodic: bool = False
    when: Mapping[str, Any] | None = field(default=None, hash=False)


@dataclass(frozen=True)
class Printed(Parameter):
    """A parameter that a program is given with so many decimals or significant digits."""

    decimals: int | None = None
    digits: int | None = None

    def rounded(self, value: float) -> float:
        if self.digits is not None:
            value = float(f"{value:.{self.digits - 1}e}")
        return value if self.decimals is None else round(float(value), self.decimals)

    def resolution(self, value: float) -> float:
        """Return the distance between printed values, near this one."""
        places = [] if self.decimals is None else [-self.decimals]
        if self.digits is not None and value:
            places.append(Decimal(repr(abs(value))).adjusted() + 1 - self.digits)
        return float(f"1e{max(places, default=-300)}")


@dataclass(frozen=True, init=False, repr=False)
class Choice:
    """A parameter that takes one of several unordered options.

    Parameters
    ----------
    options : iterable
        Text, numbers, True, False or None; at most 100. Each counts as one interval of a box.
    when : mapping, optional
        It exists only under these options of other parameters, as for a `Parameter`.

    Examples
    --------
    >>> Choice(["direct", "iterative", None])
    Choice(options=('direct', 'iterative', None))
    """

    options: tuple[Any, ...]
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __init__(self, options: Iterable[Any], when: Mapping[str, Any] | None = None) -> None:
        object.__setattr__(self, "when", when)
        if isinstance(options, str | bytes) or not np.iterable(options):
            raise TypeError(f"Choice takes a list of options, such as ['a', 'b'], not {options!r}.")
        given = list(islice(options, checks.MAX_OPTIONS + 1))
        if not 0 < len(given) <= checks.MAX_OPTIONS:
            raise ValueError(
                f"The number of options in a Choice must be at least 1 and at most "
                f"{checks.MAX_OPTIONS}. For a range of whole numbers, use Parameter(integer=True)."
            )
        if isinstance(options, Set):  # Its order changes from one process to the next.
            given.sort(key=repr)
        kept = tuple(o.item() if isinstance(o, np.generic) else o for o in given)
        object.__setattr__(self, "options", kept)
        for position, option in enumerate(kept):
            plain = option is None or isinstance(option, str | int | float)
            storable = plain and option == option and "\0" not in str(option)
            if not storable:
                raise (ValueError if plain else TypeError)(
                    f"An option must be text, a number, True, False or None, not {option!r}. "
                    "Name it, and look it up in the objective."
                )
            if self.position(option) != position:
                raise ValueError(f"The option {option!r} is given twice in Choice({list(kept)}).")

    def __repr__(self) -> str:
        return f"Choice(options={self.options!r}{f', when={self.when!r}' if self.when else ''})"

    def position(self, value: Any) -> int | None:
        """Return which option a value is, or None. 1.0 is 1, but True is not."""
        value = value.item() if isinstance(value, np.generic) else value
        if not (value is None or isinstance(value, str | int | float)):
            return None
        key = isinstance(value, bool), value
        return next(
            (i for i, o in enumerate(self.options) if (isinstance(o, bool), o) == key), None
        )

    @property
    def numeric(self) -> bool:
        return all(type(option) in (int, float) for option in self.options)


def _grid_problem(low: float, high: float, step: Any, integer: bool) -> str | None:
    if isinstance(step, bool) or not isinstance(step, numbers.Real) or not 0 < float(step) < np.inf:
        return f"need a positive step, not {step!r}"
    if integer and not float(step).is_integer():
        return f"need a whole step for an integer parameter, not {step!r}"
    if low < high and float(step) > (high - low) * (1 + 1e-9):
        return f"are less than a step of {step!r} apart, which leaves one value"
    if max(abs(low), abs(high)) > MAX_LEVELS * float(step):
        return f"are too large for a step of {step!r}: leave the step out"
    return None


def _period_problem(given: Parameter) -> str | None:
    steps = (given.high - given.low) / (given.step or 1)
    if given.log:
        return "cannot be both periodic and on a log scale"
    if not steps:
        return "must be one period apart, since it is periodic"
    if (given.step or given.integer) and (abs(steps - round(steps)) > ON_GRID or round(steps) < 2):
        return (
            f"must be two or more whole steps of {given.step or 1!r} apart, since on a periodic "
            "parameter high is the same point as low"
        )
    return None


def _when(name: str, given: Any) -> dict[str, list[Any]] | None:
    """Check the form of a parameter's `when`, and give each name a list of options."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise TypeError(
            f"The when of {name} must map names to options, as in {{'material': 'steel'}}, "
            f"not {given!r}."
        )
    when = {}
    for parent, options in given.items():
        several = np.iterable(options) and not isinstance(options, str | bytes | Mapping)
        try:
            when[parent] = list(Choice(options if several else [options]).options)
        except (TypeError, ValueError) as error:
            raise type(error)(f"The when of {name} has {parent} = {options!r}. {error}") from None
    return when or None


def _as_parent(p: Parameter | Choice) -> Parameter | Choice:
    """Return a few whole numbers as options, since each has its own set of parameters."""
    if isinstance(p, Choice) or not p.integer or p.prior:
        return p
    values = range(int(p.low), int(p.high) + (not p.periodic), int(p.step or 1))
    return Choice(values, p.when) if len(values) <= checks.MAX_OPTIONS else p


def _are_whole(*ends: float) -> bool:
    return all(float(end).is_integer() and abs(end) <= MAX_LEVELS for end in ends)


def _parameter(name: str, given: Any) -> Parameter | Choice:
    """Check one entry of `bounds`, and return it as a Parameter or a Choice."""
    if isinstance(given, Choice):
        return Choice(given.options, _when(name, given.when))
    if not isinstance(given, Parameter):
        try:
            low, high = given
        except (TypeError, ValueError):
            raise ValueError(
                f"The bounds of {name} must be a (low, high) pair, a Parameter or a Choice, not "
                f"{given!r}. For one parameter write bounds=[(low, high)]."
            ) from None
        given = Parameter(low, high)
    low = given.low
    high = given.high
    step = given.step
    problem = None
    if not all(isinstance(v, numbers.Real) and math.isfinite(v) for v in (low, high)):
        problem = "must be finite numbers" + (
            ", or a Choice of options" if isinstance(low, str) else ""
        )
    elif low > high:
        problem = "must have low <= high"
    elif not math.isfinite(float(high) - float(low)):
        problem = "are too far apart for floating point"
    elif checks.flag(f"log of {name}", given.log) and low <= 0:
        problem = "must be positive on a log scale"
    elif checks.flag(f"integer of {name}", given.integer) and not _are_whole(low, high):
        problem = "must be whole numbers within ±1e12 for an integer parameter"
    elif step is not None:
        problem = _grid_problem(low, high, step, given.integer)
    if checks.flag(f"periodic of {name}", given.periodic):
        problem = problem or _period_problem(given)
    if problem:
        raise ValueError(f"The bounds of {name} {problem}; got ({low!r}, {high!r}).")
    whole = isinstance(step, numbers.Integral) and all(float(v).is_integer() for v in (low, high))
    step = None if step is None else float(step)
    integer = bool(given.integer or whole)
    given = replace(
        given, low=float(low), high=float(high), log=bool(given.log), integer=integer, step=step
    )
    given = replace(given, periodic=bool(given.periodic), when=_when(name, given.when))
    if given.prior is None:
        return given
    return replace(
        given, prior=priors.as_text(name, given.prior, given.low, given.high, given.periodic)
    )


def _from_table(table: Any) -> Any:
    """Read bounds from a DataFrame with a row for each parameter, or else a column for each."""
    aliases = {"min": "low", "lower": "low", "lb": "low", "max": "high", "upper": "high"}
    aliases |= {"ub": "high"} | {name: name for name in Parameter.__dataclass_fields__}

    def fields(labels: Any) -> list[str | None]:
        return [aliases.get(str(label).strip().lower()) for label in labels]

    if {"low", "high"} <= set(fields(table.index)) or (len(table) == 2 != table.shape[1]):
        table = table if {"low", "high"} <= set(fields(table.columns)) else table.T
    keys = fields(table.columns)
    if table.shape[1] == 2 and not {"low", "high"} <= set(keys):
        keys = ["low", "high"]
    if None in keys or len(set(keys)) < len(keys) or not {"low", "high"} <= set(keys):
        raise ValueError(
            "A table of bounds has one row for each parameter, named by its index, and the columns "
            f"low and high, and perhaps log, integer, step, prior, periodic and when; not "
            f"{list(table.columns)}."
        )
    if table.index.has_duplicates:
        raise ValueError(
            f"The table of bounds names {table.index[table.index.duplicated()][0]!r} twice."
        )
    rows = [
        Parameter(
            **{str(k): v for k, v in zip(keys, row, strict=True) if k in ("low", "high") or v == v}
        )
        for row in table.itertuples(index=False)
    ]
    named = not all(isinstance(name, numbers.Integral) for name in table.index)
    return dict(zip(table.index, rows, strict=True)) if named else rows


def plain_bounds(bounds: Any) -> Any:
    """Return `bounds` as a mapping if the parameters have names, and otherwise as a list."""
    if hasattr(bounds, "itertuples"):
        return _from_table(bounds)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    if isinstance(bounds, str) or not np.iterable(bounds):
        raise TypeError(
            "bounds must be (low, high) pairs, a scipy.optimize.Bounds or a mapping of names to "
            f"pairs, not {bounds!r}."
        )
    return bounds if isinstance(bounds, Mapping) else list(bounds)


def parse(bounds: Any) -> dict[str, Parameter | Choice]:
    """Check plain bounds, and return them by name. Without names they are x0, x1 and so on."""
    if not isinstance(bounds, Mapping):
        bounds = {f"x{i}": pair for i, pair in enumerate(bounds)}
    checks.whole("The number of parameters in bounds", len(bounds), 1, checks.MAX_PARAMETERS)
    for name in bounds:
        if not isinstance(name, str) or not name or "\0" in name:
            raise ValueError(f"The names in bounds must be non-empty text, not {name!r}.")
    parsed = {name: _parameter(name, given) for name, given in bounds.items()}
    parents = {parent for p in parsed.values() for parent in p.when or ()}
    return {name: _as_parent(p) if name in parents else p for name, p in parsed.items()}


def _stored(options: Iterable[Any]) -> list[Any]:
    """Return options for JSON. That has no infinity, so such an option is wrapped in a list."""
    return [[repr(o)] if o in (np.inf, -np.inf) else o for o in options]


def _restored(options: Iterable[Any]) -> list[Any]:
    return [float(o[0]) if isinstance(o, list) else o for o in options]


def describe(parameter: Parameter | Choice) -> dict[str, Any]:
    """Return plain data for JSON. `periodic` and `when` are left out where they do not apply."""
    data = asdict(parameter)
    if isinstance(parameter, Choice):
        data["options"] = _stored(parameter.options)
    if parameter.when:
        data["when"] = {parent: _stored(options) for parent, options in parameter.when.items()}
    data["periodic"] = data.get("periodic") or None
    return {key: value for key, value in data.items() if value is not None}


def restore(data: Mapping[str, Any]) -> Parameter | Choice:
    when = {parent: _restored(options) for parent, options in data.get("when", {}).items()} or None
    if "options" in data:
        return Choice(_restored(data["options"]), when)
    kind = Printed if {"decimals", "digits"} & data.keys() else Parameter
    return kind(**{key: v for key, v in data.items() if key not in ("name", "when")}, when=when)


def condition_text(parameter: Parameter | Choice) -> str:
    """Return where a parameter exists, as in "material is 'steel' or 'iron'"; or ""."""
    return " and ".join(
        f"{parent} is {' or '.join(map(repr, options))}"
        for parent, options in (parameter.when or {}).items()
    )


def in_words(parameter: Parameter | Choice) -> str:
    where = f", where {condition_text(parameter)}" if parameter.when else ""
    if isinstance(parameter, Choice):
        return "one of " + ", ".join(map(repr, parameter.options)) + where
    step = f" in steps of {parameter.step:.15g}" if parameter.step else ""
    kind = "an integer " if parameter.integer else ""
    scale = " on a log scale" if parameter.log else ", periodic" if parameter.periodic else ""
    for unit in ("decimals", "digits"):
        if (count := getattr(parameter, unit, None)) is not None:
            scale += f", printed to {count} {unit}"
    if parameter.prior:
        scale += f", with the prior {parameter.prior}"
    return f"{kind}from {parameter.low:.15g} to {parameter.high:.15g}{step}{scale}{where}"
