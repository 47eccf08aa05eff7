"""Noisy runs on the problems of simoptlib, beside its solvers.

simoptlib pins numpy, so this runs in an environment of its own: `make benchmark-simulators`.
"""

import argparse
import contextlib
import json
import logging
import tempfile
import warnings

import numpy as np
import pandas as pd

from benchmarks.pages import publish
from benchmarks.simulations import BUDGET, DESIGNED_ON, SETTINGS, simulation
from benchmarks.store import CACHE, MEASURED, OURS, stored

RUNS = 8
#: From the whole gain over the start down to a thousandth of it.
LEVELS = np.geomspace(1, 1e-3, 13)
#: By how much a judged constraint may be broken: about two of the judge's standard errors.
SLACK = {"CHESS-1": 0.05, "SAN-2": 0.1}
#: One long run helps to find each optimum, where the judge can afford so many replications.
LONG = "long run"
LONG_BUDGET = 10_000
QUICK = 600
#: Each problem's best answer from our earlier runs. They too only help to find the optimum.
EARLIER = "earlier"
KEYS = ["problem", "method", "run"]


def _row(name, method, run, x):
    answer = {"x": json.dumps([float(f"{v:.6g}") for v in x])} | simulation(name).judge(x)
    return {"problem": name, "method": method, "run": run, **answer}


def run_peer(job):
    name, solver = job
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        try:
            answers = simulation(name).answers_of(solver, RUNS)
            return [_row(name, solver, run, x) for run, x in enumerate(answers)]
        except Exception as error:  # A solver that fails leaves its user at the start.
            print(f"{solver} fails on {name}: {error!r}", flush=True)
            start = _row(name, solver, 0, simulation(name).x0)
            return [start | {"run": run} for run in range(RUNS)]


def solve(name, run, budget=BUDGET, **options):
    import bayes_lookahead as bl

    made = simulation(name)
    ends = zip(made.low, made.high, made.whole, strict=True)
    bounds = [bl.Parameter(low, high, integer=bool(whole)) for low, high, whole in ends]
    options |= {"n_constraints": made.n_constraints, "constraints": made.setting.constraints}
    return bl.minimize(
        made, bounds, budget, x0=made.x0, noisy=True, rng=run, progress=False, **options
    )


def run_ours(job):
    name, method, run = job
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        r = solve(name, run, LONG_BUDGET if method == LONG else BUDGET)
    low, high = r.minimum_interval(0.9)
    x = r.x if np.isfinite(r.fun) else simulation(name).x0
    return [_row(name, method, run, x) | {"low": low, "high": high}]


def peers(workers):
    jobs = {(name, one, 0): (name, one) for name in SETTINGS for one in simulation(name).solvers()}
    return stored(MEASURED / "simulators_peers.csv", "", run_peer, jobs, KEYS, workers)


def ours(method, workers):
    names = [n for n in SETTINGS if method != LONG or SETTINGS[n].judged >= QUICK]
    jobs = [
        (name, method, 100 + run) for name in names for run in range(1 if method == LONG else RUNS)
    ]
    path = (CACHE if method == OURS else MEASURED) / f"simulators_{method.replace(' ', '_')}.csv"
    return stored(path, method, run_ours, {job: job for job in jobs}, KEYS, workers)


def run_reference(job):
    name, x = job
    made = simulation(name)
    start = made.judge(made.x0)["value"]
    return [
        {"problem": name, "x": x, "start": start, "optimum": made.judge(json.loads(x), 8)["value"]}
    ]


def scored(table, workers):
    """Add each answer's share of the levels, by the best feasible answer of any method."""
    slack = table.problem.map({name: SLACK.get(name, 0.005) for name in SETTINGS})
    table = table.assign(value=table.value.where(table.violation <= slack, np.inf))
    best = table.loc[table.groupby("problem").value.idxmin()].set_index("problem")
    jobs = {pair: pair for pair in best.x.items()}
    known = stored(
        MEASURED / "simulators_best.csv", "", run_reference, jobs, ["problem", "x"], workers
    )
    known = known.merge(best.reset_index()[["problem", "x"]]).set_index("problem")
    gain = table.problem.map((known.start - best.value).abs())
    gap = table.value - table.problem.map(best.value)
    optimum = table.problem.map(known.optimum)
    return table.assign(
        levels=(gap.to_numpy()[:, None] <= np.outer(gain, LEVELS)).mean(axis=1),
        covers=(table.low <= optimum) & (optimum <= table.high),
        width=(table.high - table.low) / gain,
    )


def against_peers(table):
    """Return each problem's share of the levels: ours, and its best solver's."""
    runs = table.groupby(["problem", "method"]).levels
    means = runs.mean().unstack()
    errors = runs.sem().unstack()
    best = means.drop(columns=[OURS, EARLIER, LONG]).idxmax(axis=1)
    theirs, error = (pd.Series({n: t.loc[n, best[n]] for n in SETTINGS}) for t in (means, errors))
    margin = 2 * np.hypot(error, errors[OURS])
    lead = means[OURS] - theirs
    rows = pd.DataFrame({"ours": means[OURS], "its best solver": theirs})
    rows["which is"] = best
    rows["we are"] = np.select([lead > margin, lead < -margin], ["ahead", "behind"], "level")
    designed = rows.index.isin(DESIGNED_ON)
    totals = {"all": rows, "those without *": rows[~designed]}
    totals = pd.DataFrame({name: part.mean(numeric_only=True) for name, part in totals.items()}).T
    return pd.concat([rows.rename(lambda name: name + " *" * (name in DESIGNED_ON)), totals])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    workers = parser.parse_args().workers
    # The library makes a folder for its experiments where it runs.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        earlier = pd.read_csv(MEASURED / f"simulators_{EARLIER}.csv")
        parts = [peers(workers), earlier, ours(OURS, workers), ours(LONG, workers)]
        table = scored(pd.concat(parts, ignore_index=True), workers)
    publish("simulators", against_peers(table), "Share of the levels")
    own = table[table.method == OURS]
    claims = {"covers": own.covers.mean(), "median width, over the gain": own.width.median()}
    publish("simulators' intervals", pd.DataFrame({"ours": claims}), "The 90% interval")


if __name__ == "__main__":
    main()
