"""The distinct local optima among the results of a run's searches."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.search.local.results import BASIN
from bayes_lookahead.space import Space

#: A search that was given up marks an optimum only if no better point lies within this distance
#: on each axis, in the root mean square.
ISOLATED = 0.12
#: A point on the way between two optima lies within this share of their distance from the middle.
BETWEEN = 0.25
#: At most this many of the best searches are looked at.
MAX_SEARCHES = 1000


class LocalOptimum(NamedTuple):
    x: np.ndarray
    #: In the search's sign.
    value: float
    reached: int
    converged: bool


def _units(space: Space, x: np.ndarray) -> np.ndarray:
    return np.asarray(space.axis_weights * space.to_unit(x) / np.sqrt(space.dimensions))


def _downhill(
    points: np.ndarray, scores: np.ndarray, here: np.ndarray, there: np.ndarray, value: float
) -> bool:
    """Return whether most points halfway to a better place are known to lie below `value`."""
    between = np.linalg.norm(points - (here + there) / 2, axis=1)
    way = scores[between < BETWEEN * np.linalg.norm(here - there)]
    return bool(len(way) and np.median(way) < value)


def of_searches(
    space: Space,
    searches: xr.Dataset,
    seen: tuple[np.ndarray, np.ndarray],
    best: LocalOptimum,
    sign: float,
) -> list[LocalOptimum]:
    """Return the optima, best first. `seen` has all points, and their values with lower as better.

    A search's result is no optimum of its own if a better point lies near it, or if the way to a
    better optimum is known to lead downhill. The second is the hill-valley test (Ursem, 1999).
    """
    points, scores = _units(space, seen[0]), seen[1]
    values = sign * searches["value"].to_numpy()
    converged = searches.get(
        "converged", searches["finished"]
    ).to_numpy()  # Version 2 lacks the first.
    own = (searches["kind"] != "follower").to_numpy()
    descended = ((searches["kind"] == "descent") & searches["finished"]).to_numpy()
    found, places = [best._replace(reached=0)], [_units(space, best.x)]
    x = searches["x"].to_numpy()
    for k in values.argsort(kind="stable")[:MAX_SEARCHES]:
        place = _units(space, x[k])
        distances = np.linalg.norm(np.array(places) - place, axis=1)
        if distances[at := int(distances.argmin())] < BASIN:
            reached, rested = found[at].reached + int(own[k]), found[at].converged or converged[k]
            found[at] = found[at]._replace(reached=reached, converged=bool(rested))
        elif converged[k] or descended[k]:
            better = np.linalg.norm(points[scores < values[k]] - place, axis=1).min(initial=np.inf)
            if better < (BASIN if converged[k] else ISOLATED):
                continue
            if converged[k] or not _downhill(points, scores, place, places[at], values[k]):
                found.append(LocalOptimum(x[k], float(values[k]), 1, bool(converged[k])))
                places.append(place)
    return [optimum._replace(reached=max(optimum.reached, 1)) for optimum in found]


def of_finalists(
    space: Space,
    searches: xr.Dataset,
    seen: tuple[np.ndarray, np.ndarray],
    finalists: xr.Dataset,
    best: LocalOptimum,
    sign: float,
) -> list[LocalOptimum]:
    """Return a noisy run's winner, and the other finalists that no slope joins to a better one."""
    found, means, x = [best], sign * finalists["mean"].to_numpy(), finalists["x"].to_numpy()
    points = _units(space, seen[0])
    for k in means.argsort(kind="stable"):
        places = _units(space, np.array([optimum.x for optimum in found]))
        place, better = _units(space, x[k]), _units(space, x[means < means[k]])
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
