"""The report's forecast of what doubling the budget would gain, against runs that went on."""

import tempfile
from pathlib import Path

import pandas as pd

import bayes_lookahead as bl
from bayes_lookahead.reporting.budget_forecast import forecast
from bayes_lookahead.reporting.tolerance import default_tolerance
from benchmarks.meter import Meter
from benchmarks.optimizers import TWO_FAMILIES
from benchmarks.pages import publish
from benchmarks.problems import Problem
from benchmarks.scores import calibration_error
from benchmarks.store import CACHE, stored

BUDGETS = (25, 50)


def _spend(meter, budget, checkpoint, **options):
    optimizer = bl.Optimizer(meter.case.bounds, budget, checkpoint=checkpoint, **options)
    while not optimizer.done:
        for trial in optimizer.ask():
            optimizer.tell(trial, meter(trial.x))
    return optimizer.result()


def run(job):
    problem, per_dimension = job
    meter = Meter(problem, 2 * per_dimension)
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder) / "run"
        first = _spend(meter, meter.budget // 2, checkpoint, rng=meter.rng)
        second = _spend(meter, meter.budget, checkpoint, same_objective=True)
    said, gain = forecast(first, default_tolerance(first)), first.fun - second.fun
    row = {"per_dimension": per_dimension, "gain": gain, **said._asdict()}
    return [problem._asdict() | row]


def scores(table):
    gained, p = (table.gain > table.least).astype(float), table.chance
    sized = table[(gained > 0) & table.likely.notna()]
    return pd.Series(
        {
            "mean chance": p.mean(),
            "share that gained": gained.mean(),
            "calibration error": calibration_error(p, gained),
            "Brier score": ((p - gained) ** 2).mean(),
            "that of a constant forecast": gained.var(),
            "gains above the likely size": (sized.gain > sized.likely).mean(),
            "gains within the 80% range": sized.gain.between(sized.low, sized.high).mean(),
        }
    )


if __name__ == "__main__":
    jobs = {(*problem, n): (problem, n) for problem in TWO_FAMILIES for n in BUDGETS}
    keys = [*Problem._fields, "per_dimension"]
    table = stored(CACHE / "forecast.csv", "ours", run, jobs, keys, 2)
    publish("forecast", table.groupby("family").apply(scores).T.rename(columns={"bbob": "BBOB"}))
