"""The results of the local searches, reduced to the data of the multistart model."""

import numpy as np

from bayes_lookahead.inference.basins import Start
from bayes_lookahead.inference.multistart import Minima
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local.ends import DESCENT, FOLLOWER, End, Ends
from bayes_lookahead.space import WHOLE

#: This many of the lowest minima are compared with each other. Higher ones count as distinct,
#: unless their values are equal or one search was seen to run into another.
LOWEST = 30
#: A search may have this multiple of its last gain to go, and so be on its way to a lower minimum.
UNDER_WAY = 10
#: Values this close, in units of the objective scale or of the rounding error, are equal.
TIED, ROUNDINGS = 1e-12, 16
#: The first of those where there are constraints, which a search stays a little inside of.
TIED_ON_LIMITS = 1e-9
#: A search that keeps a steady pace is taken to slow down by this factor in each quarter.
STEADY = 0.95
#: A point that no search has left has the step length of this many spacings of the points. With
#: the model's `drift`, its minimum is then about one spacing away.
UNTRIED = 16
#: A feature of the uniform points is shrunk as if this many more had shown the typical.
PRIOR_POINTS = 3
#: The evaluations that a descent typically takes for each dimension, and the range that counts.
TYPICAL_COST, COSTS = 20.0, (3, 60)
#: The steepness of a round bowl, and the most that counts: a penalty would give any.
TYPICAL_STEEPNESS, MAX_STEEPNESS = 0.8, 2.5
#: The scatter of the minima before any is seen, in widths of the domain, and its weight.
PRIOR_SCATTER, PRIOR_SCATTER_WEIGHT = 0.25, 0.5


def tolerance(ledger: Ledger) -> float:
    """Return the difference from the best value below which another value is a tie."""
    tied = TIED_ON_LIMITS if ledger.constrained else TIED
    return max(tied * ledger.spread(), ROUNDINGS * ledger.rounding.arithmetic(ledger.best))


def missed_basin(starts: int) -> float:
    """Return the share s of the domain that so many uniform starts miss one time in twenty.

    It solves (1 - s)^starts = 0.05.
    """
    return float(1 - 0.05 ** (1 / starts)) if starts else 1.0


def uniform_rows(ledger: Ledger) -> np.ndarray:
    """Return the rows of the points that were drawn uniformly in the whole domain."""
    return np.asarray(ledger.drawn.all[(ledger.regions.all == WHOLE).all(axis=1)])


def descent_costs(searches: Ends) -> list[float]:
    """Return the evaluations for each dimension of the descents that have ended or taken long."""
    descents = ((len(e.values) / len(e.point), e.closed) for e in searches.all if e.kind == DESCENT)
    return [cost for cost, closed in descents if closed or cost > TYPICAL_COST]


def roughness(searches: Ends) -> float:
    """Return the log of how many evaluations a descent has taken, over the typical number.

    On smooth ground a quadratic model fits, and a descent converges in a few steps.
    """
    costs = descent_costs(searches)
    mean = sum(costs) / len(costs) if costs else TYPICAL_COST
    return float(np.log(np.clip(mean, *COSTS) / TYPICAL_COST))


def _steepness(values: np.ndarray, best: float) -> float:
    """Return the log of the ratio of two quartiles of values above the best, less the typical.

    It is low on level ground with wells, and high in a narrow valley.
    """
    if not (count := len(above := np.unique(values[(values > best) & (values < np.inf)]) - best)):
        return 0.0
    seen = min(np.log(above[3 * count // 4]) - np.log(above[count // 4]), MAX_STEEPNESS)
    return float((seen - TYPICAL_STEEPNESS) * count / (count + PRIOR_POINTS))


def scatter(points: np.ndarray) -> np.ndarray:
    """Return each axis's root mean square distance from the first point. The j-th weighs 1/j."""
    weights = 1 / np.arange(1, len(points))
    total = weights @ (points[1:] - points[0]) ** 2 + PRIOR_SCATTER_WEIGHT * PRIOR_SCATTER**2
    return np.asarray(np.sqrt(total / (weights.sum() + PRIOR_SCATTER_WEIGHT)))


def _groups(ends: list[End], searches: Ends, tied: float) -> np.ndarray:
    """Return for each of the ends, sorted by value, the lowest that marks the same minimum."""
    values = np.array([end.value for end in ends])
    group, lowest = values.searchsorted(values), values[:LOWEST]
    points = searches.apart * np.array([end.point for end in ends[:LOWEST]])
    paces = np.array([end.pace for end in ends[:LOWEST]])
    close = np.square(points[:, None] - points).sum(axis=2) < searches.radius**2
    above = lowest[:, None] - lowest
    same = (np.abs(above) <= tied) | (close & (above >= 0) & (above <= UNDER_WAY * paces[:, None]))
    for i, lower in enumerate(same.argmax(axis=1)):
        group[i] = group[lower] if lower < i else i
    group[values <= values[0] + tied] = 0
    return np.asarray(group[group])


def _cut_short(end: End, ledger: Ledger, searches: Ends) -> bool:
    """Return whether a search was stopped afar while it might yet have reached the best value."""
    if not tolerance(ledger) < end.value - ledger.best <= UNDER_WAY * end.pace:
        return False
    return bool(np.linalg.norm(searches.apart * (end.point - ledger.best_point)) > searches.radius)


def _way_to_go(leader: End) -> float:
    """Extrapolate how far a search under way has yet to move, as a geometric series.

    If its last quarter gained q times what the quarter before did, each further quarter moves √q
    times as far as the one before. So a search that creeps along at a steady pace has far to go.
    """
    (_, earlier), (point, later) = leader.best_after(0.5), leader.best_after(0.75)
    if leader.settled or not leader.value < later <= earlier < np.inf:
        return 0.0
    ratio = min(np.sqrt((later - leader.value) / max(earlier - later, 1e-300)), STEADY)
    return float(np.abs(leader.point - point).max() * ratio / (1 - ratio))


def _step_length(leader: End, ledger: Ledger) -> float:
    """Return how far the leading search may yet move.

    One that moves on while it gains less than a tie may be anywhere along a valley.
    """
    if leader.pace == np.inf:
        return float(UNTRIED * len(ledger) ** (-1 / ledger.space.dimensions))
    level = TIED * ledger.spread() / max(leader.pace, 1e-300)
    stride = leader.stride * max(level, 1.0) ** 0.5 if leader.pace else leader.stride
    return min(max(stride, _way_to_go(leader)), 1.0)


def _apart_and_above(end: End, ledger: Ledger, searches: Ends) -> bool:
    """Return whether a search ended elsewhere, and higher than rounding can account for."""
    slack = ROUNDINGS * ledger.rounding.arithmetic(ledger.best)
    distance = np.linalg.norm(searches.apart * (end.point - ledger.best_point))
    return bool(distance > searches.radius and end.value - ledger.best > slack)


def leading(ledger: Ledger, searches: Ends) -> End:
    """Return the search at the best value that has come nearest to rest.

    A best point that no search has reached stands for a search of no steps.
    """
    level = ledger.best + tolerance(ledger)
    ends = [
        end
        for end in searches.all
        if end.value <= level and not _apart_and_above(end, ledger, searches)
    ]
    if not any(end.value <= ledger.best for end in ends):
        ends.append(End(FOLLOWER, ledger.best_point, ledger.best_point, ledger.best))
    return min(ends, key=lambda end: (not end.settled, max(end.pace, end.value - ledger.best)))


def gather(ledger: Ledger, searches: Ends) -> Minima:
    """Group the searches by the minimum that they reached.

    A search that is still on its way or was cut short is censored at a value above the best, which
    says next to nothing: it is left out. One that is not independent counts only where no
    independent one ended.
    """
    best, unit, tied = ledger.best, ledger.unit(), tolerance(ledger)
    counted = [e for e in searches.all if e.value < np.inf and (e.closed or e.value <= best + tied)]
    ends = [end for end in counted if not (end.repeats or _cut_short(end, ledger, searches))]
    ends.sort(key=lambda end: (end.value, end.pace))
    if not ends or ends[0].value > best:
        ends.insert(0, End(FOLLOWER, ledger.best_point, ledger.best_point, best))
    heads, group = np.unique(_groups(ends, searches, tied), return_inverse=True)
    number = dict(zip(ends, group.tolist(), strict=True))
    table = np.zeros((len(heads), len(Start)))
    for end in counted:
        if end.origin is not None and (at := number.get(end.final)) is not None:
            table[at, end.origin] += 1
    table[~table.any(axis=1), Start.SELECTED] = 1

    lowest = [ends[k] for k in heads[:LOWEST]]
    values = ledger.values.all[uniform_rows(ledger)]
    ties, leader = int(np.count_nonzero(values == best)), leading(ledger, searches)
    return Minima(
        unit=unit,
        excesses=np.array([(end.value - best) / unit for end in lowest]),
        counts=table.sum(axis=1),
        hits=table[0],
        misses=table[1:].sum(axis=0),
        point=ledger.best_point,
        step=0.0 if ties > 1 else _step_length(leader, ledger),
        scatter=scatter(np.array([end.point for end in lowest])),
        converged=leader.settled or ties > 1,
        plateau=bool(ties > 1 and 2 * ties > np.count_nonzero(values < np.inf)),
        roughness=roughness(searches),
        steepness=_steepness(values, best),
        room=best / unit if ledger.responses else np.inf,
    )
