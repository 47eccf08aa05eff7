"""Time and memory: of fits, runs, workers, diagnostics and commands."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayes_lookahead as bl
from bayes_lookahead.cli.placement import placed
from bayes_lookahead.cli.problem_file.problem import read_problem
from bayes_lookahead.cli.targets import Target
from benchmarks.pages import publish


def sphere(x):
    return float(x @ x)


def rastrigin(x):
    return float(np.sum(x * x - 10 * np.cos(2 * np.pi * x)))


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def sleeper(x):
    time.sleep(0.05)
    return rosenbrock(x)


def _with_children():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds(function, *args, clock=time.process_time, **options):
    """Return a call's time. By default it is this process's CPU time."""
    start = clock()
    function(*args, **options)
    return clock() - start


def race(ours, theirs, repeats, clock=_with_children):
    """Median times. The two take turns, so that a slow spell of the machine hits both."""
    ours(0)
    turns = [[seconds(f, k, clock=clock) for f in (ours, theirs)] for k in range(repeats)]
    times = np.median(turns, axis=0)
    return {"ours, s": times[0], "theirs, s": times[1], "theirs / ours": times[1] / times[0]}


def fits():
    import pymc as pm

    rows = {}
    for shape in (0.7, 1.5, 3):
        samples = 3 + np.random.default_rng(0).weibull(shape, (100, 1000))
        rows[f"weibull_min.fit, shape {shape}"] = race(
            lambda k, v=samples: bl.fit_minimum(v[k], rng=k),
            lambda k, v=samples: stats.weibull_min.fit(v[k]),
            100,
            time.perf_counter,
        )
    rows["a new model and pm.sample"] = race(
        lambda k: bl.fit_minimum(samples[k], inference="bayes", sampler="nuts", rng=k),
        lambda k: pm.sample(
            500,
            tune=400,
            chains=4,
            model=bl.fit_minimum(samples[k]).model,
            progressbar=False,
            random_seed=k,
        ),
        5,
        time.perf_counter,
    )
    publish("fit_minimum", pd.DataFrame(rows).T, "Against", digits=3)


def runs():
    bounds = [(-5, 4)] * 5
    rows = {
        fun.__name__: race(
            lambda k, f=fun: bl.minimize(f, bounds, 5000, rng=k, progress=False),
            lambda k, f=fun: optimize.dual_annealing(f, bounds, maxfun=5000, rng=k),
            11,
        )
        for fun in (sphere, rastrigin, rosenbrock)
    }
    table = pd.DataFrame(rows).T
    table["theirs / ours"] = 1 / table["theirs / ours"]
    publish("whole runs", table.set_axis(["ours, s", "`dual_annealing`, s", "ratio"], axis=1))


def _large_run(dimensions, budget):
    def run(budget=budget):
        bl.minimize(rosenbrock, [(-5, 4)] * dimensions, budget, rng=0, progress=False)

    run(50)
    row = {
        "seconds": seconds(run),
        "process, MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
    if dimensions < 20:
        tracemalloc.start()
        run()
        row["allocated, MB"] = tracemalloc.get_traced_memory()[1] / 2**20
    return row


def scale():
    rows, context = {}, multiprocessing.get_context("spawn")
    for dimensions, budget in ((5, 5000), (5, 50_000), (20, 100_000)):
        with ProcessPoolExecutor(1, mp_context=context) as pool:
            rows[f"D = {dimensions}, {budget:,}"] = pool.submit(
                _large_run, dimensions, budget
            ).result()
    publish("larger budgets", pd.DataFrame(rows).T, "Parameters, evaluations", digits=1)


def posterior():
    """Fits of 10 parameters to 10,000 residuals, on 1,000 evaluations."""
    t = np.linspace(0, 10, 10_000)
    shapes = np.cos(np.outer(t, np.arange(1, 6)))

    def swings(x):
        return (np.exp(-np.outer(t, x[1::2])) * shapes) @ x[::2]

    def peaks(x):
        return np.exp(-0.5 * ((t[:, None] - x[1:9:3]) / x[2:9:3]) ** 2) @ x[:9:3] + x[9]

    places = [end for k in (2, 4, 6) for end in [(0, 10), (k, k + 2), (0.3, 2)]]
    cases = {
        "nearly linear": (swings, [(0, 10), (0, 2)] * 5, np.tile([2, 0.3], 5), 0.1),
        "curved": (peaks, [*places, (-2, 2)], np.array([4, 3.4, 1, 3, 5, 0.8, 4, 6.7, 1, 0]), 0.5),
    }
    rows = {}
    for name, (model, bounds, truth, noise) in cases.items():
        observed = model(truth) + np.random.default_rng(0).normal(0, noise, len(t))
        start = time.process_time()
        r = bl.least_squares(model, bounds, 1000, observed, rng=0, progress=False)
        whole = time.process_time() - start
        own = whole - 1000 * np.median([seconds(model, truth) for _ in range(100)])
        rows[name] = {"our seconds": own, "the draws are": r.posterior_check.status}
    publish("fits' time", pd.DataFrame(rows).T, "The posterior is", digits=1)


def thinking():
    """On up to 400 evaluations for each parameter, the search takes them to be costly."""
    ball = optimize.NonlinearConstraint(sphere, -np.inf, 20)
    cases = {
        "D = 5": (5, 1000, ()),
        "D = 10": (10, 2000, ()),
        "D = 100, in a ball": (100, 3000, ball),
        "D = 100, under a plane": (100, 3000, optimize.LinearConstraint(np.ones(100), ub=-10)),
    }
    times = {
        name: seconds(bl.minimize, rosenbrock, [(-5, 4)] * n, budget, constraints=limit, rng=0)
        * (1000 / budget)
        for name, (n, budget, limit) in cases.items()
    }
    publish("thinking", pd.DataFrame({"our ms for each evaluation": times}), digits=1)


def noise():
    rng = np.random.default_rng(0)
    problems = {
        "D = 2": [(-3, 4)] * 2,
        "D = 13": [(-3, 4)] * 13,
        "100 listed designs": [bl.Choice(np.linspace(0, 2, 100).tolist())],
    }

    def own_time(bounds, budget):
        def fun(x, seed):
            return x @ x + rng.normal()

        return (
            1e3
            * seconds(bl.minimize, fun, bounds, budget, noisy=True, rng=0, progress=False)
            / budget
        )

    budgets = 2500, 10_000
    table = {f"{n:,}": {name: own_time(b, n) for name, b in problems.items()} for n in budgets}
    publish("noisy runs", pd.DataFrame(table), "Our ms for each replication, by the budget")


def workers():
    run = partial(bl.minimize, sleeper, [(-5, 4)] * 5, 1000, rng=0)
    times = {n: seconds(run, workers=n, clock=time.perf_counter) for n in (1, 8)}
    publish("workers' time", pd.DataFrame({"seconds": times}).T, "Workers", digits=1)


def _command(line, folder):
    words = [sys.executable, "-m", "bayes_lookahead", *line.split()]
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


def diagnostics():
    """Whole commands. The first, which fills numba's cache, is not counted."""
    lines = {
        "run": "run h3 --budget 3000 --seed {k} --out demo --overwrite",
        "report": "report demo --overwrite",
    }
    with tempfile.TemporaryDirectory() as folder:
        rows = {
            name: race(
                lambda k, line=line: _command(line.format(k=k), folder),
                lambda k, line=line: _command(f"{line.format(k=k)} --no-diagnostics", folder),
                3,
            )
            for name, line in lines.items()
        }
    table = pd.DataFrame(rows).T.set_axis(["with, s", "without, s", "ratio"], axis=1)
    publish("diagnostics", table.assign(ratio=1 / table.ratio), "Command", digits=1)


def folders():
    """A folder, a template and a result file for each of 10,000 evaluations of `cp`."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "deck.in").write_text("LOSS = {a:.12f}\n{b} {c} {d} {e}\n")
        (home / "problem.toml").write_text(
            'command = ["cp", "deck", "res.out"]\ntemplates = { deck = "deck.in" }\n'
            "result = { file = 'res.out', pattern = 'LOSS = (.+)' }\n[parameters]\n"
            + "".join(f"{name} = [0, 1]\n" for name in "abcde")
        )
        copy = partial(subprocess.run, ["cp", "deck.in", "x"], cwd=home)
        bare = np.median([seconds(copy, clock=time.perf_counter) for _ in range(200)])
        command, bounds, _ = read_problem(home / "problem.toml")
        rows = {}
        for keep_all in (False, True):
            out, stamps = home / f"out-{keep_all}", []
            with placed(Target("cp", command, bounds, keep_all=keep_all), out) as (fun, options):

                def timed(params, fun=fun, stamps=stamps):
                    stamps.append(time.perf_counter())
                    return fun(params).value + rosenbrock(np.array(list(params.values())))

                bl.minimize(timed, bounds, 10_000, rng=0, checkpoint=out / "run", **options)
            command = read_problem(home / "problem.toml")[0]
            parts = np.array_split(np.diff(stamps), 5)
            rows[f"keep_all={keep_all}"] = [1000 * (part.mean() - bare) for part in parts]
    table = pd.DataFrame(rows, range(1, 6)).T
    publish("commands", table, "Our ms for each evaluation, by fifths of the run", digits=1)


if __name__ == "__main__":
    every = scale, runs, thinking, posterior, noise, workers, fits, diagnostics, folders
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
