"""The rows of the report's tables, as text."""

from typing import Any

import numpy as np

from bayes_lookahead.checks import percent
from bayes_lookahead.diagnostics import race, subjects
from bayes_lookahead.reporting import design
from bayes_lookahead.reporting.start import start_of
from bayes_lookahead.reporting.text import number
from bayes_lookahead.result import Result
from bayes_lookahead.result.run import Run
from bayes_lookahead.space import WHOLE

#: Long tables are cut to this many rows.
MAX_BOXES = 90
MAX_FAILURES = 10
MAX_MINIMA = 8

type Rows = list[dict[str, Any]]


def parameters(run: Result) -> Rows:
    """Return every parameter. One that is absent or has no effect has a `note`, and no claim."""
    space = run.space
    start = start_of(run)
    started = space.mapping(start.x) if start else {}
    bounds = space.box_bounds(run.cell)
    chances = {
        space.free_names[d]: percent(run.p_interval.to_numpy()[d, run.cell[d]], run.certain)
        for d in design.claimed(run)
    }
    notes = {name: design.effect_note(found) for name, found in run.effects.items()}
    notes |= {name: "not used" for name in space.names if name not in run.params}
    return [
        {
            "name": name,
            "best": number(run.params[name]) if name in run.params else "",
            "start": number(started[name]) if name in started else "",
            "note": notes.get(name, ""),
            "range": space.span(i, *bounds[i]) if name in chances else notes.get(name, "fixed"),
            "chance": chances.get(name, ""),
        }
        for i, name in enumerate(space.names)
    ]


def minima(run: Result) -> Rows:
    return [
        {
            "point": design.design_text(run, one.x, 4),
            "value": number(float(run.sign * one.value)),
            "behind": number(float(abs(run.sign * one.value - run.fun)), 2),
            "reached": one.reached,
            "converged": one.converged,
        }
        for one in run.local_optima[:MAX_MINIMA]
    ]


def ranked_boxes(run: Result) -> Rows:
    """Return each box of a default run with its fit, and that fit by Bayes and by the MLE."""
    paths = subjects.refitted(run, ("bayes", "mle"))
    return [
        {"entry": entry, "fit": fit, "paths": paths.get(fit.label)}
        for entry, fit in zip(race.ranked_boxes(run), race.of_boxes(run), strict=True)
    ]


def failures(run: Run) -> Rows:
    node = run.current["evaluations"].to_dataset()
    errors = run.current["errors"]["message"].to_series()
    failed = node.isel(evaluation=node["failed"].to_numpy().nonzero()[0][:MAX_FAILURES])
    columns = (failed[name].to_numpy() for name in ("evaluation", "x", "value"))
    return [
        {
            "number": n,
            "point": run.space.point_text(x),
            "why": errors.get(
                n, f"It returned {value}{', with a g of NaN' if abs(value) < 1e100 else ''}."
            ),
        }
        for n, x, value in zip(*columns, strict=True)
    ]


def runners_up(run: Result) -> Rows:
    node = run.current["runners_up"]
    space = run.space
    columns = (node[name].to_numpy() for name in ("cell", "probability", "value"))
    return [
        {
            "label": space.label(np.where(cell == run.cell, WHOLE, cell)),
            "probability": p,
            "value": v,
        }
        for cell, p, v in zip(*columns, strict=True)
    ]
