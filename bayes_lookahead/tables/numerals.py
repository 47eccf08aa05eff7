"""Numbers as spreadsheets write them."""

import re

#: Cells that stand for an evaluation that gave no value.
MISSING = {
    "",
    "-",
    "--",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "#num!",
    "#div/0!",
    "#value!",
}
INFINITE = re.compile(r"[+-]?inf(inity)?")
#: Full-width digits and signs, and the typographic minus.
PLAIN = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
GROUPING = " \u00a0\u202f\u2009'’"


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}{GROUPING}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{point}]\d*)?|[{point}]\d+)([ed][+-]?\d+)?", re.ASCII)


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def tidy(cell: str) -> str:
    return cell.strip().lstrip("'").translate(PLAIN).lower()


def read(cell: str, decimal: str) -> float | None:
    """Return a tidy cell's value: NaN if it is missing, and None if it is no number."""
    if cell in MISSING:
        return float("nan")
    if INFINITE.fullmatch(cell):
        return float(cell)
    if not PATTERNS[decimal].fullmatch(cell):
        return None
    digits = re.sub(rf"[^\d+\-ed{decimal}]", "", cell)
    return float(digits.replace(",", ".").replace("d", "e"))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(tidy(cell)) for pattern in (*PATTERNS.values(), INFINITE))


def read_column(
    cells: list[tuple[int, str]], decimal: str | None, usual: str | None
) -> list[float]:
    """Read (line, cell) pairs with one decimal mark. `usual` settles a doubt, if it is given."""
    readings, stops = {}, {}
    for mark in decimal or ".,":
        values = []
        for line, cell in cells:
            if (value := read(tidy(cell), mark)) is None:
                stops[mark] = line, cell.strip()
                break
            values.append(value)
        else:
            readings[mark] = values
            if mark == usual:
                return values
    if not readings:
        unreadable = (
            (n, c.strip()) for n, c in cells if not is_number(c) and tidy(c) not in MISSING
        )
        line, cell = next(unreadable, max(stops.values()))
        why = (
            "has another decimal mark than the rest" if is_number(cell) else "is not a plain number"
        )
        raise ValueError(
            f"line {line}: {cell[:60]!r} {why}. Correct it, or write NaN if it failed."
        )
    first, *other = readings.values()
    for (line, cell), a, b in zip(cells, first, other[0] if other else first, strict=True):
        if abs(a - b) > 0:
            raise ValueError(
                f"line {line}: {cell.strip()!r} could be {a:g} or {b:g}. Write it without "
                "ambiguity or, for the fit command, pass --decimal . or --decimal ,"
            )
    return first
