"""The multistart model in PyMC. Importing this module loads PyMC.

NUTS cannot draw discrete variables, so they are summed out: the landscape, the number and sizes of
the basins, and whether a lower minimum exists.
"""

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode

from bayes_lookahead.inference import nuts
from bayes_lookahead.inference.multistart import basins, excesses, priors, wells
from bayes_lookahead.inference.multistart.data import Constants, Minima, shipped
from bayes_lookahead.inference.options import CHAINS, FitOptions

#: A high shape pins the scale to a narrow ridge, which takes short steps.
TARGET_ACCEPT = 0.995


def _partition(counts: Any) -> Any:
    """Return (S, a): the Dirichlet-multinomial log probability of unlabelled groups."""
    s = basins.OTHERS[:, None]
    a = basins.CONCENTRATIONS
    w = counts.shape[0]
    some = pt.maximum(s, pt.maximum(w, 1))
    labels = pt.gammaln(some + 1) - pt.gammaln(some - w + 1)
    groups = (pt.gammaln(a + counts[:, None]) - pt.gammaln(a)).sum(axis=0)
    total = labels + groups + pt.gammaln(some * a) - pt.gammaln(some * a + counts.sum())
    return pt.where(pt.ge(s, w), total, -np.inf)


def _log_states(data: Minima, c: Constants) -> Any:
    """Return (landscape, lower): the log joint probability with the counts, over S, a and θ."""
    if data.plateau:
        return pt.as_tensor(basins.on_a_plateau(c.flat))
    prior = priors.count_prior(data, len(data.point), c)
    funnel = np.where(basins.OTHERS[:, None] > 0, prior.funnel, basins.SHARES[-1] == basins.SHARES)
    shares = np.stack(np.broadcast_arrays(funnel[:, None], basins.unrelated_shares()))
    table = pt.log(pt.maximum(prior.weights[..., None] * shares, 1e-300))
    counts, hits, misses = (
        pm.Data(n, 1.0 * getattr(data, n)) for n in ("counts", "hits", "misses")
    )
    missing = prior.worth[..., None] * np.log1p(-basins.SHARES)

    def state(others: Any, hits: Any, misses: Any) -> Any:
        reach = (hits[:, None] * pt.log1mexp(missing) + misses[:, None] * missing).sum(axis=1)
        joint = table + reach[:, None, None] + _partition(others)[..., None]
        return pt.logsumexp(joint, axis=(1, 2, 3))

    found = state(counts[1:], hits, misses)
    lower = state(counts, 0 * hits, hits + misses)
    if not data.converged:
        stall = priors.stall(data, c)
        lower = pt.logaddexp(lower, found + np.log(stall))
        found = found + np.log1p(-stall)
    return pt.stack([found, lower], axis=1)


def _log_values(values: Any, gap: Any, shape: Any, scale: Any, weight: Any, limits: Any) -> Any:
    """Return (lower,): the log density of the excesses, given the lowest minimum's `gap`."""
    others = pt.arange(values.shape[0]) > 0

    def weibull(gap: Any, survived: Any) -> Any:
        reduced = pt.log(pt.where(others, (values + gap) / scale, 1.0))
        density = pt.log(shape / scale) + (shape - 1) * reduced
        hazard = pt.exp(shape * reduced) - survived
        return pt.sum(pt.where(others, density - weight * hazard, 0.0))

    # The gap's prior is that of the least of all the minima, any of which could have been it.
    lower = weibull(gap, (gap / scale) ** shape) - pt.log(weight.sum())
    return pt.stack(
        [
            weibull(0.0, 0.0),
            lower + pt.log(excesses.gap_weight(gap, *(limits[k] for k in range(3)))),
        ]
    )


def _values_data(data: Minima, c: Constants, options: FitOptions) -> dict[str, np.ndarray]:
    tail = excesses.tail_of(data.excesses, len(data.counts), options.tail)
    prior = priors.value_prior(data, c, options)
    return {
        "values": tail.z,
        "weight": tail.weight,
        "priors": np.array([prior.shape_mean, prior.shape_sigma, *prior[-3:]]),
        "scales": np.array([prior.scale_mean, prior.scale_sigma]),
    }


def build(data: Minima, c: Constants, options: FitOptions) -> pm.Model:
    """Return the model of the counts and the `excesses`. `add_place` adds the minimizer.

    `p_reached` is the chance that the lowest minimum found is the global one. Otherwise it lies
    `gap` above. `p_unrelated` and `p_unrelated_if_lower` are the landscape's chances in each case.
    """
    with pm.Model() as model:
        given = {k: pm.Data(k, v) for k, v in _values_data(data, c, options).items()}
        terms = given["priors"]
        weight = given["weight"]
        (means, sigmas) = (given["scales"][k] for k in range(2))
        states = pm.Deterministic("log_states", _log_states(data, c))
        shape = pm.LogNormal("shape", terms[0], terms[1])
        # The scale's prior depends on the landscape. This one is the even mixture, and the
        # likelihood weighs its two parts.
        log_scale = pm.NormalMixture("log_scale", [0.5, 0.5], means, sigmas)
        parts = pt.special.log_softmax(pm.logp(pm.Normal.dist(means, sigmas), log_scale))
        scale = pm.Deterministic("scale", pt.exp(log_scale))
        # The cumulative hazard at the least of n Weibull values is exponential with rate n.
        gap = pm.Deterministic("gap", scale * pm.Exponential("hazard", weight.sum()) ** (1 / shape))
        parameters = gap, shape, scale, weight, terms[2:], states + parts[:, None]

        def joint(values: Any, *parameters: Any) -> Any:
            return parameters[-1] + _log_values(values, *parameters[:-1])

        table = joint(given["values"], *parameters)
        found, lower = (pt.logaddexp(table[0, k], table[1, k]) for k in range(2))
        pm.Deterministic("p_reached", pt.sigmoid(found - lower))
        pm.Deterministic("p_unrelated", pt.exp(table[1, 0] - found))
        pm.Deterministic("p_unrelated_if_lower", pt.exp(table[1, 1] - lower))
        pm.CustomDist(
            "excesses",
            *parameters,
            logp=lambda *inputs: pt.logsumexp(joint(*inputs)),
            signature="(),(),(),(r),(k),(l,s)->(r)",
            observed=given["values"],
        )
    return model


def add_place(model: pm.Model, data: Minima, c: Constants, unordered: np.ndarray) -> None:
    """Add the depth of any `well`, and `point`, the global minimizer.

    Given the counts, no datum depends on either, so they are drawn forward.
    """
    size = len(data.point)
    with model:
        lower = pm.Bernoulli("lower", 1 - model["p_reached"])
        chance = pt.where(lower, model["p_unrelated_if_lower"], model["p_unrelated"])
        depths, chances = wells.table(data, wells.signs(data), size, c)
        cell = pm.Categorical("well_cell", np.r_[chances, 1 - chances.sum()])
        well = pm.Deterministic("well", pt.as_tensor(np.r_[depths, 0.0])[cell])
        unrelated = pt.maximum(pm.Bernoulli("unrelated", chance), well > 0)
        lower = pt.maximum(lower, well > 0)
        width = pt.minimum(priors.distance(data, c, lower, pm.Normal("z")), priors.WIDEST)
        width = pt.where(unordered, 0.0, width)
        near = pt.clip(data.point + width * pm.Normal("offset", shape=size), 0, 1)
        redrawn = pm.Bernoulli("redrawn", pt.maximum(unrelated, unordered * c.other_option))
        pm.Deterministic("point", pt.where(lower * redrawn, pm.Uniform("any", shape=size), near))


@cache
def _compiled(backend: nuts.Backend) -> nuts.Compiled | nuts.Direct:
    """Compile the model with `log_states` as data, since no continuous variable enters it."""
    one = np.ones(len(basins.Start))
    data = Minima(1.0, np.linspace(0, 1, 4), one, one, 0 * one, one, 0, one, True, True, 0, 0, 0)
    return backend(pm.do(build(data, shipped(), FitOptions()), {"log_states": np.zeros((2, 2))}))


def sample(
    data: Minima,
    c: Constants,
    options: FitOptions,
    draws: int,
    rng: np.random.Generator,
    backend: nuts.Backend = nuts.Compiled,
) -> xr.DataTree:
    """Return NUTS draws for each chain, and sampler statistics. It is compiled once a process."""
    with pm.Model():  # Even FAST_COMPILE would call the C compiler, to fold constants.
        states = _log_states(data, c).eval(mode=Mode(linker="py", optimizer=None))
    given = _values_data(data, c, options) | {"log_states": states}
    return _compiled(backend).sample(given, TARGET_ACCEPT, CHAINS, draws, rng)


def values_of(trace: xr.DataTree, rng: np.random.Generator) -> excesses.Values:
    """Return a trace's draws, with the discrete variables drawn from their chances."""
    drawn = {str(name): v.to_numpy().ravel() for name, v in trace["posterior"].items()}
    lower = rng.random(len(drawn["gap"])) >= drawn["p_reached"]
    chance = np.where(lower, drawn["p_unrelated_if_lower"], drawn["p_unrelated"])
    unrelated = rng.random(len(lower)) < chance
    gap = np.where(lower, drawn["gap"], 0.0)
    return excesses.Values(gap, unrelated, drawn["shape"], drawn["scale"])
