"""Noisy runs on three simulators of simoptlib, beside three of its solvers.

simoptlib pins numpy, so this runs in an environment of its own: `make benchmark-simulators`.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

os.environ.setdefault("MRG32K3A_BACKEND", "rust")

import numpy as np
import pandas as pd
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver

import bayes_lookahead as bl
from benchmarks.pages import publish

OURS = "bayes_lookahead"
PROBLEMS = ("PARAMESTI-1", "AMBULANCE-1", "SSCONT-1")
PEERS = ("RNDSRCH", "NELDMD", "ASTRODF")
#: SSCONT-1 has no upper bounds. This is over three times its starting point, (600, 600).
UPPER = 2000
#: Streams of random numbers that the peers do not use: ours, and the judge's.
OUR_STREAM, JUDGE_STREAM = 10_000, 0
JUDGED = {"PARAMESTI-1": 20_000, "AMBULANCE-1": 500, "SSCONT-1": 2000}


def simulate(problem, x, stream, first, count):
    solution = Solution(tuple(map(float, x)), problem)
    streams = [MRG32k3a(s_ss_sss_index=[stream, i, first]) for i in range(problem.model.n_rngs)]
    solution.attach_rngs(streams, copy=False)
    problem.simulate(solution, count)
    return float(solution.objectives_mean[0])


def ours(problem, seed):
    return bl.minimize(
        lambda x, seed: simulate(problem, x, OUR_STREAM, seed, 1),
        np.c_[problem.lower_bounds, np.minimum(problem.upper_bounds, UPPER)],
        problem.factors["budget"],
        noisy=True,
        maximize=problem.minmax[0] > 0,
        rng=seed,
        progress=False,
    )


def measure(job):
    name, solver, runs, first = job
    problem = problem_directory[name]()
    if solver == OURS:
        answers = [ours(problem, seed).x for seed in range(first, first + runs)]
    else:
        history, _ = run_solver(solver_directory[solver](), problem, runs, n_jobs=1)
        answers = list(history.groupby("mrep").solution.last())
    values = (simulate(problem, x, JUDGE_STREAM, 0, JUDGED[name]) for x in answers)
    return [{"problem": name, "solver": solver, "value": value} for value in values]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--solvers", nargs="+", default=[OURS, *PEERS])
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    jobs = list(product(PROBLEMS, args.solvers, [args.runs], [args.first_seed]))
    with ProcessPoolExecutor(args.workers) as pool:
        table = pd.DataFrame([row for rows in pool.map(measure, jobs) for row in rows])
    values = table.groupby(["solver", "problem"], sort=False).value
    text = values.mean().map("{:.5g}".format) + values.sem().map(lambda e: f" ± {2 * e:.2g}")
    publish("simulators", text.unstack(sort=False), "Mean")


if __name__ == "__main__":
    main()
