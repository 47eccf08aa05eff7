"""What a descent by gradients needs in order to stay within the cheap constraints."""

from functools import lru_cache
from typing import Any

import numpy as np

from bayes_lookahead.space import Space
from bayes_lookahead.space.region import shortest

#: A constraint or a bound is active within this many steps of a finite difference.
ACTIVE = 20
#: A direction of less than this share of the longest has not been explored.
RANK = 1e-3


def for_slsqp(space: Space, point: np.ndarray, axes: np.ndarray) -> list[dict[str, Any]]:
    """Return the constraints in scipy's form, as functions of these coordinates of the point."""
    if (region := space.region) is None:
        return []

    def moved(x: np.ndarray) -> np.ndarray:
        u = point.copy()
        u[axes] = x
        return space.clipped(u)

    def room(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        excess = region.excess(space.to_user(moved(x)[None]))[0] / region.scale
        return np.asarray(-np.minimum(excess[rows], 1e6))

    @lru_cache(1)
    def linearized(x: bytes) -> np.ndarray:
        return np.asarray(
            region.linearized(moved(np.frombuffer(x)), axes)[1] / region.scale[:, None]
        )

    def slopes(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.asarray(-linearized(x.tobytes())[rows])

    # An equality among the discrete parameters alone would make SLSQP's system singular.
    equal = region.equal & linearized(point[axes].tobytes()).any(axis=1)
    kinds = {"eq": equal, "ineq": ~region.equal}
    return [
        {"type": k, "fun": room, "jac": slopes, "args": (r,)} for k, r in kinds.items() if r.any()
    ]


def neighbours(
    space: Space, point: np.ndarray, axes: np.ndarray, h: np.ndarray, reach: float
) -> np.ndarray | None:
    """Return feasible points for forward differences, or None if no constraint is in `reach`.

    With the active normals A and the projection P onto the equalities, the step for axis i is
    ±h P eᵢ + c w. Here w is the shortest direction with A w ≤ −1, and c ≥ 0 the least that keeps
    the step inside. One more step along w tells its part from the axis's.
    """
    if (region := space.region) is None:
        return None
    excess, slopes = region.linearized(point, axes)
    lengths = np.linalg.norm(slopes, axis=1)
    at = space.centred(point)[axes]
    eye = np.eye(len(axes))
    active = (lengths > 0) & (region.equal | (excess > -ACTIVE * reach * lengths))
    if not active.any():
        return None
    normals = slopes[active] / lengths[active, None]
    equal = region.equal[active]
    level = normals[equal]
    walls = np.vstack([normals[~equal], -eye[at < ACTIVE * h], eye[at > 1 - ACTIVE * h]])
    steps = h[:, None] * (eye - np.linalg.pinv(level) @ level)
    forth, back = ((side * steps @ walls.T).max(axis=1, initial=0.0) for side in (1, -1))
    steps *= np.where(forth <= back, 1, -1)[:, None]
    limits = np.r_[-np.ones(len(walls)), np.full(2 * len(level), 1e-9)]
    if len(walls) and (w := shortest(np.vstack([walls, level, -level]), limits)) is not None:
        inward = 1.001 * np.minimum(forth, back)[:, None] * w
        steps = np.vstack([steps + inward, h.mean() * w / np.linalg.norm(w)])
    points = np.tile(point, (len(steps), 1))
    points[:, axes] += steps
    points = space.snap(points)
    broken = ~space.allows(space.to_user(points))
    points[broken] = space.project(points[broken])
    return space.beside(points, point)


def slope(steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Return the shortest gradient that fits the finite `changes` over (point, axis) steps."""
    good = changes < np.inf
    return np.asarray(np.linalg.lstsq(steps[good], changes[good], RANK)[0])
