"""Plots of a default run's draws over boxes, and of the decisions that such draws made."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_lookahead.checks import percent
from bayes_lookahead.diagnostics.race import ranked_boxes
from bayes_lookahead.reporting.style import BLUE, CYCLE, GREY, ORANGE, RED, label, panels
from bayes_lookahead.result import Result
from bayes_lookahead.search.policy.history import SURROGATE


def thresholds(run: Result) -> Figure:
    """Plot how often each box is least in the draws, and the draws themselves."""
    rows = ranked_boxes(run)
    sign = run.sign
    alpha = np.sort(sign * run.draws["alpha"].to_numpy())
    figure, (left, right) = panels(1, 2, height=max(3.3, 0.6 * len(rows)), width_ratios=[2, 3])
    colours = [GREY if row.rest else CYCLE[k] for k, row in enumerate(rows)]
    bars = left.barh(range(len(rows)), [row.probability for row in rows], color=colours)
    left.bar_label(bars, [percent(row.probability, run.certain) for row in rows], padding=2, size=9)
    left.set_yticks(range(len(rows)), [label(row.label, 34, 4) for row in rows], size=8)
    left.set(xlabel="chance of the optimum", xlim=(0, 1.25), xticks=[0, 0.5, 1])
    left.invert_yaxis()

    finite = [draws[np.isfinite(draws)] for draws in alpha]
    best = alpha[0, -1] if np.isfinite(alpha[0, -1]) else sign * run.fun
    low = min((draws[len(draws) // 25] for draws in finite if len(draws)), default=best)
    high = max((draws[len(draws) // 2] for draws in finite if len(draws)), default=best)
    pad = 0.08 * (high - low) or 0.1 * abs(high) or 1.0
    grid = np.linspace(low - pad, high + pad, 400)
    for draws, colour in zip(alpha, colours, strict=True):
        right.plot(sign * grid, draws.searchsorted(grid, "right") / len(draws), color=colour)
    ends = run.current["searches"]["value"].to_numpy()
    right.plot(ends, np.full(len(ends), -0.06), "|", color="black", label="where searches ended")
    right.set(
        xlabel=f"the box's {'maximum' if sign < 0 else 'minimum'}",
        ylabel="chance of this or better",
        xlim=sorted(sign * grid[[0, -1]]),
        ylim=(-0.12, 1.2),
        yticks=[0, 0.5, 1],
    )
    right.xaxis.set_major_locator(MaxNLocator(4))
    right.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def draw_actions(ax: Axes, table: xr.Dataset) -> None:
    """Draw the action taken at each of these decisions, and the APCS of both."""
    actions = table["action"].to_numpy().tolist()
    at = table["evaluations"].to_numpy()
    scores = table["score"].to_numpy()
    lead = scores - scores.min(axis=1, keepdims=True)
    lead /= np.maximum(lead.max(axis=1, keepdims=True), 1e-300)
    x, y = np.broadcast_arrays(at[:, None], np.arange(len(actions)))
    ax.scatter(x, y, s=4 + 40 * lead, color=GREY, alpha=0.4, lw=0)
    ax.plot(at, [actions.index(step) for step in table["step"].to_numpy()], "o", color=RED, ms=6)
    ax.set_yticks(range(len(actions)), actions)
    ax.set(xlabel="evaluations", ylim=(len(actions) - 0.5, -0.5))
    ax.set_title("Action taken (red); larger dots have a higher APCS", size=10)


def decisions(run: Result) -> Figure:
    """Plot the action taken at each decision, and how sure the run was at the time."""
    table = run.current["decisions"].to_dataset()
    figure, (left, right) = panels(1, 2, sharex=True)
    draw_actions(left, table)
    at = table["evaluations"].to_numpy()
    if "search" in table and (modelled := table["search"] == SURROGATE).any():
        shares = table["share"].where(modelled).max("contender")
        right.plot(at, shares, ".--", color=ORANGE, label="the Gaussian process's share by OCBA")
        figure.legend(loc="outside lower right", frameon=False, fontsize=9)
    p = table["probability"].to_numpy()
    leader = "design is the best so far"
    if "cell" in table:  # The chance is a box's, as is the result's.
        at = np.r_[at, run.nfev]
        p = np.r_[p, run.p_correct]
        leader = "box is right"
    right.plot(at, p, ".-", color=BLUE)
    right.set(xlabel="evaluations", ylim=(0, 1.03))
    right.set_title(f"Chance that the leading {leader}", size=10)
    right.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
