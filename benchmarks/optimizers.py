"""Every solver on both families: the tables and figures of docs/benchmarks.md."""

import argparse

import numpy as np
import pandas as pd

from bayes_lookahead.reporting.style import CYCLE, GREY, panels
from benchmarks import FIGURES, markdown
from benchmarks.calibrate import held_out
from benchmarks.families import FUNCTIONS
from benchmarks.peers import PEERS
from benchmarks.runs import FRACTIONS, collect, jobs

OURS = "bayes_lookahead"
SOLVERS = [OURS, *(name for name in PEERS if name != "tpe")]
VARIANTS = ["no lookahead", "batch_size=8", "refine=False"]
FAMILIES = {"bbob": "BBOB", "own": "second family"}


def rows(solver, per_dimension, workers, **more):
    todo = [
        job for family in FUNCTIONS for job in jobs(solver, family, "report", per_dimension, **more)
    ]
    return collect(solver, todo, workers)


def scores(table, columns):
    means = table.groupby(["solver", *columns], sort=False)[["targets", "right"]].mean()
    text = means.apply(lambda row: f"{row.targets:.3f} / {row.right:.3f}", axis=1)
    return text.unstack(columns, sort=False)


def paired(table, solver):
    """The default minus `solver` on the same problems, with two standard errors."""
    keys = ["family", "per_dimension", "function", "instance", "dimensions"]
    ours, other = (
        table[table.solver == s].set_index(keys)[["targets", "right"]] * 1.0 for s in (OURS, solver)
    )
    groups = (ours - other).dropna().groupby(keys[:2])
    return groups.mean().map("{:+.3f}".format) + groups.sem().map(lambda e: f" ± {2 * e:.3f}")


def honesty(table):
    right, p = table.right.astype(float), table.p
    bins = (right - p).groupby(np.minimum((p * 10).astype(int), 9))
    missed = np.maximum(table.low, 0) + np.maximum(-table.high, 0)
    score = table.high - table.low + 20 * missed
    return pd.Series(
        {
            "mean p_correct": p.mean(),
            "right": right.mean(),
            "calibration error": bins.sum().abs().sum() / len(table),
            "Brier skill": 1 - ((p - right) ** 2).mean() / (right.var(ddof=0) or np.nan),
            "right above 0.9": right[p > 0.9].mean(),
            "coverage": (missed == 0).mean(),
            "median interval score": score.median(),
            "mean interval score": score.mean(),
        }
    )


def plot_profiles(table):
    figure, axes = panels(2, 2, height=6.4, sharey=True)
    table = table[table.solver.isin(SOLVERS)]
    for ax, ((family, budget), part) in zip(
        axes, table.groupby(["family", "per_dimension"]), strict=True
    ):
        for solver, colour in zip(SOLVERS, (CYCLE[0], GREY, *CYCLE[1:]), strict=False):
            profile = np.mean(part[part.solver == solver].profile.tolist(), axis=0)
            ax.semilogx(
                FRACTIONS * budget,
                profile,
                color=colour,
                lw=2.5 if solver == OURS else 1.3,
                label=solver,
            )
        ax.set(
            title=f"{FAMILIES[family]}, budget {budget}·D",
            xlabel="evaluations / D",
            ylabel="share of targets reached",
        )
    axes[0].legend(frameon=False, fontsize=9)
    figure.savefig(FIGURES / "profiles.png", dpi=110)


def plot_reliability(table):
    figure, axes = panels(1, 2, height=3.9)
    for ax, (family, part) in zip(axes, table.groupby("family"), strict=True):
        ax.plot([0, 1], [0, 1], color=GREY, lw=0.8)
        for colour, (budget, runs) in zip(CYCLE, part.groupby("per_dimension"), strict=False):
            bins = runs.astype({"right": float}).groupby((runs.p * 10).astype(int))
            kept = bins.size() >= 10
            share, size = bins.right.mean()[kept], bins.size()[kept]
            error = 2 * np.sqrt(share * (1 - share) / size)
            ax.errorbar(
                bins.p.mean()[kept], share, error, fmt="o-", color=colour, lw=1, label=f"{budget}·D"
            )
        ax.set(
            title=FAMILIES[family],
            xlabel="stated p_correct",
            ylabel="share of right boxes",
            ylim=(-0.03, 1.03),
        )
    axes[0].legend(frameon=False, title="budget")
    figure.savefig(FIGURES / "reliability.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    workers = parser.parse_args().workers
    plan = [(s, 200) for s in SOLVERS + VARIANTS] + [(s, 1000) for s in [*SOLVERS, VARIANTS[0]]]
    table = pd.concat([rows(solver, budget, workers) for solver, budget in plan], ignore_index=True)
    short = table[table.per_dimension == 200]
    markdown("Targets / right box", scores(table, ["family", "per_dimension"]))
    markdown("BBOB at 200·D, by D", scores(short[short.family == "bbob"], ["dimensions"]))
    for solver in VARIANTS[:2]:
        markdown(f"The default minus {solver}", paired(table, solver))
    by_function = short[short.solver.isin(SOLVERS)].pivot_table(
        "targets", ["family", "function"], "solver"
    )
    markdown("Functions on which a peer leads", by_function[by_function.idxmax(axis=1) != OURS])
    fair = held_out(table[table.solver == OURS])
    markdown(
        "Confidence, functions held out", fair.groupby(["family", "per_dimension"]).apply(honesty)
    )
    shipped = table[table.solver == OURS].groupby(["family", "per_dimension"])
    markdown("Confidence, shipped coefficients", shipped.apply(honesty))
    published = table[table.solver == "refine=False"]
    markdown("refine=False", published.groupby("family").apply(honesty))
    markdown("refine=False, by D", published.groupby(["family", "dimensions"]).apply(honesty))
    plot_profiles(table)
    plot_reliability(fair)
    flat = pd.concat([short[short.dimensions == 2], rows("tpe", 200, workers, dimensions=[2])])
    markdown("D = 2 at 200·D, with TPE", scores(flat, ["family"]))


if __name__ == "__main__":
    main()
