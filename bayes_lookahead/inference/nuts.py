"""NUTS on a PyMC model that is compiled once, for any data. Importing this loads nutpie and PyMC.

`Compiled` suits many fits, and `Direct` a few.
"""

import ctypes
import hashlib
import os
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.pytensorf import compile, rewrite_pregrad
from pytensor.graph.replace import graph_replace

TUNE = 400
#: A `Direct` model holds the data of one fit at a time.
_LOCK = threading.Lock()


def _sample(
    compiled: Any,
    target_accept: float,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    tune: int,
    cores: int | None = None,
) -> xr.DataTree:
    trace: xr.DataTree = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=int(rng.integers(2**31)),
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
    )
    # nutpie takes Ctrl-C as a request for the draws so far, and pads the short chains with NaN.
    stats = trace.children.get("sample_stats")
    if not stats or stats["logp"].shape != (chains, draws) or stats["logp"].isnull().any():
        raise KeyboardInterrupt
    return trace


class Compiled:
    """A model in nutpie's own machine code, which each process takes ten seconds to build."""

    def __init__(self, model: pm.Model) -> None:
        self._compiled = nutpie.compile_pymc_model(model)

    def sample(
        self,
        data: dict[str, np.ndarray],
        target_accept: float,
        chains: int,
        draws: int,
        rng: np.random.Generator,
        tune: int = TUNE,
    ) -> xr.DataTree:
        """Return draws and sampler statistics, with new values for the model's `pm.Data`."""
        return _sample(self._compiled.with_data(**data), target_accept, chains, draws, rng, tune)


class Direct:
    """A model that is sampled through its PyTensor function.

    That loads in under a second once numba has cached it, but a fit takes longer. Each variable is
    a scalar, or a vector with `dims`, whose length is then among the data of a fit.
    """

    def __init__(self, model: pm.Model) -> None:
        self._data = {variable.name: variable for variable in model.data_vars} | model.dim_lengths
        self._dims = dict(model.named_vars_to_dims)
        free = model.free_RVs
        seen = model.observed_RVs
        drawn = [*free, *model.deterministics]
        named = {
            "posterior": (drawn, model.replace_rvs_by_values(drawn)),
            "log_prior": (free, model.logp(free, jacobian=False, sum=False)),
            "log_likelihood": (seen, [term.sum() for term in model.logp(seen, sum=False)]),
        }
        self._free = [variable.name for variable in free]
        self._names = [(group, v.name) for group, (part, _) in named.items() for v in part]
        terms = [term.ravel() for _, part in named.values() for term in part]
        point = pt.vector("point")
        shapes = [[self._data[dim] for dim in self._dims.get(name, ())] for name in self._free]
        parts = dict(zip(model.value_vars, pt.unpack(point, shapes), strict=True))
        logp, shown = graph_replace([model.logp(), pt.concatenate(terms)], parts)
        logp = rewrite_pregrad(logp)
        outputs = [logp, pt.grad(logp, point), shown]
        self._function = compile([point], outputs, mode="NUMBA", trust_input=True)

    def _density_for_thread(self) -> Callable[[np.ndarray], tuple[Any, ...]]:
        """Return the log density with its gradient, for the one of nutpie's threads that asks."""
        # Python would build that thread's state anew for each call, which takes longer than the
        # call. An Ensure without a Release keeps it, at a few kB for each fit.
        ctypes.pythonapi.PyGILState_Ensure()
        return lambda point: tuple(self._function(point)[:2])

    def sample(
        self,
        data: dict[str, np.ndarray],
        target_accept: float,
        chains: int,
        draws: int,
        rng: np.random.Generator,
        tune: int = TUNE,
    ) -> xr.DataTree:
        """Return what `Compiled.sample` does, and the groups `log_prior` and `log_likelihood`."""
        sizes = {name: int(data[dim]) for name, [dim] in self._dims.items()}
        edges = np.cumsum([0, *(sizes.get(name, 1) for _, name in self._names)]).tolist()
        model = from_pyfunc(
            sum(sizes.get(name, 1) for name in self._free),
            self._density_for_thread,
            lambda *_: lambda point: {"shown": self._function(point)[2]},
            [np.dtype("float64")],
            [(edges[-1],)],
            ["shown"],
        )
        with _LOCK:
            for name, value in data.items():
                self._data[name].set_value(value)
            trace = _sample(model, target_accept, chains, draws, rng, tune, cores=1)
        shown = trace["posterior"]["shown"].to_numpy()
        coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
        variables: dict[str, dict[str, Any]] = defaultdict(dict)
        for (group, name), (start, end) in zip(self._names, pairwise(edges), strict=True):
            values = shown[..., start:end] if name in sizes else shown[..., start]
            variables[group][name] = (*coords, *self._dims.get(name, ())), values
        groups = {group: xr.Dataset(found, coords) for group, found in variables.items()}
        groups["sample_stats"] = trace["sample_stats"].to_dataset()
        return xr.DataTree.from_dict(groups)


def stored_direct(model: pm.Model) -> Direct:
    """Return `Direct(model)` from PyTensor's cache folder, where the first call puts it.

    That saves deriving and rewriting the graph in each process. The file is known by the model's
    names, this folder's code and the libraries, so all of the model's data must be `pm.Data`.
    """
    code = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.rglob("*.py"))]
    libraries = [version(name) for name in ("pymc", "pytensor", "numpy", "scipy", "cloudpickle")]
    key = repr((list(model.named_vars), code, libraries, pytensor.config.floatX))
    folder = pytensor.config.compiledir
    path = Path(folder, f"bayes-lookahead-{hashlib.sha256(key.encode()).hexdigest()}.pickle")
    if not path.exists():
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            cloudpickle.dump(Direct(model), file)
            file.flush()
            os.fsync(file)
        os.replace(file.name, path)
    stored: Direct = cloudpickle.loads(path.read_bytes())
    return stored


type Backend = Callable[[pm.Model], Compiled | Direct]
