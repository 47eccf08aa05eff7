"""The one reader of tables: of results, of measurements, and of what a program wrote.

A table is a header and the block of rows below it. Every line of that block is used, or named in a
warning or an error. Blank lines, rules and repeats of the header do not break the block.
"""

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from bayes_lookahead.tables import layout, lines
from bayes_lookahead.tables.layout import Column, Layout, is_value, looks_like_a_value
from bayes_lookahead.tables.lines import Line, heading, split
from bayes_lookahead.tables.numerals import is_missing, is_number
from bayes_lookahead.tables.summaries import Row
from bayes_lookahead.tables.times import is_time

#: What begins a row that was commented out. A spreadsheet's errors are values.
MARKED = re.compile(r"\s*(#(?!n/a|num!|div/0!|value!)|%|!|//)", re.IGNORECASE)
#: Most cells of a program's table are such numbers, or Fortran's stars for one too long.
PLAIN = re.compile(r"\s*-?\d+\.?\d*([eE][-+]?\d+)?\s*|\s*\*+\s*")
#: A line by which a program interrupts its table, without beginning another.
MESSAGE = re.compile(r"\W*(warn|note|error|info)|[^:]*:\s", re.IGNORECASE)


class Table(NamedTuple):
    header: list[str]
    #: Where the wanted columns stand; if none is wanted, those that hold numbers.
    places: list[int]
    rows: list[Row]
    delimiter: str

    def cells(self, place: int) -> list[tuple[int, str]]:
        """Return a column's cells, each with its line."""
        return [(n, row[place] if place < len(row) else "") for n, row in self.rows]

    @property
    def usual(self) -> str | None:
        """The decimal mark, unless that is in doubt."""
        cells = (cell for _, row in self.rows for cell in row if "," in cell)
        return None if self.delimiter == ";" or any(map(is_number, cells)) else "."


def _layout(
    found: Sequence[Line], wanted: Sequence[Column], decimal: str | None, log: bool
) -> Layout:
    """Return the layout with the place of each wanted column."""
    if not any(isinstance(column, str) for column in wanted):
        return layout.by_numbers(found, [int(column) - 1 for column in wanted], decimal, log)
    where = layout.by_names(found, wanted) or layout.by_numbers(found, [], ".", log)
    return where._replace(places=[layout.place(column, where.header) for column in wanted])


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    """Return a row's cells, without blank ones past its `width`. A date keeps its clock time."""
    cells = split(line, delimiter)
    for k in reversed(range(1, len(cells)) if len(cells) > width and delimiter.isspace() else ()):
        if is_time(joined := f"{cells[k - 1]} {cells[k]}"):
            cells[k - 1 : k + 1] = [joined]
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    return cells


def _uncommented(rows: list[Row], options: Collection[str]) -> list[Row]:
    """Return the rows that are not commented out. If all begin so, as in "#31", that is a label."""
    mark = layout.COMMENT if all(MARKED.match(row[0]) for _, row in rows) else MARKED
    marked = {n: row for n, row in rows if re.match(mark, row[0]) and row[0].strip() not in options}
    if data := [n for n, row in marked.items() if any(is_number(c.lstrip(" #%!/")) for c in row)]:
        warnings.warn(f"Left out as commented: {lines.in_words(data)}.", stacklevel=2)
    return [row for row in rows if row[0] not in marked]


def _is_units(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Return whether a row has no value, and has a word above a value or else only dashes."""
    dashes = len(cells) > 1 and {cell.strip() for cell in cells} <= {"-", ""}
    words = (not is_missing(a) and is_value(b) for a, b in zip(cells, below, strict=False))
    return (dashes or any(words)) and not any(map(looks_like_a_value, cells))


def _written_block(found: Sequence[Line], where: Layout, options: Collection[str]) -> list[Row]:
    """Return the rows of a table that fills its file, without comments and rows of units."""
    delimiter, header, _, first = where
    rows = []
    width = len(header) or len(split(found[first][1], delimiter))
    for n, line in found[first:]:
        if '"' in line:
            lines.check_quotes(n, line, delimiter)
        if not (header and header[-1] in line and heading(line, delimiter) == header):
            rows.append((n, _cells(line, delimiter, width)))
    rows = _uncommented(rows, options)
    below = next((cells for _, cells in rows if any(map(is_value, cells))), [])
    while header and rows and _is_units(rows[0][1], below):
        warnings.warn(f"Line {rows.pop(0)[0]} has no number, and is skipped.", stacklevel=2)
    for n, cells in rows:
        if len(cells) < width and not any(map(is_value, cells)):
            raise ValueError(f"line {n}, {cells[0][:60]!r}, is not a row of numbers. Delete it.")
        # Among spaces an empty cell would move the later ones, and elsewhere only a stray comma.
        if len(cells) > width or (len(cells) < width and delimiter in (" ", "  ")):
            raise ragged(n, len(cells), width, bool(header))
    return rows


def ragged(line: int, count: int, width: int, header: bool = True) -> ValueError:
    return ValueError(
        f"line {line} has {count} cells, but {'the header' if header else 'the first row'} has "
        f"{width}. Write NaN for a missing value. Decimal commas need quotes, or semicolons "
        "between the columns. R's row names need quotes, or row.names = FALSE."
    )


def _numbers(cells: Sequence[str]) -> list[int]:
    """Return which cells are values, missing ones and those that a format could not hold."""
    return [
        i
        for i, c in enumerate(cells)
        if PLAIN.fullmatch(c) or (c.strip() and (is_missing(c) or is_value(c)))
    ]


def _logged_lines(found: Sequence[Line], where: Layout) -> Iterator[tuple[int, list[str], bool]]:
    """Yield the lines of a program's table, each with whether it begins as a row does.

    Text that begins another table ends this one, until its header comes again, as on a new page.
    """
    delimiter, header, places, first = where
    ours = True
    begun = False
    above = list[Line]()
    width = len(header) or max(places) + 1
    for (before, _), (n, line) in pairwise([found[first - 1], *found[first:]]):
        cells = _cells(line, delimiter, width)
        if header and header[-1] in line and heading(line, delimiter) == header:
            ours = True
            begun = False
            above = []
        elif not _numbers(cells[min(places) :][:1]):
            above.append((n - before, line))
            if ours:
                yield n, cells, False
        else:
            if begun and (text := [(gap, one) for gap, one in above if not MESSAGE.match(one)]):
                names = heading(text[-1][1], delimiter)
                prose = all(" " in layout.UNIT.sub("", name) for name in names)
                heads = 1 < len(names) == len(cells) and not (_numbers(names) or prose)
                ours &= not (heads or text[0][0] > 1)
            begun = True
            above = []
            if ours:
                yield n, cells, True


def _logged_block(found: Sequence[Line], where: Layout) -> list[Row]:
    """Return the rows of a table among all else that a program wrote.

    A row has the header's cells, or else its numbers where the first row has them.
    """
    places = where.places
    width = len(where.header)
    rows = list[Row]()
    passed = list[int]()
    like = list[int]()
    for n, cells, begins in _logged_lines(found, where):
        if not rows and _is_units(cells, ()):
            continue
        if begins and not rows:
            like = _numbers(cells)
            width = max(width, like[-1] + 1) if width and where.first else len(cells)
        numbers = [] if begins and len(cells) == width else _numbers(cells)
        whole = set(places) <= set(numbers)
        like_the_others = len(cells) == width or (whole and numbers == like)
        if begins and like_the_others:
            rows.append((n, cells))
        elif begins and (whole or len(numbers) == len(cells)):
            raise ValueError(f"line {n} has {len(numbers)} numbers, and not {len(like)}")
        elif rows and set(places) & set(numbers) and not lines.MARK.match(cells[0]):
            passed.append(n)
    if passed := [n for n in passed if n < rows[-1][0]]:
        named = lines.in_words(passed)
        warnings.warn(f"Skipped in the simulated table, as not a row: {named}.", stacklevel=2)
    return rows


def read(text: str, wanted: Sequence[Column], decimal: str | None, limit: int) -> Table:
    """Read a file that is one table, of at most `limit` rows, with the `wanted` columns."""
    if not (found := lines.numbered(text, join=True)):
        raise ValueError("it is empty, and holds no numbers.")
    where = _layout(found, wanted, decimal, log=False)
    # A table that is far too long is refused before it is parsed.
    count = len(found) - where.first
    rows = [] if count > limit + layout.SAMPLE else _written_block(found, where, ())
    if (count := len(rows) or count) > limit:
        raise ValueError(f"it has {count:,} rows, and at most {limit:,} can be fitted.")
    if not rows:
        raise ValueError("it has no rows of numbers.")
    return Table(where.header, where.places, rows, where.delimiter)


def read_results(text: str, names: Sequence[str], options: Collection[str]) -> Table:
    """Read a table whose header has most of the `names`. One of the `options` is no comment."""
    if not (found := lines.numbered(text, join=True)):
        raise ValueError("it is empty.")
    where = layout.by_names(found, names) or layout.by_numbers(found, [], ".", log=False)
    rows = _written_block(found, where, options)
    for n, cells in rows:
        if len(cells) < len(where.header):
            raise ragged(n, len(cells), len(where.header))
    return Table(where.header, [], rows, where.delimiter)


def read_logged(text: str, wanted: Sequence[Column], decimal: str) -> Table:
    """Read the table with the `wanted` columns from all that a program wrote."""
    if not (found := lines.numbered(text, join=False)):
        raise ValueError("it is empty.")
    where = _layout(found, wanted, decimal, log=True)
    if not (rows := _logged_block(found, where)):
        raise ValueError("it has no rows of numbers")
    return Table(where.header, where.places, rows, where.delimiter)
