"""`known=`: earlier results from a run, a checkpoint, a DataFrame or a CSV file."""

import json
import numbers
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.errors import NoiseWarning
from bayes_lookahead.inference.misfit import Misfit
from bayes_lookahead.inference.tail import PENALTY
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import Known, signed, usable
from bayes_lookahead.space import Choice, Space, option_text
from bayes_lookahead.storage import journal
from bayes_lookahead.storage.calibration import misfit_in
from bayes_lookahead.storage.files import load_tree
from bayes_lookahead.tables import numerals, summaries, table

#: What the column of values may be called, if several are left over.
VALUE_NAMES = ("value", "fun", "objective", "loss", "cost", "result", "score", "y", "f")
#: Columns that our own tables have, or that an index leaves behind. They hold no input.
BOOKKEEPING = {"evaluation", "failed", "feasible", "origin", "batch", "seed", "error"}
INDEXES = {"", "index", "id", "no", "no.", "number", "run", "trial", "unnamed: 0"}
#: From a point, its old value and g, and its named outputs, to its value and g now.
type Rescore = Callable[[dict[str, Any], list[float], dict[str, float]], list[float]]


class Earlier(NamedTuple):
    """A run's points in its own space, and its measurements if it was a fit."""

    space: Space
    known: Known
    misfit: Misfit | None


def _refitted(run: Earlier, misfit: Misfit | None) -> Known:
    """Return the points with the values that their responses have against these measurements."""
    known, was = run.known, run.misfit
    sizes = {len(response) for response in known.responses if response is not None}
    if not (misfit and was and sizes):
        return known._replace(responses=[None] * len(known.x))
    if misfit.shape and sizes != {size := int(np.prod(misfit.shape))}:
        raise ValueError(f"its model gave {sizes.pop():,} values, and this one must give {size:,}.")
    axes = [one.against for one in (was, misfit) if one.against is not None]
    if len(axes) == 2 and not np.array_equal(axes[0], axes[1], equal_nan=True):
        raise ValueError("its model's values belong to other points of `against`.")
    responses, outputs = known.responses, known.outputs.copy()
    if (was.observed is None) != (misfit.observed is None):
        shift = 0.0 if misfit.observed is None else misfit.observed
        responses = [None if r is None else was.residuals(r) + shift for r in responses]
    outputs[:, 0] = [np.nan if r is None else misfit.value(r) for r in responses]
    kept = [r if v < PENALTY else None for r, v in zip(responses, outputs[:, 0], strict=True)]
    return Known(known.x, outputs, kept, known.named)


def _from_run(run: Earlier, space: Space, settings: Settings, rescore: Rescore | None) -> Known:
    was, limits = run.space, settings.n_constraints
    if set(was.names) != set(space.names) and (
        (was.named and space.named) or len(was.names) != len(space.names)
    ):
        raise ValueError(
            f"its parameters are {', '.join(was.names)}, not {', '.join(space.names)}."
        )
    x, outputs, responses, named = _refitted(run, settings.misfit)
    if rescore and any(named):
        fresh = np.full((len(x), 1 + limits), np.nan)
        for row, read in enumerate(named):
            if read:
                fresh[row] = rescore(was.mapping(x[row]), outputs[row].tolist(), read)
            elif outputs.shape == fresh.shape:
                fresh[row] = outputs[row]
        outputs = fresh
    if limits and outputs.shape[1] != 1 + limits:
        raise ValueError(f"it has {outputs.shape[1] - 1} constraint values, not {limits}.")
    order = space.names if set(was.names) == set(space.names) else was.names
    shown, columns = was.public(x), []
    for i, name in enumerate(order):
        at = was.names.index(name)
        if choice := space.choices.get(i):
            columns.append(
                [np.nan if (p := choice.position(v)) is None else p for v in shown[:, at]]
            )
        elif at in was.choices and not was.choices[at].numeric:
            raise ValueError(f"{name} was a Choice there, and is a number here.")
        else:
            columns.append(shown[:, at].tolist())
    return Known(np.array(columns, dtype=float).T, outputs[:, : 1 + limits], responses, named)


def _in_tree(tree: xr.DataTree) -> Earlier:
    parts = []
    for node in (tree[group] for group in ("known", "evaluations") if group in tree.children):
        outputs = np.column_stack([node[name] for name in ("value", "g") if name in node])
        outputs[failed := node["failed"].to_numpy(), 0] = np.nan
        part = Known.of(node["x"].to_numpy(), outputs)
        for row, response in enumerate(node["response"].to_numpy() if "response" in node else ()):
            part.responses[row] = None if failed[row] or np.isnan(response).all() else response
        for row, values in enumerate(node["outputs"].to_numpy() if "outputs" in node else ()):
            names = node["output"].to_numpy().tolist()
            if not np.isnan(values).all():
                part.named[row] = dict(zip(names, values.tolist(), strict=True))
        parts.append(part)
    space = Space.restore(json.loads(tree["settings"].attrs["space"]))
    return Earlier(space, Known.join(parts), misfit_in(tree))


def _in_checkpoint(history: journal.History) -> Earlier:
    assert history.header
    space, settings = Space.restore(history.header["space"]), history.settings()
    own = (
        Known(np.array([e.x]), np.array([[e.value, *e.limits]]), [e.response], [e.named])
        for e in history.past.evaluations
    )
    known = Known.join([history.known(space, settings), *own])
    known.outputs[signed(known.outputs, settings.sign)[:, 0] == np.inf, 0] = np.nan
    return Earlier(space, known, settings.misfit)


def _option(choice: Choice, cell: Any, decimal: str) -> float:
    """The position of the option that a cell stands for, however a spreadsheet has recast it."""
    if not isinstance(cell, str):
        cell = None if pd.isna(cell) else cell
        if (position := choice.position(cell)) is not None:
            return position
    text = "" if cell is None else str(cell)
    number = numerals.read(numerals.tidy(text), decimal)

    def same_number(option: Any) -> bool:
        value = numerals.read(numerals.tidy(str(option)), ".")
        return (
            value is not None
            and number is not None
            and (value == number or (value != value and number != number))
        )

    for matches in (
        lambda option: (
            text
            in (
                str(option),
                "'" * str(option).lstrip().startswith(tuple("=+-@"))
                + checks.printable(str(option)),
            )
        ),
        lambda option: table.key(text).lstrip("'") == table.key(str(option)),
        same_number,
    ):
        found = [i for i, option in enumerate(choice.options) if matches(option)]
        if len(found) > 1:
            options = " or ".join(option_text(choice.options[i]) for i in found)
            raise ValueError(f"{text!r} could be the option {options}.")
        if found:
            return found[0]
    return np.nan


def _columns(header: Sequence[str], space: Space, limits: int) -> tuple[dict[str, int], list[int]]:
    """Where each parameter, the value and each constraint value stand; and the other columns."""
    found: dict[str, int] = {}
    wanted = [*space.names, *(f"g{j + 1}" for j in range(limits))]

    def take(name: str, *spellings: str) -> None:
        for same in (str, table.key):
            free = [i for i in range(len(header)) if i not in found.values()]
            matches = [i for i in free if same(header[i]) in map(same, spellings)]
            if len(matches) > 1:
                raise ValueError(f"several columns are named {spellings[0]!r}.")
            if matches:
                found[name] = matches[0]
                return

    for i, name in enumerate(wanted):
        doubled = i >= len(space.names) and name in space.names
        take(f"{name}_" if doubled else name, *([f"{name}_"] if doubled else [name, f"'{name}"]))
    listed = f"Its columns are {', '.join(map(repr, header))}."
    needed = [
        *space.free_names,
        *(n + "_" * (n in space.names) for n in wanted[len(space.names) :]),
    ]
    if missing := [name for name in needed if name not in found]:
        raise ValueError(f"it has no column for {', '.join(missing)}. {listed}")
    for name in VALUE_NAMES:
        if "" not in found:
            take("", name + "_" * (name in space.names))
    others = [
        i
        for i, name in enumerate(header)
        if i not in found.values() and table.key(name).rstrip("_") not in BOOKKEEPING | INDEXES
    ]
    if "" not in found and len(others) != 1:
        raise ValueError(f"it needs one column of values, named 'value'. {listed}")
    if "" not in found:
        found[""] = others.pop()
    return found, others


def _from_cells(
    header: Sequence[str],
    rows: Sequence[summaries.Row],
    space: Space,
    limits: int,
    usual: str | None,
) -> Known:
    """`rows` are numbered, and hold text or values."""
    at, others = _columns(header, space, limits)
    outputs = ["", *(f"g{j + 1}" + "_" * (f"g{j + 1}" in space.names) for j in range(limits))]
    options = {space.names[i]: choice for i, choice in space.choices.items()}
    numeric = [name for name in at if name not in options]

    def text(cell: Any) -> str:
        number = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
        return repr(float(cell)) if number else "" if pd.isna(cell) else str(cell)

    own = [i for i, name in enumerate(header) if table.key(name).rstrip("_") in ("error", "origin")]
    summaries.refuse_labelled(
        rows, [i for i in range(len(header)) if i not in (*at.values(), *own)]
    )
    cells = [(line, text(row[at[name]])) for name in numeric for line, row in rows]
    values = np.reshape(numerals.read_column(cells, None, usual), (len(numeric), len(rows)))
    columns = dict(zip(numeric, values, strict=True))
    for name in space.names:
        if name in options and name in at:
            decimal = "," if not usual and any("," in text(r[at[name]]) for _, r in rows) else "."
            columns[name] = np.array(
                [_option(options[name], r[at[name]], decimal) for _, r in rows]
            )
        elif name in at and not np.isfinite(columns[name]).all():
            line = rows[int(np.isfinite(columns[name]).argmin())][0]
            raise ValueError(f"line {line} has no number for {name}.")
    if names := [header[i] for i in others if all(numerals.is_number(text(r[i])) for _, r in rows)]:
        warnings.warn(
            f"known= has the columns {', '.join(map(repr, names))}, which are no parameters and "
            "are ignored. If the values depend on them, leave those rows out.",
            stacklevel=2,
        )
    fixed = dict(zip(space.names, np.tile(space.bounds[:, :1], len(rows)), strict=True))
    x = np.column_stack([(fixed | columns)[name] for name in space.names])
    found = np.column_stack([columns[name] for name in outputs])
    if "failed" in header and "failed" not in space.names:
        flags = [str(row[header.index("failed")]).strip().lower() for _, row in rows]
        found[np.isin(flags, ["true", "wahr", "1"]), 0] = np.nan
    return Known.of(x, found)


def _from_any(given: Any, space: Space, limits: int) -> Known | Earlier:
    if isinstance(getattr(given, "tree", None), xr.DataTree):
        return _in_tree(given.tree)
    if isinstance(given, pd.DataFrame):
        frame = given.reset_index() if set(given.index.names) & set(space.names) else given
        rows = list(enumerate(map(list, frame.itertuples(index=False)), 1))
        return _from_cells(list(map(str, frame.columns)), rows, space, limits, ".")
    if not isinstance(given, str | os.PathLike):
        hint = " Make a pandas.DataFrame of it." * isinstance(given, Mapping | np.ndarray)
        raise TypeError(
            "known must be a Result, a DataFrame, or the path of a saved run, a checkpoint or a "
            f"CSV file, or a list of these; not {type(given).__name__}.{hint}"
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
    header, rows, usual = table.read_table(path, space.free_names)
    return _from_cells(header, rows, space, limits, usual)


def read_known(given: Any, space: Space, settings: Settings, rescore: Rescore | None) -> Known:
    """Read earlier results. Points with an option that this run lacks are left out."""
    limits = settings.n_constraints
    parts = [Known.nothing(space, limits)]
    for one in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        try:
            part = _from_any(one, space, limits)
            parts.append(
                part if isinstance(part, Known) else _from_run(part, space, settings, rescore)
            )
        except ValueError as error:
            named = f"={os.fspath(one)!r}" if isinstance(one, str | os.PathLike) else ""
            raise ValueError(f"known{named} cannot be used: {error}") from None
    x, outputs, *_ = known = Known.join(parts)
    if (settings.sign * outputs[:, 0] <= -PENALTY).any():
        raise ValueError("known has an infinitely good value. To mark a failed point, write NaN.")
    known = known.select(np.isfinite(x).all(axis=1))
    if settings.misfit and (count := np.count_nonzero(~known.with_responses)):
        warnings.warn(
            f"known has no residuals for {checks.counted(int(count), 'point')}, so a fit only "
            "starts from the best of those. An earlier fit's Result, file or checkpoint has them.",
            stacklevel=2,
        )
    if len(x) and not usable(space, known.x).any():
        warnings.warn(
            f"None of the {len(x):,} known points lies within the bounds, grids and constraints.",
            stacklevel=2,
        )
    pairs = np.column_stack([known.x, known.outputs[:, 0]])
    pairs = np.unique(pairs[np.isfinite(pairs[:, -1])], axis=0)
    repeats = (pairs[1:, :-1] == pairs[:-1, :-1]).all(axis=1)
    if not settings.noisy and (repeats & ~np.isclose(pairs[1:, -1], pairs[:-1, -1], 1e-9, 0)).any():
        warnings.warn(
            "known has different values for one point, so their mean is used. If the objective is "
            "noisy, give it a seed argument and pass noisy=True.",
            NoiseWarning,
            stacklevel=2,
        )
    return known
