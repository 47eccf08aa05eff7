"""What doubling the budget would gain, as counts over the stored draws of that gain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.reporting.text import Reply, number
from bayes_lookahead.result import Result

#: From these chances of a gain on, more budget would "perhaps" and "probably" help.
PERHAPS = 0.2
PROBABLY = 0.5
EXHAUSTED = "There is no point left to try."


class Forecast(NamedTuple):
    """The `chance` of a gain above `least`, and of such gains the median and the central 80%."""

    least: float
    chance: float
    likely: float
    low: float
    high: float


def forecast(run: Result, least: float) -> Forecast | None:
    """Count the draws that gain more than `least`. The published method has no forecast."""
    draws = run.current["result"]["gain"].to_numpy()
    if not (run.nfev and run.settings.refine and np.isfinite(draws).all()):
        return None
    gains = draws[draws > least]
    sizes = np.quantile(gains, [0.5, 0.1, 0.9]) if len(gains) else np.full(3, np.nan)
    return Forecast(least, len(gains) / len(draws), *sizes.tolist())


def in_words(run: Result, tolerance: float) -> str:
    if run.certain or not (said := forecast(run, tolerance)):
        return ""
    more = counted(run.nfev, "more evaluation")
    return f"{percent(said.chance)} probability that {more} would gain over {said.least:g}"


def headline(chance: float) -> str:
    """Say in a word whether more budget would help."""
    if chance >= PROBABLY:
        return "Probably"
    return "Perhaps" if chance >= PERHAPS else "Unlikely"


def reply(run: Result, tolerance: float, remark: Callable[[], str]) -> Reply:
    """Give the chance that doubling the budget would gain more than the tolerance."""
    if run.figures.get("exhausted"):
        return Reply("No", [EXHAUSTED])
    if run.figures.get("reached"):
        return Reply("No", ["The best possible value was reached."])
    if run.flat:
        return Reply("Hardly", ["Only if the objective has a narrow well that has not been hit."])
    if not run.settings.refine:
        return Reply("Probably", ["The default search would reach better values far sooner."])
    if not (said := forecast(run, tolerance)):
        if run.nfev and np.isfinite(run.minimum_interval()).all():
            return Reply("Not known", ["This run has no forecast."])
        return Reply("Yes", ["The run has not got far enough for a forecast."])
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
    return Reply(headline(said.chance), [*sentences, remark()])
