"""A noisy run's model of its designs' means, refitted under NUTS. Importing this loads PyMC."""

import numpy as np
import xarray as xr

from bayes_lookahead.diagnostics import verdict
from bayes_lookahead.diagnostics.weibull import DRAWS, UNMEASURED, convergence
from bayes_lookahead.inference.means import model, sampler
from bayes_lookahead.result import Result
from bayes_lookahead.streams import Stream

#: So many of the likeliest designs are checked against the draws that the run used.
CHECKED = 5


def _skewness(values: np.ndarray) -> float:
    """Return the skewness of the mean of these values, which the model takes to be 0."""
    offsets = values - values.mean()
    return float(np.mean(offsets**3) / (np.mean(offsets**2) or 1.0) ** 1.5 / np.sqrt(len(values)))


def diagnose(run: Result) -> xr.DataTree:
    """Refit the model, and check the run's draws of the means and of their differences."""
    finalists = run.tree.children["finalists"]
    values = run.sign * finalists["values"].to_numpy()
    used = run.sign * finalists["draws"].to_numpy()[:CHECKED]
    count = int(np.isfinite(values).sum())
    if not np.ptp(used, axis=1).any() or np.isfinite(values).sum(axis=1).max() < 2:
        words = "Not fitted: no design's value has been seen to vary."
        row = {"verdict": words, "flagged": False, "n": count} | UNMEASURED
        return xr.DataTree.from_dict({"verdict": xr.Dataset(row)})
    data = sampler.prepare(values, finalists.attrs["step"])
    trace = model.sample(data, DRAWS, Stream.DIAGNOSTICS.generator(run.settings.seed))
    posterior = trace["posterior"].to_dataset()
    means = posterior["mean"].to_numpy()
    drawn = means.reshape(-1, len(values)).T[:CHECKED].clip(*finalists.attrs["range"])
    pairs = zip([drawn[0], *drawn[1:] - drawn[0]], [used[0], *used[1:] - used[0]], strict=True)
    measures = convergence(trace, ("mean",))
    measures["distance"] = max(verdict.distance(*pair) for pair in pairs)
    measures["skewness"] = abs(_skewness(values[0, np.isfinite(values[0])]))
    flagged, words = verdict.in_words(measures, "means")
    axes = "chain", "draw", "finalist"
    variables = {
        "mean": (axes, run.sign * means),
        "own_sd": (axes, data.unit * np.sqrt(posterior["own"].to_numpy())),
        "shared_sd": data.unit * posterior["shared"] ** 0.5,
    }
    row = {"verdict": words, "flagged": flagged, "n": count} | UNMEASURED | measures
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(variables),
            "sample_stats": trace["sample_stats"].to_dataset()[["diverging", "energy"]],
            "observed_data": finalists.to_dataset(inherit=False)[["values"]],
            "verdict": xr.Dataset(row),
        }
    )
