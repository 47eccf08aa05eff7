"""Replicated points of a noisy run, and how they compare."""

from dataclasses import dataclass, field

import numpy as np


def mean_of(values: np.ndarray) -> np.ndarray:
    """Means along the last axis over the values that did not fail; +inf if all did."""
    good = values < np.inf
    total = np.where(good, values, 0.0).sum(axis=-1)
    return np.where(good.any(axis=-1), total / np.maximum(good.sum(axis=-1), 1), np.inf)


@dataclass
class Finalist:
    """A point of the cube, with its values under the selection stage's seeds, in their order."""

    point: np.ndarray
    values: list[float] = field(default_factory=list)
    #: As `contrasts` gives it, so that finalists with different numbers of seeds compare.
    mean: float = np.inf
    p_best: float = 0.0

    @property
    def good(self) -> np.ndarray:
        return np.array([v for v in self.values if v < np.inf])

    @property
    def sd(self) -> float:
        return float(self.good.std(ddof=1)) if len(self.good) > 1 else 0.0


def contrasts(finalists: list[Finalist]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each finalist's mean, and the standard error and count of its differences from the base.

    The base is the most replicated. A mean is the base's plus the mean difference seed by seed,
    so noise that the finalists share cancels.
    """
    base = np.array(max(finalists, key=lambda f: (len(f.good), -f.good.sum())).values)
    rows = []
    for finalist in finalists:
        own, other = np.array(finalist.values[: len(base)]), base[: len(finalist.values)]
        both = (own < np.inf) & (other < np.inf)
        gaps = own[both] - other[both]
        error = gaps.std(ddof=1) / np.sqrt(len(gaps)) if len(gaps) > 1 else np.abs(gaps).sum()
        rows.append((gaps.mean() if len(gaps) else np.inf, error, len(gaps)))
    mean, error, count = np.array(rows).T
    return mean + mean_of(base), error, count
