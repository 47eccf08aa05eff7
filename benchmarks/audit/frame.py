"""What the parts of the audit share: a model with its answer, a run's verdict, and their tally."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks.store import CACHE, OURS, stored

#: A claim from this probability on counts as sure.
SURE = 0.9


class Model(NamedTuple):
    fun: Callable
    bounds: object
    #: The true value at a result's `x`, or +inf where that is infeasible; and the least of those.
    truth: Callable
    least: float
    #: The difference that matters.
    tolerance: float
    #: What the model needs of `minimize`, such as its constraints.
    options: dict = {}  # noqa: RUF012


def judge(model, budget, number, call=bl.minimize, **options):
    """Run a model, and return what the run claimed and what was true."""
    r = call(model.fun, model.bounds, budget, rng=number, progress=False, **model.options | options)
    low, high = r.minimum_interval(0.9)
    excess = model.truth(r.x) - model.least
    slack = 1e-9 * max(abs(model.least), model.tolerance)
    return {
        "claim": min(r.p_within(model.tolerance), r.p_feasible),
        "right": int(excess <= model.tolerance),
        "excess": excess / model.tolerance,
        "covered": int(low - slack <= model.least <= high + slack),
        "width": (high - low) / (abs(model.least) or model.tolerance),
        "evaluations": r.nfev,
        "stopped": int(r.nfev < budget),
    }


def measured(part, run, kinds, runs, workers):
    """Return the rows of `run((kind, number))`, which are kept in the cache under the `part`."""
    jobs = {(kind, number): (kind, number) for number in range(runs) for kind in kinds}
    rows = stored(CACHE / f"audit_{part}.csv", OURS, run, jobs, ["kind", "run"], workers)
    return rows[rows.kind.isin(kinds) & (rows.run < runs)]


def tally(rows):
    """Return the figures of some runs."""
    return pd.Series(
        {
            "claimed": rows.claim.mean(),
            "right": rows.right.mean(),
            "sure and wrong": np.mean((rows.claim >= SURE) & (rows.right == 0)),
            "covered": rows.covered.mean(),
            "width": rows.width.median(),
        }
    )


def by_kind(rows, designed_on, figures=tally):
    """Return the `figures` of each kind, of those designed on, of the others, and of all."""
    used = rows.kind.isin(designed_on)
    table = {}
    for name, part in ("designed on", rows[used]), ("not designed on", rows[~used]):
        table |= {kind: figures(own) for kind, own in part.groupby("kind", sort=False)}
        table[f"**{name}**"] = figures(part)
    table["**all**"] = figures(rows)
    return pd.DataFrame(table).T
