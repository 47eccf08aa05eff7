"""Refuses rows that are no results, such as totals and means, by their labels or their values."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_lookahead.checks import PENALTY

type Row = tuple[int, list[Any]]

LABEL = re.compile(
    r"\W*((grand |sub)?totals?|sum(me)?|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|s\.?d|st(an)?d(ard)?\.? ?\w*|st\.? ?dev)(\s*[:=(\[].*| of .*| value|\W*)",
    re.IGNORECASE,
)
#: So many rows at the end may be summaries, and so many above them must be results.
ENDS = 12
BODY = 3
#: Among the results, a match with a statistic counts only to this share of their scatter.
COINCIDENCE = 1e-4


def _refuse(line: int, why: str) -> ValueError:
    return ValueError(f"line {line} looks like a summary ({why}), not a result. Delete it.")


def refuse_labelled(rows: Sequence[Row], read: Sequence[int]) -> None:
    """Refuse a row with a label such as "Total", or with no number where the others are numbered.

    Labels are in the columns that are not `read`. After several of those, a word is only a note.
    """
    width = min(read) if len(read) > 1 else max((len(row) for _, row in rows), default=0)
    for column in sorted(set(range(width)) - set(read)):
        cells = [str(row[column]).strip() if column < len(row) else "" for _, row in rows]
        words = set(filter(LABEL.fullmatch, set(cells)))
        named = [k for k, cell in enumerate(cells) if cell in words]
        # A column of units or of methods may hold such a word on many rows.
        if 0 < len(named) < len(cells) and len(named) <= max(len(words), len(cells) // 4):
            raise _refuse(rows[named[0]][0], repr(cells[named[0]]))
        numbered = [bool(re.search(r"\d\W*$", cell)) for cell in cells] if column == 0 else []
        count = sum(numbered)
        if count >= BODY and 0 < len(cells) - count <= ENDS and all(numbered[:count]):
            raise _refuse(rows[count][0], f"its label {cells[count]!r} is unlike those above")


def refuse_computed(lines: Sequence[int], values: Sequence[float]) -> None:
    """Refuse a last value that is, beyond chance, the sum, mean or deviation of those before it."""
    every = np.array(values)
    for k in range(max(len(every) - ENDS, BODY), len(every)):
        above = every[:k][np.abs(every[:k]) < PENALTY]
        value = float(every[k])
        if len(above) < BODY or not np.isfinite(value) or not (spread := np.ptp(above)):
            continue
        places = len(np.format_float_positional(value, trim="-").partition(".")[2])
        slack = max(0.51 * 10.0**-places, 1e-9 * abs(value))
        among = above.min() - spread <= value <= above.max() + spread
        if among and slack > COINCIDENCE * above.std():
            continue
        statistics = {"sum": above.sum()}
        if k >= 2 * BODY:
            statistics |= {"mean": above.mean(), "standard deviation": above.std(ddof=1)}
        for name, statistic in statistics.items():
            if abs(value - statistic) <= slack:
                raise _refuse(lines[k], f"the {name} of the values above")
