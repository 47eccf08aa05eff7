"""The designs that stand for a front: its ends and its knee.

Each function takes the front (design, objective) in extents from the ideal point, and returns rows.
"""

import numpy as np

#: A front bulges if a design's sum lies so many extents below that of every end.
BULGE = 0.02


def ends(front: np.ndarray) -> list[int]:
    """Return the best design in each objective. A tie goes to the least sum."""
    return [int(np.lexsort([front.sum(axis=1), column])[0]) for column in front.T]


def bulges(front: np.ndarray) -> bool:
    sums = front.sum(axis=1)
    return bool(sums.min() < sums[ends(front)].min() - BULGE)


def knee(front: np.ndarray) -> int:
    """Return the design at the minimum Manhattan distance (Chiu, Yen and Juan, 2016).

    That is an end if the front does not bulge. The design whose worst objective is least then takes
    its place.
    """
    return int((front.sum(axis=1) if bulges(front) else front.max(axis=1)).argmin())
