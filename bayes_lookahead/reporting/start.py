"""The design in use, `x0`, and what the run has gained over it."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import listed
from bayes_lookahead.reporting.text import limit_text, number, share
from bayes_lookahead.result import AnyResult, Result
from bayes_lookahead.result.run import Run

UNBEATEN = "That is your starting point: nothing has beaten it."
FAILED = "Your starting point failed, so it has no value to compare with."


class Start(NamedTuple):
    """One of `x0`. `value` and `g` are means over its evaluations, whose values are `seen`."""

    x: np.ndarray
    value: float
    seen: np.ndarray
    g: np.ndarray

    @property
    def feasible(self) -> bool:
        return not (np.isnan(self.value) or (self.g > 0).any())


def evaluated(run: AnyResult) -> list[Start]:
    """Return the starting points that were evaluated."""
    points = run.all_points
    x = points["x"].to_numpy()
    starts = []
    for point in run.space.starts:
        here = (x == point).all(axis=1)
        rows = here & ~points["failed"].to_numpy()
        if rows.any():
            seen = points["value"].to_numpy()[rows]
            g = points["g"].to_numpy()[rows].mean(axis=0) if "g" in points else np.empty(0)
            starts.append(Start(point, float(seen.mean()), seen, g))
        elif here.any():
            starts.append(Start(point, np.nan, np.empty(0), np.empty(0)))
    return starts


def start_of(run: Result) -> Start | None:
    """Return the best of the evaluated starting points, if there is one."""
    starts = evaluated(run)
    return min(
        starts, key=lambda s: (not s.feasible, np.isnan(s.value), run.sign * s.value), default=None
    )


def change_text(value: float, change: float) -> str:
    """Return the size of a change with its share of the `value`, as in "4 (40%)"."""
    part = abs(change / value) if value * (value + change) > 0 else np.nan
    relative = f" ({share(part)})" if part < 0.995 else f" ({part:.0%})" if 1 < part < 10 else ""
    return f"{number(float(abs(change)), 3)}{relative}"


def broken(run: Run, g: np.ndarray) -> str:
    """Return the limits that a point breaks, as in "a limit: sag = 31 (at most 25)"."""
    found = [limit_text(run, k, float(g[k])) for k in np.flatnonzero(g > 0).tolist()]
    return f"{'a limit' if len(found) == 1 else 'limits'}: {listed(found)}"


def _against(run: Result, what: str, value: float) -> str:
    """Return, for example, "That is 4 (40%) lower than your starting point, which has 10"."""
    change = run.fun - value
    how = f"{change_text(value, change)} {'higher' if change > 0 else 'lower'} than"
    return f"That is {how if change else 'the same as at'} {what}, which has {number(value, 5)}"


def gain(run: Result, precision: str = "") -> list[str]:
    """Return sentences on the gain over `x0`, or else over the best known point.

    `precision` follows the starting point's value.
    """
    if not (start := start_of(run)):
        earlier = run.scores[: len(run.scores) - run.nfev].min(initial=np.inf)
        if earlier == np.inf:
            return []
        return [f"{_against(run, 'the best earlier result', float(run.sign * earlier))}."]
    if np.isnan(start.value):
        return [FAILED]
    if (start.x == run.point).all():
        return [UNBEATEN]
    text = _against(run, "your starting point", start.value) + precision
    if start.feasible:
        return [f"{text}."]
    return [f"{text} but breaks {broken(run, start.g)}."]
