"""Plots of a fit to measurements."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, num2date
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.reporting.style import BLUE, GREY, ORANGE, SKY, label, only_note, panels
from bayes_lookahead.result import Result
from bayes_lookahead.result.fit.groups import variable_name
from bayes_lookahead.result.result import checked
from bayes_lookahead.tables import times

#: At most so many curves are drawn, and so many parameters' correlations.
MAX_CURVES = 12
MAX_PARAMETERS = 30
#: A curve with more points than this is drawn as pixels, and without error bars.
CROWDED = 300
#: An axis is logarithmic if half of its values lie in this lowest share of it.
SKEWED = 0.05
INK = "#1c2430"
#: At most so many parameters' joint draws are shown, and so many of the draws.
MAX_JOINT = 7
DOTS = 1000
RESIDUALS = {
    "normal": "model − measured",
    "lognormal": "log(model / measured)",
    "poisson": "deviance residual",
}


def _scale(values: np.ndarray) -> str:
    values = values[np.isfinite(values)]
    if len(values) < 4 or values.min() <= 0:
        return "linear"
    return "log" if np.median(values) - values.min() < SKEWED * np.ptp(values) else "linear"


def _curve(
    ax: Axes,
    x: np.ndarray,
    y: np.ndarray,
    sd: np.ndarray | None,
    model: np.ndarray,
    band: np.ndarray,
) -> None:
    few = len(x) <= CROWDED
    ax.errorbar(
        x, y, sd if few else None, fmt="o", ms=3.5 if few else 1, color=INK if few else GREY,
        ecolor=GREY, elinewidth=0.8, rasterized=not few, label="measured", zorder=2.5 if few else 1,
    )  # fmt: skip
    # Where the model has several values at one x, it depends on more than x and is no line.
    if ((np.diff(x) == 0) & ~np.isclose(model[1:], model[:-1], 1e-9, 0)).any():
        ax.vlines(x, *band.T, color=SKY, lw=3, rasterized=not few, label="90% band")
        ax.plot(x, model, "_", color=BLUE, rasterized=not few, label="fitted model")
    else:
        seen = np.isfinite(band[:, 0])
        ax.fill_between(
            x[seen], *band[seen].T, color=SKY, alpha=0.5, lw=0, rasterized=not few, label="90% band"
        )
        ax.plot(
            x[np.isfinite(model)],
            model[np.isfinite(model)],
            color=BLUE,
            lw=1.3,
            label="fitted model",
        )
    ax.set_yscale(_scale(y))


def _error_bars(misfit: Misfit, sd: np.ndarray | None) -> np.ndarray | None:
    """Return (2, residual): how far one sigma reaches below and above each measurement."""
    if sd is None or misfit.observed is None:
        return None
    ends = misfit.unlinked(misfit.linked(misfit.observed) + np.outer([-1, 1], sd))
    return np.asarray(np.abs(ends - misfit.observed))


def _axis(ax: Axes, at: np.ndarray, clock: str) -> None:
    """Scale the x axis, or label its seconds as the dates or clock times that they are."""
    if not clock:
        ax.set_xscale(_scale(at))
        return
    low, high = ax.get_xlim()
    ends = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=end) for end in (low, high))
    moments = num2date(AutoDateLocator(minticks=2, maxticks=5).tick_values(*ends))
    ticks = [tick for moment in moments if low <= (tick := moment.timestamp()) <= high]
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if clock == "date" else {}
    ax.set_xticks(ticks, [times.in_words(tick, clock) for tick in ticks], size=8, **slanted)


def fit(result: Result) -> Figure:
    """Plot a fit's measurements with the model and its 90% band, and beside them the residuals."""
    run = checked(result)
    if not (run.has_draws and (misfit := run.settings.misfit)):
        return only_note("Only a fit to measurements has residuals.")
    stored = run.current["fit"]
    model = stored["fitted"].to_numpy()
    band = stored["band"].to_numpy()
    curves = misfit.curves(len(model))[:MAX_CURVES]
    observed = misfit.observed
    x = np.arange(len(model), dtype=float) if misfit.against is None else misfit.against
    sd = None if misfit.sigma is None else np.broadcast_to(misfit.sigma, len(model))
    residuals = np.full(len(model), np.nan)
    residuals[misfit.used] = replace(misfit, correlation=None).weighted(model)
    errors = _error_bars(misfit, sd)
    widths = [3, 2] if observed is not None else [1]
    height = 3.0 if len(curves) == 1 else 2.2 * len(curves)
    figure, axes = panels(len(curves), len(widths), height, width_ratios=widths)
    for (series, rows), row in zip(curves, axes.reshape(len(curves), -1), strict=True):
        rows = rows[x[rows].argsort(kind="stable")]
        at = np.arange(len(rows)) if misfit.against is None else x[rows]
        few = len(rows) <= CROWDED
        if observed is not None:
            _curve(
                row[0],
                at,
                observed[rows],
                None if errors is None else errors[:, rows],
                model[rows],
                band[rows],
            )
            row[0].set_ylabel(label(series.name or "value"))
        row[-1].axhline(0, color=BLUE, lw=1)
        row[-1].plot(at, residuals[rows], "o", ms=3.5 if few else 1, color=INK, rasterized=not few)
        name = "residual" if observed is None else RESIDUALS[misfit.likelihood]
        row[-1].set_ylabel(name + (", in sigmas" if sd is not None else ""))
        for ax in row:
            ax.set_xlabel(label(series.axis or ("number" if misfit.against is None else ""), 40))
            _axis(ax, at, series.clock)
    if observed is not None:
        handles, names = axes[0].get_legend_handles_labels()
        axes[0].legend(handles[::-1], names[::-1], frameon=False, fontsize=8)
    return figure


def _joint(run: Result) -> pd.DataFrame:
    """Return the draws of the parameters that move; of many, those most tied to others."""
    space = run.space
    names = [space.names[i] for i in space.free[~space.unordered]]
    names = [name for name in names if name in run.params]
    stored = run.current["posterior"]
    table = pd.DataFrame(
        {n: stored[variable_name(n, space.names)].to_numpy().ravel() for n in names}
    )
    table = table.loc[:, table.nunique() > 1]
    ties = (table.corr("spearman").abs() - np.eye(table.shape[1])).max()
    return table.loc[:, table.columns.isin(ties.nlargest(MAX_JOINT).index)]


def _draws_axis(axis: Any, name: str, values: pd.Series, shown: bool, ticks: int) -> None:
    """Give a parameter's axis its ticks, and on the figure's edge its labels."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks))
        axis.get_major_formatter().set_useOffset(np.ptp(values) < 1e-3 * values.abs().max())
    axis.set_minor_formatter(NullFormatter())
    axis.set_tick_params(labelsize=8, label1On=shown)
    axis.offsetText.set(size=8, visible=shown)
    if shown:
        axis.set_label_text(label(name, 16))


def draws(result: Result) -> Figure:
    """Plot the posterior's draws of a fit: each parameter's with its interval, and each pair's."""
    run = checked(result)
    if "fit" not in run.current or (table := _joint(run)).empty:
        return only_note("Only a fit whose parameters can move has draws of them.")
    names = list(table.columns)
    count = len(names)
    values = run.parameters["value"]
    figure, axes = panels(count, count, min(1.0 + 1.7 * count, 8.5))
    ticks = 4 if count < 5 else 2
    wide = table.max() > 10 * table.min()
    logs = {name: wide[name] and getattr(run.space.parameters[name], "log", 0) for name in names}
    for (i, j), ax in np.ndenumerate(axes.reshape(count, count)):
        if j > i:
            ax.remove()
            continue
        x = names[j]
        y = names[i]
        ax.set_xscale("log" if logs[x] else "linear")
        if i == j:
            bins = (np.geomspace if logs[x] else np.linspace)(table[x].min(), table[x].max(), 36)
            ax.hist(table[x], bins, color=SKY)
            ax.axvspan(*run.parameters.loc[x, ["low", "high"]], color=GREY, alpha=0.15, lw=0)
            ax.axvline(values[x], color=ORANGE)
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        else:
            ax.set_yscale("log" if logs[y] else "linear")
            ax.plot(
                table[x][:DOTS], table[y][:DOTS], ".", ms=2, c=BLUE, alpha=0.35, rasterized=True
            )
            ax.plot(values[x], values[y], "+", ms=11, mew=2, color=ORANGE)
            _draws_axis(ax.yaxis, y, table[y], j == 0, ticks)
            ax.set_xlim(axes[j * (count + 1)].get_xlim())
        _draws_axis(ax.xaxis, x, table[x], i == count - 1, ticks)
    return figure


def correlation(result: Result) -> Figure:
    """Plot the correlations of a fit's parameters."""
    run = checked(result)
    if "fit" not in run.current.children:
        return only_note("Only a fit to measurements has correlations.")
    table = run.correlation.dropna(how="all").dropna(how="all", axis=1)
    if len(table) < 2:
        return only_note("There are no two parameters whose errors are known.")
    strongest = (table.abs() - np.eye(len(table))).max().nlargest(MAX_PARAMETERS).index
    names = [name for name in table.index if name in strongest]
    values = table.loc[names, names].to_numpy()[1:, :-1]
    shown = np.ma.masked_where(~np.tri(len(values), dtype=bool), values)
    figure, [ax] = panels(height=min(0.9 + 0.4 * len(values), 7))
    ax.imshow(shown, cmap="RdBu_r", vmin=-1, vmax=1, aspect=0.5 if len(values) < 10 else 1)
    for (i, j), value in np.ma.ndenumerate(shown if len(values) < 15 else shown[:0]):
        text = f"{value:.3f}" if abs(value) > 0.99 and len(values) < 10 else f"{value:.2f}"
        colour = "white" if abs(value) > 0.6 else INK
        ax.text(
            j,
            i,
            text,
            ha="center",
            va="center",
            fontsize=9 if len(values) < 10 else 7,
            color=colour,
        )
    if len(values) >= 15:
        figure.colorbar(ax.images[0], shrink=0.6)
    turned = {"rotation": 45, "ha": "right"} if len(values) > 8 or max(map(len, names)) > 8 else {}
    ax.set_xticks(range(len(values)), list(map(label, names[:-1])), **turned)
    ax.set_yticks(range(len(values)), list(map(label, names[1:])))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.set_anchor("W")
    return figure
