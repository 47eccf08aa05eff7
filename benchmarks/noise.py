"""Noisy functions on 200·D evaluations: is the claim about the true optimum of the mean honest?

The noise is normal, with a tenth of the standard deviation of the function's uniform values. It is
either drawn afresh for each point, or the same for all points under one seed.
"""

import argparse

import numpy as np

from benchmarks.meter import Meter
from benchmarks.pages import publish
from benchmarks.problems import INSTANCES, Problem, own
from benchmarks.runs import CACHE, stored
from benchmarks.scores import OURS, honesty

NOISES = ("independent", "common")
#: Each group's (family, function).
GROUPS = {
    "several basins": [("own", f) for f in own.FUNCTIONS if f.startswith(("basins", "wells"))]
    + [("bbob", "21"), ("bbob", "22")],
    "one basin": [("bbob", "1"), ("bbob", "7"), ("own", "separable_powers")],
}


def run(job):
    import bayes_lookahead as bl

    _, kind, *problem = job
    meter = Meter(Problem(*problem), 200)
    case, rng = meter.case, meter.rng
    sd = 0.1 * np.std([case.fun(x) for x in rng.uniform(*case.bounds.T, (500, len(case.x)))])

    def fun(x, seed):
        return (
            case.fun(x) + sd * (np.random.default_rng(seed) if kind == "common" else rng).normal()
        )

    r = bl.minimize(fun, case.bounds, meter.budget, rng=rng, noisy=True, progress=False)
    low, high = (np.array(r.minimum_interval(0.9)) - case.minimum) / sd
    row = dict(zip(KEYS, job, strict=True)) | {
        "right": int((case.cell(r.x) == case.cell(case.x)).all())
    }
    figures = {
        "p": r.p_correct,
        "low": low,
        "high": high,
        "regret": (case.fun(r.x) - case.minimum) / sd,
    }
    return [row | {name: float(f"{value:.4g}") for name, value in figures.items()}]


KEYS = ["group", "noise", *Problem._fields]


def collect(solver, split, workers):
    jobs = [
        (group, kind, family, function, instance, dimensions)
        for instance in INSTANCES[split]
        for group, functions in GROUPS.items()
        for family, function in functions
        for dimensions in (2, 3, 5)
        for kind in NOISES
    ]
    path = CACHE / f"noise_{solver}_{split}.csv"
    return stored(path, solver, run, {job: job for job in jobs}, KEYS, workers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", choices=INSTANCES, default="report")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    table = collect(OURS, args.split, args.workers)
    groups = table.assign(width=table.high - table.low).groupby(["group", "noise"], sort=False)
    scores = groups.apply(honesty)
    scores["its median width, in standard deviations of the noise"] = groups.width.median()
    publish("noise", scores.sort_index().T, "200·D")


if __name__ == "__main__":
    main()
