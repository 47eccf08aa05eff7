"""The evaluated points, from any search, to which a descent fits its model."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import LocalResult

#: Points in a fit, for each coefficient of a quadratic, and at most. A fit costs their cube.
SURPLUS, MAX_POINTS = 1.5, 160
#: The width of the grid that thins other searches' points, in radii.
THINNING = 0.25


class Neighbours:
    """The points nearest to `result`, as that moves along `axes`.

    In its methods, the matrix `inverse` turns an offset into trust radii.
    """

    def __init__(
        self,
        archive: Archive,
        result: LocalResult,
        axes: np.ndarray,
        rng: np.random.Generator,
        size: int = 0,
    ) -> None:
        self.archive, self.space, self.result = archive, archive.space, result
        self.axes, self.rng = axes, rng
        self.held = np.setdiff1d(np.arange(self.space.dimensions), axes)
        d = len(axes)
        self.size = size or min(max(int(SURPLUS * (d + 1) * (d + 2) / 2), 4 * d + 2), MAX_POINTS)
        self.rows, self.seen = np.empty(0, dtype=int), 0

    def nearest(self, inverse: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest points' offsets in radii, and their outputs."""
        z, rows = self.nearest_rows(inverse, width)
        return z, self.archive.outputs[rows]

    def nearest_rows(self, inverse: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest points' offsets in radii, and their rows in the archive.

        Failed points are left out, and so is a highest value that repeats: a plateau or a penalty
        says nothing of the slope beneath it.
        """
        archive, result = self.archive, self.result
        rows = np.concatenate([self.rows, self._arrivals(inverse, width)])
        offsets, values = archive.points.all[rows] - result.point, self._values(rows)
        usable = values < np.inf
        if len(self.axes) < self.space.dimensions:
            usable &= ~offsets[:, self.held].any(axis=1)
            offsets = offsets[:, self.axes]
        top = values == values.max(where=usable, initial=-np.inf)
        if np.count_nonzero(top) > 2 and values[top][0] > result.value:
            usable &= ~top
        z = offsets @ inverse.T
        order = np.where(usable, np.einsum("ij,ij->i", z, z), np.inf).argsort(kind="stable")
        count = np.count_nonzero(usable)
        self.rows = np.concatenate(
            [rows[order[: min(count, 4 * self.size)]], rows[top & ~usable][:3]]
        )
        nearest = order[: min(count, self.size)]
        return z[nearest], rows[nearest]

    def _values(self, rows: np.ndarray) -> np.ndarray:
        return self.archive.outputs[rows, 0]

    def _arrivals(self, inverse: np.ndarray, width: int) -> np.ndarray:
        """Return the rows added since the last fit.

        Other searches' points are thinned to the best in each cell of a grid. Otherwise the crowd
        at one of their minima would fill the whole fit.
        """
        rows, self.seen = np.arange(self.seen, len(self.archive)), len(self.archive)
        if len(rows) > width:
            failed = self._values(rows) == np.inf  # An infeasible point goes before a failed one.
            rows = rows[np.lexsort((failed, self.archive.values.all[rows]))]
            z = (self.archive.points.all[rows] - self.result.point)[:, self.axes] @ inverse.T
            keys = np.rint(z / THINNING) @ self.rng.random(len(self.axes))
            if len(self.held):
                keys += self.archive.points.all[rows][:, self.held] @ self.rng.random(
                    len(self.held)
                )
            rows = rows[np.unique(keys, return_index=True)[1]]
        return rows

    def ceiling(self) -> float:
        """Return the value from which points are left out of the model: a plateau's, or +inf."""
        values = self._values(self.rows)
        top = values.max()
        return float(top) if top > self.result.value and (values == top).sum() > 2 else np.inf
