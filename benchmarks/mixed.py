"""Problems with choices, grids and continuous parameters, against Optuna's TPE.

Each is a BBOB function of which some axes are grids, and some are cut into options in a shuffled
order, as in the bbob-mixint suite. In half of them the first option also moves the optimum of the
continuous axes, as a choice of solver or material would.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.meter import TARGETS
from benchmarks.pages import publish
from benchmarks.problems import INSTANCES, Problem, build
from benchmarks.scores import NAMES
from benchmarks.store import CACHE, MEASURED, OURS, stored

FUNCTIONS = (1, 2, 3, 6, 8, 10, 13, 15, 17, 21)
BUDGETS = (100, 300)
#: For each axis: the number of options, minus the number of a grid's steps, or 0 if continuous.
LAYOUTS = {"plain": (4, 6, -40, 0, 0), "coupled": (5, -10, -40, 0, 0)}
KEYS = ["layout", "function", "instance", "budget"]


class Mixed:
    """Grids and options are laid so that they hold the optimum."""

    def __init__(self, layout, function, instance):
        self.case, self.axes = build(Problem("bbob", str(function), instance, 5)), LAYOUTS[layout]
        rng = np.random.default_rng([function, instance])
        self.levels, self.optimum = [], []
        for count, best in zip(self.axes, self.case.x, strict=True):
            step = 10 / (abs(count) or 1)
            levels = -5 + (best + 5) % step + step * np.arange(abs(count))
            self.levels.append(rng.permutation(levels) if count > 0 else levels)
            self.optimum.append(np.abs(self.levels[-1] - best).argmin() if count else best)
        self.shifts = rng.uniform(-2, 2, (self.axes[0], 5)) * (layout == "coupled")
        self.shifts[self.optimum[0]] = 0
        self.shifts *= np.equal(self.axes, 0)

    def __call__(self, p):
        at = [
            int(v[1:]) if n > 0 else round(20 * v) if n else v
            for n, v in zip(self.axes, p.values(), strict=True)
        ]
        x = [levels[v] if len(levels) else v for levels, v in zip(self.levels, at, strict=True)]
        return self.case.fun(x + self.shifts[at[0]])


def _tpe(fun, budget, seed):
    import optuna

    def suggest(trial, name, count):
        if count > 0:
            return trial.suggest_categorical(name, [f"o{k}" for k in range(count)])
        if count:
            return trial.suggest_float(name, 0, (-count - 1) / 20, step=0.05)
        return trial.suggest_float(name, -5, 5)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(
        lambda t: fun({d: suggest(t, f"x{d}", n) for d, n in enumerate(fun.axes)}), budget
    )
    return [trial.value for trial in study.trials]


def _ours(fun, budget, seed):
    import bayes_lookahead as bl

    def parameter(count):
        if count > 0:
            return bl.Choice([f"o{k}" for k in range(count)])
        return bl.Parameter(0, (-count - 1) / 20, step=0.05) if count else (-5, 5)

    bounds = {f"x{d}": parameter(count) for d, count in enumerate(fun.axes)}
    r = bl.minimize(fun, bounds, budget, rng=seed, progress=False)
    truth = [
        f"o{v}" if n > 0 else v / 20 if n else v for n, v in zip(fun.axes, fun.optimum, strict=True)
    ]
    right = all(low <= v <= high for v, (low, high) in zip(truth, r.box, strict=True))
    low, high = np.array(r.minimum_interval(0.9)) - fun.case.minimum
    return r.fun, {"p": r.p_correct, "right": int(right), "low": low, "high": high}


def run(solver, job):
    *problem, budget = job
    fun, seed = Mixed(*problem), 100 * problem[1] + problem[2]
    if solver == "TPE":  # It does not plan by its budget, so one run gives both.
        values = _tpe(fun, max(BUDGETS), seed)
        found = {n: (min(values[:n]), {}) for n in BUDGETS}
    else:
        found = {budget: _ours(fun, budget, seed)}
    return [
        dict(zip(KEYS, (*problem, n), strict=True))
        | {"reached": np.count_nonzero(best - fun.case.minimum <= TARGETS), **claims}
        for n, (best, claims) in found.items()
    ]


def collect(solver, split, workers):
    budgets = BUDGETS[-1:] if solver == "TPE" else BUDGETS
    jobs = [
        (a, f, i, n) for i in INSTANCES[split] for a in LAYOUTS for f in FUNCTIONS for n in budgets
    ]
    path = (
        MEASURED if (solver, split) == ("TPE", "report") else CACHE
    ) / f"mixed_{solver}_{split}.csv"
    return stored(path, solver, partial(run, solver), {job: job for job in jobs}, KEYS, workers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", choices=INSTANCES, default="report")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    table = pd.concat([collect(solver, args.split, args.workers) for solver in (OURS, "TPE")])
    table["targets"] = table.reached / len(TARGETS)
    means = table.pivot_table("targets", "solver", ["layout", "budget"], sort=False)
    publish("choices", means.sort_index(axis=1).rename(NAMES), "Targets, by evaluations")


if __name__ == "__main__":
    main()
