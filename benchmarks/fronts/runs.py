"""The rows of our runs on the fronts: what they found, and what they claimed."""

import time
from functools import partial

import pandas as pd

import bayes_lookahead as bl
from benchmarks.audit.frame import SURE
from benchmarks.fronts import truth
from benchmarks.fronts.levels import KEYS, Bench
from benchmarks.problems.fronts import PROBLEMS
from benchmarks.store import CACHE, OURS, stored

#: `p_within` is asked about these shares of the true front's extent.
TOLERANCES = 0.005, 0.01, 0.02, 0.05, 0.1, 0.2
#: A run that may stop has this tolerance, and at most so many evaluations for each parameter.
STOP_TOLERANCE = 0.02
CAP = 300


def _tolerance(name: str, share: float) -> dict[str, float]:
    return dict(zip(PROBLEMS[name].objectives, (share * truth.extent(name)).tolist(), strict=True))


def spend(bench: Bench, seed: int, **options):
    """Return the result of one run on the bench's budget, and its seconds for each evaluation."""
    problem = bench.problem
    options |= {"objectives": problem.objectives, "constraints": problem.constraints}
    pareto = bl.pareto  # The import is not timed.
    start = time.process_time()
    r = pareto(bench, problem.bounds, bench.budget, rng=seed, progress=False, **options)
    return r, (time.process_time() - start) / r.nfev


def run(stop: bool, job: tuple[str, int, int]) -> list[dict]:
    name, per_dimension, seed = job
    bench = Bench(name, per_dimension * PROBLEMS[name].dimensions)
    options = {"confidence": SURE, "tolerance": _tolerance(name, STOP_TOLERANCE)} if stop else {}
    r, seconds = spend(bench, seed, **options)
    found = {"missing": bench.missing(), "gap": bench.epsilon()}
    cost = {"spent": r.nfev / bench.problem.dimensions, "seconds_each": seconds}
    claims = {f"within {share}": r.p_within(_tolerance(name, share)) for share in TOLERANCES}
    return [dict(zip(KEYS, job, strict=True)) | found | cost | claims]


def collect(jobs: list[tuple], workers: int, stop: bool = False) -> pd.DataFrame:
    """Return a row for each of the jobs, which are values of the `KEYS`."""
    path = CACHE / ("fronts_stops.csv" if stop else "fronts.csv")
    table = stored(path, OURS, partial(run, stop), {job: job for job in jobs}, KEYS, workers)
    return pd.DataFrame(jobs, columns=KEYS).merge(table)
