"""A result in a few lines, for terminals and notebooks, and tables as safe CSV."""

import math
import textwrap
from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from bayes_lookahead.checks import listed, percent, printable
from bayes_lookahead.inference.means.unseen import missed_event
from bayes_lookahead.reporting import claim, fit_tables
from bayes_lookahead.result import Result
from bayes_lookahead.space import option_text, span_text

#: The widest line of a result on a terminal, and the most parameters that it names.
WIDTH = 100
NAMED = 10
LISTS = ("best point", "nearest", "outputs", "constraints", "box")
BY_LINE = ("parameters", "notes")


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


def _of_fit(run: Result) -> dict[str, str]:
    """Return the rows that open a fit's summary. A row's text may have several lines."""
    lines = [
        f"{p['name']} = {p['value']}"
        + (f" ± {p['error']}" if p["error"] and not p["misleading"] else "")
        + (f" (90%: {p['interval']})" if p["interval"] else "")
        + (f", {p['note']}" if p["note"] else "")
        for p in fit_tables.parameters(run)
    ]
    if len(lines) > 2 * NAMED + 1:
        lines[2 * NAMED :] = [f"and {len(lines) - 2 * NAMED} more"]
    rows = {"model": run.model_check.message, "parameters": "\n".join(lines)}
    rows["notes"] = "\n".join(run.notes)
    rows["draws"] = run.posterior_check.message
    rows["misfit"] = f"{run.fun:.10g}. {fit_tables.scatter(run)}"
    rows["best fit"] = better_fit(run)
    return {key: text for key, text in rows.items() if text}


def facts(run: Result) -> dict[str, str]:
    """Return the rows of a result's summary, by their labels."""
    if math.isnan(run.fun):
        return {"no result": run.message}
    noisy = run.settings.noisy
    space = run.space
    rows = {
        "best point" if run.p_feasible or run.has_draws else "nearest": point_text(
            run.params, NAMED
        ),
        "mean value"
        if noisy
        else "best value"
        if run.has_draws
        else "its value": f"{run.fun:.10g}",
    }
    if run.has_draws and noisy and math.isfinite(run.fun_error):
        rows["mean value"] = f"{run.fun:.{6 if run.fun_error else 10}g}{error_text(run.fun_error)}"
    if run.is_fit:
        rows = _of_fit(run)
    limited = [name for name, _, _ in run.limits]
    if outputs := {name: value for name, value in run.outputs.items() if name not in limited}:
        rows["outputs"] = point_text(outputs, NAMED)
    if len(run.constr):
        parts = [
            f"{name} = {number(bound + sign * g, 6 if bound else 3)}{error_text(error)}"
            + (
                f" (at {'most' if sign > 0 else 'least'} {bound:.10g})"
                if run.source.get("limits")
                else ""
            )
            for (name, sign, bound), g, error in zip(
                run.limits, run.constr, run.constr_error, strict=True
            )
        ]
        rows["constraints"] = ", ".join(parts) if len(parts) <= NAMED + 1 else listed(parts, NAMED)
    if run.constr_error.any():
        rows["p_feasible"] = f"{percent(run.p_feasible)} probability that the point is feasible"
    if run.has_designs and (within := run.settings.tolerance) is not None:
        chance = percent(run.p_within(within))
        rows["p_within"] = (
            f"{chance} probability that its true mean is within {within:g} of the best"
        )
    if run.has_draws and not run.is_fit:
        bounds = space.box_bounds(run.cell)
        spans = [f"{space.names[i]} {space.span(i, *bounds[i])}" for i in space.free]
        rows["box"] = ", ".join(spans) if len(spans) <= NAMED + 1 else listed(spans, NAMED)
        what = "best finalist" if run.about_finalists else "optimum"
        chance = percent(run.p_correct, run.certain)
        rows["p_correct"] = f"{chance} probability that the box holds the {what}"
        key = "true mean" if run.about_finalists else "best mean" if noisy else run.side
        rows[key] = f"{interval_text(run)} (90% interval)"
        rows |= two_parts(run)
        if noisy:
            rows["luckiest"] = f"{run.luckiest:.10g} (one replication)"
            rows["rare events"] = rare_events(run)
        if run.missed_basin and run.landscape != "single":
            rows["unseen"] = unseen(run)
    rows["status"] = run.message + (f" {run.nfail:,} failed." if run.nfail else "")
    return rows


def plain(run: Result) -> str:
    """Return the summary as text. Long rows are broken after commas."""
    lines = []
    for key, text in facts(run).items():
        rows = []
        for part in text.split("\n") if key in BY_LINE else [text]:
            part = " ".join(printable(part).split())
            bound = part.replace(" ", "\0").replace(",\0", ", ") if key in LISTS else part
            rows += textwrap.wrap(bound, WIDTH - 12, break_on_hyphens=False)
        lines += [f"{key if k == 0 else '':<12}{row}" for k, row in enumerate(rows)]
    return "\n".join(lines).replace("\0", " ")


def html(run: Result) -> str:
    cell = 'style="text-align:left; white-space:pre-line"'
    rows = (
        f"<tr><th {cell}>{key}</th><td {cell}>{escape(printable(text))}</td></tr>"
        for key, text in facts(run).items()
    )
    return f"<table>{''.join(rows)}</table>"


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
