"""The rows of our runs on the reported designs: the levels reached, and the claims made."""

import pandas as pd

from benchmarks.designs.levels import Bench
from benchmarks.designs.ours import spend
from benchmarks.designs.truth import truth
from benchmarks.problems.designs import REPORT
from benchmarks.store import CACHE, OURS, stored

SEEDS = 4
KEYS = ["variant", "design", "per_dimension", "seed"]
VARIANTS = {"default": {}, "equal": {"strategy": "equal"}, "batches": {"batch_size": 4}}
#: `p_within` is asked about this share of the optimum.
TOLERANCE = 0.01


def run(job: tuple[str, str, int, int]) -> list[dict]:
    variant, name, per_dimension, seed = job
    bench = Bench(name, per_dimension * REPORT[name].dimensions)
    r = spend(bench, seed, **VARIANTS[variant])
    minimum, _, right = truth(name, r)
    low, high = (end / minimum - 1 for end in r.minimum_interval(0.9))
    claims = {"p": r.p_correct, "within": r.p_within(TOLERANCE * minimum), "low": low, "high": high}
    found = {"gap": bench.gaps()[-1], "right": int(right)}
    return [dict(zip(KEYS, job, strict=True)) | found | claims | bench.row()]


def collect(variant: str, per_dimension: int, workers: int) -> pd.DataFrame:
    """Return a row for each design and seed. Each budget is a run of its own."""
    jobs = [(variant, name, per_dimension, seed) for seed in range(SEEDS) for name in REPORT]
    table = stored(CACHE / "designs.csv", OURS, run, {job: job for job in jobs}, KEYS, workers)
    return pd.DataFrame(jobs, columns=KEYS).merge(table)
