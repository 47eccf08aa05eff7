"""The other solvers. Each runs, and restarts, until its objective raises at the budget.

All work on the unit cube, so that axes of different widths handicap none of them.
"""

import numpy as np
from scipy import optimize

from benchmarks.families import Function


def random_search(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    for u in rng.random((budget, dimensions)):
        fun(u)


def direct(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    box = [(0, 1)] * dimensions
    optimize.direct(fun, box, maxfun=budget, maxiter=budget, vol_tol=0, len_tol=0)


def differential_evolution(
    fun: Function, dimensions: int, budget: int, rng: np.random.Generator
) -> None:
    while True:
        optimize.differential_evolution(fun, [(0, 1)] * dimensions, rng=rng)


def dual_annealing(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    # Its step lengths are absolute, so it gets the widths of BBOB, which suit its defaults.
    while True:
        optimize.dual_annealing(lambda x: fun((x + 5) / 10), [(-5, 5)] * dimensions, rng=rng)


def cma_restarts(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    import cma

    options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    cma.fmin2(fun, lambda: rng.uniform(0.1, 0.9, dimensions), 0.2, options, restarts=20)


def tpe(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=int(rng.integers(2**31))))
    for _ in range(budget):
        trial = study.ask()
        u = np.array([trial.suggest_float(f"u{d}", 0, 1) for d in range(dimensions)])
        study.tell(trial, fun(u))


PEERS = {
    "random search": random_search,
    "direct": direct,
    "differential_evolution": differential_evolution,
    "dual_annealing": dual_annealing,
    "cma": cma_restarts,
    "tpe": tpe,
}
