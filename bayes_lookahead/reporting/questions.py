"""The user's six questions, each answered in a few words and then in a few sentences."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.inference.multistart.basins import Start as Origin
from bayes_lookahead.reporting import advice, budget_forecast, design, limits, start
from bayes_lookahead.reporting.claim import ASSUMES, signs
from bayes_lookahead.reporting.sensitivity import Sensitivity
from bayes_lookahead.reporting.text import (
    error_text,
    interval_text,
    listed,
    number,
    point_text,
    share,
    unseen,
)
from bayes_lookahead.reporting.tolerance import tolerance_text
from bayes_lookahead.result import Result, by_option

#: From these chances of a gain on, more budget would "perhaps" and "probably" help.
PERHAPS = 0.2
PROBABLY = 0.5


class Reply(NamedTuple):
    headline: str
    sentences: list[str]


def what_to_use(run: Result) -> Reply:
    """Give the best value by name, and its gain over the start or over earlier results."""
    noisy = run.settings.noisy
    error = error_text(run.fun_error) if np.isfinite(run.fun_error) else ""
    name = run.quantity
    if name == "value":
        name = "Mean" if noisy else f"{'Highest' if run.settings.maximize else 'Lowest'} value"
    elif noisy:
        name = f"Mean {name}"
    sentences = start.gain(run)
    uniform = run.tree["uniform"]["value"].to_numpy()
    if not (sentences or len(run.space.starts)) and np.isfinite(uniform).sum() > 2:
        typical = number(np.median(uniform[np.isfinite(uniform)]), 3)
        sentences.append(f"No starting point was given. Random points gave about {typical}.")
    if run.has_designs:
        count = int(run.tree["finalists"]["replications"].to_numpy()[0])
        sentences.append(f"This design has had {counted(count, 'replication')}.")
    return Reply(f"{name} = {number(run.fun, 5 if error else 6)}{error}", sentences)


def how_sure(run: Result, minima: pd.DataFrame, tolerance: float) -> Reply:
    """Give the chance of being within the tolerance, the interval, and the evidence for them."""
    reached = minima.iloc[:, len(run.space.names) + 1].to_numpy()
    if run.figures.get("exhausted"):
        return Reply("Certain", ["Every point of the domain was evaluated."])
    if run.figures.get("reached"):
        return Reply("Certain", ["The value is the best possible one, as you stated it."])
    what = "the best possible mean" if run.settings.noisy else f"the global {run.side}"
    if run.about_finalists:
        what = "the best finalist's mean"
    sentences = [
        f"That is the chance that this {run.quantity} is within {tolerance_text(run, tolerance)} "
        "of the best possible.",
        f"{what.capitalize()} is {interval_text(run, 'between')}, with a chance of 90%.",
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
    if run.landscape and run.landscape != "typical":
        sentences.append(f"This assumes {ASSUMES[run.landscape]}.")
    if run.landscape != "single":
        sentences.append(f"{unseen(run).capitalize()}.")
    return Reply(
        f"{percent(run.p_within(tolerance))} sure to within {number(tolerance)}", sentences
    )


def _last_gain(run: Result, least: float) -> str:
    best = run.running_best
    count = int(np.argmax(best <= best[-1] + least)) + 1
    return f"The run has been within {number(least)} of its final value since evaluation {count:,}."


def more_budget(run: Result, tolerance: float) -> Reply:
    """Give the chance that doubling the budget would gain more than the tolerance."""
    if run.figures.get("exhausted"):
        return Reply("No", ["There is no point left to try."])
    if run.figures.get("reached"):
        return Reply("No", ["The best possible value was reached."])
    if advice.flat(run):
        return Reply("Hardly", ["Only if the objective has a narrow well that has not been hit."])
    if not run.settings.refine:
        return Reply("Probably", ["But the default search reaches better values far sooner."])
    if (said := budget_forecast.forecast(run, tolerance)) is None or not run.nfev:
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
        f"With {counted(run.nfev, 'more evaluation')}, the chance of improving the "
        f"{run.quantity} by more than {number(said.least)} is {percent(said.chance)}."
    ]
    if said.chance >= 0.01:
        likely, low, high = (number(size, 2) for size in said[2:])
        sentences.append(
            f"If it does, expect a gain of about {likely}, "
            f"and most likely (80%) between {low} and {high}."
        )
    noise = "This forecast has not been checked for noisy runs." if run.settings.noisy else ""
    return Reply(answer, [*sentences, noise or _last_gain(run, said.least)])


def what_else(run: Result, tolerance: float) -> Reply:
    """Count the other local optima, and the best designs under other options, that are close."""
    optima = run.local_optima[1:]
    rivals = {one.x.tobytes(): (one.value, one.x) for one in optima}
    for one in by_option.options(run):
        if one.status == by_option.FEASIBLE and one.x is not None and one.choice not in run.effects:
            rivals[one.x.tobytes()] = (run.sign * one.value, one.x)
    if not rivals:
        why = "" if run.has_searches else " This run kept no record of local searches."
        return Reply("Nothing found", [f"No other local optimum was found.{why}"])
    values, points = zip(*sorted(rivals.values(), key=lambda pair: pair[0]), strict=True)
    behind = np.abs(np.array(values) - run.sign * run.fun)
    near = int(np.count_nonzero(behind <= tolerance))
    others = counted(len(behind), "other local optimum", "other local optima")
    if len(rivals) > len(optima):
        others = counted(len(behind), "rival design")
    equal = behind[0] <= 1e-9 * run.objective_scale
    lag = "is as good" if equal else f"is {number(behind[0], 2)} worse"
    return Reply(
        counted(near, "close rival") if near else "Nothing close",
        [
            f"The run found {others}, {near or 'none'} of them within {number(tolerance)} of the "
            "best.",
            f"The next best {lag}, at {point_text(run.space.mapping(points[0]), 4, 3)}.",
        ],
    )


def _ranking(run: Result, found: Sensitivity, axes: list[int], complete: bool) -> Reply:
    """Name the axis with the narrowest range, and if the list is `complete` the widest too."""
    names = run.space.free_names
    widths = found.high - found.low
    first = axes[0]
    last = axes[-1]
    value = f"the {run.quantity}"
    change = f"changes {value} by {number(found.tolerance)}"
    sentences = [f"Moving {names[first]} across {share(widths[first])} of its range {change}."]
    if widths[first] >= 1:
        sentences = [f"Moving {names[first]} across all of its range hardly changes {value}."]
    if not widths[first]:
        step = f"One step of {names[first]}"
        sentences = [f"{step} changes {value} by more than {number(found.tolerance)}."]
    alike = complete and len(axes) > 1 and found.reach[last] < 1.5 * found.reach[first]
    if len(run.constr):  # One that hardly changes the value may decide a constraint.
        sentences.append("That leaves aside what it does to the constraints.")
    elif alike:
        sentences.append("The others matter about as much.")
    elif complete and last != first:
        sentences.append(f"{names[last]} matters least: it can move across {share(widths[last])}.")
    headline = "All alike" if alike else f"Mostly {names[first]}"
    return Reply("None much" if widths[first] > 0.9 else headline, sentences)


def what_matters(run: Result, found: Sensitivity) -> Reply:
    """Name the parameter with the narrowest sensitivity range, and those without effect."""
    space = run.space
    names = space.free_names
    widths = found.high - found.low
    sentences = design.no_effect(run)
    indirect = design.only_constrained(run)
    if indirect:
        sentences.append(
            f"Changing {listed(indirect)} has changed the constraints, but not the {run.quantity}."
        )
    axes = [d for d in design.claimed(run) if not (space.unordered[d] or names[d] in indirect)]
    known = sorted((d for d in axes if np.isfinite(widths[d])), key=lambda d: found.reach[d])
    unknown = [names[d] for d in axes if d not in known]
    if known:
        headline, ranking = _ranking(run, found, known, not (sentences or unknown))
        rest = [f"For {listed(unknown)}, there are too few evaluations to tell."] if unknown else []
        return Reply(headline, ranking + sentences + rest)
    if unknown:
        why = "the evaluations near the best point are too few, or too rough, to tell."
        whose = f"For the others, {why}" if sentences else why.capitalize()
        return Reply("Cannot tell", [*sentences, whose])
    if choices := [names[d] for d in design.claimed(run) if space.unordered[d]]:
        return Reply(listed(choices, 2), ["See the best design under each option.", *sentences])
    return Reply("None much", sentences)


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
    held = "At several limits" if pressed and on else held
    return Reply(held, [*sentences, _failures(run)])
