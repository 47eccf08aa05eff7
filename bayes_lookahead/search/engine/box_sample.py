"""The uniform points of one box, from which its sub-boxes get their samples."""

import numpy as np

from bayes_lookahead.inference.weibull.estimate import Sample
from bayes_lookahead.space import WHOLE, inside


class BoxSample:
    """The points of a box that are uniform in it, or in some of its sub-boxes.

    A point is uniform in a box only if it was drawn in a region that contains the whole box.

    Parameters
    ----------
    cells : (n, D), the cell of each point.
    pinned : (n, D), the dimensions in which the point's region is narrower than this box.
    values : (n,)
    """

    def __init__(self, cells: np.ndarray, pinned: np.ndarray, values: np.ndarray) -> None:
        self.cells = cells
        self.pinned = pinned
        self.values = values
        self.pins = pinned.sum(axis=1)

    @classmethod
    def of(
        cls, box: np.ndarray, cells: np.ndarray, regions: np.ndarray, values: np.ndarray
    ) -> "BoxSample":
        """Select the points in `box`, from all uniform points and their `regions`."""
        keep = inside(cells, box)
        return cls(cells[keep], (regions[keep] != WHOLE) & (box == WHOLE), values[keep])

    def whole(self) -> Sample:
        """Return the values that are uniform in the whole box."""
        return Sample(self.values[self.pins == 0])

    def split(self, dimension: int, count: int) -> list[Sample]:
        """Return the values that are uniform in each of its `count` intervals of one dimension."""
        valid = self.pins == self.pinned[:, dimension]
        intervals = self.cells[valid, dimension]
        values = self.values[valid]
        return [Sample(values[intervals == m]) for m in range(count)]

    def narrow(self, dimension: int, interval: int) -> "BoxSample":
        """Return the points of the sub-box that has this interval of one dimension."""
        keep = self.cells[:, dimension] == interval
        pinned = self.pinned[keep]
        pinned[:, dimension] = False
        return BoxSample(self.cells[keep], pinned, self.values[keep])
