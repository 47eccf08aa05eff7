"""The PyMC model of designs' true means. Importing this loads PyMC."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_lookahead.inference import nuts
from bayes_lookahead.inference.means.data import Data
from bayes_lookahead.inference.options import CHAINS


def _data(data: Data) -> dict[str, np.ndarray]:
    used = data._asdict()
    del used["sds"]
    return {name: np.asarray(values, dtype=float) for name, values in used.items()}


def build(data: Data) -> pm.Model:
    """Return the model. Independent exponential weights, over their sum, are Dirichlet."""
    count, seeds = data.sums.shape
    with pm.Model(coords={"design": range(count), "seed": range(seeds)}) as model:
        given = {name: pm.Data(name, values) for name, values in _data(data).items()}
        weights = pm.Exponential("weights", 1, dims="seed")
        own = pm.Exponential("unseen_weight", 1, dims="design")
        lot = pm.Uniform("lot", dims="design")
        sizes = (lot > 1 - given["chances"][1]) * given["sizes"][1]
        sizes -= (lot < given["chances"][0]) * given["sizes"][0]
        events = sizes * pt.exp(given["sigmas"] * pm.Normal("log_size", dims="design"))
        errors = (given["sums"] @ weights + own * events) / (given["counts"] @ weights + own)
        errors += given["scales"] * pm.StudentT("small_sample", given["tails"], dims="design")
        means = given["estimates"] + given["passed"] @ errors
        pm.Deterministic("mean", pt.clip(means, given["ends"][0], given["ends"][1]), dims="design")
    return model


@cache
def _compiled() -> nuts.Direct:
    each = np.ones(2)
    table = np.eye(2)
    placeholder = Data(each, table, table, table, each, 1.0, each, each, table, table, (0.0, 1.0))
    return nuts.stored_direct(build(placeholder))


def sample(data: Data, draws: int, rng: np.random.Generator) -> xr.DataTree:
    """Return NUTS draws for each chain, and sampler statistics."""
    count, seeds = data.sums.shape
    lengths = {"design": np.array(count), "seed": np.array(seeds)}
    return _compiled().sample(_data(data) | lengths, 0.9, CHAINS, draws, rng)
