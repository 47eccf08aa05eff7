"""`least_squares` against the tools made for it, and its standard errors against NIST's."""

import re

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks import run_parts
from benchmarks.pages import publish
from benchmarks.peers import FITTERS
from benchmarks.problems import build, problems, real
from benchmarks.scores import NAMES, rows
from benchmarks.store import OURS

FITTING = f"{OURS} least_squares"
BUDGETS = (100, 25, 10)


def levels(workers):
    real_fits = [problem for problem in problems(["real"], "report") if build(problem).residuals]
    chosen = real_fits + problems(["more-wild"], "report")
    table = pd.concat([rows([FITTING, *FITTERS], chosen, n, workers) for n in BUDGETS])
    means = table.pivot_table("targets", "solver", ["title", "per_dimension"], sort=False)
    means = means.sort_index(axis=1).rename(columns="{}·D".format, level=1)
    publish("fits", means.rename(NAMES), "Targets")


def certified_errors(name: str) -> np.ndarray:
    """Return NIST's standard errors, in the coordinates that the problem has."""
    text, problem = (
        (real.module().DATA / "nist" / f"{name}.dat").read_text(),
        real.module().problem(name),
    )
    value, error = np.array(re.findall(r"b\d =\s+\S+\s+\S+\s+(\S+)\s+(\S+)", text), float).T
    logarithmic = ~np.isclose(problem.x_witness, value, 1e-3)
    return np.where(logarithmic, error / np.abs(value) / np.log(10), error)


def nist(workers):
    found = []
    for name in real.module().NIST:
        problem = real.module().problem(name)
        for seed in range(3):
            r = bl.least_squares(
                problem.residuals,
                problem.bounds,
                100 * len(problem.bounds),
                rng=seed,
                progress=False,
            )
            # ENSO's two cycles may change places.
            ours, theirs = np.sort(r.parameters.std_error), np.sort(certified_errors(name))
            found.append(
                (name, r.fun < problem.f_best * (1 + 1e-4), np.abs(ours / theirs - 1).max())
            )
    table = pd.DataFrame(found, columns=["data", "at the minimum", "largest deviation"])
    there = table[table["at the minimum"]]
    worst = there.loc[there["largest deviation"].idxmax()]
    missed = sorted(set(table.data[~table["at the minimum"]]))
    facts = {
        "runs that reached the minimum": f"{len(there)} of {len(table)}",
        "the others were on": ", ".join(missed) or "none",
        "a run's largest deviation: median": f"{there['largest deviation'].median():.1e}",
        "the worst": f"{worst['largest deviation']:.2%}, on {worst.data}",
    }
    publish("NIST", pd.DataFrame({"100·D": facts}), "Standard errors against NIST's")


if __name__ == "__main__":
    run_parts(__doc__, levels, nist)
