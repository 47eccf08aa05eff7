"""The design in use, `x0`, and what the run has gained over it."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import listed
from bayes_lookahead.reporting.text import limit_text, number, share
from bayes_lookahead.result import Result

UNBEATEN = "That is your starting point: nothing has beaten it."


class Start(NamedTuple):
    """The best of `x0`. `value` and `g` are means over its evaluations, whose values are `seen`."""

    x: np.ndarray
    value: float
    seen: np.ndarray
    g: np.ndarray

    @property
    def feasible(self) -> bool:
        return not (np.isnan(self.value) or (self.g > 0).any())


def start_of(run: Result) -> Start | None:
    """Return the best of the evaluated starting points, if there is one."""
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
    return min(
        starts, key=lambda s: (not s.feasible, np.isnan(s.value), run.sign * s.value), default=None
    )


def _against(run: Result, what: str, value: float) -> str:
    """Return, for example, "That is 4 (40%) lower than your starting point, which has 10"."""
    change = run.fun - value
    part = abs(change / value) if value * run.fun > 0 else np.nan
    relative = f" ({share(part)})" if part < 0.995 else f" ({part:.0%})" if 1 < part < 10 else ""
    how = f"{number(abs(change), 3)}{relative} {'higher' if change > 0 else 'lower'} than"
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
        return ["Your starting point failed, so it has no value to compare with."]
    if (start.x == run.point).all():
        return [UNBEATEN]
    text = _against(run, "your starting point", start.value) + precision
    if start.feasible:
        return [f"{text}."]
    broken = [limit_text(run, k, float(start.g[k])) for k in np.flatnonzero(start.g > 0).tolist()]
    return [f"{text} but breaks {'a limit' if len(broken) == 1 else 'limits'}: {listed(broken)}."]
