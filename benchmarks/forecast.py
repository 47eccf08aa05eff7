"""The report's forecast of what doubling the budget would gain, against runs that went on."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import bayes_lookahead as bl
from bayes_lookahead.reporting.budget_forecast import forecast
from benchmarks import calibration_error, markdown
from benchmarks.meter import Meter
from benchmarks.problems import FAMILIES, INSTANCES, Problem, problems
from benchmarks.runs import CACHE, stored

BUDGETS = (25, 50, 200)


def run(job):
    problem, per_dimension = job
    meter = Meter(problem, 2 * per_dimension)
    with tempfile.TemporaryDirectory() as folder:
        options = {"checkpoint": Path(folder) / "run", "progress": False}
        first = bl.minimize(meter, meter.case.bounds, meter.budget // 2, rng=meter.rng, **options)
        second = bl.minimize(meter, meter.case.bounds, meter.budget, **options)
    said, gain = forecast(first), first.fun - second.fun
    row = {"per_dimension": per_dimension, "gain": gain, **said._asdict()}
    return [problem._asdict() | row]


def scores(table):
    gained, p = (table.gain > table.least).astype(float), table.chance
    sized = table[(gained > 0) & table.likely.notna()]
    return pd.Series(
        {
            "runs": len(table),
            "mean chance": p.mean(),
            "share that gained": gained.mean(),
            "calibration error": calibration_error(p, gained),
            "Brier score": ((p - gained) ** 2).mean(),
            "a constant's": gained.var(),
            "gains above the likely size": (sized.gain > sized.likely).mean(),
            "gains within the 80% range": sized.gain.between(sized.low, sized.high).mean(),
        }
    )


if __name__ == "__main__":
    split = sys.argv[1] if sys.argv[1:] else "report"
    chosen = [p for p in problems(["bbob", "classic"], split) if p.instance == INSTANCES[split][0]]
    jobs = {(*problem, n): (problem, n) for problem in chosen for n in BUDGETS}
    keys = [*Problem._fields, "per_dimension"]
    table = stored(CACHE / f"forecast_{split}.csv", "ours", run, jobs, keys, 2)
    table["title"] = table.family.map({name: family[0] for name, family in FAMILIES.items()})
    markdown("The forecast", table.groupby("title").apply(scores).T)
    markdown("By budget", table.groupby(["title", "per_dimension"]).apply(scores).T)
