"""The names that a problem file's formulas may use: parameters, derived values and outputs."""

import contextlib
import graphlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from bayes_lookahead.cli.problem_file.domain import Bounds
from bayes_lookahead.cli.problem_file.syntax import KEYS
from bayes_lookahead.evaluation.limits import cheap_constraint, numeric_formula
from bayes_lookahead.evaluation.simulator.outputs import Source
from bayes_lookahead.formulas import Formula, FormulaError, Range, with_derived
from bayes_lookahead.space import Space


class Scope:
    """All names of a problem file.

    Each of the `derived` formulas comes after those that it uses.
    """

    def __init__(self, bounds: Bounds, derived: Any, outputs: dict[str, Source]) -> None:
        if not isinstance(derived, dict):
            raise ValueError("derived must be a table, under [derived].")
        self.bounds = bounds
        self.outputs = outputs
        self.known = [*bounds, *derived, *outputs]
        for name in (*derived, *outputs):
            if self.known.count(name) > 1 or name == "seed":
                raise ValueError(f"the name {name} has two meanings. Rename one.")
            if name in KEYS and name in derived and not isinstance(derived[name], str):
                raise ValueError(f"{name} stands under [derived]. Move it to the top.")
        found = {name: self.formula(text, f"the derived {name}") for name, text in derived.items()}
        for name, formula in found.items():
            for output in outputs.keys() & set(formula.names):
                raise ValueError(
                    f"the derived {name} uses the output {output}, but derived values are computed "
                    "before the command runs."
                )
        needs = {name: [n for n in formula.names if n in found] for name, formula in found.items()}
        try:
            self.derived = {n: found[n] for n in graphlib.TopologicalSorter(needs).static_order()}
        except graphlib.CycleError as error:
            raise ValueError(f"derived values form a cycle: {' → '.join(error.args[1])}.") from None

    def formula(self, text: Any, label: str) -> Formula:
        return numeric_formula(text, self.known, self.bounds, label)

    def reached(self, names: Iterable[str]) -> set[str]:
        """Return these names, and all that the derived ones among them rest on."""
        found = set(names)
        for name, formula in reversed(self.derived.items()):
            found |= set(formula.names) if name in found else set()
        return found

    def cheap(self, formula: Formula, allowed: Range) -> NonlinearConstraint:
        needed = self.reached(formula.names)
        derived = {name: one for name, one in self.derived.items() if name in needed}
        return cheap_constraint(formula, allowed, list(self.bounds), derived)

    def examples(self) -> list[dict[str, Any]]:
        """Return the derived values at some points of the domain."""
        space = Space(self.bounds, 3)
        found = []
        for x in space.to_user(np.random.default_rng(0).random((20, space.dimensions))):
            with contextlib.suppress(FormulaError):
                found.append(with_derived(space.with_absent(x), self.derived))
        return found
