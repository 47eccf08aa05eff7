"""The pictures beside the user's questions."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_lookahead.checks import percent
from bayes_lookahead.reporting import budget_forecast, design
from bayes_lookahead.reporting.sensitivity import Sensitivity
from bayes_lookahead.reporting.style import BLUE, RED, label, panels
from bayes_lookahead.reporting.text import number
from bayes_lookahead.result import Result

#: At most so many optima and parameters are drawn.
MAX_MINIMA = 25
MAX_PARAMETERS = 30


def gain(run: Result, said: budget_forecast.Forecast) -> Figure:
    """Plot the chance of each size of gain from as many evaluations again."""
    draws = np.sort(run.current["result"]["gain"].to_numpy())
    figure, [ax] = panels(height=2.3)
    grid = np.geomspace(said.least / 10, max(draws[-1], 10 * said.least), 300)
    ax.semilogx(grid, 1 - draws.searchsorted(grid, "right") / len(draws), color=BLUE)
    ax.plot(said.least, said.chance, "o", color=RED, clip_on=False)
    text = f"{percent(said.chance)} for more than {number(said.least)}"
    ax.annotate(text, (said.least, said.chance), (6, 7), textcoords="offset points", size=9)
    ax.set(
        xlabel=f"gain in {label(run.quantity, 40)} from doubling the budget",
        ylabel="chance of a larger gain",
    )
    ax.set_ylim(0, 1.2 * np.mean(draws > grid[0]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def optima(run: Result) -> Figure:
    """Plot each local optimum's value, and how many searches ended there."""
    values = run.sign * np.array([one.value for one in run.local_optima[:MAX_MINIMA]])
    reached = np.array([one.reached for one in run.local_optima[:MAX_MINIMA]])
    figure, [ax] = panels(height=2.1)
    colours = [RED, *[BLUE] * (len(values) - 1)]
    ax.vlines(values, 0, reached, colors=colours, lw=1.5)
    ax.scatter(values[::-1], reached[::-1], c=colours[::-1], zorder=3)
    ax.set(xlabel=f"{label(run.quantity, 40)} at each local optimum (the best in red)")
    ax.set(ylabel="times reached")
    ax.set_ylim(0, 1.15 * reached.max())
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if np.ptp(values) < 1e-3 * run.objective_scale:
        ax.set_xlim(run.fun - run.objective_scale / 10, run.fun + run.objective_scale / 10)
    return figure


def room(run: Result, found: Sensitivity) -> Figure:
    """Plot where each parameter is best within its range, and how far it can move."""
    space = run.space
    best = run.space.to_unit(run.point)
    order = [d for d in (found.high - found.low).argsort(kind="stable") if not space.unordered[d]]
    order = [d for d in order if d in design.claimed(run)][:MAX_PARAMETERS]
    rows = np.arange(len(order))
    unknown = np.isnan(found.high - found.low)
    names = [
        label(space.free_names[d], 36, 2) + (" (unknown)" if unknown[d] else "") for d in order
    ]
    figure, [ax] = panels(height=0.9 + (0.4 if "\n" in "".join(names) else 0.27) * len(order))
    low, high = (np.nan_to_num(side[order]) for side in (found.low, found.high))
    ends = space.to_unit(space.bounds.T)[:, order]
    ax.barh(rows, ends[1] - ends[0], 0.5, ends[0], color="#e4e9ef")
    text = f"the {label(run.quantity, 40)} stays within {number(found.tolerance)}"
    ax.barh(rows, high - low, 0.5, best[order] + low, color=BLUE, label=text)
    for turn in -1, 1:  # A periodic range that runs off one end comes in at the other.
        wrapped = (high - low) * space.periodic[order]
        ax.barh(rows, wrapped, 0.5, best[order] + low + turn, color=BLUE)
    ax.plot(best[order], rows, "|", color=RED, ms=14, mew=2, label="best point", clip_on=False)
    ax.set_yticks(rows, names)
    ax.set_xticks([0, 1], ["lower bound", "upper bound"])
    ax.set(xlim=(0, 1), ylim=(len(order) - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure
