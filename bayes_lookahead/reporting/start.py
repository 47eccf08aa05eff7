"""The design in use, `x0`, and what the run has gained over it."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import listed, percent
from bayes_lookahead.reporting.text import limit_text, number, of_draws, share
from bayes_lookahead.result import Result


class Start(NamedTuple):
    """The best of `x0`. With noise `value` and `g` are means, and `value` has an `error`."""

    x: np.ndarray
    value: float
    error: float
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
            varies = run.settings.noisy and len(seen) > 1
            error = float(seen.std(ddof=1) / np.sqrt(len(seen))) if varies else 0.0
            g = points["g"].to_numpy()[rows].mean(axis=0) if "g" in points else np.empty(0)
            starts.append(Start(point, float(seen.mean()), error, g))
        elif here.any():
            starts.append(Start(point, np.nan, 0.0, np.empty(0)))
    return min(
        starts, key=lambda s: (not s.feasible, np.isnan(s.value), run.sign * s.value), default=None
    )


def start_among_finalists(run: Result) -> int | None:
    """Return the best of a noisy run's designs that are starting points."""
    node = run.tree["finalists"]
    x = node["x"].to_numpy()
    rows = np.flatnonzero((x[:, None] == run.space.starts).all(axis=2).any(axis=1))
    feasible = node["p_feasible"].to_numpy() >= 0.5
    means = run.sign * node["mean"].to_numpy()
    return min(rows.tolist(), key=lambda k: (not feasible[k], means[k]), default=None)


def _against(run: Result, what: str, value: float) -> str:
    """Return, for example, "That is 4 (40%) lower than your starting point, which has 10"."""
    change = run.fun - value
    part = abs(change / value) if value * run.fun > 0 else np.nan
    relative = f" ({share(part)})" if part < 0.995 else f" ({part:.0%})" if 1 < part < 10 else ""
    how = f"{number(abs(change), 3)}{relative} {'higher' if change > 0 else 'lower'} than"
    return f"That is {how if change else 'the same as at'} {what}, which has {number(value, 5)}"


def _paired(run: Result, k: int) -> list[str]:
    """Return a noisy run's gain over its finalist k, from the draws of both means."""
    if k == 0:
        return ["That is your starting point: nothing has beaten it."]
    node = run.tree["finalists"]
    draws = run.sign * node["draws"].to_numpy()
    gain = of_draws(draws[k] - draws[0]).replace("(", "(90%: ")
    mean = number(float(node["mean"].to_numpy()[k]), 4)
    sentences = [f"The gain over your starting point is {gain}, from a mean of {mean}."]
    if (chance := node["p_feasible"].to_numpy()[k]) < 0.5:
        sentences.append(f"That point is feasible with a chance of only {percent(chance)}.")
    return sentences


def gain(run: Result) -> list[str]:
    """Return sentences on the gain over `x0`, or else over the best known point."""
    if run.has_designs and (k := start_among_finalists(run)) is not None:
        return _paired(run, k)
    if not (start := start_of(run)):
        earlier = run.scores[: len(run.scores) - run.nfev].min(initial=np.inf)
        if earlier == np.inf:
            return []
        return [f"{_against(run, 'the best earlier result', float(run.sign * earlier))}."]
    if np.isnan(start.value):
        return ["Your starting point failed, so it has no value to compare with."]
    if (start.x == run.point).all():
        return ["That is your starting point: nothing has beaten it."]
    text = _against(run, "your starting point", start.value)
    if start.error:
        text += f" ± {number(start.error, 2)}"
    elif run.settings.noisy:
        text += " in its one replication"
    if start.feasible:
        return [f"{text}."]
    broken = [limit_text(run, k, float(start.g[k])) for k in np.flatnonzero(start.g > 0).tolist()]
    return [f"{text} but breaks {'a limit' if len(broken) == 1 else 'limits'}: {listed(broken)}."]
