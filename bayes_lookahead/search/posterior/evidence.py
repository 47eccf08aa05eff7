"""The results of the local searches, reduced to the data of the multistart model."""

import numpy as np

from bayes_lookahead.inference.multistart import Minima
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.inference.residuals import floor
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import LocalResult, LocalResults
from bayes_lookahead.search.posterior import landscape
from bayes_lookahead.space import WHOLE

#: This many of the lowest minima are compared with each other. Higher ones count as distinct,
#: unless their values are equal or one search was seen to run into another.
LOWEST = 30
#: A search may have this multiple of its last gain to go, and so be on its way to a lower minimum.
UNDER_WAY = 10
#: Values this close, in units of the objective scale or of the rounding error, are equal.
TIED = 1e-12
ROUNDINGS = 16
#: The first of those where there are constraints, which a search stays a little inside of.
TIED_ON_LIMITS = 1e-9
#: A search that improves steadily is taken to slow down by this factor in each quarter.
STEADY = 0.95
#: A point that no search has left has the step length of this many spacings of the points. With
#: the model's `drift`, its minimum is then about one spacing away.
UNSEARCHED = 16
#: The scatter of the minima before any is seen, in widths of the domain, and its weight.
PRIOR_SCATTER = 0.25
PRIOR_SCATTER_WEIGHT = 0.5
#: So many uniform points show whether the curves of a fit's model are smooth.
COMPARED = 16
#: A grid with steps this long, in widths of the domain, gives even a bowl several minima. Its
#: values count as options.
COARSE = 0.01


def tolerance(archive: Archive) -> float:
    """Return the difference from the best value below which another value is a tie."""
    tied = TIED_ON_LIMITS if archive.constrained else TIED
    return max(
        tied * archive.objective_scale(), ROUNDINGS * archive.rounding.arithmetic(archive.best)
    )


def missed_basin(starts: int) -> float:
    """Return the share s of the domain that so many uniform starts miss one time in twenty.

    It solves (1 - s)^starts = 0.05.
    """
    return float(1 - 0.05 ** (1 / starts)) if starts else 1.0


def uniform_rows(archive: Archive) -> np.ndarray:
    """Return the rows of the points that were drawn uniformly in the whole domain."""
    return np.asarray(archive.uniform.all[(archive.regions.all == WHOLE).all(axis=1)])


def _noise(archive: Archive) -> floor.Scatter:
    """Return the noise that a fit's residuals show at the best point."""
    responses = archive.responses
    if not archive.misfit or archive.best_row not in responses:
        return floor.Scatter()
    others = [row for row in uniform_rows(archive)[:COMPARED].tolist() if row in responses]
    feasible = [row for row in others if archive.values.all[row] < np.inf]
    best, *terms = archive.residuals([archive.best_row, *feasible])
    size = len(responses[archive.best_row][0])
    table = np.reshape(terms, (-1, len(best)))
    return floor.scatter(archive.misfit, size, best, table, archive.space.dimensions)


def least_misfit(archive: Archive) -> float:
    """Return the lowest value that a fit's data allow, or -inf in a run that is no fit."""
    return _noise(archive).floor(archive.best) if archive.misfit else -np.inf


def scatter(points: np.ndarray) -> np.ndarray:
    """Return each axis's root mean square distance from the first point. The j-th weighs 1/j."""
    weights = 1 / np.arange(1, len(points))
    total = weights @ (points[1:] - points[0]) ** 2 + PRIOR_SCATTER_WEIGHT * PRIOR_SCATTER**2
    return np.asarray(np.sqrt(total / (weights.sum() + PRIOR_SCATTER_WEIGHT)))


def _groups(results: list[LocalResult], searches: LocalResults, tied: float) -> np.ndarray:
    """Return for each of the results, sorted by value, the lowest that marks the same minimum."""
    values = np.array([result.value for result in results])
    group = values.searchsorted(values)
    lowest = values[:LOWEST]
    points = searches.space.embedded(np.array([result.point for result in results[:LOWEST]]))
    improvements = np.array([result.improvement for result in results[:LOWEST]])
    close = np.square(points[:, None] - points).sum(axis=2) < searches.radius**2
    above = lowest[:, None] - lowest
    same = (np.abs(above) <= tied) | (
        close & (above >= 0) & (above <= UNDER_WAY * improvements[:, None])
    )
    for i, lower in enumerate(same.argmax(axis=1)):
        group[i] = group[lower] if lower < i else i
    group[values <= values[0] + tied] = 0
    return np.asarray(group[group])


def _cut_short(result: LocalResult, archive: Archive, searches: LocalResults) -> bool:
    """Return whether a search was stopped afar while it might yet have reached the best value."""
    if not tolerance(archive) < result.value - archive.best <= UNDER_WAY * result.improvement:
        return False
    return bool(archive.distances(result.point) > searches.radius)


def _best_after(result: LocalResult, archive: Archive, share: float) -> int:
    """Return the row of a search's best point when it had seen this share of its points."""
    return archive.lowest(result.rows[: max(int(share * len(result.rows)), 1)])


def _remaining_distance(leader: LocalResult, archive: Archive) -> float:
    """Extrapolate how far a search under way has yet to move, as a geometric series.

    If its last quarter gained q times what the quarter before did, each further quarter moves √q
    times as far as the one before. So a search that improves slowly and steadily has far to go.
    """
    rows = [_best_after(leader, archive, share) for share in (0.5, 0.75)]
    earlier, later = archive.values_at(rows)
    still_gains = leader.value < later and earlier < np.inf
    if leader.converged or not still_gains:
        return 0.0
    last = later - leader.value
    before = earlier - later
    ratio = min(np.sqrt(last / before), STEADY) if last < before else STEADY
    way = archive.space.offsets(leader.point, archive.points.all[rows[1]])
    return float(np.abs(way).max() * ratio / (1 - ratio))


def _step_length(leader: LocalResult, archive: Archive, searches: LocalResults) -> float:
    """Return how far the leading search may yet move.

    One that moves on while it gains less than a tie may be anywhere along a valley. So may one with
    which a search elsewhere ties, unless it has converged.
    """
    if leader.improvement == np.inf:
        return float(UNSEARCHED * len(archive) ** (-1 / archive.space.dimensions))
    tie = archive.best + tolerance(archive)
    tied = (result for result in searches.all if result.value <= tie and not result.same_as)
    if not leader.converged and any(_apart_and_above(one, archive, searches) for one in tied):
        return 1.0
    step_length = leader.step_length
    if leader.improvement > 0:
        level = float(TIED * archive.objective_scale()) / float(leader.improvement)
        step_length *= min(max(level, 1.0), 1e300) ** 0.5
    return min(max(step_length, _remaining_distance(leader, archive)), 1.0)


def _apart_and_above(result: LocalResult, archive: Archive, searches: LocalResults) -> bool:
    """Return whether a search ended elsewhere, and higher than rounding can account for."""
    slack = ROUNDINGS * archive.rounding.arithmetic(archive.best)
    distance = archive.distances(result.point)
    return bool(distance > searches.radius and result.value - archive.best > slack)


def leading(archive: Archive, searches: LocalResults) -> LocalResult:
    """Return the search at the best value that is nearest to convergence.

    A best point that no search has reached stands for a search of no steps.
    """
    level = archive.best + tolerance(archive)
    results = [
        result
        for result in searches.all
        if result.value <= level and not _apart_and_above(result, archive, searches)
    ]
    if not any(result.value <= archive.best for result in results):
        results.append(LocalResult.at_best(archive))
    return min(
        results,
        key=lambda result: (
            not result.converged,
            max(result.improvement, result.value - archive.best),
        ),
    )


def gather(archive: Archive, searches: LocalResults) -> Minima:
    """Group the searches by the minimum that they reached.

    A search that is still on its way or was cut short is censored at a value above the best, which
    says next to nothing: it is left out. One that is not independent counts only where no
    independent one ended. Those that ended on a plateau at the best value count as one.
    """
    best = archive.best
    unit = archive.unit()
    tied = tolerance(archive)
    counted = [
        e for e in searches.all if e.value < np.inf and (e.finished or e.value <= best + tied)
    ]
    results = [
        result
        for result in counted
        if not (result.same_as or _cut_short(result, archive, searches))
    ]
    results.sort(key=lambda result: (result.value, result.improvement))
    if not results or results[0].value > best:
        results.insert(0, LocalResult.at_best(archive))
    heads, group = np.unique(_groups(results, searches, tied), return_inverse=True)
    number = dict(zip(results, group.tolist(), strict=True))
    table = np.zeros((len(heads), len(Start)))
    for result in counted:
        if result.origin is not None and (at := number.get(result.final)) is not None:
            table[at, result.origin] += 1
    if searches.plateau <= best + tied:
        table[0] = 0
    table[~table.any(axis=1), Start.SELECTED] = 1

    lowest = [results[k] for k in heads[:LOWEST]]
    values = archive.values.all[uniform_rows(archive)]
    ties = int(np.count_nonzero(values == best))
    level = bool(ties > 1 and 2 * ties > np.count_nonzero(values < np.inf))
    leader = leading(archive, searches)
    coarse = archive.space.unordered | (archive.space.step(archive.best_point) >= COARSE)
    options = np.array([results[k].point[coarse] for k in heads])
    kink = len(heads) == 1 and any(one.kink is not None for one in searches.all)
    along_idle = searches.flat <= best + tied < searches.plateau
    idle = len(searches.idle or ())
    # In many dimensions, most points lie on the path of one descent until that has converged.
    one_path = archive.space.dimensions - idle > landscape.MAX_DIMENSIONS and not leader.converged
    return Minima(
        unit=unit,
        excesses=np.array([(result.value - best) / unit for result in lowest]),
        counts=table.sum(axis=1),
        hits=table[0],
        misses=table[1:].sum(axis=0),
        point=archive.best_point,
        step=0.0 if ties > 1 else _step_length(leader, archive, searches),
        scatter=scatter(
            archive.space.beside(np.array([one.point for one in lowest]), lowest[0].point)
        ),
        converged=leader.converged or ties > 1,
        plateau=level or landscape.erratic(archive),
        room=(best - least_misfit(archive)) / unit,
        same_options=table[(options == options[0]).all(axis=1)].sum(axis=1),
        idle=idle,
        wells=True,
        standing=landscape.standing(archive),
        roughness=landscape.roughness(archive, searches),
        unexplained=_noise(archive).unexplained(best),
        **landscape.options(archive, searches),
        **landscape.outlook(archive, searches),
        **landscape.features(archive, one_path, searches.convexity or 0.0, kink, along_idle),
    )
