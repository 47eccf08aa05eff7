"""Which fits of a run are refitted under NUTS."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.diagnostics import front, means, multistart, weibull
from bayes_lookahead.diagnostics.boxes import Subject, options_for
from bayes_lookahead.diagnostics.subjects import asked_for, fits_of, with_short_names
from bayes_lookahead.result import Result

#: How to refit each of the models that a kind of run may name.
MODELS = {"searches": multistart.diagnose, "means": means.diagnose, "front": front.of_a_choice}


def _refit(run: Result, fits: list[Subject], models: list[str]) -> xr.DataTree:
    tree = xr.DataTree()
    if fits:
        named = with_short_names(fits, fits_of(run).names)
        tree = weibull.diagnose(named, partial(options_for, run), run.settings.seed, run.sign)
    for name in models:
        tree[name] = MODELS[name](run)
    return tree


def _without_unfitted(verdicts: xr.Dataset, kept: list[str]) -> xr.Dataset:
    """Return the verdicts with one row for all the boxes that have no fit, except those `kept`."""
    unfitted = verdicts["verdict"].str.startswith("Not fitted").to_numpy()
    unfitted &= ~verdicts["ranges"].isin(kept).to_numpy()
    if unfitted.sum() < 2:
        return verdicts
    others = verdicts.isel(box=unfitted)
    words = "Not fitted: each has too few distinct values."
    row = others.isel(box=[0]).assign(
        verdict=("box", [words]),
        ranges=("box", ["; ".join(others["ranges"].to_numpy())]),
        n=("box", [others["n"].sum().item()]),
        route=("box", [""]),
    )
    row = row.assign_coords(box=np.array([f"{unfitted.sum()} other boxes"], dtype=object))
    return xr.concat([verdicts.isel(box=~unfitted), row], "box")


def diagnose(run: Result, boxes: Any) -> xr.DataTree:
    """Refit the boxes asked for. By default, all of the run's, and its other models."""
    if boxes is not None:
        return _refit(run, asked_for(run, boxes), [])
    tree = _refit(run, fits_of(run).every, run.observed.models)
    kept = [run.space.label(box) for box in (run.space.whole_domain(), run.cell)]
    tree["verdict"] = _without_unfitted(tree["verdict"].to_dataset(), kept)
    return tree


def decisive(run: Result) -> xr.DataTree:
    """Refit only what the claims rest on."""
    return _refit(run, fits_of(run).decisive, run.observed.models)
