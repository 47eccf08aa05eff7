"""A simulated curve, read from what a program wrote and interpolated to the measured points."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayes_lookahead.tables import table, times
from bayes_lookahead.tables.layout import UNIT, Column, key
from bayes_lookahead.tables.numerals import number

#: Printing rounds positions. Two are the same if they differ by less than these shares of the
#: spacing there: of the measured points, and of the simulated ones.
MEASURED_SPACING = 1e-3
SIMULATED_SPACING = 1e-2
#: A curve is too coarse if its interpolation's error is above this share of the residuals.
COARSE = 0.5
#: In such a name from SPICE, the brackets hold a node and no unit.
PROBE = re.compile(r"[vi](db|[mpri])?\(.*\)", re.IGNORECASE)


def _spacing(x: np.ndarray) -> np.ndarray:
    """Return each position's distance to the nearest other, or else its size."""
    distinct, at = np.unique(x, return_inverse=True)
    if len(distinct) < 2:
        return np.where(x == 0, np.inf, np.abs(x))
    steps = np.diff(distinct)
    return np.asarray(np.minimum(np.r_[np.inf, steps], np.r_[steps, np.inf])[at])


@dataclass(frozen=True, eq=False)
class Curve:
    """A `column` of a file or else of stdout, at the measured points `at` of `against`.

    Without `against`, its rows are the measured ones. `at` is NaN where no value is needed.
    """

    file: str | None
    column: Column
    against: Column | None
    at: np.ndarray
    decimal: str = "."
    #: The measured file's names for `against`, if any, and for the column.
    measured: tuple[str, ...] = ()
    #: "date" or "clock" if the measured points are such times.
    clock: str = ""
    #: `at` with the points that have no measurement. They get a value if the curve reaches them.
    every: np.ndarray | None = None
    #: The measurements at those points.
    observed: np.ndarray | None = None

    def __str__(self) -> str:
        along = f" against {self.against!r}" if self.against is not None else ""
        return f"column {self.column!r}{along} in {self.file or 'its output'}"

    def read(self, text: str) -> np.ndarray:
        """Return a value for each measurement, or raise ValueError with the reason."""
        wanted = [self.column] if self.against is None else [self.against, self.column]
        found = table.read_logged(text, wanted, self.decimal)
        for ours, place in zip(self.measured, found.places if found.header else (), strict=False):
            self._compare_units(ours, found.header[place])
        values = np.array([self._number(*cell) for cell in found.cells(found.places[-1])])
        if self.against is not None:
            cells = found.cells(found.places[0])
            return self._interpolated(self._positions(cells), values, [n for n, _ in cells])
        if len(values) != len(self.at):
            raise ValueError(f"it has {len(values):,} rows, and the measurements {len(self.at):,}")
        return values

    def _compare_units(self, measured: str, simulated: str) -> None:
        first, second = (UNIT.search(name) for name in (measured, simulated))
        if first and second and key(first[1]) != key(second[1]) and not PROBE.fullmatch(simulated):
            raise ValueError(
                f"the measured {measured!r} and the simulated {simulated!r} have different units. "
                "Convert one or, if they are the same, spell them alike"
            )

    def _number(self, line: int, cell: str) -> float:
        if (value := number(cell, self.decimal)) is None:
            hint = (
                ' (for a decimal comma, add decimal = ",")' if number(cell, ",") is not None else ""
            )
            raise ValueError(f"line {line} has {cell.strip()[:60]!r}, which is not a number{hint}")
        return value

    def _positions(self, cells: list[tuple[int, str]]) -> np.ndarray:
        """Read `against`. Numbers may stand for measured dates, as seconds from 1970."""
        if times.is_time(cells[0][1]):
            clock, x = times.read_column(cells)
        else:
            clock = ""
            x = [self._number(*cell) for cell in cells]
        timestamps = self.clock == "date" and not clock and max(x) > 1e8
        if clock != self.clock and not timestamps:
            kinds = {"": "plain numbers", "date": "dates", "clock": "clock times"}
            raise ValueError(
                f"{self.against!r} has {kinds[clock]}, and the measurements have "
                f"{kinds[self.clock]}. Write both in one way"
            )
        return np.array(x)

    def _warn_if_coarse(self, x: np.ndarray, y: np.ndarray) -> None:
        """Set the straight lines against a monotone cubic. It matters only near a good fit."""
        if self.observed is None or len(x) < 3 or not (np.diff(x).all() and np.isfinite(y).all()):
            return
        needed = ~np.isnan(self.at)
        straight = np.interp(self.at[needed], x, y)
        with np.errstate(all="ignore"):
            error = np.linalg.norm(PchipInterpolator(x, y)(self.at[needed]) - straight)
            missed = np.linalg.norm(self.observed[needed] - straight)
        if error > COARSE * missed + 1e-6 * np.ptp(y):
            warnings.warn(
                f"The simulated {self} is too coarse: its interpolation error is about as large as "
                "the residuals, which biases the fit. Write more rows, or write them at the "
                "measured points.",
                stacklevel=2,
            )

    def _interpolated(self, x: np.ndarray, y: np.ndarray, lines: list[int]) -> np.ndarray:
        if not np.isfinite(x).all():
            return np.full(len(self.at), np.nan)
        needed = ~np.isnan(self.at)
        near = SIMULATED_SPACING * _spacing(x)
        at = self.at[needed]
        slack = MEASURED_SPACING * _spacing(self.at[needed])
        steps = np.diff(x) * (direction := -1 if x[-1] < x[0] else 1)
        paired = (
            len(x) == len(self.at)
            and (np.abs(x[needed] - at) <= np.minimum(slack, near[needed])).all()
        )
        if paired and ((steps <= 0).any() or np.isnan(y).any()):
            return y
        if (steps < 0).any():
            raise ValueError(
                f"{self.against!r} turns back on line {lines[int((steps < 0).argmax()) + 1]}, so "
                "the curve cannot be interpolated"
            )
        x = x[::direction]
        y = y[::direction]
        near = near[::direction]
        below = x[0] - at > np.minimum(slack, near[0])
        above = at - x[-1] > np.minimum(slack, near[-1])
        if (below | above).any():
            raise ValueError(
                f"it runs from {x[0]:.12g} to {x[-1]:.12g}, and the measurements from "
                f"{at.min():.12g} to {at.max():.12g}. A curve is never extrapolated"
            )
        self._warn_if_coarse(x, y)
        if self.every is None:
            return np.asarray(np.interp(self.at, x, y))
        reached = needed | ((self.every >= x[0] - near[0]) & (self.every <= x[-1] + near[-1]))
        return np.where(reached, np.interp(self.every, x, y), np.nan)
