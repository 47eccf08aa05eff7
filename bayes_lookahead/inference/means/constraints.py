"""The true means of one design's constraints. Each has a conjugate posterior."""

import numpy as np


def sample(
    values: np.ndarray, pooled: np.ndarray, ends: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (draw, constraint) from `values` (replication, constraint).

    A constraint that takes only two values, its `ends` (2, constraint), has a Beta law under
    Jeffreys's prior. The others have NaN there, and Student's t. For that, the `pooled` variance of
    all designs counts as one more replication.
    """
    count = len(values)
    if not count:
        return rng.normal(size=(size, len(pooled)))
    offsets = values - values[0]
    variances = (count * offsets.var(axis=0) + pooled) / count
    errors = np.sqrt(variances / count) * rng.standard_t(count, (size, len(pooled)))
    low, high = ends
    highs = np.count_nonzero(values == high, axis=0)
    shares = rng.beta(highs + 0.5, count - highs + 0.5, errors.shape)
    return np.where(
        low < high, low + shares * (high - low), values[0] + offsets.mean(axis=0) + errors
    )
