"""The parts of a result's xarray.DataTree that every run has. docs/formats.md describes them."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.checks import counted
from bayes_lookahead.result.observed import kind_of
from bayes_lookahead.search.engine.archive import feasible_values
from bayes_lookahead.search.engine.trials import signed
from bayes_lookahead.search.known import Known, lowest
from bayes_lookahead.search.policy.history import text_array
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space
from bayes_lookahead.storage.files import FORMAT, VERSION
from bayes_lookahead.version import __version__

type Figures = Mapping[str, float | str]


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


def table(session: Session, axis: str, points: Known) -> dict[str, Any]:
    """Return the variables of the group `evaluations` or `known`."""
    x, outputs, *_ = points
    values = signed(outputs, session.sign)
    columns = {"value": (axis, outputs[:, 0]), "failed": (axis, values[:, 0] == np.inf)}
    if session.settings.n_constraints:
        columns["feasible"] = axis, feasible_values(values) < np.inf
    limits = {"g": ((axis, "constraint"), outputs[:, 1:])} if outputs.shape[1] > 1 else {}
    return {**columns, **limits, "x": ((axis, "parameter"), x), **_details(axis, points)}


def cheap(space: Space, x: np.ndarray, *axes: str) -> dict[str, Any]:
    """Return each cheap constraint's value at `x`, and its margin in units of its variation.

    `x` is one point, or has further `axes`.
    """
    region = space.region
    if not region or len(region.constraints) < len(space.constraints):
        return {}
    if not x.size or np.isnan(x).any():
        return {}
    values, margins = np.moveaxis(np.apply_along_axis(region.standing, -1, x), -2, 0)
    return {"cheap_value": ((*axes, "cheap"), values), "cheap_margin": ((*axes, "cheap"), margins)}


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
    variables = table(session, "evaluation", _told(session))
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
        tables["known"] = xr.Dataset(table(session, "point", session.known) | used)
    return tables


def candidates(session: Session) -> Known:
    """Return the known points that could be the answer, and then the run's own."""
    return Known.join([session.known.select(_usable(session)), _told(session)])


def nearest(session: Session) -> tuple[np.ndarray, np.ndarray]:
    """Return the best point and its signed outputs, or else those that violate least."""
    x, outputs, *_ = candidates(session)
    outputs = signed(outputs, session.sign)
    if (outputs[:, 0] == np.inf).all():
        return np.full(x.shape[1], np.nan), np.full(outputs.shape[1], np.nan)
    return x[lowest(outputs)], outputs[lowest(outputs)]


def _ending(
    session: Session,
    figures: Figures | None,
    late: bool,
    source: dict[str, Any],
    limits: np.ndarray,
) -> tuple[bool, str]:
    """Return whether the run came to its end, and why. One without an answer has no `figures`."""
    search = session.search
    count = session.told
    made = counted(count, "evaluation")
    if figures is None and (limits > 0).any():
        worst = int(limits.argmax())
        named = source.get("limits")
        return False, (
            f"No feasible point was found in {made}. The least violation is "
            f"{limits.max():.4g}, of {named[worst][0] if named else f'g{worst + 1}'}."
        )
    if figures is None:
        if not count:
            return False, "No evaluation has finished yet."
        text = f"All {made} failed: each raised or gave NaN, infinity or a penalty."
        text = text if count > 1 else "The only evaluation failed."
        errors = [trial.told.error for trial in session.trials.finished() if trial.told.error]
        return False, f"{text} The first error: {errors[0]}" if errors else text
    if search.refusal:
        return False, search.refusal
    if late and not session.done:
        return True, f"Reached max_time after {count:,} of {session.budget:,} evaluations."
    if not session.done:
        return False, f"Stopped after {count:,} of {session.budget:,} evaluations."
    if "reached" in figures:
        return True, f"{kind_of(session.settings).reached(session.settings)} after {made}."
    if search.confident:
        return True, f"Reached the wanted confidence after {made}."
    if search.exhausted:
        return True, "Evaluated every point of the domain."
    if count < session.budget:
        return True, f"Found no new point to try after {made}."
    return True, f"Used the budget of {made}."


def outcome(
    session: Session,
    figures: Figures | None,
    late: bool,
    source: dict[str, Any],
    limits: np.ndarray,
) -> dict[str, Any]:
    """Return the attributes of the group `result`, whose answer has the g of `limits`."""
    success, message = _ending(session, figures, late, source, limits)
    success &= not (limits > 0).any()
    if session.faults and figures is not None:
        message += f" The search restarted after an internal error: {session.faults[0]}."
    attrs = {"success": int(success), "message": message, "late": int(late and not session.done)}
    return attrs | dict(figures or {})


def groups_of(session: Session, name: str, source: dict[str, Any]) -> dict[str, xr.Dataset]:
    """Return the root, the settings and the evaluations."""
    space = session.space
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
    return {
        "/": xr.Dataset(coords=coords, attrs={"format": FORMAT, "format_version": VERSION}),
        "settings": xr.Dataset({"bounds": (("parameter", "side"), space.bounds)}, attrs=settings),
        **_evaluations(session),
    }
