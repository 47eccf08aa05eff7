"""Parameters as their placeholders print them, so that we record what the program sees."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayes_lookahead.cli.problem_file.names import Scope
from bayes_lookahead.evaluation.simulator.placeholders import Use, as_text
from bayes_lookahead.space import Choice, Parameter, Space
from bayes_lookahead.space.parameters import Printed

#: A format that leaves up to this many values makes a grid.
GRID = 200
#: Of a long grid, so many values at each end are tried against a format.
TRIED = 50
#: Seeds are below this.
SEEDS = 2**31
#: Without a word, a format may cut this share off a parameter's range.
MAX_CUT = 0.02


def _check(use: Use, values: Sequence[Any]) -> None:
    """Refuse a format from which the values do not come back as they are."""
    shown = f"{{{use.name}:{use.spec}}}"
    for value in values:
        try:
            text = as_text(value, use.spec)
            same = text.strip() == as_text(value).strip() or float(text) == value
        except (TypeError, ValueError):
            raise ValueError(f"{shown} cannot print {value!r} as a readable value.") from None
        if not same:
            raise ValueError(f"{shown} would print {value!r} as {text!r}. Give it more digits.")
    _check_width(use, values)


def _check_width(use: Use, values: Sequence[Any]) -> None:
    """Refuse a value that overflows its field: a program would read a part of it."""
    widest = max((as_text(value, use.spec) for value in values), key=len)
    if use.in_a_file and 0 < use.width < len(widest):
        raise ValueError(
            f"{{{use.name}:{use.spec}}} can be wider than {use.width} characters, as in "
            f"{widest!r}. In a deck with fixed columns, that shifts the rest of the line. Give it "
            "fewer digits or, if the columns are free, no width."
        )


def _finer(use: Use) -> str:
    """Return a placeholder of the same width that keeps digits at any size."""
    return f"{{{use.name}:{use.width or ''}.{max(use.width - 7, 1) if use.width else 6}e}}"


def _check_cut(use: Use, given: Parameter, low: float, high: float) -> None:
    """Object if much of the range lies outside the values that can be printed."""
    scale = math.log if given.log else float
    cut = 1 - (scale(high) - scale(low)) / (scale(given.high) - scale(given.low))
    text = (
        f"{{{use.name}:{use.spec}}} can print {use.name} only from {low:g} to {high:g}, which cuts "
        f"{cut:.0%} off its range. Use a format such as {_finer(use)}, or narrow its bounds."
    )
    if cut > MAX_CUT and given.log and low > 2 * given.low:
        raise ValueError(text)
    if cut > MAX_CUT:
        warnings.warn(text, stacklevel=1)


def _rounded(name: str, given: Parameter, uses: list[Use]) -> Parameter:
    """Return a continuous parameter with the bounds and the precision that its formats leave."""
    decimals, digits = (
        min((n for use in uses if (n := getattr(use, unit)) is not None), default=None)
        for unit in ("decimals", "digits")
    )
    if decimals is None and digits is None:
        return given
    p = Printed(**vars(given), decimals=decimals, digits=digits)
    coarsest = next(
        u for u in uses if (u.digits == digits if decimals is None else u.decimals == decimals)
    )
    low = p.rounded(p.low)
    high = p.rounded(p.high)
    if p.low < p.high:  # The bounds move inwards, to values that can be printed.
        low = low if low >= p.low else p.rounded(low + p.resolution(p.low))
        high = high if high <= p.high else p.rounded(high - p.resolution(p.high))
        if not p.low <= low < high <= p.high:
            raise ValueError(
                f"the format of {name} can print at most one value within its bounds. Use one "
                f"such as {_finer(coarsest)}."
            )
        _check_cut(coarsest, given, low, high)
    if digits is None and 0 < high - low <= GRID * p.resolution(0):
        return replace(given, low=low, high=high, step=p.resolution(0))
    return replace(p, low=low, high=high)


def _values(given: Parameter | Choice) -> list[Any]:
    if isinstance(given, Choice):
        return list(given.options)
    if given.low == given.high or not (given.integer or given.step):
        return [(int if given.integer else float)(v) for v in (given.low, given.high)]
    space = Space([replace(given, log=False, when=None)], 2)
    count = int(space.levels[0])
    steps = sorted({*range(min(TRIED, count)), *range(max(count - TRIED, 0), count)})
    return [space.mapping(space.nearest(space.low + k * space.spacing)[0])["x0"] for k in steps]


def as_printed(name: str, given: Parameter | Choice, uses: list[Use]) -> Parameter | Choice:
    """Return a continuous parameter rounded to its coarsest format. Any other must survive each."""
    if isinstance(given, Parameter) and not (given.integer or given.step):
        given = _rounded(name, given, uses)
    for use in uses:
        if use.spec:
            _check(use, _values(given))
    return given


def check_seed(uses: list[Use]) -> None:
    for use in uses:
        if use.spec:
            _check(use, [SEEDS - 1])


def check_derived(uses: list[Use], scope: Scope) -> None:
    """Refuse a format that cannot print a derived value, or that often prints it as 0."""
    examples = scope.examples() if scope.derived else []
    if scope.derived and not examples:
        raise ValueError("the derived values cannot be computed at any point that was tried.")
    for use in uses:
        shown = f"{{{use.name}:{use.spec}}}"
        values = [example[use.name] for example in examples]
        try:
            lost = [
                value for value in values if as_text(value, use.spec).strip(" -+0.") == "" and value
            ]
        except ValueError:
            raise ValueError(
                f"{shown} cannot print {values[0]!r}. For a whole number, use round in its formula."
            ) from None
        if len(lost) > len(values) / 10:
            raise ValueError(
                f"{shown} prints {lost[0]:.3g} as 0. Use a format such as {_finer(use)} or, if "
                "that is meant, round in its formula."
            )
        _check_width(use, values)
