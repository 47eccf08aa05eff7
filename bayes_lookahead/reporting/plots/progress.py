"""The values against the number of evaluations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_lookahead.reporting.start import start_of
from bayes_lookahead.reporting.style import BLUE, GREY, ORANGE, label, panels
from bayes_lookahead.result import Result

#: About so many evaluations are drawn.
MAX_DOTS = 3000


def _steps(best: np.ndarray) -> np.ndarray:
    """Return the evaluations that improved the running `best`, and the last one."""
    steps = np.r_[np.flatnonzero(np.r_[True, best[1:] < best[:-1]]), len(best) - 1]
    return steps[best[steps] < np.inf]


def draw_values(ax: Axes, run: Result) -> None:
    """Draw the evaluations and the starting point's value, without the worst values."""
    thin = np.arange(0, run.nfev, 1 + run.nfev // MAX_DOTS)
    scores = run.scores[len(run.scores) - run.nfev :][thin]
    dots = np.where(scores < np.inf, run.sign * scores, np.nan)
    ax.plot(thin + 1, dots, ".", color=GREY, ms=3, alpha=0.5, label="evaluations", rasterized=True)
    low = run.scores.min()
    finite = run.scores[run.scores < np.inf]
    top = max(np.quantile(finite, 0.75, method="lower"), run.sign * run.fun + run.objective_scale)
    if (start := start_of(run)) and start.feasible:
        ax.axhline(start.value, color=ORANGE, ls="--", label="your starting point")
        top = max(top, run.sign * start.value)
    if top - low > 1e-9 * abs(top):
        ax.set_ylim(*sorted(run.sign * (low + np.array([-0.06, 1.15]) * (top - low))))
    ax.set(xlabel="evaluations", ylabel=label(run.quantity))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def draw_distance(ax: Axes, run: Result) -> None:
    """Draw how far the best value so far was from the last, on a log scale."""
    best = run.running_best
    steps = _steps(best)
    behind = best[steps] - best[-1]
    if behind.any():
        ax.set_yscale("log")
        behind = np.maximum(behind, max(behind[behind > 0].min() / 10, 1e-9 * behind.max()))
    ax.step(steps + 1, behind, where="post", color=BLUE, marker="." if len(steps) < 5 else "")
    ax.set(xlabel="evaluations", ylabel="distance from\nthe best value seen")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def progress(run: Result) -> Figure:
    """Plot the best value so far. On a linear scale only its first fall shows, hence two panels."""
    best = run.running_best
    steps = _steps(best)
    figure, (ax, *others) = panels(1, 2 if len(steps) > 4 else 1, height=2.7, sharex=True)
    draw_values(ax, run)
    ax.step(steps + 1, run.sign * best[steps], where="post", color=BLUE, label="best so far")
    for other in others:
        draw_distance(other, run)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure
