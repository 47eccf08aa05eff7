"""Which local search an action runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_lookahead.search.boxes.evidence import funnel
from bayes_lookahead.search.local import ends as kinds
from bayes_lookahead.search.policy.effort import (
    COMB,
    DESCENT,
    EVOLUTION,
    EXPLORE,
    METHODS,
    NEIGHBOURHOOD,
    SCAN,
    STAY,
    WELL,
    Account,
)
from bayes_lookahead.search.policy.searches import LocalSearch, Searches

#: CMA-ES needs this many evaluations for each dimension to get anywhere.
EVOLUTION_NEEDS = 40
#: Within an action, each method's weight is 1 but for these. To stay: a scan where parameters
#: interact, a scan where they do not, and CMA-ES over the whole domain, which may end anywhere.
ROUGH_SCAN_WEIGHT, FINE_SCAN_WEIGHT, WIDE_WEIGHT = 0.15, 2.0, 0.5
#: The weight of CMA-ES gains the first times the funnel's excess over the second. It is multiplied
#: by the third while a paused run gains fast enough to overtake the best.
FUNNEL_WEIGHT, NO_FUNNEL, PROMISING = 5.0, 0.3, 2.0
#: CMA-ES is slow along a constraint, so there it has this much of its weight.
CONSTRAINED_WEIGHT = 0.25


def weights(
    searches: Searches, action: int, budget: int, paused: Sequence[LocalSearch]
) -> dict[int, float]:
    """The methods of any action but deepening."""
    if action == EXPLORE:  # Where parameters are independent, a well cuts across a whole axis.
        return {WELL: 1.0, COMB: float(searches.additive or searches.bowl)}
    evolution = _evolution_weight(searches, budget, paused)
    if searches.ledger.constrained:
        slow = NEIGHBOURHOOD if action == STAY else EVOLUTION
        return {DESCENT: 1.0, slow: CONSTRAINED_WEIGHT * (1.0 if action == STAY else evolution)}
    if searches.additive and searches.separable:  # Any lower minimum then shows on one axis.
        return {NEIGHBOURHOOD if action == STAY else DESCENT: 1.0, SCAN: FINE_SCAN_WEIGHT}
    if action == STAY:
        scans = FINE_SCAN_WEIGHT if searches.additive else ROUGH_SCAN_WEIGHT
        return {NEIGHBOURHOOD: 1.0, SCAN: scans, EVOLUTION: WIDE_WEIGHT * evolution}
    return {DESCENT: 1.0, EVOLUTION: evolution}


def _evolution_weight(searches: Searches, budget: int, paused: Sequence[LocalSearch]) -> float:
    """CMA-ES is for a funnel with rough ground, on which descents never end in one place."""
    ledger = searches.ledger
    ends = [search.end for search in paused if search.method == EVOLUTION and search.end]
    if not ends and budget - ledger.spent <= EVOLUTION_NEEDS * searches.space.dimensions:
        return 0.0
    novel = [not end.repeats for end in searches.ends.all if end.kind == kinds.DESCENT]
    weight = (sum(novel) / (len(novel) or 1)) ** 2
    # Once it has led to where a descent had been, the funnel has nothing more to show.
    if not any(
        e.kind == kinds.EVOLUTION and e.final.kind == kinds.DESCENT for e in searches.ends.all
    ):
        weight *= 1 + FUNNEL_WEIGHT * max(funnel(ledger) - NO_FUNNEL, 0)
    return weight * PROMISING if any(e.value - e.pace < ledger.best for e in ends) else weight


def next_method(
    account: Account, weights: Mapping[int, float], increment: int, running: Sequence[int]
) -> int:
    """Methods share an action's evaluations by their weights, each times one more than its wins."""
    spent, wins = account.spent[STAY:].sum(axis=0), account.wins[STAY:].sum(axis=0)
    spent = spent + increment * (1 + 2 * np.bincount(running, minlength=len(METHODS)))
    return min(
        (method for method in weights if weights[method]),
        key=lambda method: spent[method] / (weights[method] * (1 + wins[method])),
    )
