"""Plots of the decisions and the fits of the published method, `refine=False`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtr

from bayes_lookahead.diagnostics.boxes import Subject
from bayes_lookahead.diagnostics.paper import deciding
from bayes_lookahead.inference.weibull import mle
from bayes_lookahead.reporting.plots.answer import NOTHING
from bayes_lookahead.reporting.style import (
    BLUE,
    CYCLE,
    GREY,
    ORANGE,
    RED,
    label,
    note,
    only_note,
    panels,
)
from bayes_lookahead.result import Result

#: `thresholds` shows this many splits, and this many intervals of each.
MAX_SPLITS = 6
MAX_BOXES = 4


def decisions(run: Result) -> Figure:
    """Plot the choices of dimension, and staying against leaving."""
    table = run.current["decisions"].to_dataset()
    names = run.space.free_names
    figure, (left, right) = panels(1, 2, height=max(3.0, 0.9 + 0.19 * len(names)))
    choices = table.isel(decision=(table["step"] == "dimension").to_numpy())
    scores = choices["apcs"].to_numpy()
    turns = np.arange(1, choices.sizes["decision"] + 1)
    if np.isfinite(scores).any():
        extent = (0.5, len(turns) + 0.5, len(names) - 0.5, -0.5)
        figure.colorbar(left.imshow(scores.T, cmap="Blues", aspect="auto", extent=extent))
    left.plot(turns, choices["along"], "o", color=RED, mec="white", ms=7 if len(turns) < 30 else 4)
    for turn in np.flatnonzero(np.diff(choices["sweep"])):
        left.axvline(turn + 1.5, color=GREY, lw=0.6)
    left.set_yticks(range(len(names)), [label(name, 30, 1) for name in names])
    left.set(xlabel="choice (lines separate the sweeps)", ylim=(len(names) - 0.5, -0.5))
    left.set_title("APCS of each dimension; the dot was chosen", size=10)
    left.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    weighed = table.isel(decision=np.isfinite(table["stay"].to_numpy()))
    if not weighed.sizes["decision"]:
        note(right, "There was no choice between\nstaying and leaving.")
        return figure
    turns = np.arange(1, weighed.sizes["decision"] + 1)
    right.vlines(turns, weighed["stay"], weighed["leave"], color=GREY, lw=0.8)
    right.plot(turns, weighed["stay"], "o", color=BLUE, ms=5, label="stay")
    right.plot(turns, weighed["leave"], "x", color=ORANGE, ms=6, label="leave")
    right.set(xlabel="decision", ylabel="APCS")
    right.set_title("Stay or leave: the higher wins", size=10)
    right.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    right.legend(frameon=False, fontsize=9)
    return figure


def _threshold(ax: Axes, run: Result, boxes: list[Subject], names: list[str]) -> None:
    sign = run.sign
    draws = [np.sort(box.alpha) for box in boxes if box.alpha is not None]
    low = min(d[len(d) // 12] for d in draws)
    high = max(d[-1] for d in draws)
    pad = 0.1 * (high - low) or 0.1 * abs(high) or 1.0
    grid = np.linspace(low - pad, high + pad, 300)
    for k, (box, name, alpha) in enumerate(zip(boxes, names, draws, strict=True)):
        colour = CYCLE[k]
        text = f"{name}: {box.route}"
        text += f", shape {box.shape:.2g}" if box.route != "constant" else ""
        ax.plot(
            sign * grid, alpha.searchsorted(grid, "right") / len(alpha), color=colour, label=text
        )
        tail = box.sample.tail(run.settings.fit.tail)
        if tail and (fit := mle.maximize([tail])[0]) and fit.regular:
            ax.plot(
                sign * grid, ndtr((grid - fit.alpha) / fit.alpha_se), color=colour, ls="--", lw=1
            )
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set(ylim=(-0.03, 1.12 + 0.14 * len(boxes)), yticks=[0, 0.5, 1])
    ax.legend(fontsize=8, loc="upper left", frameon=False)


def thresholds(run: Result) -> Figure:
    """Plot the draws of the closest contests, beside the MLE's normal approximation."""
    if not (splits := deciding(run)):
        return only_note(NOTHING)
    draws = run.current["draws"]
    space = run.space
    used = draws["deciding"].to_numpy()
    p_best = draws["p_best"].to_numpy()[used]
    along = draws["along"].to_numpy()[used]
    shown = sorted(p_best.max(axis=1).argsort(kind="stable")[:MAX_SPLITS])
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure, axes = panels(rows, columns, height=0.5 + 2.7 * rows)
    for ax, s in zip(axes, shown, strict=False):
        kept = sorted(np.argsort(-p_best[s, : len(splits[s])], kind="stable")[:MAX_BOXES])
        spans = run.current["result"]["interval_bounds"].to_numpy()[along[s]]
        _threshold(
            ax,
            run,
            [splits[s][m] for m in kept],
            [label(space.span(space.free[along[s]], *spans[m])) for m in kept],
        )
        ax.set_title(label(space.free_names[along[s]]), size=10)
        ax.set(xlabel=f"the box's {run.side}", ylabel="chance of this or better")
    for ax in axes[len(shown) :]:
        ax.set_axis_off()
    keys = [Line2D([], [], color=GREY), Line2D([], [], color=GREY, ls="--")]
    texts = ["draws that the run used", "normal around the MLE, where there is one"]
    figure.legend(keys, texts, loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure
