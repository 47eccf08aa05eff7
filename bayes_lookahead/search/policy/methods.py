"""Which kind of local search is opened next."""

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from bayes_lookahead.search.boxes.evidence import (
    PRIOR_POINTS,
    descent_costs,
    roughness,
    uniform_rows,
)
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local import ends as kinds
from bayes_lookahead.search.policy.searches import Method, Searches

#: CMA-ES needs this many evaluations for each dimension to get anywhere.
EVOLUTION_NEEDS = 40
#: Each method's weight is 1 but for these. In the selected box: a scan where parameters interact,
#: a scan where they do not, and CMA-ES over the whole domain, which may end anywhere.
ROUGH_SCAN_WEIGHT, FINE_SCAN_WEIGHT, WIDE_WEIGHT = 0.15, 2.0, 0.5
#: The weight of CMA-ES gains the first times the fitness-distance correlation above the second.
FUNNEL_WEIGHT, NO_FUNNEL = 5.0, 0.3
#: That correlation is measured on at most this many points.
CORRELATED = 500
#: CMA-ES is slow along a constraint, so there it has this much of its weight.
CONSTRAINED_WEIGHT = 0.25
#: Beside descents from uniform starts, the weight of even cuts of each axis.
CUTS_WEIGHT = 0.5
#: Where descents converge quickly the ground is smooth. The weight of CMA-ES then falls as their
#: cost to this power.
ROUGHNESS = 4


def guided(searches: Searches, inside: float, left: int) -> dict[Method, float]:
    """Return the weights of the methods that look for a lower minimum near the known ones.

    `inside` is the probability that it lies in the selected box, and `left` the budget.
    """
    measured = bool(descent_costs(searches.ends))
    rough = measured * float(np.exp(ROUGHNESS * min(roughness(searches.ends), 0)))
    evolution = rough * _evolution_weight(searches, left)
    near, far = {Method.NEIGHBOURHOOD: rough, Method.DESCENT: 1 - rough}, {Method.DESCENT: 1.0}
    if searches.ledger.constrained:
        near = {Method.DESCENT: 1.0, Method.NEIGHBOURHOOD: CONSTRAINED_WEIGHT}
        far[Method.EVOLUTION] = CONSTRAINED_WEIGHT * evolution
    elif searches.additive and searches.separable:  # Any lower minimum then shows on one axis.
        near[Method.SCAN] = far[Method.SCAN] = FINE_SCAN_WEIGHT
    else:
        near[Method.SCAN] = FINE_SCAN_WEIGHT if searches.additive else ROUGH_SCAN_WEIGHT
        near[Method.EVOLUTION], far[Method.EVOLUTION] = WIDE_WEIGHT * evolution, evolution
    return {
        method: inside * near.get(method, 0) / sum(near.values())
        + (1 - inside) * far.get(method, 0) / sum(far.values())
        for method in near | far
    }


def unguided(searches: Searches) -> dict[Method, float]:
    """Return the weights of the methods that look for a basin unrelated to the known ones.

    Where parameters are independent, a narrow well cuts across a whole axis.
    """
    return {Method.UNIFORM: 1.0, Method.CUTS: CUTS_WEIGHT * (searches.additive or searches.bowl)}


def _correlation(ledger: Ledger) -> float:
    """Return the rank correlation of uniform values with their distance from the best point.

    This is the fitness-distance correlation (Jones and Forrest, 1995), shrunk towards 0.
    """
    rows = uniform_rows(ledger)[:CORRELATED]
    distances = np.square(ledger.points.all[rows] - ledger.best_point).sum(axis=1)
    a, b = (np.sort(v).searchsorted(v) for v in (distances, ledger.values.all[rows]))
    if len(a) < 3 or not (a.any() and b.any()):
        return 0.0
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / np.sqrt((a @ a) * (b @ b)) * len(a) / (len(a) + PRIOR_POINTS))


def _evolution_weight(searches: Searches, left: int) -> float:
    """CMA-ES is for a funnel with rough ground, on which descents never end in one place."""
    if left <= EVOLUTION_NEEDS * searches.space.dimensions:
        return 0.0
    ends = searches.ends.all
    novel = [not end.repeats for end in ends if end.kind == kinds.DESCENT]
    weight = (sum(novel) / (len(novel) or 1)) ** 2
    # Once it has led to where a descent had been, the funnel has nothing more to show.
    if any(end.kind == kinds.EVOLUTION and end.final.kind == kinds.DESCENT for end in ends):
        return weight
    return weight * (1 + FUNNEL_WEIGHT * max(_correlation(searches.ledger) - NO_FUNNEL, 0))


class Account:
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
