"""The HTML report: one file that needs no network."""

import base64
import io
import json
import math
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayes_lookahead import plots
from bayes_lookahead.checks import printable
from bayes_lookahead.inference.estimate import REASONS
from bayes_lookahead.reporting import advice, boxes, text
from bayes_lookahead.result import Result
from bayes_lookahead.space import WHOLE, span_text

#: Long tables are cut to this many rows.
MAX_BOXES, MAX_FAILURES = 90, 20
#: A point in a table shows this many parameters.
MAX_NAMED = 8


def _picture(plot: Callable[[Any], Figure], source: Any) -> str:
    settings: Any = {"svg.fonttype": "none", "text.usetex": False}
    # Load the backend first: a notebook's turns interactive mode on, which `ioff` would undo.
    plt.draw_if_interactive()
    with (
        warnings.catch_warnings(),
        plt.ioff(),
        plt.style.context("default"),
        plt.rc_context(settings),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        figure, data = plot(source), io.BytesIO()
        try:
            figure.savefig(
                data,
                format="svg",
                dpi=110,
                metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")),
            )
        finally:
            plt.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()


def _parameters(result: Result) -> list[dict[str, str]]:
    space, cell = result._space, result.tree["result"]["cell"].to_numpy()
    chance = {
        name: text.percent(result.p_interval.to_numpy()[d, cell[d]])
        for d, name in enumerate(space.free_names)
    }
    return [
        {
            "name": name,
            "best": text.number(value),
            "range": span_text(*box),
            "chance": chance.get(name, "fixed"),
        }
        for (name, value), box in zip(result.params.items(), result.box, strict=True)
    ]


def _boxes(result: Result, verdicts: xr.DataTree | None) -> list[dict[str, Any]]:
    checked = verdicts.to_dataset().to_dataframe().to_dict("index") if verdicts else {}
    rows: list[dict[str, Any]] = [
        {"box": box, "reason": REASONS.get(box.reason, ""), "check": checked.get(box.label)}
        for box in boxes.subjects(result, None)
    ]
    if len(rows) > MAX_BOXES:
        rows.sort(key=lambda row: not (row["check"] and row["check"]["flagged"]))
    return rows


def _failures(result: Result) -> list[dict[str, Any]]:
    node, errors = (
        result.tree["evaluations"].to_dataset(),
        result.tree["errors"]["message"].to_series(),
    )
    failed = node.isel(evaluation=node["failed"].to_numpy().nonzero()[0][:MAX_FAILURES])
    return [
        {
            "number": number,
            "point": result._space.point_text(x),
            "why": errors.get(number, f"It returned {value}."),
        }
        for number, x, value in zip(
            *(failed[name].to_numpy() for name in ("evaluation", "x", "value")), strict=True
        )
    ]


def _points(result: Result, group: str, dimension: str) -> list[dict[str, Any]]:
    if group not in result.tree.children:
        return []
    node, space = result.tree[group].to_dataset(), result._space
    rows = [
        {str(k): v.to_numpy()[i] for k, v in node.items()} for i in range(node.sizes[dimension])
    ]
    selected = result.tree["result"]["cell"].to_numpy()
    for row in rows:
        values = list(space.mapping(row["x"]).items())
        row["point"] = ", ".join(f"{k} = {text.number(v, 4)}" for k, v in values[:MAX_NAMED])
        row["point"] += ", …" * (len(values) > MAX_NAMED)
        if "cell" in row:
            row["label"] = space.label(np.where(row["cell"] == selected, WHOLE, row["cell"]))
    return rows


def _diagnose(result: Result) -> xr.DataTree:
    """The fits that the result rests on."""
    if not boxes.searched(result):
        return result.diagnose()
    from bayes_lookahead.reporting import searches

    return searches.diagnose(result)


def render(result: Result, diagnostics: bool) -> str:
    attrs, found = result.tree["settings"].attrs, not math.isnan(result.fun)
    options = json.loads(attrs["options"])
    options = {
        "budget": attrs["budget"],
        "rng": options.pop("seed"),
        "intervals": result._space.intervals,
        **options,
    }
    context: dict[str, Any] = {
        "r": result,
        "name": attrs["name"],
        "found": found,
        "settings": result._settings,
        "space": result._space,
        "options": options,
        "versions": json.loads(attrs["versions"]),
        "evidence": result.tree["result"].attrs,
        "failures": _failures(result),
        "max_boxes": MAX_BOXES,
    }
    if found:
        searched = boxes.searched(result)
        tree = _diagnose(result) if diagnostics else None
        verdicts = tree.children["verdict"] if tree else None
        pictures = {n: _picture(getattr(plots, n), result) for n in plots.__all__ if n != "chains"}
        if tree and "posterior" in tree.children:
            pictures["chains"] = _picture(plots.chains, tree)
        context |= {
            "pictures": pictures,
            "interval": text.interval_text(result),
            "parameters": _parameters(result),
            "doubts": advice.doubts(result, verdicts),
            "more_budget": advice.more_budget(result),
            "runners_up": _points(result, "runners_up", "rank"),
            "finalists": _points(result, "finalists", "finalist"),
            "contest": boxes.contest(result) if searched else [],
            "boxes": [] if searched else _boxes(result, verdicts),
            "verdict": {k: v.item() for k, v in verdicts.items()} if searched and verdicts else {},
            "diagnosed": tree is not None,
        }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
    )
    environment.filters |= {"percent": text.percent, "number": text.number}
    return environment.get_template("report.html").render(context)
