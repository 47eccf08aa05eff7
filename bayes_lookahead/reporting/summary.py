"""A result in a few lines, for terminals and notebooks."""

from html import escape

from bayes_lookahead.checks import printable
from bayes_lookahead.reporting.observed import view_of
from bayes_lookahead.reporting.text import LABEL, WIDTH, wrapped
from bayes_lookahead.result import AnyResult

#: Rows that are broken only after commas, rows that have several lines, and those with a table.
LISTS = ("best point", "nearest", "outputs", "constraints", "box", "ranges")
BY_LINE = ("parameters", "notes", "no effect", "warning")
TABLES = ("options", "designs")


def facts(run: AnyResult) -> dict[str, str]:
    """Return the rows of a result's summary, by their labels."""
    return {key: text for key, text in view_of(run).facts().items() if text}


def plain(run: AnyResult) -> str:
    """Return the summary as text."""
    lines = []
    for key, text in facts(run).items():
        rows = text.split("\n") if key in (*BY_LINE, *TABLES) else [text]
        if key not in TABLES:
            rows = [line for row in rows for line in wrapped(row, WIDTH - LABEL, key in LISTS)]
        lines += [f"{key if k == 0 else '':<{LABEL}}{row}" for k, row in enumerate(rows)]
    return "\n".join(lines)


def html(run: AnyResult) -> str:
    style = "text-align:left; vertical-align:top; white-space:"
    rows = (
        f'<tr><th style="{style}nowrap">{key}</th><td style="{style}'
        f'{"pre; font-family:monospace" if key in TABLES else "pre-line"}">'
        f"{escape(printable(text))}</td></tr>"
        for key, text in facts(run).items()
    )
    return f"<table>{''.join(rows)}</table>"
