"""What as many evaluations again would gain."""

import numpy as np

#: Where a lower minimum exists, the chance that the second half of a run gets below the first.
#: Of two halves that are alike, either is as likely to hold the better end.
SECOND_HALF = 0.5


def gains(gap: np.ndarray, remaining: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """Draw what doubling the budget would gain.

    Parameters
    ----------
    gap : (draw,), the distance from the best value down to the minimum.
    remaining : (draw,), the part of that which the leading search will gain. Any further gain is a
        uniform share of the rest.
    """
    found = rng.permutation(len(gap)) < SECOND_HALF * len(gap)
    gap = np.maximum(gap, 0.0)
    remaining = np.minimum(remaining, gap)
    return np.asarray(
        remaining + np.where(found, gap - remaining, 0.0) * (1 - rng.random(len(gap)))
    )
