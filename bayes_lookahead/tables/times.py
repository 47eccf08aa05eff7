"""Dates and clock times in a table's cells, as seconds."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from bayes_lookahead.tables.numerals import is_missing

DAY = 86_400
CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?"
DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[a-z]{3})[-/. ]\d{4}|\d\d?/\d\d?/\d\d"
TIME = re.compile(rf"\s*(?=\d)({DATE})?(?:(?(1)[t ]+){CLOCK})?\s*", re.IGNORECASE)
#: The orders in which a column's dates may be written.
ORDERS = ("%Y %m %d", "%d %b %Y", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y")


def is_time(cell: str) -> bool:
    return bool(TIME.fullmatch(cell))


@lru_cache(1024)
def _midnight(text: str, order: str) -> float | None:
    """Return a date's start, from 1970. With points between them, the day precedes the month."""
    if "." in text and order.startswith("%m"):
        return None
    try:
        return datetime.strptime(re.sub("[-/.]", " ", text), order).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None


def _clock(found: re.Match[str]) -> float:
    """Return the seconds since midnight, less the offset of any time zone."""
    hours, minutes, seconds, half, zone = (part or "" for part in found.groups()[1:])
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    ahead = 60 * int(zone[:3]) + int(zone[0] + zone[-2:]) if zone[:1] in ("+", "-") else 0
    return 60 * (60 * hour + int(minutes or 0) - ahead) + float(seconds.replace(",", ".") or 0)


def unwrapped(clocks: list[float]) -> list[float]:
    """Return clock times, with a day added wherever they fall back by over half of one."""
    known = [k for k, value in enumerate(clocks) if value == value]
    days = 0
    found = clocks.copy()
    for before, k in pairwise(known):
        days += clocks[k] < clocks[before] - DAY / 2 and clocks[before] < DAY
        found[k] += days * DAY
    return found


def read_column(cells: list[tuple[int, str]]) -> tuple[str, list[float]]:
    """Read (line, cell) pairs, and return "date" or "clock" with the seconds of each.

    Dates count from 1970, and clock times from the first midnight. A missing cell is NaN.
    """
    given = {n: TIME.fullmatch(cell) for n, cell in cells if not is_missing(cell)}
    dated = any(found and found[1] for found in given.values())
    matches = {n: found for n, found in given.items() if found and bool(found[1]) == dated}
    for n, cell in cells:
        if n in given and n not in matches:
            kind = "date" if dated else "clock time"
            raise ValueError(f"line {n}: {cell.strip()[:60]!r} is not a {kind} like the others.")
    seconds = {n: _clock(found) for n, found in matches.items()}
    if not dated:
        return "clock", unwrapped([seconds.get(n, float("nan")) for n, _ in cells])
    readings = {tuple(_midnight(found[1], order) for found in matches.values()) for order in ORDERS}
    if len(whole := [days for days in readings if None not in days]) != 1:
        why = (
            "could have the day or the month first" if whole else "are not all valid, in one order"
        )
        raise ValueError(f"the dates from line {min(matches)} on {why}. Write them as 2024-12-31.")
    seconds = {n: seconds[n] + (day or 0.0) for n, day in zip(matches, whole[0], strict=True)}
    return "date", [seconds.get(n, float("nan")) for n, _ in cells]


def in_words(seconds: float, clock: str) -> str:
    """Return a "date" or a "clock" time as text, with its seconds only if it has any."""
    day, rest = divmod(round(seconds), DAY)
    text = f"{rest // 3600:02}:{rest // 60 % 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")
    if clock == "date":
        return str(date(1970, 1, 1) + timedelta(day)) + (f" {text}" if rest else "")
    return text + (f" {day:+} d" if day else "")
