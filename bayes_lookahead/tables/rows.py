"""The rows of a CSV file, of which none may be lost within a quote."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

from bayes_lookahead.decoding import read_text
from bayes_lookahead.tables.numerals import is_number
from bayes_lookahead.tables.summaries import Row

MAX_BYTES = 256 * 2**20
#: The start of a file from R's `write.table`: a header of quoted names, and a quoted row name.
R_TABLE = re.compile(r'("[^"\n]*"(?:([ \t,;])"[^"\n]*")*)\n"[^"\n]*"([ \t,;])')


def unclosed(line: int) -> ValueError:
    return ValueError(f'line {line} opens a quote (") that it does not close. Close or delete it.')


def _without_row_names(text: str) -> str:
    """Return a table of R's, whose header has no cell for the row names, as a plain one."""
    if not (match := R_TABLE.match(text)) or match[2] not in (None, match[3]):
        return text
    header, *rows = islice(csv.reader(io.StringIO(text[:100_000]), delimiter=match[3]), 3)
    if any(len(row) != len(header) + 1 for row in rows if row):
        return text
    if (delimiter := match[3]) == " ":
        text, delimiter = re.sub(r'("[^"]*")| ', lambda m: m[1] or "\t", text), "\t"
    first, _, body = text.partition("\n")
    if re.search(r'(?m)^"(?!\d+")', body):
        return f'""{delimiter}{text}'
    return first + "\n" + re.sub(rf'(?m)^"\d+"{delimiter}', "", body)


def text_of(path: Path) -> str:
    return _without_row_names(read_text(path, MAX_BYTES, lenient=True))


def _check_quotes(lines: list[str], cells: list[str], delimiter: str, first: int) -> None:
    """Refuse a row of several lines unless its quotes are closed, and enclose no other row."""
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise unclosed(first) from None
    for line in (line for cell in cells if "\n" in cell for line in cell.split("\n")):
        parts = line.split(delimiter)
        if len(parts) >= len(cells) and any(map(is_number, parts)):
            raise unclosed(first)


def read_rows(text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    """Return the rows that hold anything, each with its line.

    With a `limit`, only so many are read to try out the delimiter, and quotes are not checked.
    """
    lines = list(islice(io.StringIO(text), limit and 20 * limit))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    done = 0
    try:
        for cells in reader:
            if not limit and reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], cells, delimiter, done + 1)
            done = reader.line_num
            if any(c.strip(" \t\u00a0,;") for c in cells) and not cells[0].startswith("```"):
                rows.append((done, cells))
                if len(rows) == limit:
                    break
    except csv.Error as error:
        if reader.line_num == done + 1:
            raise ValueError(f"line {done + 1}: {error}.") from None
        if not limit:
            raise unclosed(done + 1) from None
    return rows
