"""Parameters without effect, as shown by evaluations that differ in one parameter alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead.space import Space

#: A move is small up to this share of the parameter's range.
SMALL = 0.01
#: Two values may tie by symmetry, so larger moves must have tried so many values.
VALUES = 3


class NoEffect(NamedTuple):
    """The evidence that a parameter has no effect."""

    #: The options under which this was seen. It is empty if it was seen under all of them.
    under: dict[str, object]
    #: How often the parameter alone was changed, and between which values.
    changes: int
    low: float
    high: float
    #: Whether all those changes were small, so that an effect in steps could have been missed.
    small: bool


class Comparisons:
    """A run's evaluations, grouped for each parameter by the values of all the others.

    They are also grouped by their `seeds`. It takes the `fewest` comparisons to show no effect.
    """

    def __init__(self, space: Space, points: xr.Dataset, seeds: np.ndarray, fewest: int) -> None:
        self.space = space
        self.fewest = fewest
        self.x = points["x"].to_numpy()
        self.failed = points["failed"].to_numpy()
        self.outputs = np.column_stack(
            [points[n].to_numpy() for n in ("value", "g") if n in points]
        )
        self.outputs[self.failed] = np.inf
        self.units = space.to_unit(self.x)
        columns = np.c_[self.x, seeds]
        # A row's key is a sum of hashes, from which that of one parameter can be taken out.
        hashes = pd.util.hash_array(columns.ravel()).reshape(columns.shape)
        hashes = hashes * (2 * np.arange(columns.shape[1], dtype=np.uint64) + 1)
        hashes = pd.util.hash_array(hashes.ravel()).reshape(columns.shape)
        keys = hashes.sum(axis=1)
        #: For each axis, (2, pair): the rows that differ only on it; and (pair,): by how much.
        self.pairs = [self._pairs(i, keys - hashes[:, i]) for i in space.free.tolist()]
        self.steps = [
            np.abs(np.diff(self.units[rows, d], axis=0))[0] for d, rows in enumerate(self.pairs)
        ]

    def _pairs(self, i: int, keys: np.ndarray) -> np.ndarray:
        """Return the rows that differ only in parameter i, and did not both fail."""
        order = np.lexsort((self.x[:, i], keys))
        a = order[:-1]
        b = order[1:]
        kept = (keys[a] == keys[b]) & (self.x[a, i] != self.x[b, i])
        return np.array([a, b])[:, kept & ~(self.failed[a] & self.failed[b])]

    def _options(self, i: int, point: np.ndarray) -> dict[int, str]:
        """Return the other Choices that are free and exist at the point."""
        names = self.space.names
        there = self.space.mapping(point)
        free = self.space.free[self.space.unordered]
        return {j: names[j] for j in free if j != i and names[j] in there}

    def _evidence(self, d: int, point: np.ndarray, outputs: np.ndarray) -> NoEffect | None:
        space = self.space
        i = space.free[d]
        options = self._options(i, point)
        a, b = self.pairs[d]
        same = (outputs[a] == outputs[b]).all(axis=1)
        here = (self.x[a][:, list(options)] == point[list(options)]).all(axis=1)
        if here.sum() < self.fewest or not same[here].all():
            return None
        tried = np.unique(self.x[self.pairs[d][:, here], i])
        step = self.steps[d][here].max()
        small = bool(step <= SMALL and not space.unordered[d])
        needed = space.levels[d] if space.unordered[d] else min(VALUES, space.levels[d])
        if len(tried) < needed and not small:
            return None
        # A slope of 0 in one place says nothing of the parameter's value in another.
        away = self.units[self.pairs[d][:, here], d] - space.to_unit(point)[d]
        if small and not (np.abs(away).min() <= SMALL and self._resolves(2 * step, outputs)):
            return None
        values = space.mapping(point)
        under = {
            name: values[name]
            for j, name in options.items()
            if not same.all() or len(np.unique(self.x[a, j])) < len(space.choices[j].options)
        }
        return NoEffect(under, int(here.sum()), float(tried[0]), float(tried[-1]), small)

    def _resolves(self, step: float, outputs: np.ndarray) -> bool:
        """Return whether a move this small has shown for any parameter. Rounding may hide all."""
        return any(
            (outputs[a] != outputs[b])[steps <= step].any()
            for (a, b), steps in zip(self.pairs, self.steps, strict=True)
        )

    def without_effect(
        self, point: np.ndarray, objective_only: bool = False
    ) -> dict[str, NoEffect]:
        """Return the parameters that changed no output, under the options of this point.

        The outputs are the objective, each constraint, and whether the evaluation failed.
        """
        outputs = self.outputs[:, :1] if objective_only else self.outputs
        there = self.space.mapping(point)
        return {
            name: found
            for d, name in enumerate(self.space.free_names)
            if name in there and (found := self._evidence(d, point, outputs))
        }
