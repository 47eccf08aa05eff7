"""The other solvers. Each runs, and restarts, until its objective raises at the budget.

All work on the unit cube, so that axes of different widths handicap none of them. None
plans by its budget, so one run also tells how it would have done on a smaller one.
"""

import contextlib

import numpy as np
from scipy import optimize

from benchmarks.problems.case import Function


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


def lq_cma(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    import cma

    options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    with contextlib.redirect_stdout(None):
        cma.fmin_lq_surr2(fun, lambda: rng.uniform(0.1, 0.9, dimensions), 0.2, options, restarts=20)


def _nlopt(name: str, dimensions: int, rng: np.random.Generator):
    import nlopt

    nlopt.srand(int(rng.integers(2**31)))
    solver = nlopt.opt(getattr(nlopt, name), dimensions)
    solver.set_lower_bounds(0.0)
    solver.set_upper_bounds(1.0)
    solver.set_xtol_abs(1e-9)
    return solver


def _restart(solver, fun: Function, budget: int, rng: np.random.Generator) -> None:
    """NLopt does not always pass an exception on, so it is told how much budget is left."""
    import nlopt

    calls = 0

    def counted(u, _):
        nonlocal calls
        calls += 1
        return fun(u) if calls <= budget else np.inf

    solver.set_min_objective(counted)
    while calls < budget:
        solver.set_maxeval(budget - calls)
        with contextlib.suppress(nlopt.RoundoffLimited):
            solver.optimize(rng.random(solver.get_dimension()))


def bobyqa(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    solver = _nlopt("LN_BOBYQA", dimensions, rng)
    solver.set_initial_step(0.2)
    _restart(solver, fun, budget, rng)


def mlsl(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    solver = _nlopt("G_MLSL_LDS", dimensions, rng)
    solver.set_local_optimizer(_nlopt("LN_BOBYQA", dimensions, rng))
    _restart(solver, fun, budget, rng)


def pybads(fun: Function, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    from pybads import BADS

    bounds = [np.full(dimensions, edge) for edge in (0.0, 1.0, 0.1, 0.9)]
    while True:
        options = {"display": "off", "uncertainty_handling": False}
        options["random_seed"] = int(rng.integers(2**31))
        start = rng.uniform(0.1, 0.9, dimensions)
        BADS(lambda u: fun(np.ravel(u)), start, *bounds, options=options).optimize()


def _starts(fun, dimensions: int, rng: np.random.Generator):
    """Yield uniform points at which the model works, with a function that never fails.

    A failed point gets residuals ten times those of the start. The start is paid for once.
    """
    while True:
        start = rng.random(dimensions)
        if np.abs(first := fun(start)).max() < 1e100:

            def safe(u, start=start, first=first):
                residuals = first if (u == start).all() else fun(u)
                return residuals if np.abs(residuals).max() < 1e100 else 10 * first

            yield start, safe


def scipy_least_squares(fun, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    for start, safe in _starts(fun, dimensions, rng):
        optimize.least_squares(safe, start, bounds=(0, 1), ftol=1e-10, xtol=1e-10, gtol=None)


def dfo_ls(fun, dimensions: int, budget: int, rng: np.random.Generator) -> None:
    import dfols

    np.random.seed(rng.integers(2**31))
    bounds = np.zeros(dimensions), np.ones(dimensions)
    for start, safe in _starts(fun, dimensions, rng):
        dfols.solve(safe, start, bounds=bounds, maxfun=budget + 1, do_logging=False)


#: These get the residuals, and not their sum of squares.
FITTERS = {"least_squares": scipy_least_squares, "DFO-LS": dfo_ls}
PEERS = {
    "random search": random_search,
    "direct": direct,
    "differential_evolution": differential_evolution,
    "dual_annealing": dual_annealing,
    "cma": cma_restarts,
    "lq-CMA-ES": lq_cma,
    "BOBYQA": bobyqa,
    "MLSL": mlsl,
    "PyBADS": pybads,
}
