"""Numbers as programs print them, and as spreadsheets dress them up."""

import contextlib
import math
import re

#: Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
FORTRAN = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))[dq]([+-]?\d+)|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{3})", re.ASCII
)
#: As C libraries, old Windows programs and R spell what is not finite.
NOT_A_NUMBER = re.compile(r"[+-]?([qs]?nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)\d*(e[+-]\d+)?)|na")
INFINITE = re.compile(r"([+-]?)1\.#inf\d*(e[+-]\d+)?")
#: Cells that stand for an evaluation that gave no value.
MISSING = {"", "-", "--", "n/a", "#n/a", "null", "none", "#num!", "#div/0!", "#value!"}
#: Full-width digits and signs, and the typographic minus.
PLAIN = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
#: For each decimal mark, a number whose thousands are set apart.
GROUPED = {
    point: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other} \u00a0\u202f\u2009'’]\d{{3}})+(?=[{point}ed]|$)"
    )
    for point, other in (".,", ",.")
}


def number(text: str, decimal: str = ".") -> float | None:
    """Return the one number in a text, or None. A comma or a semicolon may follow it."""
    text = text.strip().rstrip(",;").lower().replace("−", "-")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    with contextlib.suppress(ValueError):
        return float(text)
    if match := FORTRAN.fullmatch(text):
        return float("e".join(filter(None, match.groups())))
    if match := INFINITE.fullmatch(text):
        return float(f"{match[1]}inf")
    return math.nan if NOT_A_NUMBER.fullmatch(text) else None


def tidy(cell: str) -> str:
    return cell.strip().lstrip("'").translate(PLAIN).lower()


def read(cell: str, decimal: str) -> float | None:
    """Return a spreadsheet cell's value: NaN if it is missing, and None if it is no number."""
    if (cell := tidy(cell)) in MISSING:
        return math.nan
    if grouped := GROUPED[decimal].match(cell):
        cell = re.sub(r"[^\d+-]", "", grouped[0]) + cell[grouped.end() :]
    return None if "_" in cell else number(cell, decimal)


def is_missing(cell: str) -> bool:
    return math.isnan(read(cell, ".") or 0.0)


def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark, and is not missing."""
    values = (read(cell, mark) for mark in ".,")
    return cell.strip()[-1:] not in ",;" and any(v is not None and v == v for v in values)


def read_column(
    cells: list[tuple[int, str]], decimal: str | None, usual: str | None, hint: str = ""
) -> list[float]:
    """Read (line, cell) pairs with one decimal mark.

    `usual` settles a doubt, if it is given. Otherwise the error ends with the `hint`.
    """
    readings = {}
    stops = {}
    for mark in decimal or ".,":
        values = []
        for line, cell in cells:
            if (value := read(cell, mark)) is None:
                stops[mark] = line, cell.strip()
                break
            values.append(value)
        else:
            readings[mark] = values
            if mark == usual:
                return values
    if not readings:
        unreadable = ((n, c.strip()) for n, c in cells if not (is_number(c) or is_missing(c)))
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
                f"ambiguity{hint}."
            )
    return first
