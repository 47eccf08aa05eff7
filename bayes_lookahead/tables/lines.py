"""A text's lines and their cells. No line may be lost within a quote."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice, pairwise
from pathlib import Path

from bayes_lookahead.checks import listed
from bayes_lookahead.decoding import read_text
from bayes_lookahead.tables.numerals import is_number

MAX_BYTES = 256 * 2**20
#: The start of a file from R's `write.table`: a header of quoted names, and a quoted row name.
R_TABLE = re.compile(r'("[^"\n]*"(?:([ \t,;])"[^"\n]*")*)\n"[^"\n]*"([ \t,;])')
#: A line that only rules or fences a table.
RULE = re.compile(r"[\s,;|]*|[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*|```\w*\s*")
#: What begins a comment, and so may stand before a header.
MARK = re.compile(r"\s*(?:#+|%+|!+|//|\*(?= *[^\W\d]))\s*")
#: A cell that a quote opens, and that goes on past the end of its line.
OPEN = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
#: Fortran's fixed columns touch where a number is negative.
TOUCHING = re.compile(r"(?<=\d)-(?=\d*\.\d)")

type Line = tuple[int, str]


def in_words(numbers: Sequence[int], word: str = "line") -> str:
    """Return 'line 3', or 'lines 3, 5 and 8'."""
    return f"{word}{'s' if len(numbers) > 1 else ''} {listed(list(map(str, numbers)), 10)}"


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
        text = re.sub(r'("[^"]*")| ', lambda m: m[1] or "\t", text)
        delimiter = "\t"
    first, _, body = text.partition("\n")
    if re.search(r'(?m)^"(?!\d+")', body):
        return f'""{delimiter}{text}'
    return first + "\n" + re.sub(rf'(?m)^"\d+"{delimiter}', "", body)


def text_of(path: Path) -> str:
    return _without_row_names(read_text(path, MAX_BYTES, errors="replace"))


def _is_open(line: str) -> bool:
    return line.count('"') % 2 == 1 and bool(OPEN.search(line))


def numbered(text: str, join: bool) -> list[Line]:
    """Return the lines that hold anything, by number. With `join`, a quote may span several."""
    lines = text.split("\n")
    odd = [k for k, line in enumerate(lines) if line.count('"') % 2] if join and '"' in text else []
    for first, last in pairwise(odd):
        if _is_open(lines[first]):
            lines[first : last + 1] = ["\n".join(lines[first : last + 1]), *[""] * (last - first)]
    return [(n, line) for n, line in enumerate(lines, 1) if not RULE.fullmatch(line)]


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells. Spaces stand for any white space, and "" for a single column."""
    if not delimiter:
        return [line.strip().strip('"')]
    if delimiter.strip(" "):
        line = line.strip().strip("|") if delimiter == "|" and line.lstrip()[:1] == "|" else line
    elif '"' in line:
        line = line.replace("\t", " ").strip()
        delimiter = " "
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


def check_quotes(number: int, line: str, delimiter: str) -> None:
    """Refuse a line unless its quotes are closed, and enclose no other row."""
    if _is_open(line):
        raise unclosed(number)
    if "\n" not in line:
        return
    delimiter = delimiter[:1] or ","
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise unclosed(number) from None
    for inner in (inner for cell in cells if "\n" in cell for inner in cell.split("\n")):
        if len(parts := inner.split(delimiter)) >= len(cells) and any(map(is_number, parts)):
            raise unclosed(number)
