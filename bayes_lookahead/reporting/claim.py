"""The two parts of a claim: how well this minimum is resolved, and whether a lower one exists."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import counted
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
    answer = run.tree["result"]
    if not run.landscape or "local" not in answer or not np.isfinite(answer["minimum"]).all():
        return None
    local = answer["local"].to_numpy()
    gaps = run.sign * (local - answer["minimum"].to_numpy())
    return Parts(
        float(np.quantile(np.abs(local - run.fun), 0.9, method="inverted_cdf")),
        float(np.mean(gaps > 0)),
        float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.nan,
    )


def signs(run: Result) -> list[str]:
    """Return what the searches of an exact run showed that speaks of a better optimum."""
    if not run.has_searches or run.settings.noisy or run.landscape == "single":
        return []
    data = run.minima_at(-1)
    best, *others = data.neighbours.astype(int).tolist()
    once = others.count(1) + (best == 1)
    found = []
    if max(others, default=0) > 2 * best:
        found.append(f"a worse optimum was reached {max(others)} times, and this one {best}")
    if others and once:
        found.append(f"{counted(once, 'optimum was', 'optima were')} reached only once")
    if data.unexplained:
        found.append("the residuals are far above the scatter of the data")
    if "search" in run.draws and run.draws["search"][0] == "stalled":
        found.append("the best search has stalled at a kink")
    return found
