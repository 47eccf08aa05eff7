"""The update of CMA-ES, from the `cmaes` package.

Import it where it is first needed: the package loads `scipy.stats`, which takes half a second.
"""

import numpy as np
from cmaes import CMA


class GenerationalCMA(CMA):
    """`cmaes.CMA`, a generation at a time. It uses protected members, so the version is capped."""

    @property
    def width(self) -> float:
        """The root mean square of the offspring's standard deviations."""
        return float(self._sigma * np.sqrt(np.trace(self._C) / self.dim))

    @width.setter
    def width(self, width: float) -> None:
        self._sigma *= width / self.width

    def offspring(self) -> np.ndarray:
        """Return (population, D): a generation. `ask` would take a tenth of a cheap run's time."""
        axes, lengths = self._eigen_decomposition()
        normal = self._rng.randn(self.population_size, self.dim)
        return np.asarray(self.mean + self._sigma * (normal * lengths) @ axes.T)

    def update(self, offspring: np.ndarray, values: np.ndarray, moved: np.ndarray) -> bool:
        """Tell the ranks. Returns False if the covariance has become singular.

        Offspring lose rank for how far the bounds or the constraints have `moved` them.
        """
        order = np.sort(values).searchsorted(values)
        if (outside := np.square(offspring - moved).sum(axis=1)).any():
            order = order + len(values) * outside / (offspring.var(axis=0).sum() + 1e-300)
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                self.tell(list(zip(offspring, order.tolist(), strict=True)))
        except FloatingPointError:
            return False
        return True
