"""What a design's replications have not shown: how rare an event could be, and how large."""

from typing import NamedTuple

import numpy as np

#: Only what one side of the median reaches beyond this multiple of the other is an event.
LOPSIDED = 1.5
#: Normal noise reaches 1.6 standard deviations by that measure, and seldom this many.
NORMAL = 1.8


def missed_event(replications: int) -> float:
    """Return the chance p of an event that so many replications miss one time in twenty.

    It solves (1 − p)^replications = 0.05, and is about 3 / replications.
    """
    return float(1 - 0.05 ** (1 / replications)) if replications else 1.0


def replications_for(chance: float) -> int:
    """Return the replications after which `missed_event` is at most this `chance`."""
    return int(np.ceil(np.log(0.05) / np.log1p(-chance)))


def outliers(deviations: np.ndarray, seen: np.ndarray) -> float:
    """Return by how much the rows of `deviations` reach beyond normal noise, on either side.

    Common noise can hide an event from `Events`, but not from the differences between designs.
    """
    sizes = np.abs(deviations).clip(max=1e100)
    squares = np.square(sizes).sum(axis=1)
    counts = seen.sum(axis=1)
    beyond = (sizes**3).sum(axis=1) / squares.clip(1e-300)
    beyond -= NORMAL * np.sqrt(squares / counts.clip(1))
    return max(float(beyond @ counts / max(counts.sum(), 1)), 0.0)


class Events(NamedTuple):
    """How far one output has strayed at each point of a run."""

    #: (point,): the least and the largest value.
    lows: np.ndarray
    highs: np.ndarray
    #: (2, point): the sums of the squares and of the cubes of distances from the median, below it
    #: and above it.
    squares: np.ndarray
    cubes: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, points: np.ndarray) -> "Events":
        """Return the events of `values`, each of which has the number of its point."""
        order = np.lexsort([values, points])
        values = values[order]
        _, starts, counts = np.unique(points[order], return_index=True, return_counts=True)
        offsets = values - np.repeat(values[starts + (counts - 1) // 2], counts)
        sides = np.array([-offsets, offsets]).clip(0, 1e100)
        squares = sides * sides
        sums = (np.add.reduceat(powers, starts, axis=1) for powers in (squares, squares * sides))
        return cls(values[starts], values[starts + counts - 1], *sums)

    @property
    def varies(self) -> bool:
        """Whether any point has had two values."""
        return bool((self.lows < self.highs).any())

    def near(self, values: np.ndarray) -> float:
        """Return the size of an event where these `values` were seen, or 0 if none is known."""
        ends = (np.array([extreme(values)]) for extreme in (np.mean, np.min, np.max))
        return float(np.nan_to_num(self.sizes(*ends)).max())

    def sizes(self, means: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Return (2, design): how far an event may lie below and above each mean, or NaN.

        The points whose values overlap a design's say so, by their mean distance from the median,
        weighted by its square. The design may be on either side of such a step, but it leads beyond
        none of their values. NaN says that none of them has varied.
        """
        varied = self.lows < self.highs
        ends = np.array([self.lows, self.highs])[:, varied, None]
        lenders = (ends[0] <= highs) & (ends[1] >= lows)
        squares = self.squares[:, varied] @ lenders
        size = (self.cubes[:, varied] @ lenders / np.where(squares > 0, squares, 1.0)).max(axis=0)
        room = (lenders * np.array([means - ends[0], ends[1] - means])).max(axis=1, initial=0)
        sizes = np.minimum(size, room)
        return np.where(lenders.any(axis=0), (sizes - LOPSIDED * sizes[::-1]).clip(0), np.nan)
