"""How often a fit's 90% intervals hold the truth, beside those of the exact posterior."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import bayes_lookahead as bl
from benchmarks import chains, run_parts
from benchmarks.pages import publish
from benchmarks.problems import curves, posteriors
from benchmarks.store import CACHE, MEASURED, OURS, stored

#: Simulated experiments for each of our own models, and the evaluations for each dimension.
EXPERIMENTS = range(100, 120)
BUDGET = 100
#: Models whose terms may change places: the parameters before the first term, and those in each.
TERMS = {"three decays": (0, 2), "two peaks": (0, 3), "ladder": (1, 2)}
#: A model that covers less than this is set against the exact posterior.
ENOUGH = 0.85
CHAINS, STATES = 192, 6
KINDS = ["parameters", "predictions"]


def _experiment(name, instance):
    if name not in posteriors.MODELS:
        return curves.experiment(name, instance)
    model = posteriors.MODELS[name]
    observed = posteriors.measured(name, instance)
    bounds = np.array(model.bounds, float)
    return curves.Experiment(model, bounds, np.array(model.truth), observed, model.sigma)


def _nearest_order(name, truth, x):
    """Return the true parameters, with the model's terms in the order that is nearest to `x`."""
    if name not in TERMS:
        return truth
    first, size = TERMS[name]
    terms = truth[first:].reshape(-1, size)
    orders = [np.r_[truth[:first], np.ravel(order)] for order in permutations(terms)]
    return min(orders, key=lambda order: np.linalg.norm(order - x))


def _held(ends, truth):
    return float(np.mean((ends[0] <= truth) & (truth <= ends[1])))


def _covered(name, made, best, draws):
    """Predictions are computed as a user would: by the model itself, from the draws."""
    values = np.array([made.model(x) for x in draws[:: len(draws) // 256]])
    truth = _nearest_order(name, made.truth, best)
    return {
        "parameters": _held(np.quantile(draws, [0.05, 0.95], axis=0), truth),
        "predictions": _held(np.quantile(values, [0.05, 0.95], axis=0), made.model(truth)),
    }


@np.errstate(all="ignore")
def _ours(job):
    name, instance = job
    made = _experiment(name, instance)
    budget = BUDGET * len(made.truth)
    r = bl.least_squares(
        made.model, made.bounds, budget, made.observed, rng=instance, progress=False
    )
    draws = np.column_stack([one.to_numpy().ravel() for one in r.tree["posterior"].values()])
    row = {"model": name, "instance": instance, "status": r.posterior_check.status}
    row["the band"] = _held(r.tree["fit"]["band"].to_numpy().T, made.model(made.truth))
    return [row | _covered(name, made, r.x, draws)]


@np.errstate(all="ignore")
def _exact(job):
    """The chains start at the best fit that scipy finds from the truth."""
    name, instance = job
    made = _experiment(name, instance)

    def residuals(x):
        values = made.model(x) if name in posteriors.MODELS else [made.model(one) for one in x]
        return np.array(values) - made.observed

    best = least_squares(lambda x: residuals(x[None])[0], made.truth, bounds=made.bounds.T).x
    fit = chains.Fit(name, residuals, made.bounds, best, False)
    draws = np.vstack(chains.states_of(fit, CHAINS, STATES)[chains.DROPPED :])
    covered = {key: round(share, 3) for key, share in _covered(name, made, best, draws).items()}
    return [{"model": name, "instance": instance} | covered]


def _measured(path, run, names, workers):
    jobs = {(name, k): (name, k) for k in EXPERIMENTS for name in names}
    return stored(path, OURS, run, jobs, ["model", "instance"], workers)


def coverage(workers):
    names = dict.fromkeys([*curves.MODELS, *posteriors.MODELS])
    ours = _measured(CACHE / "intervals.csv", _ours, names, workers)
    each = ours.groupby("model")[[*KINDS, "the band"]].mean().round(6)
    shares = {"all": each.mean(), f"models under {ENOUGH}": (each < ENOUGH).sum()}
    publish("fits' coverage", pd.DataFrame(shares), "90% intervals that hold the truth")

    short = each[(each[KINDS] < ENOUGH).any(axis=1)].sort_values("parameters")
    exact = _measured(MEASURED / "intervals_exact.csv", _exact, short.index, workers)
    exact = exact.groupby("model")[KINDS].mean().loc[short.index]
    table = pd.concat({"ours": short[KINDS], "exact": exact}, axis=1).swaplevel(axis=1)[KINDS]
    table["checked", "ours"] = (ours.status == "checked").groupby(ours.model).mean()
    table.loc["all of these"] = table.mean()
    publish("fits that cover less", table, "Share")


if __name__ == "__main__":
    run_parts(__doc__, coverage)
