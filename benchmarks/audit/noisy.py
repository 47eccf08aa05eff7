"""The audit of `noisy=True`: each model is run to a stop at .95, and on a fixed budget."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.audit import frame
from benchmarks.audit.noisy_models import DESIGNED_ON, KINDS
from benchmarks.pages import publish

#: The models of each kind: on a budget, and to a stop.
RUNS = 42
STOPS = 24
CONFIDENCE = 0.95
#: The evaluations for each dimension: of a fixed budget, and at most before a stop.
BUDGET = 1000
CAP = 8000
#: In every third run the model ignores its seed, and in every third this share of its runs crash.
CRASHES = 0.05


def model_of(kind, number):
    """Return a kind's model of this number, with a `fun` that takes a seed."""
    model = KINDS[kind](np.random.default_rng([31, number]))
    own = np.random.default_rng([32, number])

    def fun(x, seed):
        if number % 3 == 2 and own.random() < CRASHES:
            return np.nan
        return model.fun(x, own if number % 3 == 1 else np.random.default_rng(seed))

    return model._replace(fun=fun, options=model.options | {"noisy": True})


def _run(job, each, stop):
    kind, number = job
    model = model_of(kind, number)
    options = {"confidence": CONFIDENCE, "tolerance": model.tolerance} if stop else {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        row = frame.judge(model, each * len(model.bounds), number, **options)
    return [{"kind": kind, "run": number} | row]


def on_a_budget(job):
    return _run(job, BUDGET, stop=False)


def to_a_stop(job):
    return _run(job, CAP, stop=True)


def stops(rows):
    stopped = rows[rows.stopped == 1]
    return pd.Series(
        {
            "stopped": rows.stopped.mean(),
            "wrong or infeasible": 1 - stopped.right.mean(),
            "covered": rows.covered.mean(),
            "evaluations": rows.evaluations.median(),
        }
    )


def noisy(workers):
    rows = frame.measured("noisy", on_a_budget, list(KINDS), RUNS, workers)
    publish("audit of noise", frame.by_kind(rows, DESIGNED_ON))
    rows = frame.measured("noisy_stops", to_a_stop, list(KINDS), STOPS, workers)
    publish("audit of noisy stops", frame.by_kind(rows, DESIGNED_ON, stops))
