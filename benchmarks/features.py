"""Our own CPU time for each kind of problem: through each interface, and for each use of a run."""

import contextlib
import io
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import optuna
import pandas as pd
from scipy import optimize

import bayes_lookahead as bl
from bayes_lookahead.cli.main import main
from bayes_lookahead.optuna import Sampler
from benchmarks.pages import publish
from benchmarks.speed import rosenbrock as exact
from benchmarks.speed import seconds

BUDGETS = 200, 4000
RANGES = [(-5, 4)] * 4
FLAGS = "--bounds -5:4 -5:4 -5:4 -5:4"
TIMES = np.linspace(0, 4, 50)


def design(x):
    return float(np.sum((x[:4] - x[4]) ** 2) + x[4] / 2), [2 - x[0] - x[1] * x[2]]


def front(x):
    return {"near": float(x @ x), "far": float(np.sum((x - 2) ** 2) + np.cos(3 * x[0]))}


def noisy(x, seed):
    return float(x @ x + np.random.default_rng(seed).normal(size=4) @ np.cos(x))


def curve(x):
    return x[0] * np.exp(-x[1] * TIMES / 4) + x[2] * np.sin(TIMES) + x[3]


MEASURED = curve([3, 2, 1, 0]) + np.random.default_rng(0).normal(0, 0.1, len(TIMES))
PARAMETERS = "[parameters]\n" + "".join(f"{name} = [-5, 4]\n" for name in "abcd")
FILES = {
    "lab.csv": pd.DataFrame({"y": MEASURED}).to_csv(index=False),
    "fit.toml": "command = ['awk', 'BEGIN { for (k = 0; k < 50; k++) printf \"%.17g\\n\", "
    "({a}) * exp(-({b}) * k / 49) + ({c}) * sin(4 * k / 49) + ({d}) }']\n"
    f"{PARAMETERS}[[data]]\nobserved = 'lab.csv'\ncolumn = {{ observed = 'y', simulated = 1 }}\n",
    "limited.toml": "command = ['awk', 'BEGIN { printf \"%.17g\", 100 * (({b}) - ({a})^2)^2 "
    "+ 100 * (({c}) - ({b})^2)^2 + 100 * (({d}) - ({c})^2)^2 "
    "+ (1 - ({a}))^2 + (1 - ({b}))^2 + (1 - ({c}))^2 }']\n"
    f"constraints = ['a^2 + b^2 + c^2 + d^2 <= 3']\n{PARAMETERS}",
    "front.toml": "command = ['awk', 'BEGIN { printf \"near %.17g far %.17g\", "
    "({a})^2 + ({b})^2 + ({c})^2 + ({d})^2, (({a}) - 2)^2 + (({b}) - 2)^2 + (({c}) - 2)^2 "
    "+ (({d}) - 2)^2 + cos(3 * ({a})) }']\n"
    f"objectives = {{ near = 'min', far = 'min' }}\n{PARAMETERS}"
    "[outputs]\nnear.pattern = 'near (\\S+)'\nfar.pattern = 'far (\\S+)'\n",
}


class Problem(NamedTuple):
    fun: Callable
    bounds: list
    options: dict
    #: The same for the command line.
    words: str


PROBLEMS = {
    "exact": Problem(exact, RANGES, {}, f"{__file__}:exact {FLAGS}"),
    "cheap constraint": Problem(
        exact,
        RANGES,
        {"constraints": optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 3)},
        "limited.toml",
    ),
    "design": Problem(
        design,
        [*RANGES, bl.Choice([0, 1, 2])],
        {"n_constraints": 1},
        f"{__file__}:design {FLAGS} choice:0,1,2 --n-constraints 1",
    ),
    "noisy": Problem(noisy, RANGES, {"noisy": True}, f"{__file__}:noisy {FLAGS} --noisy"),
    "fit": Problem(curve, RANGES, {"observed": MEASURED}, "fit.toml"),
    "front": Problem(front, RANGES, {"objectives": {"near": "min", "far": "min"}}, "front.toml"),
}


#: The function and the optimizer of the problems that `minimize` does not take.
ENTRIES = {
    curve: (bl.least_squares, bl.Optimizer.least_squares),
    front: (bl.pareto, bl.Optimizer.pareto),
}


def in_python(problem, budget, **more):
    run, _ = ENTRIES.get(problem.fun, (bl.minimize, bl.Optimizer))
    options = problem.options | more
    return run(problem.fun, problem.bounds, budget, rng=0, progress=False, **options)


def ask_and_tell(problem, budget):
    _, begin = ENTRIES.get(problem.fun, (bl.minimize, bl.Optimizer))
    optimizer = begin(problem.bounds, budget, rng=0, **problem.options)
    while trials := optimizer.ask(1):
        [trial] = trials
        seed = () if trial.seed is None else (trial.seed,)
        optimizer.tell(trial, problem.fun(trial.x, *seed))
    optimizer.result()


def command_line(problem, budget):
    line = f"run {problem.words} --budget {budget} --seed 0 --out out --overwrite --no-diagnostics"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(line.split()) == 0


def in_scipy(problem, budget):
    options = problem.options | {"maxfev": budget, "rng": 0, "progress": False}
    limits = options.pop("constraints", ())
    optimize.minimize(
        problem.fun,
        np.zeros(4),
        method=bl.scipy_method,
        bounds=problem.bounds,
        constraints=limits,
        options=options,
    )


def in_optuna(problem, budget):
    def objective(trial):
        x = np.array([trial.suggest_float(name, -5, 4) for name in "abcd"])
        if problem.fun is front:
            return list(front(x).values())
        if problem.fun is not design:
            return noisy(x, trial.number) if problem.fun is noisy else exact(x)
        value, [limit] = design(np.r_[x, trial.suggest_categorical("kind", [0, 1, 2])])
        trial.set_constraint("limit", limit)
        return value

    directions = ["minimize"] * (2 if problem.fun is front else 1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(directions=directions, sampler=Sampler(budget, rng=0))
    study.optimize(objective, budget)
    study.sampler.result(study)


#: Each interface, with the problems that it can state.
INTERFACES = {
    "Python": (in_python, PROBLEMS),
    "ask and tell": (ask_and_tell, PROBLEMS),
    "command line": (command_line, PROBLEMS),
    "scipy": (in_scipy, ["exact", "cheap constraint", "noisy"]),
    "Optuna": (in_optuna, ["exact", "design", "noisy", "front"]),
}


def interfaces():
    for name, text in FILES.items():
        Path(name).write_text(text)
    for run, _ in INTERFACES.values():  # Imports are not counted.
        run(PROBLEMS["exact"], 20)
    table = {
        interface: {
            (name, f"{budget:,}"): seconds(run, problem, budget) if name in names else np.nan
            for name, problem in PROBLEMS.items()
            for budget in BUDGETS
        }
        for interface, (run, names) in INTERFACES.items()
    }
    publish("interfaces", pd.DataFrame(table), "Seconds, by problem and budget", digits=1)


def _uses_of(problem, budget):
    with tempfile.TemporaryDirectory() as folder:
        run = partial(in_python, problem, budget, checkpoint=Path(folder, "checkpoint"))
        r = run()
        uses = {
            "resume": run,
            "known": partial(in_python, problem, 20, known=r),
            "print": partial(repr, r),
            "rescore": problem.fun is not front and partial(r.rescore, landscape="hidden"),
            "save": partial(r.save, "run.nc"),
            "load": partial(bl.load, "run.nc"),
            "report": partial(r.report, "report.html", diagnostics=False),
            "diagnose": r.diagnose,
        }
        return {name: seconds(use) if use else np.nan for name, use in uses.items()}


def uses():
    for name in "exact", "noisy":  # Imports and compiling are not counted.
        in_python(PROBLEMS[name], 300).report("report.html")
    table = {
        (name, f"{budget:,}"): _uses_of(problem, budget)
        for name, problem in PROBLEMS.items()
        for budget in BUDGETS
    }
    publish("uses", pd.DataFrame(table).T, "Seconds, by problem and budget", digits=1)


if __name__ == "__main__":
    parts = {"interfaces": interfaces, "uses": uses}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name]()
