"""The rows of the report's tables, as text."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.checks import percent
from bayes_lookahead.diagnostics import boxes
from bayes_lookahead.inference.weibull.estimate import REASONS
from bayes_lookahead.reporting import claim, design, sensitivity
from bayes_lookahead.reporting.start import start_of
from bayes_lookahead.reporting.text import interval_text, number, point_text, share
from bayes_lookahead.result import Result
from bayes_lookahead.space import WHOLE, span_text

#: Long tables are cut to this many rows.
MAX_BOXES = 90
MAX_FAILURES = 10
MAX_MINIMA = 8
#: A point in a table shows this many parameters.
MAX_NAMED = 8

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


def landscapes(run: Result) -> Rows:
    """Return the claim under a landscape that the user has chosen, and under the default."""
    if run.landscape == "typical" or not (claim.parts(run) and run.can_rescore):
        return []
    rows = []
    fit = replace(run.settings.fit, sampler="quadrature")
    for name in run.assumed, "typical":
        own = name == run.landscape
        one = run if own else run.under(replace(run.settings, fit=fit, landscape=name))
        claims = {"p": one.p_correct, "parts": claim.parts(one), "interval": interval_text(one)}
        rows.append({"name": name, "own": own} | claims)
    return rows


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


def moves(run: Result, found: sensitivity.Sensitivity) -> Rows:
    """Return each parameter's sensitivity range, the narrowest first."""
    space = run.space
    ends = sensitivity.ranges(run, found)
    widths = found.high - found.low
    rows = []
    for d in widths.argsort(kind="stable"):
        i = space.free[d]
        (low, high) = ends[:, d]
        name = space.names[i]
        if name in run.effects:
            text = design.effect_note(run.effects[name])
        elif space.unordered[d] or name not in run.params:
            continue
        elif space.periodic[d] and widths[d] >= 1:
            text = "all the way round"
        elif np.isfinite(widths[d]):
            text = span_text(low, high) + (" only" if low == high else "")
            text += ", wrapping round" if low > high else ""
        elif np.isfinite(low) or np.isfinite(high):
            text = f"up to {number(high, 4)}" if np.isnan(low) else f"down to {number(low, 4)}"
            text += "; cannot tell the other way"
        else:
            text = "cannot tell"
        room = share(widths[d]) if np.isfinite(widths[d]) else ""
        rows.append({"name": name, "best": number(run.params[name]), "range": text, "room": room})
    return rows


def _by_label(verdicts: xr.DataTree | None) -> dict[str, dict[Any, Any]]:
    rows = verdicts.to_dataset().to_dataframe().to_dict("records") if verdicts else []
    return {row["ranges"]: row for row in rows}


def fits(run: Result, verdicts: xr.DataTree | None) -> Rows:
    checked = _by_label(verdicts)
    rows: Rows = [
        {"box": box, "reason": REASONS.get(box.reason, ""), "check": checked.get(box.label)}
        for box in boxes.subjects(run, None)
    ]
    if len(rows) > MAX_BOXES:
        rows.sort(key=lambda row: not (row["check"] and row["check"]["flagged"]))
    return rows


def ranked_boxes(run: Result, verdicts: xr.DataTree | None) -> Rows:
    """Return each box of a default run with its fit, the verdict on it, and its fit by the MLE."""
    checked = _by_label(verdicts)
    own = boxes.of_boxes(run) if run.has_box_fits else []
    paths = boxes.refitted(run, ("bayes", "mle")) if run.has_box_fits else {}
    return [
        {
            "entry": entry,
            "fit": fit,
            "check": fit and checked.get(fit.label),
            "paths": fit and paths.get(fit.label),
        }
        for entry, fit in zip_longest(boxes.ranked_boxes(run), own)
    ]


def failures(run: Result) -> Rows:
    node = run.tree["evaluations"].to_dataset()
    errors = run.tree["errors"]["message"].to_series()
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


def finalists(run: Result) -> Rows:
    """Return the finalists of a noisy run of format 6 or earlier."""
    if "finalists" not in run.tree.children or run.has_designs:
        return []
    node = run.tree["finalists"].to_dataset()
    rows = [
        {str(k): v.to_numpy()[i] for k, v in node.items()} for i in range(node.sizes["finalist"])
    ]
    rows.sort(key=lambda row: run.sign * row["mean"])
    return [row | {"point": point_text(run.space.mapping(row["x"]), MAX_NAMED, 4)} for row in rows]


def runners_up(run: Result) -> Rows:
    node = run.tree["runners_up"]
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
