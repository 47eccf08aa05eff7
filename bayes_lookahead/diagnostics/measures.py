"""The statistics by which a fit under NUTS is judged. Importing this loads ArviZ."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import arviz_stats as azs
import numpy as np
import xarray as xr
from scipy import stats

from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.weibull import quadrature
from bayes_lookahead.inference.weibull.estimate import ENOUGH, Sample
from bayes_lookahead.inference.weibull.tail import Tail

#: The draws of each chain.
DRAWS = 500


def convergence(trace: xr.DataTree, names: Sequence[str]) -> dict[str, float]:
    """Return the worst R-hat and effective sample size among `names`, and the divergences."""
    drawn = (np.atleast_3d(trace["posterior"][name].to_numpy()) for name in names)
    chains = [values for table in drawn for values in np.moveaxis(table, 2, 0)]
    return {
        "r_hat": max(float(azs.rhat(values)) for values in chains),
        "ess": min(float(azs.ess(values)) for values in chains),
        "divergences": float(trace["sample_stats"]["diverging"].sum()),
    }


def influence(groups: dict[str, xr.Dataset]) -> dict[str, float]:
    """Return the worst of what `az.loo` and `az.psense_summary` would say of one fit."""
    tree = xr.DataTree.from_dict(groups)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The verdict says it.
        loo = azs.loo(tree, pointwise=True)
        sensitivity = azs.psense(tree, group="prior")
    return {
        "pareto_k": float(loo.pareto_k.max()),
        "prior_sensitivity": max(float(one.max()) for one in sensitivity.data_vars.values()),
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
