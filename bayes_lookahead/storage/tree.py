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

FORMAT, VERSION = "bayes-lookahead run", 1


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
    cell = found.cell if found else space.root()
    x = np.full(len(space.names), np.nan)
    if found:
        # Outside noisy runs the best point is given exactly as it was evaluated.
        x = space.to_user(found.point) if session.settings.noisy else session.x.all[session.best_id]
    return {
        "x": ("parameter", x.copy()),
        "fun": sign * found.value if found else np.nan,
        "cell": ("dimension", cell.copy()),
        "box": (("parameter", "side"), space.box_bounds(cell)),
        "p_correct": found.p_correct if found else 0.0,
        "p_interval": (
            ("dimension", "interval"),
            found.p_interval if found else exists / space.counts[:, None],
        ),
        "interval_bounds": (("dimension", "interval", "side"), edges),
        "minimum": ("draw", sign * found.minimum if found else np.array([-np.inf, np.inf])),
    }


def _evidence(session: Session, found: Conclusion) -> dict[str, xr.Dataset]:
    space, sign, ledger = session.space, session.sign, found.ledger
    draws = found.record.draws(found.deciding)
    for name in {"alpha", "found"} & set(draws):
        draws[name] = draws[name].copy(data=sign * draws[name].to_numpy())

    def points(dimension: str, rows: list[Any], **more: Any) -> xr.Dataset:
        x = space.to_user(np.reshape([row.point for row in rows], (-1, space.dimensions)))
        columns = {name: (dimension, np.asarray(column)) for name, column in more.items()}
        return xr.Dataset({"x": ((dimension, "parameter"), x), **columns})

    rivals, finalists = found.rivals, found.finalists
    boxes = np.reshape([space.box_bounds(r.cell) for r in rivals], (-1, len(space.names), 2))
    cells = np.array([r.cell for r in rivals], dtype=np.int8).reshape(-1, space.dimensions)
    groups = {
        "draws": draws,
        "decisions": found.record.table(space),
        "uniform": xr.Dataset(
            {
                "value": ("sample", sign * ledger.values.all[ledger.drawn.all]),
                "cell": (("sample", "dimension"), ledger.cells.all.copy()),
                "region": (("sample", "dimension"), ledger.regions.all.copy()),
            }
        ),
        "runners_up": points(
            "rank",
            rivals,
            value=[sign * r.value for r in rivals],
            probability=[r.probability for r in rivals],
        ).assign(box=(("rank", "parameter", "side"), boxes), cell=(("rank", "dimension"), cells)),
    }
    if finalists:
        groups["finalists"] = points(
            "finalist",
            finalists,
            mean=[sign * f.mean for f in finalists],
            sd=[f.sd for f in finalists],
            replications=[len(f.values) for f in finalists],
            p_best=[f.p_best for f in finalists],
        )
    return groups


def build(session: Session, name: str, finished: bool) -> xr.DataTree:
    space, found = session.space, session.conclude()
    success, message = _ending(session, found, finished)
    attrs: dict[str, Any] = {
        "success": int(success),
        "message": message,
        **(found.evidence if found else {}),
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
            **(_evidence(session, found) if found else {}),
        }
    )
