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

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.inference.means.sampler import standard_error
from bayes_lookahead.result import calibration, claims, findings
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.engine.archive import feasible_values
from bayes_lookahead.search.engine.trials import signed
from bayes_lookahead.search.known import Known, lowest, usable
from bayes_lookahead.search.policy.history import text_array
from bayes_lookahead.search.posterior.draws import conclude
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space, child
from bayes_lookahead.storage.files import FORMAT, VERSION
from bayes_lookahead.storage.measurements import data_group
from bayes_lookahead.version import __version__

#: A noisy run says so if its chance of being feasible is below the first, and has no answer below
#: the second.
SURELY_FEASIBLE = 0.95
HARDLY_FEASIBLE = 0.001


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "cmaes", "pymc", "nutpie")}
    return {"bayes-lookahead": __version__, "python": platform.python_version(), **libraries}


def _details(axis: str, points: Known) -> dict[str, Any]:
    """Return the points' responses and named outputs, with NaN where a point has none."""
    table: dict[str, Any] = {}
    if size := max((len(r) for r in points.responses if r is not None), default=0):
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
    """Return which of the known points the run could take as its answer."""
    known = session.known
    return usable(session.space, known.x) & (known.with_responses | (not session.settings.misfit))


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
    if session.settings.noisy:
        columns["seed"] = np.array([-1 if t.seed is None else t.seed for t in trials], dtype=int)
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
        exact = session.settings.misfit and not session.settings.best_possible
        return (
            True,
            f"{'Fitted the data exactly' if exact else 'Reached best_possible'} after {made}.",
        )
    if search.confident:
        return True, f"Reached the wanted confidence after {made}."
    if search.exhausted:
        return True, "Evaluated every point of the domain."
    if count < session.budget:
        return True, f"Found no new point to try after {made}."
    return True, f"Used the budget of {made}."


def _p_feasible(found: Snapshot | None) -> float:
    """Return the chance that the answer meets the simulation's constraints."""
    if found is None or found.constr_draws is None:
        return float(found is not None and not (found.constr > 0).any())
    return float((found.constr_draws <= 0).all(axis=1).mean())


def _caveats(session: Session, found: Snapshot) -> list[str]:
    """Return what a user must hear beside why the run ended."""
    figures = found.figures
    notes = []
    if session.faults:
        notes.append(f"The search began anew after a fault of ours: {session.faults[0]}.")
    if session.noise:
        notes.append("The values proved noisy, so it went on as with noisy=True.")
    if "beaten" in figures:
        notes.append(
            f"A value beat best_possible={session.settings.best_possible:g}, so that was ignored."
        )
    if found.assumed.landscape != session.settings.landscape:
        notes.append("It found several minima, so it went on as landscape='typical'.")
    if figures.get("lost"):
        notes.append(
            f"The recommended point failed in {figures['lost']} of its {figures['replicated']} "
            "replications, and its mean is that of the others."
        )
    if (chance := _p_feasible(found)) < SURELY_FEASIBLE:
        how = "probably breaks" if (found.constr > 0).any() else "may break"
        notes.append(f"It {how} a constraint: its chance of being feasible is {percent(chance)}.")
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
    kept = findings.to_groups(found, snapshot.assumed.constants, settings.sign)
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
            f"A fault of ours ({fault}) leaves this run without probabilities. Its "
            f"{counted(session.told, 'evaluation is', 'evaluations are')} kept."
        )
        tree["result"].attrs |= {"success": 0, "message": message, "fault": fault}
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return tree


def _build(
    session: Session, found: Snapshot | None, name: str, late: bool, source: dict[str, Any]
) -> xr.DataTree:
    """Return the whole tree. Without a snapshot in `found`, it has no draws."""
    space = session.space
    misfit = session.settings.misfit
    x, outputs = _best(session, found)
    limits: dict[str, Any] = {
        "g_error": ("constraint", np.zeros(len(outputs) - 1)),
        "p_feasible": _p_feasible(found),
    }
    if found and found.constr_draws is not None:
        limits["g_draws"] = ("g_draw", "constraint"), found.constr_draws
        limits["g_error"] = "constraint", standard_error(found.constr_draws)
    found = found if _p_feasible(found) > HARDLY_FEASIBLE else None
    success, message = _ending(session, found, late, outputs[1:], source)
    success &= not (outputs[1:] > 0).any()
    message = " ".join(
        [message, *(_caveats(session, found) if found else ()), *source.get("notes", ())]
    )
    attrs: dict[str, Any] = {
        "success": int(success),
        "message": message,
        "late": int(late and not session.done),
        **(found.figures if found else {}),
    }
    if found and found.findings.minima:
        attrs["landscape"] = found.assumed.landscape
    if noise := session.noise:
        attrs["noise"] = (1 if noise.output else session.sign) * np.array(noise[1:])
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
    if count := session.settings.n_constraints:
        coords["constraint"] = text_array([f"g{j + 1}" for j in range(count)])
    made = _claims(session, found) if found else claims.without_draws(space, session.sign)
    answer = _answer(session, x, outputs) | made.variables
    if found and found.mean_draws is not None:
        answer["true_mean"] = "draw", session.sign * found.mean_draws
        replicated = int(found.figures["replicated"]) - int(found.figures["lost"]) > 1
        answer["fun_error"] = standard_error(found.mean_draws) if replicated else np.inf
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords=coords, attrs={"format": FORMAT, "format_version": VERSION}),
            "settings": xr.Dataset(
                {"bounds": (("parameter", "side"), space.bounds)}, attrs=settings
            ),
            "result": xr.Dataset(answer | (limits if count else {}), attrs=attrs),
            **_evaluations(session),
            **made.groups,
            **({"data": data_group(misfit)} if misfit else {}),
            **(calibration.groups(session, found, x) if misfit and found else {}),
        }
    )
