"""A noisy run's decisions: what to replicate, which descent to advance, or to look elsewhere."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.means.unseen import replications_for
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.noise import basins, evidence
from bayes_lookahead.search.noise.beliefs import Beliefs
from bayes_lookahead.search.noise.descent import Descent
from bayes_lookahead.search.noise.pool import Pool
from bayes_lookahead.search.policy.history import ACTIONS, text_array
from bayes_lookahead.search.selection import ocba
from bayes_lookahead.search.selection.apcs import Contender, Race, stay_or_leave

#: No contest counts as closer than this many standard errors, or a tie would take all.
CLOSEST = 0.5
#: A contest is judged by this quantile of the rival's lead.
TAIL = 0.01
#: One that is this many apart is settled. What is left then sharpens the recommended design's mean.
FARTHEST = 5.0
#: A listed design gets at least this part of an equal share, since it may have a rare gain: on a
#: budget, and before a stop.
EVEN = 0.5, 0.15
#: Without a tolerance, gains count from this many objective scales on.
FINEST = 2e-4
#: The recommended design's feasibility is in doubt below this probability, or the wanted one.
FEASIBLE = 0.9
#: Before a stop, an event of this chance would have shown in the recommended design; and one of the
#: second, if any of its outputs has never varied.
RARE = 0.04
RARE_IF_CONSTANT = 0.01
#: And one of this chance in every listed rival.
RARE_IN_RIVAL = 0.2
#: To look ahead, a minimum elsewhere shrinks as the square of the evaluations spent on looking,
#: and a new descent counts as having had this many times D².
ELSEWHERE_SHAPE = 0.5
ELSEWHERE_COST = 5


def _contests(found: Beliefs, zone: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each design is behind the recommended one, and its noise in that contest.

    The noise is that of normal values whose mean would have the same `TAIL` towards an upset. A
    rival and the recommended design bear it as they covary with their difference.
    """
    behind = found.means - found.level[:, None]
    low, middle = np.quantile(behind, [TAIL, 0.5], axis=0)
    variances = np.square((middle - low) / ndtri(TAIL))
    signs = np.sign(behind - middle)
    leaders = (
        (np.median(found.level) - found.level)
        @ signs
        / np.abs(behind - middle).sum(axis=0).clip(1e-300)
    ).clip(0, 1)
    own = variances * (1 - leaders)
    closeness = variances / np.maximum(np.square(middle + zone), variances).clip(1e-300)
    own[found.best] = (variances * leaders) @ closeness**2 / (closeness @ closeness or 1.0)
    return middle + zone, np.sqrt(own * found.counts.clip(1)) * (not found.steady)


def replications(found: Beliefs, settings: Settings, total: int) -> np.ndarray:
    """Share `total` replications among the designs by OCBA, with the tolerance as its zone.

    A rival is settled by its mean or by its constraints, whichever needs fewer replications. The
    recommended design gets at least as many as a rival, with which it is compared seed by seed,
    and as many as the doubt about its own feasibility asks for.
    """
    best = np.array(found.best)
    zone = settings.tolerance or 0.0
    counts = found.counts.clip(1)
    most = counts.max() / CLOSEST**2
    by_limits = counts / np.maximum(np.square(ndtri(found.p_feasible)), counts / most)
    gaps, sds = _contests(found, zone)
    distances = np.maximum(gaps, sds / np.sqrt(most))
    limited = by_limits < ocba.weights(distances, sds, best)
    ahead = gaps < 0
    limited |= ahead & (by_limits > 0)
    limited &= (found.p_feasible < 0.5) | ahead & (found.p_feasible < 1)
    by_mean = ocba.weights(np.where(limited, 0.0, distances), sds, best)
    wanted = np.where(limited, by_limits, by_mean)
    wanted[best] = 0
    # A cheap contest is pushed further: exp(−n / 2w) / w is then the same for all.
    budget = found.had.sum() + total
    dearest = max(wanted.max(), by_limits[best], 1e-300)
    squares = max(budget / (wanted.sum() + dearest), 1)
    further = 1 + 2 * np.log(dearest / np.maximum(wanted, 1e-6 * dearest)) / squares
    wanted *= further
    surplus = budget / FARTHEST**2 - wanted.sum()
    wanted[best] = max(
        by_mean[best],
        (by_mean * further).max(where=~limited & (wanted > 0), initial=0),
        by_limits[best],
        surplus,
    )
    listed = np.array([design.listed for design in found.designs])
    wanted = np.maximum(
        wanted, listed * EVEN[bool(settings.confidence)] * wanted.sum() / len(wanted)
    )
    if settings.strategy == "equal":
        wanted = np.ones(len(wanted))
    return ocba.whole_numbers(ocba.top_up(wanted / wanted.sum(), found.had, total), total)


def owed(found: Beliefs, confidence: float) -> np.ndarray:
    """Return the replications that each design lacks before a stop, on account of rare events.

    A rare event may also be a gain, so listed rivals need some too, and share half as many.
    """
    own = found.table[found.best, found.table[found.best, :, 0] < np.inf]
    constant = (own == own[:1]).all(axis=0).any()
    needed = replications_for(min(RARE_IF_CONSTANT if constant else RARE, 1 - confidence))
    listed = np.array([design.listed for design in found.designs])
    each = max(-(-needed // max(2 * len(listed) - 2, 1)), replications_for(RARE_IN_RIVAL))
    wanted = listed * each - found.had
    wanted[found.best] = needed - len(own)
    return np.asarray(wanted.clip(0))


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
        constants = multistart.shipped(landscape)
        data = data._replace(wells=False)  # One more descent would hardly find such a well.
        gap = multistart.sample(data, constants, fit, space.unordered, len(gap), pool.rng).gap
    spent = sum(descent.spent for descent in pool.descents[1:])
    spent += pool.ordinary.archive.spent * pool.settings.replications
    return Contender(-gap, 0.0, spent + ELSEWHERE_COST * space.dimensions**2, ELSEWHERE_SHAPE)


def decide(pool: Pool, found: Beliefs, total: int, spare: int, number: int) -> Decision:
    """Share `total` evaluations by OCBA, and weigh that against leaving by the APCS.

    With `strategy="equal"` the shares are equal, and every decision of an odd `number` leaves.
    """
    settings = pool.settings
    within = settings.tolerance
    zone = (within / 2, within) if within else (FINEST * found.unit, found.unit)
    ends = descents(pool, found)
    race = Race.of([_replication(pool, found, ends), *ends.values()], zone)
    overlap = race.overlap[0, 1:]
    shares = (
        np.where(overlap > 0, 1, 1e-6) / np.maximum(-ndtri(overlap.clip(1e-6, 0.5)), CLOSEST) ** 2
    )
    if settings.strategy == "equal":
        shares = np.ones(len(shares))
    race.shares = np.r_[0, shares / shares.sum()][None]
    elsewhere = _elsewhere(pool, found, spare)
    stays, *scores = stay_or_leave(settings.strategy, race, Race.of([elsewhere], zone), 2 * total)
    if settings.strategy == "equal":
        stays = number % 2 == 0
    stays = stays or not elsewhere.alpha.any()
    replicated, *counts = total * race.shares[0, 1:]
    chance = float(np.mean(found.allowed_means.argmin(axis=1) == found.best))
    shared = dict(zip(ends, counts, strict=True))
    return Decision(pool.archive.spent, stays, (scores[0], scores[1]), chance, replicated, shared)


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
