"""A default run's multistart model, refitted under NUTS. Importing this loads PyMC."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_lookahead.checks import percent
from bayes_lookahead.diagnostics import verdict
from bayes_lookahead.diagnostics.weibull import DRAWS, UNMEASURED, convergence, influence
from bayes_lookahead.inference import multistart, nuts
from bayes_lookahead.inference.multistart import excesses, wells
from bayes_lookahead.inference.multistart import model as multistart_model
from bayes_lookahead.inference.multistart.priors import value_prior
from bayes_lookahead.result import Result
from bayes_lookahead.streams import Stream


def _used(run: Result) -> tuple[np.ndarray, bool] | None:
    """Return the run's draws of the gap, and whether its minimum is the leader's less that gap.

    None for a run that has no such draws, or is noisy and of a format whose draws mix posteriors.
    """
    mixed = run.settings.noisy and not run.has_designs
    if "multistart" not in run.tree.children or mixed or run.landscape == "single":
        return None
    gap = run.tree["multistart"]["gap"].to_numpy()
    sign = run.sign
    leader = np.minimum(sign * run.draws["threshold"].to_numpy()[0], sign * run.fun)
    if "local" in run.tree["result"] and (run.has_designs or run.can_rescore):
        leader = sign * run.tree["result"]["local"].to_numpy()
    minimum = (sign * run.draws["alpha"].to_numpy()).min(axis=0)
    kept = run.tree["findings"] if run.can_rescore else {"floor": run.bound, "resolution": 0.0}
    floor = float(kept["floor"])
    slack = float(kept["resolution"]) + 1e-9 * run.objective_scale
    expected = np.maximum(leader - gap, floor)
    agree = np.isclose(minimum, expected, 1e-9, slack)
    return gap, bool(agree.all() or not np.isfinite(minimum).all())


def _by_prior(run: Result, rng: np.random.Generator) -> list[float]:
    """Return the chance of a lower minimum, and that with the shape's prior halved and doubled."""
    fit = replace(run.settings.fit, sampler="quadrature")
    c = run.constants
    own = fit.priors.filled(c.shape, c.shape_sigma)
    data = run.minima_at(-1)
    options = [replace(fit, priors=priors) for priors in (own, *verdict.other_priors(own))]
    drawn = (multistart.sample(data, c, one, run.space.unordered, 2048, rng) for one in options)
    return [float(np.mean(draws.gap > 0)) for draws in drawn]


def diagnose(run: Result) -> xr.DataTree:
    """Refit the model, and check the draws that the run used.

    `gap`, `scale` and `rises` are in the objective's units, and `alpha` in its sign too.
    """
    settings = run.settings
    data = run.minima_at(-1)
    rng = Stream.DIAGNOSTICS.generator(settings.seed)
    trace = multistart_model.sample(data, run.constants, settings.fit, DRAWS, rng, nuts.Direct)
    gap = multistart_model.values_of(trace, rng).gap
    inverse_gap = value_prior(data, run.constants, settings.fit).inverse_gap
    gap = data.unit * (gap + wells.sample(data, run.constants, inverse_gap, len(gap), rng))
    measures = convergence(trace, ("gap", "shape", "scale"))
    (own, *others) = _by_prior(run, rng)
    measures["prior_shift"] = max(abs(other - own) for other in others)
    if used := _used(run):
        measures["distance"] = verdict.distance(gap, used[0])
    draws = trace["posterior"].to_dataset()[["shape", "scale", "gap", "p_reached"]]
    alpha = run.fun - settings.sign * gap.reshape(draws["gap"].shape)
    tail = excesses.tail_of(data.excesses, len(data.counts), settings.fit.tail)
    groups = {
        "posterior": draws.assign(
            gap=data.unit * draws["gap"],
            scale=data.unit * draws["scale"],
            alpha=(draws["gap"].dims, alpha),
        ),
        "sample_stats": trace["sample_stats"].to_dataset()[["diverging", "energy"]],
        "log_prior": trace["log_prior"].to_dataset().rename(log_scale="scale"),
        "log_likelihood": trace["log_likelihood"].to_dataset().rename(excesses="rises"),
        "observed_data": xr.Dataset({"rises": ("end", data.unit * tail.z)}),
    }
    measures |= influence(groups)
    flagged, words = verdict.in_words(measures, "multistart")
    if used and not used[1]:
        flagged = True
        words = "Doubtful: the stored minimum does not follow from this model."
    words += (
        f" Its chance of a better optimum is {percent(own)}; with the shape's prior halved it is "
        f"{percent(others[0])}, and doubled {percent(others[1])}."
    )
    if run.landscape == "single":
        words += " The claims do not use this model, since they assume one basin."
    elif not used:
        words += " Not checked: the draws that the run used."
    row = {"verdict": words, "flagged": flagged, "n": tail.n} | UNMEASURED | measures
    return xr.DataTree.from_dict(groups | {"verdict": xr.Dataset(row)})
