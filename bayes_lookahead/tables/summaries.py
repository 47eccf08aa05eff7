"""Rows of a table that are no results: totals, means and the like, and rows commented out."""

import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bayes_lookahead.checks import listed
from bayes_lookahead.tables.numerals import is_missing, is_number, tidy

type Row = tuple[int, list[Any]]

WORDS = (
    r"(grand |sub)?totals?|totale?s?|totaal|sum(me|a|ma)?|somm[ae]|gesamt\w*|ergebnis|overall|∑|σ|μ"
    r"|mean|average|avg|median[ae]?|mittel(wert)?|durchschnitt|moyenne|m[eé]dia(na)?|promedio"
    r"|gemiddelde|min(im(um|a|o))?|max(im(um|a|o))?|count|anzahl|n|range|mode|var(ian(ce|z))?"
    r"|s\.?d\.?|std\.? ?(dev|err)?\w*|st\.? ?dev\w*|standard ?\w+|stabw\w*|[eé]cart[ -]type|sem?|cv"
    r"|合計|合计|平均値?|итого|всего|среднее"
)
SUMMARY = re.compile(rf"\W*({WORDS})(\s*[:=(\[].*| of .*| value|\W*)")
#: The name of a column of free text, in which such a word says nothing of the row.
NOTES = re.compile(r"note|comment|remark|bemerk|anmerk|kommentar|event", re.IGNORECASE)
#: What begins a row that was commented out, and one that may be only a comment.
MARKED = r"\s*(#(?!n/a|num!|div/0!|value!)|%|!|//)"
COMMENT = r"\s*(#(\s|$)|%|!|//)"
#: So many rows at each end may be summaries, and so many others must show what a result is like.
ENDS = 12
BODY = 3


def in_lines(lines: Sequence[int], word: str = "line") -> str:
    """Return 'line 3', or 'lines 3, 5 and 8'."""
    return f"{word}{'s' if len(lines) > 1 else ''} {listed(list(map(str, lines)), 10)}"


def uncommented(rows: Sequence[Row], options: Collection[str] = ()) -> list[Row]:
    """Return the rows without comments, and name those that look like data.

    `#31` among plain rows is a row that someone took out. If most begin so, it is a label.
    """
    marked = {
        line: cells
        for line, cells in rows
        if re.match(MARKED, cells[0], re.I) and cells[0].strip() not in options
    }
    comments = {line for line, cells in marked.items() if re.match(COMMENT, cells[0])}
    left = comments if _labels(rows, marked) else set(marked)
    with_numbers = {
        line for line in left if any(is_number(cell.lstrip(" #%!/")) for cell in marked[line])
    }
    if named := sorted((left - comments) | with_numbers):
        marks = " or ".join(sorted({marked[line][0].lstrip()[0] for line in named}))
        warnings.warn(f"Left out as commented by {marks}: {in_lines(named)}.", stacklevel=2)
    return [row for row in rows if row[0] not in left]


def _labels(rows: Sequence[Row], marked: Collection[int]) -> bool:
    """Return whether the rows without a mark are few, and not numbered as the marked ones are."""
    plain = [cells[0] for line, cells in rows if line not in marked]
    return 2 * len(plain) < len(rows) and not any(map(is_number, plain))


def _refuse(line: int, why: str) -> ValueError:
    return ValueError(f"line {line} looks like a summary ({why}), not a result. Delete it.")


def _kind(cell: str) -> str:
    return "blank" if not cell else "numbered" if re.search(r"\d\W*$", cell) else "text"


def _is_whole(row: Sequence[Any], read: Sequence[int]) -> bool:
    return all(i < len(row) and not is_missing(str(row[i])) for i in read)


def refuse_labelled(header: Sequence[str], rows: Sequence[Row], read: Sequence[int]) -> None:
    """Refuse a summary row, by its word or by ending a numbered first column without a number.

    The labels are in the columns that are not `read`. A note, or a word after the numbers of a row
    that has all of several, makes it no summary.
    """
    for column in sorted(set(range(len(header) or len(rows[0][1]))) - set(read)) if rows else ():
        aside = NOTES.search(header[column] if header else "") or (
            len(read) > 1 and column > min(read)
        )
        cells = [str(row[column]).strip() if column < len(row) else "" for _, row in rows]
        words = {cell for cell in set(cells) if SUMMARY.fullmatch(tidy(cell))}
        letters = sum(len(cell) == 1 for cell in set(cells)) > BODY  # Runs named a, b, c, ..., n.
        named = [
            k for k, cell in enumerate(cells) if cell in words and not (letters and len(cell) == 1)
        ]
        named = [k for k in named if not (aside and _is_whole(rows[k][1], read))]
        # A column of units or of methods may hold such a word on many rows.
        if named and len(named) < len(cells) and len(named) <= max(len(words), len(cells) // 4):
            raise _refuse(rows[named[0]][0], repr(cells[named[0]]))
        kinds = list(map(_kind, cells)) if column == 0 else []
        count = next((k for k, kind in enumerate(kinds) if kind != "numbered"), len(kinds))
        short_end = 0 < len(kinds) - count <= ENDS
        if count >= BODY and short_end and "numbered" not in kinds[count:]:
            raise _refuse(rows[count][0], f"its label {cells[count]!r} is unlike those above")


def refuse_computed(lines: Sequence[int], values: Sequence[float]) -> None:
    """Refuse a last value that is, beyond chance, the sum, mean or deviation of those before it."""
    every = np.array(values)
    for k in range(max(len(every) - ENDS, BODY), len(every)):
        above = every[:k][np.isfinite(every[:k])]
        value = float(every[k])
        if len(above) < BODY or not np.isfinite(value) or np.abs(above).max() > 1e100:
            continue
        places = len(np.format_float_positional(value, trim="-").partition(".")[2])
        slack = max(0.51 * 10.0**-places, 1e-9 * abs(value))
        low = above.min()
        high = above.max()
        # Among the values, a match counts only if it is far finer than their spacing.
        sure = slack < 1e-4 * above.std() or not 2 * low - high <= value <= 2 * high - low
        found = {"sum": above.sum(), "mean": above.mean(), "standard deviation": above.std(ddof=1)}
        for name, figure in found.items():
            telling = sure and high > low and (k > 5 or name == "sum")
            if telling and abs(value - figure) <= slack:
                raise _refuse(lines[k], f"the {name} of the values above")
