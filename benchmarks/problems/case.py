"""One test problem with its known optimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], float]


def squares(residuals: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(residuals @ residuals) if np.isfinite(residuals).all() else np.inf


@dataclass(frozen=True)
class Case:
    fun: Function
    bounds: np.ndarray
    x: np.ndarray
    minimum: float
    #: Whether `x` is known to be the only optimum.
    unique: bool = True
    #: Targets and tolerances are multiples of this.
    unit: float = 1.0
    #: A value this close to the minimum is optimal.
    accuracy: float = 1e-12
    #: In a fit, the residuals whose squares add up to `fun`.
    residuals: Callable[[np.ndarray], np.ndarray] | None = None

    @classmethod
    def of_residuals(cls, residuals, bounds, x, minimum, unit) -> "Case":
        def fun(x):
            return squares(residuals(x))

        return cls(fun, bounds, x, minimum, False, unit, 1e-6 * unit, residuals)

    def cell(self, x: np.ndarray) -> np.ndarray:
        """The point's cell in the 3^D grid."""
        low, high = self.bounds.T
        return np.clip(((x - low) / (high - low) * 3).astype(int), 0, 2)

    def right(self, x: np.ndarray, value: float) -> bool:
        """Whether the cell of this evaluated point holds an optimum."""
        tied = not self.unique and value - self.minimum <= self.accuracy
        return bool(tied or (self.cell(x) == self.cell(self.x)).all())
