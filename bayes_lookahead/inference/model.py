"""The PyMC model of a tail, and NUTS on it. Importing this module loads PyMC."""

from functools import cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.tail import Tail

TUNE = 400
TARGET_ACCEPT = 0.95


def _data(tail: Tail, priors: Priors) -> dict[str, np.ndarray]:
    return {
        "z": tail.z,
        "weight": tail.weight,
        "observed": (np.arange(len(tail.z)) < tail.r).astype(float),
        "units": np.array([tail.low, tail.width]),
        "priors": np.array(priors.terms),
    }


def build(tail: Tail, priors: Priors) -> pm.Model:
    """A censored three-parameter Weibull, with `alpha`, `shape` and `scale` in the data's units.

    In those three the posterior is a curved funnel on which NUTS diverges. The free variables
    are `log_shape` and two that are nearly independent of it:

    - `hazard_logit`, the logit of the cumulative hazard at the lowest value over that at the
      highest;
    - `log_exposure`, the log of the cumulative hazard summed over all values.
    """
    with pm.Model() as model:
        data = {name: pm.Data(name, value) for name, value in _data(tail, priors).items()}
        z, weight, observed = data["z"], data["weight"], data["observed"]
        low, width = data["units"][0], data["units"][1]
        log_shape = pm.Normal("log_shape", data["priors"][0], data["priors"][1])
        hazard_logit = pm.Flat("hazard_logit")
        log_exposure = pm.Flat("log_exposure")

        shape = pm.Deterministic("shape", pt.exp(log_shape))
        depth = pt.softplus(-hazard_logit) / shape
        log_gap = pm.Deterministic("log_gap", -depth - pt.log(-pt.expm1(-depth)))
        gap = pt.exp(log_gap)
        exposure = pt.sum(weight * ((z + gap) / (1 + gap)) ** shape)
        scale = (1 + gap) * pt.exp((pt.log(exposure) - log_exposure) / shape)
        pm.Deterministic("alpha", low - width * gap)
        pm.Deterministic("scale", width * scale)

        # Flat in alpha (or half-Cauchy in the gap) and in log(scale), times the Jacobian.
        pm.Potential(
            "alpha_prior",
            log_gap
            + pt.log1p(gap)
            - pt.softplus(hazard_logit)
            - log_shape
            - pt.log1p((gap * data["priors"][2]) ** 2),
        )
        pm.Potential("scale_prior", -log_shape)

        # The Weibull's log hazard for observed values, and its log survival for all of them.
        log_reduced = pt.log(z + gap) - pt.log(scale)
        log_hazard = log_shape - pt.log(scale) + (shape - 1) * log_reduced
        pm.Potential(
            "likelihood", pt.sum(observed * log_hazard - weight * pt.exp(shape * log_reduced))
        )
    return model


@cache
def _compiled() -> Any:
    placeholder = Tail(0.0, 1.0, np.linspace(0, 1, 5), np.ones(5), 5)
    return nutpie.compile_pymc_model(build(placeholder, Priors()))


def sample(
    tail: Tail, priors: Priors, chains: int, draws: int, rng: np.random.Generator
) -> xr.DataTree:
    """NUTS draws and sampler statistics. The model is compiled once a process."""
    trace: xr.DataTree = nutpie.sample(
        _compiled().with_data(**_data(tail, priors)),
        draws=draws,
        tune=TUNE,
        chains=chains,
        seed=int(rng.integers(2**31)),
        target_accept=TARGET_ACCEPT,
        save_warmup=False,
        progress_bar=False,
    )
    return trace
