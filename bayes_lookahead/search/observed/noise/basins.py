"""How low the true mean goes in each basin that a noisy run has found, and where."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.surface import terms
from bayes_lookahead.search.observed.noise.beliefs import Beliefs
from bayes_lookahead.search.observed.noise.descent import Descent
from bayes_lookahead.search.observed.noise.local_model import LocalModel, Outlook
from bayes_lookahead.search.observed.noise.pool import Pool
from bayes_lookahead.search.observed.noise.replications import Replications
from bayes_lookahead.search.posterior.landscape import BOWL

#: A surface may overstate the fall to its minimum. In this share of the draws, only a uniform part
#: of the fall is real.
OVERSTATED = 0.3
#: A point that no descent has left lies this many standard deviations of the noise above its
#: minimum, times √D. In the second share of the draws it is there already.
SHORTFALL = 0.5
THERE = 0.15
#: The draws of the leader's surface, for a result.
OUTLOOK = 256


class Basin(NamedTuple):
    """Draws of the true value at a local minimum, and (draw, dimension) of its place."""

    values: np.ndarray
    places: np.ndarray


def leader_of(pool: Pool, found: Beliefs) -> Descent | None:
    """Return the descent that has nominated the recommended design, is near it or began there."""
    best = found.design
    own = [one for one in pool.descents if one is best.source]
    own += [one for one in pool.live if one.holds(best.point[None], one.widths)]
    own += [one for one in pool.descents if one.start == best.key]
    return own[0].final if own else None


def anchor_of(descent: Descent, found: Beliefs) -> int | None:
    """Return the design from which a descent's minimum is measured.

    Of its nominees and the designs in its region, that is the recommended or the most replicated.
    """
    near = descent.holds(found.points, descent.widths)
    own = [k for k, design in enumerate(found.designs) if design.source is descent or near[k]]
    return max(own, key=lambda k: (k == found.best, found.counts[k]), default=None)


def basin_of(model: LocalModel, outlook: Outlook, found: Beliefs, anchor: int) -> Basin:
    """Return a descent's minimum: its anchor's mean, less the fall of the surface from there.

    Of that fall, −Σ λ g comes from giving up the anchor's margins, where the λ are the constraints'
    multipliers. That part is not `OVERSTATED`, since no choice of a direction has gone into it.
    """
    [at] = terms(model.offsets(found.points[[anchor]]))
    levels = outlook.coefficients @ at
    falls = levels[:, 0] - outlook.values
    if not model.space.discrete[model.axes].all():
        real = np.minimum((np.arange(len(falls)) + 0.5) / len(falls) / OVERSTATED, 1)
        margins = -levels[:, 1:] @ model.multipliers[1:]
        falls -= (1 - real) * (falls - margins).clip(0)
    picks = np.arange(len(found.means)) % len(falls)
    return Basin(found.means[:, anchor] - falls[picks], outlook.places[picks])


def _unsearched(pool: Pool, found: Beliefs, rng: np.random.Generator) -> Basin:
    """Return the minimum near a recommended design that no descent has left.

    It lies lower by what the search on fixed seeds has yet to gain, and by what noise hid from that
    search. Its place is that in a round bowl.
    """
    search = pool.ordinary
    space = search.space
    size = len(found.means)
    falls = found.unit * rng.exponential(size=size)
    if np.count_nonzero(search.archive.values.all < np.inf) > 3:
        falls = (search.archive.best - search.draws().local).clip(0, 100 * found.unit)
    noise = min(pool.noise(found), found.unit)
    falls += rng.exponential(SHORTFALL * space.dimensions**0.5 * noise, size)
    falls[rng.random(size) < THERE] = 0
    widths = np.minimum(BOWL * np.sqrt(falls / found.unit), 1)[:, None] * ~space.unordered
    places = space.snap(found.design.point + widths * rng.normal(size=widths.shape))
    whole = not len(space.active_axes(found.design.point, ~space.discrete))
    stays = (places == found.design.point).all(axis=1) & whole
    return Basin(np.where(stays, np.inf, found.level - falls), places)


def every(
    pool: Pool, archive: Replications, found: Beliefs, rng: np.random.Generator
) -> list[Basin]:
    """Return the minimum of the leader, which is fitted again, and of each that has arrived."""
    basins = []
    leader = leader_of(pool, found)
    for descent in pool.live:
        anchor = anchor_of(descent, found)
        if anchor is not None and descent.model and (descent.arrived or descent is leader):
            model = descent.model
            outlook = descent.outlook
            if descent is leader or outlook is None:
                model = descent.fitted(archive)
                outlook = model.outlook(OUTLOOK, found.points, rng)
            basins.append(basin_of(model, outlook, found, anchor))
    searched = leader and leader.model and anchor_of(leader, found) is not None
    ordered = archive.space.active_axes(found.design.point, ~archive.space.unordered)
    if len(ordered) and not (searched or archive.listed):
        basins.append(_unsearched(pool, found, rng))
    return basins


def lowest(found: Beliefs, basins: Sequence[Basin], whole: bool) -> Basin:
    """Return the least of the feasible designs and the basins, or else the recommended design.

    Unless all parameters are `whole`, a basin speaks for its descent's other nominees. Each would
    only be one more noisy estimate of it, and the least of those is too low.
    """
    count = len(found.designs)
    values = np.column_stack([found.allowed_means, *(basin.values for basin in basins)])
    for k, design in enumerate(found.designs if basins and not whole else ()):
        if isinstance(design.source, Descent) and k != found.best:
            values[:, k] = np.inf
    anything = values.min(axis=1) < np.inf
    least = np.where(anything, values.argmin(axis=1), found.best)
    places = found.points[least.clip(max=count - 1)]
    for k, basin in enumerate(basins, count):
        places[least == k] = basin.places[least == k]
    return Basin(np.where(anything, values.min(axis=1), found.level), places)
