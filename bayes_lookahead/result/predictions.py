"""What a fit's draws say of the measurements: the band, and the groups that ArviZ needs."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayes_lookahead.inference.residuals.laplace import TAIL
from bayes_lookahead.inference.residuals.misfit import TINY, Misfit
from bayes_lookahead.inference.residuals.posterior import Draws
from bayes_lookahead.search.policy.history import text_array

#: Above so many residuals the tree has no value for each draw and measurement, and the band rests
#: on every so many draws.
MAX_POINTWISE = 2000
THINNING = 4
#: Counts are drawn for means up to this.
LARGEST_MEAN = 1e15


def _responses(drawn: Draws, response: np.ndarray, entries: slice, every: int = 1) -> np.ndarray:
    """Return (draw, entry): the model's values, mode after mode."""
    parts = [mode.responses(offsets[::every], entries) for mode, offsets in drawn.parts]
    return np.vstack(parts or [response[entries]])


def band(drawn: Draws, response: np.ndarray) -> np.ndarray:
    """Return (residual, side): the central 90% of the model's values, or NaN if none is known."""
    if drawn.density.flat or (drawn.parts and not len(drawn.best.jacobian.rows)):
        return np.full((len(response), 2), np.nan)
    every = THINNING if len(response) > MAX_POINTWISE else 1
    blocks = []
    for first in range(0, len(response), MAX_POINTWISE):
        values = _responses(drawn, response, slice(first, first + MAX_POINTWISE), every)
        blocks.append(np.quantile(values, [TAIL, 1 - TAIL], axis=0, method="inverted_cdf").T)
    return np.vstack(blocks)


def _scatters(drawn: Draws, response: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (draw, scatter), mode after mode."""
    density = drawn.density
    parts = [mode.predicted(offsets)[0] for mode, offsets in drawn.parts]
    misfits = np.vstack(parts or [density.misfits(density.terms(response[None]))])
    return density.draw_scatters(misfits, rng)


def _pointwise(
    misfit: Misfit, y: np.ndarray, means: np.ndarray, sds: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return (draw, measurement): the log likelihood of each, and a new one in its place."""
    if misfit.likelihood == "poisson":
        logs = special.xlogy(y, means + TINY) - means - special.gammaln(y + 1)
        return logs, rng.poisson(means.clip(0, LARGEST_MEAN))
    linked = misfit.linked(means)
    logs = -np.square((misfit.linked(y) - linked) / sds) / 2 - np.log(sds * np.sqrt(2 * np.pi))
    if misfit.likelihood == "lognormal":
        logs -= np.log(y)
    return logs, misfit.unlinked(linked + sds * rng.normal(size=means.shape))


def groups(
    drawn: Draws,
    response: np.ndarray,
    order: np.ndarray,
    coords: dict[str, Any],
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """Return `scatter` and ArviZ's groups, as far as they apply, with the draws in this `order`."""
    density = drawn.density
    misfit = density.misfit
    entries = np.arange(len(response))[misfit.used]
    y = np.zeros(len(entries)) if misfit.observed is None else misfit.observed[misfit.used]
    found = {"observed_data": xr.Dataset({"y": ("measurement", y)}, {"measurement": entries})}
    if density.flat:
        return found
    shape = len(coords["chain"]), len(coords["draw"]), -1
    scatters = _scatters(drawn, response, rng).take(order, axis=0, mode="clip")
    if density.scatters[0].freedom < np.inf:
        names = ["all"]
        if len(density.scatters) > 1:
            names = [misfit.series[k].name for k in np.unique(misfit.curve_of)]
        variable = ("chain", "draw", "curve"), scatters.reshape(shape)
        found["scatter"] = xr.Dataset({"sigma": variable}, coords | {"curve": text_array(names)})
    if len(response) > MAX_POINTWISE or misfit.loss != "linear" or density.exact:
        return found
    means = _responses(drawn, response, slice(None)).take(order, axis=0, mode="clip")
    sigma = np.broadcast_to(1.0 if misfit.sigma is None else misfit.sigma, len(response))
    sds = scatters @ density.groups.T * sigma[misfit.used]
    if density.noise:
        sds = sds * density.noise.scale
    with np.errstate(over="ignore", invalid="ignore"):
        tables = _pointwise(misfit, y, np.nan_to_num(means[:, misfit.used]), sds, rng)
    for name, table in zip(("log_likelihood", "posterior_predictive"), tables, strict=True):
        variable = ("chain", "draw", "measurement"), table.reshape(shape)
        found[name] = xr.Dataset({"y": variable}, coords | {"measurement": entries})
    return found
