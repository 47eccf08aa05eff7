"""Converts a saved run of an earlier format to today's layout. docs/formats.md has the changes."""

import json

import numpy as np
import xarray as xr

from bayes_lookahead.inference.multistart import Minima, shipped
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.policy.history import evidence_table
from bayes_lookahead.search.posterior.evidence import scatter
from bayes_lookahead.space import WHOLE

#: The versions from this one on only add to it.
LAYOUT = 7

type Groups = dict[str, xr.Dataset]


def upgraded(tree: xr.DataTree) -> xr.DataTree:
    """Return a run in today's layout, as far as it can be put there. The given tree stays."""
    version = int(tree.attrs["format_version"])
    if version >= LAYOUT:
        return tree
    groups = {node.path: node.to_dataset(inherit=False).copy() for node in tree.subtree}
    for last, step in (2, _from_2), (3, _from_3), (4, _from_4), (5, _from_5), (6, _from_6):
        if version <= last:
            step(groups)
    return xr.DataTree.from_dict(groups)


def _from_2(groups: Groups) -> None:
    """Note that a noisy run's claims are about its finalists, and take each end as converged."""
    if json.loads(groups["/settings"].attrs["options"])["noisy"]:
        groups["/result"].attrs["about_finalists"] = 1
    searches = groups.get("/searches")
    if searches is not None and "converged" not in searches:
        searches["converged"] = searches["finished"]


def _from_3(groups: Groups) -> None:
    """Count every uniform point as a start, as `missed_basin` did, and convert the evidence."""
    if "/uniform" in groups:
        in_domain = (groups["/uniform"]["region"].to_numpy() == WHOLE).all(axis=1)
        groups["/result"].attrs["followed"] = int(in_domain.sum())
    if (table := groups.get("/evidence")) is not None:
        looks = [_minima_of_3(table, look) for look in range(table.sizes["look"])]
        groups["/evidence"] = evidence_table(looks, shipped())


def _minima_of_3(table: xr.Dataset, look: int) -> Minima:
    """Convert one look. It followed no uniform start, and had no count for each higher minimum."""
    old = {str(name): variable.to_numpy()[look] for name, variable in table.items()}
    known = np.isfinite(old["rises"])
    others = int(old["distinct"]) - 1
    hits = np.r_[0, old["hits"][:3]]
    hits[Start.SELECTED] += max(1 - hits.sum(), 0)
    misses = np.r_[0.0, old["misses"][:3]] if others else np.zeros(len(Start))
    misses[Start.SELECTED] += max(others - misses.sum(), 0)
    return Minima(
        unit=old["spread"],
        excesses=old["rises"][known],
        counts=np.r_[hits.sum(), np.full(others, misses.sum() / max(others, 1))],
        hits=hits,
        misses=misses,
        point=old["points"][0],
        step=old["stride"],
        scatter=scatter(old["points"][known]),
        converged=old["stride"] == 0,
        plateau=old["level"],
        effort=0.0,
        sharpness=0.0,
        correlation=0.0,
    )


def _from_4(groups: Groups) -> None:
    """Put the steepness in the place of the sharpness. There was no correlation."""
    table = groups.get("/evidence")
    if table is not None and "steepness" in table:
        table = table.rename(steepness="sharpness")
        table["correlation"] = xr.zeros_like(table["sharpness"])
        table.attrs["constants"] = table.attrs["constants"].replace("steepness", "sharpness")
        groups["/evidence"] = table


def _from_5(groups: Groups) -> None:
    """Say whether time ran out, and move the feature roughness into each look's constants."""
    figures = groups["/result"].attrs
    figures.setdefault("late", int("max_time" in figures["message"]))
    table = groups.get("/evidence")
    if table is not None and "roughness" in table:
        stored = json.loads(table.attrs["constants"])
        each = [json.dumps(_at_roughness(stored, one)) for one in table["roughness"].to_numpy()]
        table["constants"] = "look", each
        table["effort"] = xr.zeros_like(table["roughness"])


def _from_6(groups: Groups) -> None:
    """Give a noisy run's mean its standard error, from the replications that estimated it."""
    if json.loads(groups["/settings"].attrs["options"])["noisy"]:
        table = groups["/evaluations"]
        values = table["value"].to_numpy()[(table["origin"] == "estimate") & ~table["failed"]]
        error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.inf
        groups["/result"]["fun_error"] = error


def _at_roughness(stored: dict[str, float], roughness: float) -> dict[str, float]:
    """Return the constants that give the same prior without that feature."""
    suffix = "_by_roughness"
    constants = {name: value for name, value in stored.items() if not name.endswith(suffix)}
    for name in stored.keys() - constants.keys():
        base = name.removesuffix(suffix)
        factor = float(np.exp(stored[name] * roughness))
        if base == "scale":
            constants["scale"] *= factor
            constants["unrelated_scale"] *= factor
        else:  # The factor is on the odds.
            constants[base] *= factor / (1 + constants[base] * (factor - 1))
    return constants
