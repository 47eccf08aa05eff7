"""The groups `prior` and `log_prior` of a fit, for ArviZ."""

import numpy as np
import xarray as xr

from bayes_lookahead.result.fit.predictions import by_chain, jittered
from bayes_lookahead.space import Space

#: The prior's draws are resampled from so many times as many, if there are constraints as well.
CANDIDATES = 8
#: A prior's distribution within its bounds is tabulated at so many even points, and its quantiles.
PROBES = 2001


def _table(space: Space, d: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return points of an axis, the prior's share below each, and the log of its integral."""
    i = int(space.free[d])
    prior = space.priors[i]
    quantiles = prior.quantiles.clip(*space.bounds[i])
    x = np.tile(space.bounds[:, 0], (len(quantiles), 1))
    x[:, i] = quantiles
    u = np.unique(np.r_[np.linspace(0, 1, PROBES), space.to_unit(x)[:, d]])
    values = space.to_user(np.tile(u[:, None], space.dimensions))[:, i]
    heights = np.exp(-(prior.residual(values) ** 2) / 2)
    shares = np.r_[0, np.cumsum(np.diff(u) * (heights[1:] + heights[:-1]) / 2)]
    return u, shares / (shares[-1] + 1e-300), float(np.log(shares[-1] + 1e-300))


def groups(
    space: Space, names: dict[int, str], points: np.ndarray, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return draws of the prior, and its log density at the posterior's `points` of the cube.

    `names` are those of the variables, by axis. The density is on the scale that is searched, with
    each range counted as 1, and takes no notice of constraints.
    """
    count = len(points)
    boxes = np.tile(
        space.whole_domain(), (count * (CANDIDATES if space.region and space.priors else 1), 1)
    )
    u = space.sample(boxes, rng) if space.region else rng.random(boxes.shape)
    weights = np.ones(len(u))
    logs = np.zeros(points.shape)
    for d in np.flatnonzero(np.isin(space.free, list(space.priors))).tolist():
        i = int(space.free[d])
        residual = space.priors[i].residual
        grid, shares, log_integral = _table(space, d)
        logs[:, d] = -(residual(space.to_user(points)[:, i]) ** 2) / 2 - log_integral
        if space.region:
            weights *= np.exp(-(residual(space.to_user(u)[:, i]) ** 2) / 2) + 1e-30
        else:
            u[:, d] = np.interp(u[:, d], shares, grid)
    if len(u) > count:
        u = rng.choice(u, count, p=weights / weights.sum())
    tables = {"prior": space.to_user(u)[:, space.free], "log_prior": jittered(logs, rng)}
    return {
        group: xr.Dataset({name: by_chain(table[:, d]) for d, name in names.items()})
        for group, table in tables.items()
    }
