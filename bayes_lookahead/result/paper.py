"""The splits of the published method, `refine=False`, fitted again for `rescore`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_lookahead.result import basis
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.search.paper.sweep import Fitter, Split, Sweep, least_intervals
from bayes_lookahead.search.posterior.findings import Findings
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: What a fit gives each interval of a split.
FITTED = ("alpha", "shape", "p_best", "route", "reason")


def swept_again(
    tree: xr.DataTree, space: Space, settings: Settings, found: Findings
) -> tuple[Findings, xr.Dataset]:
    """Fit a sweep's deciding splits again. Returns the findings, and the group `draws`."""
    table = tree.children["draws"].to_dataset(inherit=False).copy(deep=True)
    rows = np.flatnonzero(table["deciding"])
    record = Record()
    rng = Stream.COMPARISON.generator(settings.seed)
    reference = None
    path = []
    for row in rows:
        seen = basis.uniform_in(tree, settings.sign, int(table["drawn"][row]))
        sweep = Sweep(Fitter(seen.archive(space), settings, record, rng), 0, 0, 1)
        sweep.box = table["box"].to_numpy()[row]
        sweep.reference = reference
        path.append(Split(sweep.fit([int(table["along"][row])])[0], 0))
        reference = sweep.reference
    again = record.draws([], settings.sign)
    for name in FITTED:
        table[name].values[rows] = again[name].to_numpy()
    if found.holds is not None:
        found = replace(found, holds=least_intervals(space, path, found.boxes.cells[0], rng))
    return found, table
