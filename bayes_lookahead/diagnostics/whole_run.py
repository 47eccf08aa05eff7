"""Which fits of a run are refitted under NUTS."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.diagnostics import means, multistart, weibull
from bayes_lookahead.diagnostics.boxes import Subject, options_for, subjects, with_short_names
from bayes_lookahead.result import Result


def _refit(run: Result, fits: list[Subject], above: bool) -> xr.DataTree:
    tree = xr.DataTree()
    if fits:
        named = with_short_names(run, fits)
        tree = weibull.diagnose(named, partial(options_for, run), run.settings.seed, run.sign)
    if above and (run.has_searches or (run.has_designs and run.landscape)):
        tree["searches"] = multistart.diagnose(run)
    if above and run.has_designs:
        tree["means"] = means.diagnose(run)
    return tree


def _without_unfitted(verdicts: xr.Dataset, kept: int) -> xr.Dataset:
    """Return the verdicts with one row for all the boxes that have no fit.

    The first `kept` rows always stay: the whole domain, and any selected box.
    """
    unfitted = verdicts["verdict"].str.startswith("Not fitted").to_numpy()
    unfitted[:kept] = False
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
    """Refit the boxes asked for. By default, all of the run's, and the models above them."""
    tree = _refit(run, subjects(run, boxes), boxes is None)
    if boxes is None:
        tree["verdict"] = _without_unfitted(tree["verdict"].to_dataset(), 1 + run.has_box_fits)
    return tree


def decisive(run: Result) -> xr.DataTree:
    """Refit only what the result rests on: in a default run, the boxes that have a search."""
    fits = subjects(run, None)
    if run.has_designs and not run.has_searches:
        return _refit(run, [], True)
    return _refit(run, [fit for fit in fits if fit.searched] if run.has_box_fits else fits, True)
