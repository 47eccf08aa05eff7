"""The problems of simoptlib with up to 15 parameters, and its solvers.

Left out are AMUSEMENTPARK-1, whose replications take ten times as long as any other's, and
ERM-EXAMPLE-1, whose data the package lacks.
"""

import os
from functools import cache
from typing import NamedTuple

os.environ.setdefault("MRG32K3A_BACKEND", "rust")

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from scipy.optimize import LinearConstraint
from simopt.base import Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver
from simopt.experiment.single import ProblemSolver

BUDGET = 1000
#: Gradient methods. They take part only where a problem leaves them to their finite differences.
BY_GRADIENT = "ADAM", "ALOE", "FCSA"
#: Streams of random numbers that the library's solvers do not use.
OUR_STREAM = 10_000
JUDGE_STREAM = 0


class Setting(NamedTuple):
    """What we add to a problem. Its own solvers search without these bounds."""

    #: The replications on which an answer is judged.
    judged: int
    #: In place of the bounds that the problem leaves open.
    reach: float | tuple = np.inf
    #: Its deterministic constraints, which it only offers as a test.
    constraints: tuple = ()


SETTINGS = {
    "AMBULANCE-1": Setting(300),
    "CHESS-1": Setting(300),
    "CNTNEWS-1": Setting(10_000, 2),
    "CONTAM-1": Setting(4000),
    "CONTAM-2": Setting(4000),
    "DUALSOURCING-1": Setting(200, 200),
    "DYNAMNEWS-1": Setting(1000, 10),
    "EXAMPLE-1": Setting(1000, 5),
    "EXAMPLE-2": Setting(1000),
    "FACSIZE-1": Setting(5000, 600),
    "FACSIZE-2": Setting(5000, 500, (LinearConstraint([[1, 1, 1]], ub=500),)),
    "FIXEDSAN-1": Setting(3000, 20),
    "IRONORE-1": Setting(600, (200, 10_000, 200, 200)),
    "IRONORECONT-1": Setting(600, 200),
    "MM1-1": Setting(200, 10),
    "NETWORK-1": Setting(200, constraints=(LinearConstraint([[1] * 10], 1, 1),)),
    "PARAMESTI-1": Setting(10_000),
    "RMITD-1": Setting(10_000, 200, (LinearConstraint([[1, -1, 0], [0, 1, -1]], 0),)),
    "SAN-1": Setting(3000, 20),
    "SAN-2": Setting(3000, 20),
    "SSCONT-1": Setting(2000, 2000),
    "TABLEALLOCATION-1": Setting(
        1000, (40, 20, 13, 10), (LinearConstraint([[2, 4, 6, 8]], ub=80),)
    ),
}
#: The problems on which the noisy search was designed. The others are only reported.
DESIGNED_ON = (
    *("CNTNEWS-1", "PARAMESTI-1", "SSCONT-1", "SAN-1", "RMITD-1", "FACSIZE-1"),
    *("IRONORE-1", "IRONORECONT-1", "DYNAMNEWS-1"),
)
#: The whole parameters of the one problem that has both kinds.
WHOLE = {"IRONORE-1": [1]}


class Simulation:
    """A problem, with lower values as better."""

    def __init__(self, name: str) -> None:
        self.setting = SETTINGS[name]
        self.problem = problem = problem_directory[name](fixed_factors={"budget": BUDGET})
        self.sign = -problem.minmax[0]
        self.x0 = list(problem.factors["initial_solution"])
        self.n_constraints = problem.n_stochastic_constraints
        self.whole = np.full(problem.dim, problem.variable_type.name == "DISCRETE")
        self.whole[WHOLE.get(name, [])] = True
        self.low = np.maximum(problem.lower_bounds, -np.array(self.setting.reach))
        self.high = np.minimum(problem.upper_bounds, self.setting.reach)

    def means(self, x, stream: int, first: int, count: int) -> tuple[float, np.ndarray]:
        """Return the mean of the value and of each g, over `count` replications."""
        point = tuple(
            round(v) if whole else float(v) for v, whole in zip(x, self.whole, strict=True)
        )
        solution = Solution(point, self.problem)
        numbers = range(self.problem.model.n_rngs)
        solution.attach_rngs([MRG32k3a(s_ss_sss_index=[stream, i, first]) for i in numbers], False)
        self.problem.simulate(solution, count)
        limits = solution.stoch_constraints_mean if self.n_constraints else np.empty(0)
        return self.sign * float(solution.objectives_mean[0]), np.asarray(limits)

    def __call__(self, x, seed):
        try:
            value, limits = self.means(x, OUR_STREAM, seed, 1)
        except (ArithmeticError, ValueError):  # As at a rate of 0.
            return np.nan
        return (value, limits) if self.n_constraints else value

    def judge(self, x, times: int = 1) -> dict:
        """Return an answer's mean and its largest g, on replications that no solver has seen."""
        value, limits = self.means(x, JUDGE_STREAM, 0, times * self.setting.judged)
        return {"value": value, "violation": limits.max(initial=0.0)}

    def solvers(self) -> list[str]:
        """Return the library's solvers that it allows on this problem."""

        def suits(name):
            if name in BY_GRADIENT and self.problem.gradient_available:
                return False
            pair = ProblemSolver(solver=solver_directory[name](), problem=self.problem)
            return not pair.check_compatibility()

        return [name for name in solver_directory if suits(name)]

    def answers_of(self, solver: str, runs: int) -> list:
        history, _ = run_solver(solver_directory[solver](), self.problem, runs, n_jobs=1)
        return list(history.groupby("mrep").solution.last())


simulation = cache(Simulation)
