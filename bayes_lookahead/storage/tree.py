"""A session as an xarray.DataTree, in the user's names, units and sign. See docs/formats.md."""

import json
import platform
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead import __version__
from bayes_lookahead.inference.tail import PENALTY
from bayes_lookahead.search.engine.base import Conclusion
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import child
from bayes_lookahead.storage.boxes import groups

FORMAT, VERSION = "bayes-lookahead run", 2


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "cmaes", "pymc", "nutpie")}
    return {"bayes-lookahead": __version__, "python": platform.python_version(), **libraries}


def _text(items: Any) -> np.ndarray:
    return np.array(items, dtype=object if len(items) else str)


def _evaluations(session: Session) -> dict[str, xr.Dataset]:
    told = [n for n, value in enumerate(session.values) if value is not None]
    values = np.array([session.values[n] for n in told], dtype=float)
    columns = {
        "value": values,
        "failed": ~(session.sign * values < PENALTY),
        "origin": _text([session.origins[n] for n in told]),
        "batch": np.array(session.batches, dtype=int)[told],
    }
    if session.settings.noisy:
        columns["seed"] = np.array([session.seeds[n] for n in told], dtype=int)
    variables: dict[str, Any] = {name: ("evaluation", column) for name, column in columns.items()}
    variables["x"] = (("evaluation", "parameter"), session.x.all[told])
    failures = sorted(session.errors)
    return {
        "evaluations": xr.Dataset(variables, {"evaluation": np.array(told, dtype=int)}),
        "errors": xr.Dataset(
            {"message": ("evaluation", _text([session.errors[n] for n in failures]))},
            {"evaluation": np.array(failures, dtype=int)},
        ),
    }


def _ending(session: Session, found: Conclusion | None, finished: bool) -> tuple[bool, str]:
    search, count = session.search, session.told
    if found is None:
        if not count:
            return False, "No evaluation has finished yet."
        text = f"All {count:,} evaluations failed: each raised or gave NaN, infinity or a penalty."
        return False, text + "".join(
            f" The first error: {e}" for e in list(session.errors.values())[:1]
        )
    if not finished:
        return False, f"Stopped after {count:,} of {session.budget:,} evaluations."
    if search.confident:
        return True, f"Reached the wanted confidence after {count:,} evaluations."
    if search.exhausted:
        return True, "Evaluated every point of the domain."
    if count < session.budget:
        return True, f"Found no new point to try after {count:,} evaluations."
    return True, f"Used the budget of {count:,} evaluations."


def _answer(session: Session, found: Conclusion | None) -> dict[str, Any]:
    space, sign = session.space, session.sign
    exists = space.exists
    edges = np.full((*exists.shape, 2), np.nan)
    for d, m in np.argwhere(exists):
        edges[d, m] = space.box_bounds(child(space.root(), d, m))[space.free[d]]
    cell = found.draws.boxes.cells[0] if found else space.root()
    x = np.full(len(space.names), np.nan)
    if found:
        # Outside noisy runs the best point is given exactly as it was evaluated.
        x = space.to_user(found.point) if session.settings.noisy else session.x.all[session.best_id]
    minimum = found.draws.minimum if found and not found.open_ended else np.array([-np.inf, np.inf])
    return {
        "x": ("parameter", x.copy()),
        "fun": sign * found.value if found else np.nan,
        "cell": ("dimension", cell.copy()),
        "box": (("parameter", "side"), space.box_bounds(cell)),
        "p_correct": found.draws.p_least[0] if found else 0.0,
        "p_interval": (
            ("dimension", "interval"),
            found.draws.holds.mean(axis=0) if found else exists / space.counts[:, None],
        ),
        "interval_bounds": (("dimension", "interval", "side"), edges),
        "minimum": ("draw", sign * minimum),
    }


def build(session: Session, name: str, finished: bool) -> xr.DataTree:
    space, found = session.space, session.conclude()
    success, message = _ending(session, found, finished)
    attrs: dict[str, Any] = {
        "success": int(success),
        "message": message,
        **(found.figures if found else {}),
    }
    if session.search.noise:
        attrs["noise"] = session.sign * np.array(session.search.noise)
    described = {
        "space": space.describe(),
        "options": session.settings.describe(),
        "versions": _versions(),
    }
    settings = {"name": name, "budget": session.budget} | {
        k: json.dumps(v) for k, v in described.items()
    }
    coords = {
        "parameter": _text(space.names),
        "dimension": _text(space.free_names),
        "interval": np.arange(space.intervals),
        "side": _text(["low", "high"]),
    }
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords=coords, attrs={"format": FORMAT, "format_version": VERSION}),
            "settings": xr.Dataset(
                {"bounds": (("parameter", "side"), space.bounds)}, attrs=settings
            ),
            "result": xr.Dataset(_answer(session, found), attrs=attrs),
            **_evaluations(session),
            **(groups(found, session.sign) if found else {}),
        }
    )
