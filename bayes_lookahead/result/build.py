"""Builds the xarray.DataTree of a run with one objective. docs/formats.md describes its groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.result import basis, claims, record
from bayes_lookahead.result.observed import kind_of
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.posterior.draws import conclude
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import child

#: A run has no answer if that is feasible with a lower probability than this.
HARDLY_FEASIBLE = 0.001


def _changes(session: Session, found: Snapshot) -> list[str]:
    """Return sentences on where the run has departed from its settings."""
    notes = []
    if "beaten" in found.figures:
        notes.append(
            f"A value beat best_possible={session.settings.best_possible:g}, so that was ignored."
        )
    if found.assumed.landscape != session.settings.landscape:
        notes.append("It found several minima, so it went on as landscape='typical'.")
    return notes


def _answer(session: Session, x: np.ndarray, outputs: np.ndarray) -> dict[str, Any]:
    """Return the variables of the group `result` that rest on no assumption."""
    space = session.space
    edges = np.full((*space.exists.shape, 2), np.nan)
    for d, m in np.argwhere(space.exists):
        edges[d, m] = space.box_bounds(child(space.whole_domain(), d, m))[space.free[d]]
    return {
        "x": ("parameter", x.copy()),
        "fun": session.sign * outputs[0],
        **({"g": ("constraint", outputs[1:])} if len(outputs) > 1 else {}),
        **record.cheap(space, x),
        "interval_bounds": (("dimension", "interval", "side"), edges),
    }


def _claims(session: Session, snapshot: Snapshot) -> claims.Claims:
    """Return the claims, with the groups of all that they rest on."""
    space = session.space
    settings = session.settings
    found = snapshot.findings
    draws = conclude(space, found, snapshot.assumed, session.search.result_rng())
    made = claims.of(space, settings, found, draws, snapshot.value)
    if found.feasibility and draws.multistart_draws:
        places = draws.multistart_draws.point
        found = replace(found, feasibility=found.feasibility.with_answers(space, places))
    kept = basis.to_groups(found, snapshot.assumed.constants, settings.sign)
    return made._replace(groups=made.groups | kept | snapshot.groups)


def _groups(
    session: Session, snapshot: Snapshot | None, late: bool, source: dict[str, Any]
) -> dict[str, xr.Dataset]:
    """Return the answer and its claims. Without a snapshot, there are no draws."""
    if snapshot:
        x = snapshot.archive.to_user(snapshot.point[None])[0]
        outputs = np.r_[snapshot.value, snapshot.constr]
    else:
        x, outputs = record.nearest(session)
    p_feasible = kind_of(session.settings).p_feasible(snapshot) if snapshot else 0.0
    found = snapshot if p_feasible > HARDLY_FEASIBLE else None
    attrs = record.outcome(session, found.figures if found else None, late, source, outputs[1:])
    attrs["message"] = " ".join([attrs["message"], *(_changes(session, found) if found else ())])
    if found and found.findings.minima:
        attrs["landscape"] = found.assumed.landscape
    made = _claims(session, found) if found else claims.without_draws(session.space, session.sign)
    answer = _answer(session, x, outputs) | made.variables
    if count := session.settings.n_constraints:
        answer |= {"g_error": ("constraint", np.zeros(count)), "p_feasible": p_feasible}
    return {"result": xr.Dataset(answer, attrs=attrs), **made.groups}


def tree_of(
    session: Session, snapshot: Snapshot | None, name: str, late: bool, source: dict[str, Any]
) -> xr.DataTree:
    """Return the whole tree."""
    groups = record.groups_of(session, name, source) | _groups(session, snapshot, late, source)
    kind_of(session.settings).complete(groups, session, snapshot)
    groups["result"].attrs["message"] += "".join(f" {note}" for note in source.get("notes", ()))
    return xr.DataTree.from_dict(groups)
