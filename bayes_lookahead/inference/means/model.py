"""The PyMC model of designs' true means, which `sampler` describes. Importing this loads PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_lookahead.inference import nuts
from bayes_lookahead.inference.means.sampler import OMEGA_RATE, TAILS, VAGUE, Data
from bayes_lookahead.inference.options import CHAINS


def build(data: Data) -> pm.Model:
    """Return the model, with the seeds' effects integrated out.

    One seed's values are then normal, with the covariance diag(σ²) + ω² 11ᵀ. The means are sampled
    as one level and their differences from it, since common seeds fix the differences far better.
    """
    seen = data.seen
    counts = seen.sum(axis=1)
    base = int(counts.argmax())
    errors = np.sqrt(data.rate / data.shape / counts.clip(1))
    with pm.Model() as model:
        own = pm.InverseGamma("own", data.shape, data.rate, shape=len(counts))
        shared = pm.InverseGamma("shared", VAGUE, OMEGA_RATE, initval=1.0)
        spread = pm.InverseGamma("spread", VAGUE, data.tau_rate, initval=1.0)
        free = pm.Flat("free", shape=len(counts))
        level = free[base] / np.sqrt(counts[base])
        offsets = pt.set_subtensor(free[base], 0.0) * errors
        centre = np.median(data.first) + pm.Flat("centre")
        prior = pm.StudentT.dist(TAILS, mu=centre, sigma=pt.sqrt(spread))
        pm.Potential("means", pm.logp(prior, data.first + offsets).sum())
        pm.Deterministic("mean", data.origin + data.unit * (data.first + offsets + level))
        misses = data.deviations - (offsets + level)[:, None]
        weights = seen / own[:, None]
        totals = weights.sum(axis=0)
        effects = (weights * misses).sum(axis=0) / totals
        within = (weights * (misses - effects) ** 2).sum() + counts @ pt.log(own)
        between = effects**2 / (shared + 1 / totals) + pt.log1p(shared * totals)
        pm.Potential("values", -(within + between.sum()) / 2)
    return model


def sample(data: Data, draws: int, rng: np.random.Generator) -> xr.DataTree:
    """Run NUTS. The model is compiled for these data."""
    return nuts.Compiled(build(data)).sample({}, 0.99, CHAINS, draws, rng)
