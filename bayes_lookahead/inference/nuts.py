"""NUTS on a compiled PyMC model. Importing this module loads nutpie."""

from typing import Any

import numpy as np
import nutpie
import xarray as xr

TUNE = 400


def sample(
    compiled: Any,
    data: dict[str, np.ndarray],
    target_accept: float,
    chains: int,
    draws: int,
    rng: np.random.Generator,
) -> xr.DataTree:
    """Draws and sampler statistics for new data, without compiling again."""
    trace: xr.DataTree = nutpie.sample(
        compiled.with_data(**data),
        draws=draws,
        tune=TUNE,
        chains=chains,
        seed=int(rng.integers(2**31)),
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
    )
    return trace
