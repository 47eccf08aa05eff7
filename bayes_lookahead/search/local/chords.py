"""What the values on straight lines to the best point say of the basins along them.

With e(t) the excess over the best value, at the share t of the way out from the best point, a
convex function has d log e / d log t ≥ 1. A bowl has 2 and a cone 1. Ripples, or the hill between
two basins, take it towards 0 or below. In many dimensions that costs far less than a descent.
"""

import numpy as np

from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.local.results import Kind, LocalResult
from bayes_lookahead.search.local.search import Context

#: The shares of the way to the best point at which the end of a descent is tested.
STEPS = 0.01, 0.08, 0.3, 0.65
#: Each must gain this share of what a convex function would.
SLACK = 0.5
#: The number of rays that are tested for convexity, and the shares t of the way along each.
RAYS = 3
SHARES = np.array([0.03, 0.07, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0])
#: The least exponents at which the convexity is -1 and 1.
EXPONENTS = 0.25, 0.95
#: The greatest exponents at which that still counts, and no longer does: values that grow so fast
#: hide all that is near the level of the best.
EXPLOSIVE = 5.0, 7.0
#: That test needs so many dimensions, and such a budget. In fewer, descents are cheap enough.
DIMENSIONS = 5
BUDGET = 400
#: A descent along a kink is never cheap, so with one this budget is enough in any dimension.
KINK_BUDGET = 100
#: It waits for a minimum, for half of the budget, or for so many evaluations for each dimension.
WAIT = 100


class EndTest(Sequential):
    """Tests whether the function falls all the way from the `end` of a descent to the `lowest`.

    The descent has then found no minimum of its own, but a kink or a narrow valley, and is merged.
    At a true minimum this takes one evaluation.
    """

    origin = "descent"

    def __init__(self, context: Context, end: LocalResult, lowest: LocalResult) -> None:
        super().__init__(context.archive)
        self.results = context.results
        self.pair = end, lowest
        end.tested = True

    def steps(self) -> Steps[None]:
        end, lowest = self.pair
        way = self.space.offsets(lowest.point, end.point)
        best = lowest.value
        excess = end.value - best
        done = 0.0
        for share in STEPS:
            [value] = yield self.ask(self.space.project((end.point + share * way)[None]))
            allowed = excess * (1 - SLACK * (share - done) / (1 - done))
            if value - best > allowed + self.archive.rounding.step(value):
                return
            excess = value - best
            done = share
        if not end.same_as and lowest.final is not end:
            self.results.merge(end, into=lowest)


class ConvexityTest(Sequential):
    """Notes the least exponent on rays from the best point to feasible uniform points."""

    origin = "scan"

    def __init__(self, context: Context) -> None:
        super().__init__(context.archive)
        self.results = context.results
        self.results.convexity = 0.0

    def steps(self) -> Steps[None]:
        archive = self.archive
        centre = archive.best_point
        best = archive.best
        rows = archive.uniform.all
        values = archive.values.all[rows]
        exponents = np.empty(0)
        for end in archive.points.all[rows[(values > best) & (values < np.inf)][:RAYS]]:
            ray = centre + SHARES[:-1, None] * self.space.offsets(end, centre)
            excess = (yield self.ask(self.space.project(np.vstack([ray, end])))) - best
            slopes = np.diff(np.log(excess.clip(1e-300, 1e300))) / np.diff(np.log(SHARES))
            exponents = np.r_[exponents, slopes[excess[:-1] > 0]]
            if excess.max() == np.inf or (exponents <= EXPONENTS[0]).any():
                self.results.convexity = -1.0
                return
        if len(exponents):
            most = np.interp(exponents.max(), EXPLOSIVE, (1, 0))
            self.results.convexity = float(
                min(np.interp(exponents.min(), EXPONENTS, (-1, 1)), most)
            )


def untested_end(context: Context, tied: float) -> LocalResult | None:
    """Return a descent that has ended over `tied` above the best value, and awaits its test."""
    archive = context.archive
    discrete = archive.space.discrete
    if lowest := context.results.at(archive.best):
        for one in context.results.all:
            ended = one.kind is Kind.DESCENT and one.finished and not (one.same_as or one.tested)
            above = ended and archive.best + tied < one.value < np.inf
            if above and (one.point == lowest.point)[discrete].all():
                return one
    return None


def next_test(context: Context, tied: float, at_minimum: bool) -> Sequential | None:
    """Return a test that is due. Values within `tied` of the best are at its minimum."""
    archive = context.archive
    results = context.results
    discrete = archive.space.discrete
    lowest = results.at(archive.best)
    if lowest is None:
        return None
    if end := untested_end(context, tied):
        return EndTest(context, end, lowest)
    many = len(discrete) >= DIMENSIONS and context.budget >= BUDGET
    kinked = lowest.kink is not None and context.budget >= KINK_BUDGET
    suits = (many or kinked) and not discrete.any()
    due = at_minimum or archive.spent >= min(context.budget / 2, WAIT * len(discrete))
    return ConvexityTest(context) if suits and due and results.convexity is None else None
