"""The HTML report: one file that needs no network."""

import base64
import io
import json
import warnings
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from bayes_lookahead.checks import counted, percent, printable
from bayes_lookahead.diagnostics.subjects import fits_of
from bayes_lookahead.inference.weibull.estimate import REASONS
from bayes_lookahead.reporting import (
    along,
    budget_forecast,
    claim,
    design,
    limits,
    ranking,
    sensitivity,
    tables,
    text,
)
from bayes_lookahead.reporting.observed import view_of
from bayes_lookahead.reporting.observed.view import View
from bayes_lookahead.reporting.plots import (
    answer,
    front,
    progress,
    questions,
    replications,
    residuals,
    search,
)
from bayes_lookahead.reporting.recipe import recipe
from bayes_lookahead.reporting.tolerance import tolerance_text
from bayes_lookahead.result import AnyResult
from bayes_lookahead.result.finding import warning, worst_first

#: What the templates may call: modules by their names, and those of the plots under `plots`.
TEXTS = along, budget_forecast, claim, design, limits, ranking, sensitivity, tables, text
PLOTS = answer, front, progress, questions, replications, residuals, search


def _picture(plot: Callable[..., Figure], *arguments: Any) -> str:
    """Draw a plot, and return it as an SVG data address."""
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
        figure = plot(*arguments)
        data = io.BytesIO()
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


def _by_name(modules: tuple[ModuleType, ...]) -> dict[str, ModuleType]:
    return {module.__name__.rpartition(".")[2]: module for module in modules}


def _verdicts(tree: xr.DataTree) -> list[dict[Any, Any]]:
    """Return a row for each fit that was diagnosed. A model is known by its group's name."""
    rows = []
    for node in tree.subtree:
        if node.name == "verdict" and node.parent is tree:
            rows += node.to_dataset().to_dataframe().to_dict("records")
        elif node.name == "verdict" and node.parent:
            rows.append({"ranges": node.parent.name} | {k: v.item() for k, v in node.items()})
    return rows


def _judged(view: View, diagnostics: bool) -> dict[str, Any]:
    """Return the findings, and any diagnosis with its verdicts."""
    tree = view.diagnosis() if diagnostics else xr.DataTree()
    verdicts = _verdicts(tree)
    found = view.findings()
    if flagged := sum(row["flagged"] for row in verdicts):
        fits = f"{flagged} of {counted(len(verdicts), 'fit')}"
        found.append(warning(f"The diagnostics doubt {fits}; see their table below."))
    return {"findings": worst_first(found), "diagnosis": tree, "verdicts": verdicts}


def render(run: AnyResult, diagnostics: bool, tolerance: Any = None) -> str:
    """Return the whole page, from the template of the kind of run."""
    view = view_of(run, tolerance)
    context = _by_name(TEXTS) | {
        "r": run,
        "view": view,
        "plots": _by_name(PLOTS),
        "draw": _picture,
        "fits_of": fits_of,
        "reasons": REASONS,
        "tolerance_text": tolerance_text,
        "recipe": recipe(run),
        "versions": json.loads(run.current["settings"].attrs["versions"]),
        **(_judged(view, diagnostics) if run.has_draws else {}),
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
    )
    environment.filters |= {
        "percent": partial(percent, exact=run.certain),
        "number": text.number,
        "error": text.error_text,
    }
    return environment.get_template(view.template).render(context)
