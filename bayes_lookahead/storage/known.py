"""`known=`: earlier results from a run, a checkpoint, a DataFrame or a CSV file."""

import json
import numbers
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.errors import NoiseWarning
from bayes_lookahead.inference.tail import PENALTY
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import Known, signed, usable
from bayes_lookahead.space import Choice, Space, option_text
from bayes_lookahead.storage import journal, numerals, summaries, table
from bayes_lookahead.storage.files import load_tree

#: What the column of values may be called, if several are left over.
VALUE_NAMES = ("value", "fun", "objective", "loss", "cost", "result", "score", "y", "f")
#: Columns that our own tables have, or that an index leaves behind. They hold no input.
BOOKKEEPING = {"evaluation", "failed", "feasible", "origin", "batch", "seed", "error"}
INDEXES = {"", "index", "id", "no", "no.", "number", "run", "trial", "unnamed: 0"}


def _from_run(was: Space, x: np.ndarray, outputs: np.ndarray, space: Space, limits: int) -> Known:
    if set(was.names) != set(space.names) and (
        (was.named and space.named) or len(was.names) != len(space.names)
    ):
        raise ValueError(
            f"its parameters are {', '.join(was.names)}, not {', '.join(space.names)}."
        )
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
    return Known(np.array(columns, dtype=float).T, outputs[:, : 1 + limits])


def _from_tree(tree: xr.DataTree, space: Space, limits: int) -> Known:
    nodes = [tree[group] for group in ("known", "evaluations") if group in tree.children]
    outputs = np.vstack([np.column_stack([n[v] for v in ("value", "g") if v in n]) for n in nodes])
    failed = np.concatenate([node["failed"] for node in nodes])
    outputs[failed, 0] = np.nan
    was = Space.restore(json.loads(tree["settings"].attrs["space"]))
    return _from_run(was, np.vstack([node["x"] for node in nodes]), outputs, space, limits)


def _from_checkpoint(path: Path, space: Space, limits: int) -> Known:
    history = journal.read(path)
    if history.header is None:
        return Known.nothing(space, limits)
    was, settings = (
        Space.restore(history.header["space"]),
        Settings.restore(history.header["settings"]),
    )
    rows, (x, outputs) = history.past.evaluations, history.known(was, settings)
    x = np.vstack([x, *(e.x for e in rows)])
    outputs = np.vstack([outputs, *([e.value, *e.limits] for e in rows)])
    outputs[signed(outputs, settings.sign)[:, 0] == np.inf, 0] = np.nan
    return _from_run(was, x, outputs, space, limits)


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
    return Known(x, found)


def _from_any(given: Any, space: Space, limits: int) -> Known:
    if isinstance(getattr(given, "tree", None), xr.DataTree):
        return _from_tree(given.tree, space, limits)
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
        return _from_tree(load_tree(path), space, limits)
    if journal.is_checkpoint(path):
        return _from_checkpoint(path, space, limits)
    header, rows, usual = table.read_table(path, space.free_names)
    return _from_cells(header, rows, space, limits, usual)


def read_known(given: Any, space: Space, settings: Settings) -> Known:
    """Points with an option that this run lacks are left out."""
    limits = settings.n_constraints
    parts = [Known.nothing(space, limits)]
    for one in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        try:
            parts.append(_from_any(one, space, limits))
        except ValueError as error:
            named = f"={os.fspath(one)!r}" if isinstance(one, str | os.PathLike) else ""
            raise ValueError(f"known{named} cannot be used: {error}") from None
    x, outputs = map(np.vstack, zip(*parts, strict=True))
    if (settings.sign * outputs[:, 0] <= -PENALTY).any():
        raise ValueError("known has an infinitely good value. To mark a failed point, write NaN.")
    known = Known(*(part[np.isfinite(x).all(axis=1)] + 0.0 for part in (x, outputs)))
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
