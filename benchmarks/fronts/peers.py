"""Measures another optimizer on the fronts, unless its rows are stored already.

`GPSampler` needs torch, which is no dependency of ours. So install it in an environment of its own,
with optuna, greenlet, scipy, pandas, ioh and moocore. This module does not import our package.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.fronts.levels import BUDGETS, KEYS, Bench, jobs_of
from benchmarks.problems.fronts import HALVES, PROBLEMS
from benchmarks.store import MEASURED, stored

#: NSGA-II's population, over the root of its budget.
POPULATION = 1


def _study(sampler: str, bench: Bench, seed: int, **options) -> None:
    import optuna

    problem = bench.problem

    def objective(trial):
        for name, ends in zip(problem.names, problem.ranges, strict=True):
            (trial.suggest_int if name in problem.whole else trial.suggest_float)(name, *ends)
        outputs = bench(trial.params)
        for name in problem.limits:
            trial.set_constraint(name, outputs[name])
        return [outputs[name] for name in problem.objectives]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        directions=[f"{sense}imize" for sense in problem.objectives.values()],
        sampler=getattr(optuna.samplers, sampler)(seed=seed, **options),
    )
    study.optimize(objective, bench.budget)


def nsga_ii(bench: Bench, seed: int) -> None:
    """pymoo's defaults, but for the population. Whole numbers are rounded in each child."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.core.repair import Repair

    problem = bench.problem

    class Rounding(Repair):
        def _do(self, _, x, **__):
            return problem.allowed(x)

    low, high = np.transpose(problem.ranges)
    counts = {"n_obj": len(problem.objectives), "n_ieq_constr": len(problem.limits)}
    search = NSGA2(round(POPULATION * np.sqrt(bench.budget)), repair=Rounding())
    search.setup(Problem(problem.dimensions, xl=low, xu=high, **counts), seed=seed)
    while left := bench.budget - len(bench.points):
        children = search.ask()[:left]
        bench.points += children.get("X").tolist()
        f, g = problem.evaluate(children.get("X"))
        search.tell(children.set(F=f, G=g, H=g[:, :0]))


PEERS = {
    "GPSampler": partial(_study, "GPSampler", deterministic_objective=True),
    "TPE": partial(_study, "TPESampler"),
    "NSGA-II": nsga_ii,
}


def run(solver: str, job: tuple[str, int, int]) -> list[dict]:
    """Optuna's samplers do not plan by their budget, so their runs are also read on the way."""
    name, per_dimension, seed = job
    dimensions = PROBLEMS[name].dimensions
    bench = Bench(name, per_dimension * dimensions)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        PEERS[solver](bench, seed)
    each = round((time.process_time() - start) / bench.budget, 5)
    earlier = [n for n in BUDGETS if n < per_dimension and solver != "NSGA-II"]
    return [
        dict(zip(KEYS, (name, n, seed), strict=True))
        | {"missing": round(bench.missing(n * dimensions), 7), "seconds_each": each}
        for n in [*earlier, per_dimension]
    ]


def collect(solver: str, jobs=(), workers: int = 1) -> pd.DataFrame:
    """Return all of a peer's rows, once it has run the jobs, which are values of the `KEYS`."""
    path = MEASURED / f"fronts_{solver}.csv"
    return stored(path, solver, partial(run, solver), {job: job for job in jobs}, KEYS, workers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solver", choices=PEERS)
    parser.add_argument("per_dimension", type=int, choices=BUDGETS)
    parser.add_argument("--half", choices=HALVES, default="held-out")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    collect(args.solver, jobs_of(args.half, args.per_dimension, args.seeds), args.workers)
