"""The rows of runs on the test problems, and the measures that the tables have."""

import numpy as np
import pandas as pd

from benchmarks.meter import TARGETS
from benchmarks.ours import TOLERANCES
from benchmarks.pages import with_error
from benchmarks.problems import FAMILIES, INSTANCES, STANDARD, Problem, problems
from benchmarks.runs import collect
from benchmarks.store import OURS

EVERY = problems(STANDARD, "report")
#: Variants of a run have one instance.
FIRST = [problem for problem in EVERY if problem.instance == INSTANCES["report"][0]]
#: The solvers' names in the manual, where they differ.
NAMES = {
    OURS: f"**{OURS}**",
    f"{OURS} least_squares": f"**{OURS}**",
    "cma": "CMA-ES",
    "least_squares": "scipy's `least_squares`",
    "TPE": "Optuna's TPE",
} | {name: f"scipy's `{name}`" for name in ("dual_annealing", "direct", "differential_evolution")}


def titled(table):
    """Add each run's share of the `targets`, and the `title` of its family."""
    titles = table.family.map({name: family[0] for name, family in FAMILIES.items()})
    return table.assign(targets=table.reached / len(TARGETS), title=titles)


def rows(solvers, chosen, per_dimension, workers):
    tables = [collect(solver, chosen, per_dimension, workers) for solver in solvers]
    return titled(pd.concat(tables, ignore_index=True))


def with_all(table, name="all"):
    """Return the rows, and once more all of them under one title."""
    return pd.concat([table, table.assign(title=name)], ignore_index=True)


def targets_and_boxes(table, columns):
    """Return "targets / right" for each solver."""
    means = table.groupby(["solver", *columns], sort=False)[["targets", "right"]].mean()
    text = means.apply(lambda row: f"{row.targets:.2f} / {row.right:.2f}", axis=1)
    return text.unstack(columns, sort=False).rename(NAMES)


def paired(ours, other, measures=("targets", "right")):
    """Return (measure, family): the first table minus the second, on the same problems."""
    keys = list(Problem._fields)
    ours, other = (table.set_index(["title", *keys])[list(measures)] for table in (ours, other))
    differences = with_all((ours - other).dropna().reset_index("title"))
    return differences.groupby("title", sort=False).agg(with_error).T


def calibration_error(p, happened):
    """Return the mean gap between claims and outcomes, over ten bins of equal width."""
    bins = (happened - p).groupby((p * 10).astype(int).clip(upper=9))
    return bins.sum().abs().sum() / len(p)


def p_within_error(table, tolerances=TOLERANCES):
    """Return the calibration error of `p_within`, over all of the tolerances."""
    claims = pd.concat([table[f"within {tol}"] for tol in tolerances], ignore_index=True)
    truths = pd.concat([table.gap <= tol for tol in tolerances], ignore_index=True)
    return calibration_error(claims, truths.astype(float))


def honesty(table, slack=0.0):
    """Score the claims. The interval may miss by the `slack`."""
    right = table.right.astype(float)
    p = table.p
    scores = {
        "mean `p_correct`": p.mean(),
        "share right": right.mean(),
        "calibration error": calibration_error(p, right),
        "Brier score": ((p - right) ** 2).mean(),
        "share right, of claims above 0.9": right[p > 0.9].mean(),
        "runs that are wrong at 0.9 or more": np.mean((p >= 0.9) & (right == 0)),
        "the 90% interval covers": np.mean((table.low <= slack) & (table.high >= -slack)),
    }
    if "gap" in table:
        scores["calibration error of `p_within`"] = p_within_error(table)
    return pd.Series(scores)
