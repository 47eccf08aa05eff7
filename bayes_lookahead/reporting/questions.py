"""The user's six questions, each answered in a few words and then in a few sentences."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.checks import counted
from bayes_lookahead.inference.basins import Start as Origin
from bayes_lookahead.reporting import advice, limits, outlook
from bayes_lookahead.reporting.leeway import Leeway
from bayes_lookahead.reporting.text import (
    interval_text,
    listed,
    number,
    percent,
    point_text,
    share,
    unseen,
)

#: An optimum is nearly as good if it lies within this share of the spread.
NEARLY = 0.1
#: From these chances of a gain on, more budget would "perhaps" and "probably" help.
PERHAPS, PROBABLY = 0.2, 0.5


class Reply(NamedTuple):
    headline: str
    sentences: list[str]


class Start(NamedTuple):
    """The best of `x0`. In a noisy run `value` is a mean, with its standard `error`."""

    x: np.ndarray
    value: float
    error: float
    feasible: bool


def start_of(run: Reading) -> Start | None:
    x, values = run.paid["x"].to_numpy(), run.paid["value"].to_numpy()
    starts = []
    for point in run.space.starts:
        if (rows := (x == point).all(axis=1)).any():
            rows &= ~run.paid["failed"].to_numpy()
            seen = values[rows] if rows.any() else np.array([np.nan])
            error = (
                seen.std(ddof=1) / np.sqrt(len(seen)) if run.settings.noisy and len(seen) > 1 else 0
            )
            met = rows.any() and (
                "g" not in run.paid or run.paid["g"][rows].mean(axis=0).max() <= 0
            )
            starts.append(Start(point, float(seen.mean()), float(error), bool(met)))
    return min(starts, key=lambda s: (not s.feasible, run.sign * s.value), default=None)


def _against(run: Reading, what: str, value: float) -> str:
    gain = run.sign * (value - run.fun)
    if not gain:
        return f"Nothing beat {what}."
    relative = (
        f" ({share(abs(gain / value))})"
        if value * run.fun > 0 and gain / abs(value) < 0.995
        else ""
    )
    how = "better" if gain > 0 else "worse"
    return f"It is {number(abs(gain), 3)}{relative} {how} than {what}, at {number(value)}."


def what_to_use(run: Reading) -> Reply:
    value = number(run.fun, 5 if run.settings.noisy else 7)
    sentences = [f"Use {point_text(run.params, 6, 5)}."]
    start, earlier = start_of(run), run.scores[: len(run.scores) - run.nfev]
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
            known = f"good to ± {number(2 * start.error, 2)}" if start.error else "one noisy value"
            sentences.append(f"The start's figure is {known}.")
    elif earlier.min(initial=np.inf) < np.inf:
        sentences.append(_against(run, "the best earlier result", run.sign * earlier.min()))
    elif np.isfinite(uniform := run.tree["uniform"]["value"].to_numpy()).sum() > 2:
        typical = number(np.median(uniform[np.isfinite(uniform)]), 3)
        sentences.append(f"No starting point was given. Random points gave about {typical}.")
    return Reply(f"{'Mean' if run.settings.noisy else 'Value'} {value}", sentences)


def how_sure(run: Reading) -> Reply:
    if run.figures.get("exhausted"):
        return Reply("Certain", ["Every point of the domain was evaluated."])
    if run.figures.get("reached"):
        return Reply("Certain", ["The value is the best possible one, as you stated it."])
    what = "the best possible mean" if run.settings.noisy else f"the global {run.side}"
    if run.about_finalists:
        what = "the best finalist's mean"
    sentences = [
        f"That is the chance that {what} lies in the box around this point (see the table).",
        f"The 90% interval for its value is {interval_text(run)}.",
    ]
    if run.searched and run.minima_at(-1).hits[Origin.SCAN] > 0:
        sentences.append("The parameters act independently, and a fine scan of each ended here.")
    if (count := run.figures.get("searches")) and not run.settings.noisy:
        searches = counted(int(count), "independent search", "independent searches")
        sentences.append(f"Of {searches}, {run.figures['agreeing'] or 'none'} reached it.")
    sentences.append(f"{unseen(run).capitalize()}.")
    return Reply(percent(run.p_correct), sentences)


def _last_gain(run: Reading, least: float) -> str:
    best = run.running_best
    count = int(np.argmax(best <= best[-1] + least)) + 1
    return f"The last such gain came at evaluation {count:,} of {run.nfev:,}."


def more_budget(run: Reading) -> Reply:
    if run.figures.get("exhausted"):
        return Reply("No", ["There is no point left to try."])
    if run.figures.get("reached"):
        return Reply("No", ["The best possible value was reached."])
    if advice.flat(run):
        return Reply("Hardly", ["Only if the objective has a narrow well that has not been hit."])
    if not run.settings.refine:
        return Reply("Probably", ["But the default search reaches better values far sooner."])
    if (said := outlook.forecast(run)) is None or not run.nfev:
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
        f"With {counted(run.nfev, 'more evaluation')}, the chance to gain over {said.least:g} is "
        f"{percent(said.chance)}."
    ]
    if said.chance:
        likely, low, high = (number(size, 2) for size in said[2:])
        sentences.append(f"Such a gain would be about {likely} ({low} to {high}, 4 times in 5).")
    noise = "This forecast has not been checked for noisy runs." * run.settings.noisy
    return Reply(answer, [*sentences, noise or _last_gain(run, said.least)])


def what_else(run: Reading, minima: pd.DataFrame) -> Reply:
    if len(minima) < 2:
        why = "" if run.searched else " This run kept no record of local searches."
        return Reply("Nothing found", [f"No other local optimum was found.{why}"])
    behind = np.abs(minima.iloc[1:, len(run.params)].to_numpy(dtype=float) - run.fun)
    limit = float(f"{run.tree['fit'].attrs['as_good']:.2g}") if run.fitted else np.nan
    limit = limit if limit >= 0 else run.tolerance(NEARLY)
    others = counted(len(behind), "other local optimum", "other local optima")
    near = int(np.count_nonzero(behind <= limit))
    second = dict(zip(run.params, minima.astype(object).iloc[1], strict=False))
    lag = "is as good" if behind[0] <= 1e-9 * run.spread else f"is {number(behind[0], 2)} worse"
    return Reply(
        counted(near, "close rival") if near else "Nothing close",
        [
            f"The run found {others}, {near or 'none'} of them within {limit:g} of the best.",
            f"The next best {lag}, at {point_text(second, 4, 3)}.",
        ],
    )


def what_matters(run: Reading, found: Leeway) -> Reply:
    names, widths = np.array(run.space.free_names), found.high - found.low
    known = [int(d) for d in widths.argsort() if np.isfinite(widths[d])]
    unknown = names[np.isnan(widths) & ~run.space.unordered].tolist()
    if not known:
        why = "The evaluations near the best point are too few, or too rough, to tell."
        return Reply("Cannot tell", [why] if unknown else ["See the options' best values below."])
    first, last = known[0], known[-1]
    if run.fitted:
        sizes = [f"{names[d]} to {share(min(widths[d], 1))} of its range" for d in (first, last)]
        text = ", and ".join(dict.fromkeys(sizes))
        return Reply(str(names[first]), [f"The data fix {text}."])
    change = f"before the value changes by {found.tolerance:g}"
    sentences = [f"{names[first]} has {share(widths[first])} of its range to move in {change}."]
    if not widths[first]:
        sentences = [f"One step of {names[first]} changes the value by over {found.tolerance:g}."]
    alike = len(known) > 1 and widths[last] < 1.5 * widths[first]
    if alike:
        sentences.append("The others have about as much.")
    elif last != first:
        sentences.append(f"{names[last]} has the most room, {share(widths[last])}.")
    if unknown:
        sentences.append(f"The evaluations cannot tell for {listed(unknown)}.")
    idle = widths[first] > 0.9
    return Reply("None much" if idle else "All alike" if alike else str(names[first]), sentences)


def what_limits(run: Reading, standings: list[limits.Standing]) -> Reply:
    bounds, sentences = limits.on_bounds(run), []
    pressed = [row.text for row in standings if row.state == "pressed"]
    if bounds:
        ends = listed([f"{name} ({side})" for name, side in bounds])
        sentences.append(f"It lies on the bounds of {ends}. Better values may lie beyond.")
    if pressed:
        sentences.append(f"It is pressed against {listed(pressed)}.")
    if run.constr_error.any():
        sentences.append(f"Its chance of being feasible is {percent(run.p_feasible)}.")
    elif not (bounds or pressed):
        sentences.append(f"It lies clear of every bound{' and constraint' * bool(standings)}.")
    failures = f"{run.nfail:,} of {counted(run.nfev, 'evaluation')} failed"
    failures = failures if run.nfail else "No evaluation failed"
    if region := limits.failing_region(run):
        where, inside, points = region
        failures += f": {inside if inside < run.nfail else 'all'} at {where}"
        failures += f", where {points - inside or 'none'} worked"
    elif run.nfail >= 3:
        failures += ", in no one range of a parameter"
    held = "At a constraint" if pressed else "At a bound" if bounds else "No"
    return Reply("At both" if pressed and bounds else held, [*sentences, f"{failures}."])
