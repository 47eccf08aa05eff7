"""Earlier results from a table: a CSV file, a DataFrame, or an Optuna study."""

import numbers
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_lookahead import checks
from bayes_lookahead.checks import unclashed
from bayes_lookahead.search.known import Known, usable
from bayes_lookahead.search.known_outputs import Rescore, doubt
from bayes_lookahead.space import Choice, Space, option_text
from bayes_lookahead.tables import layout, numerals, summaries, table
from bayes_lookahead.tables.lines import in_words, text_of

#: What the column of values may be called, if several are left over.
VALUE_NAMES = ("value", "fun", "objective", "loss", "cost", "result", "score", "y", "f")
#: Columns that our own tables have, or that an index leaves behind. They hold no input.
BOOKKEEPING = {"evaluation", "failed", "feasible", "origin", "batch", "seed", "error"}
INDEXES = {"", "index", "id", "no", "no.", "number", "run", "trial", "unnamed: 0"}
#: How Optuna's columns of values begin.
METRICS = "value", "values"
#: What Optuna puts before the name of a parameter.
PARAMS = "params_"
#: The same for a system attribute, and the one in which it keeps a trial's constraints.
ATTRS = "system_attrs_"
CONSTRAINTS = "constraints"


class Cells(NamedTuple):
    """A table of text or values. Its `rows` are numbered, and a message calls each a `word`."""

    header: list[str]
    rows: list[summaries.Row]
    #: The decimal mark, unless it is in doubt.
    usual: str | None = "."
    word: str = "line"

    def tell(self, rows: Sequence[int], what: str) -> None:
        if len(rows):
            warnings.warn(f"known=, {in_words(rows, self.word)}: {what}", stacklevel=2)


def of_file(path: Path, space: Space) -> Cells:
    names = [prefix + name for name in space.free_names for prefix in ("", PARAMS)]
    options = {str(option) for choice in space.choices.values() for option in choice.options}
    found = table.read_results(text_of(path), names, options)
    return Cells(found.header, found.rows, found.usual)


def of_frame(frame: pd.DataFrame, space: Space) -> Cells:
    frame = frame.reset_index() if set(frame.index.names) & set(space.names) else frame
    header = [
        "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    return Cells(header, list(enumerate(map(list, frame.itertuples(index=False)), 1)), word="row")


def constraints_in(attributes: Mapping[str, Any]) -> dict[str, float]:
    """Return a trial's constraints from its system attributes, as Optuna reads them.

    `constraints_func` stores a list, and `set_constraint` each one under its name.
    """
    found = {str(k): float(g) for k, g in enumerate(attributes.get(CONSTRAINTS) or ())}
    named = ((key.partition(":"), g) for key, g in attributes.items())
    return found | {name: float(g) for (kind, _, name), g in named if kind == CONSTRAINTS and name}


def by_name(names: Iterable[str]) -> list[str]:
    """Sort constraints' names, with "c2" before "c10". Storages do not keep their order."""
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))


def _places(names: list[str], own: Sequence[str]) -> list[str | None]:
    """Return which of a study's constraints is each of our g: its namesake, or else the next."""
    paired = {name for name in names if own.count(name) == 1}
    others = (name for name in names if name not in paired)
    return [name if name in paired else next(others, None) for name in own]


def of_study(study: Any, space: Space, limits: int) -> Cells:
    """Return an Optuna study's trials, with their constraints."""
    frame = study.trials_dataframe(("number", "value", "params", "state"))
    if frame.empty:
        return Cells([*space.names, "value", *(f"g{j + 1}" for j in range(limits))], [])
    given = [constraints_in(trial.system_attrs) for trial in study.get_trials(deepcopy=False)]
    table = pd.DataFrame(given).add_prefix(f"{ATTRS}{CONSTRAINTS}:")
    if table.shape[1] > limits:
        raise ValueError(f"the study has {table.shape[1]} constraints, and this run {limits}.")
    return of_frame(frame.join(table), space)


def _limits_of(header: Sequence[str], row: Sequence[Any], decimal: str) -> dict[str, float]:
    """Return the constraints in a row of Optuna's table, or of its CSV file."""
    attributes: dict[str, Any] = {}
    for name, cell in zip(header, row, strict=True):
        if name.startswith(ATTRS + CONSTRAINTS) and (text := _text(cell)):
            if name != ATTRS + CONSTRAINTS:
                attributes[name.removeprefix(ATTRS)] = numerals.read(text, decimal)
            elif isinstance(cell, str):
                parts = re.sub(r"np\.\w+|[][()]", "", text).split(",")
                attributes[CONSTRAINTS] = [float(part) for part in parts if part.strip()]
            else:
                attributes[CONSTRAINTS] = list(cell)
    return constraints_in(attributes)


def _text(cell: Any) -> str:
    if np.ndim(cell) == 0 and pd.isna(cell):
        return ""
    number = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
    return repr(float(cell)) if number else str(cell)


def _metrics(
    header: Sequence[str], space: Space, rescore: Rescore | None, doubts: list[str]
) -> dict[str, int]:
    """Return where Optuna's table has its values, by the names that they have in ours.

    Several are outputs under their metric names, or without those the objectives in order.
    """
    parts = (name.strip().partition("_") for name in header)
    found = {name: i for i, (kind, _, name) in enumerate(parts) if layout.key(kind) in METRICS}
    if len(found) == 1:
        return {unclashed("value", space.names): found.popitem()[1]}
    if not (rescore and rescore.objectives):
        raise ValueError(f"it has {len(found)} objectives, and this run has one.")
    if sorted(found) == [str(k) for k, _ in enumerate(rescore.objectives)]:
        doubt(doubts, "has no metric names, and is read in the order of the objectives")
        found = {one.text: found[str(k)] for k, one in enumerate(rescore.objectives)}
    return {name: i for name, i in found.items() if name not in space.names}


def _of_trials(
    cells: Cells, space: Space, count: int, rescore: Rescore | None, doubts: list[str]
) -> Cells:
    """Return Optuna's table as a plain one: the trials that ran to their end, or failed.

    A constraint that a trial did not set is met. A run without any gets the feasible trials.
    """
    ours = {layout.key(name): name for name in (PARAMS + name for name in space.names)}
    header = [
        name if name.startswith((PARAMS, ATTRS)) else ours.get(key := layout.key(name), key)
        for name in cells.header
    ]
    metrics = _metrics(cells.header, space, rescore, doubts)
    called = rescore.limits if rescore else ()
    params = {
        name.removeprefix(PARAMS): i for i, name in enumerate(header) if name.startswith(PARAMS)
    }
    if others := [name for name in params if name not in space.names]:
        doubt(doubts, f"has the parameters {checks.listed(others)}, which this run lacks")
    kept = {name: i for name, i in params.items() if name in space.names}
    blank = {space.names[i] for i, choice in space.choices.items() if None in choice.options}
    needed = [
        i for name, i in kept.items() if name not in blank and not space.parameters[name].when
    ]
    kept |= metrics
    kept |= {name: i for i, name in enumerate(header) if name[:1] == "g" and name[1:].isdigit()}
    limits = [_limits_of(header, row, cells.usual or ",") for _, row in cells.rows]
    names = by_name({name for one in limits for name in one})
    if 0 < count < len(names):
        raise ValueError(f"it has {len(names)} constraints, and this run {count}.")
    lacking = [j for j in range(count) if f"g{j + 1}" not in header]
    added = [unclashed(f"g{j + 1}", params) for j in lacking]
    places = _places(names, [called[j] if called else f"g{j + 1}" for j in lacking])
    if len(names) < len(added):
        doubt(doubts, f"has {len(names)} of this run's {count} constraints (others count as met)")
    rows = []
    left = defaultdict(list)
    for (line, row), own in zip(cells.rows, limits, strict=True):
        number = int(float(row[header.index("number")])) if "number" in header else line
        if (state := layout.key(str(row[header.index("state")]))) not in ("complete", "fail"):
            left[f"since the state is {state}"].append(number)
        elif not all(_text(row[i]) for i in needed):
            left["since a parameter has no value"].append(number)
        elif not count and max(own.values(), default=0) > 0:
            left["since a constraint is broken. Pass n_constraints to use them"].append(number)
        else:
            gs = [own.get(name, 0.0) if name else 0.0 for name in places]
            rows.append((number, [*(row[i] for i in kept.values()), *gs]))
    trials = Cells(
        [*kept, *added], rows, cells.usual, "trial" if "number" in header else cells.word
    )
    for reason, numbered in left.items():
        trials.tell(numbered, f"left out {reason}.")
    return trials


def _option(choice: Choice, cell: Any, decimal: str) -> float:
    """Return the position of the option that a cell stands for, however a spreadsheet recast it."""
    if not isinstance(cell, str):
        cell = None if pd.isna(cell) else cell
        if (position := choice.position(cell)) is not None:
            return position
    text = "" if cell is None else str(cell)
    number = numerals.read(text, decimal)

    def same_number(option: Any) -> bool:
        value = numerals.read(str(option), ".")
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
                ("'" if str(option).lstrip().startswith(tuple("=+-@")) else "")
                + checks.printable(str(option)),
            )
        ),
        lambda option: layout.key(text) == layout.key(str(option)),
        same_number,
    ):
        found = [i for i, option in enumerate(choice.options) if matches(option)]
        if len(found) > 1:
            options = " or ".join(option_text(choice.options[i]) for i in found)
            raise ValueError(f"{text!r} could be the option {options}.")
        if found:
            return found[0]
    return np.nan


def _columns(
    header: Sequence[str], space: Space, limits: list[str], rescore: Rescore | None
) -> tuple[dict[str, int], dict[str, int], list[int]]:
    """Return where each parameter, each g and the value ("") stand; the named numbers; the rest."""
    found: dict[str, int] = {}
    named: dict[str, int] = {}

    def take(into: dict[str, int], name: str, *spellings: str) -> None:
        for same in (str, layout.key):
            free = [i for i in range(len(header)) if i not in (*found.values(), *named.values())]
            matches = [i for i in free if same(header[i]) in map(same, spellings)]
            if len(matches) > 1:
                raise ValueError(f"several columns are named {spellings[0]!r}.")
            if matches:
                into[name] = matches[0]
                return

    for name in space.names:
        take(found, name, name, f"'{name}")
    needed = [name for name in space.free_names if not space.parameters[name].when]
    front = bool(rescore and rescore.objectives)
    whole = False
    if rescore:
        # An output that is named like one of our columns ends in "_" wherever it could be that one.
        ours = {"origin", "batch"} <= set(header) or not rescore.gives_value
        reserved = ("value", *BOOKKEEPING, *limits)
        outputs = [*rescore.names, *rescore.others, *map(str, rescore.objectives)]
        for name in (name for name in dict.fromkeys(outputs) if name not in space.names):
            if name in reserved:
                take(named, name, f"{name}_")
            if name not in named and not (ours and name in reserved):
                take(named, name, name, f"'{name}")
        needed += rescore.unmet(named)
        whole = bool(named) and named.keys() >= set(rescore.names)
        named = named if whole or front else {}
    for name in limits:
        take(found, name, name, f"'{name}")
    listed = f"Its columns are {', '.join(map(repr, header))}."
    if not (whole and rescore and rescore.gives_limits):
        needed += limits
    if missing := [name for name in needed if name not in found]:
        raise ValueError(f"it has no column for {', '.join(missing)}. {listed}")
    for name in VALUE_NAMES:
        if "" not in found:
            take(found, "", unclashed(name, space.names))
    others = [
        i
        for i, name in enumerate(header)
        if i not in (*found.values(), *named.values())
        and layout.key(name).rstrip("_") not in BOOKKEEPING | INDEXES
    ]
    if "" not in found and (named or front) and rescore and rescore.gives_value:
        return found, named, others
    if "" not in found and len(others) != 1:
        raise ValueError(f"it needs one column of values, named 'value'. {listed}")
    if "" not in found:
        found[""] = others.pop()
    return found, named, others


def _positions(cells: Cells, choice: Choice, column: int) -> np.ndarray:
    """Return each row's option, or NaN."""
    given = [row[column] for _, row in cells.rows]
    decimal = "," if not cells.usual and any("," in _text(cell) for cell in given) else "."
    return np.array([_option(choice, c, decimal) for c in given])


def _tell_unknown(cells: Cells, name: str, choice: Choice, column: int, rows: np.ndarray) -> None:
    """Warn of the `rows` whose cell is none of the options."""
    unknown = defaultdict(list)
    for k in rows:
        line, row = cells.rows[k]
        unknown[_text(row[column])].append(line)
    for text, lines in unknown.items():
        hint = checks.suggestion(text, list(map(str, choice.options)))
        cells.tell(lines, f"left out, since {text!r} is no option of {name}.{hint}")


def _may_be_an_input(column: Sequence[Any]) -> bool:
    """Return whether a column holds numbers, or a few words that repeat as options do."""
    texts = [_text(cell) for cell in column]
    options = "" not in texts and 1 < len(set(texts)) <= len(texts) / 2
    return options or all(map(numerals.is_number, texts))


def read(
    cells: Cells, space: Space, count: int, rescore: Rescore | None, doubts: list[str]
) -> Known:
    """Return a table's points with `count` g each. A row that is not used is named in a warning."""
    keys = [layout.key(name) for name in cells.header if name not in space.names]
    study = "state" in map(layout.key, cells.header) and any(k.startswith(PARAMS) for k in keys)
    if study:
        cells = _of_trials(cells, space, count, rescore, doubts)
    header, rows, usual, word = cells
    limits = [unclashed(f"g{j + 1}", space.names) for j in range(count)]
    at, named, others = _columns(header, space, limits, rescore)
    options = {space.names[i]: choice for i, choice in space.choices.items()}
    numeric = [i for name, i in at.items() if name not in options] + list(named.values())
    summaries.refuse_labelled(rows, [*at.values(), *named.values()])
    texts = [(line, _text(row[i])) for i in numeric for line, row in rows]
    values = np.reshape(numerals.read_column(texts, None, usual), (len(numeric), len(rows)))
    lines = np.array([line for line, _ in rows], dtype=int)
    columns = dict(zip(numeric, values, strict=True))
    x = np.tile(space.bounds[:, 0], (len(rows), 1))
    for i, name in enumerate(space.names):
        if name in options and name in at:
            x[:, i] = _positions(cells, options[name], at[name])
        elif name in at or name in space.free_names:
            x[:, i] = columns.get(at.get(name, -1), np.nan)
    x = space.canonical(x)
    for name, lacking in zip(space.names, ~np.isfinite(x).T, strict=True):
        if name in options and name in at:
            _tell_unknown(cells, name, options[name], at[name], np.flatnonzero(lacking))
        elif lacking.any() and word == "trial":  # It failed before it asked for this one.
            cells.tell(lines[lacking].tolist(), "left out since a parameter has no value.")
        elif lacking.any():
            raise ValueError(f"{word} {lines[lacking][0]} has no number for {name}.")
    if "origin" in header:  # In our own tables, what follows the value is an output.
        others = [i for i in others if i < at.get("", header.index("origin"))]
    names = [repr(header[i]) for i in others if _may_be_an_input([r[i] for _, r in rows])]
    if names and not study:  # What is left of a study's table are its other values.
        doubt(doubts, f"has the columns {', '.join(names)}, which are no parameters of this run")
    blank = np.full(len(rows), np.nan if named else 0.0)  # Formulas fill it in.
    known = Known.of(x, np.column_stack([columns.get(at.get(n, -1), blank) for n in ("", *limits)]))
    if "failed" in header and "failed" not in space.names:
        flags = [str(row[header.index("failed")]).strip().lower() for _, row in rows]
        known.outputs[np.isin(flags, ["true", "wahr", "1"]), 0] = np.nan
    for k in range(len(rows)) if named else ():
        numbers = {name: float(columns[i][k]) for name, i in named.items()}
        known.named[k] = None if np.isnan(list(numbers.values())).all() else numbers
    known = known.select(whole := np.isfinite(x).all(axis=1))
    lines = lines[whole]
    if len(lines) and (inside := usable(space, known.x)).any():
        text = "outside the bounds, grids or constraints, so it cannot be the answer."
        cells.tell(lines[~inside].tolist(), text)
    return rescore.of(known, space, count, doubts) if rescore else known
