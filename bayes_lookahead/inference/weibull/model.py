"""The PyMC model of a tail of independent values. Importing this module loads PyMC."""

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform

from bayes_lookahead.inference import nuts
from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.weibull.tail import Tail

#: The priors must be proper to be drawn from. These are so wide that the quadrature takes them as
#: flat: the half-Cauchy scale of the gap, in widths of the tail, and the sd of log(scale).
WIDE_GAP = 1e3
WIDE_SCALE = 100.0
TARGET_ACCEPT = 0.95

# In (gap, shape, scale) the posterior is a curved funnel, on which NUTS diverges. So it moves in
# two coordinates that are nearly independent of the shape. PyMC hands a transform the variable's
# size, its parameters and its generator.


class HazardLogit(Transform):
    """The logit of the cumulative hazard at the lowest value over that at the highest."""

    name = "hazard"
    ndim_supp = 0

    def forward(self, gap: Any, *inputs: Any) -> Any:
        depth = inputs[2] * pt.log1p(1 / gap)
        return -depth - pt.log1mexp(-depth)

    def backward(self, logit: Any, *inputs: Any) -> Any:
        return 1 / pt.expm1(pt.softplus(-logit) / inputs[2])

    def log_jac_det(self, logit: Any, *inputs: Any) -> Any:
        depth = pt.softplus(-logit) / inputs[2]
        return -depth - 2 * pt.log1mexp(-depth) - pt.softplus(logit) - pt.log(inputs[2])


class LogExposure(Transform):
    """The log of the cumulative hazard summed over all values, for log(scale)."""

    name = "exposure"
    ndim_supp = 0

    def forward(self, log_scale: Any, *inputs: Any) -> Any:
        return inputs[2] - inputs[1] * log_scale

    def backward(self, log_exposure: Any, *inputs: Any) -> Any:
        return (inputs[2] - log_exposure) / inputs[1]

    def log_jac_det(self, log_exposure: Any, *inputs: Any) -> Any:
        return -pt.log(inputs[1])


def _log_exposure(z: Any, weight: Any, gap: Any, shape: Any) -> Any:
    """Return log Σ weight · (z + gap)^shape, for z up to 1."""
    return pt.log(pt.sum(weight * ((z + gap) / (1 + gap)) ** shape)) + shape * pt.log1p(gap)


def _lowest(
    gap: Any, shape: Any, log_scale: Any, units: Any, at_risk: Any, _: Any, __: Any, size: Any
) -> Any:
    """Draw the lowest values of a new sample, whose cumulative hazards have exponential steps."""
    hazard = pm.Exponential.dist(at_risk).cumsum(axis=-1)
    return units[0] + units[1] * (pt.exp(log_scale + pt.log(hazard) / shape) - gap)


def _censored_weibull(
    values: Any, gap: Any, shape: Any, log_scale: Any, units: Any, _: Any, limits: Any, counts: Any
) -> Any:
    """Return the log density of the `values`, plus the log survival of those beyond `limits`."""
    seen = pt.log((values - units[0]) / units[1] + gap) - log_scale
    density = pt.log(shape / units[1]) - log_scale + (shape - 1) * seen - pt.exp(shape * seen)
    return density.sum() - pt.sum(counts * pt.exp(shape * (pt.log(limits + gap) - log_scale)))


def _data(tail: Tail, priors: Priors) -> dict[str, np.ndarray]:
    mean, sigma, inverse_gap = priors.terms
    return {
        "values": tail.values,
        "at_risk": tail.at_risk(),
        "z": tail.z,
        "weight": tail.weight,
        "censored": np.where(np.arange(len(tail.z)) < tail.r, tail.weight - 1, tail.weight),
        "units": np.array([tail.low, tail.width]),
        "priors": np.array([mean, sigma, 1 / (inverse_gap or 1 / WIDE_GAP)]),
    }


def build(tail: Tail, priors: Priors) -> pm.Model:
    """Return the model: a censored three-parameter Weibull, with the lowest values as `tail`.

    `alpha`, `shape` and `scale` are in the data's units. The free `gap`, from `alpha` up to the
    lowest value, and `log_scale` are in widths of the tail.
    """
    with pm.Model() as model:
        data = {name: pm.Data(name, value) for name, value in _data(tail, priors).items()}
        units = data["units"]
        (mean, sigma, gap_scale) = (data["priors"][i] for i in range(3))
        shape = pm.Deterministic("shape", pt.exp(pm.Normal("log_shape", mean, sigma)))
        gap = pm.CustomDist(
            "gap",
            gap_scale,
            shape,
            dist=lambda scale, _, size: pm.HalfCauchy.dist(scale, size=size),
            logp=lambda value, scale, _: pm.logp(pm.HalfCauchy.dist(scale), value),
            support_point=lambda rv, size, scale, shape: 1 / pt.expm1(2 / shape),
            transform=HazardLogit(),
        )
        log_scale = pm.CustomDist(
            "log_scale",
            shape,
            _log_exposure(data["z"], data["weight"], gap, shape),
            dist=lambda _, __, size: pm.Normal.dist(0.0, WIDE_SCALE, size=size),
            logp=lambda value, _, __: pm.logp(pm.Normal.dist(0.0, WIDE_SCALE), value),
            support_point=lambda rv, size, shape, exposure: (exposure - 2) / shape,
            transform=LogExposure(),
        )
        pm.Deterministic("log_gap", pt.log(gap))
        pm.Deterministic("alpha", units[0] - units[1] * gap)
        pm.Deterministic("scale", units[1] * pt.exp(log_scale))
        pm.CustomDist(
            "tail",
            *(gap, shape, log_scale, units, data["at_risk"], data["z"], data["censored"]),
            dist=_lowest,
            logp=_censored_weibull,
            signature="(),(),(),(u),(r),(m),(m)->(r)",
            observed=data["values"],
        )
    return model


@cache
def _compiled(backend: nuts.Backend) -> nuts.Compiled | nuts.Direct:
    placeholder = Tail(0.0, 1.0, np.linspace(0, 1, 5), np.ones(5), 5)
    return backend(build(placeholder, Priors()))


def sample(
    tail: Tail,
    priors: Priors,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    backend: nuts.Backend = nuts.Compiled,
    tune: int = nuts.TUNE,
) -> xr.DataTree:
    """Return NUTS draws and sampler statistics. The model is compiled once a process."""
    data = _data(tail, priors)
    del data["at_risk"]  # Only predictions use it, so it is not compiled in.
    return _compiled(backend).sample(data, TARGET_ACCEPT, chains, draws, rng, tune)
