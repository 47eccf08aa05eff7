"""The bounds and constraints that are active at the best point, and where evaluations failed."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.checks import counted, listed, percent
from bayes_lookahead.reporting.design import claimed
from bayes_lookahead.reporting.text import Reply, error_text, number, share
from bayes_lookahead.result import AnyResult, Result
from bayes_lookahead.result.run import Run
from bayes_lookahead.space import Space, constraints, option_text

#: A point is on a bound within this share of the range, and on a constraint within this share of
#: how much that varies.
ON_BOUND = 1e-4
ON_CONSTRAINT = 1e-3
#: It is near either within this share: of the range, of the limit's size, or of that variation.
NEAR = 0.05
AT = "at its limit"
CLOSE = "near its limit"
#: A region describes the failures if it holds this share of them, and so many of its points fail.
MOST = 0.8
MOSTLY = 0.6


class Standing(NamedTuple):
    """One constraint at the best point, in the user's units."""

    name: str
    #: The whole constraint, such as "stress ≤ 10".
    text: str
    value: float
    #: The nearer limit.
    limit: float
    #: "broken", "at its limit", "near its limit", "clear" or "equality".
    state: str
    #: The distance from the limit, as a share of the limit or of how much the value varies.
    nearness: float
    #: The value's standard error, in a noisy run.
    error: float = 0.0

    @property
    def margin(self) -> str:
        """The distance in words, such as '0.016 (1.1%) below its limit of 1.5'."""
        gap = abs(self.value - self.limit)
        if self.state == "equality" or (self.state == AT and not self.error):
            return f"at its limit of {number(self.limit)}"
        part = f" ({share(gap / abs(self.limit))})" if gap < abs(self.limit) / 2 else ""
        side = "below" if self.value < self.limit else "above"
        return f"{number(gap, 2)}{part} {side} its limit of {number(self.limit)}"


def _state(margin: float, value: float, limit: float, error: float = 0.0) -> tuple[str, float]:
    """Judge a constraint that is met. `margin` is in units of how much its value varies."""
    gap = abs(value - limit)
    nearness = gap / abs(limit) if limit else margin
    if max(margin, nearness / 10) < ON_CONSTRAINT or gap < 2 * error:
        return AT, nearness
    return (CLOSE if nearness < NEAR else "clear"), nearness


def to_bounds(space: Space, x: np.ndarray) -> np.ndarray:
    """Return (..., side, dimension): the share of the range from points to each end, if any."""
    gaps = np.abs(space.to_unit(space.bounds.T) - space.to_unit(x)[..., None, :])
    return np.where(space.unordered | space.periodic, np.inf, gaps)


def near_bounds(run: Result) -> list[tuple[str, str, float, bool]]:
    """Return each parameter near an end of its range: its name, which end, that, and if on it."""
    space = run.space
    gaps = to_bounds(space, run.point)
    sides, axes = np.nonzero(gaps < NEAR)
    return [
        (
            space.free_names[d],
            ("lower", "upper")[s],
            float(space.bounds[space.free[d], s]),
            bool(gaps[s, d] < ON_BOUND),
        )
        for d, s in sorted(zip(axes, sides, strict=True))
        if d in claimed(run)
    ]


def _of_parameters(run: Run, answer: xr.Dataset) -> list[Standing]:
    rows = []
    described = [
        row for one in run.space.constraints for row in constraints.in_words(one, run.space.names)
    ]
    columns = answer["cheap_value"].to_numpy().tolist(), answer["cheap_margin"].to_numpy().tolist()
    for (name, text, ends), value, margin in zip(described, *columns, strict=True):
        limit = min(ends, key=lambda end: abs(end - value), default=np.inf)
        state = ("equality", np.inf) if ends[:1] == ends[1:] else _state(margin, value, limit)
        rows.append(Standing(name, text, value, limit, *state))
    return rows


def standings(run: Result) -> list[Standing]:
    return standings_at(run, run.current["result"].to_dataset())


def standings_at(run: AnyResult, design: xr.Dataset) -> list[Standing]:
    """Return the constraints on the parameters, and then those of the simulation."""
    rows = _of_parameters(run, design) if "cheap_value" in design else []
    if "g" in design:
        constr = design["g"].to_numpy()
        errors = design["g_error"].to_numpy() if "g_error" in design else np.zeros(len(constr))
        seen = run.all_points["g"].to_numpy()[~run.all_points["failed"].to_numpy()]
        scales = np.quantile(np.abs(seen), 0.9, axis=0).clip(1e-300).tolist()
        columns = run.limits, constr.tolist(), errors.tolist(), scales
        for (name, sign, bound), g, error, scale in zip(*columns, strict=True):
            value = bound + sign * g
            text = f"{name} {'≤' if sign > 0 else '≥'} {bound:.10g}"
            state, near = ("broken", -g) if g > 0 else _state(-g / scale, value, bound, error)
            rows.append(Standing(name, text, value, bound, state, near, error))
    return rows


def failing_region(run: Run) -> tuple[str, int, int] | None:
    """Return the half-line or option of one parameter that best holds the failures, or None.

    With it come the number of failures there, and of points.
    """
    node = run.current["evaluations"]
    space = run.space
    failed = node["failed"].to_numpy()
    x = node["x"].to_numpy()
    present = space.conditions.present(x)
    found: list[tuple[float, str, int, int]] = []
    for i in space.free.tolist() if 3 <= failed.sum() < len(failed) else ():
        there = present[:, i]
        if not there.any():
            continue
        values, group = np.unique(x[there, i], return_inverse=True)
        fails = np.bincount(group, failed[there])
        counts = np.bincount(group)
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


def _bounds(run: Result) -> tuple[list[str], bool, bool]:
    """Return sentences on the bounds, and whether the point is on one and near one."""
    found = near_bounds(run)
    sentences = []
    if on := [f"the {side} bound of {name}" for name, side, _, there in found if there]:
        sentences.append(f"It lies on {listed(on, 3)}. Better values may lie beyond.")
    near = [
        f"{name} is {number(run.params[name], 4)}, near its {side} bound of {number(end)}."
        for name, side, end, there in found
        if not there
    ]
    return sentences + near[:2], bool(on), bool(near)


def failures(run: Run) -> str:
    if not run.nfail:
        return "No evaluation failed."
    text = f"{run.nfail:,} of {counted(run.nfev, 'evaluation')} failed"
    if not (region := failing_region(run)):
        return text + (", and no single parameter explains where." if run.nfail >= 3 else ".")
    where, inside, points = region
    worked = counted(int(points - inside), "point") if points > inside else "no point"
    part = inside if inside < run.nfail else "all"
    return f"{text}, {part} of them at {where}. In that range {worked} worked."


def what_limits(run: Result) -> Reply:
    """Say which bounds and constraints are active, and where evaluations failed."""
    (sentences, on, near) = _bounds(run)
    rows = sorted(standings(run), key=lambda row: row.nearness)
    rows = [row for row in rows if row.nearness < np.inf]
    close = [row for row in rows if row.state != "clear"]
    for row in close[:3] or rows[:1]:
        lead = row.name if close else f"The nearest constraint has room: {row.name}"
        value = (
            ""
            if row.margin.startswith("at")
            else f"{number(row.value, 4)}{error_text(row.error)}, which is "
        )
        sentences.append(f"{lead} is {value}{row.margin}.")
    if len(close) > 3:
        sentences.append(f"The table has {len(close) - 3} more that are near their limits.")
    if run.constr_error.any():
        sentences.append(f"The chance that it meets all constraints is {percent(run.p_feasible)}.")
    if not (on or near):
        sentences.append("No parameter is near a bound.")
    pressed = any(row.state != CLOSE for row in close)
    held = "Nearly" if close or near else "No"
    if pressed:
        held = "At several limits" if on else "At a constraint"
    elif on:
        held = "At a bound"
    return Reply(held, [*sentences, failures(run)])
