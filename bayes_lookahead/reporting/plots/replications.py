"""Plots of a noisy run."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_lookahead.checks import percent
from bayes_lookahead.reporting.observed.replications import INTERVAL, ReplicationsView
from bayes_lookahead.reporting.plots.progress import draw_values
from bayes_lookahead.reporting.style import BLUE, GREY, ORANGE, RED, label, panels
from bayes_lookahead.reporting.text import point_text
from bayes_lookahead.result import Result
from bayes_lookahead.result.observed import Replications


def progress(run: Result) -> Figure:
    """Plot the replications, beside the recommended design's mean."""
    figure, [ax] = panels(height=2.7)
    draw_values(ax, run)
    ax.axhline(run.fun, color=BLUE, label="mean of the best design")
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure


def best_mean(observed: Replications, draws: np.ndarray) -> Figure:
    """Plot the distribution of the best possible mean."""
    run = observed.run
    figure, [ax] = panels(height=2.5)
    (low, high) = run.minimum_interval(0.9)
    (start, stop) = run.minimum_interval(0.96)
    pad = 0.08 * (stop - start) or 1e-3 * abs(run.fun) or 1.0
    grid = np.linspace(min(start, run.fun) - pad, max(stop, run.fun) + pad, 600)
    signed = np.sort(run.sign * draws)
    ax.plot(grid, signed.searchsorted(run.sign * grid, "right") / len(draws), color=BLUE)
    ax.axvspan(low, high, color=BLUE, alpha=0.12, label="90% interval")
    ax.axvline(run.fun, color=RED, lw=1, label="estimated mean of the best design")
    ax.set(xlabel="the best possible mean", ylabel="chance of this or better", ylim=(0, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure


def rivals(view: ReplicationsView) -> Figure:
    """Plot how much worse each design is than the recommended one, and its chances."""
    run = view.run
    node = view.finalists
    shown = view.shown
    chances = {"p_best": "chance of\nbeing the best"}
    if len(run.constr):
        chances["p_feasible"] = "chance of\nbeing feasible"
    figure, (left, *others) = panels(
        1,
        1 + len(chances),
        1.3 + 0.32 * len(shown),
        sharey=True,
        width_ratios=[2] + [1] * len(chances),
    )
    low, middle, high = np.quantile(view.behind[shown], [INTERVAL[0], 0.5, INTERVAL[1]], axis=1)
    colours = [ORANGE if k == view.start and k else GREY if k else BLUE for k in shown]
    rows = np.arange(len(shown))
    left.axvspan(-view.tolerance, view.tolerance, color=BLUE, alpha=0.1, lw=0)
    left.hlines(rows, low, high, colours, lw=2)
    left.scatter(middle, rows, c=colours, zorder=3)
    points = [point_text(run.space.mapping(x), 4, 3) for x in node["x"].to_numpy()[shown]]
    short = max(map(len, points)) <= 30
    names = [
        chr(ord("A") + k) + (f": {label(p, 30, 1)}" if short else "") for k, p in enumerate(points)
    ]
    left.set_yticks(rows, names)
    left.set(
        xlabel="worse than A by, with 90% interval\n(the tolerance is shaded)",
        ylim=(len(rows) - 0.5, -0.5),
    )
    left.xaxis.set_major_locator(MaxNLocator(5))
    for ax, (name, title) in zip(others, chances.items(), strict=True):
        shares = node[name].to_numpy()[shown]
        bars = ax.barh(rows, shares, color=colours, height=0.6)
        ax.bar_label(bars, list(map(percent, shares)), padding=2, size=9)
        ax.set(xlabel=title, xlim=(0, 1.35), xticks=[])
    return figure
