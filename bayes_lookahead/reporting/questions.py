"""The user's six questions, each answered in a few words and then in a few sentences."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.inference.multistart.basins import Start as Origin
from bayes_lookahead.reporting import advice, budget_forecast, limits
from bayes_lookahead.reporting.claim import ASSUMES, signs
from bayes_lookahead.reporting.sensitivity import Sensitivity, default_tolerance
from bayes_lookahead.reporting.text import (
    error_text,
    interval_text,
    listed,
    number,
    point_text,
    share,
    unseen,
)
from bayes_lookahead.result import Result

#: An optimum is nearly as good if it lies within so many tolerances, unless the user gives one.
NEARLY = 4
#: From these chances of a gain on, more budget would "perhaps" and "probably" help.
PERHAPS = 0.2
PROBABLY = 0.5


class Reply(NamedTuple):
    headline: str
    sentences: list[str]


class Start(NamedTuple):
    """The best of `x0`. In a noisy run `value` is a mean, with its standard `error`."""

    x: np.ndarray
    value: float
    error: float
    feasible: bool


def start_of(run: Result) -> Start | None:
    """Return the best of the evaluated starting points, if there is one."""
    x = run.all_points["x"].to_numpy()
    values = run.all_points["value"].to_numpy()
    starts = []
    for point in run.space.starts:
        if (rows := (x == point).all(axis=1)).any():
            rows &= ~run.all_points["failed"].to_numpy()
            seen = values[rows] if rows.any() else np.array([np.nan])
            error = (
                seen.std(ddof=1) / np.sqrt(len(seen)) if run.settings.noisy and len(seen) > 1 else 0
            )
            met = rows.any() and (
                "g" not in run.all_points or run.all_points["g"][rows].mean(axis=0).max() <= 0
            )
            starts.append(Start(point, float(seen.mean()), float(error), bool(met)))
    return min(starts, key=lambda s: (not s.feasible, run.sign * s.value), default=None)


def _against(run: Result, what: str, value: float) -> str:
    gain = run.sign * (value - run.fun)
    if not gain:
        return f"Nothing beat {what}."
    relative = (
        f" ({share(abs(gain / value))})"
        if value * run.fun > 0 and gain / abs(value) < 0.995
        else ""
    )
    how = "beats" if gain > 0 else "is worse than"
    return f"That {how} {what} by {number(abs(gain), 3)}{relative}: its value was {number(value)}."


def what_to_use(run: Result) -> Reply:
    """Give the best point, and its gain over the start or over earlier results."""
    value = number(run.fun, 5 if run.settings.noisy else 7)
    sentences = [f"Use {point_text(run.params, 6, 5)}."]
    start = start_of(run)
    earlier = run.scores[: len(run.scores) - run.nfev]
    if start and not start.feasible:
        why = (
            "failed"
            if np.isnan(start.value)
            else f"gave {number(start.value)}, but broke a constraint"
        )
        sentences.append(f"Your starting point {why}.")
    elif start:
        sentences.append(_against(run, "your starting point", start.value))
        if run.settings.noisy:
            sentences.append(
                f"The starting point's mean is known to ± {number(2 * start.error, 2)}."
                if start.error
                else "The starting point has only one noisy value."
            )
    elif earlier.min(initial=np.inf) < np.inf:
        sentences.append(_against(run, "the best earlier result", run.sign * earlier.min()))
    elif np.isfinite(uniform := run.tree["uniform"]["value"].to_numpy()).sum() > 2:
        typical = number(np.median(uniform[np.isfinite(uniform)]), 3)
        sentences.append(f"No starting point was given. Random points gave about {typical}.")
    return Reply(f"{'Mean' if run.settings.noisy else 'Value'} {value}", sentences)


def how_sure(run: Result, minima: pd.DataFrame) -> Reply:
    """Give `p_correct`, the credible interval, and the evidence for them."""
    reached = minima.iloc[:, len(run.params) + 1].to_numpy()
    if run.figures.get("exhausted"):
        return Reply("Certain", ["Every point of the domain was evaluated."])
    if run.figures.get("reached"):
        return Reply("Certain", ["The value is the best possible one, as you stated it."])
    what = "the best possible mean" if run.settings.noisy else f"the global {run.side}"
    if run.about_finalists:
        what = "the best finalist's mean"
    sentences = [
        f"That is the chance that {what} lies within the ranges of section 1, the box.",
        f"Its value is {interval_text(run, 'between')}, with a chance of 90%.",
    ]
    if run.has_searches and run.minima_at(-1).hits[Origin.SCAN] > 0:
        sentences.append("The parameters act independently, and a fine grid on each agrees.")
    if run.has_searches and not run.settings.noisy and (count := int(reached.sum())) > 1:
        here = "all" if reached[0] == count else reached[0]
        sentences.append(f"Of the {count} searches that found an optimum, {here} ended here.")
    elif run.has_searches and not run.settings.noisy:
        sentences.append("No second search has confirmed this point.")
    if found := signs(run):
        sentences.append(f"Signs of a better one: {'; '.join(found)}.")
    if run.landscape and not (found and run.landscape == "typical"):
        sentences.append(f"This assumes {ASSUMES[run.landscape]}.")
    if run.landscape != "single":
        sentences.append(f"{unseen(run).capitalize()}.")
    return Reply(percent(run.p_correct), sentences)


def _last_gain(run: Result, least: float) -> str:
    best = run.running_best
    count = int(np.argmax(best <= best[-1] + least)) + 1
    return f"The last gain that large came at evaluation {count:,}."


def more_budget(run: Result) -> Reply:
    """Give the forecast for doubling the budget."""
    if run.figures.get("exhausted"):
        return Reply("No", ["There is no point left to try."])
    if run.figures.get("reached"):
        return Reply("No", ["The best possible value was reached."])
    if advice.flat(run):
        return Reply("Hardly", ["Only if the objective has a narrow well that has not been hit."])
    if not run.settings.refine:
        return Reply("Probably", ["But the default search reaches better values far sooner."])
    if (said := budget_forecast.forecast(run)) is None or not run.nfev:
        if "gain" in run.tree["result"]:
            return Reply("Yes", ["The run has not got far enough for a forecast."])
        return Reply("Not known", ["This run was saved without a forecast."])
    answer = (
        "Probably"
        if said.chance >= PROBABLY
        else "Perhaps"
        if said.chance >= PERHAPS
        else "Unlikely"
    )
    sentences = [
        f"With {counted(run.nfev, 'more evaluation')}, the chance of improving the value by more "
        f"than {number(said.least)} is {percent(said.chance)}."
    ]
    if said.chance >= 0.01:
        likely, low, high = (number(size, 2) for size in said[2:])
        sentences.append(
            f"If it does improve, expect a gain of about {likely}, "
            f"and most likely (80%) between {low} and {high}."
        )
    noise = "This forecast has not been checked for noisy runs." if run.settings.noisy else ""
    return Reply(answer, [sentences[0], noise or _last_gain(run, said.least), *sentences[1:]])


def what_else(run: Result, minima: pd.DataFrame, tolerance: float | None) -> Reply:
    """Count the other local optima that are nearly as good."""
    if len(minima) < 2:
        why = "" if run.has_searches else " This run kept no record of local searches."
        return Reply("Nothing found", [f"No other local optimum was found.{why}"])
    behind = np.abs(minima.iloc[1:, len(run.params)].to_numpy(dtype=float) - run.fun)
    limit = tolerance or NEARLY * default_tolerance(run)
    others = counted(len(behind), "other local optimum", "other local optima")
    near = int(np.count_nonzero(behind <= limit))
    second = dict(zip(run.params, minima.astype(object).iloc[1], strict=False))
    lag = (
        "is as good"
        if behind[0] <= 1e-9 * run.objective_scale
        else f"is {number(behind[0], 2)} worse"
    )
    return Reply(
        counted(near, "close rival") if near else "Nothing close",
        [
            f"The run found {others}, {near or 'none'} of them within {number(limit)} of the best.",
            f"The next best {lag}, at {point_text(second, 4, 3)}.",
        ],
    )


def what_matters(run: Result, found: Sensitivity) -> Reply:
    """Name the parameters with the narrowest and the widest sensitivity range."""
    names = np.array(run.space.free_names)
    widths = found.high - found.low
    known = [int(d) for d in widths.argsort() if np.isfinite(widths[d])]
    unknown = names[np.isnan(widths) & ~run.space.unordered].tolist()
    if not known:
        why = "The evaluations near the best point are too few, or too rough, to tell."
        return Reply("Cannot tell", [why] if unknown else ["See the options' best values below."])
    first = known[0]
    last = known[-1]
    change = f"changes the value by {number(found.tolerance)}"
    sentences = [f"Moving {names[first]} across {share(widths[first])} of its range {change}."]
    if widths[first] >= 1:
        sentences = [f"Moving {names[first]} across all of its range hardly changes the value."]
    if not widths[first]:
        sentences = [
            f"One step of {names[first]} changes the value by more than {number(found.tolerance)}."
        ]
    alike = len(known) > 1 and widths[last] < 1.5 * widths[first]
    if alike:
        sentences.append("The others matter about as much.")
    elif last != first:
        sentences.append(f"{names[last]} matters least: it can move across {share(widths[last])}.")
    if unknown:
        sentences.append(f"For {listed(unknown)}, there are too few evaluations to tell.")
    idle = widths[first] > 0.9
    return Reply("None much" if idle else "All alike" if alike else str(names[first]), sentences)


def _bounds(run: Result) -> tuple[list[str], bool, bool]:
    """Return sentences on the bounds, and whether the point is on one and near one."""
    found = limits.near_bounds(run)
    sentences = []
    if on := [f"the {side} bound of {name}" for name, side, _, there in found if there]:
        sentences.append(f"It lies on {listed(on, 3)}. Better values may lie beyond.")
    near = [
        f"{name} is {number(run.params[name], 4)}, near its {side} bound of {number(end)}."
        for name, side, end, there in found
        if not there
    ]
    return sentences + near[:2], bool(on), bool(near)


def _failures(run: Result) -> str:
    if not run.nfail:
        return "No evaluation failed."
    text = f"{run.nfail:,} of {counted(run.nfev, 'evaluation')} failed"
    if not (region := limits.failing_region(run)):
        return text + (", and no single parameter explains where." if run.nfail >= 3 else ".")
    where, inside, points = region
    worked = counted(int(points - inside), "point") if points > inside else "no point"
    part = inside if inside < run.nfail else "all"
    return f"{text}, {part} of them at {where}. In that range {worked} worked."


def what_limits(run: Result, standings: list[limits.Standing]) -> Reply:
    """Say which bounds and constraints are active, and where evaluations failed."""
    (sentences, on, near) = _bounds(run)
    rows = sorted(standings, key=lambda row: row.nearness)
    rows = [row for row in rows if row.nearness < np.inf]
    close = [row for row in rows if row.state != "clear"]
    for row in close[:3] or rows[:1]:
        lead = row.name if close else f"The nearest constraint has room: {row.name}"
        value = (
            ""
            if row.margin.startswith("at")
            else f"{number(row.value, 4)}{error_text(row.error)}, which is "
        )
        sentences.append(f"{lead} is {value}{row.margin}.")
    if len(close) > 3:
        sentences.append(f"The table has {len(close) - 3} more that are near their limits.")
    if run.constr_error.any():
        sentences.append(f"The chance that it meets all constraints is {percent(run.p_feasible)}.")
    if not (on or near):
        sentences.append("No parameter is near a bound.")
    pressed = any(row.state != limits.CLOSE for row in close)
    held = (
        "At a constraint"
        if pressed
        else "At a bound"
        if on
        else "Nearly"
        if close or near
        else "No"
    )
    held = "At a bound and a constraint" if pressed and on else held
    return Reply(held, [*sentences, _failures(run)])
