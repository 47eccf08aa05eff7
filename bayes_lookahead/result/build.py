"""Builds a result's xarray.DataTree from a session. docs/formats.md describes its groups."""

import json
import platform
import warnings
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.checks import counted
from bayes_lookahead.result import basis, claims
from bayes_lookahead.result.observed import kind_of
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.engine.archive import feasible_values
from bayes_lookahead.search.engine.trials import signed
from bayes_lookahead.search.known import Known, lowest
from bayes_lookahead.search.policy.history import text_array
from bayes_lookahead.search.posterior.draws import conclude
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space, child
from bayes_lookahead.storage.files import FORMAT, VERSION
from bayes_lookahead.version import __version__

#: A run has no answer if that is feasible with a lower probability than this.
HARDLY_FEASIBLE = 0.001


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "cmaes", "pymc", "nutpie")}
    return {"bayes-lookahead": __version__, "python": platform.python_version(), **libraries}


def _details(axis: str, points: Known) -> dict[str, Any]:
    """Return the points' responses and named outputs, with NaN where a point has none."""
    table: dict[str, Any] = {}
    if size := points.response_size:
        rows = [np.full(size, np.nan) if r is None else r for r in points.responses]
        table["response"] = (axis, "residual"), np.array(rows)
    if names := list(dict.fromkeys(name for row in points.named for name in row or ())):
        values = [[(row or {}).get(name, np.nan) for name in names] for row in points.named]
        table |= {
            "outputs": ((axis, "output"), np.array(values)),
            "output": ("output", text_array(names)),
        }
    return table


def _table(session: Session, axis: str, points: Known) -> dict[str, Any]:
    """Return the variables of the group `evaluations` or `known`."""
    x, outputs, *_ = points
    values = signed(outputs, session.sign)
    table = {"value": (axis, outputs[:, 0]), "failed": (axis, values[:, 0] == np.inf)}
    if session.settings.n_constraints:
        table["feasible"] = axis, feasible_values(values) < np.inf
    limits = {"g": ((axis, "constraint"), outputs[:, 1:])} if outputs.shape[1] > 1 else {}
    return {**table, **limits, "x": ((axis, "parameter"), x), **_details(axis, points)}


def _usable(session: Session) -> np.ndarray:
    return kind_of(session.settings).can_be_the_answer(session)


def _told(session: Session) -> Known:
    limits = session.settings.n_constraints
    return Known.of_trials(session.trials.finished(), session.space, limits)


def _evaluations(session: Session) -> dict[str, xr.Dataset]:
    """Return the groups `evaluations`, `errors` and `known`."""
    trials = session.trials.finished()
    columns = {
        "origin": text_array([trial.origin for trial in trials]),
        "batch": np.array([trial.batch for trial in trials], dtype=int),
    }
    variables = _table(session, "evaluation", _told(session))
    variables |= {name: ("evaluation", column) for name, column in columns.items()}
    errors = {trial.id: trial.told.error for trial in trials if trial.told.error}
    ids = np.array([trial.id for trial in trials], dtype=int)
    tables = {
        "evaluations": xr.Dataset(variables, {"evaluation": ids}),
        "errors": xr.Dataset(
            {"message": ("evaluation", text_array(list(errors.values())))},
            {"evaluation": np.array(list(errors), dtype=int)},
        ),
    }
    if len(session.known.x):
        used = {"usable": ("point", _usable(session))}
        tables["known"] = xr.Dataset(_table(session, "point", session.known) | used)
    return tables


def _best(session: Session, found: Snapshot | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the best point and its signed outputs, or else those that violate least."""
    if found:
        return found.archive.to_user(found.point[None])[0], np.r_[found.value, found.constr]
    x, outputs, *_ = Known.join([session.known.select(_usable(session)), _told(session)])
    outputs = signed(outputs, session.sign)
    if (outputs[:, 0] == np.inf).all():
        return np.full(x.shape[1], np.nan), np.full(outputs.shape[1], np.nan)
    return x[lowest(outputs)], outputs[lowest(outputs)]


def _ending(
    session: Session,
    found: Snapshot | None,
    late: bool,
    limits: np.ndarray,
    source: dict[str, Any],
) -> tuple[bool, str]:
    """Return `success` and `message`: whether the run came to its end, and why it ended."""
    search = session.search
    count = session.told
    made = counted(count, "evaluation")
    if (limits > 0).any() and found is None:
        worst = int(limits.argmax())
        named = source.get("limits")
        return False, (
            f"No feasible point was found in {made}. The least violation is "
            f"{limits.max():.4g}, of {named[worst][0] if named else f'g{worst + 1}'}."
        )
    if found is None:
        if not count:
            return False, "No evaluation has finished yet."
        text = f"All {made} failed: each raised or gave NaN, infinity or a penalty."
        text = text if count > 1 else "The only evaluation failed."
        errors = [trial.told.error for trial in session.trials.finished() if trial.told.error]
        return False, f"{text} The first error: {errors[0]}" if errors else text
    if late and not session.done:
        return True, f"Reached max_time after {count:,} of {session.budget:,} evaluations."
    if not session.done:
        return False, f"Stopped after {count:,} of {session.budget:,} evaluations."
    if "reached" in found.figures:
        return True, f"{kind_of(session.settings).reached(session.settings)} after {made}."
    if search.confident:
        return True, f"Reached the wanted confidence after {made}."
    if search.exhausted:
        return True, "Evaluated every point of the domain."
    if count < session.budget:
        return True, f"Found no new point to try after {made}."
    return True, f"Used the budget of {made}."


def _changes(session: Session, found: Snapshot) -> list[str]:
    """Return sentences on where the run has departed from its settings."""
    notes = []
    if session.faults:
        notes.append(f"The search restarted after an internal error: {session.faults[0]}.")
    if "beaten" in found.figures:
        notes.append(
            f"A value beat best_possible={session.settings.best_possible:g}, so that was ignored."
        )
    if found.assumed.landscape != session.settings.landscape:
        notes.append("It found several minima, so it went on as landscape='typical'.")
    return notes


def _cheap(space: Space, x: np.ndarray) -> dict[str, Any]:
    """Return each cheap constraint's value at `x`, and its margin in units of its variation."""
    region = space.region
    if not region or len(region.constraints) < len(space.constraints) or np.isnan(x).any():
        return {}
    values, margins = region.standing(x)
    return {"cheap_value": ("cheap", values), "cheap_margin": ("cheap", margins)}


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
        **_cheap(space, x),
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


def build_tree(session: Session, name: str, late: bool = False, source: Any = None) -> xr.DataTree:
    """Return the run so far. If its claims cannot be computed, it still has every evaluation.

    `late` says that it was ended by `max_time`. `source` is what a problem file adds to reports.
    """
    try:
        tree = _build(session, session.snapshot(), name, late, source or {})
    except Exception as error:
        tree = _build(session, None, name, late, source or {})
        fault = f"{type(error).__name__}: {error}"
        message = (
            f"An internal error ({fault}) leaves this run without probabilities. Its "
            f"{counted(session.told, 'evaluation is', 'evaluations are')} kept."
        )
        tree["result"].attrs |= {"success": 0, "message": message, "fault": fault}
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return tree


def _build(
    session: Session, snapshot: Snapshot | None, name: str, late: bool, source: dict[str, Any]
) -> xr.DataTree:
    """Return the whole tree. Without a snapshot, it has no draws."""
    space = session.space
    x, outputs = _best(session, snapshot)
    kind = kind_of(session.settings)
    p_feasible = kind.p_feasible(snapshot) if snapshot else 0.0
    found = snapshot if p_feasible > HARDLY_FEASIBLE else None
    success, message = _ending(session, found, late, outputs[1:], source)
    attrs: dict[str, Any] = {
        "success": int(success and not (outputs[1:] > 0).any()),
        "message": " ".join([message, *(_changes(session, found) if found else ())]),
        "late": int(late and not session.done),
        **(found.figures if found else {}),
    }
    if found and found.findings.minima:
        attrs["landscape"] = found.assumed.landscape
    described = {
        "space": space.describe(),
        "options": session.settings.describe(),
        "versions": _versions(),
        **({"source": source} if source else {}),
    }
    settings = {"name": name, "budget": session.budget} | {
        k: json.dumps(v) for k, v in described.items()
    }
    coords = {
        "parameter": text_array(space.names),
        "dimension": text_array(space.free_names),
        "interval": np.arange(space.max_intervals),
        "side": text_array(["low", "high"]),
    }
    made = _claims(session, found) if found else claims.without_draws(space, session.sign)
    answer = _answer(session, x, outputs) | made.variables
    if count := session.settings.n_constraints:
        coords["constraint"] = text_array([f"g{j + 1}" for j in range(count)])
        answer |= {"g_error": ("constraint", np.zeros(count)), "p_feasible": p_feasible}
    groups = {
        "/": xr.Dataset(coords=coords, attrs={"format": FORMAT, "format_version": VERSION}),
        "settings": xr.Dataset({"bounds": (("parameter", "side"), space.bounds)}, attrs=settings),
        "result": xr.Dataset(answer, attrs=attrs),
        **_evaluations(session),
        **made.groups,
    }
    kind.complete(groups, session, snapshot)
    groups["result"].attrs["message"] += "".join(f" {note}" for note in source.get("notes", ()))
    return xr.DataTree.from_dict(groups)
