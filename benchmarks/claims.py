"""How well the claims and the stops hold: the tables of docs/calibration.md."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import special_ortho_group

import bayes_lookahead as bl
from bayes_lookahead.reporting.style import BLUE, GREY, panels
from benchmarks import run_parts
from benchmarks.optimizers import real_runs, twenty_parameters
from benchmarks.ours import TOLERANCE
from benchmarks.pages import FIGURES, publish
from benchmarks.problems import planted, problems, real, special
from benchmarks.scores import EVERY, FIRST, honesty, rows, with_all
from benchmarks.store import OURS

ORDINARY = ("bbob", "ma-bbob", "classic", "own")
#: The functions that have one basin.
ONE_BASIN = {
    "bbob": ("1", "2", "5", "6", "10", "11", "12", "13", "14"),
    "own": ("separable_powers",),
}
#: A run has reached the minimum if it is this near, in objective scales.
REACHED = 1e-6
BOWL_SEEDS = 10
TRAP_SEEDS = 100


def _plot_reliability(table):
    figure, axes = panels(2, 3, height=5.4, sharex=True, sharey=True)
    for ax, (title, runs) in zip(axes, table.groupby("title", sort=False), strict=True):
        ax.plot([0, 1], [0, 1], color=GREY, lw=0.8)
        bins = runs.groupby(np.minimum((runs.p * 5).astype(int), 4))
        kept = bins.size() >= 8
        share = bins.right.mean()[kept]
        error = 2 * np.sqrt(share * (1 - share) / bins.size()[kept])
        ax.errorbar(bins.p.mean()[kept], share, error, fmt="o-", color=BLUE, lw=1)
        ax.set(title=title, ylim=(-0.03, 1.03))
    figure.supxlabel("stated p_correct")
    figure.supylabel("share of right boxes")
    figure.savefig(FIGURES / "reliability.png", dpi=110)


def typical(workers):
    def measure(table):
        # Only where the global minimum is the one that was reached is the box's own one known.
        reached = table[table.gap <= REACHED * table.scale]
        narrow = reached.high - reached.low < 0.01 * reached.scale
        near = reached[reached.search == "converged"].local_low <= 0
        more = {
            "at the minimum, the interval is under 1% of the objective scale": narrow.mean(),
            "a converged search is as near it as its Weibull says at 90%": near.mean(),
        }
        return pd.concat([honesty(table), pd.Series(more)])

    table = rows([OURS], EVERY, 200, workers)
    ordinary = with_all(table[table.family.isin(ORDINARY)], "all four")
    scores = ordinary.groupby("title", sort=False).apply(measure)
    publish("typical", scores.T, '`"typical"`, 200·D')
    _plot_reliability(table)


def small(workers):
    ordinary = [problem for problem in EVERY if problem.family in ORDINARY]
    scores = honesty(rows([OURS], ordinary, 25, workers))
    publish("small budgets", scores.to_frame("all four"), '`"typical"`, 25·D')


def elsewhere(workers):
    """Real problems and twenty parameters."""
    scores = {}
    for title, table in real_runs(OURS, workers).groupby("title", sort=False):
        scores[title] = honesty(table, real.ACCURACY)
    scores["BBOB, D = 20"] = honesty(twenty_parameters(OURS, workers))
    publish("elsewhere", pd.DataFrame(scores), '`"typical"`')


def hidden(workers):
    chosen = problems(["gkls", "planted", "cec"], "report")
    names = {OURS: '`"typical"`', f"{OURS} landscape=hidden": '`"hidden"`'}
    table = rows(names, chosen, 200, workers)
    seen = table[(table.family == "planted") & (table.solver == OURS) & (table.minima > 1)]
    every = pd.concat([table, seen.assign(title="planted, two minima seen")], ignore_index=True)
    groups = every.replace({"solver": names}).groupby(["title", "solver"])
    publish("hidden", groups.apply(honesty).assign(targets=groups.targets.mean()).T, "200·D")
    table = table[table.family == "planted"].replace({"solver": names})
    larger = table[table.function.map(planted.share_of) > table.missed]
    missed = (larger.gap >= 1).groupby(larger.solver)  # The bowl's own minimum is 1.
    counts = missed.agg(**{"larger than `missed_basin`": "size", "of those, missed": "sum"})
    publish("missed basins", counts, "Planted basins")


def bowl(dimensions, turned, seed):
    """Return a bowl whose minimum is 10. A turned one is up to 100 times as steep one way."""
    rng = np.random.default_rng([dimensions, seed])
    at, axes = rng.uniform(-4, 4, dimensions), np.eye(dimensions)
    if turned:
        scales = np.geomspace(1, 10, dimensions)[:, None]
        axes = scales * special_ortho_group.rvs(dimensions, random_state=rng)
    return lambda x: 10 + np.sum((axes @ (x - at)) ** 2), [(-5, 5)] * dimensions


def _on_a_bowl(job):
    dimensions, turned, seed = job
    problem = bowl(*job)
    stop = {"budget": 100_000, "rng": seed, "confidence": 0.9, "tolerance": 1e-6}
    return {
        "bowl": "turned" if turned else "round",
        "D": f"D = {dimensions}",
        "claim": bl.minimize(*problem, 200 * dimensions, rng=seed).p_within(1e-6),
        "typical": bl.minimize(*problem, **stop).nfev / dimensions,
        "single": bl.minimize(*problem, **stop, landscape="single").nfev / dimensions,
    }


def bowls(workers):
    with ProcessPoolExecutor(workers) as pool:
        jobs = product((2, 3, 5, 10), (False, True), range(BOWL_SEEDS))
        table = pd.DataFrame(pool.map(_on_a_bowl, jobs))
    measures = {
        "least `p_within(1e-6)` at 200·D": ("claim", "min"),
        "latest stop, over D": ("typical", "max"),
        'median stop of `"single"`, over D': ("single", "median"),
    }
    publish("bowls", table.groupby("D", sort=False).agg(**measures).T, "Bowls")


def _in_a_trap(job):
    make, seed = job
    made = make(None)
    r = bl.minimize(made.fun, made.bounds, made.budget, confidence=0.9, rng=seed)
    return {"ended right": r.fun < made.minimum + 1e-6, "stopped early": r.nfev < made.budget}


def traps(workers):
    inputs = {"two bowls": special.two_bowls, "a steep option": special.steep_option}
    with ProcessPoolExecutor(workers) as pool:
        counts = {
            name: pd.DataFrame(pool.map(_in_a_trap, product([make], range(TRAP_SEEDS)))).sum()
            for name, make in inputs.items()
        }
    publish("traps", pd.DataFrame(counts), f"Of {TRAP_SEEDS} runs")


def _stops(table):
    solved = table.gap <= TOLERANCE
    stopped = table.nfev < table.per_dimension * table.dimensions
    spent = table.nfev / table.dimensions
    delay = table.nfev / table.first_within
    return pd.Series(
        {
            "runs": len(table),
            "solved": solved.sum(),
            "solved runs that stop": stopped[solved].mean(),
            "stops that are right": solved[stopped].mean(),
            "median evaluations at a stop, over D": spent[stopped].median(),
            "the same, over those that first came that near": delay[stopped & solved].median(),
        }
    )


def stops(workers):
    ordinary = [problem for problem in FIRST if problem.family in ORDINARY]
    one_basin = [p for p in EVERY if p.function in ONE_BASIN.get(p.family, ())]
    tables = (
        with_all(rows([f"{OURS} stopping"], ordinary, 1000, workers), "all four"),
        rows([f"{OURS} stopping single"], one_basin, 1000, workers).assign(title='`"single"`'),
    )
    publish("stops", pd.concat(tables).groupby("title", sort=False).apply(_stops).T)


if __name__ == "__main__":
    run_parts(__doc__, typical, elsewhere, small, hidden, stops, bowls, traps)
