"""What as many evaluations again would gain."""

import numpy as np

#: A gain of fewer spreads than this is not worth mentioning.
NOTICEABLE = 1e-4
#: Where a lower minimum exists, the chance that the second half of a run gets below the first.
#: Of two halves that are alike, either is as likely to hold the better end.
SECOND_HALF = 0.5


def gains(gap: np.ndarray, drop: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """For each draw of the `gap` to the minimum, of which the leading search will gain `drop`.

    A better end lies anywhere between that and the minimum.
    """
    found = rng.permutation(len(gap)) < SECOND_HALF * len(gap)
    gap = np.maximum(gap, 0.0)
    drop = np.minimum(drop, gap)
    return np.asarray(drop + np.where(found, gap - drop, 0.0) * (1 - rng.random(len(gap))))
