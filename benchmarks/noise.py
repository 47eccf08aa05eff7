"""Noisy functions on 200·D evaluations: is the claim about the true optimum of the mean honest?

The noise is normal, with a tenth of the standard deviation of the function's uniform values. It is
either drawn afresh for each point, or the same for all points under one seed.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.meter import Meter
from benchmarks.pages import publish
from benchmarks.problems import INSTANCES, Problem, own
from benchmarks.scores import honesty
from benchmarks.store import CACHE, OURS, stored

#: The shares of the budget at which a run is asked for its result.
PARTS = {"a quarter": 0.25, "half": 0.5, "all": 1}
#: The tolerance of `p_within`, in standard deviations of the noise.
WITHIN = 1.0
#: By chance alone, 60 runs have a calibration error of about 0.12. So the hardest case has more.
HARDEST = "several basins", "independent"
MORE_INSTANCES = {"report": range(9, 16), "develop": range(21, 28)}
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

    optimizer = bl.Optimizer(case.bounds, meter.budget, rng=rng, noisy=True)
    rows = []
    told = 0
    for part, share in PARTS.items():
        while told < share * meter.budget:
            [trial] = optimizer.ask(1)
            optimizer.tell(trial, fun(trial.x, trial.seed))
            told += 1
        r = optimizer.result()
        low, high = (np.array(r.minimum_interval(0.9)) - case.minimum) / sd
        regret = (case.fun(r.x) - case.minimum) / sd
        figures = {"p": r.p_correct, "low": low, "high": high, "regret": regret}
        figures |= {"within": r.p_within(WITHIN * sd), "luck": (case.fun(r.x) - r.fun) / sd}
        right = int((case.cell(r.x) == case.cell(case.x)).all())
        row = dict(zip(KEYS, job, strict=True)) | {"part": part, "right": right}
        rows.append(row | {name: float(f"{value:.4g}") for name, value in figures.items()})
    return rows


KEYS = ["group", "noise", *Problem._fields]


def collect(solver, split, workers):
    jobs = [
        (group, kind, family, function, instance, dimensions)
        for instance in [*INSTANCES[split], *MORE_INSTANCES[split]]
        for group, functions in GROUPS.items()
        for family, function in functions
        for dimensions in (2, 3, 5)
        for kind in NOISES
        if instance in INSTANCES[split] or (group, kind) == HARDEST
    ]
    path = CACHE / f"noise_{solver}_{split}.csv"
    return stored(path, solver, run, {(*job, "all"): job for job in jobs}, [*KEYS, "part"], workers)


def scores(table):
    more = {
        "claims above 0.8": int((table.p > 0.8).sum()),
        "share right, of those": table.right[table.p > 0.8].mean(),
        "its median width, in standard deviations of the noise": table.width.median(),
        "mean `p_within` one of those": table.within.mean(),
        "share within it": np.mean(table.regret <= WITHIN),
        "mean luck in `fun`, in the same unit": table.luck.mean(),
    }
    return pd.concat([honesty(table), pd.Series(more)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", choices=INSTANCES, default="report")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    table = collect(OURS, args.split, args.workers)
    table = table.assign(width=table.high - table.low)
    several = table.groupby(["group", "noise"]).get_group(HARDEST)
    whole = table[table.part == "all"].groupby(["group", "noise"]).apply(scores)
    publish("noise", whole.T, "200·D")
    publish(
        "noise on the way", several.groupby("part", sort=False).apply(scores).T, "Of the budget"
    )


if __name__ == "__main__":
    main()
