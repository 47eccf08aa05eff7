"""The winner's curse: among near ties, the lowest estimate is too low.

The ties' estimates have the covariance C, and their true means may be Normal(c, τ²) (Efron and
Morris, 1975). A draw x without that prior becomes one with it by Matheron's rule,

    x − C (C + τ² I)⁻¹ (x − c − τ ξ)        ξ ~ Normal(0, I)

for c and τ from their posterior. A design moves by no more than its own error explains, so no luck
is charged to another. One design may well be unlike the rest, so some draws stay as they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayes_lookahead.inference.means.sampler import standard_error

#: A design ties with the lowest if it is within so many standard errors of their difference.
TIE = 4.0
#: Their noise must also be alike, within this factor.
ALIKE = 3.0
#: A former design counts only if its standard error is at most this multiple of the lowest's.
#: Further replications outweigh the luck by which that one has outlasted it.
AS_KNOWN = 2.0
#: τ is log-uniform between these multiples of the median such error: among listed designs, and
#: among those that a search has found, which are often near twins.
LISTED = np.geomspace(0.2, 10, 16)
FOUND = np.geomspace(0.03, 6, 16)
#: The draws that stay.
UNPOOLED = slice(None, None, 4)


class Former(NamedTuple):
    """Designs that are no longer compared: (draw, design) their means, and their values' sds."""

    draws: np.ndarray
    sds: np.ndarray


def pooled(
    draws: np.ndarray,
    sds: np.ndarray,
    eligible: np.ndarray,
    listed: bool,
    rng: np.random.Generator,
    former: Former | None = None,
) -> np.ndarray:
    """Return `draws` (draw, design), with the ties among the `eligible` designs drawn together.

    `sds` are the standard deviations of their values. `former` designs may be among the ties, and
    so inform c and τ, but their draws are not returned.
    """
    count = len(sds)
    if former:
        draws = np.hstack([draws, former.draws])
        sds = np.r_[sds, former.sds]
        eligible = np.r_[eligible, np.ones(len(former.sds), dtype=bool)]
    low, middle, high = np.quantile(draws, [0.01, 0.5, 0.99], axis=0)
    lowest = np.where(eligible, middle, np.inf)[:count].argmin()
    errors = standard_error(draws - draws[:, [lowest]])
    ties = eligible & (middle - middle[lowest] <= TIE * errors)
    ties &= (sds <= ALIKE * sds[lowest]) & (sds[lowest] <= ALIKE * sds)
    own_errors = standard_error(draws)
    ties[count:] &= own_errors[count:] <= AS_KNOWN * own_errors[lowest]
    if not errors[ties].any():
        return draws[:, :count]
    unit = np.median(errors[ties & (errors > 0)])
    variances, axes = np.linalg.eigh(np.cov((draws.clip(low, high) - middle)[:, ties].T / unit))
    variances = variances.clip(0)
    rotated = (draws[:, ties] - middle[lowest]) / unit @ axes
    estimates = rotated.mean(axis=0)
    ones = axes.sum(axis=0)

    spreads = LISTED if listed else FOUND
    precisions = 1 / (variances + spreads[:, None] ** 2)
    totals = precisions @ ones**2
    misses = estimates - np.outer(precisions @ (ones * estimates) / totals, ones)
    logs = (np.log(precisions) - precisions * misses**2).sum(axis=1) - np.log(totals)
    picks = rng.choice(len(spreads), len(draws), p=softmax(logs / 2))

    rotated -= spreads[picks, None] * rng.standard_normal(rotated.shape)
    centres = (precisions[picks] * rotated) @ ones / totals[picks]
    shifts = np.zeros(draws.shape)
    shifts[:, ties] = variances * precisions[picks] * (rotated - np.outer(centres, ones)) @ axes.T
    shifts[UNPOOLED] = 0
    return np.asarray(draws - unit * shifts)[:, :count]
