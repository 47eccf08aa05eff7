"""Every solver on every family: the tables and figures of docs/benchmarks.md and confidence.md."""

import numpy as np
import pandas as pd

from benchmarks import FIGURES, calibration_error, markdown, run_parts
from benchmarks.meter import TARGETS
from benchmarks.ours import TOLERANCES
from benchmarks.peers import PEERS
from benchmarks.problems import FAMILIES, INSTANCES, STANDARD, Problem, planted, problems, real
from benchmarks.runs import EARLIER_RELEASE, RELEASE, collect

OURS = "bayes_lookahead"
EVERY = problems(STANDARD, "report")
#: PyBADS takes seconds a run, so the small budgets have one instance, and so do most variants.
FIRST = [problem for problem in EVERY if problem.instance == INSTANCES["report"][0]]
SMALL = [problem for problem in FIRST if problem.family in ("bbob", "classic")]
FAST_PEERS = [name for name in PEERS if name != "PyBADS"]
#: The peers that are quick enough above ten parameters.
LARGE_PEERS = ["cma", "dual_annealing", "BOBYQA"]


def rows(solvers, chosen, per_dimension, workers):
    table = pd.concat([collect(solver, chosen, per_dimension, workers) for solver in solvers])
    titles = table.family.map({name: family[0] for name, family in FAMILIES.items()})
    return table.assign(targets=table.reached / len(TARGETS), title=titles).reset_index(drop=True)


def scores(table, columns):
    means = table.groupby(["solver", *columns], sort=False)[["targets", "right"]].mean()
    text = means.apply(lambda row: f"{row.targets:.3f} / {row.right:.3f}", axis=1)
    return text.unstack(columns, sort=False)


def paired(ours, other, measures=("targets", "right")):
    """The first table minus the second on the same problems, with two standard errors."""
    ours, other = (t.set_index(["title", *Problem._fields])[list(measures)] for t in (ours, other))
    differences = (ours - other).dropna().droplevel(list(Problem._fields))
    groups = pd.concat([differences, differences.rename(lambda _: "all")]).groupby("title")
    return groups.mean().map("{:+.3f}".format) + groups.sem().map(lambda e: f" ± {2 * e:.3f}")


def honesty(table, slack=0.0):
    """Score the claims. The interval is the 90% one, and may miss by the `slack`."""
    right, p = table.right.astype(float), table.p
    missed = np.maximum(table.low - slack, 0) + np.maximum(-table.high - slack, 0)
    score = table.high - table.low + 20 * missed
    return pd.Series(
        {
            "mean p_correct": p.mean(),
            "right": right.mean(),
            "calibration error": calibration_error(p, right),
            "Brier score": ((p - right) ** 2).mean(),
            "right above 0.9": right[p > 0.9].mean(),
            "coverage": (missed == 0).mean(),
            "median interval score": score.median(),
        }
    )


def p_within_error(table):
    """Return the calibration error of `p_within`, over all of the `TOLERANCES`."""
    claims = pd.concat([table[f"within {tol}"] for tol in TOLERANCES], ignore_index=True)
    truths = pd.concat([table.gap <= tol for tol in TOLERANCES], ignore_index=True)
    return calibration_error(claims, truths.astype(float))


def plot_reliability(table):
    from bayes_lookahead.reporting.style import BLUE, GREY, panels

    figure, axes = panels(2, 3, height=5.4, sharex=True, sharey=True)
    for ax, (title, runs) in zip(axes, table.groupby("title", sort=False), strict=True):
        ax.plot([0, 1], [0, 1], color=GREY, lw=0.8)
        bins = runs.groupby(np.minimum((runs.p * 5).astype(int), 4))
        kept = bins.size() >= 8
        share, size = bins.right.mean()[kept], bins.size()[kept]
        error = 2 * np.sqrt(share * (1 - share) / size)
        ax.errorbar(bins.p.mean()[kept], share, error, fmt="o-", color=BLUE, lw=1)
        ax.set(title=title, ylim=(-0.03, 1.03))
    figure.supxlabel("stated p_correct")
    figure.supylabel("share of right boxes")
    figure.savefig(FIGURES / "reliability.png", dpi=110)


def standard(workers):
    table = rows([OURS, RELEASE, *FAST_PEERS], EVERY, 200, workers)
    ours, release = (table[table.solver == name] for name in (OURS, RELEASE))
    markdown("Targets / right box at 200·D", scores(table, ["title"]))
    markdown("BBOB, by D", scores(table[table.family == "bbob"], ["dimensions"]))
    markdown("Ours minus the release", paired(ours, release))
    for name, part in ((OURS, ours), (RELEASE, release)):
        markdown(f"Confidence of {name}", part.groupby("title", sort=False).apply(honesty).T)
    plot_reliability(ours)


def small(workers):
    rows(FAST_PEERS, EVERY, 200, workers)  # A peer's longer run is scored on the way.
    columns = ["title", "per_dimension"]
    table = pd.concat([rows([OURS, RELEASE, *FAST_PEERS], EVERY, n, workers) for n in (50, 25)])
    markdown("Targets / right box on small budgets", scores(table, columns))
    ours, release = (table[table.solver == name] for name in (OURS, RELEASE))
    for n in (50, 25):
        pair = (t[t.per_dimension == n] for t in (ours, release))
        markdown(f"Ours minus the release, at {n}·D", paired(*pair))
    markdown("Their confidence", ours.groupby(columns).apply(honesty))
    table = pd.concat([rows([OURS, "PyBADS"], SMALL, n, workers) for n in (50, 25)])
    markdown("Against PyBADS, on one instance", scores(table, columns))


def large(workers):
    chosen = [p for p in problems(["bbob-20"], "report") if p.instance == INSTANCES["report"][0]]
    table = rows([OURS, RELEASE, *LARGE_PEERS], chosen, 200, workers)
    markdown("Targets / right box at D = 20", scores(table, ["title"]))
    markdown("Our confidence", honesty(table[table.solver == OURS]))


def real_problems(workers):
    """The peers have one seed of the three."""
    chosen = problems(["real"], "report")
    ours = rows([OURS], chosen, 100, workers)
    earlier = rows([EARLIER_RELEASE], chosen, 100, workers)
    markdown(
        "Ours minus that release", paired(ours.query("dimensions <= 10"), earlier, ["targets"])
    )
    peers = rows(LARGE_PEERS, chosen[: len(real.DIMENSIONS)], 100, workers)
    table = pd.concat([ours, earlier, peers], ignore_index=True)
    table["size"] = np.where(table.dimensions > 10, "over ten parameters", "up to ten")
    markdown("Targets on real problems, at 100·D", table.pivot_table("targets", "solver", "size"))
    groups = table.dropna(subset="p").groupby(["solver", "size"])
    claims = groups.apply(honesty, real.ACCURACY)
    markdown("Their confidence", claims.assign(p_within=groups.apply(p_within_error)).T)


def planted_basins(workers):
    table = rows([OURS, RELEASE], problems(["planted"], "report"), 200, workers)
    table["found"] = table.gap < 1  # The bowl's own minimum is 1.
    table["larger"] = table.function.map(planted.share_of) > table.missed
    markdown("Planted basins that were found", table.groupby("solver").found.mean())
    larger = table[table.larger].assign(lost=lambda t: ~t.found).groupby("solver").lost
    markdown("Missed, of those larger than missed_basin", larger.agg(["size", "sum", "mean"]))
    markdown("Our confidence", honesty(table[table.solver == OURS]))


def batches(workers):
    ours, other = (rows([name], FIRST, 200, workers) for name in (OURS, f"{OURS} batch_size=8"))
    markdown("One at a time minus batches of 8", paired(ours, other))
    markdown("Their claims", pd.concat([ours, other]).groupby("solver").apply(honesty))


def bridges(workers):
    direct = rows([OURS], FIRST, 50, workers)
    for name in ("scipy", "optuna"):
        bridged = rows([f"{OURS} {name}"], FIRST, 50, workers)
        markdown(f"Through {name} minus minimize, at 50·D", paired(bridged, direct))


def ablation(workers):
    chosen = [problem for problem in EVERY if problem.instance in INSTANCES["report"][:2]]
    ours, equal = (rows([OURS + more], chosen, 100, workers) for more in ("", " strategy=equal"))
    markdown(f"With the posterior minus without, on {len(chosen)} problems", paired(ours, equal))


def inferences(workers):
    chosen = [problem for problem in FIRST if problem.family == "bbob"]
    names = [OURS, f"{OURS} inference=bayes", f"{OURS} inference=mle", f"{OURS} refine=False"]
    groups = rows(names, chosen, 200, workers).groupby("solver", sort=False)
    markdown("BBOB", groups.apply(honesty).assign(targets=groups.targets.mean()).T)


if __name__ == "__main__":
    every = standard, small, large, real_problems, planted_basins, batches, ablation
    run_parts(__doc__, *every, bridges, inferences)
