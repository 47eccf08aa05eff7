"""A finished run's decisions, taken again on the same samples under each kind of inference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.comparison import paper, race
from bayes_lookahead.options import INFERENCES
from bayes_lookahead.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "bayes-lookahead refit"
VERSION = 1
ROWS = {"race": race.rows, "paper": paper.rows}


@dataclass(repr=False)
class Refit:
    """A run's decisions under each path. `dataset` has their answers, and where those differ."""

    dataset: xr.Dataset

    def table(self) -> pd.DataFrame:
        data = self.dataset
        table = data[["evaluations", "box", "question"]].to_dataframe()
        return table.join(data["answer"].to_pandas()).assign(differs=data["differs"].to_numpy())

    def plot(self) -> "Figure":
        """Plot how sure each path is of the box that the run kept, or that led at the time."""
        from bayes_lookahead.reporting.style import CYCLE, RED, label, panels

        shown = self.dataset["question"].isin([paper.QUESTIONS["interval"], race.NEXT, race.SURE])
        data = self.dataset.isel(decision=shown.to_numpy())
        data = data.isel(decision=slice(-24, None))
        rows = np.arange(data.sizes["decision"])
        figure, [ax] = panels(height=1.3 + 0.3 * len(rows))
        for k, name in enumerate(data["inference"].to_numpy()):
            ax.plot(
                data["p_kept"].sel(inference=name),
                rows + 0.2 * (k - 1),
                "os^"[k],
                color=CYCLE[k],
                alpha=0.8,
                label=name,
            )
        for k, row in enumerate(rows[data["differs"].to_numpy()]):
            ax.axhspan(
                row - 0.5,
                row + 0.5,
                color=RED,
                alpha=0.1,
                lw=0,
                label=None if k else "they would differ",
            )
        names = list(data["kept"].to_numpy())
        if data["question"][-1] == race.SURE:
            names = [f"after {count:,} evaluations" for count in data["evaluations"].to_numpy()]
        ax.set_yticks(rows, [label(text, 50) for text in names])
        ax.set(
            xlabel="probability that the box kept was the best",
            xlim=(-0.02, 1.02),
            ylim=(len(rows) - 0.5, -0.5),
        )
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
        return figure

    def __repr__(self) -> str:
        table = self.table()
        differing = table[table["differs"]].drop(columns="differs")
        text = f"The paths differ in {len(differing)} of {len(table)} decisions."
        return checks.printable(
            text + (f"\n{differing.to_string(max_rows=30)}" if len(differing) else "")
        )


def refit(run: Result, inferences: Sequence[str]) -> Refit:
    """Take a finished run's decisions again, under each kind of inference."""
    inferences = [checks.choice("Each of inferences", name, INFERENCES) for name in inferences]
    numbered = ROWS[run.method](run, inferences) if run.has_draws else {}
    if not numbered:
        raise ValueError(f"This run made no decision to refit. {run.message}")
    rows = list(numbered.values())
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return Refit(
        xr.Dataset(
            {
                key: (("decision", "inference")[: column.ndim], column)
                for key, column in columns.items()
            },
            {"decision": list(numbered), "inference": inferences},
            {"format": FORMAT, "format_version": VERSION},
        )
    )
