"""What the searches have shown, reduced to the data of the model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local.ends import DESCENT, EVOLUTION, FOLLOWER, KINDS, End, Ends
from bayes_lookahead.space import WHOLE

#: This many of the lowest ends are told apart. Higher ones count as distinct unless seen to repeat.
LOWEST = 30
#: A search may have this multiple of its last gain to go, and so be on its way to a lower end.
UNDER_WAY = 10
#: Values this close, in units of the spread or of the rounding error, are equal.
TIED, ROUNDINGS = 1e-12, 16
#: The same for the spread where there are constraints, which a search stays a little inside of.
TIED_ON_LIMITS = 1e-9
#: No search is believed to be nearer to its minimum than this many spreads.
SLOWEST = 1e-15
#: Searches that agree in value but lie apart may have stalled on a flat. Each counts for this much.
APART = 0.5
#: A point that no search has left has the stride of this many spacings of the points.
UNTRIED = 4
#: The funnel is judged on this many uniform points.
FUNNEL_POINTS = 500
#: The steepness of a round bowl in a few dimensions, and the most that counts: a penalty on part of
#: the domain would give any.
TYPICAL_STEEPNESS, MAX_STEEPNESS = 0.8, 2.5
#: What is typical has the weight of this many points.
FEW = 3


class Evidence(NamedTuple):
    spread: float
    #: The lowest distinct ends: how far each lies above the best, in spreads, and where.
    rises: np.ndarray
    points: np.ndarray
    #: How many distinct ends there are in all.
    distinct: int
    #: By kind of search, how many ended at the best value and how many elsewhere.
    hits: np.ndarray
    misses: np.ndarray
    #: How many searches set out on their own, and how many of those ended at the best value.
    searches: int
    agreeing: int
    #: The leading search's last gain, in spreads, and its last stride.
    pace: float
    stride: float
    #: The rank correlation of uniform values with their distance from the best point.
    funnel: float
    #: The log of how much further the upper quartile of those values lies above the best than the
    #: lower one. It is near 0 on level ground with wells, and large in a narrow valley.
    steepness: float
    #: Uniform points of the whole domain.
    explored: int
    #: Whether most of them share the best value, which then says nothing of the floor.
    level: bool
    #: The cells that the latest independent searches set out from and left.
    left: np.ndarray
    #: Evaluations for each dimension.
    effort: float


def tolerance(ledger: Ledger) -> float:
    tied = TIED_ON_LIMITS if ledger.constrained else TIED
    return max(tied * ledger.spread(), ROUNDINGS * ledger.rounding.arithmetic(ledger.best))


def missed_basin(explored: int) -> float:
    """The share of the domain that so many uniform points miss one time in twenty."""
    return float(1 - 0.05 ** (1 / explored)) if explored else 1.0


def _anywhere(ledger: Ledger) -> np.ndarray:
    """The rows of the points that were drawn in the whole domain."""
    return np.asarray(ledger.drawn.all[(ledger.regions.all == WHOLE).all(axis=1)])


def funnel(ledger: Ledger) -> float:
    """Shrunk towards 0 where there are few points."""
    rows = _anywhere(ledger)[:FUNNEL_POINTS]
    distances = np.square(ledger.points.all[rows] - ledger.best_point).sum(axis=1)
    a, b = (np.sort(v).searchsorted(v) for v in (distances, ledger.values.all[rows]))
    if len(a) < 3 or not (a.any() and b.any()):
        return 0.0
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / np.sqrt((a @ a) * (b @ b)) * len(a) / (len(a) + FEW))


def _steepness(values: np.ndarray, best: float) -> float:
    """Shrunk towards the typical where there are few points."""
    rises = np.unique(values[(values > best) & (values < np.inf)]) - best
    if not (count := len(rises)):
        return TYPICAL_STEEPNESS
    seen = min(np.log(rises[3 * count // 4]) - np.log(rises[count // 4]), MAX_STEEPNESS)
    return float((count * seen + FEW * TYPICAL_STEEPNESS) / (count + FEW))


def _groups(ends: list[End], searches: Ends, tied: float) -> tuple[np.ndarray, np.ndarray]:
    """For ends sorted by value: the lowest that each is the same as, and what it counts for."""
    points, values, paces = (
        np.array([getattr(end, name) for end in ends]) for name in ("point", "value", "pace")
    )
    close = np.square(searches.apart * (points[:, None] - points)).sum(axis=2) < searches.radius**2
    above = values[:, None] - values
    same = (np.abs(above) <= tied) | (close & (above >= 0) & (above <= UNDER_WAY * paces[:, None]))
    group = same.argmax(axis=1)
    for i, lower in enumerate(group):
        group[i] = group[lower]
    return group, np.where(
        np.tril(close & same, -1).any(axis=1) | (group == range(len(ends))), 1, APART
    )


def _stride(leader: End, ledger: Ledger) -> float:
    """A search that moves on while it gains less than a tie may be anywhere along a valley."""
    if leader.pace == np.inf:
        return float(UNTRIED * len(ledger) ** (-1 / ledger.space.dimensions))
    level = TIED * ledger.spread() / max(leader.pace, 1e-300)
    return min(leader.stride * max(level, 1.0) ** 0.5, 1.0) if leader.pace else leader.stride


def gather(ledger: Ledger, searches: Ends) -> Evidence:
    """A search that is still on its way, and not in the lead, is censored at a value above the
    best, which says next to nothing: it is left out.
    """
    best, spread, tied, space = ledger.best, ledger.unit(), tolerance(ledger), ledger.space
    counted = [e for e in searches.all if e.value < np.inf and (e.closed or e.value <= best + tied)]
    ends = sorted((end for end in counted if not end.repeats), key=lambda e: (e.value, e.pace))
    if not ends or ends[0].value > best:
        given = ledger.best_point.tobytes() in ledger.exact
        ends.insert(0, End(FOLLOWER, ledger.best_point, ledger.best_point, best, biased=given))
        counted.append(ends[0])
    lowest = ends[:LOWEST]
    group, worth = _groups(lowest, searches, tied)
    at_best = {end: share for end, g, share in zip(lowest, group, worth, strict=True) if g == 0}
    hits, misses = np.zeros((2, len(KINDS)))
    counted = [end for end in counted if not end.biased]
    for end in counted:
        if share := at_best.get(end.final):
            hits[end.kind] += 1.0 if end.repeats else share
        else:
            misses[end.kind] += 1
    heads = [lowest[g] for g in np.unique(group)]

    drawn = _anywhere(ledger)
    values = ledger.values.all[drawn]
    ties = len(np.unique(drawn[values == best]))
    level = ties > 1 and 2 * ties > np.count_nonzero(values < np.inf)
    if ties > 1:  # Each is a search of no steps that reached the best value.
        hits[DESCENT] += ties

    # Of the searches at the best value, the one that has come nearest to rest speaks for all.
    leader = min(at_best, key=lambda end: max(end.pace, end.value - best))
    pace = min(max(leader.pace, leader.value - best), spread)
    pace = max(pace, ledger.rounding.step(best), SLOWEST * spread)
    exact = ties > 1 or (leader.settled and space.discrete.all())

    independent = [end for end in counted if end.kind in (DESCENT, EVOLUTION)]
    descents = [end for end in counted if end.kind == DESCENT]
    starts, stops = (
        np.reshape(points, (-1, space.dimensions))
        for points in ([e.start for e in descents], [e.final.point for e in descents])
    )
    first, last = space.cell(starts), space.cell(stops)
    return Evidence(
        spread=spread,
        rises=np.array([(end.value - best) / spread for end in heads]),
        points=np.array([ledger.best_point, *(end.point for end in heads[1:])]),
        distinct=len(heads) + len(ends) - len(lowest),
        hits=hits,
        misses=misses,
        searches=len(independent),
        agreeing=sum(end.final in at_best for end in independent),
        pace=0.0 if exact else pace / spread,
        stride=0.0 if exact else _stride(leader, ledger),
        funnel=funnel(ledger),
        steepness=_steepness(values, best),
        explored=len(drawn),
        level=bool(level),
        left=first[(first != last).any(axis=1)][-LOWEST:],
        effort=ledger.spent / space.dimensions,
    )


def padded(arrays: Sequence[Any]) -> np.ndarray:
    """Stack arrays of one rank. Where their shapes differ, the short ones end in NaN."""
    shapes = {np.shape(array) for array in arrays}
    if len(shapes) == 1:
        return np.array(arrays)
    table = np.full((len(arrays), *np.max(list(shapes), axis=0)), np.nan)
    for row, array in zip(table, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return table


def stacked(many: Sequence[Evidence]) -> Evidence:
    """Each field with one more axis in front."""
    return Evidence(*map(padded, zip(*many, strict=True)))  # type: ignore[arg-type]
