"""A column of numbers, or a table with named columns, from a CSV file.

What is ambiguous is refused, never guessed.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from bayes_lookahead import checks
from bayes_lookahead.tables import summaries
from bayes_lookahead.tables.numerals import MISSING, is_number, read_column, tidy
from bayes_lookahead.tables.rows import read_rows, text_of
from bayes_lookahead.tables.summaries import Row

#: The layout is worked out from this many rows.
HEAD = 200
#: A number with something stuck to it. It is refused as a value, and never taken for a header.
DAMAGED = re.compile(
    r"(about|approx|ca)?\W*\d[\d.,]*(e[+-]?\d+)?\W*"
    r"|([a-z]+\.?\s)?\W*\d+[.,]\d+\W*[a-z]{0,3}\W*"
)


def key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("# ").split())


def _delimiter(text: str) -> str:
    """Return the file's delimiter.

    A NUL, which no text holds, stands for a file with one column.
    """
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return declared[1]
    for delimiter in "\t;|":
        rows = read_rows(text, delimiter, HEAD)
        split = [cells for _, cells in rows if len(cells) > 1 and any(map(is_number, cells))]
        if split and 2 * len(split) >= sum(any(map(str.isdigit, "".join(c))) for _, c in rows):
            return delimiter
    lines = [",".join(cells) for _, cells in read_rows(text, ",", HEAD)]
    words = [line for line in lines if not is_number(line) and tidy(line) not in MISSING]
    commas = [line for line in lines if is_number(line) and "," in line]
    if commas and len(words) <= len(lines) / 2:
        above = [line for line in lines[: lines.index(commas[0])] if line in words]
        if not above and len(commas) == len(lines) and all(line.count(",") == 1 for line in lines):
            raise ValueError(
                f"{commas[0]!r} could be one number with a decimal comma, or two columns. "
                "Add a header row."
            )
        if not above or len(read_rows(text, ",", HEAD)[lines.index(above[-1])][1]) == 1:
            return "\0"
    spaced = [line for line in words if len(line.split()) > 1 and all(map(is_number, line.split()))]
    return " " if len(spaced) > len(lines) / 2 and not any("," in line for line in spaced) else ","


def _layout(rows: list[Row], column: str | None) -> tuple[int, list[int]]:
    """Return the header's position (-1 if there is none), and the columns that hold numbers."""
    head = [cells for _, cells in rows[:HEAD]]
    counts = Counter(i for cells in head for i, cell in enumerate(cells) if is_number(cell))
    if not counts:
        raise ValueError("it holds no numbers.")
    numeric = sorted(i for i, count in counts.items() if 4 * count >= max(counts.values()))
    for at, cells in enumerate(head):
        if column and not column.isdigit() and key(column) in map(key, cells):
            return at, numeric

    def is_data(cells: list[str]) -> bool:
        wanted = [cells[i] if i < len(cells) else "?" for i in numeric]
        return any(map(is_number, wanted)) and all(
            is_number(c) or tidy(c) in MISSING for c in wanted
        )

    # A title may pass for data: a sentence that a delimiter has cut in two, above the header.
    titled = (
        len(head) > 2
        and any(len(cell.split()) > 2 for cell in head[0])
        and not is_data(head[1])
        and is_data(head[2])
        and all(tidy(c) not in MISSING for c in head[1])
    )
    first = (
        2 if titled else next((at for at, cells in enumerate(head) if is_data(cells)), len(head))
    )
    for at in reversed(range(first)):
        named = [
            head[at][i] for i in numeric if i < len(head[at]) and tidy(head[at][i]) not in MISSING
        ]
        if named and not any(DAMAGED.fullmatch(tidy(name)) for name in named):
            return at, numeric
    return -1, numeric


def _choose(names: list[str], numeric: list[int], column: str | None) -> int:
    listed = ", ".join(repr(names[i]) for i in numeric if i < len(names))
    if column is None:
        if len(numeric) > 1:
            raise ValueError(f"several columns hold numbers: {listed}. Choose one with --column.")
        return numeric[0]
    matches = [i for i, name in enumerate(names) if name == column]
    matches = matches or [i for i, name in enumerate(names) if key(name) == key(column)]
    if len(matches) > 1:
        raise ValueError(f"several columns are named {column!r}. Give --column a position, from 1.")
    if not matches and column.isdigit() and 1 <= int(column) <= len(names):
        return int(column) - 1
    if not matches:
        hint = checks.suggestion(column, [name.lower() for name in names])
        raise ValueError(f"there is no column {column!r}; those with numbers are {listed}.{hint}")
    return matches[0]


def _refuse_long(text: str, head: list[Row], column: str | None) -> None:
    """Count the rows with a digit below the header, which is far quicker than reading them."""
    at, _ = _layout(head, column)
    body = text.split("\n", head[at][0])[-1] if at >= 0 else text
    if (count := len(re.findall(r"(?m)^[^#\n\d]*\d", body))) > checks.MAX_VALUES:
        raise ValueError(f"it has {count:,} rows, and at most {checks.MAX_VALUES:,} can be fitted.")


def _read(text: str, column: str | None, decimal: str | None) -> tuple[str, list[float]]:
    """Find one column of numbers in a text, and return its name and its values."""
    delimiter = "\0" if decimal == "," and _one_column(text) else _delimiter(text)
    if text.count("\n") >= checks.MAX_VALUES:
        _refuse_long(text, read_rows(text, delimiter, HEAD), column)
    rows = read_rows(text, delimiter)
    at, numeric = _layout(rows, column)
    header = [cell.strip() for cell in rows[at][1]] if at >= 0 else []
    body = [
        (line, cells)
        for line, cells in summaries.uncommented(rows[at + 1 :])
        if [cell.strip() for cell in cells] != header
    ]
    if delimiter == " " and header[:1] == ["#"]:
        header = header[1:]
    width = len(header) or max(numeric) + 1
    names = [name or str(i + 1) for i, name in enumerate(header or [""] * width)]
    index = _choose(names, numeric, column)
    for line, cells in body:
        if header and any(cell.strip() for cell in cells[width:]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header on line {rows[at][0]} has "
                f"{width}. "
                "Numbers with decimal commas need quotes, or semicolons between the columns."
            )
        if len(cells) <= index and not any(map(is_number, cells)):
            raise ValueError(f"line {line}, {cells[0][:60]!r}, is not a row of results. Delete it.")
    summaries.refuse_labelled(body, [i for i in range(width) if i != index])
    cells_of = [(line, cells[index] if index < len(cells) else "") for line, cells in body]
    dotted = delimiter != ";" and not any("," in cell for _, cell in cells_of)
    values = read_column(cells_of, decimal, "." if dotted else None)
    summaries.refuse_computed([line for line, _ in body], values)
    return names[index], values


def read_table(
    path: Path, names: Sequence[str], options: Collection[str]
) -> tuple[list[str], list[Row], str | None]:
    """Return the header, which has most of the `names`; the rows; and the usual decimal mark.

    A row that begins with one of the `options` is no comment.
    """
    text = text_of(path)

    def matches(cells: list[str]) -> tuple[int, int]:
        found = {key(cell.lstrip("'")) for cell in cells} & set(map(key, names))
        return len(found), len(cells) * bool(found)

    heads = [
        (matches(cells), -at, delimiter)
        for delimiter in ",;\t| "
        for at, (_, cells) in enumerate(read_rows(text, delimiter, HEAD))
        if delimiter != " " or not set(",;\t|") & set("".join(cells))
    ]
    if not heads:
        raise ValueError("it is empty.")
    _, at, delimiter = max(
        heads, key=lambda head: (head[0][0], head[0][1] > 1, head[1], head[0][1])
    )
    (first, cells), *rows = read_rows(text, delimiter)[-at:]
    header = [cell.strip() for cell in cells[delimiter == " " and cells[0] == "#" :]]
    while len(header) > 1 and not header[-1]:
        header.pop()
    body = []
    for line, cells in summaries.uncommented(rows, options):
        if [c.strip() for c in cells][: len(header)] == header:
            continue
        if len(cells) < len(header) or any(cell.strip() for cell in cells[len(header) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header on line {first} has "
                f"{len(header)}. Numbers with decimal commas need quotes, or semicolons between "
                "the columns. R's row names need quotes, or row.names = FALSE."
            )
        body.append((line, cells))
    commas = any("," in cell and is_number(cell) for _, cells in body for cell in cells)
    return header, body, None if commas or delimiter == ";" else "."


def _one_column(text: str) -> bool:
    return all(is_number(line) for line in text[:10_000].splitlines()[:HEAD] if line.strip())


def read_values(path: Path, column: str | None, decimal: str | None) -> tuple[str, list[float]]:
    """Return the column's name and its values, NaN where a cell is empty or marks a failure."""
    text = text_of(path)
    try:
        return _read(text, column, decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
