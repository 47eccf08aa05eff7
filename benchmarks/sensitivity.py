"""The report's ranges for each parameter, against the function's true change at their ends."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from bayes_lookahead.reporting.sensitivity import ranges, sensitivity_ranges
from benchmarks.meter import Meter
from benchmarks.optimizers import TWO_FAMILIES
from benchmarks.pages import publish


def ends(problem):
    """For each side of each parameter: the true change in tolerances, and whether at a bound."""
    meter = Meter(problem, 100)
    run = bl.minimize(meter, meter.case.bounds, meter.budget, rng=meter.rng)
    found, rows = sensitivity_ranges(run), []
    for (side, d), end in np.ndenumerate(ranges(run, found)):
        x, change = run.x.copy(), np.nan
        if np.isfinite(end):
            x[d] = end
            change = abs(meter.case.fun(x) - run.fun) / found.tolerance
        rows.append((problem.family, change, np.isclose(end, meter.case.bounds[d, side])))
    return rows


def scores(table):
    stated = table.dropna()
    right = stated.change.le(2) & (stated.change.ge(0.5) | stated.bound)
    return pd.Series(
        {
            "ends that it states": len(stated) / len(table),
            "of those, the true change is within a factor of 2": right.mean(),
            "it is over twice as large": stated.change.gt(2).mean(),
        }
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        rows = [row for part in pool.map(ends, TWO_FAMILIES) for row in part]
    table = pd.DataFrame(rows, columns=["family", "change", "bound"])
    shares = table.groupby("family").apply(scores).T
    publish("ranges", shares.rename(columns={"bbob": "BBOB"}), "100·D")
