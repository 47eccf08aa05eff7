"""A function that returns its outputs by name, with `objective` and `constraints` as formulas."""

import math
import reprlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_lookahead import checks
from bayes_lookahead.errors import BadValueError
from bayes_lookahead.evaluation.limits import cheap_constraint, limits_on, numeric_formula
from bayes_lookahead.evaluation.simulator.reader import Limit, Reader
from bayes_lookahead.evaluation.values import as_number
from bayes_lookahead.formulas import CONSTANTS, Formula, FormulaError, comparisons
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search.engine.trials import Readout
from bayes_lookahead.search.known_outputs import Rescore
from bayes_lookahead.space import parameters


@dataclass(frozen=True)
class NamedOutputs:
    """Computes a point's value and each g from the outputs, of which the formulas need `names`."""

    reader: Reader
    names: list[str]
    #: The parameters that may be absent.
    conditional: tuple[str, ...] = ()

    @property
    def limits(self) -> tuple[Limit, ...]:
        return self.reader.limits

    def read(self, given: Any, params: Mapping[str, Any]) -> Readout:
        """Check what the function returned at these parameters. NaN alone is a failed point."""
        reader = self.reader
        failed = Readout(math.nan, (math.nan,) * len(self.limits))
        if not isinstance(given, Mapping | pd.Series):
            if (number := as_number(given)) is not None and not abs(number) < checks.PENALTY:
                return failed
            wanted = "objectives" if reader.objectives else f"objective={str(reader.value)!r}"
            raise BadValueError(
                f"With {wanted} the function must return a dict of its outputs, or NaN if it "
                f"fails; not {reprlib.repr(given)}."
            )
        named = self._numbers(dict(given), params)
        values = self._values(params, named)
        try:
            value, *constr = reader.outputs_from(values, [])
            named |= reader.objectives_from(values)
        except FormulaError as error:
            return failed._replace(named=named, error=f"{error}.")
        return Readout(value, tuple(constr), named=named)

    def _values(self, params: Mapping[str, Any], named: Mapping[str, float]) -> dict[str, Any]:
        return {**named, **dict.fromkeys(self.conditional), **params}

    def _numbers(self, given: dict[Any, Any], params: Mapping[str, Any]) -> dict[str, float]:
        """Return the outputs that are numbers. True and False count as 1 and 0."""
        named = {}
        for key, value in given.items():
            number = float(value) if isinstance(value, bool | np.bool_) else as_number(value)
            if key in params:
                if number is not None and number != params[key]:
                    raise BadValueError(f"{key} is both a parameter and an output. Rename one.")
            elif number is not None:
                named[checks.printable(str(key))] = number
            elif key in self.names:
                raise BadValueError(
                    f"The output {key} must be a number, not {reprlib.repr(value)}."
                )
            else:
                warnings.warn(f"The output {key} is not a number, and is not kept.", stacklevel=1)
        for name in self.names:
            if name not in named:
                hint = checks.suggestion(name, [*named, *params])
                raise BadValueError(
                    f"A formula needs {name!r}, which is no parameter and none of the outputs, "
                    f"{named}.{hint}"
                )
        return named

    def _recompute(
        self, params: Mapping[str, Any], old: list[float], named: Mapping[str, float]
    ) -> list[float]:
        """Return a known point's value and each g, by the formulas as they are now."""
        return self.reader.recompute(self._values(params, named), old)

    @property
    def rescore(self) -> Rescore:
        """How known points are judged."""
        called = [limit.name for limit in self.limits]
        several = self.reader.objectives
        return Rescore(self.names, True, self._recompute, called, True, several, self._values)


def with_formulas(bounds: Any, options: SearchOptions) -> tuple[SearchOptions, NamedOutputs | None]:
    """Return the options with their formulas in scipy's terms, and how outputs are then read.

    A constraint on the parameters alone costs no budget. Any other name is taken for an output.
    """
    given = options.constraints
    given = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    texts = [one for one in given if isinstance(one, str)]
    by_name = options.objective is not None or options.objectives
    # A problem file has read its own formulas.
    if options.rescore or isinstance(options.constraints, Mapping) or not (by_name or texts):
        return options, None
    known = parameters.parse(bounds)

    def formula(text: Any, label: str) -> Formula:
        return numeric_formula(text, None, known, label)

    def outputs_in(one: Formula) -> list[str]:
        return [name for name in one.names if name not in known and name not in CONSTANTS]

    cheap = [one for one in given if one is not None and not isinstance(one, str)]
    limits = []
    names = []
    for text in texts:
        label = f"The constraint {text!r}"
        if not (found := comparisons(text, formula, known, label)):
            raise ValueError(f'{label} needs a comparison, as in "a * b <= 10".')
        for one in found:
            names += outputs_in(one.formula)
            if not outputs_in(one.formula):
                cheap.append(cheap_constraint(one.formula, one.range, list(known), {}))
            elif one.key == "equals":
                raise ValueError(
                    f"{label} cannot be an equality, since it uses an output. Give it a "
                    'range, as in "0.9 <= a <= 1.1".'
                )
            else:
                limits += limits_on(one.formula, one.range, str(one.formula))
    source: dict[str, Any] = (options.source or {}) | {"formulas": {"constraints": texts}}
    if not by_name:
        if names:
            raise ValueError(
                f"A constraint uses {names[0]!r}, which is no parameter."
                + (
                    checks.suggestion(names[0], known)
                    or " If it is an output, pass objective= too."
                )
            )
        return replace(options, constraints=cheap, source=source), None

    if options.n_constraints not in (0, len(limits)):
        raise ValueError('With objective, leave out n_constraints: write each as in "late <= 0.2".')
    several = tuple(formula(text, "An objective") for text in options.objectives or ())
    objective = several[0] if several else formula(options.objective, "objective")
    source["formulas"]["objective"] = objective.text
    source["limits"] = [[limit.name, limit.sign, limit.bound] for limit in limits]
    needed = [*dict.fromkeys([n for one in (objective, *several) for n in outputs_in(one)] + names)]
    conditional = tuple(name for name, p in known.items() if p.when)
    outputs = NamedOutputs(
        Reader(objective, tuple(limits), objectives=several), needed, conditional
    )
    options = replace(options, constraints=cheap, n_constraints=len(limits), source=source)
    return replace(options, rescore=outputs.rescore), outputs
