"""Replicated points of a noisy run, and how they compare."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayes_lookahead.search.boxes.draws import DRAWS, BoxDraws, Boxes, assemble
from bayes_lookahead.space import Space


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
    #: For each draw of the finalists' means, whether this one's is least.
    wins: np.ndarray = field(default_factory=lambda: np.zeros(DRAWS, dtype=bool))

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


def boxes_of(space: Space, finalists: list[Finalist], minimum: np.ndarray) -> BoxDraws:
    """The finalists' cells, the winner's first. The rest of the domain does not compete."""
    ranked = sorted(finalists, key=lambda finalist: finalist.mean)
    points = np.array([finalist.point for finalist in ranked])
    cells, wins = space.cell(points), np.array([finalist.wins for finalist in ranked])
    first = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    boxes = Boxes(
        np.vstack([cells[first], space.root()]),
        np.vstack([points[first], np.full(space.dimensions, np.nan)]),
        np.array([*(ranked[i].mean for i in first), np.inf]),
    )
    holds = (wins[..., None, None] & space.marks(cells)[:, None]).any(axis=0)
    return assemble(space, boxes, minimum, boxes.holding(cells) @ wins, holds)


def table(space: Space, finalists: list[Finalist], sign: float) -> xr.Dataset:
    wins = np.array([finalist.wins for finalist in finalists])
    columns = {
        "mean": [sign * finalist.mean for finalist in finalists],
        "sd": [finalist.sd for finalist in finalists],
        "replications": [len(finalist.values) for finalist in finalists],
        "p_best": (wins / wins.sum(axis=0)).mean(axis=1),
    }
    x = space.to_user(np.array([finalist.point for finalist in finalists]))
    variables = {name: ("finalist", np.asarray(column)) for name, column in columns.items()}
    return xr.Dataset({"x": (("finalist", "parameter"), x), **variables})
