"""A simulated curve, read from what a program wrote and interpolated to the measured points."""

from dataclasses import dataclass

import numpy as np

from bayes_lookahead.evaluation.simulator.numerals import number
from bayes_lookahead.tables import columns

#: A measured point may lie this share of the curve's span beyond its end, as printing rounds both.
ROUNDING = 1e-6


def _rows(table: columns.Table) -> list[tuple[int, list[str]]]:
    """Return the rows of numbers, among the titles, page headers and other tables of a log."""
    rows, width, ours, first = [], len(table.header), True, table.places[0]
    for (n, line), (_, cells) in zip(table.lines, table.rows(), strict=True):
        if first < len(cells) and columns.NUMBER.fullmatch(cells[first]):
            while len(cells) > (width or max(table.places) + 1) and not cells[-1].strip():
                cells.pop()
            width = width or len(cells)
            if ours and len(cells) == width:
                rows.append((n, cells))
            elif ours and columns.numbers_in(cells) == len(cells):
                raise ValueError(f"line {n} has {len(cells)} numbers, and not {width}")
        elif table.header:
            header = columns.heading(line, table.delimiter if table.delimiter.strip() else " ")
            if len(header) > 1 and table.header[first] in header:
                ours = table.is_header(line)
    return rows


@dataclass(frozen=True, eq=False)
class Curve:
    """A `column` of a file or else of stdout, at the measured points `at` of `against`.

    Without `against`, its rows are the measured ones. `at` is NaN where no value is needed.
    """

    file: str | None
    column: columns.Column
    against: columns.Column | None
    at: np.ndarray
    decimal: str = "."

    def __str__(self) -> str:
        along = f" against {self.against!r}" * (self.against is not None)
        return f"column {self.column!r}{along} in {self.file or 'its output'}"

    def read(self, text: str) -> np.ndarray:
        """Return a value for each measurement, or raise ValueError with the reason."""
        wanted = [self.column] if self.against is None else [self.against, self.column]
        table = columns.find(text, wanted)
        if not (rows := _rows(table)):
            raise ValueError("it has no rows of numbers")
        values = np.array([[self._number(n, row[i]) for n, row in rows] for i in table.places])
        if self.against is not None:
            return self._interpolated(values[0], values[1], [n for n, _ in rows])
        if len(rows) != len(self.at):
            raise ValueError(f"it has {len(rows):,} rows, and the measurements {len(self.at):,}")
        return np.asarray(values[0])

    def _number(self, line: int, cell: str) -> float:
        if (value := number(cell, self.decimal)) is None:
            hint = ' (for a decimal comma, add decimal = ",")' * (number(cell, ",") is not None)
            raise ValueError(f"line {line} has {cell.strip()[:60]!r}, which is not a number{hint}")
        return value

    def _interpolated(self, x: np.ndarray, y: np.ndarray, lines: list[int]) -> np.ndarray:
        if not np.isfinite(x).all():
            return np.full(len(self.at), np.nan)
        needed, slack = ~np.isnan(self.at), ROUNDING * np.ptp(x)
        if len(x) == len(self.at) and np.allclose(x[needed], self.at[needed], ROUNDING, 0):
            return y
        steps = np.diff(x) * (direction := -1 if x[-1] < x[0] else 1)
        if (steps < 0).any():
            raise ValueError(
                f"{self.against!r} turns back on line {lines[int((steps < 0).argmax()) + 1]}, so "
                "the curve cannot be interpolated"
            )
        low, high = self.at[needed].min(), self.at[needed].max()
        if low < x.min() - slack or high > x.max() + slack:
            raise ValueError(
                f"it runs from {x.min():.8g} to {x.max():.8g}, and the measurements from "
                f"{low:.8g} to {high:.8g}. A curve is never extrapolated"
            )
        return np.asarray(np.interp(self.at, x[::direction], y[::direction]))
