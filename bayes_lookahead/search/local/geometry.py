"""Points that are evaluated for a model's sake, and not for their own value."""

import numpy as np
from scipy.spatial.distance import cdist

from bayes_lookahead.search.local.region import Geometry, Region, Step

#: Each point of `around` is the one of this many that lies farthest from all others.
CANDIDATES = 12


def lacking(
    region: Region, geometry: Geometry, slope: np.ndarray, step: Step, skipped: int
) -> np.ndarray:
    """Return offsets that would make the points well poised, best first; none if they are.

    The first `skipped` of the unknown directions go last among those. With cheap constraints, only
    directions that these leave open count.
    """
    directions, doubts, length, _ = geometry
    unknown = np.count_nonzero(doubts > 1)
    if not unknown:
        return directions[:0]
    order = np.arange(len(doubts))
    order[:unknown] = np.roll(order[:unknown], -skipped)
    moves = _downhill(region, directions[order] * length, slope)
    if not region.space.region:
        return np.vstack([moves, -moves])
    moves = step.inside(region, np.vstack([moves[:unknown], -moves[:unknown]]))
    news = np.square(moves / length @ directions.T) @ doubts
    return np.asarray(moves[news > 1])


def _downhill(region: Region, moves: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Turn each move downhill, unless a bound is in the way."""

    def reach(moves: np.ndarray) -> np.ndarray:
        inside = np.clip(region.centre + moves @ region.frame.T, 0, 1) - region.centre
        return np.asarray(np.vecdot(inside @ region.inverse.T, moves))

    moves = np.where((moves @ slope > 0)[:, None], -moves, moves)
    return np.where((reach(moves) < reach(-moves) / 2)[:, None], -moves, moves)


def around(
    centre: np.ndarray, distance: float, taken: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return `count` points at a `distance` from `centre`, apart from each other and the `taken`.

    This is a greedy maximin design (Johnson, Moore and Ylvisaker, 1990) on random candidates.
    """
    taken = np.vstack([taken, centre])
    for _ in range(count):
        moves = rng.normal(size=(CANDIDATES, len(centre)))
        candidates = centre + distance * moves / np.linalg.norm(moves, axis=1, keepdims=True)
        taken = np.vstack([taken, candidates[cdist(candidates, taken).min(axis=1).argmax()]])
    return taken[len(taken) - count :]
