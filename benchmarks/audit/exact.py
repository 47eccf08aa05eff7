"""The audit of exact functions: on a fixed budget and, for those with kinks, to a stop."""

import warnings

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks.audit import exact_models, frame
from benchmarks.audit.exact_models import KINDS
from benchmarks.pages import publish

RUNS = 20
#: The evaluations for each dimension, of the even runs and of the odd ones.
BUDGETS = 200, 50
#: Twenty parameters get this share of those.
FEWER = 0.1
#: A run that may stop has at most so many for each dimension.
CAP = 1000


def _names(kinds):
    return [name for name, kind in KINDS.items() if kind in kinds]


def _run(job, each, **options):
    kind, number = job
    model = KINDS[kind](np.random.default_rng([33, number]))
    call = bl.least_squares if KINDS[kind] in exact_models.FITS else bl.minimize
    budget = each * len(model.bounds) * (FEWER if len(model.bounds) == 20 else 1)
    if "confidence" in options:
        options["tolerance"] = model.tolerance
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        row = frame.judge(model, int(budget), number, call, **options)
    return [{"kind": kind, "run": number} | row]


def on_a_budget(job):
    return _run(job, BUDGETS[job[1] % 2])


def to_a_stop(job):
    return _run(job, CAP, landscape="single", confidence=frame.SURE)


def stops(rows):
    stopped = rows[rows.stopped == 1]
    return pd.Series(
        {
            "stopped": rows.stopped.mean(),
            "stops that are right": stopped.right.mean(),
            "covered": rows.covered.mean(),
            "median evaluations": rows.evaluations.median(),
        }
    )


def exact(workers):
    designed_on = _names(exact_models.DESIGNED_ON)
    rows = frame.measured("exact", on_a_budget, list(KINDS), RUNS, workers)
    publish("audit of exact functions", frame.by_kind(rows, designed_on))
    rows = frame.measured("exact_stops", to_a_stop, _names(exact_models.KINKED), RUNS, workers)
    publish("audit of stops at kinks", rows.groupby("kind", sort=False).apply(stops))
