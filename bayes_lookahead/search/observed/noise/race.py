"""A noisy run's decisions: to replicate, to advance a descent, or to look elsewhere."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayes_lookahead.inference import multistart
from bayes_lookahead.search.observed.noise import basins, evidence
from bayes_lookahead.search.observed.noise.allocation import CLOSEST
from bayes_lookahead.search.observed.noise.beliefs import Beliefs
from bayes_lookahead.search.observed.noise.descent import Descent
from bayes_lookahead.search.observed.noise.pool import Pool
from bayes_lookahead.search.policy.history import ACTIONS, text_array
from bayes_lookahead.search.selection import race
from bayes_lookahead.search.selection.apcs import Contender, Race

#: Without a tolerance, gains count from this many objective scales on.
FINEST = 2e-4
#: The recommended design's feasibility is in doubt below this probability, or the wanted one.
FEASIBLE = 0.9
#: To look ahead, a minimum elsewhere shrinks as the square of the evaluations spent on looking,
#: and a new descent counts as having had this many times D².
ELSEWHERE_SHAPE = 0.5
ELSEWHERE_COST = 5
#: The least and the most that a contender's chance of a gain counts as, in the shares.
LIMITS = 1e-6, float(ndtr(-CLOSEST))


class Decision(NamedTuple):
    evaluations: int
    stays: bool
    #: The APCS of staying and of leaving.
    scores: tuple[float, float]
    #: The share of the draws in which the recommended design is the best of those compared.
    probability: float
    #: If it stays: the evaluations for replications, and for each descent.
    replications: float
    descents: dict[Descent, float]


def descents(pool: Pool, found: Beliefs) -> dict[Descent, Contender]:
    """Return each descent's draws of where it would end, measured from the recommended design."""
    contenders = {}
    for descent in pool.live:
        anchor = basins.anchor_of(descent, found)
        if anchor is not None and descent.model and descent.outlook:
            ends = basins.basin_of(descent.model, descent.outlook, found, anchor).values
            reached = max(float(np.median(found.means[:, anchor] - found.level)), 0.0)
            alpha = np.minimum(ends - found.level, 1e3 * found.unit)
            contenders[descent] = Contender(alpha, reached, descent.spent, 1.0)
    return contenders


def leading(ends: dict[Descent, Contender]) -> Descent | None:
    """Return the descent that would end lowest."""
    return min(ends, key=lambda one: np.median(ends[one].alpha), default=None)


def _replication(pool: Pool, found: Beliefs, ends: dict[Descent, Contender]) -> Contender:
    """Return the draws of what knowing the designs' means would gain.

    A gain that is lost in the doubt about where the best descent `ends` is not worth having yet.
    """
    doubt = np.zeros(1)
    if first := leading(ends):
        doubt = found.level + ends[first].alpha - found.means[:, basins.anchor_of(first, found)]
    others = np.delete(found.allowed_means, found.best, axis=1).min(axis=1, initial=np.inf)
    alpha = others - found.level
    alpha[-alpha < np.ptp(np.quantile(doubt, [0.1, 0.9]))] = 0
    if found.p_feasible[found.best] < (pool.settings.confidence or FEASIBLE):
        alpha[~found.feasible[:, found.best]] = -found.unit
    return Contender(alpha, 0.0, found.counts[found.best], 2.0)


def _elsewhere(pool: Pool, found: Beliefs, spare: int) -> Contender:
    """Return the multistart model's draws of a minimum that no search has found.

    It is not worth looking for unless the `spare` evaluations would also pay for a descent to it.
    """
    space = pool.archive.space
    landscape = pool.settings.landscape
    gap = np.zeros(len(found.means))
    affordable = spare >= ELSEWHERE_COST * space.dimensions**2
    if (
        landscape != "single"
        and affordable
        and (data := evidence.gather(pool, pool.archive, found))
    ):
        fit = replace(pool.settings.fit, sampler="quadrature")
        constants = multistart.shipped(landscape, noisy=True)
        data = data._replace(wells=False)  # One more descent would hardly find such a well.
        gap = multistart.sample(data, constants, fit, space.unordered, len(gap), pool.rng).gap
    spent = sum(descent.spent for descent in pool.descents[1:])
    spent += pool.ordinary.archive.spent * pool.settings.replications
    return Contender(-gap, 0.0, spent + ELSEWHERE_COST * space.dimensions**2, ELSEWHERE_SHAPE)


def _zone(
    contenders: Sequence[Contender], tolerance: float | None, unit: float
) -> tuple[float, float]:
    """Return the ends of the indifference zone. It reaches up to the largest median gain.

    The APCS sees no progress on a gain that stays beyond the zone. The run would then leave the
    surest gain of all for new descents, again and again.
    """
    low, high = (tolerance / 2, tolerance) if tolerance else (FINEST * unit, unit)
    return low, max(high, *(-float(np.median(one.alpha)) for one in contenders))


def decide(pool: Pool, found: Beliefs, total: int, spare: int, number: int) -> Decision:
    """Share `total` evaluations by OCBA, and weigh that against leaving by the APCS.

    With `strategy="equal"` the shares are equal, and every decision of an odd `number` leaves.
    """
    settings = pool.settings
    ends = descents(pool, found)
    contenders = [_replication(pool, found, ends), *ends.values()]
    every = Race.of(contenders, _zone(contenders, settings.tolerance, found.unit))
    every.limits = LIMITS
    elsewhere = _elsewhere(pool, found, spare)
    racing = (every.chances > 0) | (not every.chances.any())
    made = race.decide(every, racing, elsewhere, settings.strategy, total)
    if settings.strategy == "equal":
        made = made._replace(stays=number % 2 == 0, shares=np.full(len(racing), 1 / len(racing)))
    stays = made.stays or not elsewhere.alpha.any()
    replicated, *counts = total * made.shares
    chance = float(np.mean(found.allowed_means.argmin(axis=1) == found.best))
    shared = dict(zip(ends, counts, strict=True))
    return Decision(pool.archive.spent, stays, (made.stay, made.leave), chance, replicated, shared)


def table(decisions: Sequence[Decision]) -> xr.Dataset:
    """Return the group `decisions` of a saved run."""
    columns = {
        "evaluations": np.array([one.evaluations for one in decisions], dtype=int),
        "step": text_array([ACTIONS[0 if one.stays else 1] for one in decisions]),
        "probability": np.array([one.probability for one in decisions], dtype=float),
    }
    scores = ("decision", "action"), np.reshape([one.scores for one in decisions], (-1, 2))
    variables = {name: ("decision", column) for name, column in columns.items()}
    return xr.Dataset(variables | {"score": scores}, {"action": text_array(ACTIONS)})
