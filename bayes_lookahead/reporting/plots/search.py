"""Plots of how a run got there."""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_lookahead.reporting.plots import front, paper, race
from bayes_lookahead.reporting.plots.answer import NOTHING
from bayes_lookahead.reporting.plots.progress import draw_distance
from bayes_lookahead.reporting.style import BLUE, Plot, label, only_note, panels
from bayes_lookahead.result import AnyResult, Result
from bayes_lookahead.result.result import checked
from bayes_lookahead.result.run import Run

DECISIONS: dict[str, Callable[..., Figure]] = {
    "race": race.decisions,
    "paper": paper.decisions,
    "front": front.decisions,
}
PROGRESS: dict[str, Callable[..., None]] = {
    "race": draw_distance,
    "paper": draw_distance,
    "front": front.draw_epsilon,
}
THRESHOLDS = {"race": race.thresholds, "paper": paper.thresholds}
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
    "restart": "descents from random starts",
    "interpolation": "between neighbours",
    "evolution": "CMA-ES",
    "scan": "grids along the axes",
    "noise check": "check for noise",
    "sample average": "search on fixed seeds",
    "replication": "replications",
    "averaging": "CMA-ES on fresh seeds",
    "selection": "choice among finalists",
    "estimate": "estimate of the mean",
}


def _of_any_kind(result: AnyResult) -> AnyResult:
    checked(result, Run)
    return result


def budget(result: AnyResult) -> Figure:
    """Plot where the evaluations went, and against their number the best value or the epsilon."""
    run = _of_any_kind(result)
    if not (run.has_draws and run.nfev):
        return only_note(NOTHING)
    figure, (left, right) = panels(1, 2, width_ratios=[2, 3])
    counts = run.current["evaluations"]["origin"].to_series().value_counts(ascending=True)
    bars = left.barh([STAGES.get(name) or label(name) for name in counts.index], counts, color=BLUE)
    left.bar_label(bars, fmt="{:,.0f}", padding=2, size=9)
    left.set(xlabel="evaluations", xlim=(0, 1.25 * counts.max()))
    left.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    PROGRESS[run.method](right, run)
    return figure


def decisions(result: AnyResult) -> Figure:
    """Plot the lookahead's choices with their APCS."""
    run = _of_any_kind(result)
    if "decisions" not in run.current.children or not run.current["decisions"].sizes["decision"]:
        return only_note("The run made no lookahead decision.")
    return DECISIONS[run.method](run)


def thresholds(result: Result) -> Figure:
    """Plot the draws of each deciding box's best value.

    With `refine=False` they stand beside the MLE's normal approximation, for the six closest
    contests, each with its four likeliest intervals.
    """
    run = checked(result)
    return THRESHOLDS[run.method](run) if run.has_draws else only_note(NOTHING)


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
