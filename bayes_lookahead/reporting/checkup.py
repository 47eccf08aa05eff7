"""Which fits of a run are refitted under NUTS."""

from functools import partial
from typing import Any

import xarray as xr

from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.reporting import diagnostics, searches
from bayes_lookahead.reporting.boxes import Subject, options_for, subjects


def _refit(run: Reading, fits: list[Subject], above: bool) -> xr.DataTree:
    tree = diagnostics.diagnose(fits, partial(options_for, run), run.settings.seed, run.sign)
    if above and run.searched:
        tree["searches"] = searches.diagnose(run)
    return tree


def diagnose(run: Reading, boxes: Any) -> xr.DataTree:
    """Refit the boxes asked for. By default, all of the run's, and the model above them."""
    return _refit(run, subjects(run, boxes), boxes is None)


def decisive(run: Reading) -> xr.DataTree:
    """Refit only what the result rests on: in a default run, the boxes that have a search."""
    fits = subjects(run, None)
    return _refit(run, [fit for fit in fits if fit.searched] if run.raced else fits, True)
