"""What a fit's model returned at each point."""

from collections.abc import Sequence

import numpy as np

from bayes_lookahead.inference.residuals.misfit import Misfit


class Responses:
    """Responses by point and seed. The search reads only those of points in its archive."""

    def __init__(self, misfit: Misfit) -> None:
        self.misfit = misfit
        self.stored: dict[tuple[bytes, int | None], np.ndarray] = {}
        #: The common seeds of a noisy search, whose responses it joins into one.
        self.seeds: Sequence[int | None] = [None]
        #: How many entries a response has, once that is known.
        self.size = int(np.prod(misfit.shape)) if misfit.shape else 0

    def add(self, x: np.ndarray, seed: int | None, response: np.ndarray) -> None:
        self.stored.setdefault((x.tobytes(), seed), response)
        self.size = len(response)

    def known(self, x: np.ndarray) -> np.ndarray:
        """Return which of the points, in users' units, have a response under every seed."""
        keys = (row.tobytes() for row in x)
        return np.array([all((key, s) in self.stored for s in self.seeds) for key in keys], bool)

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """Return (point, term) for known points: terms whose squares add up to each one's value."""
        table = [[self.stored[row.tobytes(), seed] for seed in self.seeds] for row in x]
        terms = self.misfit.scaled(np.reshape(table, (len(x), len(self.seeds), self.size)))
        return np.asarray(
            terms.reshape(len(x), len(self.seeds) * terms.shape[-1]) / np.sqrt(len(self.seeds))
        )
