"""A default run's multistart model, refitted under NUTS. Importing this loads PyMC."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_lookahead.checks import percent
from bayes_lookahead.diagnostics import measures, verdict
from bayes_lookahead.inference import multistart, nuts
from bayes_lookahead.inference.multistart import excesses, wells
from bayes_lookahead.inference.multistart import model as multistart_model
from bayes_lookahead.inference.multistart.priors import value_prior
from bayes_lookahead.result import Result
from bayes_lookahead.result.finding import note, warning
from bayes_lookahead.streams import Stream


def _follows(run: Result, gap: np.ndarray) -> bool:
    """Return whether the run's minimum is the leading search's less the `gap`."""
    minimum = (run.sign * run.draws["alpha"].to_numpy()).min(axis=0)
    if not np.isfinite(minimum).all():
        return True
    leader = run.sign * run.current["result"]["local"].to_numpy()
    kept = run.current["findings"]
    slack = float(kept["resolution"]) + 1e-9 * run.objective_scale
    return np.allclose(minimum, np.maximum(leader - gap, float(kept["floor"])), 1e-9, slack)


def _by_prior(run: Result, rng: np.random.Generator) -> list[float]:
    """Return the chance of a lower minimum, and that with the shape's prior halved and doubled."""
    fit = replace(run.settings.fit, sampler="quadrature")
    c = run.constants
    own = fit.priors.filled(c.shape, c.shape_sigma)
    data = run.minima_at(-1)
    options = [replace(fit, priors=priors) for priors in (own, *measures.other_priors(own))]
    drawn = (multistart.sample(data, c, one, run.space.unordered, 2048, rng) for one in options)
    return [float(np.mean(draws.gap > 0)) for draws in drawn]


def diagnose(run: Result) -> xr.DataTree:
    """Refit the model, and check the draws that the run used.

    `gap`, `scale` and `rises` are in the objective's units, and `alpha` in its sign too.
    """
    settings = run.settings
    data = run.minima_at(-1)
    rng = Stream.DIAGNOSTICS.generator(settings.seed)
    trace = multistart_model.sample(
        data, run.constants, settings.fit, measures.DRAWS, rng, nuts.stored_direct
    )
    gap = multistart_model.values_of(trace, rng).gap
    inverse_gap = value_prior(data, run.constants, settings.fit).inverse_gap
    gap = data.unit * (gap + wells.sample(data, run.constants, inverse_gap, len(gap), rng))
    measured = measures.convergence(trace, ("gap", "shape", "scale"))
    (own, *others) = _by_prior(run, rng)
    measured["prior_shift"] = max(abs(other - own) for other in others)
    found = [
        note(
            f"Its chance of a better optimum is {percent(own)}; with the shape's prior halved it "
            f"is {percent(others[0])}, and doubled {percent(others[1])}."
        )
    ]
    if run.landscape == "single":
        found.append(note("The claims do not use this model, since they assume one basin."))
    elif "multistart" not in run.current:
        found.append(note("Not checked: the draws that the run used."))
    else:
        used = run.current["multistart"]["gap"].to_numpy()
        measured["distance"] = measures.distance(gap, used)
        if not _follows(run, used):
            found.append(warning("The stored minimum does not follow from this model."))
    draws = trace["posterior"].to_dataset()[["shape", "scale", "gap", "p_reached"]]
    alpha = run.fun - settings.sign * gap.reshape(draws["gap"].shape)
    tail = excesses.tail_of(data.excesses, len(data.counts), settings.fit.tail)
    # With one minimum the likelihood can be constant over many draws, and ArviZ refuses such ties.
    rises = trace["log_likelihood"]["excesses"] + rng.uniform(0, 1e-9, alpha.shape)
    groups = {
        "posterior": draws.assign(
            gap=data.unit * draws["gap"],
            scale=data.unit * draws["scale"],
            alpha=(draws["gap"].dims, alpha),
        ),
        "sample_stats": trace["sample_stats"].to_dataset()[["diverging", "energy"]],
        "log_prior": trace["log_prior"].to_dataset().rename(log_scale="scale"),
        "log_likelihood": xr.Dataset({"rises": rises}),
        "observed_data": xr.Dataset({"rises": ("end", data.unit * tail.z)}),
    }
    measured |= measures.influence(groups)
    row = verdict.row(verdict.findings(measured, "multistart") + found, tail.n, measured)
    return xr.DataTree.from_dict(groups | {"verdict": xr.Dataset(row)})
