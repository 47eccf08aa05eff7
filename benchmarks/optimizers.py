"""Every solver on every family: the main tables of docs/benchmarks.md, and the README's."""

import numpy as np
import pandas as pd

from benchmarks import run_parts
from benchmarks.pages import markdown, publish
from benchmarks.peers import PEERS
from benchmarks.problems import INSTANCES, problems, real
from benchmarks.scores import EVERY, FIRST, NAMES, honesty, paired, rows, targets_and_boxes
from benchmarks.store import OURS, RELEASE

FAST_PEERS = [name for name in reversed(PEERS) if name != "PyBADS"]
#: The peers that are quick enough above ten parameters.
LARGE_PEERS = ["cma", "dual_annealing", "BOBYQA"]
#: PyBADS and Optuna's storage take seconds a run, so they have two families.
TWO_FAMILIES = [problem for problem in FIRST if problem.family in ("bbob", "classic")]
#: The README's families, each with its heading and whether it played a part in our design.
HEADLINE = {
    "BBOB": ("24 standard functions (BBOB)", "yes"),
    "MA-BBOB": ("12 blends of those", "yes"),
    "our own": ("12 of our own", "yes"),
    "classic": ("73 classic functions", "no"),
    "CEC 2022": ("12 hard ones (CEC 2022)", "yes"),
    "GKLS": ("hidden wells (GKLS)", "yes"),
}


def _headline(table):
    shown = table[table.solver.isin([OURS, "lq-CMA-ES", "dual_annealing"])]
    claims = table[table.solver == OURS].groupby("title").apply(honesty).T
    headline = targets_and_boxes(shown, ["title"])[list(HEADLINE)].astype(object)
    headline.loc["our mean claim for the box"] = claims.loc["mean `p_correct`"]
    headline.loc["we claimed 90% and were wrong"] = claims.loc["runs that are wrong at 0.9 or more"]
    headline.loc["our 90% interval held the minimum"] = claims.loc["the 90% interval covers"]
    headline.loc["used in developing the method"] = [part for _, part in HEADLINE.values()]
    return headline.set_axis([heading for heading, _ in HEADLINE.values()], axis=1)


def standard(workers):
    table = rows([OURS, *FAST_PEERS], EVERY, 200, workers)
    publish("peers", targets_and_boxes(table, ["title"]), "Targets / right, 200·D")
    publish("headline", _headline(table))


def small(workers):
    rows(FAST_PEERS, EVERY, 200, workers)  # A peer's longer run is scored on the way.
    table = rows([OURS, *FAST_PEERS], EVERY, 25, workers)
    publish("peers at 25", targets_and_boxes(table, ["title"]), "Targets / right, 25·D")
    rows(["PyBADS"], TWO_FAMILIES, 50, workers)
    table = rows([OURS, "PyBADS"], TWO_FAMILIES, 25, workers)
    publish("PyBADS", targets_and_boxes(table, ["title"]), "Targets / right, 25·D")


def real_runs(solver, workers):
    """Return a solver's runs on the real problems, by their size. A peer has one seed of three."""
    chosen = problems(["real"], "report")
    table = rows(
        [solver], chosen[: len(real.DIMENSIONS)] if solver in PEERS else chosen, 100, workers
    )
    sizes = "real, over ten parameters", "real, up to ten"
    return table.assign(title=np.where(table.dimensions > 10, *sizes))


def twenty_parameters(solver, workers):
    chosen = [p for p in problems(["bbob-20"], "report") if p.instance == INSTANCES["report"][0]]
    return rows([solver], chosen, 200, workers)


def large(workers):
    tables = [
        runs(solver, workers)
        for solver in (OURS, *LARGE_PEERS)
        for runs in (real_runs, twenty_parameters)
    ]
    means = pd.concat(tables).pivot_table("targets", "solver", "title", sort=False)
    publish("large", means.rename(NAMES), "Targets")


def release(workers):
    """Print what has changed since the last release. The manual has no place for that."""

    def runs(solver):
        chosen = problems(["bbob", "ma-bbob", "classic"], "report")
        table = pd.concat([rows([solver], chosen, 200, workers), real_runs(solver, workers)])
        return table.assign(**{"Brier score": (table.p - table.right) ** 2})

    differences = paired(runs(OURS), runs(RELEASE), ["targets", "right", "Brier score"])
    print(markdown(differences, f"Ours minus {RELEASE}"))


def bridges(workers):
    direct = rows([OURS], TWO_FAMILIES, 50, workers)
    differences = {
        f"through {name}": paired(
            rows([f"{OURS} {name.lower()}"], TWO_FAMILIES, 50, workers), direct
        )
        for name in ("scipy", "Optuna")
    }
    table = pd.DataFrame({name: one["all"] for name, one in differences.items()})
    publish("bridges", table, "Minus `minimize`, 50·D")


def ablation(workers):
    ours, equal = (rows([OURS + more], FIRST, 200, workers) for more in ("", " strategy=equal"))
    publish("ablation", paired(ours, equal), "The default minus equal shares, 200·D")


if __name__ == "__main__":
    run_parts(__doc__, standard, small, large, release, ablation, bridges)
