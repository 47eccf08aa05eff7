"""Features of a run, on which the multistart model's priors depend.

Each is 0 on a typical one, and none changes if the objective is shifted or scaled.
"""

from typing import Any

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import Kind, LocalResults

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
#: The usual distance of the best point from the centre. A shorter one shows nothing.
OFF_CENTRE = 0.25
#: The runner-up is the best point beyond this distance. In objective scales, its excess counts
#: between the limits, and the next is typical. Below the last it is a tie, which gives no scale.
ELSEWHERE = 0.05
RUNNERS_UP = 1e-6, 1.0
TYPICAL_RUNNER_UP = 0.01
TIED = 1e-9
#: The claims are calibrated in up to this many dimensions.
MAX_DIMENSIONS = 10
#: A design's recent gain is that of this last share of the evaluations. In objective scales, it
#: counts between these limits.
RECENT = 0.3
GAINS = 1e-4, 1.0
#: The best value has stood since the run came within so many objective scales of it. That counts up
#: to the second times as many evaluations.
STANDS = 1e-3
LONGEST_STANDING = 20
#: The evaluations of a typical descent for each dimension, and the multiples of that which count.
TYPICAL_COST = 20
COSTS = 0.2, 3.0
#: A function is erratic if, of at least so many steps up to ten times shorter than this, three in
#: four change its value by so many objective scales.
ERRATIC_STEPS = 10
ERRATIC_DISTANCE = 0.003
ERRATIC_CHANGE = 0.1


def effort(archive: Archive) -> float:
    """Return the log of the evaluations for each dimension, over the typical number.

    Counts of searches miss how long each took, and all that found nothing better on the way.
    """
    each = archive.spent / archive.space.dimensions
    spent = np.clip(each, *EFFORTS) * np.clip(each / HANDFUL, 1 / HANDFUL, 1)
    return float(np.log(spent / TYPICAL_EFFORT))


def standing(archive: Archive) -> float:
    """Return the log of all evaluations, over those after which the best value hardly fell."""
    first = np.argmax(archive.values.all <= archive.best + STANDS * archive.unit()) + 1
    return float(np.log(min(len(archive) / first, LONGEST_STANDING)))


def roughness(archive: Archive, searches: LocalResults) -> float:
    """Return the log of a finished descent's mean evaluations, over the typical number."""
    costs = [len(one.rows) for one in searches.all if one.kind is Kind.DESCENT and one.finished]
    typical = TYPICAL_COST * archive.space.dimensions
    return float(np.log(np.clip(np.mean(costs or typical) / typical, *COSTS)))


def erratic(archive: Archive) -> bool:
    """Return whether the values of neighbouring points differ as if they were drawn at random."""
    rows = np.flatnonzero(archive.values.all < np.inf)[-MAX_POINTS:]
    steps = np.diff(archive.points.all[rows], axis=0)
    lengths = np.sqrt(np.square(steps).mean(axis=1))
    # On still shorter steps, even such a function may be smooth.
    short = (lengths > ERRATIC_DISTANCE / 10) & (lengths <= ERRATIC_DISTANCE)
    changes = np.sort(np.abs(np.diff(archive.values.all[rows]))[short])
    if archive.noisy or len(changes) < ERRATIC_STEPS:
        return False
    return bool(changes[len(changes) // 4] > ERRATIC_CHANGE * archive.unit())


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


def off_centre(archive: Archive) -> float:
    """Return how much farther than usual the best point is from the centre: 1 next to a corner.

    Bounds are mostly set round the expected optimum. Options and angles have no centre, and a
    parameter at one of its bounds may well belong there.
    """
    space = archive.space
    point = archive.best_point
    free = np.abs(point - 0.5) < 0.5 - np.maximum(space.step(point), NEAREST)
    ways = point[free & space.active(point) & ~(space.unordered | space.periodic)] - 0.5
    return max(float(np.sqrt(np.mean(ways**2))) / OFF_CENTRE - 1, 0.0) if len(ways) else 0.0


def features(
    archive: Archive,
    one_path: bool = False,
    convexity: float = 0.0,
    kink: bool = False,
    idle: bool = False,
) -> dict[str, Any]:
    """Return the features of the function's shape. In two cases, none may raise a claim.

    If most points lie on `one_path`, that looks like a funnel on any function. And if a point far
    off ties with the best, and no `idle` parameter explains that, both may lie on a plateau, which
    looks like a blunt, convex bowl. The sharp tip of a convex function is no sign of narrow basins.
    """
    distances, excesses = _from_best(archive)
    runner_up = excesses[distances > ELSEWHERE].min(initial=np.inf) / archive.unit()
    tied = runner_up < TIED
    if level := tied and not idle:
        convexity = min(convexity, 0.0)
    spent = effort(archive)
    sharp = sharpness(archive, distances, excesses)
    sharp = min(sharp, sharp * (1 - max(convexity, 0.0)))
    trend = correlation(distances, excesses)
    if one_path or level:
        spent = min(spent, 0.0)
        sharp = max(sharp, 0.0)
        trend = min(trend, 0.0)
    return {
        "effort": spent,
        "sharpness": sharp,
        "correlation": trend,
        "convexity": convexity,
        "kink": float(kink and not level),
        "runner_up": 0.0 if tied else np.log10(np.clip(runner_up, *RUNNERS_UP) / TYPICAL_RUNNER_UP),
        "off_centre": off_centre(archive),
    }


def options(archive: Archive, searches: LocalResults) -> dict[str, Any]:
    """Return each option's shortfall, its chance to beat the best value, and its gain if so."""
    space = archive.space
    if not space.unordered.any():
        return {}
    known = {"option_shortfalls": _shortfalls(archive, searches) / archive.unit()}
    if not searches.options:
        return known
    found = searches.options.prospects(space, archive.points.all, archive.best_point, archive.best)
    return known | {"option_chances": found.chances, "option_gains": found.gains / archive.unit()}


def _shortfalls(archive: Archive, searches: LocalResults) -> np.ndarray:
    """Return how far each option's least value lies above the best, as seen or as predicted.

    It is 0 where the surrogate has no prediction, and no search has converged under that option.
    """
    space = archive.space
    has = space.has_options(archive.points.all)
    least = np.where(has, archive.values.all[:, None], np.inf).min(axis=0)
    if forecast := searches.options:
        least = np.minimum(least, forecast.warp.backward(forecast.levels.clip(max=1)))
    else:
        ends = np.reshape([one.point for one in searches.minima], (-1, space.dimensions))
        least[~space.has_options(ends).any(axis=0)] = archive.best
    return np.asarray(np.maximum(least - archive.best, 0.0))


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
