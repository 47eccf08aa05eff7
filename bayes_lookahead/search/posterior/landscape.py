"""Three features of a run, on which the multistart model's priors depend.

Each is 0 on a typical one, and none changes if the objective is shifted or scaled.
"""

from typing import Any

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import LocalResults

#: A feature is shrunk towards 0 as if this many more points had shown that.
PRIOR_POINTS = 3
#: At most about this many points are looked at, evenly spaced in the order of the run.
MAX_POINTS = 2000
#: The typical evaluations for each dimension, and the range that the priors were learnt on.
TYPICAL_EFFORT = 50
EFFORTS = (10, 200)
#: Under so many evaluations for each dimension no descent has begun, and the effort falls further.
HANDFUL = 4
#: Distances are root mean squares over the axes, in widths of the domain. Sharpness is measured
#: between the first two, and the correlation beyond the third.
NEAREST = 1e-3
FARTHEST = 0.1
APART = 0.02
#: A round bowl has risen by the objective scale at about this distance from its bottom.
BOWL = 0.3
#: The range of the sharpness that counts. A cliff would give any high one. And where wide bounds
#: blow the objective scale up, a low one only means that the minima's differences are hidden.
SHARPNESS = -2.0, 6.0
TYPICAL_CORRELATION = 0.6
#: The claims are calibrated in up to this many dimensions.
MAX_DIMENSIONS = 10
#: A design's recent gain is that of this last share of the evaluations. In objective scales, it
#: counts between these limits.
RECENT = 0.3
GAINS = 1e-4, 1.0


def effort(archive: Archive) -> float:
    """Return the log of the evaluations for each dimension, over the typical number.

    Counts of searches miss how long each took, and all that found nothing better on the way.
    """
    each = archive.spent / archive.space.dimensions
    spent = np.clip(each, *EFFORTS) * np.clip(each / HANDFUL, 1 / HANDFUL, 1)
    return float(np.log(spent / TYPICAL_EFFORT))


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return Spearman's correlation, shrunk towards 0. Equal values share their lowest rank."""
    a, b = (np.sort(v).searchsorted(v).astype(float) for v in (first, second))
    if len(a) < 3 or not (a.any() and b.any()):
        return 0.0
    a = a - a.mean()
    b = b - b.mean()
    return float(a @ b / np.sqrt((a @ a) * (b @ b)) * len(a) / (len(a) + PRIOR_POINTS))


def _from_best(archive: Archive) -> tuple[np.ndarray, np.ndarray]:
    """Return feasible points' distances from the best one, and how far above it they lie."""
    some = slice(None, None, 1 + len(archive) // MAX_POINTS)
    points = archive.points.all[some]
    values = archive.values.all[some]
    offsets = archive.space.axis_weights * archive.space.offsets(points, archive.best_point)
    distances = np.sqrt(np.vecdot(offsets, offsets) / points.shape[1])
    feasible = values < np.inf
    return distances[feasible], values[feasible] - archive.best


def sharpness(archive: Archive, distances: np.ndarray, excesses: np.ndarray) -> float:
    """Return the log of how much faster than a round bowl the function rises from the best point.

    It is the lower quartile of log(excess / (distance / BOWL)²) over the points near it. So it is
    high where basins are narrow, and low in a long valley. Noise hides it.
    """
    near = (distances > NEAREST) & (distances <= FARTHEST) & (excesses > 0)
    if archive.noisy or not (count := np.count_nonzero(near)):
        return 0.0
    logs = np.log(excesses[near]) - np.log(archive.unit()) - 2 * np.log(distances[near] / BOWL)
    seen = np.clip(np.sort(logs)[count // 4], *SHARPNESS)
    return float(seen * count / (count + PRIOR_POINTS))


def correlation(distances: np.ndarray, excesses: np.ndarray) -> float:
    """Return the fitness-distance correlation (Jones and Forrest, 1995), less the typical.

    It is high in a funnel, where values rise with the distance from the best point.
    """
    apart = distances > APART
    return rank_correlation(distances[apart], excesses[apart]) - TYPICAL_CORRELATION


def features(archive: Archive, one_path: bool = False, convexity: float = 0.0) -> dict[str, Any]:
    """Return all three. If most points lie on `one_path`, each counts only where it lowers a claim.

    The path of a descent looks like a funnel, whatever the function. The sharp tip of a convex
    function is no sign of narrow basins.
    """
    points = _from_best(archive)
    spent = effort(archive)
    sharp = sharpness(archive, *points)
    sharp = min(sharp, sharp * (1 - max(convexity, 0.0)))
    trend = correlation(*points)
    if one_path:
        spent = min(spent, 0.0)
        sharp = max(sharp, 0.0)
        trend = min(trend, 0.0)
    return {"effort": spent, "sharpness": sharp, "correlation": trend}


def options(archive: Archive, searches: LocalResults) -> dict[str, Any]:
    """Return each option's chance to beat the best value, and its gain in objective scales."""
    if not searches.options:
        return {}
    found = searches.options.prospects(
        archive.space, archive.points.all, archive.best_point, archive.best
    )
    return {"option_chances": found.chances, "option_gains": found.gains / archive.unit()}


def outlook(archive: Archive, searches: LocalResults) -> dict[str, Any]:
    """Return the features "modelled" and "foreseen".

    What a design has yet to gain goes with what it has lately gained, plus what the surrogate
    foresees. "foreseen" is half the log of that sum, from the middle of the `GAINS`.
    """
    if not searches.modelled:
        return {}
    share = min(searches.modelled / max(archive.spent, 1), 1.0)
    earlier = archive.values.all[: len(archive) - int(RECENT * archive.spent)].min()
    gain = np.clip((earlier - archive.best + searches.foreseen) / archive.unit(), *GAINS)
    return {"modelled": share, "foreseen": share * (np.log(gain) - np.log(GAINS).mean()) / 2}
