"""`known=`: earlier results from a run, a checkpoint, or a table."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.checks import PENALTY
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import signed
from bayes_lookahead.search.known import Known, usable, without_overlap
from bayes_lookahead.search.known_outputs import Rescore, doubt
from bayes_lookahead.search.observed import point_search
from bayes_lookahead.space import Choice, Space, option_text
from bayes_lookahead.storage import journal, known_table
from bayes_lookahead.storage.files import load_tree
from bayes_lookahead.storage.measurements import misfit_in, refitted


class Earlier(NamedTuple):
    """A run's points in its own space, and its measurements if it was a fit."""

    space: Space
    known: Known
    misfit: Misfit | None
    #: The settings that it was given, as `Settings.describe` has them.
    options: dict[str, Any]

    def unlike(self, settings: Settings, rescored: bool) -> str:
        """Return why its values may be of another kind than a new run's, or nothing."""
        if self.options.get("noisy", False) > settings.noisy:
            return "is a noisy run, whose values are single replications"
        if self.misfit and not settings.misfit:
            return "is a fit, whose values are its misfit"
        if rescored:
            return ""
        if objectives := self.options.get("objectives"):
            return f"is a front, whose {next(iter(objectives))} is taken for the value"
        if self.options["maximize"] != settings.maximize:
            return "was optimized in the other direction"
        return ""


class Doubtful(NamedTuple):
    """Known points whose values may not be this objective's. Each reason continues "it ..."."""

    points: Known
    reasons: list[str]


def _from_run(
    run: Earlier, space: Space, settings: Settings, rescore: Rescore | None, doubts: list[str]
) -> Known:
    """Return an earlier run's points in this run's space, with their values for this problem."""
    was = run.space
    limits = settings.n_constraints
    needed = {name for name, p in space.parameters.items() if not p.when}
    by_name = needed <= set(was.names) <= set(space.names)
    by_position = len(was.names) == len(space.names) and not (was.named and space.named)
    if not (by_name or by_position):
        raise ValueError(
            f"its parameters are {', '.join(was.names)}, not {', '.join(space.names)}."
        )
    known = refitted(run.known, run.misfit, settings.misfit, doubts)
    if reason := run.unlike(settings, bool(rescore)):
        doubt(doubts, reason)
    x, outputs, responses, named = rescore.of(known, was, limits, doubts) if rescore else known
    if limits and outputs.shape[1] != 1 + limits:
        raise ValueError(f"it has {outputs.shape[1] - 1} constraint values, not {limits}.")
    order = space.names if by_name else was.names
    shown = dict(zip(was.names, was.public(x).T, strict=True))
    columns = [shown.get(name, np.full(len(x), np.nan)) for name in order]
    x = np.empty((len(x), len(order)))
    for i, (name, column) in enumerate(zip(order, columns, strict=True)):
        old = was.parameters.get(name)
        if choice := space.choices.get(i):
            x[:, i] = [np.nan if (p := choice.position(v)) is None else p for v in column]
        elif isinstance(old, Choice) and not old.numeric:
            raise ValueError(f"{name} was a Choice there, and is a number here.")
        else:
            x[:, i] = column
    x = space.canonical(x)
    for name, column, unknown in zip(order, columns, np.isnan(x).T, strict=True):
        if unknown.any():
            lacking = list(dict.fromkeys(option_text(v) for v in column[unknown] if v == v))
            reason = f"has no option {checks.listed(lacking)}" if lacking else "had no value there"
            count = checks.counted(int(unknown.sum()), "point")
            warnings.warn(f"known=: left out {count}, since {name} {reason}.", stacklevel=2)
    return Known(x, outputs[:, : 1 + limits], responses, named)


def points_in(node: xr.DataTree | xr.DataArray) -> Known:
    """Return the points of a saved run's group `known` or `evaluations`."""
    outputs = np.column_stack([node[name] for name in ("value", "g") if name in node])
    outputs[failed := node["failed"].to_numpy(), 0] = np.nan
    part = Known.of(node["x"].to_numpy(), outputs)
    for row, response in enumerate(node["response"].to_numpy() if "response" in node else ()):
        part.responses[row] = None if failed[row] or np.isnan(response).all() else response
    if "outputs" in node:
        names = node["output"].to_numpy().tolist()
        for row, values in enumerate(node["outputs"].to_numpy()):
            if not np.isnan(values).all():
                part.named[row] = dict(zip(names, values.tolist(), strict=True))
    return part


def _inherited(node: xr.DataTree) -> Known:
    """Return a saved run's own known points. Their NaN stand for outputs that they came without."""
    part = points_in(node)
    named = [read and {name: v for name, v in read.items() if v == v} for read in part.named]
    return part._replace(named=named)


def _in_tree(tree: xr.DataTree) -> Earlier:
    parts = [_inherited(tree.children["known"])] if "known" in tree.children else []
    parts.append(points_in(tree["evaluations"]))
    space = Space.restore(json.loads(tree["settings"].attrs["space"]))
    options = json.loads(tree["settings"].attrs["options"])
    if "noise" in tree["result"].attrs:  # It was not declared, and a new run will notice it too.
        options["noisy"] = False
    return Earlier(space, Known.join(parts), misfit_in(tree), options)


def _in_checkpoint(history: journal.History) -> Earlier:
    assert history.header
    space = Space.restore(history.header["space"])
    settings = history.settings()
    own = (
        Known(np.array([e.x]), np.array([[e.value, *e.constr]]), [e.response], [e.named])
        for e in history.past.evaluations
    )
    known = Known.join([history.known(space, settings), *own])
    known.outputs[signed(known.outputs, settings.sign)[:, 0] == np.inf, 0] = np.nan
    return Earlier(space, known, settings.misfit, settings.describe())


def _from_any(given: Any, space: Space, limits: int) -> Known | Earlier | known_table.Cells:
    """Open one item of `known=`, whatever its type."""
    if isinstance(getattr(given, "tree", None), xr.DataTree):
        return _in_tree(given.tree)
    if isinstance(given, pd.DataFrame):
        return known_table.of_frame(given, space)
    if hasattr(given, "trials_dataframe"):
        return known_table.of_study(given, space, limits)
    if not isinstance(given, str | os.PathLike):
        hint = " Make a pandas.DataFrame of it." if isinstance(given, Mapping | np.ndarray) else ""
        raise TypeError(
            "known must be a Result, a DataFrame, an Optuna study, or the path of a saved run, a "
            f"checkpoint or a CSV file, or a list of these; not {type(given).__name__}.{hint}"
        )
    path = Path(given).expanduser()
    path = path / "checkpoint.jsonl" if path.is_dir() else path
    with path.open("rb") as file:
        start = file.read(100)
    if start.startswith(b"\x89HDF"):
        return _in_tree(load_tree(path))
    if journal.is_checkpoint(path):
        history = journal.read(path)
        return _in_checkpoint(history) if history.header else Known.nothing(space, limits)
    return known_table.of_file(path, space)


def read_known(
    given: Any, space: Space, settings: Settings, rescore: Rescore | None
) -> tuple[Known, list[Doubtful]]:
    """Return earlier results, and those of them that are in doubt.

    Points with an option that this run lacks are left out.
    """
    limits = settings.n_constraints
    parts = [Known.nothing(space, limits)]
    doubtful = []
    for one in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        doubts = list[str]()
        try:
            part = _from_any(one, space, limits)
            if isinstance(part, Earlier):
                part = _from_run(part, space, settings, rescore, doubts)
            elif isinstance(part, known_table.Cells):
                part = known_table.read(part, space, limits, rescore, doubts)
            part = part.select(np.isfinite(part.x).all(axis=1))
            part = point_search(settings).judged(part, space, settings)
            parts.append(part)
            doubtful += [Doubtful(part, doubts)] if doubts else []
        except ValueError as error:
            named = f"={os.fspath(one)!r}" if isinstance(one, str | os.PathLike) else ""
            raise ValueError(f"known{named} cannot be used: {error}") from None
    known = without_overlap(parts)
    x, outputs, *_ = known
    if (settings.sign * outputs[:, 0] <= -PENALTY).any():
        raise ValueError("known has an infinitely good value. To mark a failed point, write NaN.")
    if len(x) and not usable(space, known.x).any():
        warnings.warn(
            f"None of the {len(x):,} known points lies within the bounds, grids and constraints.",
            stacklevel=2,
        )
    return known, doubtful
