"""Reads one of scipy's continuous distributions from text, without running any other code."""

import ast
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bayes_lookahead import checks

EXPECTED = (
    "must be one of scipy.stats' continuous distributions with its arguments, such as norm(3, 0.5)."
)
#: What scipy's newer interface has besides the classes that `make_distribution` makes.
NEWER = (
    "Normal",
    "Uniform",
    "Logistic",
    "Mixture",
    "truncate",
    "exp",
    "log",
    "abs",
    "order_statistic",
)
#: Common made classes whose names are not those of their families, capitalized.
RENAMED = {
    "ChiSquared": "chi2",
    "Exponential": "expon",
    "Gumbel": "gumbel_r",
    "InverseGammma": "invgamma",
    "LogNormal": "lognorm",
    "SkewNormal": "skewnorm",
    "StudentT": "t",
    "Triangular": "triang",
    "TruncatedNormal": "truncnorm",
    "Weibull": "weibull_min",
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@cache
def _maker(name: str) -> Any:
    from scipy import stats

    families = [key for key, one in vars(stats).items() if isinstance(one, stats.rv_continuous)]
    if name in families or (name in NEWER and hasattr(stats, name)):
        return getattr(stats, name)
    if name == "StandardNormal":
        return stats.Normal
    if (family := RENAMED.get(name, name.lower())) in families:
        return stats.make_distribution(getattr(stats, family))
    raise ValueError(
        f"has {name!r}, which is no continuous distribution of scipy.stats."
        f"{checks.suggestion(name, families)}"
    )


def _called(name: str, args: list[Any], named: dict[str, Any]) -> Any:
    maker = _maker(name)
    try:
        made = maker(*args, **named)
        if not np.isnan(made.support()).any():
            return made
    except (TypeError, ValueError, AttributeError):
        pass
    takes = ", ".join(filter(None, [getattr(maker, "shapes", ""), "loc", "scale"]))
    raise ValueError(
        "has wrong arguments." + (f" It takes {takes}." if hasattr(maker, "ppf") else "")
    )


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name("inf") | ast.Attribute(ast.Name("np" | "numpy" | "math"), "inf"):
            return math.inf
        case ast.List(items) | ast.Tuple(items):
            return list(map(_value, items))
        case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
            return OPERATORS[type(op)](_value(operand))
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            return OPERATORS[type(op)](_value(left), _value(right))
        case ast.Call(function, args, keywords):
            name = ast.unparse(function).removeprefix("scipy.").removeprefix("stats.")
            values = list(map(_value, args))
            return _called(name, values, {str(one.arg): _value(one.value) for one in keywords})
    raise ValueError(EXPECTED)


def parse(text: str) -> Any:
    """Return what an expression means. An error's message goes on from "The prior"."""
    try:
        return _value(ast.parse(text.strip(), mode="eval").body)
    except (
        SyntaxError,
        TypeError,
        ArithmeticError,
        NotImplementedError,
        RecursionError,
        MemoryError,
    ):
        raise ValueError(EXPECTED) from None
