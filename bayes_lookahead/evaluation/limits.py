"""Constraints that are written as formulas, for Python calls and for problem files alike."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from scipy.optimize import NonlinearConstraint

from bayes_lookahead.evaluation.simulator.outputs import Source
from bayes_lookahead.evaluation.simulator.reader import Limit
from bayes_lookahead.formulas import Formula, OfParameters, Range
from bayes_lookahead.space import Choice


def numeric_formula(
    text: Any, known: Collection[str] | None, bounds: Mapping[str, Any], label: str
) -> Formula:
    """Return a formula of the `known` names, or refuse one that uses a Choice of other things."""
    formula = Formula.of(text, known, label)
    for name in formula.names:
        if isinstance(choice := bounds.get(name), Choice) and not choice.numeric:
            raise ValueError(f"{label} uses {name}, whose options are not all numbers.")
    return formula


def cheap_constraint(
    formula: Formula, allowed: Range, names: Sequence[str], derived: Mapping[str, Formula]
) -> NonlinearConstraint:
    """Return the constraint on a formula of the parameters alone."""
    low, high, strict = allowed
    beyond = (high, 1.0) if low == -math.inf else (low, -1.0)
    function = OfParameters(formula, names, derived, beyond if strict else None)
    return NonlinearConstraint(function, low, high, keep_feasible=strict)


def limits_on(source: Source | Formula, allowed: Range, name: str) -> list[Limit]:
    """Return a `Limit` for each closed side of the range, on what an evaluation gives."""
    sides = (-1.0, allowed.low), (1.0, allowed.high)
    return [
        Limit(source, sign, bound, name, allowed.strict)
        for sign, bound in sides
        if math.isfinite(bound)
    ]
