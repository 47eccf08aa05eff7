"""Which kind of local search is opened next. The weights here are set by hand."""

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from bayes_lookahead.search.boxes.evidence import (
    PRIOR_POINTS,
    descent_costs,
    roughness,
    uniform_rows,
)
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import Kind
from bayes_lookahead.search.policy.searches import Method, SearchFactory

#: CMA-ES needs this many evaluations for each dimension to get anywhere.
CMA_NEEDS = 40
#: Each method's weight is 1, but for a coordinate search where parameters interact and where they
#: do not, and for global CMA-ES when the minimum is expected in the selected box.
COARSE_COORDINATE_WEIGHT, FINE_COORDINATE_WEIGHT, WIDE_WEIGHT = 0.15, 2.0, 0.5
#: The weight of CMA-ES gains the first times the fitness-distance correlation above the second.
CORRELATION_WEIGHT, MIN_CORRELATION = 5.0, 0.3
#: That correlation is measured on at most this many points.
CORRELATED = 500
#: CMA-ES is slow along a constraint, so there it has this much of its weight.
CONSTRAINED_WEIGHT = 0.25
#: Beside descents from uniform starts, the weight of an even grid on each axis.
GRID_WEIGHT = 0.5
#: Where descents converge quickly the function is smooth. The weight of CMA-ES then falls as their
#: cost to this power.
ROUGHNESS = 4


def guided(factory: SearchFactory, inside: float, left: int) -> dict[Method, float]:
    """Return the weights of the methods that look for a lower minimum near the known ones.

    `inside` is the probability that it lies in the selected box, and `left` the budget.
    """
    measured = bool(descent_costs(factory.results))
    rough = measured * float(np.exp(ROUGHNESS * min(roughness(factory.results), 0)))
    cma = rough * _cma_weight(factory, left)
    near, far = {Method.LOCAL_CMA: rough, Method.DESCENT: 1 - rough}, {Method.DESCENT: 1.0}
    if factory.archive.constrained:
        near = {Method.DESCENT: 1.0, Method.LOCAL_CMA: CONSTRAINED_WEIGHT}
        far[Method.GLOBAL_CMA] = CONSTRAINED_WEIGHT * cma
    elif factory.additive and factory.separable:  # Any lower minimum then shows on one axis.
        near[Method.COORDINATE] = far[Method.COORDINATE] = FINE_COORDINATE_WEIGHT
    else:
        near[Method.COORDINATE] = (
            FINE_COORDINATE_WEIGHT if factory.additive else COARSE_COORDINATE_WEIGHT
        )
        near[Method.GLOBAL_CMA], far[Method.GLOBAL_CMA] = WIDE_WEIGHT * cma, cma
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


def fitness_distance_correlation(archive: Archive) -> float:
    """Return the rank correlation of uniform values with their distance from the best point.

    This is the fitness-distance correlation (Jones and Forrest, 1995), shrunk towards 0.
    """
    rows = uniform_rows(archive)[:CORRELATED]
    distances = np.square(archive.points.all[rows] - archive.best_point).sum(axis=1)
    a, b = (np.sort(v).searchsorted(v) for v in (distances, archive.values.all[rows]))
    if len(a) < 3 or not (a.any() and b.any()):
        return 0.0
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / np.sqrt((a @ a) * (b @ b)) * len(a) / (len(a) + PRIOR_POINTS))


def _cma_weight(factory: SearchFactory, left: int) -> float:
    """Return the weight of global CMA-ES.

    It suits a rough function with one overall trend. There descents seldom end in one place, and
    the fitness-distance correlation is high.
    """
    if left <= CMA_NEEDS * factory.space.dimensions:
        return 0.0
    results = factory.results.all
    novel = [not result.same_as for result in results if result.kind == Kind.DESCENT]
    weight = (sum(novel) / (len(novel) or 1)) ** 2
    # Once it has led to where a descent had been, the funnel has nothing more to show.
    if any(result.kind == Kind.CMA_ES and result.final.kind == Kind.DESCENT for result in results):
        return weight
    return weight * (
        1
        + CORRELATION_WEIGHT
        * max(fitness_distance_correlation(factory.archive) - MIN_CORRELATION, 0)
    )


class MethodUsage:
    """What each method has cost, and how often it has found a lower minimum."""

    def __init__(self) -> None:
        self.spent: Counter[Method] = Counter()
        self.wins: Counter[Method] = Counter()

    def next_method(
        self, weights: Mapping[Method, float], running: Collection[Method], increment: int
    ) -> Method:
        """Return the method that is furthest below its share: its weight times (1 + its wins)."""

        def usage(method: Method) -> float:
            ahead = increment * (1 + 2 * sum(method == other for other in running))
            return (self.spent[method] + ahead) / (weights[method] * (1 + self.wins[method]))

        return min((method for method in weights if weights[method]), key=usage)
