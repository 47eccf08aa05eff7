"""Columns of measurements. Every row is read, or refused with its line."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayes_lookahead.tables import columns, numerals, summaries
from bayes_lookahead.tables.rows import text_of, unclosed


def _rows(table: columns.Table) -> list[summaries.Row]:
    """Return the rows of data: without comments, repeated headers, or a first row of units."""
    lines = [
        (n, line)
        for n, line in table.lines
        if not (table.is_header(line) or re.match(r"\s*(%|!|//)", line))
    ]
    rows = summaries.uncommented(list(table._replace(lines=lines).rows()))
    while (
        rows
        and table.header
        and not any(re.match(r"\W*\d", c) and "/" not in c for c in rows[0][1])
    ):
        rows.pop(0)
    if not rows:
        raise ValueError("it has no rows of numbers.")
    width, spaced = len(table.header or rows[0][1]), not table.delimiter.strip(" ")
    quoted = {n for n, line in lines if line.count('"') % 2}
    for line, cells in rows:
        if line in quoted and len(cells) < width:
            raise unclosed(line)
        # Among spaces an empty cell would move the later ones, and elsewhere only a stray comma.
        if (spaced and len(cells) < width) or any(cell.strip() for cell in cells[width:]):
            model = "the header" if table.header else "the first row"
            raise ValueError(
                f"line {line} has {len(cells)} cells, but {model} has {width}. Write NaN for a "
                "missing value. Decimal commas need quotes, or semicolons between the columns."
            )
    others = [i for i in range(width) if i not in table.places]
    summaries.refuse_labelled(rows, others)
    return rows


def read_columns(
    path: Path, wanted: Sequence[columns.Column], decimal: str | None
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the columns' names, each row's line, and (column, row) the values, NaN if missing."""
    text = text_of(path)
    try:
        table = columns.find(text, wanted)
        rows = _rows(table)
        cells = [(n, row[i] if i < len(row) else "") for i in table.places for n, row in rows]
        commas = any("," in cell and numerals.is_number(cell) for _, row in rows for cell in row)
        usual = None if commas or table.delimiter == ";" else "."
        values = np.reshape(numerals.read_column(cells, decimal, usual), (len(wanted), len(rows)))
    except ValueError as error:
        hint = str(error).replace(
            "for the fit command, pass --decimal . or --decimal ,", 'say decimal = "." or ","'
        )
        raise ValueError(f"{path}: {hint}") from None
    names = [table.header[i] if table.header else f"column {i + 1}" for i in table.places]
    return names, np.array([line for line, _ in rows]), values
