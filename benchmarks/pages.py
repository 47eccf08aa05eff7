"""Writes the benchmarks' tables into the pages of the manual."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
FIGURES = ROOT / "docs" / "figures"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: A table stands between two comments, the first of which has its name.
PLACE = re.compile(r"<!-- table: (?P<name>[^\n]+) -->\n(?P<text>.*?)<!-- end -->", re.DOTALL)


def number(value, digits=2) -> str:
    """Return a cell's text. A float has so many decimals, or none from 10 up."""
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    whole = abs(value) >= 10 or (value >= 2 and value.is_integer())
    return f"{value:,.{0 if whole else digits}f}".replace("-", "−")


def with_error(values: pd.Series, digits=3) -> str:
    """Return the mean of paired differences, with two standard errors."""
    return f"{values.mean():+.{digits}f} ± {2 * values.sem():.{digits}f}".replace("-", "−")


def _label(key) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def markdown(table: pd.DataFrame, corner="", digits=2) -> str:
    """Return a table as Markdown, with `corner` above its row labels."""
    lines = [[corner, *map(_label, table.columns)], ["---"] * (1 + table.shape[1])]
    for key, *cells in table.itertuples(name=None):
        lines.append([_label(key), *(number(cell, digits) for cell in cells)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _place(name: str) -> tuple[Path, re.Match]:
    for page in PAGES:
        for place in PLACE.finditer(page.read_text(encoding="utf-8")):
            if place["name"] == name:
                return page, place
    raise LookupError(f"No page has a place for the table {name!r}.")


def published(name: str) -> pd.DataFrame:
    """Return the table that stands in the pages, as text."""
    lines = _place(name)[1]["text"].splitlines()
    header, _, *rows = [[cell.strip() for cell in line[1:-1].split("|")] for line in lines]
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def publish(name: str, table: pd.DataFrame, corner="", digits=2) -> None:
    """Print a table, and write it into the page that has a place of this name."""
    text = markdown(table, corner, digits)
    print(f"\n## {name}\n\n{text}", flush=True)
    page, place = _place(name)
    start, end = place.span("text")
    page.write_text(place.string[:start] + text + place.string[end:], encoding="utf-8")
