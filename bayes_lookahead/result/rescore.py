"""A result's tree with its claims made again, from its findings, under other assumptions."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_lookahead.result import claims, findings
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.search.paper.sweep import Fitter, Split, Sweep, least_intervals
from bayes_lookahead.search.posterior.draws import Assumptions, conclude
from bayes_lookahead.search.posterior.findings import Findings
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: What a fit gives each interval of a split.
FITTED = ("alpha", "shape", "p_best", "route", "reason")


def _swept_again(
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
        seen = findings.uniform_in(tree, settings.sign, int(table["drawn"][row]))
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


def rescored(
    tree: xr.DataTree, space: Space, settings: Settings, assumed: Assumptions
) -> xr.DataTree:
    """Return a copy of the tree with the claims under `assumed`, and with these `settings`."""
    groups = {node.path[1:]: node.to_dataset(inherit=False) for node in tree.subtree}
    sign = settings.sign
    stored = groups["settings"].attrs
    answer = groups["result"]
    found = findings.from_tree(tree, sign)
    if not settings.refine and Settings.restore(json.loads(stored["options"])).fit != settings.fit:
        found, groups["draws"] = _swept_again(tree, space, settings, found)
    draws = conclude(space, found, assumed, Stream.RESULT.generator(settings.seed))
    made = claims.of(space, settings, found, draws, sign * answer["fun"].item())
    landscape = {"landscape": assumed.landscape} if found.minima else {}
    groups["result"] = answer.assign(made.variables).assign_attrs(landscape)
    groups["settings"] = groups["settings"].assign_attrs(
        options=json.dumps(settings.describe()),
        searched_with=stored.get("searched_with", stored["options"]),
    )
    groups |= made.groups | findings.to_groups(found, assumed.constants, sign)
    return xr.DataTree.from_dict({f"/{path}": group for path, group in groups.items()})
