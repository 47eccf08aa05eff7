"""Numbers, points and claims as text, and tables as safe CSV."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_lookahead.checks import listed, percent, printable
from bayes_lookahead.inference.means.unseen import missed_event
from bayes_lookahead.reporting import claim
from bayes_lookahead.result import Result
from bayes_lookahead.space import option_text, span_text


def share(part: float) -> str:
    if part < 1e-5:
        return "under 0.001%" if part else "0%"
    return f"{100 * part:.2g}%" if part < 0.995 else "100%"


def number(value: Any, digits: int = 6) -> str:
    """Return a number to so many digits, with an exponent only if tiny or huge; or an option."""
    if not isinstance(value, float):
        return option_text(value)
    text = f"{value:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e7 else text


def point_text(params: Mapping[str, Any], most: int, digits: int = 6) -> str:
    parts = [f"{name} = {number(value, digits)}" for name, value in params.items()]
    return ", ".join(parts) if len(parts) <= most + 1 else listed(parts, most)


def error_text(error: float) -> str:
    """Return a standard error to follow its figure, or nothing if that is exact."""
    return f" ± {number(float(error), 2)}" if error else ""


def with_interval(middle: float, low: float, high: float) -> str:
    """Return a figure with its interval, to the digits that the interval warrants."""
    if not high > low:
        return number(float(middle))
    size = max(abs(low), abs(high))
    digits = int(np.clip(2 + np.log10(size / (high - low)), 2, 10)) + 1
    return "{} ({} to {})".format(*(number(float(v), digits) for v in (middle, low, high)))


def of_draws(draws: np.ndarray) -> str:
    """Return the median of the draws, with their central 90%."""
    return with_interval(np.median(draws), *np.quantile(draws, (0.05, 0.95)))


def limit_text(run: Result, k: int, g: float, error: float = 0.0) -> str:
    """Return constraint k at this g in the user's terms, as in "sag = 31 (at most 25)"."""
    name, sign, bound = run.limits[k]
    text = f"{name} = {number(bound + sign * g, 6 if bound else 3)}{error_text(error)}"
    if not run.source.get("limits"):
        return text
    return f"{text} (at {'most' if sign > 0 else 'least'} {bound:.10g})"


def interval_text(run: Result, lead: str = "") -> str:
    """Return the 90% interval as "1 to 2", or after a `lead` as "between 1 and 2"."""
    low, high = run.minimum_interval(0.9)
    if not math.isfinite(high - low):
        return "not estimated yet"
    if 0 < high - low < 1e-6 * abs(run.fun):
        return f"within {max(run.fun - low, high - run.fun):.1g} of {run.fun:.10g}"
    text = span_text(low, high)
    return f"{lead} {text.replace(' to ', ' and ')}" if lead and " to " in text else text


def unseen(run: Result) -> str:
    """Say how large a basin could have been missed."""
    if run.missed_basin == 1:
        return "a better basin of any size could be missed: too few searches began at random"
    return f"a better basin could be missed if it is under {share(run.missed_basin)} of the domain"


def rare_events(run: Result) -> str:
    """Say how rare an event could have been missed."""
    if run.missed_event > 0.5:
        return "even a common event could be missed: the design has had too few replications"
    rarer = f"{1 / run.missed_event:,.0f}"
    text = f"an event could be missed if it strikes less than once in {rarer} replications"
    counts = run.tree["finalists"]["replications"].to_numpy()
    if not run.figures.get("listed") or len(counts) < 2:
        return text
    return f"{text} of this design, or once in {1 / missed_event(counts[1:].min()):,.0f} of a rival"


def two_parts(run: Result) -> dict[str, str]:
    """Say how well this optimum is resolved, what may lie elsewhere, and what both assume."""
    if not run.landscape:
        return {}
    assumed = {"landscape": f'"{run.landscape}": this assumes {claim.ASSUMES[run.landscape]}'}
    if not (parts := claim.parts(run)):
        return assumed
    value = ("mean" if run.settings.noisy else "best") + " value"
    better = "higher" if run.settings.maximize else "lower"
    here = f"is within {parts.resolved:.2g} of the {value} (90%)"
    elsewhere = f"{percent(parts.p_lower)} probability of a {better} {run.side}"
    if run.landscape == "single":
        elsewhere = f"no other {run.side} was looked for"
    elif parts.p_lower:
        elsewhere += f", which would typically be {number(parts.depth, 2)} {better}"
    here = f"this {run.side} {here if parts.resolved else f'is the {value} (90%)'}"
    signs = {"signs": "; ".join(found)} if (found := claim.signs(run)) else {}
    return {"here": here, "elsewhere": elsewhere} | signs | assumed


def better_fit(run: Result) -> str:
    """Say how likely it is that a fit has a lower misfit than the one that was found."""
    if run.certain:
        return "No fit can be better."
    sentences = [f"The least possible misfit is {interval_text(run, 'between')} (90%)."]
    if run.landscape == "single":
        sentences.append("No other minimum was looked for.")
    elif run.landscape and (parts := claim.parts(run)):
        sentences.append(
            f"The probability of a better fit elsewhere is {percent(parts.p_lower)}, in a "
            f'"{run.landscape}" landscape.'
        )
    return " ".join(sentences)


def csv_text(table: pd.DataFrame, index: bool = True) -> str:
    def inert(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return ("'" if cell.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(cell)

    text = {
        name: column.map(inert)
        for name, column in table.select_dtypes(["object", "string"]).items()
    }
    return str(table.assign(**text).rename(columns=inert).to_csv(index=index, lineterminator="\n"))


def csv_row(row: dict[str, Any]) -> str:
    return csv_text(pd.DataFrame([row], dtype=object).fillna("None"), index=False)
