"""Checks of one box's fit, and what they amount to in words."""

from dataclasses import replace

import numpy as np
from scipy import stats

from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.weibull import quadrature
from bayes_lookahead.inference.weibull.estimate import ENOUGH, Sample
from bayes_lookahead.inference.weibull.tail import Tail

MAX_RHAT, MIN_ESS, MAX_DIVERGENCES = 1.02, 200, 4
#: The Kolmogorov distance between NUTS and the run's draws, by the route that the run took.
#: The other routes lie this far from the posterior even on true Weibull samples.
MAX_DISTANCE = {"posterior": 0.2, "normal": 0.55, "pivot": 0.7, "multistart": 0.1}
MIN_TAIL_P = 0.04
#: Another prior or tail length may move the median to a quantile this far from the middle.
MAX_SHIFT = 0.47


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


def shifts(
    sample: Sample, tail: Tail, priors: Priors, rng: np.random.Generator
) -> tuple[float, float]:
    """Return how far the median moves, in quantiles, under other priors and other tail lengths."""

    def gaps(tail: Tail, priors: Priors) -> np.ndarray:
        return np.asarray(tail.width * np.exp(quadrature.sample([tail], priors, 1000, rng)[0][0]))

    base, median = gaps(tail, priors), np.exp(priors.terms[0])

    def shift(draws: np.ndarray) -> float:
        return abs(float(np.mean(base < np.median(draws))) - 0.5)

    others = [replace(priors, shape_median=float(np.clip(median * k, 0.01, 1e3))) for k in (0.5, 2)]
    tails = [sample.untied_tail(max(r, ENOUGH)) for r in (tail.r // 2, tail.r * 2)]
    return (
        max(shift(gaps(tail, other)) for other in others),
        max((shift(gaps(other, priors)) for other in tails if other), default=0.0),
    )


def distance(nuts: np.ndarray, used: np.ndarray) -> float:
    """Return the Kolmogorov distance between two sets of draws."""
    return float(stats.ks_2samp(nuts, used, method="asymp").statistic)


def in_words(m: dict[str, float], route: str) -> tuple[bool, str]:
    """Return whether any check objects, and the verdict."""
    findings = [
        (m["r_hat"] > MAX_RHAT, f"the chains disagree (R-hat {m['r_hat']:.2f})"),
        (m["ess"] < MIN_ESS, f"there are few effective draws ({m['ess']:.0f})"),
        (m["divergences"] > MAX_DIVERGENCES, f"NUTS diverged {m['divergences']:.0f} times"),
        (
            m["distance"] > MAX_DISTANCE.get(route, 1.0),
            f"the draws that were used, from the {route} route, differ from NUTS (distance "
            f"{m['distance']:.2f})",
        ),
        (
            m["tail_p"] < MIN_TAIL_P,
            f"the tail is too uneven for one Weibull (p = {m['tail_p']:.3f}), as when a narrow "
            "well lies beside a wide one",
        ),
        (m["prior_shift"] > MAX_SHIFT, "the answer depends on the prior for the shape"),
        (m["tail_shift"] > MAX_SHIFT, "the answer depends on how many values are fitted"),
    ]
    if objections := [text for failed, text in findings if failed]:
        return True, f"Doubtful: {'; '.join(objections)}."
    return False, "Sound: all checks pass."
