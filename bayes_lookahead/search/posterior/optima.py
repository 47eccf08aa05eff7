"""The distinct local optima among the results of a run's searches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayes_lookahead.search.engine.rounding import Rounding
from bayes_lookahead.search.local.results import BASIN, HOPELESS
from bayes_lookahead.space import Space

#: A search that was given up marks an optimum only if no better point lies within this distance
#: on each axis, in the root mean square.
ISOLATED = 0.12
#: A point on the way between two optima lies within this share of their distance from the middle.
BETWEEN = 0.25
#: At most this many of the best searches are looked at.
MAX_SEARCHES = 1000
#: Values on a plateau agree to this share of their size, or of their lower quartile's height.
LEVEL = 1e-10
#: A way along a plateau is looked for to this many of the nearest ends on the same level.
NEIGHBOURS = 4
#: A level is flat if it was seen this far from an end: neither at that point nor at another.
FLAT = 0.05 * BASIN, ISOLATED
#: On rounded values, descents often come to rest in a valley up to so many rounding steps too high.
ROUNDING_STEPS = 100


class LocalOptimum(NamedTuple):
    x: np.ndarray
    #: In the search's sign.
    value: float
    reached: int
    converged: bool

    def joined(self, reached: int, converged: bool) -> "LocalOptimum":
        """Return it with the ends of more searches."""
        return self._replace(reached=self.reached + reached, converged=self.converged or converged)


def _units(space: Space, x: np.ndarray) -> np.ndarray:
    return np.asarray(space.embedded(space.to_unit(x)) / np.sqrt(space.dimensions))


def _between(points: np.ndarray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Return which of the points lie about halfway between two places."""
    distances = np.linalg.norm(points - (here + there) / 2, axis=1)
    return np.asarray(distances < BETWEEN * np.linalg.norm(here - there))


def _downhill(
    points: np.ndarray, scores: np.ndarray, here: np.ndarray, there: np.ndarray, value: float
) -> bool:
    """Return whether most points halfway to a better place are known to lie below `value`."""
    way = scores[_between(points, here, there)]
    return bool(len(way) and np.median(way) < value)


def _plateaus(
    points: np.ndarray, scores: np.ndarray, places: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Label optima, which are sorted by value, so that those on one plateau share a label.

    Two are joined if their values are level with each other and with the lowest seen between them.
    On a level that is known to be flat, it is enough that no hill is known between them. A search
    is given up short of its minimum, so level is judged by the height above the best.
    """
    height = np.quantile(scores[scores < np.inf], 0.25) - values[0]
    equal = LEVEL * max(height, abs(values[0]))
    slack = HOPELESS * (values - values[0]) + equal
    labels = np.arange(len(values))
    for k, value in enumerate(values):
        level = np.flatnonzero(np.abs(values - value) <= slack[k])
        same = cdist(points[np.abs(scores - value) <= equal][:MAX_SEARCHES], places[level])
        flat = ((same > FLAT[0]) & (same < FLAT[1])).any()
        distances = np.linalg.norm(places - places[k], axis=1)
        others = level[labels[level] != labels[k]]
        for j in others[distances[others].argsort()][:NEIGHBOURS]:
            way = np.flatnonzero(_between(points, places[k], places[j]))
            # The middle one of three equal minima in a row is no way between the other two.
            way = way[flat | (cdist(points[way], places[level]).min(axis=1) > BASIN)]
            no_hill = flat and (distances[j] < ISOLATED or not len(way))
            if no_hill or abs(scores[way].min(initial=np.inf) - value) <= slack[k]:
                labels[labels == labels[j]] = labels[k]
    return labels


def _stopped_by_rounding(
    scores: np.ndarray, ends: np.ndarray, values: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Return which searches may have come to rest on a slope that the values' rounding hides.

    They are those that ended not far above the best value, or where none of the `own` others did.
    """
    rounding = Rounding()
    rounding.watch(scores)
    if not rounding.printed:
        return np.zeros(len(ends), dtype=bool)
    alone = KDTree(ends[own]).query_ball_point(ends, BASIN, return_length=True) < 2
    best = scores.min()
    return np.asarray(alone | (values <= best + ROUNDING_STEPS * rounding.step(best)))


def of_searches(
    space: Space,
    searches: xr.Dataset,
    seen: tuple[np.ndarray, np.ndarray],
    best: LocalOptimum,
    sign: float,
) -> list[LocalOptimum]:
    """Return the optima, best first. `seen` has all points, and their values with lower as better.

    A search's result is no optimum of its own if a better point lies near it, or if the way to a
    better optimum is known to lead downhill. The second is the hill-valley test (Ursem, 1999). A
    plateau is one optimum, at its best point. A search that rounding may have stopped short of the
    best optimum has not converged at another.
    """
    points = _units(space, seen[0])
    scores = seen[1]
    values = sign * searches["value"].to_numpy()
    converged = searches["converged"].to_numpy()
    own = (searches["kind"] != "follower").to_numpy()
    descended = ((searches["kind"] == "descent") & searches["finished"]).to_numpy()
    found = [best._replace(reached=0)]
    places = [_units(space, best.x)]
    x = searches["x"].to_numpy()
    if not space.discrete.all():
        ends = _units(space, x)
        apart = np.linalg.norm(ends - places[0], axis=1) >= BASIN
        converged = converged & ~(apart & _stopped_by_rounding(scores, ends, values, own))
    for k in values.argsort(kind="stable")[:MAX_SEARCHES]:
        place = _units(space, x[k])
        distances = np.linalg.norm(np.array(places) - place, axis=1)
        if distances[at := int(distances.argmin())] < BASIN:
            found[at] = found[at].joined(int(own[k]), bool(converged[k]))
        elif converged[k] or descended[k]:
            better = np.linalg.norm(points[scores < values[k]] - place, axis=1).min(initial=np.inf)
            if better < (BASIN if converged[k] else ISOLATED):
                continue
            if converged[k] or not _downhill(points, scores, place, places[at], values[k]):
                found.append(LocalOptimum(x[k], float(values[k]), 1, bool(converged[k])))
                places.append(place)
    labels = _plateaus(points, scores, np.array(places), np.array([one.value for one in found]))
    merged: dict[int, LocalOptimum] = {}
    for label, one in zip(labels.tolist(), found, strict=True):
        merged[label] = merged[label].joined(one.reached, one.converged) if label in merged else one
    return [optimum._replace(reached=max(optimum.reached, 1)) for optimum in merged.values()]


def several(optima: Sequence[LocalOptimum]) -> bool:
    """Return whether a search has converged at another optimum than the best."""
    return any(optimum.converged for optimum in optima[1:])


def of_finalists(
    space: Space,
    searches: xr.Dataset,
    seen: tuple[np.ndarray, np.ndarray],
    finalists: xr.Dataset,
    best: LocalOptimum,
    sign: float,
) -> list[LocalOptimum]:
    """Return a noisy run's winner, and the other finalists that no slope joins to a better one."""
    found = [best]
    means = sign * finalists["mean"].to_numpy()
    x = finalists["x"].to_numpy()
    points = _units(space, seen[0])
    for k in means.argsort(kind="stable"):
        places = _units(space, np.array([optimum.x for optimum in found]))
        place = _units(space, x[k])
        better = _units(space, x[means < means[k]])
        apart = np.linalg.norm(np.vstack([places, better]) - place, axis=1).min() >= ISOLATED
        if apart and not any(_downhill(points, seen[1], place, p, means[k]) for p in better):
            found.append(
                LocalOptimum(x[k], best.value + max(means[k] - means.min(), 0.0), 1, False)
            )
    stops = _units(space, searches["x"].to_numpy()[(searches["kind"] != "follower").to_numpy()])
    counts = (np.linalg.norm(stops - _units(space, one.x), axis=1) < ISOLATED for one in found)
    return [
        one._replace(reached=max(int(n.sum()), 1)) for one, n in zip(found, counts, strict=True)
    ]
