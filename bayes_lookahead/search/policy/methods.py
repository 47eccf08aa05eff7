"""Which kind of local search is opened next. The weights here are set by hand."""

from collections.abc import Collection, Mapping

import numpy as np

from bayes_lookahead.search.boxes.evidence import uniform_rows
from bayes_lookahead.search.boxes.landscape import rank_correlation
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import Kind, LocalResults
from bayes_lookahead.search.policy.searches import Method, SearchFactory

#: CMA-ES needs this many evaluations for each dimension to get anywhere.
CMA_NEEDS = 40
#: Against a descent's 1: the weight of a coordinate search, and the factor on that of CMA-ES if the
#: minimum is expected in the selected box.
COORDINATE_WEIGHT, INSIDE_WEIGHT = 2.0, 0.5
#: The weight of CMA-ES gains the first times the fitness-distance correlation above the second.
CORRELATION_WEIGHT, MIN_CORRELATION = 5.0, 0.3
#: That correlation is measured on at most this many points.
CORRELATED = 500
#: CMA-ES is slow along a constraint, so there it has this much of its weight.
CONSTRAINED_WEIGHT = 0.25
#: Where descents converge quickly the function is smooth. The weight of CMA-ES then falls as their
#: cost to this power.
ROUGHNESS = 4
#: The evaluations that a descent typically takes for each dimension, and the range that counts.
TYPICAL_COST, COSTS = 20.0, (3, 60)
#: Against a descent from a uniform start, the weight of an even grid on each axis.
GRID_WEIGHT = 0.5
#: The methods of which one search can keep all workers busy.
WIDE = frozenset({Method.CMA_ES, Method.COORDINATE})


def guided(factory: SearchFactory, inside: float, left: int) -> dict[Method, float]:
    """Return the weights of the methods that look for a lower minimum near the known ones.

    `inside` is the probability that it lies in the selected box, and `left` the budget.
    """
    cma = _cma_weight(factory, left)
    near, far = {Method.DESCENT: 1.0}, {Method.DESCENT: 1.0}
    if factory.archive.constrained:
        far[Method.CMA_ES] = CONSTRAINED_WEIGHT * cma
    elif factory.additive and factory.separable:  # Any lower minimum then shows on one axis.
        near[Method.COORDINATE] = far[Method.COORDINATE] = COORDINATE_WEIGHT
    else:
        near[Method.COORDINATE] = COORDINATE_WEIGHT * factory.additive
        near[Method.CMA_ES], far[Method.CMA_ES] = INSIDE_WEIGHT * cma, cma
    return {
        method: inside * near.get(method, 0) / sum(near.values())
        + (1 - inside) * far.get(method, 0) / sum(far.values())
        for method in near | far
    }


def unguided(factory: SearchFactory) -> dict[Method, float]:
    """Return the weights of the methods that look for a basin unrelated to the known ones.

    Where parameters are independent, a narrow well cuts across a whole axis.
    """
    return {Method.UNIFORM: 1.0, Method.GRID: GRID_WEIGHT * (factory.additive or factory.bowl)}


def roughness(searches: LocalResults) -> float:
    """Return the log of how many evaluations a descent has taken, over the typical number.

    On a smooth function a quadratic model fits, and a descent converges in a few steps. One that is
    under way counts once it has taken longer than the typical one.
    """
    descents = (one for one in searches.all if one.kind is Kind.DESCENT)
    each = ((len(one.values) / len(one.point), one.finished) for one in descents)
    costs = [cost for cost, ended in each if ended or cost > TYPICAL_COST]
    mean = sum(costs) / len(costs) if costs else TYPICAL_COST
    return float(np.log(np.clip(mean, *COSTS) / TYPICAL_COST))


def _uniform_correlation(archive: Archive) -> float:
    """Return the fitness-distance correlation (Jones and Forrest, 1995) of the uniform points."""
    rows = uniform_rows(archive)[:CORRELATED]
    distances = np.square(archive.points.all[rows] - archive.best_point).sum(axis=1)
    return rank_correlation(distances, archive.values.all[rows])


def _cma_weight(factory: SearchFactory, left: int) -> float:
    """Return the weight of CMA-ES, which suits a rough function with one overall trend.

    There descents take long and seldom agree, and the fitness-distance correlation is high.
    """
    results, dimensions = factory.results, factory.space.dimensions
    descents = [one for one in results.all if one.kind is Kind.DESCENT]
    if left <= CMA_NEEDS * dimensions or not descents:
        return 0.0
    rough, new = roughness(results), float(np.mean([not one.same_as for one in descents]))
    if factory.width > 1:
        # Descents that run side by side merge, or are still under way. So the cost of a minimum is
        # that of them all, over the minima that they have reached.
        reached = sum(one.finished and not one.same_as for one in descents)
        cost = sum(len(one.values) for one in descents) / dimensions / TYPICAL_COST
        rough, new = np.log(cost / reached) if reached else 0.0, 1.0
    weight = float(np.exp(ROUGHNESS * min(rough, 0)) * new**2)
    # Once it has led to where a descent had been, the funnel has nothing more to show.
    if any(one.kind is Kind.CMA_ES and one.final.kind is Kind.DESCENT for one in results.all):
        return weight
    trend = max(_uniform_correlation(factory.archive) - MIN_CORRELATION, 0)
    return weight * (1 + CORRELATION_WEIGHT * trend)


def next_method(
    weights: Mapping[Method, float],
    spent: Mapping[Method, int],
    running: Collection[Method],
    increment: int,
) -> Method:
    """Return the method whose evaluations are furthest below its weight.

    Each search that is `running` counts as if it had spent two more increments. A `WIDE` one gets
    no second of its method beside it.
    """

    def usage(method: Method) -> float:
        ahead = increment * (1 + 2 * sum(method == other for other in running))
        return (spent[method] + ahead) / weights[method]

    busy = WIDE & set(running)
    return min((method for method in weights if weights[method] and method not in busy), key=usage)
