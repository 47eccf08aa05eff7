"""One test problem with its known optimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], float]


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

    def cell(self, x: np.ndarray) -> np.ndarray:
        """The point's cell in the 3^D grid."""
        low, high = self.bounds.T
        return np.clip(((x - low) / (high - low) * 3).astype(int), 0, 2)

    def right(self, x: np.ndarray, value: float) -> bool:
        """Whether the cell of this evaluated point holds an optimum."""
        tied = not self.unique and value - self.minimum <= self.accuracy
        return bool(tied or (self.cell(x) == self.cell(self.x)).all())
