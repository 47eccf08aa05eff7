"""Some columns of a table of measurements or of a simulator's output, by name or position."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bayes_lookahead import checks
from bayes_lookahead.tables.summaries import Row
from bayes_lookahead.tables.table import HEAD, key

#: A name, or a position from 1.
type Column = str | int

#: The last two stand for runs of at least two spaces, and of any white space.
DELIMITERS = ("\t", ";", "|", ",", "  ", " ")
NUMBER = re.compile(r"\s*'?[-+−]?(?:[.,]?\d[\d.,]*(?:[edq]?[-+]?\d+)?|inf\w*|nan|\*+)\s*", re.I)
#: What begins a comment, and so may stand before a header.
MARK = re.compile(r"\s*(?:#+|%+|!+|//|\*(?= *[^\W\d]))\s*")
RULE = re.compile(r"[\s,;|]*|[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*|```\w*\s*")
UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
#: Fortran's fixed columns touch where a number is negative.
TOUCHING = re.compile(r"(?<=\d)-(?=\d*\.\d)")


class Table(NamedTuple):
    delimiter: str
    #: The header's cells, if it has one, and where the wanted columns stand.
    header: list[str]
    places: list[int]
    #: The numbered lines below the header that hold anything.
    lines: list[tuple[int, str]]

    def rows(self) -> Iterator[Row]:
        return ((number, split(line, self.delimiter)) for number, line in self.lines)

    def is_header(self, line: str) -> bool:
        return bool(self.header) and heading(line, self.delimiter) == self.header


def split(line: str, delimiter: str) -> list[str]:
    if delimiter.strip(" "):
        line = line.strip().strip("|") if delimiter == "|" and line.lstrip()[:1] == "|" else line
    elif '"' in line:
        line, delimiter = line.replace("\t", " ").strip(), " "
    else:
        return (TOUCHING.sub(" -", line) if "-" in line else line).split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def heading(line: str, delimiter: str) -> list[str]:
    """Return a header's cells. Among spaces, a unit in brackets belongs to the name before it."""
    if (mark := MARK.match(line)) and line[mark.end() : mark.end() + 1] not in ",;|":
        line = line if "\t" in mark[0] and delimiter == "\t" else line[mark.end() :]
    if delimiter == "  ":
        return re.split(r"\s\s+|\t", line.strip())
    if delimiter == " " and '"' not in line:
        return re.findall(r"\S+(?:\s+[(\[][^()\[\]]*[)\]])?", line)
    cells = [cell.strip() for cell in split(line, delimiter)]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def place(column: Column, header: Sequence[str]) -> int | None:
    """Return where a column stands. Case, and a unit in brackets, matter only among rivals."""
    if isinstance(column, int):
        return column - 1
    for same in (str, key, lambda name: UNIT.sub("", key(name))):
        wanted = column if same is str else key(column)
        found = [i for i, name in enumerate(header) if same(name) == wanted]
        if len(found) > 1:
            raise ValueError(f"several columns are named {column!r}. Give a position, from 1.")
        if found:
            return found[0]
    return None


def numbers_in(cells: Sequence[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def _by_position(lines: list[tuple[int, str]], places: list[int]) -> Table:
    """Return the table under the delimiter by which most lines have numbers in these columns."""

    def fits(line: str, delimiter: str) -> bool:
        cells = split(line, delimiter)
        return max(places) < len(cells) and numbers_in([cells[i] for i in places]) == len(places)

    sample = lines[:: max(len(lines) // HEAD, 1)]
    # In "1,5 2,5" the commas are decimal ones.
    counts = {d: sum(fits(line, d) for _, line in sample) for d in ("\t", ";", "|", " ", ",")}
    if not counts[delimiter := max(counts, key=counts.__getitem__)]:
        raise ValueError(
            f"no line has numbers in column {' and '.join(str(i + 1) for i in places)}."
        )
    first = next(k for k, (_, line) in enumerate(lines) if fits(line, delimiter))
    while first and numbers_in(split(lines[first - 1][1], delimiter)[min(places) :][:1]):
        first -= 1
    return Table(delimiter, [], places, lines[first:])


def _no_header(lines: list[tuple[int, str]], wanted: Sequence[Column]) -> ValueError:
    """Name the columns of the last line of words above the first row of numbers."""
    names, header = [column for column in wanted if isinstance(column, str)], list[str]()
    for _, line in lines[: 10 * HEAD]:
        if not re.search(r"[^\W\d]{2}|^\W*[^\W\d]", re.sub(r"(?i)nan|inf", "", line)):
            break
        header = heading(line, next((d for d in DELIMITERS if d in line), " "))
    missing = [name for name in names if place(name, header) is None] or names
    if not header:
        return ValueError(f"it has no header to find {missing[0]!r} in. Give a position, from 1.")
    hint = checks.suggestion(missing[0], header)
    columns = checks.listed([repr(name[:40]) for name in header], 12)
    return ValueError(f"it has no column {missing[0]!r}, but {columns}.{hint}")


def find(text: str, wanted: Sequence[Column]) -> Table:
    """Find the header that has the named columns, or without names the first row of numbers."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not RULE.fullmatch(line)]
    if not lines:
        raise ValueError("it is empty.")
    if not (names := [key(column) for column in wanted if isinstance(column, str)]):
        return _by_position(lines, [int(column) - 1 for column in wanted])
    found = []
    for k, (_, line) in enumerate(lines):
        if not all(name in key(line) for name in names):
            continue
        for delimiter in DELIMITERS:
            header = heading(line, delimiter)
            places = [at for column in wanted if (at := place(column, header)) is not None]
            if len(places) == len(wanted) and max(places) < len(header):
                below = (split(other, delimiter) for _, other in lines[k + 1 : k + 5])
                gaps = (
                    j for j, row in enumerate(below) if len(row) >= len(header) and numbers_in(row)
                )
                found.append((next(gaps, 5), k, delimiter, header, places))
        # A title may have the names too. The header is the line that the numbers follow.
        if found and min(found, key=lambda one: one[0])[0] == 0:
            break
    if not found:
        raise _no_header(lines, wanted)
    _, k, delimiter, header, places = min(found, key=lambda one: one[0])
    return Table(delimiter, header, places, lines[k + 1 :])
