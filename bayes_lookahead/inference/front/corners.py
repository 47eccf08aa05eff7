"""The corners of a front: its local upper bounds (Klamroth, Lacour and Vanderpooten, 2015).

Lower is better in every objective. A point is beyond the front exactly if it lies below one of the
corners in every objective. With two objectives, they are the inner corners of the staircase between
neighbouring points, and one at infinity past each end.
"""

from typing import NamedTuple

import moocore
import numpy as np

#: In place of a row, where no point bounds a corner.
UNBOUNDED = -1
#: Past its ends, a front counts as reaching this share of its extent further.
REACH = 0.15
#: An extent is at least this share of the way from the best value to the median one. That of a
#: front of one point is the second share.
NARROWEST = 1e-3
ALONE = 0.3
#: On that scale, a gain counts for the nadir if it is at least this share of the loss.
STEEPEST = 1e-6


class Frame(NamedTuple):
    """The box that a front spans: (objective,) its ideal point, its nadir and its extent."""

    ideal: np.ndarray
    nadir: np.ndarray
    extent: np.ndarray

    @classmethod
    def of(cls, front: np.ndarray, seen: np.ndarray) -> "Frame":
        """Return the frame of a front. One with next to no extent takes it from values `seen`.

        A point that gains next to nothing for a large loss does not count towards the nadir.
        """
        ideal = front.min(axis=0)
        spread = np.median(np.abs(seen - ideal), axis=0)
        spread = np.where(spread > 0, spread, np.ptp(seen, axis=0))
        spread = np.where(spread > 0, spread, np.where(ideal == 0, 1.0, np.abs(ideal)))
        scaled = (front - ideal) / spread
        proper = front[nondominated(scaled + STEEPEST * scaled.sum(axis=1, keepdims=True))]
        nadir = proper.max(axis=0)
        least = spread * (NARROWEST if len(proper) > 1 else ALONE)
        return cls(ideal, nadir, np.maximum(nadir - ideal, least))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Return values in extents from the ideal point."""
        return np.asarray((values - self.ideal) / self.extent)

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.ideal + self.extent * values)


class Corners(NamedTuple):
    """Corners, each with the points that define it: the j-th has its value in objective j."""

    #: (corner, objective), and +inf where no point bounds it.
    upper: np.ndarray
    #: (corner, objective): the row of that point, or `UNBOUNDED`.
    rows: np.ndarray

    @classmethod
    def empty(cls, objectives: int) -> "Corners":
        return cls(np.full((1, objectives), np.inf), np.full((1, objectives), UNBOUNDED))

    @property
    def front(self) -> np.ndarray:
        """The rows of the defining points."""
        rows = np.unique(self.rows)
        return rows[rows != UNBOUNDED]

    @property
    def ends(self) -> np.ndarray:
        """Which corners are bounded in one objective alone, and so lie past an end of the front."""
        return np.asarray((self.rows != UNBOUNDED).sum(axis=1) == 1)

    def select(self, which: np.ndarray) -> "Corners":
        return Corners(self.upper[which], self.rows[which])

    def above(self, value: np.ndarray) -> np.ndarray:
        """Return which corners a point lies below. There are none if the front dominates it."""
        above = self.upper[:, 0] > value[0]
        for column, one in zip(self.upper.T[1:], value[1:], strict=True):
            above &= column > one
        return above

    def defining(self, values: np.ndarray) -> np.ndarray:
        """Return (corner, point, objective): the defining points, with -inf where there is none."""
        return np.where((self.rows == UNBOUNDED)[..., None], -np.inf, values[self.rows])

    def with_point(self, values: np.ndarray, row: int, above: np.ndarray) -> "Corners":
        """Return the corners once a row, which lies below those `above`, has joined the front.

        Each of those gives way to one for each objective, unless the point is lower there than
        another defining point. In a tie, the later point counts as higher.
        """
        covered = self.select(above)
        own = np.eye(len(values[row]), dtype=bool)
        highest = np.where(own, -np.inf, covered.defining(values)).max(axis=1)
        corner, objective = np.nonzero(values[row] >= highest)
        upper = np.where(own[objective], values[row], covered.upper[corner])
        rows = np.where(own[objective], row, covered.rows[corner])
        kept = self.select(~above)
        return Corners(np.vstack([kept.upper, upper]), np.vstack([kept.rows, rows]))

    def lower(self, values: np.ndarray) -> np.ndarray:
        """Return lower bounds with which the corners cut all that is beyond into disjoint boxes.

        They are those of Lacour, Klamroth and Fonseca (2017).
        """
        count = self.upper.shape[1]
        earlier = np.triu(np.ones((count, count), dtype=bool), 1)
        return np.asarray(np.where(earlier, self.defining(values), -np.inf).max(axis=1))

    def centres(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each corner's defining points, in any coordinates (row, axis)."""
        real = (self.rows != UNBOUNDED)[..., None]
        return np.asarray(np.where(real, values[self.rows], 0.0).sum(axis=1) / real.sum(axis=1))

    def sides(self, values: np.ndarray, frame: Frame) -> np.ndarray:
        """Return (corner, objective): how far each corner lies above its centre, in extents."""
        top = np.where(self.upper == np.inf, frame.nadir + REACH * frame.extent, self.upper)
        return np.asarray((top - self.centres(values)).clip(0) / frame.extent)

    def planes(self, values: np.ndarray, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Return the flat front through each corner's points: its normal, and the corner's gap.

        The normal (corner, objective) adds up to 1, and is inversely proportional to the bounded
        `sides`. The gap is their harmonic mean: the extents by which that front beats the corner.
        """
        bounded = self.upper < np.inf
        sides = self.sides(values, frame)
        inverse = bounded / np.maximum(sides, 1e-100)
        normal = inverse / inverse.sum(axis=1, keepdims=True)
        return normal, np.vecdot(normal, sides)

    def gain(self, values: np.ndarray, frame: Frame, value: np.ndarray) -> float:
        """Return the hypervolume that a point adds below these corners, in extents."""
        unbounded = self.upper == np.inf
        top = np.where(unbounded, frame.nadir, self.upper)
        sides = (top - np.maximum(self.lower(values), value)).clip(0) / frame.extent
        return float((sides + REACH * unbounded).prod(axis=1).sum())


def nondominated(values: np.ndarray) -> np.ndarray:
    """Return the rows of the front, without repeats. A row with +inf is left out."""
    rows = np.flatnonzero((values < np.inf).all(axis=1))
    return rows[moocore.is_nondominated(values[rows])] if len(rows) else rows


def beats(points: np.ndarray, front: np.ndarray) -> np.ndarray:
    """Return by how much each point beats a front in every objective at once.

    That is min over a of max over j of (a_j - point_j), whose largest is the additive epsilon
    indicator of Zitzler and others (2003). It is negative for a point behind the front.
    """
    lead = front[:, 0] - points[..., 0, None]
    for j in range(1, front.shape[1]):
        np.maximum(lead, front[:, j] - points[..., j, None], out=lead)
    return np.asarray(lead.min(axis=-1))
