"""Plots of what a run found."""

from collections.abc import Sequence
from functools import singledispatch
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogFormatter, PercentFormatter

from bayes_lookahead import checks
from bayes_lookahead.checks import percent
from bayes_lookahead.reporting import design
from bayes_lookahead.reporting.plots.replications import best_mean
from bayes_lookahead.reporting.style import BLUE, GREY, ORANGE, RED, label, only_note, panels
from bayes_lookahead.result import Result
from bayes_lookahead.result.observed import Exact, Replications
from bayes_lookahead.result.result import checked
from bayes_lookahead.space import Space

#: Scatter plots are thinned to this many points.
MAX_POINTS = 4000
NOTHING = "No feasible point has been evaluated."


def shows_a_distribution(run: Result) -> bool:
    """Return whether one draw of the optimum in a hundred lies visibly beyond the best value."""
    gaps = np.abs(run.current["result"]["minimum"].to_numpy() - run.fun)
    return bool(np.isfinite(gaps).all() and np.quantile(gaps, 0.99) > 1e-6 * run.objective_scale)


def minimum(result: Result) -> Figure:
    """Plot how far the optimal value may lie beyond the best one; with noise, its distribution."""
    run = checked(result)
    draws = run.current["result"]["minimum"].to_numpy()
    if not np.isfinite(draws).all():
        return only_note("The run has not got far enough for an interval.")
    return _minimum(run.observed, draws)


@singledispatch
def _minimum(observed: Exact, draws: np.ndarray) -> Figure:
    run = observed.run
    gaps = np.sort(np.abs(draws - run.fun))
    if not gaps[-1]:
        return only_note(f"Every draw of the {run.side} equals the best value.")
    figure, (left, right) = panels(1, 2, height=2.6, width_ratios=[2, 3])
    # Where nearly all draws lie too close to show on the objective scale, they set their own.
    scale = run.objective_scale if shows_a_distribution(run) else np.quantile(gaps, 0.9)
    top = np.floor(np.log10(scale or gaps[-1]))
    edges = 10.0 ** (top - np.array([6, 3, 2, 1, 0]))
    shares = np.diff(np.r_[0, gaps.searchsorted(edges, "right"), len(gaps)]) / len(gaps)
    names = [f"{a:g} to {b:g}" for a, b in zip([0, *edges], edges, strict=False)]
    bars = left.barh([*names, f"over {edges[-1]:g}"], shares, color=BLUE)
    left.bar_label(bars, list(map(percent, shares)), padding=2, size=9)
    left.set(xlim=(0, 1.25), xticks=[])
    left.spines["bottom"].set_visible(False)
    left.invert_yaxis()
    left.set_title(f"How far the true {run.side}\nlies beyond the best value", size=10)
    grid = np.geomspace(edges[0], max(np.quantile(gaps, 0.99), edges[-1]), 300)
    right.semilogx(grid, 1 - gaps.searchsorted(grid, "right") / len(gaps), color=BLUE)
    if (far := max(abs(end - run.fun) for end in run.minimum_interval(0.9))) >= edges[0]:
        right.axvline(far, color=RED, lw=1)
        right.set_title("The red line is the far end\nof the 90% interval", size=10)
    right.set(xlabel="distance from the best value", ylabel="chance that it is further")
    right.set_ylim(bottom=0)
    right.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


_minimum.register(Replications, best_mean)


def intervals(result: Result) -> Figure:
    """Plot each parameter's intervals, with the probability that each holds the optimum."""
    run = checked(result)
    space = run.space
    answer = run.current["result"]
    claimed = design.claimed(run)
    p = np.full(run.p_interval.shape, np.nan)
    p[claimed] = run.p_interval.to_numpy()[claimed]
    spans = answer["interval_bounds"].to_numpy()
    roomy = space.max_intervals <= 6 and space.dimensions <= 12
    figure, [ax] = panels(height=0.6 + space.dimensions * (0.55 if roomy else 0.27))
    image = ax.imshow(
        np.where(np.isnan(spans[..., 0]), np.nan, p), cmap="Blues", vmin=0, vmax=1, aspect="auto"
    )
    for (d, m), value in np.ndenumerate(p):
        if d in claimed and m < space.counts[d] and space.max_intervals <= 12:
            text = percent(value, run.certain) + (
                f"\n{label(space.span(space.free[d], *spans[d, m]), 90 // space.max_intervals, 1)}"
                if roomy
                else ""
            )
            ax.text(
                m,
                d,
                text,
                ha="center",
                va="center",
                size=9,
                color="white" if value > 0.55 else "black",
            )
    for d, m in enumerate(answer["cell"].to_numpy()):
        if d not in claimed:
            found = run.effects.get(space.free_names[d])
            why = design.effect_note(found) if found else "not used"
            ax.text(0, d, why, ha="center", va="center", size=9, style="italic")
        elif m >= 0:
            ax.add_patch(
                Rectangle((m - 0.5, d - 0.5), 1, 1, fill=False, ec=RED, lw=2, clip_on=False)
            )
    if space.max_intervals > 12:
        figure.colorbar(image, label="probability")
    ax.set_yticks(
        range(space.dimensions), [label(name, 36, 2 if roomy else 1) for name in space.free_names]
    )
    ax.set(xticks=[], xlabel="intervals, from low to high; the selected ones are framed")
    ax.spines[:].set_visible(False)
    return figure


def _axis(ax: Axes, run: Result, d: int, which: str) -> None:
    space = run.space
    line = ax.axvline if which == "x" else ax.axhline
    for edge in space.grid(d)[1:-1]:
        line(edge, color=GREY, lw=0.6)
    scale_axis(ax, space, d, which)


def scale_axis(ax: Axes, space: Space, d: int, which: str) -> None:
    """Give the axis "x" or "y" the name, range and scale of a free parameter."""
    ax.set(**{f"{which}scale": "log" if space.log[d] else "linear"})
    ax.set(
        **{f"{which}label": label(space.free_names[d], 22), f"{which}lim": space.grid(d)[[0, -1]]}
    )
    if space.log[d]:  # A small panel has no room for a label at each minor tick.
        getattr(ax, f"{which}axis").set_minor_formatter(LogFormatter(minor_thresholds=(0.9, 0)))
    if (choice := space.choices.get(space.free[d])) and len(choice.options) <= 8:
        names = [label(str(option), 10) for option in choice.options]
        getattr(ax, f"{which}axis").set_ticks(range(len(names)), names)


def _pairs(run: Result, given: Sequence[tuple[str, str]] | None) -> list[tuple[int, ...]]:
    names = run.space.free_names
    if given:
        return [
            tuple(names.index(checks.choice("A parameter", n, names)) for n in pair)
            for pair in given
        ]
    axes = [d for d, name in enumerate(names) if name in run.params]
    if len(axes) <= 4:
        return list(combinations(axes, 2))
    order = sorted(axes, key=run.p_interval.to_numpy().max(axis=1).__getitem__)[:12]
    order += order[: len(order) % 2]
    return list(zip(order[::2], order[1::2], strict=True))


def partition(result: Result, pairs: Sequence[tuple[str, str]] | None = None) -> Figure:
    """Plot the grid, the evaluations and the selected box, for `pairs` of parameters by name.

    By default: all pairs of up to four parameters, and otherwise the twelve least certain.
    """
    run = checked(result)
    if not run.has_draws:
        return only_note(NOTHING)
    space = run.space
    node = run.current["evaluations"]
    thin = slice(None, None, 1 + run.nfev // MAX_POINTS)
    points = np.vstack([run.point, node["x"].to_numpy()[thin]])
    points = np.where(space.conditions.present(points), points, np.nan)[:, space.free]
    best = points[0]
    x = points[1:]
    values = node["value"].to_numpy()[thin]
    failed = node["failed"].to_numpy()[thin]
    broken = ~failed & ~node["feasible"].to_numpy()[thin] if "feasible" in node else failed & False
    marks = {"failed": (failed, "x", GREY), "breaks a constraint": (broken, "+", ORANGE)}
    failed = failed | broken
    signed = run.sign * values[~failed]
    order = np.argsort(-signed)
    rank = np.sort(signed).searchsorted(signed[order]) / max(len(signed) - 1, 1)
    good = x[~failed][order]
    span = [space.grid(d)[[m, m + 1] if m >= 0 else [0, -1]] for d, m in enumerate(run.cell)]
    dots = {
        "c": rank,
        "cmap": "viridis",
        "vmin": 0,
        "vmax": 1,
        "s": 7 if len(x) > 200 else 22,
        "lw": 0,
        "rasterized": True,
    }
    star = {
        "marker": "*",
        "ms": 14,
        "mfc": RED,
        "mec": "white",
        "ls": "",
        "clip_on": False,
        "label": "best point",
    }
    shown = _pairs(run, pairs)
    columns = min(max(len(shown), 1), 3)
    lines = max(-(-len(shown) // columns), 1)
    figure, axes = panels(lines, columns, height=0.5 + lines * (2.6 if columns > 1 else 4.2))
    if not shown:
        d = int(np.isfinite(best).argmax())
        cloud = axes[0].scatter(good[:, d], values[~failed][order], **dots)
        axes[0].axvspan(*span[d], color=RED, alpha=0.1, label="selected box")
        axes[0].plot(best[d], run.fun, **star)
        axes[0].set_ylabel(label(run.quantity))
        _axis(axes[0], run, d, "x")
    for ax, (i, j) in zip(axes, shown, strict=False):
        for name, (rows, marker, colour) in marks.items():
            if rows.any():
                style = {"marker": marker, "c": colour, "s": 10, "lw": 0.6, "rasterized": True}
                ax.scatter(*x[rows][:, [i, j]].T, label=name, **style)
        cloud = ax.scatter(good[:, i], good[:, j], **dots)
        corner = (span[i][0], span[j][0])
        size = (np.ptp(span[i]), np.ptp(span[j]))
        ax.add_patch(
            Rectangle(corner, *size, fill=False, ec=RED, lw=2, clip_on=False, label="selected box")
        )
        ax.plot(best[i], best[j], **star)
        _axis(ax, run, i, "x")
        _axis(ax, run, j, "y")
    for ax in axes[max(len(shown), 1) :]:
        ax.set_axis_off()
    figure.colorbar(cloud, ax=axes, shrink=0.7, ticks=[0, 1]).set_ticklabels(["best", "worst"])
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure
