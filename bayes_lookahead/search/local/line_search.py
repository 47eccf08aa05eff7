"""A line search from a uniform start, in steps too short to leave its basin."""

import math

import numpy as np

from bayes_lookahead.search.engine.searcher import Steps
from bayes_lookahead.search.local.search import LocalSearch

#: In widths of the domain: the finite difference, and the first and the longest step on each axis.
DIFFERENCE = 1e-3
FIRST_STEP = 0.03
LONGEST_STEP = 0.08


def _steepest_descent(search: LocalSearch) -> Steps[np.ndarray | None]:
    """Return the direction of steepest descent, with a root mean square of 1, if there is one."""
    space = search.space
    start = search.reached.point
    level = search.reached.value
    axes = np.flatnonzero(~space.unordered)
    h = np.maximum(DIFFERENCE, np.maximum(space.step(start), 2 * space.min_step))[axes]
    h = np.where(start[axes] + h > 1, -h, h)
    values = yield search.ask(start + h[:, None] * np.eye(space.dimensions)[axes])
    slope = np.zeros(space.dimensions)
    slope[axes] = np.where(values < np.inf, values - level, 0.0) / h
    size = math.hypot(*slope.tolist()) / math.sqrt(len(slope))
    return -slope / size if 0 < size < np.inf else None


def first_minimum(search: LocalSearch) -> Steps[bool]:
    """Go to the first minimum along the direction of steepest descent.

    A quasi-Newton or trust-region step may cross a steep basin and land lower down outside it. This
    walks from the near side until the value rises, and then tries the vertex of a parabola. It
    returns whether it has met a known minimum.
    """
    start = search.reached.point[None]
    path = [(0.0, search.reached.value)]
    direction = yield from _steepest_descent(search)
    if direction is None:
        return False
    step = FIRST_STEP
    while len(path) < 2 or path[-1][1] < path[-2][1]:
        distance = path[-1][0] + step
        step = min(2 * step, LONGEST_STEP)
        values = yield search.ask(start + distance * direction)
        path.append((distance, values.item()))
        if search.meets_known():
            return True
    if len(path) < 3 or path[-1][1] == np.inf:
        return False
    (a, at_a), (b, at_b), (c, at_c) = path[-3:]
    left = (at_b - at_a) / (b - a)
    right = (at_c - at_b) / (c - b)
    yield search.ask(start + ((a + b) / 2 + (c - a) / 2 * left / (left - right)) * direction)
    return search.meets_known()
