"""A finished run's decisions, taken again on the same samples under each kind of inference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.comparison import default_run
from bayes_lookahead.options import INFERENCES
from bayes_lookahead.result import Result
from bayes_lookahead.result.findings import uniform_in
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.search.paper.sweep import Fitter, Split, Sweep
from bayes_lookahead.space import child
from bayes_lookahead.streams import Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "bayes-lookahead refit"
VERSION = 1
#: The question that each kind of recorded step answered.
QUESTIONS = {
    "dimension": "which dimension",
    "stay": "stay or leave",
    "leave": "stay or leave",
    "interval": "which interval",
}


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

        shown = self.dataset["question"].isin(
            [QUESTIONS["interval"], default_run.NEXT, default_run.SURE]
        )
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
        if data["question"][-1] == default_run.SURE:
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


def _answer(sweep: Sweep, step: str, d: int) -> tuple[str, Split]:
    if step == "dimension":
        split = sweep.choose_dimension()
        return sweep.space.free_names[split.dimension], split
    if step == "interval":
        split = Split(sweep.fit([d])[0], 0)
        return sweep.space.label(child(sweep.space.whole_domain(), d, split.interval)), split
    split, stay = sweep.stay_or_leave(d)
    return "stay" if stay else "leave", split


def _sweeps(run: Result, inferences: Sequence[str]) -> dict[Any, dict[str, Any]]:
    """Take each step of a run of the published method again, under each kind of inference."""
    if "decisions" not in run.tree.children or not run.tree["decisions"].sizes["decision"]:
        raise ValueError(f"This run made no decision to refit. {run.message}")
    space = run.space
    settings = run.settings
    draws = run.tree["draws"]
    steps = (
        run.tree.children["decisions"]
        .to_dataset(inherit=False)
        .drop_vars(["apcs", "allocation"])
        .to_dataframe()
    )
    steps = steps[steps["step"].isin(QUESTIONS)]
    rows = {}
    for number, step in steps.iterrows():
        box = draws["box"].to_numpy()[step.own_split]
        d = step.along
        # The uniform points alone, so that what local search found hides no difference.
        archive = uniform_in(run.tree, run.sign, int(draws["drawn"][step.own_split])).archive(space)
        answers = []
        for inference in inferences:
            options = replace(
                settings, fit=replace(settings.fit, inference=inference, sampler="quadrature")
            )
            fitter = Fitter(
                archive, options, Record(), Stream.COMPARISON.generator(settings.seed, number)
            )
            sweep = Sweep(fitter, 0, step.budget_left, None)
            sweep.reference = archive.sample_in(space.whole_domain()).whole()
            sweep.box = box
            answers.append(_answer(sweep, step.step, d))
        rows[number] = {
            "evaluations": step.evaluations,
            "box": space.label(box),
            "kept": space.label(child(box, d, step.best_interval)),
            "question": QUESTIONS[step.step],
            "answer": [text for text, _ in answers],
            "p_kept": [
                c.splits.p_best[c.row, step.best_interval] if c.dimension == d else np.nan
                for _, c in answers
            ],
            "differs": len({text for text, _ in answers}) > 1,
        }
    return rows


def refit(run: Result, inferences: Sequence[str]) -> Refit:
    """Take a finished run's decisions again, under each kind of inference."""
    inferences = [checks.choice("Each of inferences", name, INFERENCES) for name in inferences]
    if run.raced:
        numbered = dict(enumerate(default_run.rows(run, inferences)))
    else:
        numbered = _sweeps(run, inferences)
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
