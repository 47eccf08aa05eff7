"""A Bayesian response surface: a local polynomial through noisy values (Box and Wilson, 1951).

At the offset z from a centre, in widths of the region, seed s gives

    y = a + b·z + zᵀCz + Σ d_i z_i³ + β_s + ε      var ε = σ² (1 + (Σ z_i⁴ / r⁴)²)

The cubes keep a lopsided valley from bending b. The variance grows with the distance, which stands
for all that a polynomial misses, and the marginal likelihood chooses the reach r. It also sets the
variance of β and that of each kind of coefficient, by MacKay's (1992) updates.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import entr, expit, logit

from bayes_lookahead.inference.polynomial import Quadratic

#: The reaches that are tried, and beyond which distance values are left out.
REACHES = (2.0, 3.5, 6.0)
FARTHEST = 4.0
#: Above this many dimensions, C is diagonal.
MAX_CROSSED = 15
UPDATES = 4
#: The prior variances of the cross terms and of the cubes are at most those of the squares, over
#: these times D². So many terms would otherwise fit one seed's luck.
HIGHER = np.array([0.2, 2.0])
#: Each kind counts one more coefficient, whose square is this many σ².
GUESS = 0.4
#: An earlier estimate of σ counts as this many values.
PRIOR_VALUES = 2
#: For rare outcomes: the reach, and the prior's precision for each kind of coefficient.
RARE_REACH = 2.5
RARE_PRIOR = np.array([0.1, 0.2, 2.0, 4.0, 100.0])
#: For the edge of a region that fails: that prior; the log likelihood by which it must beat random
#: failures, beside one for each axis; and its noise, which is none.
EDGE_PRIOR = np.array([1e-3, 3e-3, 0.1, 0.1, 1e6])
EDGE_EVIDENCE = 2.0
EXACT = 1e-6
#: Beyond an edge, so many evaluations have failed, and this share of them.
FEWEST_BEYOND = 4
ALWAYS = 0.8


class Polynomial(NamedTuple):
    """The normal posterior of the coefficients, and σ."""

    mean: np.ndarray
    covariance: np.ndarray
    noise: float
    #: The standard deviation of one value, with that of β.
    spread: float

    def draws(self, size: int, rng: np.random.Generator) -> np.ndarray:
        variances, axes = np.linalg.eigh(self.covariance)
        return np.asarray(
            self.mean + rng.normal(size=(size, len(axes))) * np.sqrt(variances.clip(0)) @ axes.T
        )


@cache
def _layout(dimensions: int) -> tuple[Quadratic, np.ndarray]:
    """Return the quadratic part, and each term's kind."""
    part = Quadratic.of(dimensions, dimensions <= MAX_CROSSED).with_squares_first()
    sizes = [1, dimensions, dimensions, len(part.first) - dimensions, dimensions]
    return part, np.repeat(np.arange(5), sizes)


def terms(z: np.ndarray, cubes: bool = False) -> np.ndarray:
    """Return (point, term). Without `cubes`, those terms are 0."""
    return np.hstack([_layout(z.shape[1])[0].terms(z), z * z * z if cubes else np.zeros(z.shape)])


def quadratic(coefficients: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and the Hessian at the centre, for coefficients (..., term)."""
    return _layout(d)[0].derivatives(coefficients)


def closeness(z: np.ndarray, reach: float) -> np.ndarray:
    """Return σ² over the variance of ε."""
    return np.asarray(1 / (1 + np.square(np.square(z * z).sum(axis=1) / reach**4)))


def _shares(seeds: np.ndarray, most: int) -> np.ndarray:
    """Return a weight for each value, such that one seed's count as at `most` so many."""
    _, groups, sizes = np.unique(seeds, return_inverse=True, return_counts=True)
    return np.asarray(np.minimum(most / sizes, 1)[groups])


def _regress(
    table: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    kinds: np.ndarray,
    noise: float,
    event: float,
) -> tuple[float, Polynomial]:
    """Return the deviance and the posterior. The `table` has the terms, and last the values.

    Its rows are in the order of their seeds, and `starts` has the first of each.
    """
    weighted = table * weights[:, None]
    sums = np.add.reduceat(weighted, starts)
    totals = sums[:, 0]
    centred = table - np.repeat(sums / totals[:, None], np.diff(np.r_[starts, len(table)]), axis=0)
    within = centred.T * weights @ centred
    count = len(table) + PRIOR_VALUES
    paired = len(starts) < 0.75 * len(table)
    # The precision of each kind of coefficient and the variance of β, both relative to σ².
    precisions = np.array([1e-9, 0.01, 0.1, 1.0, 1.0]) * min(max(noise**2, 1e-8), 1.0)
    shared = 1 / max(noise**2, 1e-8) if paired else 0.0
    for _ in range(UPDATES):
        damping = 1 / (1 + shared * totals)
        gram = within + sums.T * (damping / totals) @ sums
        system = gram[:-1, :-1] + np.diag(precisions[kinds])
        inverse = np.linalg.inv(system)
        mean = inverse @ gram[:-1, -1]
        variance = (max(gram[-1, -1] - mean @ gram[:-1, -1], 0) + PRIOR_VALUES * noise**2) / count
        variance = max(variance, 1e-14)
        penalty = np.log(precisions[kinds]).sum() + np.log(damping).sum()
        fitted = np.bincount(kinds, 1 - precisions[kinds] * inverse.diagonal(), 5).clip(0)
        sizes = np.bincount(kinds, mean**2, 5)
        precisions[1:] = ((fitted + 1) / (sizes / variance + GUESS))[1:].clip(1e-10)
        precisions[3:] = np.maximum(
            precisions[3:], precisions[2] * HIGHER * np.sum(kinds == 1) ** 2
        )
        effects = (1 - damping) * (sums[:, -1] - sums[:, :-1] @ mean) / totals
        if paired:
            shared = (effects @ effects / variance + 1) / max((1 - damping).sum(), 1)
    deviance = count * np.log(variance) + np.linalg.slogdet(system)[1] - penalty
    variance += event**2 / count
    found = Polynomial(mean, variance * inverse, variance**0.5, (variance * (1 + shared)) ** 0.5)
    return deviance - np.log(weights).sum(), found


def fit(
    z: np.ndarray,
    values: np.ndarray,
    seeds: np.ndarray,
    most: int,
    noise: float,
    event: float = 0.0,
) -> Polynomial:
    """Fit values, sorted by their `seeds`. One seed's count as at `most` so many.

    `noise` is an earlier estimate of σ. One more value, off by an `event`, adds to that.
    """
    _, starts = np.unique(seeds, return_index=True)
    shares = _shares(seeds, most)
    near = closeness(z, 1.0)
    origin = np.average(values, weights=near)
    unit = np.sqrt(np.average(np.square(values - origin), weights=near)) or noise or event or 1e-100
    table = np.column_stack([terms(z, cubes=True), (values - origin) / unit])
    kinds = _layout(z.shape[1])[1]
    noise = min(noise / unit, 1.0)
    fits = (
        _regress(table, shares * closeness(z, reach), starts, kinds, noise, event / unit)
        for reach in REACHES
    )
    mean, covariance, noise, spread = min(fits, key=lambda one: one[0])[1]
    return Polynomial(
        unit * mean + origin * (kinds == 0), unit**2 * covariance, unit * noise, unit * spread
    )


def fit_rare(z: np.ndarray, amounts: np.ndarray, seeds: np.ndarray, chance: float) -> Polynomial:
    """Fit `amounts` that are mostly 0, and whose mean is limited to 1, by Laplace's method.

    The polynomial is the logarithm of their mean, under a quasi-Poisson likelihood (Wedderburn,
    1974). If they have two values, so that their limit is a `chance` above 0, it is the log odds
    less the limit's. A rare event strikes every point that has its seed, so one seed's amounts
    count as one.
    """
    design = terms(z, cubes=True)
    weights = _shares(seeds, 1) * closeness(z, RARE_REACH)
    prior = RARE_PRIOR[_layout(z.shape[1])[1]]
    mean = np.zeros(len(prior))
    # The variance of an amount whose mean is 1. One more of the largest is added.
    largest = max(amounts.max(), 1)
    variance = (weights @ amounts**2 + largest**2) / (weights @ amounts + largest)
    scale = chance or 1 / variance
    for _ in range(12):
        odds = np.exp((design @ mean).clip(-30, 30))
        fitted = odds / (1 + chance * (odds - 1))
        system = design.T * (scale * weights * fitted * (1 - chance * fitted)) @ design
        system += np.diag(prior)
        slope = design.T @ (scale * weights * (amounts - fitted)) - prior * mean
        step = np.linalg.solve(system, slope)
        mean += step / max(np.abs(step).max(), 1)
    noise = (scale * (1 - chance)) ** -0.5
    return Polynomial(mean, np.linalg.inv(system), noise, noise)


def fit_failures(z: np.ndarray, failed: np.ndarray) -> Polynomial | None:
    """Fit the log odds of lying where the simulation always fails, or return None if nothing does.

    Elsewhere it fails at random, with a chance that is fitted too. The edge is nearly a plane.
    """
    kinds = _layout(z.shape[1])[1]
    design = terms(z)
    weights = closeness(z, RARE_REACH)
    prior = EDGE_PRIOR[kinds]

    def loss(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        crash = expit(unknowns[0])
        mean = unknowns[1:]
        beyond = expit((design @ mean).clip(-30, 30))
        works = (1 - crash) * (1 - beyond)
        pulls = weights * np.where(failed, -works / (1 - works), 1.0)
        total = mean @ (prior * mean) / 2 - weights @ np.log(np.where(failed, 1 - works, works))
        return total, np.r_[crash * pulls.sum(), design.T @ (pulls * beyond) + prior * mean]

    share = np.average(failed, weights=weights)
    if not 0 < share < 1:
        return None
    line = np.linalg.lstsq(design[:, kinds < 2], 8 * (failed - 0.5))[0]
    start = np.r_[logit(share / 10), line, np.zeros(np.count_nonzero(kinds > 1))]
    limits = [(-12, logit(share)), *[(None, None)] * len(prior)]
    found = optimize.minimize(loss, start, jac=True, bounds=limits, options={"maxiter": 60})
    at_random = weights.sum() * (entr(share) + entr(1 - share))
    beyond = expit(design @ found.x[1:])
    outside = failed[beyond > 0.5]
    always = outside.sum() >= max(FEWEST_BEYOND, ALWAYS * len(outside))
    if not always or at_random - found.fun < EDGE_EVIDENCE + z.shape[1]:
        return None
    system = design.T * (weights * beyond * (1 - beyond)) @ design + np.diag(prior)
    return Polynomial(found.x[1:], np.linalg.inv(system), EXACT, 0.0)
