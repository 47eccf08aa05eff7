"""A design under a hard budget, and the score of what was tried on it."""

import numpy as np

from benchmarks.meter import BudgetSpentError
from benchmarks.problems.designs import DESIGNS, optimum

#: Relative gaps to the optimum, five to a decade: from twice the optimum to a thousandth above it.
LEVELS = np.logspace(0, -3, 16)
COLUMNS = [f"{level:.2g}" for level in LEVELS]


def share(gaps):
    """Return the share of the levels that each gap reaches."""
    return (np.asarray(gaps)[..., None] <= LEVELS).mean(axis=-1)


class Bench:
    def __init__(self, name: str, budget: int) -> None:
        self.design, self.minimum, self.budget = DESIGNS[name], optimum(name)["value"], budget
        self.values: list[float] = []

    def __call__(self, params: dict) -> dict | None:
        if len(self.values) == self.budget:
            raise BudgetSpentError
        outputs = self.design.outputs(params)
        self.values.append(self.design.feasible_value(outputs))
        return outputs

    def gaps(self) -> np.ndarray:
        """Return the best feasible value's relative gap after each evaluation of the budget."""
        unspent = [np.inf] * (self.budget - len(self.values))
        return np.minimum.accumulate(self.values + unspent) / self.minimum - 1

    def row(self) -> dict:
        """Return the evaluation at which each level was first reached, or None if it was not."""
        reached = self.gaps()[:, None] <= LEVELS
        return {
            name: int(column.argmax()) + 1 if column.any() else None
            for name, column in zip(COLUMNS, reached.T, strict=True)
        }
