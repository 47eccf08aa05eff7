"""A fit's draws against long chains on the model itself, beside emcee and PyVBMC."""

import logging
import warnings

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks import chains, run_parts
from benchmarks.pages import publish
from benchmarks.problems.posteriors import MODELS
from benchmarks.store import CACHE, MEASURED, OURS, stored

#: The distance that counts as reached.
NEAR = 0.1
#: Our run's draws are looked at after so many evaluations for each dimension.
LOOKS = (10, 14, 20, 28, 40, 56, 80, 100)
RUNS = 3
#: emcee's walkers for each dimension, and the steps after which its draws are looked at.
WALKERS = 4
STEPS = np.rint(50 * 2 ** np.arange(0, 8.5, 0.5)).astype(int)
#: PyVBMC takes minutes to think, so it has only so many evaluations for each dimension.
VBMC_BUDGET = 50
KEYS = ["fit", "method", "run", "evaluations"]


def _ours(made, run):
    size = len(made.bounds)
    sigma = 1.0 if made.stated else None
    optimizer = bl.Optimizer.least_squares(made.bounds, LOOKS[-1] * size, sigma=sigma, rng=run)
    told = 0
    for look in LOOKS:
        while told < look * size and not optimizer.done:
            [trial] = optimizer.ask(1)
            optimizer.tell(trial, made.residuals(trial.x[None])[0])
            told += 1
        r = optimizer.result()
        draws = np.column_stack([one.to_numpy().ravel() for one in r.tree["posterior"].values()])
        yield look * size, draws, r.posterior_check.status


def _emcee(made, run):
    """It starts at the best fit, for which it pays nothing. Half of each chain is dropped."""
    import emcee

    np.random.seed(run)
    low, high = made.bounds.T
    shape = WALKERS * len(low), len(low)
    starts = made.best + 1e-3 * (high - low) * np.random.default_rng(run).normal(size=shape)
    starts = np.where(starts < low, 2 * low - starts, np.minimum(starts, 2 * high - starts))
    sampler = emcee.EnsembleSampler(*shape, made.log_posterior, vectorize=True)
    for steps in STEPS:
        starts = sampler.run_mcmc(starts, steps - sampler.iteration)
        draws = sampler.get_chain(discard=steps // 2, thin=1 + steps // 400, flat=True)
        yield steps * shape[0], draws, ""


def _pyvbmc_told(made, run):
    """It starts near the best fit, and is told the true 70% intervals as its plausible bounds."""
    table = chains.references([made.name], 1)
    texts = table[table.fit == made.name].quantiles[: len(made.best)]
    plausible = np.array([text.split() for text in texts], float)[:, [7, -8]].T
    return _vbmc(made, run, made.best.clip(*plausible), plausible)


def _pyvbmc(made, run):
    """It knows only the bounds, as we do. Its plausible bounds are the prior's 70% intervals."""
    plausible = made.bounds[:, 0] + np.outer([0.15, 0.85], np.ptp(made.bounds, axis=1))
    return _vbmc(made, run, plausible.mean(axis=0), plausible)


def _vbmc(made, run, start, plausible):
    from pyvbmc import VBMC

    logging.disable(logging.CRITICAL)
    np.random.seed(run)
    options = {"max_fun_evals": VBMC_BUDGET * len(made.best), "display": "off"}
    vbmc = VBMC(
        lambda x: float(made.log_posterior(np.atleast_2d(x))[0]),
        start[None],
        *made.bounds.T[:, None],
        *plausible[:, None],
        options=options,
    )
    final, outcome = vbmc.optimize()
    history = vbmc.iteration_history
    fitted = dict(zip(history["func_count"], history["vp"], strict=True))
    for count, posterior in (fitted | {outcome["func_count"]: final}).items():
        yield count, posterior.sample(2048)[0], ""


PEERS = {"emcee": _emcee, "PyVBMC": _pyvbmc, "PyVBMC_told": _pyvbmc_told}


def run(job):
    name, method, number = job
    made = chains.fit(name)
    found = (_ours if method == OURS else PEERS[method])(made, number)
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for count, draws, status in found:
            far = chains.distance(name, draws)
            rows.append(
                dict(zip(KEYS, (*job, count), strict=True)) | {"distance": far, "status": status}
            )
            if method == "emcee" and far <= NEAR:
                break
    return rows


def measured(method, names, runs, workers):
    chains.references(names, workers)
    jobs = [(name, method, 100 + number) for name in names for number in range(runs)]
    path = (CACHE if method == OURS else MEASURED) / f"posteriors_{method}.csv"
    stored(path, method, run, {job: job for job in jobs}, KEYS[:-1], workers)
    table = pd.read_csv(path)
    return table[table.fit.isin(names)]


def _last(table):
    return table.groupby(["fit", "run"], sort=False).last().groupby("fit", sort=False)


def _needed(table):
    """Return each fit's median of the evaluations after which a run's draws were first near."""
    counts = table.evaluations.where(table.distance <= NEAR, np.inf)
    return counts.groupby([table.fit, table.run]).min().groupby("fit").median()


def peers(workers):
    return {
        name: measured(name, list(MODELS), RUNS if name == "emcee" else 1, workers)
        for name in PEERS
    }


def curved(workers):
    names = list(MODELS)
    ours = measured(OURS, names, RUNS, workers)
    others = peers(workers)
    distances = {
        "D": pd.Series({name: str(len(MODELS[name].bounds)) for name in names}),
        "ours, the worst run": _last(ours).distance.max(),
    }
    publish("curved posteriors", pd.DataFrame(distances), "Distance at 100·D")
    needed = pd.DataFrame({"ours": _needed(ours)} | {k: _needed(v) for k, v in others.items()})
    table = needed.map(lambda count: f"{count:,.0f}" if count < np.inf else "more")
    limits = VBMC_BUDGET * distances["D"].astype(int)
    for name, ratio in ("PyVBMC", "ours / the better"), ("PyVBMC_told", "the same, if told"):
        least = needed[name].where(needed[name] < np.inf, limits)
        table[name] = table[name].replace("more", "over 50·D")
        table[ratio] = needed.ours / np.minimum(least, needed.emcee)
    table = table.rename(columns={"PyVBMC_told": "PyVBMC, told"})
    publish("posteriors' cost", table.loc[names], "Evaluations")


if __name__ == "__main__":
    run_parts(__doc__, peers, curved)
