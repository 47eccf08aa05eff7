"""What earlier results are worth on wider bounds, and how tiny a feasible region may be."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import gamma

import bayes_lookahead as bl
from benchmarks.meter import TARGETS
from benchmarks.pages import publish
from benchmarks.problems import INSTANCES, Problem, build


def widened():
    """BBOB on ±5, after a run of 100·D on ±3, which seldom holds the optimum."""
    rows = []
    for function in range(1, 25):
        for d, instance in product((2, 5), INSTANCES["report"]):
            case, budget = build(Problem("bbob", str(function), instance, d)), 100 * d
            earlier = bl.minimize(case.fun, [(-3, 3)] * d, budget, rng=function)
            cold = bl.minimize(case.fun, case.bounds, budget, rng=function)
            warm = bl.minimize(case.fun, case.bounds, budget // 2, rng=function, known=earlier)
            short = bl.minimize(case.fun, case.bounds, budget // 2, rng=function)
            a, b, c = (np.mean(r.fun - case.minimum <= TARGETS) for r in (cold, warm, short))
            inside = bool(np.abs(case.x).max() <= 3)
            rows.append(
                {
                    "optimum": "it lay within the old bounds" if inside else "it lay outside",
                    "a new run of 100·D": a,
                    "50·D with `known`": b,
                    "50·D without": c,
                    "`known` is as good as the new run": b >= a,
                }
            )
    table = pd.DataFrame(rows)
    table = pd.concat([table, table.assign(optimum="all")])
    publish("known", table.groupby("optimum", sort=False).mean(), "Targets, by the optimum")


def tiny():
    """A ball and a turned cube of a millionth of the unit cube, known only by the size of g."""
    rows = []
    for d in (2, 5, 10):
        for seed in range(5):
            rng = np.random.default_rng([d, seed])
            centre, turn = rng.uniform(0.3, 0.7, d), np.linalg.qr(rng.normal(size=(d, d)))[0]
            radius, half = (
                (1e-6 * gamma(d / 2 + 1)) ** (1 / d) / np.sqrt(np.pi),
                1e-6 ** (1 / d) / 2,
            )
            shapes = {
                "ball": lambda x, c=centre, r=radius: np.linalg.norm(x - c) - r,
                "cube": lambda x, c=centre, t=turn, h=half: np.abs(t @ (x - c)).max() - h,
            }
            for name, g in shapes.items():
                r = bl.minimize(
                    lambda x, g=g: (x.sum(), [g(x)]),
                    [(0, 1)] * d,
                    200 * d,
                    n_constraints=1,
                    rng=seed,
                )
                first = (
                    r.to_dataframe()["feasible"].to_numpy().argmax() + 1 if r.success else np.nan
                )
                rows.append({"shape": name, "D": f"D = {d}", "found": r.success, "after": first})
    groups = pd.DataFrame(rows).groupby("D", sort=False)
    measures = {"share found": ("found", "mean"), "median evaluations": ("after", "median")}
    publish("tiny regions", groups.agg(**measures).T)


if __name__ == "__main__":
    widened()
    tiny()
