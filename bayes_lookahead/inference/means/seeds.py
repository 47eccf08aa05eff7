"""A table of replications, condensed so that a sweep of the sampler is as quick for any number.

Take R seeds that were given to the same n designs. Their effects and errors are independent and
normal, so a rotation of these R columns leaves the likelihood as it is. A QR decomposition finds
one that gives √R times their mean, n columns that are free of the designs' means, and zeros.
"""

from typing import NamedTuple

import numpy as np


class Columns(NamedTuple):
    """Column j holds `loadings`[i, j] μ_i + β_j + ε_ij, where design i is `seen`."""

    #: (design, column)
    seen: np.ndarray
    values: np.ndarray
    loadings: np.ndarray
    #: (column,): for how many it stands. Only a column of zeros stands for several.
    repeats: np.ndarray


def _of_one_kind(seen: np.ndarray, values: np.ndarray) -> Columns:
    """Condense `values` (design, seed), of seeds that were all given to the designs `seen`."""
    size = np.count_nonzero(seen)
    count = values.shape[1]
    weights = repeats = np.ones(count)
    if count > size + 2:
        mean = values.mean(axis=1, keepdims=True)
        rest = np.zeros((len(seen), size + 1))
        rest[seen, :size] = np.linalg.qr((values - mean)[seen].T, mode="r").T
        values = np.hstack([count**0.5 * mean, rest])
        weights = np.append(count**0.5, np.zeros(size + 1))
        repeats = np.append(np.ones(size + 1), count - size - 1)
    return Columns(np.outer(seen, repeats > 0), values, np.outer(seen, weights), repeats)


def condense(seen: np.ndarray, values: np.ndarray) -> Columns:
    """Return columns with the likelihood of `values` (design, seed), which are 0 if not `seen`."""
    kinds: dict[bytes, list[int]] = {}
    for seed, designs in enumerate(seen.T):
        kinds.setdefault(designs.tobytes(), []).append(seed)
    parts = [_of_one_kind(seen[:, seeds[0]] > 0, values[:, seeds]) for seeds in kinds.values()]
    return Columns(*(np.hstack(part, dtype=float) for part in zip(*parts, strict=True)))
