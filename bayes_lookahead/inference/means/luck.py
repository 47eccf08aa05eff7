"""The winner's curse: among near ties, the lowest estimate is too low.

The ties' estimates m have the covariance C, and their true means are Normal(c, τ²). An estimate's
luck is the posterior mean of its error, C (C + τ² I)⁻¹ (m − c), over c and τ (Efron and Morris,
1975). It is at most of the size of that design's own error, so none is charged to another.
"""

import numpy as np

from bayes_lookahead.inference.means.sampler import standard_error

#: A design ties with the lowest if it is within so many standard errors of their difference.
TIE = 4.0
#: τ is log-uniform between these multiples of the median such error.
SPREADS = np.geomspace(0.03, 6, 16)


def luck(draws: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """Return (design,): by how much each of `draws` (draw, design) is too low, or 0.

    Only the `eligible` designs could be chosen.
    """
    low, middle, high = np.quantile(draws, [0.02, 0.5, 0.98], axis=0)
    lowest = np.where(eligible, middle, np.inf).argmin()
    errors = standard_error(draws - draws[:, [lowest]])
    ties = eligible & (middle - middle[lowest] <= TIE * errors)
    shifts = np.zeros(len(middle))
    if not errors[ties].any() or ties.sum() < 2:
        return shifts
    unit = np.median(errors[ties & (errors > 0)])
    variances, axes = np.linalg.eigh(np.cov((draws.clip(low, high) - middle)[:, ties].T / unit))
    variances = variances.clip(0)
    ones = axes.sum(axis=0)
    estimates = (middle - middle[lowest])[ties] / unit @ axes
    precisions = 1 / (variances + SPREADS[:, None] ** 2)
    totals = precisions @ ones**2
    misses = estimates - np.outer(precisions @ (ones * estimates) / totals, ones)
    logs = (np.log(precisions) - precisions * misses**2).sum(axis=1) - np.log(totals)
    weights = np.exp((logs - logs.max()) / 2)
    shifts[ties] = -unit * axes @ (variances * (weights @ (precisions * misses))) / weights.sum()
    return shifts.clip(0)
