"""The two parts of a claim: how well this minimum is resolved, and whether a lower one exists."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.checks import percent
from bayes_lookahead.reporting.text import interval_text, number, share
from bayes_lookahead.result import Result

#: What each landscape takes for granted.
ASSUMES = {
    "single": "one basin",
    "typical": "that narrow, deep wells are rare, unless the run shows signs of them",
    "hidden": "that narrow, deep wells may exist",
}


class Parts(NamedTuple):
    """Counts over the draws of the minimum at the answer, and of the global one."""

    #: With a probability of 90%, the minimum at the answer is this near its value.
    resolved: float
    #: The probability of a lower one, and then the median distance down to it, or NaN.
    p_lower: float
    depth: float


def parts(run: Result) -> Parts | None:
    """Return the parts, or None if the claims rest on no landscape or have no interval yet."""
    answer = run.current["result"]
    if not run.landscape or not np.isfinite(answer["minimum"]).all():
        return None
    local = answer["local"].to_numpy()
    gaps = run.sign * (local - answer["minimum"].to_numpy())
    return Parts(
        float(np.quantile(np.abs(local - run.fun), 0.9, method="inverted_cdf")),
        float(np.mean(gaps > 0)),
        float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.nan,
    )


def in_words(run: Result, value: str) -> dict[str, str]:
    """Return the parts as `here` and `elsewhere`, if there are any. `value` is what `fun` is."""
    if not (found := parts(run)):
        return {}
    here = f"is within {found.resolved:.2g} of" if found.resolved else "equals"
    better = "higher" if run.settings.maximize else "lower"
    elsewhere = f"{percent(found.p_lower)} probability of a {better} {run.side}"
    if run.landscape == "single":
        elsewhere = f"no other {run.side} was looked for"
    elif found.p_lower:
        elsewhere += f", which would typically be {number(found.depth, 2)} {better}"
    return {
        "here": f"this local {run.side} {here} the {value}, with 90% probability",
        "elsewhere": elsewhere,
    }


def unseen(run: Result) -> str:
    """Say how large a basin could have been missed."""
    if run.missed_basin == 1:
        return "a better basin of any size could be missed: too few searches had a random start"
    return f"a better basin could be missed if it is under {share(run.missed_basin)} of the domain"


def by_landscape(run: Result) -> list[dict[str, Any]]:
    """Return the claim under a landscape that the user has chosen, and under the default."""
    if run.landscape == "typical" or not parts(run):
        return []
    fit = replace(run.settings.fit, sampler="quadrature")
    default = run.under(replace(run.settings, fit=fit, landscape="typical"))
    return [
        {"run": one, "parts": parts(one), "interval": interval_text(one)} for one in (run, default)
    ]
