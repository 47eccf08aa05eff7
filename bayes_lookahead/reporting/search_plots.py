"""Plots of how a run got there."""

import warnings

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtr

from bayes_lookahead.diagnostics.boxes import Subject, deciding
from bayes_lookahead.inference.weibull import mle
from bayes_lookahead.reporting import posterior_plots
from bayes_lookahead.reporting.answer_plots import NOTHING
from bayes_lookahead.reporting.style import (
    BLUE,
    CYCLE,
    GREY,
    ORANGE,
    RED,
    Plot,
    label,
    note,
    only_note,
    panels,
)
from bayes_lookahead.result import Result
from bayes_lookahead.result.result import checked

#: `thresholds` shows this many splits, and this many intervals of each.
MAX_SPLITS = 6
MAX_BOXES = 4
STAGES = {
    "initial": "first uniform sample",
    "uniform": "more uniform points",
    "lookahead": "uniform points by OCBA",
    "x0": "your starting points",
    "outage check": "checks for an outage",
    "resume check": "checks on resuming",
    "known check": "check of known points",
    "other trial": "trials from elsewhere",
    "corner": "corners of the domain",
    "surrogate": "Gaussian process",
    "effect test": "tests for an effect",
    "descent": "descents",
    "evolution": "CMA-ES",
    "scan": "grids along the axes",
    "noise check": "check for noise",
    "sample average": "search on fixed seeds",
    "replication": "replications",
    "averaging": "CMA-ES on fresh seeds",
    "selection": "choice among finalists",
    "estimate": "estimate of the mean",
}


def budget(result: Result) -> Figure:
    """Plot where the evaluations went, and the best value against their number."""
    run = checked(result)
    if not (run.has_draws and run.nfev):
        return only_note(NOTHING)
    figure, (left, right) = panels(1, 2, width_ratios=[2, 3])
    counts = run.tree["evaluations"]["origin"].to_series().value_counts(ascending=True)
    bars = left.barh([STAGES.get(name) or label(name) for name in counts.index], counts, color=BLUE)
    left.bar_label(bars, fmt="{:,.0f}", padding=2, size=9)
    left.set(xlabel="evaluations", xlim=(0, 1.25 * counts.max()))
    left.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    best = run.running_best
    steps = np.flatnonzero(np.r_[True, best[1:] < best[:-1]] & (best < np.inf))
    steps = np.r_[steps, len(best) - 1]
    steps = steps[best[steps] < np.inf]
    behind = best[steps] - best[-1]
    if behind.any():
        right.set_yscale("log")
        behind = np.maximum(behind, max(behind[behind > 0].min() / 10, 1e-9 * behind.max()))
    right.step(steps + 1, behind, where="post", color=BLUE, marker="." if len(steps) < 5 else "")
    what = "luckiest" if run.settings.noisy else "best"
    right.set(xlabel="evaluations", ylabel=f"distance from the {what} value")
    right.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def decisions(result: Result) -> Figure:
    """Plot the lookahead's choices with their APCS."""
    run = checked(result)
    if run.raced:
        return posterior_plots.choices(run)
    if "decisions" not in run.tree.children or not run.tree["decisions"].sizes["decision"]:
        return only_note("The run made no lookahead decision.")
    table = run.tree["decisions"].to_dataset()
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
    left.set(xlabel="choice (lines part the sweeps)", ylim=(len(names) - 0.5, -0.5))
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


def thresholds(result: Result) -> Figure:
    """Plot the draws of each deciding box's best value.

    With `refine=False` they stand beside the MLE's normal approximation, for the six closest
    contests, each with its four likeliest intervals.
    """
    run = checked(result)
    if run.raced:
        return posterior_plots.boxes(run)
    splits = deciding(run)
    if not splits:
        return only_note(NOTHING)
    draws = run.tree["draws"]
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
        spans = run.tree["result"]["interval_bounds"].to_numpy()[along[s]]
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


def chains(diagnostics: xr.DataTree) -> Figure:
    """Draw ArviZ's rank plot of up to six boxes from `diagnose()`, doubtful ones first.

    Given that tree's `searches`, it shows the parameters of their model.
    """
    if "posterior" not in diagnostics.children:
        return only_note("No box had enough distinct values to refit.")
    import arviz_plots as azp

    posterior = diagnostics["posterior"].to_dataset()
    if "p_reached" in posterior:  # One model for all boxes, whose parameters take their place.
        posterior = (
            posterior[["gap", "shape", "scale"]].to_dataarray("box").to_dataset(name="alpha")
        )
    if "log_gap" in posterior:  # The same ranks, without the ties of a gap too small for alpha.
        posterior = posterior.assign(alpha=-posterior["log_gap"])
    posterior = posterior[["alpha"]].transpose("chain", "draw", ...)
    if "box" not in posterior.dims:
        posterior = posterior.expand_dims("box", axis=-1)
    flagged = diagnostics["verdict"]["flagged"]
    order = (
        np.argsort(~flagged.sel(box=posterior["box"]).to_numpy(), kind="stable")[:6]
        if flagged.ndim
        else np.arange(posterior.sizes["box"])
    )
    names = posterior["box"].to_numpy()[order]
    tree = xr.DataTree.from_dict(
        {"posterior": posterior.isel(box=order).assign_coords(box=range(len(names)))}
    )
    size = {"figsize": (8.5, 0.3 + 2.2 * -(-len(names) // 3)), "layout": "constrained"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        plot = azp.plot_rank(tree, backend="matplotlib", thin=True, col_wrap=3, figure_kwargs=size)
    figure: Figure = plot.viz["figure"].item()
    figure.__class__ = Plot
    for ax, name in zip(figure.axes, names, strict=False):
        ax.set_title(label(name, 34), size=9)
    return figure
