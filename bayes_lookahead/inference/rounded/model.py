"""The PyMC model of rounded values. Importing this module loads PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.rounded.quadrature import Bins
from bayes_lookahead.inference.weibull.model import WIDE_GAP

#: The standard deviation of the log hazard, which the table takes as flat.
WIDE_HAZARD = 10.0


def build(bins: Bins, priors: Priors) -> pm.Model:
    """Return the model.

    It observes `counts`: the values in each bin, and last all that lie in none.

    `alpha` takes the values as rounded up. A prior that is flat in log(scale) is flat in the log
    hazard times 1 / shape, which moves the mean of log(shape).
    """
    mean, sigma, inverse_gap = priors.terms
    last = bins.upper[-1]
    with pm.Model() as model:
        shape = pm.LogNormal("shape", mean - sigma**2, sigma)
        gap = pm.CustomDist(  # A half-Cauchy whose chains start near the data.
            "gap",
            (last + 1) / (inverse_gap or 1 / WIDE_GAP),
            dist=lambda scale, size: pm.HalfCauchy.dist(scale, size=size),
            logp=lambda value, scale: pm.logp(pm.HalfCauchy.dist(scale), value),
            support_point=lambda rv, size, scale: pt.ones_like(scale),
            transform=pm.distributions.transforms.log,
        )
        hazard = pt.exp(pm.Normal("log_hazard", 0.0, WIDE_HAZARD))
        pm.Deterministic("alpha", bins.low - bins.step * gap)
        pm.Deterministic("scale", bins.step * (last + gap) * hazard ** (-1 / shape))

        def survival(edges: Any) -> Any:
            return pt.exp(-hazard * (pt.maximum(edges + gap, 1e-100) / (last + gap)) ** shape)

        within = survival(bins.lower) - survival(bins.upper)
        beyond = survival(last)
        between = pt.maximum(1 - within.sum() - beyond, 0.0)  # The bins that hold no value.
        counts = np.r_[bins.counts, bins.beyond[-1], 0]
        chances = pt.concatenate([within, pt.stack([beyond, between])])
        pm.Multinomial("counts", counts.sum(), chances, observed=counts)
        if len(bins.limits) > 1:
            limits = bins.limits[:-1]
            outlasted = bins.beyond[:-1]
            pm.Binomial("censored", outlasted, survival(limits), observed=outlasted)
    return model
