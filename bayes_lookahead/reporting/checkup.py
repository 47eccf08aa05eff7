"""Which fits of a run are refitted under NUTS."""

from typing import Any

import xarray as xr

from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.reporting import diagnostics, searches
from bayes_lookahead.reporting.boxes import subjects
from bayes_lookahead.search.engine.settings import for_uniform_values


def diagnose(run: Reading, boxes: Any) -> xr.DataTree:
    options = for_uniform_values(run.settings.fit, run.space.dimensions)
    tree = diagnostics.diagnose(subjects(run, boxes), options, run.settings.seed, run.sign)
    if boxes is None and run.searched:
        tree["searches"] = searches.diagnose(run)
    return tree


def decisive(run: Reading) -> xr.DataTree:
    """Only the fits that the result rests on."""
    return searches.diagnose(run) if run.searched else diagnose(run, None)
