"""Suites that others wrote: BBOB, MA-BBOB and CEC 2022 from `ioh`, and GKLS from `gkls`."""

import ioh
import numpy as np
from scipy import optimize

from benchmarks.problems.case import Case

#: By dimension: the distance from the bowl's bottom to the optimum, and the radius of its well.
#: These are the "simple" classes of Sergeyev and Kvasov.
GKLS_CLASSES = {2: (0.9, 0.2), 3: (0.66, 0.2), 4: (0.66, 0.2), 5: (0.66, 0.3)}


def _from_ioh(problem) -> Case:
    bounds = np.c_[problem.bounds.lb, problem.bounds.ub]
    return Case(problem, bounds, np.array(problem.optimum.x), problem.optimum.y)


def bbob(function: str, instance: int, dimensions: int) -> Case:
    return _from_ioh(ioh.get_problem(int(function), instance, dimensions))


def ma_bbob(function: str, instance: int, dimensions: int) -> Case:
    return _from_ioh(ioh.problem.ManyAffine(100 * instance + int(function), dimensions))


def cec(function: str, instance: int, dimensions: int) -> Case:
    """The suite has one instance of each function, so `instance` only seeds the solver."""
    return _from_ioh(ioh.get_problem(1000 + int(function), 1, dimensions, ioh.ProblemClass.CEC2022))


def gkls(function: str, instance: int, dimensions: int) -> Case:
    """Ten minima. The library does not say where the optimum is, so it is searched for."""
    from gkls import GKLS

    distance, radius = GKLS_CLASSES[dimensions]
    seed, bounds = 100 * instance + int(function), np.tile([-1.0, 1.0], (dimensions, 1))
    problem = GKLS(dimensions, 10, [-1, 1], -1, distance, radius, gen=seed)

    def fun(x):
        return problem.get_d_f(np.clip(x, -1, 1).tolist())

    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (301, dimensions))
    # Outside the wells the function is |x - bottom|^2, so most gradients point at the bottom.
    bottom = np.median([x - np.array(problem.get_d_grad(x.tolist())) / 2 for x in points], axis=0)
    for _ in range(200):
        ring = rng.normal(size=(500, dimensions))
        ring = np.clip(bottom + distance * ring / np.linalg.norm(ring, axis=1)[:, None], -1, 1)
        start = min(ring, key=fun)
        simplex = np.vstack([start, start + 0.01 * np.eye(dimensions)])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-12}
        found = optimize.minimize(fun, start, method="Nelder-Mead", options=options)
        if found.fun < -1 + 1e-8:
            return Case(fun, bounds, found.x, -1.0)
    raise RuntimeError(f"The optimum of GKLS function {seed} in {dimensions}-D was not found.")
