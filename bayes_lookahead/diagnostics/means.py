"""A noisy run's model of its designs' means, refitted under NUTS. Importing this loads PyMC."""

import numpy as np
import xarray as xr

from bayes_lookahead.diagnostics import measures, verdict
from bayes_lookahead.inference.means import data, model
from bayes_lookahead.inference.means.pairing import moments
from bayes_lookahead.inference.means.ties import UNPOOLED
from bayes_lookahead.result import Result
from bayes_lookahead.result.finding import note
from bayes_lookahead.result.tables import all_points
from bayes_lookahead.streams import Stream

#: So many of the likeliest designs are checked against NUTS.
CHECKED = 5


def own_gaps(values: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return how far the mean of each design's `values` lies outside 98% of its `draws`.

    That is in standard errors of those values, and 0 unless three or more have varied.
    """
    counts = np.count_nonzero(values == values, axis=1)
    means, _, variances = moments(values, values == values)
    low, high = np.quantile(draws, [0.01, 0.99], axis=1)
    outside = np.maximum(low - means, means - high).clip(0) * (counts > 2) * (variances > 0)
    errors = np.sqrt(variances / counts.clip(1))
    return np.asarray(outside / errors.clip(1e-300))


def _objective(run: Result) -> data.Output:
    """Return what the run has shown of its objective."""
    table = all_points(run.current, with_known=bool(run.figures.get("listed")))
    table = table.isel(evaluation=~table["failed"].to_numpy())
    limits = table["g"].to_numpy() if "g" in table else np.empty((table.sizes["evaluation"], 0))
    points = np.unique(table["x"].to_numpy(), return_inverse=True, axis=0)[1]
    return data.outputs_of(np.c_[run.sign * table["value"].to_numpy(), limits], points)[0]


def diagnose(run: Result) -> xr.DataTree:
    """Refit the model, and set the run's draws against that and against the designs' own values."""
    finalists = run.current.children["finalists"]
    values = run.sign * finalists["values"].to_numpy()
    used = run.sign * finalists["draws"].to_numpy()
    count = int(np.isfinite(values).sum())
    if not moments(values, values == values)[2].any():
        found = [note("Not fitted: no design's value has been seen to vary.")]
        return xr.DataTree.from_dict({"verdict": xr.Dataset(verdict.row(found, count, {}, False))})
    rng = Stream.DIAGNOSTICS.generator(run.settings.seed)
    trace = model.sample(
        data.prepare(values, _objective(run), bool(run.figures.get("listed"))), measures.DRAWS, rng
    )
    means = trace["posterior"].to_dataset()["mean"].to_numpy()
    drawn = means.reshape(-1, len(values)).T
    pairs = zip(
        *([one[0], *one[1:CHECKED] - one[0]] for one in (drawn, used[:, UNPOOLED])), strict=True
    )
    gaps = own_gaps(values, used)
    measured = measures.convergence(trace, ("mean",))
    measured["distance"] = max(measures.distance(*pair) for pair in pairs)
    measured["own_gap"] = float(gaps.max())
    row = verdict.row(verdict.findings(measured, "means"), count, measured)
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"mean": (("chain", "draw", "finalist"), run.sign * means)}),
            "sample_stats": trace["sample_stats"].to_dataset()[["diverging", "energy"]],
            "observed_data": finalists.to_dataset(inherit=False)[["values"]],
            "designs": xr.Dataset({"own_gap": ("finalist", gaps)}),
            "verdict": xr.Dataset(row),
        }
    )
