"""The draws of a fit's posterior. All that a result says of it is computed from these."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.residuals.check import Check
from bayes_lookahead.inference.residuals.density import Density
from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.laplace import Laplace
from bayes_lookahead.inference.residuals.mode import Mode
from bayes_lookahead.inference.residuals.symmetry import exchanged


class Part(NamedTuple):
    """A mode's draws, as offsets on any grids, and their places among all draws."""

    mode: Mode
    offsets: np.ndarray
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws, chain after chain, and how far they can be trusted.

    Attributes
    ----------
    exchanges : (draw, D), how each draw's axes are exchanged, if the model's terms can be.
    check : The modes' last checks, by their weights.
    mixed : Whether the chains have mixed.
    complete : Whether nothing suggests that minima with weight are missing.
    rows : (draw,). If only options can change there are no `parts`, and draws are evaluated rows.
    """

    evaluated: Evaluated
    best: Laplace
    density: Density
    parts: list[Part]
    exchanges: np.ndarray
    check: Check
    mixed: bool = True
    complete: bool = True
    rows: np.ndarray | None = None

    @classmethod
    def among(
        cls, evaluated: Evaluated, best: Laplace, density: Density, rows: np.ndarray
    ) -> "Draws":
        exchanges = np.tile(np.arange(len(best.point)), (len(rows), 1))
        return cls(evaluated, best, density, [], exchanges, Check(0.0, 0.0, 0.0), rows=rows)

    def __len__(self) -> int:
        return len(self.exchanges)

    def _gathered(
        self, of: Callable[[Mode, np.ndarray], np.ndarray], which: np.ndarray | None = None
    ) -> np.ndarray:
        """Return a function of each draw's mode and offsets, for all or for `which`."""
        values = []
        places = []
        for mode, offsets, at in self.parts:
            wanted = np.isin(at, at if which is None else which)
            values.append(of(mode, offsets[wanted]))
            places.append(at[wanted])
        return np.concatenate(values)[np.concatenate(places).argsort()]

    @cached_property
    def points(self) -> np.ndarray:
        """(draw, D), in the cube."""
        if self.rows is not None:
            return np.asarray(self.evaluated.points[self.rows])
        points = self._gathered(lambda mode, offsets: mode.linear.points(offsets))
        space = self.evaluated.space
        return space.project(exchanged(space, points, self.exchanges))

    def log_densities(self) -> np.ndarray:
        return self._gathered(Mode.log_density) if self.parts else np.zeros(len(self))

    def misfits(self) -> np.ndarray:
        """Return (draw, sum): the sums of squares."""
        if self.rows is None:
            return self._gathered(lambda mode, offsets: mode.predicted(offsets)[0])
        rows, at = np.unique(self.rows, return_inverse=True)
        return np.asarray(self.density.misfits(self.density.terms(self.evaluated.table(rows)))[at])

    def responses(self, entries: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return (draw, entry): the model's values at some draws, which are in rising order."""
        if self.rows is None:
            return self._gathered(lambda mode, at: mode.predictor.predict(at, entries), which)
        rows, at = np.unique(self.rows[which], return_inverse=True)
        return np.asarray(self.evaluated.table(rows)[:, entries][at])
