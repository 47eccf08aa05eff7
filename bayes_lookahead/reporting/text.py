"""A result in a few lines, for terminals and notebooks, and tables as safe CSV."""

import math
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_lookahead.checks import printable
from bayes_lookahead.space import span_text

if TYPE_CHECKING:
    from bayes_lookahead.result import Result


def percent(p: float) -> str:
    """Rounding never claims certainty."""
    return ">99%" if 0.995 <= p < 1 else "<1%" if 0 < p < 0.005 else f"{p:.0%}"


def share(part: float) -> str:
    return f"{100 * part:.2g}%" if part < 0.995 else "100%"


def number(value: float, digits: int = 6) -> str:
    return str(value) if isinstance(value, int) else f"{value:.{digits}g}"


def interval_text(result: "Result") -> str:
    low, high = result.minimum_interval(0.9)
    if not math.isfinite(high - low):
        return "not estimated yet"
    if 0 < high - low < 1e-6 * abs(result.fun):
        return f"within {max(result.fun - low, high - result.fun):.1g} of {result.fun:.10g}"
    return span_text(low, high)


def facts(result: "Result") -> dict[str, str]:
    failed = f"{result.nfail:,} failed" if result.nfail else ""
    if math.isnan(result.fun):
        return {"no result": result.message}
    settings, space = result._settings, result._space
    what = "true mean" if settings.noisy else "maximum" if settings.maximize else "minimum"
    rows = {
        "best point": ", ".join(f"{name} = {number(v)}" for name, v in result.params.items()),
        "mean value" if settings.noisy else "best value": f"{result.fun:.10g}",
        "box": space.label(result.tree["result"]["cell"].to_numpy()),
        "p_correct": f"{percent(result.p_correct)} probability that the box holds the "
        + ("best finalist" if "finalists" in result.tree.children else "optimum"),
        what: f"{interval_text(result)} (90% interval)",
    }
    if settings.noisy:
        rows["luckiest"] = f"{result.luckiest:.10g} (one replication)"
    elif result.missed_basin:
        rows["unseen"] = f"a basin under {share(result.missed_basin)} of the domain could be missed"
    rows["status"] = result.message + (f" {failed}." if failed else "")
    return rows


def plain(result: "Result") -> str:
    return "\n".join(
        f"{key:<11} {' '.join(printable(text).split())}" for key, text in facts(result).items()
    )


def html(result: "Result") -> str:
    cell = 'style="text-align:left"'
    rows = (
        f"<tr><th {cell}>{key}</th><td {cell}>{escape(printable(text))}</td></tr>"
        for key, text in facts(result).items()
    )
    return f"<table>{''.join(rows)}</table>"


def csv_text(table: pd.DataFrame, index: bool = True) -> str:
    def inert(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)

    text = {
        name: column.map(inert)
        for name, column in table.select_dtypes(["object", "string"]).items()
    }
    return str(table.assign(**text).rename(columns=inert).to_csv(index=index, lineterminator="\n"))
