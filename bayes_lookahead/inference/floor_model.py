"""The PyMC model of where searches end, which `floor` tabulates. Importing this loads PyMC."""

from functools import cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_lookahead.inference import nuts
from bayes_lookahead.inference.estimate import CHAINS
from bayes_lookahead.inference.floor import Floor, FloorPrior
from bayes_lookahead.inference.tail import Tail

#: A high shape pins the scale to a narrow ridge, which takes short steps.
TARGET_ACCEPT = 0.995


def _branches(rises: Any, gap: Any, shape: Any, scale: Any, terms: Any, weight: Any) -> Any:
    """The log joint density of the ends with a floor that is reached, and with one that is not."""
    others = pt.arange(rises.shape[0]) > 0
    log_odds, inverse_gap = terms[0], terms[1]

    def strays(gap: Any, survived: Any) -> Any:
        reduced = pt.log(pt.where(others, (rises + gap) / scale, 1.0))
        density = pt.log(shape / scale) + (shape - 1) * reduced
        hazard = pt.exp(shape * reduced) - survived
        return pt.sum(pt.where(others, density - weight * hazard, 0.0))

    lower = strays(gap, (gap / scale) ** shape) - pt.log1p((gap * inverse_gap) ** 2)
    return strays(0.0, 0.0) - pt.softplus(-log_odds), lower - pt.softplus(log_odds)


def _ends(gap: Any, shape: Any, scale: Any, terms: Any, weight: Any, size: Any) -> Any:
    """The lowest ends of a new run, as rises above the first."""
    order = pt.arange(weight.shape[0])
    gap = pt.where(pm.Bernoulli.dist(logit_p=terms[0]), 0.0, gap)
    steps = pm.Exponential.dist(weight.sum() - order) * (order > 0)
    rises = scale * ((gap / scale) ** shape + steps.cumsum()) ** (1 / shape) - gap
    return pt.where(order > 0, rises, 0.0)


def _data(tail: Tail, log_odds: float, prior: FloorPrior) -> dict[str, np.ndarray]:
    # `log_odds` is for one given end to be the floor, and any of them could have been.
    return {
        "values": tail.z,
        "weight": tail.weight,
        "terms": np.array([log_odds + np.log(tail.n), prior.inverse_gap]),
        "priors": np.array(prior[:4]),
    }


def build(tail: Tail, log_odds: float, prior: FloorPrior) -> pm.Model:
    """The ends of all boxes share one shape and scale. Their `rises` above the lowest are observed.

    With the given odds the lowest end is the floor. Otherwise it is the least of the strays, and
    lies `gap` above. NUTS cannot draw that choice, so it is summed out: `p_reached` is its chance.
    """
    with pm.Model() as model:
        data = {name: pm.Data(name, value) for name, value in _data(tail, log_odds, prior).items()}
        priors, weight = data["priors"], data["weight"]
        shape = pm.LogNormal("shape", priors[0], priors[1])
        scale = pm.LogNormal("scale", priors[2], priors[3])
        # The cumulative hazard at the least of n Weibull values is exponential with rate n.
        gap = pm.Deterministic("gap", scale * pm.Exponential("hazard", weight.sum()) ** (1 / shape))
        parameters = gap, shape, scale, data["terms"], weight
        reached, lower = _branches(data["values"], *parameters)
        pm.Deterministic("p_reached", pt.sigmoid(reached - lower))
        pm.CustomDist(
            "rises",
            *parameters,
            dist=_ends,
            logp=lambda *given: pt.logaddexp(*_branches(*given)),
            signature="(),(),(),(t),(r)->(r)",
            observed=data["values"],
        )
    return model


@cache
def _compiled() -> Any:
    placeholder = Tail(0.0, 1.0, np.linspace(0, 1, 5), np.ones(5), 5)
    return nutpie.compile_pymc_model(build(placeholder, 0.0, FloorPrior(0.0, 1.0, 0.0, 1.0)))


def sample(
    tail: Tail, log_odds: float, prior: FloorPrior, draws: int, rng: np.random.Generator
) -> xr.DataTree:
    """NUTS draws for each chain, and sampler statistics. The model is compiled once a process."""
    return nuts.sample(_compiled(), _data(tail, log_odds, prior), TARGET_ACCEPT, CHAINS, draws, rng)


def floor_of(trace: xr.DataTree, rng: np.random.Generator) -> Floor:
    p_reached, gap, shape, scale = (
        trace["posterior"][name].to_numpy().ravel()
        for name in ("p_reached", "gap", "shape", "scale")
    )
    reached = rng.random(len(gap)) < p_reached
    return Floor(reached, gap * ~reached, shape, scale, "posterior")
