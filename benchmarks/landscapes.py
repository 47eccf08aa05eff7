"""What each `landscape` claims, and when it stops: the tables of docs/confidence.md."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import special_ortho_group

import bayes_lookahead as bl
from benchmarks import markdown, run_parts
from benchmarks.optimizers import EVERY, FIRST, OURS, honesty, p_within_error, paired, rows
from benchmarks.ours import TOLERANCE
from benchmarks.problems import problems

ORDINARY = ("bbob", "ma-bbob", "classic", "own")
#: The functions that have one basin.
ONE_BASIN = {
    "bbob": ("1", "2", "5", "6", "10", "11", "12", "13", "14"),
    "own": ("separable_powers",),
}
#: A run has reached the minimum if it is this near, in objective scales.
REACHED = 1e-6
SEEDS = 10


def by_family(table, measure):
    return pd.concat([table, table.assign(title="all")]).groupby("title", sort=False).apply(measure)


def _bowl(dimensions, turned, seed):
    """Return a bowl whose minimum is 10. A turned one is up to 100 times as steep one way."""
    rng = np.random.default_rng([dimensions, seed])
    at, axes = rng.uniform(-4, 4, dimensions), np.eye(dimensions)
    if turned:
        scales = np.geomspace(1, 10, dimensions)[:, None]
        axes = scales * special_ortho_group.rvs(dimensions, random_state=rng)
    return lambda x: 10 + np.sum((axes @ (x - at)) ** 2), [(-5, 5)] * dimensions


def bowls(_):
    found = []
    for d, turned, seed in product((2, 3, 5, 10), (False, True), range(SEEDS)):
        problem = _bowl(d, turned, seed)
        stopped = bl.minimize(*problem, 100_000, rng=seed, confidence=0.9, tolerance=1e-6)
        single = bl.minimize(
            *problem, 100_000, rng=seed, confidence=0.9, tolerance=1e-6, landscape="single"
        )
        found.append(
            {
                "bowl": "turned" if turned else "round",
                "D": d,
                "p_within at 200·D": bl.minimize(*problem, 200 * d, rng=seed).p_within(1e-6),
                "stop / D": stopped.nfev / d,
                "single / D": single.nfev / d,
            }
        )
    groups = pd.DataFrame(found).groupby(["bowl", "D"])
    markdown(f"Bowls, {SEEDS} seeds", groups.agg(["min", "median", "max"]))


def typical(workers):
    def measure(table):
        reached = table[table.gap <= REACHED * table.scale]
        narrow = reached.high - reached.low < 0.01 * reached.scale
        return pd.concat([honesty(table), pd.Series({"narrow, of solved": narrow.mean()})])

    table = rows([OURS], EVERY, 200, workers)
    markdown("typical, at 200·D", by_family(table[table.family.isin(ORDINARY)], measure).T)
    # Only where the global minimum is the one that was reached is the box's own minimum known.
    table = table[(table.search == "converged") & (table.gap <= REACHED * table.scale)]
    covered = table.assign(covered=table.local_low <= 0)
    markdown("Converged searches", by_family(covered, lambda t: t.covered.agg(["size", "mean"])))


def hidden(workers):
    chosen = problems(["gkls", "planted", "cec"], "report")
    table = rows([f"{OURS} landscape=hidden", OURS], chosen, 200, workers)
    claims = table.groupby(["title", "solver"], sort=False)
    markdown(
        "Hidden wells, at 200·D",
        claims.apply(honesty).assign(p_within=claims.apply(p_within_error)).T,
    )
    wells = table[(table.family != "cec") & (table.solver != OURS)]
    markdown("hidden, on GKLS and planted basins together", honesty(wells))
    pair = (table[table.solver == name] for name in (f"{OURS} landscape=hidden", OURS))
    markdown("hidden minus typical", paired(*pair))


def _stops(table):
    solved, stopped = table.gap <= TOLERANCE, table.nfev < table.per_dimension * table.dimensions
    return pd.Series(
        {
            "runs": len(table),
            "solved": solved.sum(),
            "solved runs that stop": stopped[solved].mean(),
            "stops that are right": solved[stopped].mean(),
            "median evaluations / D": (table.nfev / table.dimensions)[stopped].median(),
            "median over the first within": (table.nfev / table.first_within)[
                stopped & solved
            ].median(),
        }
    )


def stops(workers):
    chosen = [problem for problem in FIRST if problem.family in ORDINARY]
    table = rows([f"{OURS} stopping"], chosen, 1000, workers)
    markdown("Stops of typical, within 1,000·D", by_family(table, _stops).T)


def single(workers):
    chosen = [problem for problem in EVERY if problem.function in ONE_BASIN.get(problem.family, ())]
    table = rows([f"{OURS} stopping single"], chosen, 1000, workers)
    markdown("Stops of single, on one basin", _stops(table))
    markdown("By function", table.groupby("function", sort=False).apply(_stops))


if __name__ == "__main__":
    run_parts(__doc__, bowls, typical, hidden, stops, single)
