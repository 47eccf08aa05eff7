"""What could be wrong with a result, in plain words."""

import numpy as np
import xarray as xr

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.reporting.text import listed
from bayes_lookahead.result import Result, by_option
from bayes_lookahead.search.posterior.landscape import MAX_DIMENSIONS
from bayes_lookahead.space import option_text

#: The priors were learnt on runs with at least so many evaluations for each parameter, and with
#: this many intervals.
SMALL_BUDGET = 25
INTERVALS = 3
#: A noisy run's feasibility is in doubt below this probability.
UNSURE = 0.8


def flat(run: Result) -> bool:
    values = run.scores[run.scores < np.inf]
    return len(values) > 1 and not np.ptp(values)


def _uncalibrated(run: Result) -> list[str]:
    space = run.space
    unlike = [
        (space.dimensions > MAX_DIMENSIONS, f"{space.dimensions} parameters"),
        (space.discrete.any(), "integers, steps or choices"),
        (space.intervals != INTERVALS, f"{space.intervals} intervals"),
        (run.nfev < SMALL_BUDGET * space.dimensions, "very few evaluations for its size"),
    ]
    if not (found := [text for differs, text in unlike if differs]):
        return []
    return [
        f"This run has {listed(found)}, which is outside what the probabilities were calibrated "
        f"on: up to {MAX_DIMENSIONS} continuous parameters, with {SMALL_BUDGET} or more "
        "evaluations for each. Take them as rough."
    ]


def doubts(run: Result, verdicts: xr.DataTree | None, model_doubted: bool) -> list[str]:
    """Return a sentence on each reason to doubt the result."""
    space = run.space
    found = list(run.source.get("notes", ()))
    if run.figures.get("lost"):
        lost = run.figures["lost"]
        count = run.figures["replicated"]
        found.append(f"The recommended point itself failed in {lost} of {count} replications.")
    if run.maxcv > 0:
        found.append(f"The point is feasible with a chance of only {percent(run.p_feasible)}.")
    elif not run.success:
        found.append(f"The run has not finished. {run.message}")
    if "noise" in run.figures:
        found.append(
            "One point gave two values, so the run went on as a noisy one. With a seed argument "
            "and noisy=True, common seeds could cancel some of the noise."
        )
    if flat(run):
        found.append("Every value was the same. It may be a penalty or a plateau.")
    if run.has_designs and run.maxcv <= 0 and run.p_feasible < UNSURE:
        found.append(f"The point is feasible with a chance of only {percent(run.p_feasible)}.")
    if run.certain or run.figures.get("listed"):
        return found
    found += _uncalibrated(run)
    if run.nfail:
        found.append(
            f"{counted(run.nfail, 'evaluation')} failed. An optimum among failing points would be "
            "missed."
        )
    unsettled = [
        f"{one.choice} = {option_text(one.option)}"
        for one in by_option.options(run)
        if one.status in (by_option.INFEASIBLE, by_option.UNTRIED) and one.probability >= 0
    ]
    if unsettled:
        found.append(
            f"No feasible design is known with {listed(unsettled)}, so the chance that such an "
            "option wins is only a guess."
        )
    low, high = space.box_bounds(run.cell).T
    if ((run.point < low) | (run.point > high)).any():
        found.append("The best point seen lies outside the selected box.")
    if verdicts is not None and (count := int(verdicts["flagged"].sum())):
        fits = f"{count} of {counted(verdicts.sizes['box'], 'fit')}"
        found.append(f"The diagnostics doubt {fits}; see the boxes that decided.")
    if model_doubted:
        found.append("The diagnostics doubt the model of what no search has found.")
    if run.about_finalists:
        found.append(
            "This run's release compared its finalists only, and no design that it missed."
        )
    return found
