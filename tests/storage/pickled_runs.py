"""The runs in stored/optimizers-*.pickle. Each release's sample was written by `write`."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bayes_lookahead as bl

BOX = [(-1, 2)] * 2
TIMES = np.linspace(0, 2, 6)
NAMED = {"a": (-1, 2), "b": (-1, 2)}
MIXED = {"a": bl.Parameter(0.1, 2, log=True), "n": bl.Parameter(0, 9, integer=True)}
CHEAP = [LinearConstraint([[1, 1]], 0.5), NonlinearConstraint(np.linalg.norm, 0, 1.5)]
KNOWN = pd.DataFrame({"x0": [0.5], "x1": [0.5], "value": [0.5]})
#: Each run is stored within its first sample, and later.
TOLD = 1, 14


def bowl(trial):
    return float(trial.x @ trial.x)


def scatter(trial):
    return np.random.default_rng(trial.seed).normal(0, 0.1)


def line(trial):
    return trial.x[0] + trial.x[1] * TIMES


def fit(bounds, **options):
    return bl.Optimizer.least_squares(bounds, 60, np.sqrt(TIMES), TIMES, rng=0, **options)


#: For each kind of run: what makes its optimizer, and its objective.
RUNS = {
    "exact": (lambda: bl.Optimizer(BOX, 40, rng=0, name="bowl", x0=[1, 1], maximize=True), bowl),
    "known": (lambda: bl.Optimizer(BOX, 40, rng=0, known=KNOWN), bowl),
    "published": (lambda: bl.Optimizer(BOX, 40, rng=0, refine=False), bowl),
    "asynchronous": (lambda: bl.Optimizer(BOX, 40, rng=0, asynchronous=True, batch_size=3), bowl),
    "choices": (
        lambda: bl.Optimizer(MIXED | {"m": bl.Choice(["s", None, 2])}, 40, rng=0, batch_size=2),
        lambda t: t.params["a"] + t.params["n"] + (t.params["m"] is None),
    ),
    "constraints": (
        lambda: bl.Optimizer(BOX, 40, rng=0, constraints=CHEAP, n_constraints=1),
        lambda t: (bowl(t), [0.2 - t.x[0]]),
    ),
    "named": (
        lambda: bl.Optimizer(
            NAMED, 40, rng=0, objective="2 * cost", constraints=["load <= 1", "a + b > 0.5"]
        ),
        lambda t: {"cost": bowl(t), "load": t.params["a"]},
    ),
    "noisy": (lambda: bl.Optimizer(BOX, 60, rng=0, noisy=True), lambda t: bowl(t) + scatter(t)),
    "fit": (lambda: fit(NAMED | {"b": bl.Parameter(-1, 2, prior="norm(1, 1)")}), line),
    "noisy fit": (lambda: fit(BOX, noisy=True), lambda t: line(t) + scatter(t)),
}
if hasattr(bl, "pareto"):
    RUNS["front"] = (
        lambda: bl.Optimizer.pareto(NAMED, 40, {"cost": "min", "a + b": "max"}, rng=0),
        lambda t: {"cost": bowl(t)},
    )


def write(path):
    """Store each run with its pending trials, and the points and values that it was told."""
    stored = {}
    for (kind, (make, objective)), count in product(RUNS.items(), TOLD):
        optimizer = make()
        for _ in range(count):
            [trial] = optimizer.ask(1)
            optimizer.tell(trial, objective(trial))
        told = optimizer.result().tree["evaluations"]
        pending = optimizer.ask(2)
        facts = {name: told[name].values.tolist() for name in ("x", "value")}
        stored[kind, count] = pickle.dumps((optimizer, pending)), facts
    path.write_bytes(pickle.dumps(stored))
