"""An objective under a hard budget, and the scores of what was tried on it."""

import zlib

import numpy as np

from benchmarks.problems import Problem, build
from benchmarks.problems.case import squares

TARGETS = np.logspace(2, -8, 51)


class BudgetSpentError(Exception):
    pass


class Meter:
    def __init__(self, problem: Problem, per_dimension: int) -> None:
        self.problem, self.case = problem, build(problem)
        self.budget = per_dimension * problem.dimensions
        self.rng = np.random.default_rng(zlib.crc32(repr(tuple(problem)).encode()))
        self.low, self.width = self.case.bounds[:, 0], np.ptp(self.case.bounds, axis=1)
        self.points: list[np.ndarray] = []
        self.values: list[float] = []

    def _charge(self, x: np.ndarray) -> None:
        if len(self.values) == self.budget:
            raise BudgetSpentError
        self.points.append(np.array(x))

    def __call__(self, x: np.ndarray) -> float:
        self._charge(x)
        self.values.append(self.case.fun(x))
        return self.values[-1]

    def residuals(self, x: np.ndarray) -> np.ndarray:
        self._charge(x)
        self.values.append(squares(residuals := self.case.residuals(x)))
        return residuals

    def unit(self, u: np.ndarray) -> float:
        return self(self.low + np.clip(u, 0, 1) * self.width)

    def unit_residuals(self, u: np.ndarray) -> np.ndarray:
        return self.residuals(self.low + np.clip(u, 0, 1) * self.width)

    def score(self, per_dimension: int) -> dict:
        """How far it had got after this many evaluations for each dimension."""
        best = int(np.argmin(self.values[: per_dimension * self.problem.dimensions]))
        gap = (self.values[best] - self.case.minimum) / self.case.unit
        return {
            **self.problem._asdict(),
            "per_dimension": per_dimension,
            "reached": int(np.count_nonzero(gap <= TARGETS)),
            "right": int(self.case.right(self.points[best], self.values[best])),
        }
