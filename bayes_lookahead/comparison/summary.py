"""The table and the plot of paired runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Z = 1.96


def wilson(share: xr.DataArray, count: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Return Wilson's (1927) 95% interval for a binomial share."""
    centre = share + Z**2 / (2 * count)
    scale = 1 + Z**2 / count
    half = Z * (share * (1 - share) / count + Z**2 / (4 * count**2)) ** 0.5
    return (centre - half) / scale, (centre + half) / scale


@dataclass(repr=False)
class Experiment:
    """Paired runs. `dataset` has one entry for each (seed, inference, strategy, budget)."""

    dataset: xr.Dataset

    @property
    def _score(self) -> str:
        return "right" if self.dataset["right"].notnull().all() else "fun"

    def table(self) -> pd.DataFrame:
        """Return one row for each budget and path.

        The first column is the share of right boxes or, if the optimum is unknown, the mean best
        value. `low` and `high` are its 95% interval. `difference` is from the first path on the
        same seeds, and `margin` is half its 95% interval. `seconds` leaves out the objective.
        """
        data = self.dataset
        score = self._score
        count = data.sizes["seed"]
        mean = data.mean("seed")

        def margin(values: xr.DataArray) -> xr.DataArray:
            return values.std("seed", ddof=1) * float(stdtrit(count - 1, 0.975) / np.sqrt(count))

        half = margin(data[score])
        low, high = (
            wilson(mean[score], count)
            if score == "right"
            else (mean[score] - half, mean[score] + half)
        )
        paired = data[score] - data[score].isel(inference=0, strategy=0, drop=True)
        columns = {
            score: mean[score],
            "low": low,
            "high": high,
            "difference": paired.mean("seed"),
            "margin": margin(paired),
            **{name: mean[name] for name in ("p_correct", "covered", "mle_unusable", "seconds")},
        }
        return (
            xr.Dataset(columns)
            .to_dataframe(["budget", "strategy", "inference"])
            .dropna(axis=1, how="all")
        )

    def plot(self) -> "Figure":
        """Plot each path's results against the budget."""
        from bayes_lookahead.reporting.style import CYCLE, GREY, panels

        table = self.table()
        score = self._score
        budgets = self.dataset["budget"].to_numpy()
        figure, axes = panels(2, 2, height=6.2)
        paths = table.groupby(["strategy", "inference"], sort=False)
        inferences, strategies = (
            list(self.dataset[name].to_numpy()) for name in ("inference", "strategy")
        )
        for k, ((strategy, inference), rows) in enumerate(paths):
            x = np.arange(len(budgets)) + 0.4 * ((k + 0.5) / len(paths) - 0.5)
            style = {
                "color": CYCLE[inferences.index(inference)],
                "marker": "os^"[strategies.index(strategy)],
                "ms": 5,
            }
            line = {**style, "lw": 1, "ls": ("-", "--", ":")[strategies.index(strategy)]}
            errors = np.maximum([rows[score] - rows["low"], rows["high"] - rows[score]], 0)
            axes[0].errorbar(x, rows[score], errors, label=f"{inference}, {strategy}", **line)
            axes[1].errorbar(x, rows["difference"], rows["margin"], **line)
            if score == "right":
                axes[2].plot(rows["p_correct"], rows["right"], ls="", clip_on=False, **style)
            else:
                axes[2].plot(x, rows["p_correct"], **line)
            axes[3].plot(x, rows["covered" if "covered" in rows else "mle_unusable"], **line)
        for ax in axes[[0, 1, 3]] if score == "right" else axes:
            ax.set(
                xticks=range(len(budgets)), xticklabels=[f"{b:,}" for b in budgets], xlabel="budget"
            )
            ax.set_xlim(-0.5, len(budgets) - 0.5)
        axes[0].set_ylabel("share of right boxes" if score == "right" else "mean best value")
        axes[1].set_ylabel(f"paired difference from\n{inferences[0]}, {strategies[0]}")
        axes[1].axhline(0, color=GREY, lw=0.8)
        if score == "right":
            axes[2].plot([0, 1], [0, 1], color=GREY, lw=0.8)
            axes[2].set(xlabel="stated: mean p_correct", ylabel="real: share of right boxes")
        else:
            axes[2].set(ylabel="mean p_correct", ylim=(0, 1.03))
        axes[3].set(
            ylabel="coverage of the 90% interval"
            if "covered" in table
            else "boxes without a usable MLE",
            ylim=(0, 1.03),
        )
        if "covered" in table:
            axes[3].axhline(0.9, color=GREY, lw=0.8)
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
        return figure

    def __repr__(self) -> str:
        digits = (
            {"fun": "{:.6g}".format, "low": "{:.6g}".format, "high": "{:.6g}".format}
            if self._score == "fun"
            else None
        )
        return str(self.table().to_string(float_format="{:.3g}".format, formatters=digits))

    def _repr_html_(self) -> str:
        return str(self.table().to_html(float_format="{:.4g}".format))
