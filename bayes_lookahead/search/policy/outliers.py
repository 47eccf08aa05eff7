"""Finds a uniform point whose value the others do not predict, as on the wall of a well.

That costs one evaluation for each point, where a descent costs many. The prediction is a cubic
spline with a quadratic trend. Its leave-one-out errors follow from one inverse (Rippa, 1999): with
B the inverse's block for the points, the standardized error of point i is (B y)ᵢ / √Bᵢᵢ.
"""

import numpy as np
from scipy.spatial.distance import cdist

from bayes_lookahead.inference.polynomial import Quadratic

#: The spline goes through at most so many points, the latest. It costs their cube.
MAX_POINTS = 250
#: An outlier's error is over this multiple of the median error, and this share of the range.
UNUSUAL = 6.0
NOTICEABLE = 1e-4
#: Keeps the system regular where points repeat, or lie in a subspace.
JITTER = 1e-9


def points_needed(dimensions: int) -> int:
    """Return the fewest points among which an outlier shows: twice the terms of the trend."""
    return (dimensions + 1) * (dimensions + 2) + 4


def errors(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the size of each point's standardized leave-one-out error."""
    count, dimensions = points.shape
    trend = Quadratic.of(dimensions).terms(points - 0.5)
    kernel = cdist(points, points) ** 3 + JITTER * np.eye(count)
    system = np.block([[kernel, trend], [trend.T, -JITTER * np.eye(trend.shape[1])]])
    block = np.linalg.inv(system)[:count, :count]
    return np.asarray(np.abs(block @ values) / np.sqrt(np.maximum(block.diagonal(), JITTER)))


def outlier(points: np.ndarray, values: np.ndarray) -> int | None:
    """Return the number of the point that is predicted worst, if it stands out."""
    if len(points) < points_needed(points.shape[1]) or not np.ptp(values):
        return None
    sizes = errors(points, (values - values.min()) / np.ptp(values))
    stands_out = sizes.max() > max(UNUSUAL * np.median(sizes), NOTICEABLE)
    return int(sizes.argmax()) if stands_out else None
