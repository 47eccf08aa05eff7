"""Where a table stands in a text: its delimiter, its header and its first row."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bayes_lookahead import checks
from bayes_lookahead.tables.lines import Line, heading, split
from bayes_lookahead.tables.numerals import is_missing, is_number, tidy
from bayes_lookahead.tables.times import is_time

#: A name, or a position from 1.
type Column = str | int

#: In the order in which they are preferred. The last two stand for white space.
DELIMITERS = ("\t", ";", "|", "", ",", " ", "  ")
#: A layout is judged on about this many lines.
SAMPLE = 200
UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
#: A first cell that is surely a comment, and no label such as "#31".
COMMENT = r"\s*(#(\s|$)|%|!|//)"
#: A number with something stuck to it. It is refused as a value, and never taken for a header.
DAMAGED = re.compile(
    r"(about|approx|ca)?\W*\d[\d.,]*(e[+-]?\d+)?\W*"
    r"|([a-z]+\.?\s)?\W*\d+[.,]\d+\W*[a-z]{0,3}\W*|\*+"
)


class Layout(NamedTuple):
    delimiter: str
    #: The header's cells, if there is one.
    header: list[str]
    #: Where the wanted columns stand; if none is wanted, those that hold numbers.
    places: list[int]
    #: The position, among the lines, of the first below the header.
    first: int


def key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#' ").split())


def is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def looks_like_a_value(cell: str) -> bool:
    return is_value(cell) or bool(DAMAGED.fullmatch(tidy(cell)))


def _places(column: Column, header: Sequence[str]) -> list[int]:
    """Return where a column stands. Case, and a unit in brackets, matter only among rivals."""
    if isinstance(column, int):
        return [column - 1] if column <= len(header) else []
    for same in (str, key, lambda name: UNIT.sub("", key(name))):
        wanted = column if same is str else key(column)
        if found := [i for i, name in enumerate(header) if same(name) == wanted]:
            return found
    return []


def place(column: Column, header: Sequence[str]) -> int:
    """Return where a column stands, or say which there are."""
    if len(found := _places(column, header)) > 1:
        raise ValueError(f"several columns are named {column!r}. Give a position, from 1.")
    if not header:
        raise ValueError(f"it has no header to find {column!r} in. Give a position, from 1.")
    if not found:
        hint = checks.suggestion(str(column), header)
        columns = checks.listed([repr(name[:40]) for name in header], 12)
        if "\ufffd" in columns:
            hint = " Some letters cannot be read: save the file as UTF-8."
        raise ValueError(f"it has no column {column!r}, but {columns}.{hint}")
    return found[0]


def by_names(lines: Sequence[Line], wanted: Sequence[Column]) -> Layout | None:
    """Find the line with most of the names. A title may have them too, but no numbers follow it."""
    names = [key(column) for column in wanted if isinstance(column, str)]
    best = (0, 0, False)
    found = None
    last = len(lines)
    for k, (_, line) in enumerate(lines):
        if k > last:
            break
        for delimiter in DELIMITERS if any(name in key(line) for name in names) else ():
            header = heading(line, delimiter)
            below = [split(other, delimiter) for _, other in lines[k + 1 : k + 5]]
            full = [len(row) >= len(header) and any(map(is_value, row)) for row in below]
            count = sum(bool(_places(column, header)) for column in wanted)
            named = any(_places(column, header) for column in wanted if isinstance(column, str))
            score = (
                count if named else 0,
                -[*full, True].index(True) if any(full) else -5,
                len(header) > 1,
            )
            if named and (score > best or not found):
                best = score
                found = Layout(delimiter, header, [], k + 1)
                last = k + SAMPLE if count < len(wanted) else k
                if score[1]:
                    last = len(lines)
    return found


def _delimiter(lines: Sequence[Line], places: Sequence[int], decimal: str | None) -> str:
    """Return the delimiter that gives many lines numbers in these columns, or in any.

    Among several, the best also fits the header, or else leaves the fewest cells of text.
    """
    sample = [*lines[:SAMPLE], *lines[SAMPLE :: 1 + len(lines) // SAMPLE]]
    scores = {}
    for delimiter in DELIMITERS:
        rows = [split(line, delimiter) for _, line in sample]
        fits = [k for k, row in enumerate(rows) if _fits(row, places)]
        if fits and (not delimiter or any(len(rows[k]) > 1 for k in fits)):
            above = heading(sample[fits[0] - 1][1], delimiter) if fits[0] else []
            widths = Counter(len(rows[k] if rows[k][-1].strip() else rows[k][:-1]) for k in fits)
            plain = sum(all(is_value(c) or is_missing(c) for c in rows[k]) for k in fits)
            fitting = len(above) if len(above) >= widths.most_common(1)[0][0] else 0
            scores[delimiter] = len(fits), delimiter in ("\t", ";", "|"), fitting, plain
    if not scores:
        where = " and ".join(str(i + 1) for i in places)
        raise ValueError(
            f"no line has numbers in column {where}." if places else "it holds no numbers."
        )
    most = max(score[0] for score in scores.values())
    good = {delimiter: score[1:] for delimiter, score in scores.items() if 2 * score[0] >= most}
    best = max(good, key=good.__getitem__)
    pairs = all(line.count(",") == 1 and '"' not in line for _, line in sample)
    commas_fit_too = not best and pairs and good.get(",") == good[best]
    if commas_fit_too and decimal != ",":
        if decimal is None:
            raise ValueError(
                f"{sample[0][1].strip()!r} could be one number with a decimal comma, or two "
                "columns. Add a header row."
            )
        return ","
    return best


def _fits(row: Sequence[str], places: Sequence[int]) -> bool:
    if not row or re.match(COMMENT, row[0]):
        return False
    if not places:
        return any(map(is_number, row))
    return max(places) < len(row) and all(is_value(row[i]) for i in places)


def _counts_columns(rows: Sequence[Sequence[str]], line: int, log: bool) -> bool:
    """Return whether a first row of 0, 1, ... is pandas' header."""
    top = [cell.strip() for cell in rows[0]]
    indexed = not top[0]
    labels = top[1:] if indexed else top
    if not labels or labels != list(map(str, range(len(labels)))):
        return False
    if not (indexed or log):
        raise ValueError(
            f"line {line}, {','.join(top)!r}, may be data, or pandas' default column names. If it "
            "is data, put a line of names above it. If not, put names in its place."
        )
    # A program's curve is only read at the measured points, and a miss there is an error.
    firsts = [row[0].strip() for row in rows[1:]]
    return indexed or (len(top) > 1 and (firsts[:1] == ["0"] or all("." in c for c in firsts)))


def by_numbers(
    lines: Sequence[Line], places: Sequence[int], decimal: str | None, log: bool
) -> Layout:
    """Find the first row with numbers in these columns, or in any, and the header above it."""
    delimiter = _delimiter(lines, places, decimal)
    start = next(k for k, (_, line) in enumerate(lines) if _fits(split(line, delimiter), places))
    rows = [split(line, delimiter) for _, line in lines[: start + SAMPLE]]
    if not places:
        counts = Counter(i for row in rows for i, cell in enumerate(row) if is_number(cell))
        places = sorted(i for i, count in counts.items() if 4 * count >= max(counts.values()))

    def is_row(row: Sequence[str]) -> bool:
        """A title may have numbers too, so the first wanted cell decides."""
        cells = [row[i] for i in sorted(places) if i < len(row) and row[i].strip()]
        short = len(row) < len(rows[first]) and not all(map(is_value, row))
        if not cells or short or re.match(COMMENT, row[0]):
            return False
        return is_missing(cells[0]) or (is_value if log else looks_like_a_value)(cells[0])

    first = next((k for k in range(start, len(rows)) if _fits(rows[k], places)), start)
    words = len(re.findall(r"[^\W\d]{2,}", lines[first][1])) > 2
    header_follows = len(rows) > first + 2 and not is_row(rows[first + 1])
    if words and header_follows and is_row(rows[first + 2]):
        first += 2  # That was a title, which a delimiter had cut in two.
    while first and is_row(rows[first - 1]):
        first -= 1
    if delimiter in (",", "") and not first and _counts_columns(rows, lines[0][0], log):
        first = 1
    # Rows of units may stand between the header and the numbers.
    while first > 1 and not log and 1 < len(rows[first - 1]) == len(above := rows[first - 2]):
        names = all(cell.strip() and not is_value(cell) for cell in above)
        apart = lines[first - 2][0] + 1 < lines[first - 1][0]
        if not names or apart or re.match(COMMENT, above[0]):
            break
        first -= 1
    header = heading(lines[first - 1][1], delimiter) if first else []
    above = rows[first - 1] if first and not log else []
    if not all(map(is_value, above)) and any(is_number(above[i]) for i in places if i < len(above)):
        number, line = lines[first - 1]
        warnings.warn(f"Line {number}, {line[:60]!r}, is not read as data.", stacklevel=2)
        header = []
    # Among spaces, words that do not match the cells below them are a title.
    title = delimiter in (" ", "  ") and len(header) != len(rows[first]) and not log
    if title or len(header) <= max(places):
        header = []
    return Layout(delimiter, header, list(places), first)
