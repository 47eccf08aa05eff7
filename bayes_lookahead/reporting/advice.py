"""What could be wrong with a result, and whether more budget would help, in plain words."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_lookahead.reporting.text import percent, share

if TYPE_CHECKING:
    from bayes_lookahead.result import Result

#: The priors were learnt on runs with more evaluations than this for each dimension.
SMALL_BUDGET = 10
#: An improvement of fewer spreads than this is not worth mentioning.
NOTICEABLE = 1e-6


def running_best(result: "Result") -> np.ndarray:
    """The best value after each evaluation, in the search's sign; +inf before the first."""
    node = result.tree["evaluations"]
    return np.minimum.accumulate(
        np.where(node["failed"], np.inf, result._sign * node["value"].to_numpy())
    )


def _flat(result: "Result") -> bool:
    values = result.tree["evaluations"]["value"].to_numpy()[
        ~result.tree["evaluations"]["failed"].to_numpy()
    ]
    return len(values) > 1 and not np.ptp(values)


def _at_bounds(result: "Result") -> list[str]:
    space = result._space
    edge = np.abs(space.to_unit(result.x) - 0.5) > 0.5 - 1e-6
    return [name for name, on in zip(space.free_names, edge, strict=True) if on]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def doubts(result: "Result", verdicts: xr.DataTree | None) -> list[str]:
    space, settings, attrs = result._space, result._settings, result.tree["result"].attrs
    found = []
    if not result.success:
        found.append(f"The run did not finish. {result.message}")
    if "noise" in attrs:
        found.append(
            "The objective gave two values for one point, but was not declared noisy. The best "
            "value is then the luckiest one, and the probabilities do not hold."
        )
    if _flat(result):
        found.append("Every value was the same. It may be a penalty or a plateau.")
    if attrs.get("exhausted"):
        return found or ["Nothing: every point of the domain was evaluated."]
    if result.nfev < SMALL_BUDGET * space.dimensions:
        found.append(
            f"{result.nfev:,} evaluations are very few for this many parameters, so every figure "
            "is rough."
        )
    if result.nfail:
        found.append(
            f"{result.nfail:,} of {result.nfev:,} evaluations failed. An optimum among failing "
            "points would be missed."
        )
    chosen = result.p_interval.to_numpy()[
        np.arange(space.dimensions), result.tree["result"]["cell"]
    ]
    if unsure := [space.free_names[d] for d in chosen.argsort() if chosen[d] < 0.8]:
        found.append(
            f"The range is least certain for {_listed(unsure)} (down to {percent(chosen.min())})."
        )
    if names := _at_bounds(result):
        found.append(
            f"The best point lies on the bounds of {_listed(names)}. Better values may lie beyond."
        )
    if ((result.x < result.box[:, 0]) | (result.x > result.box[:, 1])).any():
        found.append("The best point seen lies outside the selected box.")
    if verdicts is not None and (count := int(verdicts["flagged"].sum())):
        fits = f"{count} of {verdicts.sizes['box']} fits" if verdicts.dims else "the fit"
        found.append(f"The diagnostics doubt {fits}; see the boxes that decided.")
    if settings.noisy:
        found.append(
            "The probability compares the finalists only. A better design that the search missed "
            "is not counted."
        )
    else:
        found.append(
            f"A basin that covers under {share(result.missed_basin)} of the domain may hold none "
            "of the uniform points, and so have been missed."
        )
    return found


def more_budget(result: "Result") -> str:
    attrs, settings = result.tree["result"].attrs, result._settings
    if attrs.get("exhausted"):
        return "No. There is no point left to try."
    if _flat(result):
        return "Only if the objective has a narrow well that has not been hit."
    if not result.success:
        return "Yes. The run stopped early. With a checkpoint, the same call resumes it."
    if settings.noisy:
        return "It would narrow the interval: about four times the budget halves it."
    if not settings.refine:
        return "Probably, but local search (refine=True) reaches better values far sooner."
    best = running_best(result)
    settled = int(np.argmax(best <= best[-1] + NOTICEABLE * attrs["spread"])) + 1
    history = (
        f"The best value last improved noticeably at evaluation {settled:,} of {result.nfev:,}."
    )
    better = 1 - attrs.get("p_found", result.p_within(NOTICEABLE * attrs["spread"]))
    answer = "Probably" if better > 0.5 else "Perhaps" if better > 0.15 else "Probably not"
    return f"{answer}. The chance that a better value exists is {percent(better)}. {history}"
