"""Arithmetic on named numbers, as problem files and `objective=` write it.

simpleeval computes it. Only numbers, names, operators and the `FUNCTIONS` get that far, and none
of those can take long.

A conditional parameter that is absent has the value None. So has a term that uses it, and such a
term is left out of its sum.
"""

import ast
import math
import operator
import re
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from simpleeval import SimpleEval

from bayes_lookahead.checks import suggestion

MAX_LENGTH = 2000
MAX_DEPTH = 150
#: Whole numbers stay whole up to here, so that a deck gets 8 and not 8.0.
LARGEST_WHOLE = 2**53
#: A number, or else a word and perhaps the bracket that makes it a function.
TOKEN = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|([^\W\d]\w*)(\s*\()?")
SIGNS = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*"})


def _power(base: Any, exponent: Any) -> Any:
    value = math.pow(base, exponent)
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return int(value) if whole and abs(value) < LARGEST_WHOLE else value


def _round(value: float, digits: int = 0) -> Any:
    """Round halves away from zero, as spreadsheets and Fortran do."""
    if digits:
        return _round(value * 10.0**digits) / 10.0**digits
    return int(math.copysign(math.floor(abs(value) + 0.5), value))


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_ONE = "sqrt exp log log2 log10 sin cos tan asin acos atan sinh cosh tanh floor ceil"
#: Each function, with the least and the most arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {
    **{name: (getattr(math, name), 1, 1) for name in _OF_ONE.split()},
    "abs": (abs, 1, 1),
    "atan2": (math.atan2, 2, 2),
    "hypot": (math.hypot, 2, MAX_LENGTH),
    "min": (min, 2, MAX_LENGTH),
    "max": (max, 2, MAX_LENGTH),
    "round": (_round, 1, 2),
}
CALLS = {name: function for name, (function, *_) in FUNCTIONS.items()}
CONSTANTS = {"pi": math.pi}
#: Each comparison, with the kind of limit that its right side then is.
RELATIONS = {"<=": "high", ">=": "low", "==": "equals", "≤": "high", "≥": "low"}
RELATIONS |= {"<": "high", ">": "low", "=": "equals"}
MIRRORED = {"low": "high", "high": "low", "equals": "equals"}


def _or_absent(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return an operator or a function that also takes None, for a term that is absent."""

    def call(*terms: Any) -> Any:
        if None not in terms:
            return function(*terms)
        present = [term for term in terms if term is not None]
        if present and function in (min, max):
            return function(present)
        if present and function in (operator.add, operator.sub, math.hypot):
            return function(*(term or 0 for term in terms))
        return None

    return call


_OPERATORS = {kind: _or_absent(function) for kind, function in OPERATORS.items()}
_CALLS = {name: _or_absent(function) for name, function in CALLS.items()}


class _OfThread(threading.local):
    """Each thread keeps an evaluator, since making one takes as long as computing a formula."""

    def __init__(self) -> None:
        self.evaluator = SimpleEval(_OPERATORS, _CALLS)


_OF_THREAD = _OfThread()


def _check(node: ast.expr, depth: int = 0) -> None:
    """Raise SyntaxError for anything but arithmetic."""
    parts: list[ast.expr] = []
    if depth > MAX_DEPTH:
        raise ValueError(f"it has over {MAX_DEPTH} terms or levels")
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in OPERATORS:
        parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    elif isinstance(node, ast.Call) and (name := getattr(node.func, "id", "")) in FUNCTIONS:
        parts = node.args
        (_, least, most) = FUNCTIONS[name]
        if node.keywords or not least <= len(parts) <= most:
            more = "" if least == most else " or 2" if most == 2 else " or more"
            raise ValueError(f"{name} takes {least}{more} argument{'s' * (most > 1)}")
    elif not (isinstance(node, ast.Name) or type(getattr(node, "value", "")) in (int, float)):
        raise SyntaxError
    for part in parts:
        _check(part, depth + 1)


@lru_cache(maxsize=4096)
def _parse(text: str) -> tuple[ast.expr, tuple[str, ...]]:
    """Return the tree and its names. In the tree the k-th is `_k`, so that `is` can be one."""
    names: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        number, word, call = match.groups()
        if call and word not in FUNCTIONS:
            hint = " For the natural logarithm, write log" if word == "ln" else ""
            hint = hint or suggestion(word, CALLS) or f" Those are {', '.join(CALLS)}"
            raise ValueError(f"{word} is not a known function.{hint}")
        return f" {match[0] if number or call else names.setdefault(word, f'_{len(names)}')} "

    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is over {MAX_LENGTH:,} characters long")
    try:
        if "#" in text:
            raise SyntaxError
        tree = ast.parse(
            TOKEN.sub(alias, " ".join(text.translate(SIGNS).split())).strip(), "", "eval"
        )
        _check(tree.body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(
            "it must be arithmetic: numbers with decimal points, names, + - * / ^ and functions, "
            "as in 2 * a + sqrt(b)"
        ) from None
    return tree.body, tuple(names)


class FormulaError(ArithmeticError):
    """A formula has no value at some numbers."""


@dataclass(frozen=True)
class Formula:
    """A checked formula, to be called with numbers by name. If one is NaN, so is its value.

    Its value is None where all its variables are absent, or one of its `sides` is.
    """

    text: str
    #: If it is the difference of the two sides of a comparison, those.
    sides: tuple["Formula", ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def of(cls, text: Any, known: Collection[str] | None, label: str) -> "Formula":
        """Check a user's formula, whose names must be among any `known` ones."""
        if not isinstance(text, str):
            raise ValueError(f'{label} must be a formula in quotes, such as "2 * a", not {text!r}.')
        try:
            for name in _parse(text)[1]:
                if known is not None and name not in known and name not in CONSTANTS:
                    same = {other.lower(): other for other in known}.get(name.lower())
                    hint = f" Did you mean {same!r}?" if same else suggestion(name, known)
                    raise ValueError(f"{name!r} is not one of the names {', '.join(known)}.{hint}")
        except ValueError as error:
            reason = str(error) + ("." if not str(error).endswith((".", "?")) else "")
            raise ValueError(f"{label}, {text[:200]!r}, cannot be computed: {reason}") from None
        return cls(" ".join(text.split()))

    @property
    def names(self) -> tuple[str, ...]:
        return _parse(self.text)[1]

    def __str__(self) -> str:
        return self.text

    def __call__(self, values: Mapping[str, Any]) -> Any:
        tree, names = _parse(self.text)
        numbers = [values[name] if name in values else CONSTANTS[name] for name in names]
        if any(number != number for number in numbers):
            return math.nan
        if None in numbers:
            variables = {values[name] for name in names if name in values}
            if variables == {None} or any(side(values) is None for side in self.sides):
                return None
        evaluator = _OF_THREAD.evaluator
        evaluator.names = {f"_{k}": number for k, number in enumerate(numbers)}
        try:
            value = evaluator.eval(self.text, tree)
            return value if value is None or abs(value) < LARGEST_WHOLE else float(value)
        except (ArithmeticError, ValueError) as error:
            at = ", ".join(
                f"{name} = {number!r}" for name, number in zip(names, numbers, strict=True)
            )
            raise FormulaError(f"{self.text} has no value at {at or 'all'} ({error})") from None


class Range(NamedTuple):
    """What a constraint allows. An open side is infinite, and a `strict` range has one."""

    low: float
    high: float
    strict: bool = False


class Comparison(NamedTuple):
    """A formula with its `limit`, whose `key` is "low", "high" or "equals"."""

    formula: Formula
    key: str
    limit: float
    #: Whether the limit itself breaks it.
    strict: bool

    @property
    def range(self) -> "Range":
        low = -math.inf if self.key == "high" else self.limit
        high = math.inf if self.key == "low" else self.limit
        return Range(low, high, self.strict)


def comparisons(
    text: str, parse: Callable[[str, str], Formula], variables: Collection[str], label: str
) -> list[Comparison]:
    """Return the comparisons in a text: two for `1 <= a <= b`, and none for a plain formula.

    `parse` checks each side. One of the `variables` may hide a constant of its name.
    """

    def constant(side: Formula) -> float | None:
        if any(name in variables or name not in CONSTANTS for name in side.names):
            return None
        try:
            return side({})  # type: ignore[no-any-return]
        except FormulaError as error:
            raise ValueError(f"in {label}, {error}.") from None

    parts = re.split(f"({'|'.join(RELATIONS)})", text)
    sides = [parse(part, label) for part in parts[::2]]
    found = []
    for left, relation, right in zip(sides, parts[1::2], sides[1:], strict=False):
        key = RELATIONS[relation]
        strict = relation in ("<", ">")
        if (limit := constant(right)) is not None:
            found.append(Comparison(left, key, limit, strict))
        elif (limit := constant(left)) is not None:
            found.append(Comparison(right, MIRRORED[key], limit, strict))
        else:
            difference = replace(parse(f"{left} - ({right})", label), sides=(left, right))
            found.append(Comparison(difference, key, 0, strict))
    return found


def with_derived(values: Mapping[str, Any], derived: Mapping[str, Formula]) -> dict[str, Any]:
    """Return the values, and after them each of the `derived` ones, in order."""
    values = dict(values)
    for name, formula in derived.items():
        values[name] = formula(values)
    return values


@dataclass(frozen=True)
class OfParameters:
    """A formula as a function of the array of parameters, for a scipy constraint."""

    formula: Formula
    names: Sequence[str]
    derived: Mapping[str, Formula]
    #: In a strict comparison, the limit and the side, -1 or 1, beyond it. scipy has none, so a
    #: value at the limit is moved just past it.
    strict: tuple[float, float] | None = None

    def __call__(self, x: Any) -> Any:
        given = (None if value != value else value for value in x.tolist())
        value = self.formula(with_derived(dict(zip(self.names, given, strict=True)), self.derived))
        if value is None:
            return math.nan
        if self.strict and math.isclose(value, self.strict[0], rel_tol=1e-15):
            return value + self.strict[1] * 1e-10 * (abs(value) or 1e-10)
        return value
