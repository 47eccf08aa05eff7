"""Builds the xarray.DataTree of a front. docs/formats.md describes its groups."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.front import model
from bayes_lookahead.inference.front.corners import UNBOUNDED, nondominated
from bayes_lookahead.result import record
from bayes_lookahead.search.observed.front.race import Decision
from bayes_lookahead.search.observed.front.search import FrontSnapshot
from bayes_lookahead.search.policy.history import ACTIONS, padded, text_array
from bayes_lookahead.search.session import Session

#: The axes of the stored fields of `Evidence` and of `Draws`, by their groups.
CORNERS = {
    "normal": ("corner", "objective"),
    "gap": ("corner",),
    "stretch": ("corner",),
    "misses": ("corner",),
    "open": ("corner",),
}
DRAWS = {
    "lags": ("stretch", "time"),
    "uniform": ("stretch", "draw"),
    "bulge": ("draw",),
    "remaining": ("stretch", "draw"),
    "piece": ("stretch", "draw"),
}


def _front(session: Session) -> xr.Dataset:
    """Return the feasible designs that no other dominates, in the order of the first objective."""
    objectives = session.settings.objectives
    assert objectives
    points = record.candidates(session)
    values = objectives.of(points.named)
    feasible = ~np.isnan(points.outputs[:, 0]) & (points.outputs[:, 1:] <= 0).all(axis=1)
    rows = nondominated(np.where(feasible[:, None], objectives.signs * values, np.inf))
    rows = rows[np.lexsort(values[rows].T[::-1])]
    front = points.select(rows)
    table = record.table(session, "design", front)
    del table["value"], table["failed"]
    table |= record.cheap(session.space, front.x, "design")
    return xr.Dataset(table | {"values": (("design", "objective"), values[rows])})


def _decisions(decisions: list[Decision], objectives: int) -> xr.Dataset:
    made = [one.allocation for one in decisions]
    epsilon = np.reshape([one.epsilon for one in decisions], (-1, objectives))
    scores = np.reshape([(one.stay, one.leave) for one in made], (-1, 2))
    return xr.Dataset(
        {
            "step": ("decision", text_array([one.action for one in made])),
            "evaluations": ("decision", np.array([one.evaluations for one in decisions], int)),
            "epsilon": (("decision", "objective"), epsilon),
            "score": (("decision", "action"), scores),
            "overlap": (("decision", "stretch"), padded([one.overlap for one in made], 1)),
            "share": (("decision", "stretch"), padded([one.shares for one in made], 1)),
        },
        {"action": text_array(ACTIONS)},
    )


def _claims(snapshot: FrontSnapshot) -> dict[str, xr.Dataset]:
    """Return the draws with all that they rest on. Places are in the user's units and signs."""
    archive = snapshot.archive
    anchors, evidence, fits, draws = snapshot.drawn
    signs = archive.wanted.signs
    values = archive.objectives.all
    corners = archive.corners
    defining = np.where((corners.rows == UNBOUNDED)[..., None], np.nan, values[corners.rows])
    fields = evidence._asdict() | draws._asdict()
    each = "stretch", "draw"
    places = {
        "upper": (("corner", "objective"), signs * corners.upper),
        "defining": (("corner", "definer", "objective"), signs * defining),
    }
    fitted = {
        "epsilon": ("draw", draws.epsilon(evidence)),
        "anchor": (("stretch", "objective"), signs * anchors),
        "threshold": (each, np.array([fit.alpha for fit in fits])),
        "shape": (each, np.array([fit.shape for fit in fits])),
        "route": ("stretch", text_array([fit.route for fit in fits])),
        "reason": ("stretch", text_array([fit.reason for fit in fits])),
    }
    attrs = {"signs": evidence.signs._asdict(), "constants": model.shipped()._asdict()}
    ideal, nadir, extent = archive.frame
    frame = {"ideal": signs * ideal, "nadir": signs * nadir, "extent": extent}
    return {
        "frame": xr.Dataset({name: ("objective", one) for name, one in frame.items()}),
        "corners": xr.Dataset(places | {n: (axes, fields[n]) for n, axes in CORNERS.items()}),
        "draws": xr.Dataset(
            fitted | {name: (axes, fields[name]) for name, axes in DRAWS.items()},
            {"stretch": np.arange(len(fits)), "draw": np.arange(len(draws.bulge))},
            {name: json.dumps(one) for name, one in attrs.items()},
        ),
        "decisions": _decisions(snapshot.decisions, len(signs)),
    }


def tree_of(
    session: Session, snapshot: FrontSnapshot | None, name: str, late: bool, source: dict[str, Any]
) -> xr.DataTree:
    """Return the whole tree. Without a snapshot, or if the values are noisy, it has no draws."""
    assert session.settings.objectives
    groups = record.groups_of(session, name, source)
    groups["/"].coords["objective"] = text_array(list(session.settings.objectives))
    limits = record.nearest(session)[1][1:]
    attrs = record.outcome(session, snapshot.figures if snapshot else None, late, source, limits)
    if session.search.sure_since and not session.search.confident:
        attrs["message"] += " It had the wanted confidence, but had yet to test that by descents."
    attrs["message"] += "".join(f" {note}" for note in source.get("notes", ()))
    groups |= {"result": xr.Dataset(attrs=attrs), "front": _front(session)}
    if snapshot and not session.search.refusal:
        groups |= _claims(snapshot)
    return xr.DataTree.from_dict(groups)


def model_in(tree: xr.DataTree) -> tuple[model.Evidence, model.Draws]:
    """Read back the evidence and the draws."""
    fields = {name: tree["corners"][name].to_numpy() for name in CORNERS}
    fields |= {name: tree["draws"][name].to_numpy() for name in DRAWS}
    stored = json.loads(tree["draws"].attrs["signs"])
    signs = model.Signs._make(stored[name] for name in model.Signs._fields)
    evidence = model.Evidence._make((fields | {"signs": signs})[n] for n in model.Evidence._fields)
    return evidence, model.Draws._make(fields[name] for name in model.Draws._fields)
