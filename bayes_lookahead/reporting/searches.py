"""The model of a default run's searches, refitted under NUTS. Importing this loads PyMC."""

import numpy as np
import xarray as xr

from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.inference import floor, floor_model, nuts
from bayes_lookahead.inference.estimate import CHAINS
from bayes_lookahead.reporting import verdict
from bayes_lookahead.reporting.diagnostics import DRAWS, MEASURES, convergence
from bayes_lookahead.search.boxes import posterior, priors
from bayes_lookahead.search.policy.history import evidence_at


def diagnose(run: Reading) -> xr.DataTree:
    """`gap`, `scale` and `rises` are in the objective's units, and `alpha` in its sign too."""
    settings, constants = run.settings, priors.shipped()
    e, options = evidence_at(run.tree["evidence"].to_dataset(), -1), settings.fit
    tail = floor.tail_of(e.rises, e.distinct, options.tail)
    odds, prior = (
        float(posterior.log_odds(e, constants)),
        posterior.floor_prior(e, constants, options),
    )
    rng = np.random.default_rng([settings.seed, 3])
    trace = nuts.Direct(floor_model.build(tail, odds, prior)).sample(
        floor_model.TARGET_ACCEPT, CHAINS, DRAWS, rng
    )
    exact = floor_model.floor_of(trace, rng)
    measures = dict.fromkeys(MEASURES, np.nan) | convergence(trace, ("gap", "shape", "scale"))
    fast = floor.quadrature(tail, odds, prior, len(exact.gap), rng)
    measures["distance"] = verdict.distance(exact.gap, fast.gap)
    flagged, words = verdict.in_words(measures, "posterior")
    draws = trace["posterior"].to_dataset()[["shape", "scale", "gap", "p_reached"]]
    alpha = run.fun - settings.sign * e.spread * exact.gap.reshape(draws["gap"].shape)
    return xr.DataTree.from_dict(
        {
            "posterior": draws.assign(
                gap=e.spread * draws["gap"],
                scale=e.spread * draws["scale"],
                alpha=(draws["gap"].dims, alpha),
            ),
            "sample_stats": trace["sample_stats"].to_dataset()[["diverging", "energy"]],
            "log_prior": trace["log_prior"].to_dataset(),
            "log_likelihood": trace["log_likelihood"].to_dataset(),
            "observed_data": xr.Dataset({"rises": ("end", e.spread * tail.z)}),
            "verdict": xr.Dataset({"verdict": words, "flagged": flagged, "n": tail.n, **measures}),
        }
    )
