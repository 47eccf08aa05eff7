"""Which parameters matter: their sensitivity ranges, as an answer and as a table."""

import numpy as np

from bayes_lookahead.checks import listed
from bayes_lookahead.reporting import design
from bayes_lookahead.reporting.sensitivity import Sensitivity, ranges
from bayes_lookahead.reporting.text import Reply, number, share
from bayes_lookahead.result import Result
from bayes_lookahead.space import span_text


def _ranking(run: Result, found: Sensitivity, axes: list[int], complete: bool) -> Reply:
    """Name the axis with the narrowest range, and if the list is `complete` the widest too."""
    names = run.space.free_names
    widths = found.high - found.low
    first = axes[0]
    last = axes[-1]
    value = f"the {run.quantity}"
    change = f"changes {value} by {number(found.tolerance)}"
    sentences = [f"Moving {names[first]} across {share(widths[first])} of its range {change}."]
    if widths[first] >= 1:
        sentences = [f"Moving {names[first]} across all of its range hardly changes {value}."]
    if not widths[first]:
        step = f"One step of {names[first]}"
        sentences = [f"{step} changes {value} by more than {number(found.tolerance)}."]
    alike = complete and len(axes) > 1 and found.reach[last] < 1.5 * found.reach[first]
    if len(run.constr):  # One that hardly changes the value may decide a constraint.
        sentences.append("Its effect on the constraints is not counted.")
    elif alike:
        sentences.append("The others matter about as much.")
    elif complete and last != first:
        sentences.append(f"{names[last]} matters least: it can move across {share(widths[last])}.")
    headline = "All alike" if alike else f"Mostly {names[first]}"
    return Reply("None much" if widths[first] > 0.9 else headline, sentences)


def what_matters(run: Result, found: Sensitivity) -> Reply:
    """Name the parameter with the narrowest sensitivity range, and those without effect."""
    space = run.space
    names = space.free_names
    widths = found.high - found.low
    sentences = design.no_effect(run)
    indirect = design.only_constrained(run)
    if indirect:
        sentences.append(
            f"Changing {listed(indirect)} has changed the constraints, but not the {run.quantity}."
        )
    axes = [d for d in design.claimed(run) if not (space.unordered[d] or names[d] in indirect)]
    known = sorted((d for d in axes if np.isfinite(widths[d])), key=lambda d: found.reach[d])
    unknown = [names[d] for d in axes if d not in known]
    if known:
        headline, ranking = _ranking(run, found, known, not (sentences or unknown))
        rest = [f"For {listed(unknown)}, there are too few evaluations to tell."] if unknown else []
        return Reply(headline, ranking + sentences + rest)
    if unknown:
        why = "the evaluations near the best point are too few, or too rough, to tell."
        whose = f"For the others, {why}" if sentences else why.capitalize()
        return Reply("Cannot tell", [*sentences, whose])
    if choices := [names[d] for d in design.claimed(run) if space.unordered[d]]:
        return Reply(listed(choices, 2), ["See the best design under each option.", *sentences])
    return Reply("None much", sentences)


def moves(run: Result, found: Sensitivity) -> list[dict[str, str]]:
    """Return each parameter's sensitivity range, the narrowest first."""
    space = run.space
    ends = ranges(run, found)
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
