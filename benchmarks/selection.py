"""Choosing among listed designs with confidence 0.95, beside Kim and Nelson's (2001) procedure.

A selection is good if its true mean is within the tolerance of the best.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import run_parts
from benchmarks.pages import publish, with_error
from benchmarks.store import CACHE, MEASURED, OURS, stored

CONFIDENCE = 0.95
TOLERANCE = 0.5
#: Just over the tolerance, so that only the best design is good.
STEP = 1.02 * TOLERANCE
RUNS = 100
KN = "Kim and Nelson"
KEYS = ["configuration", "run"]


class Configuration(NamedTuple):
    means: np.ndarray
    sds: np.ndarray | float = 1.0
    #: The standard deviation of the noise that a seed gives all designs.
    common: float = 0.0
    skewed: bool = False


def _ahead(count):
    return np.r_[0, np.full(count - 1, STEP)]


CONFIGURATIONS = {
    "12 evenly spaced": lambda _: Configuration(STEP * np.arange(12) / 2),
    "one of 15 just ahead": lambda _: Configuration(_ahead(15)),
    "25 with unequal variances": lambda rng: Configuration(
        rng.normal(0, 0.7, 25), rng.uniform(0.5, 2.5, 25)
    ),
    "20 with common noise": lambda rng: Configuration(rng.normal(0, 0.5, 20), 1.0, 3.0),
    "one of 4 just ahead": lambda _: Configuration(_ahead(4)),
    "one of 30 just ahead, and the noisiest": lambda _: Configuration(
        _ahead(30), np.r_[1.5, np.ones(29)]
    ),
    "one of 10 just ahead, skewed noise": lambda _: Configuration(_ahead(10), skewed=True),
    "10, one standard deviation apart": lambda _: Configuration(np.arange(10.0)),
}


class Simulator:
    """The designs of one run, in a random order."""

    def __init__(self, name, run):
        rng = np.random.default_rng(run)
        self.made = made = CONFIGURATIONS[name](rng)
        order = rng.permutation(len(made.means))
        self.means = made.means[order]
        self.sds = np.broadcast_to(made.sds, order.shape)[order]
        self.run = run

    def every(self, seed):
        rng = np.random.default_rng([self.run, seed])
        size = len(self.means)
        own = rng.exponential(size=size) - 1 if self.made.skewed else rng.normal(size=size)
        return self.means + self.sds * own + self.made.common * rng.normal()

    def __call__(self, x, seed):
        return self.every(seed)[int(x[0])]


def kim_nelson(simulator, first=10):
    """Return the selection and the replications of the fully sequential procedure, with c = 1."""
    count = len(simulator.means)
    table = np.array([simulator.every(seed) for seed in range(first)])
    eta = ((2 * (1 - CONFIDENCE) / (count - 1)) ** (-2 / (first - 1)) - 1) / 2
    variances = (table[:, :, None] - table[:, None]).var(axis=0, ddof=1)
    reach = eta * (first - 1) * variances / TOLERANCE
    sums = table.sum(axis=0)
    alive = np.arange(count)
    spent = first * count
    for seed in range(first, 10**6):
        slack = (reach[np.ix_(alive, alive)] - seed * TOLERANCE / 2).clip(0)
        alive = alive[(sums[alive, None] - sums[alive] <= slack).all(axis=1)]
        if len(alive) == 1:
            break
        sums += simulator.every(seed)
        spent += len(alive)
    return alive[0], spent


def run(job):
    import bayes_lookahead as bl

    method, name, number = job
    simulator = Simulator(name, number)
    if method == KN:
        chosen, spent = kim_nelson(simulator)
    else:
        options = {"strategy": "equal"} if method == "equal" else {}
        options |= {"confidence": CONFIDENCE, "tolerance": TOLERANCE, "progress": False}
        bounds = [bl.Choice(range(len(simulator.means)))]
        r = bl.minimize(simulator, bounds, 20_000, noisy=True, rng=number, **options)
        chosen, spent = int(r.x[0]), r.nfev
    good = simulator.means[chosen] - simulator.means.min() <= TOLERANCE
    return [{"configuration": name, "run": number, "good": int(good), "spent": spent}]


def measured(method, runs, workers):
    jobs = {
        (name, k): (method, name, k) for name in CONFIGURATIONS for k in range(1000, 1000 + runs)
    }
    path = (MEASURED if method == KN else CACHE) / f"selection_{method.replace(' ', '_')}.csv"
    return stored(path, method, run, jobs, KEYS, workers).set_index(KEYS)


def listed(workers):
    ours = measured(OURS, RUNS, workers)
    peer = measured(KN, RUNS, workers)
    equal = measured("equal", RUNS // 5, workers)
    sides = {"ours": ours, KN: peer, '`"equal"`': equal}
    means = {
        name: side[["good", "spent"]].groupby(level=0, sort=False).mean()
        for name, side in sides.items()
    }
    table = pd.DataFrame(
        {
            name: side.good.map("{:.2f}".format) + side.spent.map("; {:,.0f}".format)
            for name, side in means.items()
        }
    )
    table["ours / theirs"] = means["ours"].spent / means[KN].spent
    logs = np.log(ours.spent / equal.spent).dropna()
    table.loc["all"] = [
        "",
        "",
        f"log ratio of ours: {with_error(logs, 2)}",
        table.iloc[:, -1].mean(),
    ]
    publish("listed designs", table, "Good selections; replications")


if __name__ == "__main__":
    run_parts(__doc__, listed)
