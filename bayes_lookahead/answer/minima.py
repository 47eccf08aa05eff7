"""The distinct local optima among the places where a run's searches ended."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.search.local.ends import BASIN
from bayes_lookahead.space import Space

#: A search that was given up marks an optimum only if no better point lies within this distance
#: on each axis, in the root mean square.
ISOLATED = 0.12
#: A point on the way between two ends lies within this share of their distance from the middle.
BETWEEN = 0.25
#: At most this many of the best ends are looked at.
MAX_ENDS = 1000


class Optimum(NamedTuple):
    x: np.ndarray
    #: In the search's sign.
    value: float
    reached: int
    converged: bool


def _units(space: Space, x: np.ndarray) -> np.ndarray:
    return np.asarray(space.apart * space.to_unit(x) / np.sqrt(space.dimensions))


def _downhill(
    points: np.ndarray, scores: np.ndarray, here: np.ndarray, there: np.ndarray, value: float
) -> bool:
    """Whether most points halfway to a better place are known to lie below `value`."""
    between = np.linalg.norm(points - (here + there) / 2, axis=1)
    way = scores[between < BETWEEN * np.linalg.norm(here - there)]
    return bool(len(way) and np.median(way) < value)


def distinct(
    space: Space, ends: xr.Dataset, seen: tuple[np.ndarray, np.ndarray], best: Optimum, sign: float
) -> list[Optimum]:
    """Best first. `seen` has all points and their values in the search's sign.

    An end is no optimum of its own if a better point lies near it, or if the way to a better
    optimum is known to lead downhill.
    """
    points, scores = _units(space, seen[0]), seen[1]
    values = sign * ends["value"].to_numpy()
    converged = ends.get("converged", ends["finished"]).to_numpy()  # Version 2 lacks the first.
    own = (ends["kind"] != "follower").to_numpy()
    descended = ((ends["kind"] == "descent") & ends["finished"]).to_numpy()
    found, places = [best._replace(reached=0)], [_units(space, best.x)]
    x = ends["x"].to_numpy()
    for k in values.argsort(kind="stable")[:MAX_ENDS]:
        place = _units(space, x[k])
        distances = np.linalg.norm(np.array(places) - place, axis=1)
        if distances[at := int(distances.argmin())] < BASIN:
            reached, settled = found[at].reached + int(own[k]), found[at].converged or converged[k]
            found[at] = found[at]._replace(reached=reached, converged=bool(settled))
        elif converged[k] or descended[k]:
            better = np.linalg.norm(points[scores < values[k]] - place, axis=1).min(initial=np.inf)
            if better < (BASIN if converged[k] else ISOLATED):
                continue
            if converged[k] or not _downhill(points, scores, place, places[at], values[k]):
                found.append(Optimum(x[k], float(values[k]), 1, bool(converged[k])))
                places.append(place)
    return [optimum._replace(reached=max(optimum.reached, 1)) for optimum in found]


def apart(
    space: Space,
    ends: xr.Dataset,
    seen: tuple[np.ndarray, np.ndarray],
    finalists: xr.Dataset,
    best: Optimum,
    sign: float,
) -> list[Optimum]:
    """A noisy run's winner, and the other finalists that no slope joins to a better one."""
    found, means, x = [best], sign * finalists["mean"].to_numpy(), finalists["x"].to_numpy()
    points = _units(space, seen[0])
    for k in means.argsort(kind="stable"):
        places = _units(space, np.array([optimum.x for optimum in found]))
        place, better = _units(space, x[k]), _units(space, x[means < means[k]])
        apart = np.linalg.norm(np.vstack([places, better]) - place, axis=1).min() >= ISOLATED
        if apart and not any(_downhill(points, seen[1], place, p, means[k]) for p in better):
            found.append(Optimum(x[k], best.value + max(means[k] - means.min(), 0.0), 1, False))
    stops = _units(space, ends["x"].to_numpy()[(ends["kind"] != "follower").to_numpy()])
    counts = (np.linalg.norm(stops - _units(space, one.x), axis=1) < ISOLATED for one in found)
    return [
        one._replace(reached=max(int(n.sum()), 1)) for one, n in zip(found, counts, strict=True)
    ]
