"""Plots of what a run found."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from bayes_lookahead import checks
from bayes_lookahead.reporting.style import BLUE, GREY, ORANGE, RED, label, note, only_note, panels
from bayes_lookahead.reporting.text import percent
from bayes_lookahead.result import Result
from bayes_lookahead.space import span_text

#: Scatter plots are thinned to this many points.
MAX_POINTS = 4000
NOTHING = "No evaluation has succeeded."


def minimum(result: Result) -> Figure:
    """The posterior of the minimum beside the best value; in a noisy run, the winner's mean."""
    draws = np.sort(result.tree["result"]["minimum"].to_numpy())
    if not np.isfinite(draws).all():
        return only_note("The run has not got far enough for an interval.")
    noisy, side = result._settings.noisy, "maximum" if result._settings.maximize else "minimum"
    figure, axes = panels(1, 1 if noisy else 2)
    ax, (low, high) = axes[0], result.minimum_interval(0.9)
    start, stop = result.minimum_interval(0.99 if noisy else 0.92)
    pad = 0.08 * (stop - start) or 1e-3 * abs(result.fun) or 1.0
    pad = max(pad, 1e-4 * abs(result.fun))
    edges = np.linspace(min(start, result.fun) - pad, max(stop, result.fun) + pad, 41)
    ax.hist(draws, edges, weights=np.full(len(draws), 1 / len(draws)), color=BLUE)
    ax.axvspan(low, high, color=BLUE, alpha=0.12, label="90% interval")
    ax.axvline(result.fun, color=RED, label="estimated mean" if noisy else "best value found")
    if noisy:
        ax.axvline(result.luckiest, color=ORANGE, ls="--", label="luckiest single value")
    ax.set(
        xlabel="true mean at the best point" if noisy else f"global {side}", ylabel="probability"
    )
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.legend(frameon=False, fontsize=9)
    if not noisy:
        gaps = np.sort(np.abs(draws - result.fun))
        if not gaps[-1]:
            note(axes[1], f"Every draw of the {side}\nequals the best value.")
            return figure
        grid = np.geomspace(gaps[-1] * 1e-9, gaps[-1], 200)
        axes[1].semilogx(grid, 1 - gaps.searchsorted(grid) / len(gaps), color=BLUE)
        axes[1].set(
            xlabel="improvement on the best value",
            ylabel="chance that so much is possible",
            ylim=(0, 1.02),
        )
    return figure


def intervals(result: Result) -> Figure:
    """Each parameter's intervals, with the probability that each holds the optimum."""
    space, answer = result._space, result.tree["result"]
    p, spans = result.p_interval.to_numpy(), answer["interval_bounds"].to_numpy()
    roomy = space.slots <= 5 and space.dimensions <= 12
    figure, [ax] = panels(height=0.6 + space.dimensions * (0.55 if roomy else 0.27))
    image = ax.imshow(
        np.where(np.isnan(spans[..., 0]), np.nan, p), cmap="Blues", vmin=0, vmax=1, aspect="auto"
    )
    for (d, m), value in np.ndenumerate(p):
        if m < space.counts[d] and space.slots <= 12:
            text = percent(value) + (f"\n{span_text(*spans[d, m])}" if roomy else "")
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
        if m >= 0:
            ax.add_patch(
                Rectangle((m - 0.5, d - 0.5), 1, 1, fill=False, ec=RED, lw=2, clip_on=False)
            )
    if space.slots > 12:
        figure.colorbar(image, label="probability")
    ax.set_yticks(range(space.dimensions), [label(name) for name in space.free_names])
    ax.set(xticks=[], xlabel="intervals, from low to high; the selected ones are framed")
    ax.spines[:].set_visible(False)
    return figure


def _axis(ax: Axes, result: Result, d: int, which: str) -> None:
    space = result._space
    line = ax.axvline if which == "x" else ax.axhline
    for edge in space.grid(d)[1:-1]:
        line(edge, color=GREY, lw=0.6)
    ax.set(**{f"{which}scale": "log" if space.log[d] else "linear"})
    ax.set(
        **{f"{which}label": label(space.free_names[d], 22), f"{which}lim": space.grid(d)[[0, -1]]}
    )


def _pairs(result: Result, given: Sequence[tuple[str, str]] | None) -> list[tuple[int, ...]]:
    names = result._space.free_names
    if given:
        return [
            tuple(names.index(checks.choice("A parameter", n, names)) for n in pair)
            for pair in given
        ]
    if len(names) <= 4:
        return list(combinations(range(len(names)), 2))
    order = result.p_interval.to_numpy().max(axis=1).argsort(kind="stable")[:12].tolist()
    order += order[: len(order) % 2]
    return list(zip(order[::2], order[1::2], strict=True))


def partition(result: Result, pairs: Sequence[tuple[str, str]] | None = None) -> Figure:
    """The grid, the evaluations and the selected box, for pairs of parameters given by name.

    By default: all pairs of up to four parameters, and otherwise the twelve least certain.
    """
    if np.isnan(result.fun):
        return only_note(NOTHING)
    space, node = result._space, result.tree["evaluations"]
    thin = slice(None, None, 1 + result.nfev // MAX_POINTS)
    x, values = node["x"].to_numpy()[thin][:, space.free], node["value"].to_numpy()[thin]
    failed, best = node["failed"].to_numpy()[thin], result.x[space.free]
    signed = result._sign * values[~failed]
    order = np.argsort(-signed)
    rank = np.sort(signed).searchsorted(signed[order]) / max(len(signed) - 1, 1)
    good, cell = x[~failed][order], result.tree["result"]["cell"].to_numpy()
    span = [space.grid(d)[m : m + 2] for d, m in enumerate(cell)]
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
    shown = _pairs(result, pairs)
    columns = min(max(len(shown), 1), 3)
    rows = max(-(-len(shown) // columns), 1)
    figure, axes = panels(rows, columns, height=0.5 + rows * (2.6 if columns > 1 else 4.2))
    if not shown:
        cloud = axes[0].scatter(good[:, 0], values[~failed][order], **dots)
        axes[0].axvspan(*span[0], color=RED, alpha=0.1, label="selected box")
        axes[0].plot(best[0], result.fun, **star)
        axes[0].set_ylabel("value")
        _axis(axes[0], result, 0, "x")
    for ax, (i, j) in zip(axes, shown, strict=False):
        if failed.any():
            ax.scatter(
                *x[failed][:, [i, j]].T,
                marker="x",
                c=GREY,
                s=10,
                lw=0.6,
                rasterized=True,
                label="failed",
            )
        cloud = ax.scatter(good[:, i], good[:, j], **dots)
        corner, size = (span[i][0], span[j][0]), (np.ptp(span[i]), np.ptp(span[j]))
        ax.add_patch(
            Rectangle(corner, *size, fill=False, ec=RED, lw=2, clip_on=False, label="selected box")
        )
        ax.plot(best[i], best[j], **star)
        _axis(ax, result, i, "x")
        _axis(ax, result, j, "y")
    for ax in axes[max(len(shown), 1) :]:
        ax.set_axis_off()
    figure.colorbar(cloud, ax=axes, shrink=0.7, ticks=[0, 1]).set_ticklabels(["best", "worst"])
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure
