"""Common seeds as control variates: a design may borrow one partner's other replications.

If the two move together with slope b, the design's mean on their common seeds is corrected by b
times what the partner's mean on those is off by. The slope holds only for the variation that those
seeds have shown, so a partner's rare event is not charged to a design that never had its seed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

#: A slope needs so many common seeds, and loses this many of its squared errors from its square.
FEWEST = 3
CHANCE = 2.0
#: Two variances differ if chance explains their ratio so rarely.
RARELY = 0.01


class Pairing(NamedTuple):
    #: (design,): the slope on the partner's values, and the share 1 − ρ² of variance that is left.
    slopes: np.ndarray
    left: np.ndarray
    #: (design, seed): whether the partner has the seed too, and the weight of the value.
    common: np.ndarray
    weights: np.ndarray


def moments(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's mean where it is `seen`, the deviations from that or 0, and the variance.

    Equal values give exactly their value, and no variance.
    """
    counts = seen.sum(axis=1)
    origins = np.where(seen, values, np.inf).min(axis=1, keepdims=True)
    origins[counts == 0] = 0
    offsets = np.where(seen, values - origins, 0.0)
    means = offsets.sum(axis=1, keepdims=True) / counts.clip(1)[:, None]
    deviations = seen * (offsets - means)
    variances = np.square(deviations).sum(axis=1) / (counts - 1).clip(1)
    return (origins + means)[:, 0], deviations, variances


def least_share(freedom: np.ndarray) -> np.ndarray:
    """Return the share of the true variance below which that of normal values `RARELY` falls."""
    return np.asarray(chdtri(freedom, 1 - RARELY) / freedom)


def partners_of(seen: np.ndarray) -> np.ndarray:
    """Return each design's partner, in a spanning tree with the most common seeds (Prim, 1957).

    Its root is the most replicated design, which is its own partner.
    """
    table = seen.astype(np.float32)
    shared = table @ table.T
    counts = shared.diagonal()
    partners = np.full(len(seen), counts.argmax())
    links = shared[partners[0]].copy()
    waiting = np.arange(len(seen)) != partners[0]
    while waiting.any():
        joined = np.lexsort([counts, links, waiting])[-1]
        waiting[joined] = False
        closer = waiting & (shared[joined] > links)
        partners[closer] = joined
        links[closer] = shared[joined, closer]
    return partners


def pair(values: np.ndarray, seen: np.ndarray, partners: np.ndarray) -> Pairing:
    """Return the slopes and the weights for `values` (design, seed).

    A value whose seed the partner lacks has the weight 1 − ρ², for a correlation of ρ.
    """
    common = seen & seen[partners] & (partners != np.arange(len(seen)))[:, None]
    freedom = (common.sum(axis=1) - 1).clip(1)
    _, own, own_variances = moments(values, common)
    _, other, other_variances = moments(values[partners], common)
    covariances = (own * other).sum(axis=1) / freedom
    usable = (freedom >= FEWEST - 1) & (covariances > 0)
    everywhere = moments(values, seen)[2]
    slack = least_share(freedom)
    with np.errstate(all="ignore"):
        odds = (own_variances / covariances) * (other_variances / covariances) - 1
        real = (1 - CHANCE * odds / (freedom - 1)).clip(0, 1)
        slopes = real * covariances / np.maximum(other_variances, slack * everywhere[partners])
        explained = slopes * covariances / np.maximum(own_variances, slack * everywhere)
    left = 1 - np.where(usable, explained, 0.0).clip(max=1)
    weights = np.where(common, 1.0, seen * left[:, None])
    return Pairing(np.where(usable, slopes, 0.0), left, common, weights)


def paired_noise(values: np.ndarray) -> float:
    """Return the largest noise that common seeds leave between two designs, or +inf.

    Each design is compared with the first, and with the most replicated.
    """
    bases = {0, np.count_nonzero(values == values, axis=1).argmax()}
    differences = np.vstack([np.delete(values - values[k], k, 0) for k in bases])
    seen = differences == differences
    if not (seen.sum(axis=1) > 1).any():
        return np.inf
    return float(np.sqrt(moments(differences, seen)[2].max() / 2))
