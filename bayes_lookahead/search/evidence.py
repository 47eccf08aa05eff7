"""A refined search's evidence, as numbers that do not depend on the objective's units."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtr

from bayes_lookahead.search.ledger import Ledger
from bayes_lookahead.search.local.basins import Basins
from bayes_lookahead.search.record import Splits

#: Values this close, in units of the spread, are the same minimum's.
SAME = 1e-7
INTERVAL_FEATURES = ("own", "slab posterior", "close by", "within reach", "within scatter", "votes")


@dataclass
class Evidence:
    """The inputs of the three regressions in `confidence`. docs/confidence.md explains them."""

    #: About the run as a whole.
    run: dict[str, float]
    #: (dimension, interval, feature): where the optimum is if the best point is not it.
    intervals: np.ndarray
    #: The best point's cell, and which intervals exist.
    cell: np.ndarray
    exists: np.ndarray
    #: The chance that the best value is a floor, if several uniform points share it.
    floor: float
    #: For the reader: how many independent searches there were, and how many agree.
    searches: int
    agreeing: int
    spread: float


def _scaled_log(ratio: float, floor: float) -> float:
    """From 0 at `floor` to 1 at a ratio of 1."""
    return float(1 - np.log(np.clip(ratio, floor, 1.0)) / np.log(floor))


def gather(
    ledger: Ledger, basins: Basins, slabs: Splits, root: np.ndarray, scanned: bool
) -> Evidence:
    """`slabs` splits the whole domain along each dimension; `root` are draws of its minimum."""
    space, best, point = ledger.space, ledger.best, ledger.best_point
    d, spread = space.dimensions, ledger.spread() or abs(best) or 1.0
    cell, axes = space.cell(point), np.arange(d)
    same = max(SAME * spread, 8 * ledger.resolution(best))

    ends = sorted(
        (e for e in basins.ends if e.independent and e.value < np.inf), key=lambda e: e.value
    )
    points = np.reshape([end.point for end in ends], (-1, d))
    gaps = np.array([end.value for end in ends]) - best
    distances = np.linalg.norm(points - point, axis=1)
    near = distances < basins.radius
    hits = int(np.count_nonzero(near & (gaps <= same)))
    in_cell = (space.cell(points) == cell).all(axis=1)
    weights = 1 / np.arange(1, len(ends) + 1)
    elsewhere = gaps[~near & (gaps > same)]
    at_best = [end for end in basins.ends if end.value - best <= same]
    pace = min((end.pace for end in at_best), default=spread)
    values = ledger.values.all
    outside = values[(space.cell(ledger.points.all) != cell).any(axis=1)]
    scatter = np.sqrt((weights @ np.square(points - point) + 0.02) / (weights.sum() + 0.25))

    run = {
        "constant": 1.0,
        "dimensions": np.log(min(d, 20)),
        "effort": np.log(np.clip(len(ledger) / d, 3, 2000) / 100),
        "searches": np.log1p(min(len(ends), 60)),
        "hits": np.log1p(min(hits, 10)),
        "confirmed": float(hits > 1),
        "near": np.log1p(min(np.count_nonzero(near), 10)),
        "agreement": logit((in_cell.sum() + 0.5) / (len(ends) + 1)).clip(-3, 3),
        "top agreement": (weights @ in_cell) / (weights.sum() + 0.25),
        "other minima": np.log1p(min(len(elsewhere), 30)),
        "lead": _scaled_log(elsewhere.min(initial=spread) / spread, 1e-4),
        "second opinion": _scaled_log((gaps[1] if len(gaps) > 1 else spread) / spread, 1e-10),
        "margin": _scaled_log((outside.min(initial=np.inf) - best) / spread, 1e-4),
        "scatter": np.log(scatter.mean()),
        "pace": _scaled_log(pace / spread, 1e-12),
        "settled": float(any(end.settled for end in at_best)),
        "scanned": float(scanned),
        "slab posterior": float(np.log(np.maximum(slabs.p_best[axes, cell], 0.02)).mean()),
        "hope": float(np.mean(root < best)),
        "depth": _scaled_log((best - np.quantile(root, 0.1)) / spread / 10, 1e-3),
    }

    edges, at = space.edges, point[:, None]

    def mass(width: float | np.ndarray) -> np.ndarray:
        return np.asarray(np.log(np.diff(ndtr((edges - at) / width), axis=1) + 1e-3))

    own = np.arange(space.intervals) == cell[:, None]
    votes = np.tensordot(weights, space.cell(points)[..., None] == np.arange(space.intervals), 1)
    features = [
        own,
        np.log(slabs.p_best + 0.05),
        mass(0.05),
        mass(0.25),
        mass(scatter[:, None]),
        votes / (weights.sum() + 1),
    ]
    run = {name: float(value) for name, value in run.items()}
    ties = np.count_nonzero(values[np.unique(ledger.drawn.all)] == best)
    floor = ties / (ties + 1) if ties > 1 else 0.0
    exists = np.arange(space.intervals) < space.counts[:, None]
    return Evidence(
        run,
        np.stack(features, axis=-1),
        cell,
        exists,
        float(floor),
        len(ends),
        int(near.sum()),
        spread,
    )
