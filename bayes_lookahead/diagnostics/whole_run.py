"""Which fits of a run are refitted under NUTS."""

from functools import partial
from typing import Any

import xarray as xr

from bayes_lookahead.diagnostics import means, multistart, weibull
from bayes_lookahead.diagnostics.boxes import Subject, options_for, subjects
from bayes_lookahead.result import Result


def _refit(run: Result, fits: list[Subject], above: bool) -> xr.DataTree:
    tree = xr.DataTree()
    if fits:
        tree = weibull.diagnose(fits, partial(options_for, run), run.settings.seed, run.sign)
    if above and (run.has_searches or (run.has_designs and run.landscape)):
        tree["searches"] = multistart.diagnose(run)
    if above and run.has_designs:
        tree["means"] = means.diagnose(run)
    return tree


def diagnose(run: Result, boxes: Any) -> xr.DataTree:
    """Refit the boxes asked for. By default, all of the run's, and the models above them."""
    return _refit(run, subjects(run, boxes), boxes is None)


def decisive(run: Result) -> xr.DataTree:
    """Refit only what the result rests on: in a default run, the boxes that have a search."""
    fits = subjects(run, None)
    if run.has_designs and not run.has_searches:
        return _refit(run, [], True)
    return _refit(run, [fit for fit in fits if fit.searched] if run.has_box_fits else fits, True)
