"""A problem under a hard budget, and the score of what was tried on it."""

import numpy as np

from benchmarks.fronts import truth
from benchmarks.meter import BudgetSpentError
from benchmarks.problems.fronts import HALVES, PROBLEMS

#: The evaluations for each parameter.
BUDGETS = 10, 20, 200
KEYS = ["problem", "per_dimension", "seed"]


def jobs_of(half: str, per_dimension: int, seeds: int) -> list[tuple[str, int, int]]:
    return [(name, per_dimension, seed) for seed in range(seeds) for name in HALVES[half]]


class Bench:
    def __init__(self, name: str, budget: int) -> None:
        self.name = name
        self.problem = PROBLEMS[name]
        self.budget = budget
        self.points: list[list[float]] = []

    def __call__(self, params) -> dict[str, float]:
        if len(self.points) == self.budget:
            raise BudgetSpentError
        self.points.append(self.problem.point(params))
        return self.problem.outputs(params)

    def found(self, evaluations: int | None = None) -> np.ndarray:
        """Return the objectives, to minimize, of the feasible points among the first so many."""
        return self.problem.feasible(self.points[:evaluations])[1]

    def missing(self, evaluations: int | None = None) -> float:
        return truth.missing(self.name, self.found(evaluations))

    def epsilon(self) -> float:
        """Return the true ε, as a share of the true front's extent."""
        return truth.epsilon(self.name, self.found(), truth.extent(self.name))
