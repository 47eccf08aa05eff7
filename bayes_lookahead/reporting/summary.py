"""A result in a few lines, for terminals and notebooks."""

import math
import textwrap
from html import escape

from bayes_lookahead.checks import counted, listed, percent, printable
from bayes_lookahead.reporting import budget_forecast, design, fit_tables, start
from bayes_lookahead.reporting.text import (
    better_fit,
    error_text,
    interval_text,
    limit_text,
    point_text,
    rare_events,
    two_parts,
    unseen,
)
from bayes_lookahead.reporting.tolerance import tolerance_of, tolerance_text
from bayes_lookahead.result import Result

#: The widest line on a terminal, the width of its labels, and the longest list of outputs.
WIDTH = 100
LABEL = 12
NAMED = 10
#: Rows that are broken only after commas, and rows that have several lines.
LISTS = ("best point", "nearest", "outputs", "constraints", "box")
BY_LINE = ("parameters", "notes", "no effect")
#: The row that is laid out as a table, and the most room for an option's name in it.
OPTIONS = "options"
OPTION_WIDTH = 24


def _wrapped(text: str, width: int, at_commas: bool) -> list[str]:
    text = " ".join(printable(text).split())
    bound = text.replace(" ", "\0").replace(",\0", ", ") if at_commas else text
    return [row.replace("\0", " ") for row in textwrap.wrap(bound, width, break_on_hyphens=False)]


def _options(run: Result) -> str:
    """Return the best design under each option, in aligned columns."""
    value = "mean" if run.settings.noisy else "best found"
    rows = []
    for table in design.option_tables(run):
        rows.append([table.choice, "probability" if run.is_fit else "chance to win", value, ""])
        rows += [[f"  {r.option}", r.chance or "-", r.value or "-", r.design] for r in table.rows]
        if table.left_out:
            rows.append([f"  {table.left_out} more", "", "", "see by_option"])
    for row in rows:
        name = printable(row[0]).replace("\n", " ")
        row[0] = name if len(name) <= OPTION_WIDTH else f"{name[: OPTION_WIDTH - 3]}..."
    widths = [max((len(row[k]) for row in rows), default=0) + 2 for k in range(3)]
    lines = []
    for *cells, last in rows:
        first, *rest = _wrapped(last, WIDTH - LABEL - sum(widths), " = " in last) or [""]
        lines.append(("".join(map(str.ljust, cells, widths)) + first).rstrip())
        lines += [" " * sum(widths) + line for line in rest]
    return "\n".join(lines)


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
    rows[OPTIONS] = _options(run)
    rows["notes"] = "\n".join(run.notes)
    rows["draws"] = run.posterior_check.message
    rows["misfit"] = f"{run.fun:.10g}. {fit_tables.scatter(run)}"
    rows["best fit"] = better_fit(run)
    return rows


def _answer(run: Result) -> dict[str, str]:
    """Return the design, its value, and the gain over the design in use."""
    noisy = run.settings.noisy
    value = f"{run.fun:.10g}"
    if run.has_draws and noisy and 0 < run.fun_error < math.inf:
        value = f"{run.fun:.6g}{error_text(run.fun_error)}"
    point = "best point" if run.p_feasible or run.has_draws else "nearest"
    label = "mean value" if noisy else "best value" if run.has_draws else "its value"
    return {
        point: design.design_text(run, run.point),
        label: value if run.quantity == "value" else f"{run.quantity} = {value}",
        "gain": " ".join(start.gain(run)) if run.has_draws else "",
        "no effect": "\n".join(design.no_effect(run)),
    }


def _outputs(run: Result) -> dict[str, str]:
    shown = {run.quantity, *(name for name, _, _ in run.limits)} - {"value", "misfit"}
    others = {name: value for name, value in run.outputs.items() if name not in shown}
    pairs = zip(run.constr.tolist(), run.constr_error.tolist(), strict=True)
    limits = [limit_text(run, k, *pair) for k, pair in enumerate(pairs)]
    rows = {"outputs": point_text(others, NAMED), "constraints": _cut(limits)}
    if run.constr_error.any():
        rows["p_feasible"] = f"{percent(run.p_feasible)} probability that the point is feasible"
    return rows


def _cut(parts: list[str]) -> str:
    return ", ".join(parts) if len(parts) <= NAMED + 1 else listed(parts, NAMED)


def _how_sure(run: Result) -> dict[str, str]:
    """Return the claims about the value, and what more budget would gain."""
    noisy = run.settings.noisy
    tolerance = tolerance_of(run)
    what = "its true mean" if noisy else f"this {run.quantity}"
    best = "best finalist's" if run.about_finalists else "best possible"
    rows = {
        "how sure": f"{percent(run.p_within(tolerance), run.certain)} probability that {what} is "
        f"within {tolerance_text(run, tolerance)} of the {best}"
    }
    key = "true mean" if run.about_finalists else "best mean" if noisy else run.side
    rows[key] = f"{interval_text(run)} (90% interval)"
    if not run.certain and run.nfev and (said := budget_forecast.forecast(run, tolerance)):
        rows["more budget"] = (
            f"{percent(said.chance)} probability that {counted(run.nfev, 'more evaluation')} "
            f"would gain over {said.least:g}"
        )
    return rows


def _behind(run: Result) -> dict[str, str]:
    """Return the box, and what the claims rest on."""
    what = "best finalist" if run.about_finalists else "optimum"
    rows = {
        "box": _cut(design.box_spans(run)),
        "p_correct": f"{design.box_chance(run)} probability that the box holds the {what}",
        **two_parts(run),
    }
    if run.settings.noisy:
        rows["luckiest"] = f"{run.luckiest:.10g} (one replication)"
        rows["rare events"] = rare_events(run)
    if run.missed_basin and run.landscape != "single":
        rows["unseen"] = unseen(run)
    return rows


def facts(run: Result) -> dict[str, str]:
    """Return the rows of a result's summary, by their labels."""
    if math.isnan(run.fun):
        return {"no result": run.message}
    rows = (_of_fit(run) if run.is_fit else _answer(run)) | _outputs(run)
    if run.has_draws and not run.is_fit:
        rows |= _how_sure(run) | {OPTIONS: _options(run)} | _behind(run)
    rows["status"] = run.message + (f" {run.nfail:,} failed." if run.nfail else "")
    return {key: text for key, text in rows.items() if text}


def plain(run: Result) -> str:
    """Return the summary as text."""
    lines = []
    for key, text in facts(run).items():
        rows = text.split("\n") if key in (*BY_LINE, OPTIONS) else [text]
        if key != OPTIONS:
            rows = [line for row in rows for line in _wrapped(row, WIDTH - LABEL, key in LISTS)]
        lines += [f"{key if k == 0 else '':<{LABEL}}{row}" for k, row in enumerate(rows)]
    return "\n".join(lines)


def html(run: Result) -> str:
    style = "text-align:left; vertical-align:top; white-space:"
    rows = (
        f'<tr><th style="{style}nowrap">{key}</th><td style="{style}'
        f'{"pre; font-family:monospace" if key == OPTIONS else "pre-line"}">'
        f"{escape(printable(text))}</td></tr>"
        for key, text in facts(run).items()
    )
    return f"<table>{''.join(rows)}</table>"
