"""How a noisy run shares its replications among the designs."""

import numpy as np
from scipy.special import ndtri

from bayes_lookahead.inference.means.unseen import replications_for
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.observed.noise.beliefs import Beliefs
from bayes_lookahead.search.selection import ocba

#: No contest counts as closer than this many standard errors, or a tie would take all.
CLOSEST = 0.5
#: One that is this many apart is settled. What is left then sharpens the recommended design's mean.
FARTHEST = 5.0
#: A contest is judged by this quantile of the rival's lead.
TAIL = 0.01
#: A listed design may have a rare gain. So it weighs at least this part of the mean weight: on a
#: budget, and on the way to a stop.
EVEN = 0.5
EVEN_TO_STOP = 0.15
#: Before a stop, events of these chances would have shown: in the recommended design, in that if
#: any of its outputs has never varied, and in every listed rival.
RARE = 0.04
RARE_IF_CONSTANT = 0.01
RARE_IN_RIVAL = 0.2


def _contests(found: Beliefs, zone: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each design is behind the recommended one, and its noise in that contest.

    The noise is that of normal values whose mean would have the same `TAIL` towards an upset. A
    rival and the recommended design bear it as they covary with their difference.
    """
    behind = found.means - found.level[:, None]
    low, middle = np.quantile(behind, [TAIL, 0.5], axis=0)
    variances = np.square((middle - low) / ndtri(TAIL))
    through_leader = (np.median(found.level) - found.level) @ np.sign(behind - middle)
    leaders = (through_leader / np.abs(behind - middle).sum(axis=0).clip(1e-300)).clip(0, 1)
    own = variances * (1 - leaders)
    closeness = variances / np.maximum(np.square(middle + zone), variances).clip(1e-300)
    own[found.best] = (variances * leaders) @ closeness**2 / (closeness @ closeness or 1.0)
    return middle + zone, np.sqrt(own * found.counts.clip(1)) * (not found.steady)


def _weights(found: Beliefs, zone: float, budget: int) -> np.ndarray:
    """Return OCBA's weights, for a `budget` of replications in all.

    A rival is settled by its mean or by its constraints, whichever needs fewer replications. The
    recommended design gets at least as many as a rival, with which it is compared seed by seed,
    and as many as the doubt about its own feasibility asks for.
    """
    best = np.array(found.best)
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
    dearest = max(wanted.max(), by_limits[best], 1e-300)
    squares = max(budget / (wanted.sum() + dearest), 1)
    wanted *= 1 + 2 * np.log(dearest / np.maximum(wanted, 1e-6 * dearest)) / squares
    surplus = budget / FARTHEST**2 - wanted.sum()
    wanted[best] = max(by_mean[best], wanted[~limited].max(initial=0), by_limits[best], surplus)
    return wanted


def replications(found: Beliefs, settings: Settings, total: int) -> np.ndarray:
    """Share `total` replications among the designs, with the tolerance as indifference zone.

    A design that only lacks replications to be recommended comes first. OCBA would take its contest
    for settled, and replicate the worse design that is recommended in its place.
    """
    wanted = np.ones(len(found.designs))
    if settings.strategy != "equal":
        if (lacking := found.lacking).any():
            return lacking.clip(max=total)
        wanted = _weights(found, settings.tolerance or 0.0, found.had.sum() + total)
        even = EVEN_TO_STOP if settings.confidence else EVEN
        wanted = np.maximum(wanted, found.listed * even * wanted.mean())
    return ocba.whole_numbers(ocba.top_up(wanted / wanted.sum(), found.had, total), total)


def owed(found: Beliefs, confidence: float) -> np.ndarray:
    """Return the replications that each design lacks before a stop, on account of rare events.

    A rare event may also be a gain, so listed rivals need some too, and share half as many.
    """
    own = found.table[found.best, found.table[found.best, :, 0] < np.inf]
    constant = (own == own[:1]).all(axis=0).any()
    needed = replications_for(min(RARE_IF_CONSTANT if constant else RARE, 1 - confidence))
    shared = -(-needed // max(2 * len(found.designs) - 2, 1))
    wanted = found.listed * max(shared, replications_for(RARE_IN_RIVAL)) - found.had
    wanted[found.best] = needed - len(own)
    return np.asarray(wanted.clip(0))
