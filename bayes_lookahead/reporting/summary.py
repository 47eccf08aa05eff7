"""A result in a few lines, for terminals and notebooks."""

import math
from html import escape

from bayes_lookahead.checks import percent, printable
from bayes_lookahead.reporting.observed import view_of
from bayes_lookahead.reporting.text import (
    LABEL,
    NAMED,
    WIDTH,
    joined,
    limit_text,
    point_text,
    wrapped,
)
from bayes_lookahead.result import Result
from bayes_lookahead.result.finding import Severity

#: Rows that are broken only after commas, rows that have several lines, and the one with a table.
LISTS = ("best point", "nearest", "outputs", "constraints", "box")
BY_LINE = ("parameters", "notes", "no effect", "warning")
OPTIONS = "options"


def _outputs(run: Result) -> dict[str, str]:
    shown = {run.quantity, *(name for name, _, _ in run.limits)} - {"value", "misfit"}
    others = {name: value for name, value in run.outputs.items() if name not in shown}
    pairs = zip(run.constr.tolist(), run.constr_error.tolist(), strict=True)
    limits = [limit_text(run, k, *pair) for k, pair in enumerate(pairs)]
    rows = {"outputs": point_text(others, NAMED), "constraints": joined(limits)}
    if run.constr_error.any():
        rows["p_feasible"] = f"{percent(run.p_feasible)} probability that the point is feasible"
    return rows


def facts(run: Result) -> dict[str, str]:
    """Return the rows of a result's summary, by their labels."""
    if math.isnan(run.fun):
        return {"no result": run.message}
    view = view_of(run)
    rows = view.opening() | _outputs(run)
    if run.has_draws:
        warnings = (text for level, text in run.observed.findings() if level is Severity.WARNING)
        rows |= view.claims()
        rows["warning"] = "\n".join(text for text in warnings if text not in run.message)
    rows["status"] = run.message + (f" {run.nfail:,} failed." if run.nfail else "")
    return {key: text for key, text in rows.items() if text}


def plain(run: Result) -> str:
    """Return the summary as text."""
    lines = []
    for key, text in facts(run).items():
        rows = text.split("\n") if key in (*BY_LINE, OPTIONS) else [text]
        if key != OPTIONS:
            rows = [line for row in rows for line in wrapped(row, WIDTH - LABEL, key in LISTS)]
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
