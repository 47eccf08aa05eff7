"""Checks of one box's fit, and what they amount to in words."""

from dataclasses import replace

import numpy as np
from scipy import stats

from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.weibull import quadrature
from bayes_lookahead.inference.weibull.estimate import ENOUGH, Sample
from bayes_lookahead.inference.weibull.tail import Tail

MAX_RHAT = 1.02
MIN_ESS = 200
MAX_DIVERGENCES = 4
#: The Kolmogorov distance between NUTS and the run's draws, by the route that the run took.
#: The other routes lie this far from the posterior even on true Weibull samples.
MAX_DISTANCE = {"posterior": 0.2, "normal": 0.55, "pivot": 0.7, "multistart": 0.1, "means": 0.15}
MIN_TAIL_P = 0.04
#: The mean of a design's own values may lie so many standard errors outside its draws.
MAX_OWN_GAP = 5.0
#: Another prior or tail length may move the median to a quantile this far from the middle.
MAX_SHIFT = 0.47
#: In the multistart model it may move the probability of a lower minimum by this much.
MAX_CLAIM_SHIFT = 0.15
#: From these values on, `az.loo` and `az.psense_summary` object to 2,000 draws. The fit then rests
#: on few values or on its prior, as most do. It is not called sound, but neither is it flagged.
CAUTIONS = {
    "pareto_k": (
        1 - 1 / np.log10(2000),
        "one value has much influence (Pareto k {:.2f})",
    ),
    "prior_sensitivity": (0.05, "the prior matters (sensitivity {:.2f})"),
}


def tail_p_value(
    tail: Tail, log_gap: np.ndarray, shape: np.ndarray, rng: np.random.Generator
) -> float:
    """Return the posterior predictive p-value of the tail's unevenness (Greenwood's statistic).

    Under the model, the steps of cumulative hazard between the sorted values, times the number
    still at risk, are independent exponentials. A second component makes a few of them huge.
    """
    gap = np.exp(log_gap)[:, None]
    hazard = ((tail.z[: tail.r] + gap) / (1 + gap)) ** shape[:, None]
    order = np.argsort(tail.z, kind="stable")
    at_risk = np.empty(len(order))
    at_risk[order] = tail.weight[order][::-1].cumsum()[::-1]
    steps = np.diff(hazard, axis=1, prepend=0.0) * at_risk[: tail.r]

    def unevenness(steps: np.ndarray) -> np.ndarray:
        return np.asarray(np.square(steps).sum(axis=1) / np.square(steps.sum(axis=1)))

    return float(np.mean(unevenness(rng.exponential(size=steps.shape)) >= unevenness(steps)))


def other_priors(priors: Priors) -> list[Priors]:
    """Return the priors with the shape's median halved, and doubled."""
    medians = np.clip(np.exp(priors.terms[0]) * np.array([0.5, 2]), 0.01, 1e3)
    return [replace(priors, shape_median=float(median)) for median in medians]


def shifts(
    sample: Sample, tail: Tail, priors: Priors, rng: np.random.Generator
) -> tuple[float, float]:
    """Return how far the median moves, in quantiles, under other priors and other tail lengths."""

    def gaps(tail: Tail, priors: Priors) -> np.ndarray:
        return np.asarray(tail.width * np.exp(quadrature.sample([tail], priors, 1000, rng)[0][0]))

    base = gaps(tail, priors)

    def shift(draws: np.ndarray) -> float:
        return abs(float(np.mean(base < np.median(draws))) - 0.5)

    tails = [sample.untied_tail(max(r, ENOUGH)) for r in (tail.r // 2, tail.r * 2)]
    return (
        max(shift(gaps(tail, other)) for other in other_priors(priors)),
        max((shift(gaps(other, priors)) for other in tails if other), default=0.0),
    )


def distance(nuts: np.ndarray, used: np.ndarray) -> float:
    """Return the Kolmogorov distance between two sets of draws."""
    return float(stats.ks_2samp(nuts, used, method="asymp").statistic)


def in_words(measures: dict[str, float], route: str) -> tuple[bool, str]:
    """Return whether any check objects, and the verdict.

    `measures` has the checks that were made. One that is NaN objects.
    """
    by = "" if route == "means" else f", from the {route} route,"
    limits = {
        "r_hat": (-np.inf, MAX_RHAT, "the chains disagree (R-hat {:.2f})"),
        "ess": (MIN_ESS, np.inf, "there are few effective draws ({:.0f})"),
        "divergences": (0, MAX_DIVERGENCES, "NUTS diverged {:.0f} times"),
        "distance": (
            0,
            MAX_DISTANCE.get(route, 1.0),
            f"the draws that were used{by} differ from NUTS (distance {{:.2f}})",
        ),
        "tail_p": (
            MIN_TAIL_P,
            1,
            "the tail is too uneven for one Weibull (p = {:.3f}), as when a narrow well lies "
            "beside a wide one",
        ),
        "prior_shift": (
            0,
            MAX_CLAIM_SHIFT if route == "multistart" else MAX_SHIFT,
            "the answer depends on the prior for the shape",
        ),
        "own_gap": (
            0,
            MAX_OWN_GAP,
            "a design's draws lie {:.0f} standard errors from the mean of its own values",
        ),
        "tail_shift": (0, MAX_SHIFT, "the answer depends on how many values are fitted"),
    }
    objections = []
    for name, value in measures.items():
        if name in CAUTIONS:
            continue
        low, high, text = limits[name]
        if not low <= value <= high:
            objections.append(
                f"{name} could not be computed" if np.isnan(value) else text.format(value)
            )
    if objections:
        return True, f"Doubtful: {'; '.join(objections)}."
    cautions = [
        text.format(measures[name])
        for name, (limit, text) in CAUTIONS.items()
        if not measures.get(name, 0.0) < limit
    ]
    if cautions:
        return False, f"Weak evidence: the sampling checks pass, but {' and '.join(cautions)}."
    return False, "Sound: all checks pass."
