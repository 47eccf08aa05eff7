"""All that a run's claims rest on, the search's `Findings`, as groups of the tree and back.

The group `uniform` is in the user's sign. The others are in the search's, and in the unit cube.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.multistart import Constants
from bayes_lookahead.search.policy import history
from bayes_lookahead.search.posterior.feasibility import Feasibility
from bayes_lookahead.search.posterior.findings import Boxes, Findings
from bayes_lookahead.search.posterior.fits import Progress, State, Uniform

#: The axes of the fields that are stored as they are. A field that is None is left out.
FIELDS = {
    "best": (),
    "lowest": ("dimension", "interval"),
    "level": ("draw",),
    "tied": ("candidate",),
    "tied_intervals": ("dimension", "interval"),
    "unseen": (),
    "resolution": (),
    "settled": (),
    "holds": ("draw", "dimension", "interval"),
    "shift": ("draw", "dimension"),
    "means": ("candidate", "draw"),
    "floor": (),
    "ceiling": (),
}
BOXES = {
    "cells": ("candidate", "dimension"),
    "points": ("candidate", "dimension"),
    "values": ("candidate",),
}
FEASIBILITY = {
    "seen": ("seen_point", "dimension"),
    "good": ("seen_point",),
    "feasible": ("feasible_point", "dimension"),
    "asked": ("asked_point", "dimension"),
    "allowed": ("asked_point",),
}


def to_groups(found: Findings, constants: Constants, sign: float) -> dict[str, xr.Dataset]:
    """Return the groups that hold the findings, with the constants that the claims rest on."""
    parts = (found, FIELDS), (found.boxes, BOXES), (found.feasibility, FEASIBILITY)
    variables = {
        name: (axes, value)
        for part, table in parts
        for name, axes in table.items()
        if (value := getattr(part, name, None)) is not None
    }
    blocks, states = zip(*found.progress, strict=True)
    variables["blocks"] = ("candidate", "block"), history.blocks_table(blocks)
    variables["search"] = ("candidate",), history.text_array([state.value for state in states])
    uniform = {
        "value": ("sample", sign * found.uniform.values),
        "cell": (("sample", "dimension"), found.uniform.cells),
        "region": (("sample", "dimension"), found.uniform.regions),
    }
    attrs = {"constants": json.dumps(constants._asdict())}
    groups = {"uniform": xr.Dataset(uniform), "findings": xr.Dataset(variables, attrs=attrs)}
    if found.minima:
        groups["findings/minima"] = history.evidence_table(found.minima, constants)
    return groups


def uniform_in(tree: xr.DataTree, sign: float, drawn: int | None = None) -> Uniform:
    """Read back the first `drawn` uniform points, by default all."""
    cells, regions, values = (
        tree["uniform"][name].to_numpy()[:drawn] for name in ("cell", "region", "value")
    )
    return Uniform(cells, regions, sign * values)


def from_tree(tree: xr.DataTree, sign: float) -> Findings:
    """Read back what `to_groups` wrote."""
    node = tree.children["findings"]
    stored: dict[Any, Any] = {name: one.to_numpy()[()] for name, one in node.data_vars.items()}
    looks = node.children["minima"].to_dataset() if node.children else xr.Dataset()
    return Findings(
        boxes=Boxes(*(stored[name] for name in BOXES)),
        progress=[
            Progress(row[~np.isnan(row)], State(state))
            for row, state in zip(stored["blocks"], stored["search"], strict=True)
        ],
        uniform=uniform_in(tree, sign),
        feasibility=Feasibility._make(map(stored.get, FEASIBILITY)) if "seen" in stored else None,
        minima=tuple(history.minima_at(looks, k) for k in range(looks.sizes.get("look", 0))),
        **{name: stored[name] for name in FIELDS if name in stored},
    )
