"""Columns of measurements, and a column of results for `fit`, from a file."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.tables import layout, numerals, summaries, table, times
from bayes_lookahead.tables.lines import text_of


class Columns(NamedTuple):
    names: list[str]
    #: Each row's line, and (column, row) the values, NaN where one is missing.
    lines: np.ndarray
    values: np.ndarray
    #: "date" or "clock" if the column of positions holds such times, which are then in seconds.
    clock: str


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[str]:
    """Give the file's text, and name the file in an error."""
    try:
        yield text_of(path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_columns(
    path: Path,
    wanted: Sequence[layout.Column],
    decimal: str | None,
    against: int | None = None,
    limit: int = checks.MAX_VALUES,
) -> Columns:
    """Read the `wanted` columns. That with the index `against` may hold dates or clock times."""
    with _opened(path) as text:
        found = table.read(text, wanted, decimal, limit)
        summaries.refuse_labelled(found.rows, found.places)
        columns = [found.cells(i) for i in found.places]
        clock = ""
        timed = {}
        if against is not None and any(times.is_time(cell) for _, cell in columns[against]):
            clock, timed[against] = times.read_column(columns.pop(against))
        cells = [cell for column in columns for cell in column]
        numbers = numerals.read_column(cells, decimal, found.usual, ', or say decimal = "." or ","')
    values = np.reshape(numbers, (len(columns), -1))
    for index, seconds in timed.items():
        values = np.insert(values, index, seconds, axis=0)
    names = [found.header[i] if found.header else f"column {i + 1}" for i in found.places]
    return Columns(names, np.array([n for n, _ in found.rows]), values, clock)


def read_values(path: Path, column: str | None, decimal: str | None) -> tuple[str, list[float]]:
    """Return the column's name and its values, NaN where a cell is empty or marks a failure."""
    with _opened(path) as text:
        named = [column] if column and not column.isdigit() else []
        found = table.read(text, named, decimal, checks.MAX_VALUES)
        width = len(found.header or found.rows[0][1])
        names = [name or str(i + 1) for i, name in enumerate(found.header or [""] * width)]
        index = found.places[0]
        if column and not named:
            index = layout.place(column if column in names else int(column), names)
        elif len(found.places) > 1:
            listed = ", ".join(repr(names[i]) for i in found.places)
            raise ValueError(f"several columns hold numbers: {listed}. Choose one with --column.")
        summaries.refuse_labelled(found.rows, [index])
        alone = found._replace(rows=[(n, [cell]) for n, cell in found.cells(index)])
        hint = ", or pass --decimal . or --decimal ,"
        values = numerals.read_column(found.cells(index), decimal, alone.usual, hint)
        summaries.refuse_computed([n for n, _ in found.rows], values)
    return names[index], values
