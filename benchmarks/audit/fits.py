"""Fits: whether their intervals hold, and whether "checked" draws are those of emcee."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import bayes_lookahead as bl
from benchmarks import reference
from benchmarks.audit.fit_models import CURVES, ERRORS, HARD, RESIDUALS, experiment, generator
from benchmarks.pages import publish
from benchmarks.problems import real
from benchmarks.problems.posteriors import MODELS
from benchmarks.store import CACHE, OURS, stored

#: The evaluations for each dimension, without and with a stochastic model.
BUDGET = 100
STOCHASTIC_BUDGET = 300
EXPERIMENTS = range(100, 112)
#: For each posterior: its sets of measurements, and the runs on each.
DATA, RUNS = range(100, 102), range(3)
#: Rows from this `t` on are only predicted.
AHEAD = 30
#: The real fits with up to ten parameters. Only Rahman's residuals come with their sigma.
REAL = [name for name, size in real.DIMENSIONS.items() if size <= 10]
REAL = [name for name in REAL if name not in ("Perelson", "Boehm")]
REAL_BUDGET = 200
#: If its halves are this far apart, emcee gives no reference.
UNSETTLED = 0.08


def _held(ends, truth):
    return float(np.mean((ends[0] <= truth) & (truth <= ends[1])))


def _draws_in(r):
    return np.column_stack([one.to_numpy().ravel() for one in r.tree["posterior"].values()])


def intervals_of(job):
    made = experiment(*job)
    model = made.model
    noisy = "noisy" in made.options

    def counts(x, seed):
        return np.random.default_rng(seed).poisson(model(x))

    budget = (STOCHASTIC_BUDGET if noisy else BUDGET) * len(model.truth)
    hidden = made.observed * (job[1] == RESIDUALS)
    given = () if job[1] == RESIDUALS else (made.observed, model.t)
    fun = counts if noisy else lambda x: model(x) - hidden
    r = bl.least_squares(fun, model.bounds, budget, *given, rng=job[2], **made.options)
    table = r.parameters
    ends = table[["low", "high"]].to_numpy().T
    new = r.tree["posterior_predictive"]["y"].quantile([0.05, 0.95], ("chain", "draw"))
    row = {
        "parameters": _held(ends, np.array(model.truth)),
        "band": _held(r.tree["fit"]["band"].to_numpy().T + hidden, model(model.truth)),
        "new measurements": _held(new.to_numpy(), made.again) if given else np.nan,
        "width": float(np.mean((ends[1] - ends[0]) / (3.29 * table["std_error"]))),
        "failed": r.model_check.status == "failed",
        "inconclusive": r.model_check.status == "inconclusive",
        "checked": r.posterior_check.status == "checked",
    }
    return [dict(zip(("curve", "errors", "instance"), job, strict=True)) | row]


def fit_intervals(workers):
    jobs = [(curve, errors, k) for k in EXPERIMENTS for errors in ERRORS for curve in CURVES]
    keys = ["curve", "errors", "instance"]
    rows = stored(CACHE / "audit_fits.csv", OURS, intervals_of, {j: j for j in jobs}, keys, workers)
    groups = rows.drop(columns=["curve", "instance", "solver"]).groupby("errors", sort=False)
    table = groups.mean()
    table.loc[table.index.str.contains("the noise"), ["parameters", "band", "new measurements"]] = (
        np.nan
    )
    publish("audit of fits' intervals", table, "Errors")


@cache
def _posterior(name, instance):
    """Return a model with its measurements, and emcee's draws of its parameters and its values."""
    model = (HARD | MODELS)[name]
    bounds = np.array(model.bounds, float)
    truth = model(model.truth)
    observed = truth + model.sigma * generator(name, instance).normal(size=len(truth))
    observed[np.resize(model.t, len(truth)) > AHEAD] = np.nan
    used = ~np.isnan(observed)

    def residuals(x):
        return (model(x) - observed)[..., used] / model.sigma

    def log_posterior(x):
        inside = ((x >= bounds[:, 0]) & (x <= bounds[:, 1])).all(axis=1)
        logs = -np.square(residuals(x).clip(-1e100, 1e100)).sum(axis=1) / 2
        return np.where(inside & ~np.isnan(logs), logs, -np.inf)

    path = CACHE / "emcee" / f"{name} {instance}.npz"
    if not path.exists():
        best = least_squares(residuals, model.truth, bounds=bounds.T).x
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *reference.draws(log_posterior, bounds, best))
    x, halves = np.load(path).values()
    return model, observed, np.c_[x, model(x)], float(halves)


def draws_of(job):
    name, instance, run = job
    model, observed, true, halves = _posterior(name, instance)
    budget = BUDGET * len(model.truth)
    at = np.resize(model.t, len(observed))
    r = bl.least_squares(model, model.bounds, budget, observed, at, model.sigma, rng=run)
    x = _draws_in(r)
    ends = np.vstack([np.quantile(x, [0.05, 0.95], axis=0).T, r.tree["fit"]["band"]]).T
    row = {
        "checked": r.posterior_check.status == "checked",
        "distance": reference.distance(np.c_[x, model(x)], true),
        "ends": reference.ends_off(ends, true),
        "halves": halves,
        "as stated": "scatter" not in r.tree.children,
        "evaluations": int((r.to_dataframe()["origin"] == "posterior").sum()),
    }
    return [dict(zip(("model", "instance", "run"), job, strict=True)) | row]


def fit_draws(workers):
    jobs = [(name, k, run) for name in HARD | MODELS for k in DATA for run in RUNS]
    keys = ["model", "instance", "run"]
    rows = stored(CACHE / "audit_draws.csv", OURS, draws_of, {j: j for j in jobs}, keys, workers)
    rows = pd.concat([rows, rows.assign(model="all")])
    stated = rows[(rows.model == "all") & rows["as stated"]]
    rows = pd.concat([rows, stated.assign(model="all with the reference's errors")])
    every = rows.groupby("model", sort=False)
    checked = rows[rows.checked].groupby("model", sort=False)
    table = {
        "checked": every.checked.mean(),
        "distance up to .10": checked.distance.agg(lambda far: (far <= 0.1).mean()),
        "the largest": checked.distance.max(),
        "ends within a tenth": checked.ends.agg(lambda off: (off <= 0.1).mean()),
        "the furthest": checked.ends.max(),
        "emcee's halves": every.halves.max(),
    }
    publish("audit of fits' draws", pd.DataFrame(table).loc[list(every.groups)], "100·D")


def _real(name):
    """emcee samples the model itself, under the error models that the run has weighed."""
    problem = real.module().problem(name)
    bounds = problem.bounds
    sigma = 1.0 if name == "Rahman" else None
    optimizer = bl.Optimizer.least_squares(bounds, REAL_BUDGET * len(bounds), sigma=sigma, rng=100)
    while not optimizer.done:
        for trial in optimizer.ask():
            optimizer.tell(trial, problem.residuals(trial.x))
    r = optimizer.result()
    row = {"fit": name, "draws": r.posterior_check.status, "model": r.model_check.status}
    row |= {"above the best": r.fun / problem.f_best - 1, "distance": np.nan, "ends": np.nan}
    if row["draws"] != "checked":
        return [row | {"emcee's halves": np.nan}]
    calibration = optimizer._session.search.calibration  # noqa: SLF001
    density = calibration.posterior.updated(*calibration.state()[:2]).density

    def log_posterior(x):
        logs = np.full(len(x), -np.inf)
        inside = ((x >= bounds[:, 0]) & (x <= bounds[:, 1])).all(axis=1)
        if inside.any():
            logs[inside] = density.at(np.array([problem.residuals(one) for one in x[inside]]))
        return logs

    def quantities(x):
        values = np.array([problem.residuals(one) for one in x])
        return np.c_[x, values[:, :: -(-values.shape[1] // 12)]]

    true, halves = reference.draws(log_posterior, bounds, r.x, walkers=40, blocks=3)
    if halves >= UNSETTLED:
        return [row | {"emcee's halves": halves}]
    true = quantities(true)
    ours = quantities(_draws_in(r))
    row["distance"] = reference.distance(ours, true)
    row["ends"] = reference.ends_off(np.quantile(ours, [0.05, 0.95], axis=0), true)
    return [row | {"emcee's halves": halves}]


def real_fits(workers):
    jobs = {(name,): name for name in REAL}
    rows = stored(CACHE / "audit_real_fits.csv", OURS, _real, jobs, ["fit"], workers)
    rows["above the best"] = rows["above the best"].clip(0)
    publish("audit of real fits", rows.drop(columns="solver").set_index("fit"), "200·D")
