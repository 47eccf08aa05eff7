"""How much of a claim's uncertainty comes from a box's Weibull, and how much from elsewhere."""

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from bayes_lookahead.reporting.tolerance import default_tolerance
from benchmarks.pages import publish
from benchmarks.problems import INSTANCES, build, with_instances

BUDGETS = (25, 200)
DIMENSIONS = (2, 5)


def measure(problem, per_dimension, seed):
    case = build(problem)
    budget = per_dimension * problem.dimensions
    r = bl.minimize(case.fun, case.bounds, budget, rng=seed, progress=False)
    tolerance = default_tolerance(r)
    local = r.tree["result"]["local"].to_numpy()
    minimum = r.tree["result"]["minimum"].to_numpy()
    here = r.fun - local
    elsewhere = local - minimum
    return {
        "1 − `p_within`, at the default tolerance": 1 - r.p_within(tolerance),
        "the same, from the selected box's Weibull alone": np.mean(here > tolerance),
        "the same, from the multistart model alone": np.mean(elsewhere > tolerance),
        "runs whose 90% interval is wider from the Weibull alone than from the other alone": (
            np.quantile(here, 0.95) > np.quantile(elsewhere, 0.95)
        ),
        'the absolute change of `p_correct` under `inference="mle"`': abs(
            r.rescore(inference="mle").p_correct - r.p_correct
        ),
        "runs whose selected box took the `normal` route": r.draws["route"][0].item() == "normal",
    }


if __name__ == "__main__":
    every = with_instances(["bbob"], INSTANCES["report"][:1])
    chosen = [problem for problem in every if problem.dimensions in DIMENSIONS]
    means = {
        f"{n}·D": pd.DataFrame([measure(one, n, seed) for seed, one in enumerate(chosen)]).mean()
        for n in BUDGETS
    }
    publish("doubt", pd.DataFrame(means), f"Mean of {len(chosen)} runs, at a budget of")
