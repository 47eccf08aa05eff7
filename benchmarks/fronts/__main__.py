"""Writes the tables of docs/fronts-benchmark.md. Those of the designed-on half are only printed."""

import pandas as pd

from benchmarks import run_parts
from benchmarks.audit.frame import SURE
from benchmarks.fronts import peers, runs, truth
from benchmarks.fronts.levels import BUDGETS, Bench, jobs_of
from benchmarks.pages import markdown, publish, with_error
from benchmarks.problems.fronts import HALVES, PROBLEMS
from benchmarks.scores import NAMES, p_within_error
from benchmarks.store import OURS

LABELS = NAMES | {"GPSampler": "Optuna's `GPSampler`"}
#: The problem of the long runs that are timed, and their evaluations.
TIMED = "sphere/Rosenbrock"
LONG = 2500, 10000


def _show(half: str, name: str, table: pd.DataFrame, corner: str) -> None:
    if half == "held-out":
        publish(name, table, corner)
    else:
        print(f"\n## {name}\n\n{markdown(table, corner)}", flush=True)


def _own(workers, half, seeds, budgets) -> pd.DataFrame:
    return runs.collect([job for n in budgets for job in jobs_of(half, n, seeds)], workers)


def _by_budget(cells: pd.Series) -> pd.DataFrame:
    return cells.unstack(sort=False).rename(LABELS).rename(columns="{}·D".format)


def levels(workers, half, seeds, budgets):
    rows = pd.concat([_own(workers, half, seeds, budgets), *map(peers.collect, peers.PEERS)])
    rows = rows[rows.problem.isin(list(HALVES[half]))]
    shares = rows.assign(share=truth.share(rows.missing)).pivot_table(
        "share", "problem", ["solver", "per_dimension"], sort=False
    )
    # The means are over the problems that every solver has finished.
    _show(half, "fronts", _by_budget(shares.dropna().mean()), "Share of the levels")
    leads = {
        (solver, n): with_error((shares[OURS, n] - shares[solver, n]).dropna(), digits=2)
        for solver, n in shares
        if solver != OURS and n in budgets
    }
    for n in set(budgets) - {BUDGETS[-1]}:
        longest = shares["NSGA-II", BUDGETS[-1]]
        leads[f"NSGA-II on {BUDGETS[-1]}·D", n] = with_error(shares[OURS, n] - longest, digits=2)
    _show(half, "fronts' leads", _by_budget(pd.Series(leads)), "Ours minus")
    if half != "held-out":
        _show(half, "each problem", shares, "Share of the levels")


def _honesty(rows: pd.DataFrame) -> dict:
    claimed = pd.DataFrame({share: rows[f"within {share}"] for share in runs.TOLERANCES})
    right = pd.DataFrame({share: rows.gap <= share for share in runs.TOLERANCES})
    wrong = (claimed >= SURE) & ~right
    return {
        "mean `p_within`": claimed.mean(axis=None),
        "share right": right.mean(axis=None),
        "calibration error": p_within_error(rows, runs.TOLERANCES),
        "claims that are 0.9 or more": (claimed >= SURE).mean(axis=None),
        "runs with such a claim that is wrong": wrong.any(axis=1).mean(),
    }


def claims(workers, half, seeds, budgets):
    rows = _own(workers, half, seeds, budgets)
    cells = {f"{n}·D": _honesty(own) for n, own in rows.groupby("per_dimension")}
    _show(half, "fronts' claims", pd.DataFrame(cells | {"all": _honesty(rows)}), "Claims")


def _stops(rows: pd.DataFrame) -> dict:
    stopped = rows[rows.spent < runs.CAP]
    return {
        "runs that stop": len(stopped) / len(rows),
        "stops that are right": (stopped.gap <= runs.STOP_TOLERANCE).mean(),
        "median evaluations of a stop, for each parameter": stopped.spent.median(),
    }


def stops(workers, half, seeds, **_):
    jobs = [job for job in jobs_of(half, runs.CAP, seeds) if len(PROBLEMS[job[0]].objectives) == 2]
    rows = runs.collect(jobs, workers, stop=True)
    smooth = rows.problem.map(lambda name: PROBLEMS[name].smooth)
    parts = {"smooth": rows[smooth], "the others": rows[~smooth], "all": rows}
    table = pd.DataFrame({label: _stops(part) for label, part in parts.items()})
    _show(half, "fronts' stops", table, "Two objectives")


def own_time(workers, half, seeds, **_):
    short = _own(workers, half, seeds, [20]).groupby("problem").seconds_each.median()
    seconds = {"20·D, the mean problem": short.mean(), "20·D, the slowest problem": short.max()}
    runs.spend(Bench(TIMED, 50), 0)  # This one pays for the imports.
    seconds |= {f"{n:,} evaluations, {TIMED}": runs.spend(Bench(TIMED, n), 0)[1] for n in LONG}
    table = pd.Series(seconds).map(lambda each: f"{1e3 * each:.1f} ms")
    _show(half, "fronts' time", table.to_frame("for each evaluation"), "Our own processor time")


if __name__ == "__main__":
    run_parts(
        __doc__,
        levels,
        claims,
        stops,
        own_time,
        half={"choices": HALVES, "default": "held-out"},
        seeds={"type": int, "default": 3},
        budgets={"type": int, "nargs": "+", "choices": BUDGETS, "default": BUDGETS},
    )
