"""The evaluated points, from any search, to which a descent fits its model."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.region import Region

#: The width of the grid that thins other searches' points, in radii.
THINNING = 0.25


class Neighbours:
    """The `size` points nearest to a centre, as that moves along `axes`."""

    def __init__(
        self, archive: Archive, axes: np.ndarray, size: int, rng: np.random.Generator
    ) -> None:
        self.archive = archive
        self.axes = axes
        self.size = size
        self.rng = rng
        self.held = np.delete(np.arange(archive.space.dimensions), axes)
        #: The rows that are still in the running, out of the first `seen`.
        self.rows = np.empty(0, dtype=int)
        self.seen = 0

    def nearest(self, region: Region, own: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest points' offsets and rows. The descent has added the rows `own`.

        Failed points are left out, and so is a highest value that repeats: a plateau or a penalty
        says nothing of the slope beneath it.
        """
        archive = self.archive
        rows = np.concatenate([self.rows, self._arrivals(region, own)])
        points = archive.points.all[rows]
        values = archive.outputs[rows, 0]
        usable = values < np.inf
        if len(self.held):
            usable &= (points[:, self.held] == region.point[self.held]).all(axis=1)
        top = values == values.max(where=usable, initial=-np.inf)
        if np.count_nonzero(top) > 2 and values[top][0] > archive.values.all[region.row]:
            usable &= ~top
        z = region.offsets(points)
        order = np.where(usable, np.vecdot(z, z), np.inf).argsort(kind="stable")
        order = order[: np.count_nonzero(usable)]
        self.rows = np.concatenate([rows[order[: 4 * self.size]], rows[top & ~usable][:3]])
        return z[order[: self.size]], rows[order[: self.size]]

    def _arrivals(self, region: Region, own: list[int]) -> np.ndarray:
        """Return the rows added since the last fit.

        Other searches' points are thinned to the best in each cell of a grid. Otherwise the crowd
        at one of their minima would fill the whole fit.
        """
        archive = self.archive
        rows = np.arange(self.seen, len(archive))
        self.seen = len(archive)
        if len(rows) <= len(own) + 1:
            return rows
        is_own = np.isin(rows, own)
        kept = rows[is_own]
        rows = rows[~is_own]
        failed = archive.outputs[rows, 0] == np.inf  # An infeasible point goes before a failed one.
        rows = rows[np.lexsort((failed, archive.values.all[rows]))]
        points = archive.points.all[rows]
        cells = np.column_stack([np.rint(region.offsets(points) / THINNING), points[:, self.held]])
        keys = cells @ self.rng.random(cells.shape[1])
        return np.concatenate([kept, rows[np.unique(keys, return_index=True)[1]]])

    def ceiling(self, value: float) -> float:
        """Return the level of a plateau above this value, which the model leaves out; or +inf."""
        values = self.archive.outputs[self.rows, 0]
        top = values.max()
        return float(top) if top > value and np.count_nonzero(values == top) > 2 else np.inf
