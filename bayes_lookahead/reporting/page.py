"""The HTML report: one file that needs no network."""

import base64
import io
import json
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from bayes_lookahead.checks import percent, printable
from bayes_lookahead.reporting import (
    advice,
    answer_plots,
    budget_forecast,
    design,
    fit_plots,
    fit_tables,
    limits,
    question_plots,
    questions,
    rivals,
    search_plots,
    sensitivity,
    tables,
    text,
)
from bayes_lookahead.reporting.claim import ASSUMES
from bayes_lookahead.reporting.recipe import recipe
from bayes_lookahead.reporting.tolerance import tolerance_of, tolerance_text
from bayes_lookahead.result import Result

PLOTS = (
    *(answer_plots.minimum, answer_plots.intervals, answer_plots.partition),
    *(search_plots.budget, search_plots.decisions, search_plots.thresholds),
)


def _picture(plot: Callable[[Any], Figure], source: Any) -> str:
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
        figure = plot(source)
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


def _answers(run: Result, tolerance: float | None) -> dict[str, Any]:
    """Return the answers to the six questions, with their tables and pictures."""
    minima = run.minima
    standings = limits.standings(run)
    room = sensitivity.sensitivity_ranges(run, tolerance)
    within = tolerance_of(run, tolerance)
    said = budget_forecast.forecast(run, within)
    drawn: dict[str, Callable[[Result], Figure] | None] = {
        "progress": question_plots.progress if run.nfev else None,
        "gain": partial(question_plots.gain, said=said)
        if said and said.least and said.chance >= 0.01
        else None,
        "optima": partial(question_plots.optima, minima=minima) if len(minima) > 1 else None,
        "room": partial(question_plots.room, found=room) if np.isfinite(room[1:3]).any() else None,
    }
    drawn |= {plot.__name__: plot for plot in PLOTS}
    if not answer_plots.shows_a_distribution(run):
        drawn["minimum"] = None
    if run.has_designs:
        drawn |= {"rivals": partial(rivals.plot, tolerance=within), "optima": None}
        sure = rivals.how_sure(run, within)
        others = rivals.what_else(run, within)
    else:
        sure = questions.how_sure(run, minima, within)
        others = questions.what_else(run, within)
    if run.has_designs and not run.has_searches:
        drawn["thresholds"] = None
    return {
        "rivals": run.has_designs and rivals.table(run),
        "replies": [
            questions.what_to_use(run),
            sure,
            questions.more_budget(run, within),
            others,
            questions.what_matters(run, room),
            questions.what_limits(run, standings),
        ],
        "pictures": {name: _picture(plot, run) for name, plot in drawn.items() if plot},
        "parameters": tables.parameters(run),
        "tolerance": tolerance_text(run, within),
        "own_tolerance": tolerance is not None or run.settings.tolerance is not None,
        "box_chance": design.box_chance(run),
        "minima": tables.minima(run),
        "parts": text.two_parts(run),
        "landscapes": tables.landscapes(run),
        "minima_count": len(minima),
        "moves": tables.moves(run, room),
        "room": room,
        "standings": standings,
        "finalists": tables.finalists(run),
    }


def _fit(run: Result, tolerance: float | None) -> dict[str, Any]:
    """Return the report of a fit, which is about its parameters and not about boxes."""
    minima = run.minima
    room = sensitivity.sensitivity_ranges(run, tolerance) if tolerance else None
    many = run.space.dimensions > fit_plots.MAX_JOINT
    drawn: dict[str, Callable[[Result], Figure] | None] = {
        "draws": fit_plots.draws,
        "correlation": fit_plots.correlation if many else None,
        "fit": fit_plots.fit,
        "optima": partial(question_plots.optima, minima=minima) if len(minima) > 1 else None,
        "room": partial(question_plots.room, found=room) if room else None,
        "budget": search_plots.budget,
    }
    return {
        "fit": {
            "parameters": fit_tables.parameters(run),
            "scatter": fit_tables.scatter(run),
            "misfit": fit_tables.misfit_in_words(run),
            "elsewhere": text.better_fit(run),
            "max_curves": fit_plots.MAX_CURVES,
            "max_joint": fit_plots.MAX_JOINT,
        },
        "pictures": {name: _picture(plot, run) for name, plot in drawn.items() if plot},
        "minima": tables.minima(run),
        "minima_count": len(minima),
        "room": room,
        "moves": room and tables.moves(run, room),
        "standings": limits.standings(run),
    }


def _checks(run: Result, diagnostics: bool, pictures: dict[str, str]) -> dict[str, Any]:
    """Return the boxes that decided, and what NUTS says of their fits."""
    tree = None
    if diagnostics:
        from bayes_lookahead.diagnostics import whole_run

        tree = whole_run.decisive(run)
        if "posterior" in tree.children and not run.is_fit:
            pictures["chains"] = _picture(search_plots.chains, tree)
    found = tree.children if tree is not None else {}
    verdicts = found.get("verdict")
    above = found["searches"]["verdict"].to_dataset() if "searches" in found else {}
    means = found["means"]["verdict"].to_dataset() if "means" in found else {}
    doubts = advice.doubts(run, verdicts, bool(above and above["flagged"]))
    if means and means["flagged"]:
        doubts.append("The diagnostics doubt the model of the designs' means.")
    by_splits = not (run.has_searches or run.has_designs)
    return {
        "doubts": doubts,
        "ranked_boxes": tables.ranked_boxes(run, verdicts) if run.has_searches else [],
        "runners_up": tables.runners_up(run) if by_splits else [],
        "boxes": tables.fits(run, verdicts) if by_splits else [],
        "means": {name: variable.item() for name, variable in means.items()},
        "verdict": {name: variable.item() for name, variable in above.items()},
        "diagnosed": diagnostics,
    }


def render(run: Result, diagnostics: bool, tolerance: float | None = None) -> str:
    """Return the whole page."""
    context: dict[str, Any] = {
        "r": run,
        "fit": None,
        "recipe": recipe(run),
        "versions": json.loads(run.tree["settings"].attrs["versions"]),
        "failures": tables.failures(run),
        "assumes": ASSUMES,
        "max_boxes": tables.MAX_BOXES,
    }
    if run.has_draws:
        context |= _fit(run, tolerance) if run.is_fit else _answers(run, tolerance)
        context["options"] = design.option_tables(run)
        context |= _checks(run, diagnostics, context["pictures"])
    elif not math.isnan(run.fun):
        context |= {
            "nearest": design.design_text(run, run.point),
            "standings": limits.standings(run),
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
    return environment.get_template("report.html").render(context)
