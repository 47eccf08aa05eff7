"""Numbers, points and intervals as text, and tables as safe CSV."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from bayes_lookahead.checks import listed, printable
from bayes_lookahead.result import Result
from bayes_lookahead.result.run import Run
from bayes_lookahead.space import option_text, span_text

#: The widest line on a terminal, the width of its labels, and the longest list in one row.
WIDTH = 100
LABEL = 12
NAMED = 10
#: The room of a cell in a table.
CELL = 24
UNKNOWN = "not estimated yet"


class Reply(NamedTuple):
    """The answer to one of the page's questions."""

    headline: str
    sentences: list[str]


def wrapped(text: str, width: int, at_commas: bool) -> list[str]:
    text = " ".join(printable(text).split())
    bound = text.replace(" ", "\0").replace(",\0", ", ") if at_commas else text
    return [row.replace("\0", " ") for row in textwrap.wrap(bound, width, break_on_hyphens=False)]


def _cell(text: str) -> str:
    text = printable(text).replace("\n", " ")
    return text if len(text) <= CELL else f"{text[: CELL - 3]}..."


def aligned(rows: list[list[str]]) -> str:
    """Return a table of the summary in aligned columns. Only the last one is wrapped."""
    cells = [list(map(_cell, row[:-1])) for row in rows]
    widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    room = max(WIDTH - LABEL - sum(widths), CELL)
    lines = []
    for own, (*_, last) in zip(cells, rows, strict=True):
        first, *rest = wrapped(last, room, " = " in last) or [""]
        lines.append(("".join(map(str.ljust, own, widths)) + first).rstrip())
        lines += [" " * sum(widths) + line for line in rest]
    return "\n".join(lines)


def joined(parts: list[str], most: int = NAMED) -> str:
    return ", ".join(parts) if len(parts) <= most + 1 else listed(parts, most)


def share(part: float) -> str:
    if part < 1e-5:
        return "under 0.001%" if part else "0%"
    return f"{100 * part:.2g}%" if part < 0.995 else "100%"


def number(value: Any, digits: int = 6) -> str:
    """Return a number to so many digits, with an exponent only if tiny or huge; or an option."""
    if not isinstance(value, float):
        return option_text(value)
    text = f"{value:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e7 else text


def point_text(params: Mapping[str, Any], most: int, digits: int = 6) -> str:
    return joined([f"{name} = {number(value, digits)}" for name, value in params.items()], most)


def error_text(error: float) -> str:
    """Return a standard error to follow its figure, or nothing if that is exact."""
    return f" ± {number(float(error), 2)}" if error else ""


def limit_text(run: Run, k: int, g: float, error: float = 0.0) -> str:
    """Return constraint k at this g in the user's terms, as in "sag = 31 (at most 25)"."""
    name, sign, bound = run.limits[k]
    text = f"{name} = {number(bound + sign * g, 6 if bound else 3)}{error_text(error)}"
    if not run.source.get("limits"):
        return text
    return f"{text} (at {'most' if sign > 0 else 'least'} {bound:.10g})"


def interval_text(run: Result) -> str:
    """Return the 90% interval as "1 to 2"."""
    low, high = run.minimum_interval(0.9)
    if not math.isfinite(high - low):
        return UNKNOWN
    if 0 < high - low < 1e-6 * abs(run.fun):
        return f"within {max(run.fun - low, high - run.fun):.1g} of {run.fun:.10g}"
    return span_text(low, high)


def interval_sentence(run: Result, subject: str) -> str:
    text = interval_text(run)
    text = f"between {text.replace(' to ', ' and ')}" if " to " in text else text
    return f"{subject} is {text}{'' if text == UNKNOWN else ', with a chance of 90%'}."


def csv_text(table: pd.DataFrame, index: bool = True) -> str:
    def inert(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return ("'" if cell.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(cell)

    text = {
        name: column.map(inert)
        for name, column in table.select_dtypes(["object", "string"]).items()
    }
    return str(table.assign(**text).rename(columns=inert).to_csv(index=index, lineterminator="\n"))
