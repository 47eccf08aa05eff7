"""Fit the coefficients of the confidence model, and write them into the package.

The data are runs on the development instances, seen part-way and at their end.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

import bayes_lookahead as bl
from bayes_lookahead.search import confidence
from bayes_lookahead.search.evidence import INTERVAL_FEATURES, SAME, Evidence
from benchmarks.families import DIMENSIONS, FUNCTIONS, INSTANCES, case
from benchmarks.ours import drive, evidence_of
from benchmarks.runs import CACHE, Meter

#: Evaluations per dimension, by instance.
BUDGETS = {1: (30, 200, 1000), 2: (15, 80, 200), 3: (50, 200, 500), 4: (30, 120, 200), 5: (80, 200)}
FOLDS = 6
#: The precision of a normal prior on each standardized coefficient. It is high because the
#: thousands of rows come from only 33 functions.
RIDGE = 10.0


def observe(job):
    family, function, instance, dimensions, per_dimension = job
    problem, budget = case(*job[:4]), per_dimension * dimensions
    meter = Meter(problem, budget)
    optimizer = bl.Optimizer(problem.bounds, budget, rng=np.random.default_rng(job[1:]))

    def row():
        truth = {"truth": problem.cell(problem.x).tolist(), "error": meter.best - problem.minimum}
        return {"family": family, "function": function, "evidence": evidence_of(optimizer), **truth}

    marks = [budget * (0.05 + 0.1 * instance)]
    return [*(row() for _ in drive(optimizer, meter, marks)), row()]


def observations():
    path = CACHE / "calibration.json"
    if not path.exists():
        jobs = [
            (family, function, instance, dimensions, budget)
            for family, functions in FUNCTIONS.items()
            for function, instance, dimensions in product(
                functions, INSTANCES["develop"], DIMENSIONS
            )
            for budget in BUDGETS[instance]
        ]
        with ProcessPoolExecutor(2) as pool:
            rows = [row for rows in pool.map(observe, jobs, chunksize=4) for row in rows]
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps(rows))
    return json.loads(path.read_text())


def restore(data):
    return Evidence(**{k: np.array(v) if isinstance(v, list) else v for k, v in data.items()})


def _solve(loss, size):
    """Minimize a loss that returns its gradient, plus the ridge on all but the constants."""
    shrunk = np.concatenate([np.arange(n) > 0 for n in size])

    def total(w):
        value, slope = loss(*np.split(w, np.cumsum(size)[:-1]))
        return value + RIDGE / 2 * shrunk @ w**2, np.concatenate(slope) + RIDGE * shrunk * w

    found = minimize(total, np.zeros(sum(size)), jac=True, method="L-BFGS-B")
    return np.split(found.x, np.cumsum(size)[:-1])


def _fit_cells(x, evidence, rows):
    """Maximum likelihood of the true cell, and of whether the selected cell was right."""
    # Some functions have many global minima, of which the benchmark names one.
    pairs = zip(rows, evidence, strict=True)
    truth = [e.cell if row["error"] <= 1e-8 else row["truth"] for row, e in pairs]
    features = np.concatenate([e.intervals for e in evidence])
    run = np.repeat(np.arange(len(x)), [len(e.cell) for e in evidence])
    true, own = np.concatenate(truth), np.concatenate([e.cell for e in evidence])
    right, rows = np.bincount(run, true != own) == 0, np.arange(len(run))

    def loss(a, b):
        sigmoid, soft = expit(x @ a), softmax(features @ b, axis=1)
        q, mean = confidence.CEILING * sigmoid, np.einsum("im,imk->ik", soft, features)

        def apart(cell):
            p = (1 - confidence.EVEN) * soft[rows, cell] + confidence.EVEN / 3
            slope = ((p - confidence.EVEN / 3) / p)[:, None] * (features[rows, cell] - mean)
            return np.exp(np.bincount(run, np.log(p))), slope

        (s_true, d_true), (s_own, d_own) = apart(true), apart(own)
        exact, claim = q * right + (1 - q) * s_true, q + (1 - q) * s_own
        binary = np.where(right, claim, claim - 1)
        d_q = 0.3 * (right - s_true) / exact + (1 - s_own) / binary
        d_b = (
            0.3 * ((1 - q) * s_true / exact)[run] @ d_true + ((1 - q) * s_own / binary)[run] @ d_own
        )
        value = 0.3 * np.log(exact).sum() + np.log(np.abs(binary)).sum()
        return -value, (-(d_q * q * (1 - sigmoid)) @ x, -d_b)

    return _solve(loss, (x.shape[1], features.shape[2]))


def _fit_gaps(x, gaps):
    found = gaps <= SAME

    def logistic(w):
        score = x @ w
        return np.logaddexp(0, score).sum() - found @ score, [(expit(score) - found) @ x]

    rest, y = x[~found], gaps[~found] ** confidence.POWER

    def normal(mean, log_sd):
        sd = np.exp(rest @ log_sd)
        z = (y - rest @ mean) / sd
        return (z**2 / 2 + np.log(sd)).sum(), (-(z / sd) @ rest, (1 - z**2) @ rest)

    return *_solve(logistic, (x.shape[1],)), *_solve(normal, (x.shape[1],) * 2)


def _standardized(features):
    """The features as a matrix, and a function that names its coefficients in their own units."""
    x = np.array([list(row.values()) for row in features])
    centre, scale = np.r_[0, x.mean(axis=0)[1:]], np.r_[1, x.std(axis=0)[1:]]

    def named(w):
        w = w / scale
        w[0] -= w @ centre
        return dict(zip(features[0], w.round(4).tolist(), strict=True))

    return (x - centre) / scale, named


def fit(rows):
    evidence = [restore(row["evidence"]) for row in rows]
    x, named = _standardized([e.run for e in evidence])
    anchored, interval = _fit_cells(x, evidence, rows)
    model = {
        "anchored": named(anchored),
        "interval": dict(zip(INTERVAL_FEATURES, interval.round(4).tolist(), strict=True)),
    }
    x, named = _standardized([e.run | e.gap for e in evidence])
    gaps = np.array([row["error"] / e.spread for row, e in zip(rows, evidence, strict=True)])
    keys = ("found", "gap mean", "gap log sd")
    return model | dict(zip(keys, map(named, _fit_gaps(x, gaps)), strict=True))


def held_out(table):
    """The table's claims, each made again by a model that never saw the row's function."""
    rows = observations()
    models = [fit([row for row in rows if row["function"] % FOLDS != k]) for k in range(FOLDS)]
    claims = []
    for row in table.itertuples():
        evidence = restore(row.evidence)
        belief = confidence.believe(evidence, models[row.function % FOLDS])
        ends = row.error - evidence.spread * np.quantile(belief.gaps(2000), [0.95, 0.05])
        claims.append([belief.chance(evidence.cell), *ends])
    return table.assign(**dict(zip(("p", "low", "high"), np.transpose(claims), strict=True)))


if __name__ == "__main__":
    target = Path(confidence.__file__).with_suffix(".json")
    target.write_text(json.dumps(fit(observations()), indent=1) + "\n")
