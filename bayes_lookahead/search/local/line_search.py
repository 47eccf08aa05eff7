"""A line search from a uniform start, in steps too short to leave its basin."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.results import LocalResult, LocalResults
from bayes_lookahead.search.local.trust_region import ORIGIN

#: In widths of the domain: the finite difference, and the first and the longest step on each axis.
DIFFERENCE, FIRST_STEP, LONGEST_STEP = 1e-3, 0.03, 0.08


def first_minimum(archive: Archive, results: LocalResults, result: LocalResult) -> Task[None]:
    """Move `result` to the first minimum along the direction of steepest descent.

    A quasi-Newton or trust-region step may cross a steep basin and land lower down outside it. This
    walks from the near side until the value rises, and then tries the vertex of a parabola.
    """
    space, start, level = archive.space, result.point, result.value
    axes = np.flatnonzero(~space.unordered)
    h = np.maximum(DIFFERENCE, np.maximum(space.step(start), 2 * space.min_step))[axes]
    h = np.where(start[axes] + h > 1, -h, h)
    probes = space.snap(start + h[:, None] * np.eye(space.dimensions)[axes])
    values = yield Request(probes, ORIGIN)
    slope = np.zeros(space.dimensions)
    slope[axes] = np.where(values < np.inf, values - level, 0.0) / h
    if not 0 < (steepest := np.abs(slope).max()) < np.inf:
        return
    direction = -slope / steepest / np.sqrt(np.mean(np.square(slope / steepest)))
    path, step = [(0.0, level)], FIRST_STEP

    def walk_to(distance: float) -> Task[float]:
        point = space.snap(start + distance * direction)[None]
        values = yield Request(point, ORIGIN)
        result.update_best(point, values)
        return float(values[0])

    while len(path) < 2 or path[-1][1] < path[-2][1]:
        distance, step = path[-1][0] + step, min(2 * step, LONGEST_STEP)
        path.append((distance, (yield from walk_to(distance))))
        if results.mark_if_known(result):
            return
    if len(path) > 2 and path[-1][1] < np.inf:
        (a, fa), (b, fb), (c, fc) = path[-3:]
        left, right = (fb - fa) / (b - a), (fc - fb) / (c - b)
        yield from walk_to((a + b) / 2 + (c - a) / 2 * left / (left - right))
        results.mark_if_known(result)
