"""The PyMC model of designs' true means. Importing this loads PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_lookahead.inference import nuts
from bayes_lookahead.inference.means.data import Data
from bayes_lookahead.inference.options import CHAINS


def build(data: Data) -> pm.Model:
    """Return the model. Independent exponential weights, over their sum, are Dirichlet."""
    count, seeds = data.sums.shape
    with pm.Model() as model:
        weights = pm.Exponential("weights", 1, shape=seeds)
        own = pm.Exponential("unseen_weight", 1, shape=count)
        lot = pm.Uniform("lot", shape=count)
        sizes = (lot > 1 - data.chances[1]) * data.sizes[1]
        sizes -= (lot < data.chances[0]) * data.sizes[0]
        events = sizes * pt.exp(data.sigmas * pm.Normal("log_size", shape=count))
        errors = (weights @ data.sums.T + own * events) / (weights @ data.counts.T + own)
        errors += data.scales * pm.StudentT("small_sample", data.tails, shape=count)
        pm.Deterministic("mean", pt.clip(data.estimates + errors @ data.passed.T, *data.ends))
    return model


def sample(data: Data, draws: int, rng: np.random.Generator) -> xr.DataTree:
    """Run NUTS. The model is compiled for these data."""
    return nuts.Compiled(build(data)).sample({}, 0.9, CHAINS, draws, rng)
