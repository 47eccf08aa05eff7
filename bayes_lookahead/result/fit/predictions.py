"""What a fit's draws say of the measurements: the band, their errors, and ArviZ's groups."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.residuals.chains import CHAINS
from bayes_lookahead.inference.residuals.density import ErrorDraws
from bayes_lookahead.inference.residuals.draws import Draws
from bayes_lookahead.inference.residuals.error_model import ErrorModel
from bayes_lookahead.inference.residuals.laplace import TAIL
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.search.policy.history import text_array
from bayes_lookahead.search.posterior.draws import DRAWS

#: Above so many residuals the tree has no value for each draw and measurement.
MAX_POINTWISE = 2000
#: It has at most so many of those values in a group.
MAX_VALUES = 2**20
#: A group of more values than this is rounded to so many bits of each measurement's spread.
LARGE = 2**18
BITS = 10
#: Where not all draws are needed, so many serve.
SOME = 512
#: ArviZ refuses a log density that is the same in all draws. Each gets this relative jitter.
JITTER = 1e-6


def draw_count(residuals: int) -> int:
    """Return the number of draws: fewer, where the pointwise groups would grow too large."""
    count = DRAWS
    while residuals <= MAX_POINTWISE and count * residuals > MAX_VALUES:
        count //= 2
    return count


def by_chain(values: np.ndarray, *dims: str) -> xr.DataArray:
    """Return (draw, ...) on the axes `chain`, `draw` and `dims`."""
    values = values.reshape(CHAINS, -1, *values.shape[1:])
    coords = {"chain": np.arange(CHAINS), "draw": np.arange(values.shape[1])}
    return xr.DataArray(values, coords, ("chain", "draw", *dims))


def jittered(logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(logs + JITTER * (1 + np.abs(logs)) * rng.normal(size=logs.shape))


def _compressible(table: np.ndarray) -> np.ndarray:
    """Return (draw, measurement) without the digits that would only fill the saved file."""
    if table.size <= LARGE or table.dtype.kind != "f":
        return table
    low, high = np.quantile(table, [0.25, 0.75], axis=0)
    steps = np.exp2(np.frexp(high - low)[1] - BITS)
    return np.asarray(np.rint(table / steps) * steps)


def some_of(drawn: Draws) -> np.ndarray:
    return np.arange(0, len(drawn), len(drawn) // SOME)


def labels(misfit: Misfit, size: int, axis: str, entries: Any = slice(None)) -> dict[str, Any]:
    """Return the coordinates `curve` and `against` of some entries, as far as they have any."""
    names = np.empty(size, dtype=object)
    for series, rows in misfit.curves(size):
        names[rows] = series.name or "y"
    coords = {"curve": (axis, text_array(names[entries].tolist()))}
    if misfit.against is not None:
        coords["against"] = axis, misfit.against[entries]
    return coords


def band(drawn: Draws, size: int) -> np.ndarray:
    """Return (residual, side): the central 90% of the model's values, or NaN if none is known."""
    if drawn.density.flat or (drawn.parts and not len(drawn.best.jacobian.rows)):
        return np.full((size, 2), np.nan)
    which = some_of(drawn) if size > MAX_POINTWISE else np.arange(len(drawn))
    blocks = []
    for entries in np.array_split(np.arange(size), -(-size // MAX_POINTWISE)):
        values = drawn.responses(entries, which)
        blocks.append(np.quantile(values, [TAIL, 1 - TAIL], axis=0, method="inverted_cdf").T)
    return np.vstack(blocks)


def by_model(
    drawn: Draws,
    errors: ErrorDraws,
    of: Callable[[ErrorModel, np.ndarray, np.ndarray], np.ndarray],
    means: np.ndarray,
) -> np.ndarray:
    """Return a function of each draw's error model, `means` (draw, term) and scatters."""
    models = np.unique(errors.models)
    mine = [np.flatnonzero(errors.models == k) for k in models]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        values = [
            of(drawn.density.models[k], means[rows], errors.scatters[rows])
            for k, rows in zip(models, mine, strict=True)
        ]
    return np.concatenate(values)[np.concatenate(mine).argsort()]


def _scatter(drawn: Draws, errors: ErrorDraws) -> xr.Dataset:
    """Return the draws of whatever was estimated of the errors."""
    density = drawn.density
    misfit = density.misfit
    figures = np.array([(*model.size, *model.drift) for model in density.models])[errors.models]
    power, floor, excess, rho, white, across, gain = figures.T
    found = xr.Dataset()
    if not density.known or excess.any():
        names = ["all"]
        if len(density.scatters) > 1:
            names = [misfit.series[k].name for k in np.unique(misfit.curve_of)]
        sigma = by_chain(errors.scatters * np.sqrt(1 + excess)[:, None], "curve")
        found["sigma"] = sigma.assign_coords(curve=text_array(names))
    if excess.any():
        found["power"] = by_chain((1 + power) / 2)
    elif floor.any():
        own = misfit.likelihood == "lognormal"
        found["power"] = by_chain(np.where(floor > 0, power, own))
        found["floor"] = by_chain(floor)
    if rho.any():
        found["correlation"] = by_chain(rho * (1 - white))
        found["white"] = by_chain(white)
    if across.any():
        found["across"] = by_chain(across)
    if gain.any():
        found["gain"] = by_chain(gain)
    return found


def groups(
    drawn: Draws, errors: ErrorDraws, size: int, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return `scatter` and ArviZ's groups of the measurements, as far as they apply."""
    density = drawn.density
    misfit = density.misfit
    entries = np.arange(size)[misfit.used]
    coords = {"measurement": entries} | labels(misfit, size, "measurement", entries)
    y = density.models[0].y
    y = np.rint(y).astype(int) if misfit.likelihood == "poisson" else y
    found = {"observed_data": xr.Dataset({"y": ("measurement", y)}, coords)}
    if density.flat:
        return found
    if scatter := _scatter(drawn, errors):
        found["scatter"] = scatter
    if size > MAX_POINTWISE or misfit.loss != "linear" or density.exact:
        return found
    means = np.nan_to_num(drawn.responses(entries, np.arange(len(drawn))))
    logs = jittered(by_model(drawn, errors, ErrorModel.log_likelihood, means), rng)
    new = by_model(drawn, errors, lambda model, *given: model.replicate(*given, rng), means)
    for name, table in ("log_likelihood", logs), ("posterior_predictive", new):
        found[name] = xr.Dataset({"y": by_chain(_compressible(table), "measurement")}, coords)
    return found
