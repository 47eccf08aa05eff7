"""Plots of a front: in the objectives, in the parameters, and over the run."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from bayes_lookahead.inference.front.corners import REACH
from bayes_lookahead.reporting import along
from bayes_lookahead.reporting.observed.front import FrontView
from bayes_lookahead.reporting.plots.answer import MAX_POINTS, NOTHING, scale_axis
from bayes_lookahead.reporting.plots.race import draw_actions
from bayes_lookahead.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    label,
    note,
    only_note,
    panels,
)
from bayes_lookahead.reporting.text import number
from bayes_lookahead.result import ParetoResult
from bayes_lookahead.result.front import knee
from bayes_lookahead.result.result import checked

#: The colours of the options, which leave out those of the marks and of the band.
OPTIONS = BLUE, GREEN, PINK, "#7A5C00", "#332288", "#000000"
KNEE: dict[str, Any] = {"marker": "*", "ms": 15, "mfc": RED, "mec": "white", "ls": "", "zorder": 5}
START: dict[str, Any] = {"marker": "D", "ms": 8, "mfc": ORANGE, "mec": "k", "ls": "", "zorder": 4}
#: The most panels of parameters, lines of parallel coordinates, and rows of limits.
MAX_PANELS = 36
MAX_LINES = 300
MAX_LIMITS = 24
#: The least depth that is drawn, in extents.
SHALLOW = 1e-4


def _legend(figure: Figure) -> None:
    entries = {
        name: handle
        for ax in figure.axes
        for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    style: dict[str, Any] = {"ncols": 4, "frameon": False, "fontsize": 9}
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", **style)


def _name(run: ParetoResult, j: int, length: int = 28) -> str:
    name, way = list(run.objectives.items())[j]
    return f"{label(name, length, 2)} ({way})"


def _values(run: ParetoResult, scaled: np.ndarray) -> np.ndarray:
    return np.asarray(run.objectives.signs * run.frame.unscaled(scaled))


def _groups(run: ParetoResult) -> Iterator[tuple[str, np.ndarray, str]]:
    """Yield the designs' label, rows and colour, by the first Choice that changes on the front."""
    rest = np.arange(len(run.fun))
    for choice, parts in along.options(run).items():
        used = [part for part in parts if part.share]
        if 1 < len(used) <= len(OPTIONS):
            for part, colour in zip(used, OPTIONS, strict=False):
                rest = np.setdiff1d(rest, part.rows)
                yield label(f"{choice} = {part.name}", 26, 1), part.rows, colour
            if len(rest):
                yield label(f"without {choice}", 26, 1), rest, GREY
            return
    yield "the front found", rest, BLUE


def _designs(ax: Axes, run: ParetoResult, x: np.ndarray, y: np.ndarray) -> None:
    """Draw the front's designs and its knee, at these coordinates."""
    style: dict[str, Any] = {"ms": 5 if len(x) < 60 else 3, "mew": 0, "rasterized": len(x) > 300}
    for name, rows, colour in _groups(run):
        ax.plot(x[rows], y[rows], "o", color=colour, label=name, zorder=3, **style)
    if len(x) > 1:
        row = knee.knee(run.scaled)
        ax.plot(x[row], y[row], label="knee", **KNEE)


def _starts_of(run: ParetoResult) -> list[tuple[np.ndarray, str]]:
    """Return the objectives of each design in use, and its label."""
    return [
        (one.fun, "your start" + ("" if one.start.feasible else " (infeasible)"))
        for one in FrontView(run).in_use
        if not np.isnan(one.fun).any()
    ]


def _within_limits(run: ParetoResult, values: np.ndarray) -> np.ndarray:
    """Return values (point, objective), moved within any limits on the objectives."""
    names = list(run.objectives)
    for name, sign, bound in run.limits:
        if name in names:
            j = names.index(name)
            values[:, j] = sign * np.minimum(sign * values[:, j], sign * bound)
    return values


def _draw_band(ax: Axes, run: ParetoResult, band: along.Band) -> None:
    """Fill from the staircase of a front of two objectives to each level of the band."""
    steps = np.stack([band.definers[:, 1], band.corners, band.definers[:, 0]], axis=1)
    steps[0, 0, 1] += REACH
    steps[-1, -1, 0] += REACH
    for k, level in enumerate(along.LEVELS):
        moves = np.column_stack([band.shifts[k], band.depths[k], band.shifts[k]])
        edge = (steps - moves[..., None]).reshape(-1, 2)
        outline = _within_limits(run, _values(run, np.vstack([edge, steps.reshape(-1, 2)[::-1]])))
        # The outermost band may reach far, so it does not set the limits.
        if level == along.LEVELS[-1]:
            ax.autoscale_view()
            ax.set_autoscale_on(False)
        name = f"true front, {level:.0%}"
        ax.fill(*outline.T, color=SKY, alpha=0.55 / 1.9**k, lw=0, label=name)


def front(result: ParetoResult) -> Figure:
    """Plot the front, its knee, the design in use, and where the true front may lie.

    With three or four objectives, there is a panel for each pair.
    """
    run = checked(result, ParetoResult)
    if not len(run.fun):
        return only_note(NOTHING)
    side = len(run.objectives) - 1
    figure, axes = panels(side, side, 3.6 if side == 1 else 2.1 * side, sharex="col", sharey="row")
    grid = axes.reshape(side, side)
    band = along.band(run) if run.has_draws and not run.certain else None
    seen = run.objectives.signs * run.scores[:: 1 + len(run.scores) // MAX_POINTS]
    for i, j in combinations(range(side + 1), 2):
        ax = grid[j - 1, i]
        ax.margins(0.07)
        if len(run.fun) == 1:  # It has no range of its own to show.
            ax.update_datalim(seen[:, [i, j]])
        _designs(ax, run, run.fun[:, i], run.fun[:, j])
        for fun, name in _starts_of(run):
            ax.plot(*fun[[i, j]], label=name, **START)
        if band and side == 1:
            _draw_band(ax, run, band)
    for i, j in combinations(range(side + 1), 2):
        ax = grid[j - 1, i]
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        if band and side > 1:
            far = _values(run, band.corners - band.depths[along.LEVELS.index(0.9), :, None])
            ax.plot(*far.T[[i, j]], "o", color=SKY, alpha=0.3, ms=5, mew=0, label="true front, 90%")
        style: dict[str, Any] = {"ms": 3, "alpha": 0.5, "rasterized": True, "zorder": 1}
        ax.plot(*seen.T[[i, j]], ".", color=GREY, label="other feasible designs", **style)
        ax.set(xlabel=_name(run, i), ylabel=_name(run, j, 18))
        ax.label_outer()
    for ax in grid[np.triu_indices(side, 1)]:
        ax.set_axis_off()
    _legend(figure)
    return figure


def parallel(result: ParetoResult) -> Figure:
    """Plot each design of the front as a line across the objectives, with the best at the top."""
    run = checked(result, ParetoResult)
    if not len(run.fun):
        return only_note(NOTHING)
    figure, [ax] = panels(height=3.2)
    at = np.arange(len(run.objectives))
    shown = np.union1d(along.thinned(len(run.fun), MAX_LINES), knee.ends(run.scaled))
    for name, rows, colour in _groups(run):
        lines = [np.column_stack([at, one]) for one in run.scaled[np.intersect1d(rows, shown)]]
        ax.add_collection(LineCollection(lines, colors=colour, lw=0.8, alpha=0.4, label=name))
    ax.plot(run.scaled[knee.knee(run.scaled)], color=RED, lw=2.5, label="knee")
    for fun, name in _starts_of(run):
        scaled = run.frame.scaled(run.objectives.signs * fun)
        ax.plot(scaled, "--", color=ORANGE, lw=2.5, label=name)
    box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
    for level, align in (0.0, "bottom"), (1.0, "top"):
        for j, value in enumerate(_values(run, np.full(len(at), level)).tolist()):
            place = level + 0.04 * (2 * level - 1)
            ax.text(j, place, number(value, 4), ha="center", va=align, size=9, bbox=box)
    ax.vlines(at, 0, 1, color="black", lw=1)
    ax.set_xticks(at, [_name(run, j, 22) for j in at.tolist()])
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.set_ylim(np.clip(ax.get_ylim()[1], 1.15, 2), -0.15)
    ax.spines[:].set_visible(False)
    _legend(figure)
    return figure


def _unwrapped(ax: Axes, values: np.ndarray, low: float, period: float) -> np.ndarray:
    """Return a periodic parameter's values with the cut in their widest gap, and label the axis."""
    known = np.sort(values[~np.isnan(values)])
    first = known[np.diff(known, prepend=known[-1] - period).argmax()]
    values = first + (values - first) % period
    middle = (first + np.nanmax(values)) / 2
    ax.set_ylim(middle - 0.55 * period, middle + 0.55 * period)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda v, _: f"{low + (v - low) % period:.4g}"))
    ax.yaxis.set_ticks(low + period / 4 * (np.ceil(4 * (middle - low) / period) + np.arange(-2, 2)))
    return values


def _draw_parameter(ax: Axes, run: ParetoResult, d: int, j: int) -> None:
    space = run.space
    x = run.current["front"]["x"].to_numpy()
    values = np.where(space.conditions.present(x), x, np.nan)[:, space.free[d]]
    if np.isnan(values).all():
        note(ax, f"{label(space.free_names[d], 22)}\nis not used on the front")
        return
    scale_axis(ax, space, d, "y")
    ax.yaxis.set_label_text(label(space.free_names[d], 14))
    if space.periodic[d]:
        edges = space.grid(d)
        values = _unwrapped(ax, values, space.low[d], edges[-1] - edges[0])
    _designs(ax, run, run.fun[:, j], values)
    ax.update_datalim(run.fun[:, [j, j]], updatey=False)
    for line in ax.lines:
        line.set_clip_on(False)


def parameters(result: ParetoResult) -> Figure:
    """Plot each parameter along the front: against the first of two objectives, or else each.

    Of many parameters, those are shown that change the most.
    """
    run = checked(result, ParetoResult)
    if not len(run.fun):
        return only_note(NOTHING)
    against = range(len(run.objectives)) if len(run.objectives) > 2 else range(1)
    spread = run.space.to_unit(run.current["front"]["x"].to_numpy()).std(axis=0)
    shown = np.sort(np.argsort(-spread, kind="stable")[: MAX_PANELS // len(against)])
    pairs = [(d, j) for d in shown for j in against]
    columns = len(against) if len(against) > 1 else min(len(pairs), 3)
    lines = -(-len(pairs) // columns)
    figure, axes = panels(lines, columns, 0.9 + 1.55 * lines, sharex="col")
    for k, (ax, (d, j)) in enumerate(zip(axes, pairs, strict=False)):
        _draw_parameter(ax, run, d, j)
        if k >= len(pairs) - columns:
            ax.tick_params(labelbottom=True)
            ax.set_xlabel(_name(run, j, 18))
        if j:
            ax.set_ylabel("")
    for ax in axes[len(pairs) :]:
        ax.set_axis_off()
    _legend(figure)
    return figure


def _by_objective(run: ParetoResult, height: float) -> tuple[Figure, np.ndarray]:
    """Return a panel for the first of two objectives, or else for each."""
    count = len(run.objectives)
    figure, axes = panels(1, count if count > 2 else 1, height, sharey=True)
    for j, ax in enumerate(axes):
        ax.set_xlabel(_name(run, j, 16 if count > 2 else 40))
    return figure, axes


def limits(run: ParetoResult, active: list[along.Part]) -> Figure:
    """Plot where on the front each limit is active."""
    active = active[:MAX_LIMITS]
    figure, axes = _by_objective(run, 0.9 + 0.27 * len(active))
    rows = along.thinned(len(run.fun), along.MAX_DESIGNS)
    for j, ax in enumerate(axes):
        for k, part in enumerate(active):
            for values, colour in (run.fun[rows, j], "#d8dee6"), (run.fun[part.rows, j], BLUE):
                ax.plot(values, np.full(len(values), k), "|", color=colour, ms=9, rasterized=True)
    axes[0].set_yticks(range(len(active)), [label(part.name, 36, 1) for part in active])
    axes[0].set_ylim(len(active) - 0.5, -0.5)
    return figure


def _as_shares(ax: Axes, text: str) -> None:
    ax.set(yscale="log", ylabel=text)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda v, _: f"{100 * v:g}%"))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.tick_params(which="minor", labelleft=False)


def depths(run: ParetoResult, tolerance: Mapping[str, float]) -> Figure:
    """Plot how far the true front may lie beyond each corner, as a share of the extents."""
    band = along.band(run)
    figure, axes = _by_objective(run, 2.6)
    places = _values(run, band.corners)
    shares = np.array(list(tolerance.values())) / run.frame.extent
    for j, ax in enumerate(axes):
        for level, depth, colour in zip(along.LEVELS, band.depths, (GREY, BLUE, SKY), strict=True):
            ax.plot(places[:, j], depth.clip(SHALLOW), ".", color=colour, label=f"{level:.0%}")
        ax.axhspan(
            *np.sort(shares.clip(SHALLOW))[[0, -1]], ec=RED, fc=(RED, 0.15), label="tolerance"
        )
    _as_shares(axes[0], "distance to the true front,\nas a share of each range")
    _legend(figure)
    return figure


def draw_epsilon(ax: Axes, run: ParetoResult) -> None:
    """Draw the 90% epsilon over the run, and how far the final front beats some earlier ones."""
    table = run.current["decisions"]
    extent = run.frame.extent
    stated = (table["epsilon"].to_numpy() / extent).mean(axis=1)
    now = np.mean(np.array(list(run.epsilon().values())) / extent)
    at = np.r_[table["evaluations"], run.nfev]
    ax.plot(at, np.r_[stated, now].clip(SHALLOW), ".-", color=BLUE, label="90% epsilon at the time")
    past = run.observed.past_claims
    beaten = (past.finally_ * (past.epsilon / extent).mean(axis=1)).clip(SHALLOW)
    ax.plot(past.evaluations, beaten, "x", color=RED, label="the final front's gain since then")
    _as_shares(ax, "share of each range")
    ax.set_xlabel("evaluations")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.legend(frameon=False, fontsize=9)


def decisions(run: ParetoResult) -> Figure:
    """Plot the action taken at each decision, and how OCBA shared the budget."""
    table = run.current["decisions"].to_dataset()
    figure, (left, right) = panels(1, 2, 2.4, sharex=True)
    draw_actions(left, table)
    shares = -np.sort(-np.nan_to_num(table["share"].to_numpy()))
    right.stackplot(table["evaluations"], shares.T, colors=(BLUE, SKY), step="post", lw=0)
    right.set(xlabel="evaluations", ylim=(0, 1))
    right.set_title("The stretches' shares by OCBA, largest at the bottom", size=10)
    right.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
