"""A refined search's evidence, as numbers that do not depend on the objective's units."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local.basins import Basins, End
from bayes_lookahead.search.paper.record import Splits

#: Values this close, in units of the spread, are the same minimum's.
SAME = 1e-7
#: The confidence model has seen few runs with fewer evaluations per dimension than this.
SMALL_BUDGET = 10
INTERVAL_FEATURES = ("own", "slab posterior", "close by", "within reach", "within scatter", "votes")


@dataclass
class Evidence:
    """The inputs of the regressions in `confidence`. docs/confidence.md explains them."""

    #: Whether the best point marks the optimum, and what else bears on the gap in value.
    run: dict[str, float]
    gap: dict[str, float]
    #: (dimension, interval, feature): where the optimum is if the best point is not it.
    intervals: np.ndarray
    #: The best point's cell, and which intervals exist.
    cell: np.ndarray
    exists: np.ndarray
    #: The chance that the best value is a floor, if several uniform points share it.
    floor: float
    #: Below 1 for a run that is too short to be trusted.
    maturity: float
    #: For the reader: how many independent searches there were, and how many reached the best.
    searches: int
    agreeing: int
    spread: float


def _scaled_log(ratio: float, floor: float) -> float:
    """From 0 at `floor` to 1 at a ratio of 1."""
    return float(1 - np.log(np.clip(ratio, floor, 1.0)) / np.log(floor))


def _correlation(distances: np.ndarray, values: np.ndarray) -> float:
    """The rank correlation, shrunk towards 0 where there are few points."""
    a, b = (np.sort(v).searchsorted(v) for v in (distances, values))
    if len(a) < 3 or not (a.any() and b.any()):
        return 0.0
    return float(np.corrcoef(a, b)[0, 1] * len(a) / (len(a) + 3))


def _landscape(ledger: Ledger, ends: list[End]) -> dict[str, float]:
    """Whether values rise with the distance from the best point, and how far descents get."""
    root_d, values, drawn = np.sqrt(ledger.space.dimensions), ledger.values.all, ledger.drawn.all
    distances = np.linalg.norm(ledger.points.all - ledger.best_point, axis=1) / root_d
    far, near = distances > 0.02, (distances > 0.003) & (distances < 0.05)
    travels, drops = [0.2], [0.5]
    for end in ends:
        if end.start:
            point, value = end.start
            travels.append(np.linalg.norm(end.point - point) / root_d)
            drops.append((value - end.value) / (value - ledger.best) if value > end.value else 0)
    return {
        "funnel": _correlation(distances[far], values[far]),
        "uniform funnel": _correlation(distances[drawn], values[drawn]),
        "local funnel": _correlation(distances[near], values[near]),
        "travel": float(np.mean(travels)),
        "drop": float(np.mean(drops)),
    }


def _intervals(
    ledger: Ledger, points: np.ndarray, weights: np.ndarray, slabs: Splits
) -> np.ndarray:
    """`points` are the ends of independent searches, and `weights` favour the best."""
    space, point = ledger.space, ledger.best_point
    scatter = np.sqrt((weights @ np.square(points - point) + 0.02) / (weights.sum() + 0.25))
    votes = np.tensordot(weights, space.marks(space.cell(points)), 1)

    def mass(width: float | np.ndarray) -> np.ndarray:
        shares = np.diff(ndtr((space.edges - point[:, None]) / width), axis=1)
        return np.asarray(np.log(shares + 1e-3))

    features = [
        space.marks(space.cell(point)),
        np.log(slabs.p_best + 0.05),
        *map(mass, (0.05, 0.25, scatter[:, None])),
        votes / (weights.sum() + 1),
    ]
    return np.stack(features, axis=-1)


def gather(
    ledger: Ledger, basins: Basins, slabs: Splits, root: np.ndarray, separable: bool, scanned: bool
) -> Evidence:
    """`slabs` splits the whole domain along each dimension; `root` are draws of its minimum."""
    space, best, point, values = ledger.space, ledger.best, ledger.best_point, ledger.values.all
    d, n, cell = space.dimensions, len(ledger), space.cell(point)
    spread = ledger.spread() or abs(best) or 1.0
    same = max(SAME * spread, 8 * ledger.resolution(best))

    ends = [end for end in basins.ends if end.independent and end.value < np.inf]
    ends.sort(key=lambda end: end.value)
    points = np.reshape([end.point for end in ends], (-1, d))
    gaps, weights = np.array([end.value for end in ends]) - best, 1 / np.arange(1, len(ends) + 1)
    hits = int(np.count_nonzero(gaps <= same))
    others = gaps[(np.linalg.norm(points - point, axis=1) > basins.radius) & (gaps > same)]
    at_best = [end for end in basins.ends if end.value - best <= same]
    inner = np.where(space.edges[:, 1:-1] < 1, space.edges[:, 1:-1], np.inf)
    outside = values[(space.cell(ledger.points.all) != cell).any(axis=1)]

    landscape = _landscape(ledger, ends)
    # Over all points this also reflects where the search lingered, which misleads about the cell.
    funnel = landscape.pop("funnel")
    run = {
        "constant": 1.0,
        "dimensions": np.log(min(d, 20)),
        "effort": np.log(np.clip(n / d, 3, 2000) / 100),
        **landscape,
        "separable": separable,
        "scanned": scanned,
        "hits": np.log1p(min(hits, 10)),
        "agreement": weights @ (space.cell(points) == cell).all(axis=1) / (weights.sum() + 0.25),
        "stall": np.log(min(n / (1 + np.argmax(values <= best + 1e-4 * spread)), 100)),
        "edge": np.log(np.abs(inner - point[:, None]).min() + 0.003),
        "slab posterior": np.log(np.maximum(slabs.p_best[np.arange(d), cell], 0.02)).mean(),
    }
    gap = {
        "funnel": funnel,
        "hope": np.mean(root < best),
        "depth": _scaled_log((best - np.quantile(root, 0.1)) / spread / 10, 1e-3),
        "lead": _scaled_log(others.min(initial=spread) / spread, 1e-4),
        "other minima": _scaled_log(np.median(others) / spread if len(others) else 1, 1e-3),
        "margin": _scaled_log((outside.min(initial=np.inf) - best) / spread, 1e-4),
        "recent gain": _scaled_log((values[: 1 + 2 * n // 3].min() - best) / spread, 1e-8),
        "pace": _scaled_log(min((end.pace for end in at_best), default=spread) / spread, 1e-12),
        "settled": any(end.settled for end in at_best),
    }
    ties = int(np.count_nonzero(values[np.unique(ledger.drawn.all)] == best))
    return Evidence(
        run={name: float(value) for name, value in run.items()},
        gap={name: float(value) for name, value in gap.items()},
        intervals=_intervals(ledger, points, weights, slabs),
        cell=cell,
        exists=space.exists,
        floor=ties / (ties + 1) if ties > 1 else 0.0,
        maturity=min(n / (SMALL_BUDGET * d), 1.0),
        searches=len(ends),
        agreeing=hits,
        spread=spread,
    )
