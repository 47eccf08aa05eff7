"""`least_squares` against the tools made for it, and its errors against the truth."""

import re
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks import markdown, run_parts
from benchmarks.optimizers import OURS, honesty, p_within_error, rows
from benchmarks.peers import FITTERS
from benchmarks.problems import build, curves, problems, real

FITTING = f"{OURS} least_squares"
BUDGETS = (100, 25, 10)
#: Simulated experiments for each of our own models.
EXPERIMENTS = range(100, 120)


def _levels(chosen, workers):
    table = pd.concat([rows([FITTING, *FITTERS], chosen, n, workers) for n in BUDGETS])
    means = table.pivot_table("targets", "solver", "per_dimension", sort=False)
    markdown(f"Levels reached on {len(chosen)} runs: {table.title.iloc[0]}", means)
    ours = table[table.solver == FITTING].reset_index(drop=True)
    groups = ours.groupby("per_dimension")
    claims = groups.apply(honesty, real.ACCURACY).assign(p_within=groups.apply(p_within_error))
    markdown("Our confidence", claims.T)


def real_fits(workers):
    _levels([p for p in problems(["real"], "report") if build(p).residuals], workers)


def more_wild(workers):
    _levels(problems(["more-wild"], "report"), workers)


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
    deviations = table[table["at the minimum"]].groupby("data")["largest deviation"].max()
    markdown("Standard errors", table.groupby("data")[["at the minimum"]].sum().join(deviations))


def _covered(job):
    made = curves.experiment(*job)
    with np.errstate(all="ignore"):
        r = bl.least_squares(
            made.model, made.bounds, 30 * len(made.truth), made.observed, rng=job[1], progress=False
        )
    table = r.parameters
    covered = (table.low <= made.truth) & (made.truth <= table.high)
    return pd.DataFrame({"model": job[0], "covered": covered, "flagged": table.note != ""})


def coverage(workers):
    with ProcessPoolExecutor(workers) as pool:
        table = pd.concat(
            pool.map(_covered, [(name, k) for k in EXPERIMENTS for name in curves.MODELS])
        )
    markdown("90% intervals that hold the truth", table.groupby("model").mean())
    markdown("By whether there is a note", table.groupby("flagged").covered.agg(["size", "mean"]))
    markdown("All", table.covered.agg(["size", "mean"]))


def speed(workers):
    t, times = np.linspace(0, 10, 10_000), []
    shapes = np.cos(np.outer(t, np.arange(1, 6)))

    def model(x):
        start = time.perf_counter()
        values = (np.exp(-np.outer(t, x[1::2])) * shapes) @ x[::2]
        times.append(time.perf_counter() - start)
        return values

    observed = model(np.tile([2, 0.3], 5)) + np.random.default_rng(0).normal(0, 0.1, len(t))
    times.clear()
    start = time.perf_counter()
    r = bl.least_squares(model, [(0, 10), (0, 2)] * 5, 1000, observed, rng=0, progress=False)
    own = (time.perf_counter() - start - sum(times)) / r.nfev
    markdown("10 parameters, 10,000 residuals", pd.Series({"ms for each evaluation": 1000 * own}))


if __name__ == "__main__":
    run_parts(__doc__, real_fits, more_wild, nist, coverage, speed)
