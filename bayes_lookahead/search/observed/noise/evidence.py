"""The descents of a noisy run, reduced to the data of the multistart model."""

import numpy as np

from bayes_lookahead.inference.multistart import Minima
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.observed.noise.basins import anchor_of, leader_of
from bayes_lookahead.search.observed.noise.beliefs import Beliefs
from bayes_lookahead.search.observed.noise.descent import Descent
from bayes_lookahead.search.observed.noise.pool import Pool
from bayes_lookahead.search.observed.noise.replications import Replications
from bayes_lookahead.search.posterior import evidence, landscape

#: In the priors, the first so many evaluations for each dimension only settle one minimum. Of the
#: rest, so many count as one that is exact. A run counts as having had at least the third of those.
SETTLING = 140
EFFORT = 5
LEAST_EFFORT = 10
#: Noise hides narrow basins, so a function counts as this much sharper than it looks.
HIDDEN = 0.5


def _sharpness(leader: Descent | None, unit: float) -> float:
    """Return the log of how much faster than a round bowl the leader's surface rises.

    Of the values within its error, it is the nearest to 0.
    """
    if not (leader and (model := leader.model)):
        return 0.0
    d = len(model.axes)
    squares = model.means[0, 1 + d : 1 + 2 * d] + [[-1], [1]] * model.errors[0, 1 + d : 1 + 2 * d]
    rises = d * np.median(squares / model.widths**2, axis=1) * landscape.BOWL**2 / unit
    return float(np.log(np.clip(np.clip(1, *rises), *np.exp(landscape.SHARPNESS))))


def _correlation(archive: Replications, point: np.ndarray) -> float:
    rows = np.flatnonzero(archive.worked)[:: 1 + len(archive) // landscape.MAX_POINTS]
    offsets = archive.space.axis_weights * archive.space.offsets(archive.points.all[rows], point)
    return landscape.correlation(np.sqrt(np.square(offsets).mean(axis=1)), archive.outputs[rows, 0])


def gather(pool: Pool, archive: Replications, found: Beliefs) -> Minima | None:
    """Group the descents by the minimum that they reached, or return None if nothing is unseen.

    One that has joined another has ended where that did, and one that is on its way is left out.
    Where the ordinary search looks elsewhere, its own searches are the evidence.
    """
    if archive.listed:
        return None
    searched = pool.ordinary.results.all and pool.ordinary.archive.best < np.inf
    if searched and (pool.is_ordinary(found) or pool.settings.misfit):
        return evidence.gather(pool.ordinary.archive, pool.ordinary.results)
    point = found.design.point
    leader = leader_of(pool, found)
    ends = [one.final for one in pool.descents if one.joined or one.arrived]
    #: For each minimum: its excess, how many descents ended there, and its place.
    minima = [(0.0, max(ends.count(leader) if leader else 0, 1), point)]
    for descent in pool.live:
        anchor = anchor_of(descent, found)
        if anchor is not None and descent is not leader and descent in ends:
            excess = abs(np.median(found.means[:, anchor] - found.level)) / found.unit
            minima.append((max(excess, 1e-9 * len(minima)), ends.count(descent), descent.centre))
    excesses, counts, points = map(np.array, zip(*sorted(minima, key=lambda m: m[0]), strict=True))
    selected = np.eye(len(Start))[Start.SELECTED]
    effort = (archive.spent / len(point) - SETTLING) / EFFORT
    effort = np.clip(effort, LEAST_EFFORT, landscape.EFFORTS[1])
    return Minima(
        unit=found.unit,
        excesses=excesses[: evidence.LOWEST],
        counts=counts.astype(float),
        hits=selected * counts[0],
        misses=selected * counts[1:].sum(),
        point=point,
        step=0.0,
        scatter=evidence.scatter(archive.space.beside(points[: evidence.LOWEST], point)),
        converged=bool(leader and leader.arrived),
        plateau=pool.on_a_plateau(found),
        effort=float(np.log(effort / landscape.TYPICAL_EFFORT)),
        sharpness=_sharpness(leader, found.unit) + HIDDEN,
        correlation=_correlation(archive, point),
        wells=True,
    )
