"""scipy's constraints, checked and turned into one function of users' points.

A constraint may not **apply** at a point, because a parameter in it is absent there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from bayes_lookahead.errors import ConstraintError
from bayes_lookahead.formulas import OfParameters
from bayes_lookahead.space.cube import Cube


@dataclass(frozen=True)
class Constraint:
    """The constraint low ≤ values ≤ high, row by row. It has either a matrix or a function."""

    label: str
    low: np.ndarray
    high: np.ndarray
    matrix: np.ndarray | None = None
    function: Any = None
    #: scipy's `keep_feasible`: these rows may not be broken even by rounding.
    strict: np.ndarray | bool = False

    def values(self, cube: Cube, x: np.ndarray) -> np.ndarray:
        """Return (point, row) for points in users' units. A sum leaves out absent parameters."""
        if self.matrix is None:
            return np.array([self._checked(cube, row) for row in x]).reshape(len(x), len(self.low))
        if cube.choices:
            present = cube.conditions.present(x)
            x = x.copy()
            for i, choice in cube.choices.items():
                x[:, i] = np.take(choice.options, x[:, i].astype(int)) if choice.numeric else 0
            x[~present] = 0
        used = self.matrix.any(axis=0)
        # Not a matrix product, whose rounding depends on how many points there are.
        return np.asarray((x[:, None, used] * self.matrix[:, used]).sum(axis=2))

    def applies(self, cube: Cube, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return (point, row): whether it applies at points, where it has these `values`.

        A function does not if the NaN of an absent parameter makes its value NaN. A linear row does
        not if one of its sides is absent: all its terms or, with a limit of 0, those of one sign.
        """
        present = cube.conditions.present(x)
        if self.matrix is None:
            applies = np.ones(values.shape, dtype=bool)
            for k in np.flatnonzero(np.isnan(values).any(axis=1) & ~present.all(axis=1)):
                with_stand_ins = _call(self.label, self.function, cube, x[k], cube.with_options)
                if with_stand_ins is not None:
                    applies[k] = ~np.isnan(values[k]) | np.isnan(with_stand_ins)
            return applies
        used = self.matrix != 0
        with_zero = ((self.low == 0) | (self.high == 0))[:, None]
        sides = (np.where(with_zero, sign * self.matrix > 0, used) for sign in (1, -1))
        return np.asarray(np.all([present @ side.T | ~side.any(axis=1) for side in sides], axis=0))

    def _checked(self, cube: Cube, x: np.ndarray) -> np.ndarray:
        values = _call(self.label, self.function, cube, x)
        if values is None:
            return np.full(len(self.low), np.nan)
        if values.size != len(self.low):
            raise ConstraintError(
                f"{self.label} gave {values.size} values at {cube.point_text(x)}, and has "
                f"{len(self.low)} limits."
            )
        return values

    def describe(self) -> dict[str, Any]:
        """Return plain data for JSON. An open side is None."""
        limits = {
            side: [v if np.isfinite(v) else None for v in getattr(self, side).tolist()]
            for side in ("low", "high")
        }
        if isinstance(self.function, OfParameters):
            return limits | {"formula": self.function.formula.text}
        return limits if self.matrix is None else limits | {"matrix": self.matrix.tolist()}

    def whole(self) -> dict[str, Any]:
        """Return all that `restore` needs: plain data, and the function if it has one."""
        return self.describe() | {
            "function": self.function,
            "strict": np.copy(self.strict).tolist(),
        }


@cache
def _domain_errors() -> tuple[str, ...]:
    """Return how this Python's `math` begins its complaints of an argument outside the domain."""
    functions: list[Any] = [math.sqrt, math.log, math.log1p, math.acos, math.acosh, math.atanh]
    texts = set()
    for function, value in product(
        (*functions, math.sin, partial(math.pow, -1)), (-2.5, 0, math.inf)
    ):
        try:
            function(value)
        except ValueError as error:
            texts.add(str(error).partition(", got")[0])
    return tuple(texts)


def _call(
    label: str, function: Any, cube: Cube, x: np.ndarray, shown: Any = None
) -> np.ndarray | None:
    """Call a user's constraint. Returns None where its arithmetic fails, which counts as broken."""
    try:
        given = function((shown or cube.public)(x))
        if given is None or np.asarray(given).dtype == bool:
            raise TypeError(f"it must return numbers to compare with lb and ub, not {given!r}")
        return np.asarray(given, dtype=float).ravel()
    except ArithmeticError:
        return None
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(_domain_errors()):
            return None
        order = f" It gets an array in the order {', '.join(cube.names)}." if cube.named else ""
        raise ConstraintError(
            f"{label} failed at {cube.point_text(x)}. {type(error).__name__}: {error}.{order}"
        ) from error


def _matrix(label: str, given: Any, cube: Cube) -> np.ndarray:
    matrix = np.atleast_2d(given.toarray() if issparse(given) else np.asarray(given, dtype=float))
    if matrix.shape[1] != len(cube.names) or not np.isfinite(matrix).all():
        raise ValueError(
            f"{label} needs a finite coefficient for each of the {len(cube.names)} parameters, "
            f"and its A is {matrix.tolist()}."
        )
    for i, choice in cube.choices.items():
        if matrix[:, i].any() and not choice.numeric:
            raise ValueError(
                f"{label} has a coefficient for {cube.names[i]}, whose options are not all numbers."
            )
    return matrix.astype(float)


def _constraint(label: str, given: Any, cube: Cube, x: np.ndarray) -> Constraint:
    """Check one of scipy's constraints, and convert it."""
    matrix = None
    function = None
    if isinstance(given, LinearConstraint):
        matrix = _matrix(label, given.A, cube)
        count = len(matrix)
    elif isinstance(given, NonlinearConstraint):
        function = given.fun
        seen = (v for row in x if (v := _call(label, function, cube, row)) is not None)
        count = len(next(seen, np.ravel(given.lb)))
    else:
        hint = " For {'type': 'ineq', 'fun': g} write NonlinearConstraint(g, 0, np.inf)."
        raise TypeError(
            f"{label} must be a scipy.optimize.LinearConstraint or NonlinearConstraint, not "
            f"{given!r}.{hint if isinstance(given, Mapping) else ''}"
        )
    try:
        low, high = (np.broadcast_to(np.array(v, dtype=float), count) for v in (given.lb, given.ub))
    except (TypeError, ValueError):
        raise ValueError(
            f"{label} has {count} values, which do not fit lb={given.lb!r} and ub={given.ub!r}."
        ) from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"No point meets {label}: it has lb={low.tolist()}, ub={high.tolist()}.")
    strict = np.broadcast_to(given.keep_feasible, count)
    return Constraint(label, low, high, matrix, function, strict)


def parse(given: Any, cube: Cube, x: np.ndarray) -> list[Constraint]:
    """Check `constraints=`. Functions are tried on the points `x`, to count their values."""
    if not isinstance(given, list | tuple):
        return [_constraint("constraints", given, cube, x)]
    return [_constraint(f"constraints[{i}]", one, cube, x) for i, one in enumerate(given)]


def restore(data: Mapping[str, Any]) -> LinearConstraint | NonlinearConstraint:
    low = [-np.inf if v is None else v for v in data["low"]]
    high = [np.inf if v is None else v for v in data["high"]]
    strict = data.get("strict", False)
    if "matrix" in data:
        return LinearConstraint(data["matrix"], low, high, keep_feasible=strict)
    return NonlinearConstraint(data["function"], low, high, keep_feasible=strict)


def in_words(data: Mapping[str, Any], names: list[str]) -> list[tuple[str, str, list[float]]]:
    """Return each row of a described constraint: as 'a + 2·b', as 'a + 2·b ≤ 1', and its limits."""
    lines = []
    for k, (low, high) in enumerate(zip(data["low"], data["high"], strict=True)):
        text = data.get("formula", "a function of x") + (f" [{k}]" if len(data["low"]) > 1 else "")
        if "matrix" in data:
            terms = [
                f"{'−' if a < 0 else '+'} {f'{abs(a):.10g}·' if abs(a) != 1 else ''}{name}"
                for a, name in zip(data["matrix"][k], names, strict=True)
                if a
            ]
            text = " ".join(terms).removeprefix("+ ") or "0"
        name = text
        ends = [end for end in (low, high) if end is not None]
        if low is not None:
            text = f"{text} = {low:.10g}" if low == high else f"{low:.10g} ≤ {text}"
        lines.append((name, text if high in (None, low) else f"{text} ≤ {high:.10g}", ends))
    return lines
