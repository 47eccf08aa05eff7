"""A problem file's parameters and linear constraints."""

import math
from typing import Any

from scipy.optimize import LinearConstraint

from bayes_lookahead import checks
from bayes_lookahead.cli.problem_file.syntax import KEYS, finite, table, truth
from bayes_lookahead.space import Choice, Parameter, parameters

PARAMETER_KEYS = ("low", "high", "log", "integer", "step", "prior", "periodic", "choices", "when")
LIMIT_KEYS = ("low", "high", "equals")

type Bounds = dict[str, Parameter | Choice]


def _choice(name: str, options: Any, when: Any) -> Choice:
    try:
        return Choice(options, when)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the choices of {name}: {error}") from None


def _parameter(name: str, given: Any) -> Parameter | Choice:
    """Return one entry of `[parameters]`: a pair, a table of bounds, or choices."""
    if isinstance(given, list) and len(given) == 2:
        if any(isinstance(item, str | bool) for item in given):
            raise ValueError(
                f"{name} must be [low, high], without quotes, or {{ choices = [...] }}."
            )
        return Parameter(*given)
    if isinstance(given, list) and len(given) > 2:
        raise ValueError(
            f"{name} has {len(given)} values in place of [low, high]. Use decimal points or, for "
            "options, write { choices = [...] }."
        )
    if not isinstance(given, dict):
        hint = " If it is an option, move it above [parameters]."
        hint += "" if name in KEYS else checks.suggestion(name, KEYS)
        raise ValueError(
            f"the parameter {name} must be [low, high] or a table, not {given!r}.{hint}"
        )
    if name in KEYS and not {key.lower() for key in given} & set(PARAMETER_KEYS):
        raise ValueError(f"{name} stands among the parameters. Move it above [parameters].")
    found = table(given, PARAMETER_KEYS, f" in the parameter {name}")
    if not isinstance(when := found.get("when", {}), dict):
        raise ValueError(
            f'when of {name} must be a table, as in {{ material = "steel" }}, not {when!r}.'
        )
    if "choices" in found:
        if found.keys() - {"choices", "when"}:
            raise ValueError(
                f"the parameter {name} has choices, and so can have no other key but when."
            )
        return _choice(name, found["choices"], when or None)
    if not {"low", "high"} <= found.keys():
        raise ValueError(f"the parameter {name} needs both low and high, or else choices.")
    for key in found.keys() & {"log", "integer", "periodic"}:
        truth(f"{key} of {name}", found[key])
    return Parameter(**found)


def read_bounds(given: dict[str, Any]) -> Bounds:
    bounds = {name: _parameter(name, one) for name, one in given.items()}
    parameters.parse(bounds)
    return bounds


def limits(found: dict[str, Any], label: str) -> tuple[float, float]:
    """Return a constraint's low and high limit. An open side is infinite."""
    given = {key: finite(f"{key} of {label}", found[key]) for key in LIMIT_KEYS if key in found}
    if "equals" in given and len(given) > 1:
        raise ValueError(f"{label} has equals, and so can have no low or high.")
    low = given.get("low", given.get("equals", -math.inf))
    high = given.get("high", given.get("equals", math.inf))
    if low > high:
        raise ValueError(f"no point meets {label}: its low is above its high.")
    return low, high


def linear(given: dict[str, Any], label: str, bounds: Bounds) -> LinearConstraint:
    found = table(given, ("coefficients", *LIMIT_KEYS), f" in {label}")
    coefficients = found["coefficients"]
    if not (isinstance(coefficients, dict) and coefficients):
        raise ValueError(f"the coefficients of {label} must be a table, as in {{ a = 1, b = 2 }}.")
    for name in coefficients.keys() - bounds.keys():
        hint = checks.suggestion(name, bounds)
        raise ValueError(f"{label} has a coefficient for {name!r}, which is no parameter.{hint}")
    if len(found) == 1:
        raise ValueError(f"{label} needs low, high or equals.")
    row = [finite(f"{name} in {label}", coefficients.get(name, 0)) for name in bounds]
    return LinearConstraint([row], *limits(found, label))
