"""What holds the best point back, and where evaluations failed."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.reporting.text import number
from bayes_lookahead.space import constraints, option_text

#: A point is on a bound within this share of the range, and on a constraint within this share of
#: how much that varies.
ON_BOUND, ON_CONSTRAINT = 1e-4, 1e-3
#: A region describes the failures if it holds this share of them, and so many of its points fail.
MOST, MOSTLY = 0.8, 0.6


class Standing(NamedTuple):
    """One constraint at the best point. `state` is "pressed", "free", "broken" or "equality"."""

    text: str
    value: float
    state: str
    #: The value's standard error, in a noisy run.
    error: float = 0.0


def on_bounds(run: Reading) -> list[tuple[str, str]]:
    """Each ordered parameter that lies at an end of its range, with "lower" or "upper"."""
    space = run.space
    gaps = np.abs(space.to_unit(space.bounds.T) - space.to_unit(run.point))
    sides, axes = np.nonzero((gaps < ON_BOUND) & ~space.unordered)
    return [(space.free_names[axes[k]], ("lower", "upper")[sides[k]]) for k in axes.argsort()]


def standings(run: Reading) -> list[Standing]:
    rows, answer = [], run.tree["result"]
    if "cheap_value" in answer:
        described = run.space.constraints
        texts = [t for one in described for t in constraints.in_words(one, run.space.names)]
        equal = [a == b for one in described for a, b in zip(one["low"], one["high"], strict=True)]
        columns = answer["cheap_value"].to_numpy(), answer["cheap_margin"].to_numpy()
        for text, same, value, margin in zip(texts, equal, *columns, strict=True):
            state = "equality" if same else "pressed" if margin < ON_CONSTRAINT else "free"
            rows.append(Standing(text, value, state))
    if len(run.constr):
        seen = run.paid["g"].to_numpy()[~run.paid["failed"].to_numpy()]
        scales = np.quantile(np.abs(seen), 0.9, axis=0)
        for k, (g, scale) in enumerate(zip(run.constr, scales, strict=True), 1):
            error = run.constr_error[k - 1]
            near = -g < max(ON_CONSTRAINT * scale, 2 * error)
            state = "broken" if g > 0 else "pressed" if near else "free"
            rows.append(Standing(f"g{k} ≤ 0", g, state, error))
    return rows


def failing_region(run: Reading) -> tuple[str, int, int] | None:
    """The half-line or option of one parameter that best holds the failures, if any does well.

    With it come the number of failures there, and of points.
    """
    node, space = run.tree["evaluations"], run.space
    failed, x = node["failed"].to_numpy(), node["x"].to_numpy()
    found: list[tuple[float, str, int, int]] = []
    for i in space.free.tolist() if 3 <= failed.sum() < len(failed) else ():
        values, group = np.unique(x[:, i], return_inverse=True)
        fails, counts = np.bincount(group, failed), np.bincount(group)
        splits = {
            "≤": (fails.cumsum(), counts.cumsum()),
            "≥": (fails[::-1].cumsum()[::-1], counts[::-1].cumsum()[::-1]),
        }
        choice = space.choices.get(i)
        for sign, (inside, points) in ({"=": (fails, counts)} if choice else splits).items():
            score = inside / (failed.sum() + points)
            k = int(score.argmax())
            if inside[k] >= MOST * failed.sum() and inside[k] >= MOSTLY * points[k]:
                edge = (
                    option_text(choice.options[int(values[k])]) if choice else number(values[k], 4)
                )
                if points[k] < len(failed):
                    found.append(
                        (score[k], f"{space.names[i]} {sign} {edge}", int(inside[k]), points[k])
                    )
    return max(found)[1:] if found else None
