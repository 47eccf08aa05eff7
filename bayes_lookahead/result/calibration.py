"""A fit's groups of the result's tree: its data, its parameters' errors, and their draws."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.options import CHAINS
from bayes_lookahead.inference.residuals import jacobian, laplace
from bayes_lookahead.inference.residuals.laplace import TAIL, Laplace
from bayes_lookahead.result import caveats
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.local.differences import free_directions
from bayes_lookahead.search.posterior.draws import DRAWS
from bayes_lookahead.search.posterior.evidence import leading
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: The draws come from at most this many minima, which lie this many standard errors apart.
MAX_MINIMA = 8
DISTINCT = 4.0
#: The band about the fitted curve rests on every so many draws, for so many residuals at a time.
BAND_THINNING = 4
BAND_BLOCK = 2000
#: The names that the tree's own axes have taken.
TAKEN = ("chain", "draw", "parameter", "dimension", "interval", "side", "constraint")
#: Those that netCDF's paths have, and the axes that ArviZ adds.
RESERVED = (".", "..", "summary", "sample", "quantile", "ci_bound", "plot_axis", "label", "__obs__")


def _responses(session: Session) -> dict[bytes, list[np.ndarray]]:
    """Return the responses at each point, by its bytes: one for each seed."""
    known = {} if session.settings.noisy else session.known.first_responses(session.space)
    groups: dict[bytes, dict[int | None, np.ndarray]] = {x: {None: r} for x, r in known.items()}
    for trial in session.trials.finished():
        if trial.told.response is not None:
            groups.setdefault(trial.x.tobytes(), {}).setdefault(trial.seed, trial.told.response)
    return {x: list(by_seed.values()) for x, by_seed in groups.items()}


class Evaluated:
    """The distinct points that have a response, in the unit cube. Replications are averaged."""

    def __init__(self, session: Session, x: np.ndarray) -> None:
        assert session.settings.misfit
        self.space = session.space
        self.misfit = session.settings.misfit
        groups = _responses(session)
        self.responses = [one[0] if len(one) == 1 else np.mean(one, 0) for one in groups.values()]
        self.points = self.space.to_unit(np.array([np.frombuffer(key) for key in groups]))
        self.values = np.array([self.misfit.value(response) for response in self.responses])
        self.best = int(self.nearest(self.space.to_unit(x)))

    def nearest(self, point: np.ndarray) -> int:
        return int(np.abs(self.points - point).max(axis=1).argmin())

    def linearized(self, row: int, scatter: laplace.Scatter | None) -> tuple[Laplace, np.ndarray]:
        """Return the posterior about a point, and (residual, K) the slopes of the response."""
        misfit = self.misfit
        point = self.points[row]
        offsets = self.points - self.points[row]
        basis = free_directions(self.space, point)
        here = misfit.weighted(self.responses[row])
        rows = np.flatnonzero(~offsets[:, self.space.unordered].any(axis=1))

        def changes(chosen: np.ndarray) -> np.ndarray:
            table = np.reshape(
                [self.responses[k] for k in rows[chosen]], (-1, len(self.responses[row]))
            )
            return np.asarray(misfit.weighted(table) - here)

        found = jacobian.estimate(offsets[rows] @ basis, changes)
        rank = np.count_nonzero(found.resolved | (found.errors > caveats.VAGUE * found.values[:1]))
        scatter = scatter or laplace.scatter(misfit, here, int(rank))
        slopes = np.full((len(self.responses[row]), basis.shape[1]), np.nan)
        sigma = np.broadcast_to(1.0 if misfit.sigma is None else misfit.sigma, len(slopes))
        slopes[misfit.used] = found.matrix * sigma[misfit.used, None]
        return Laplace(point, basis, found, misfit.influence(here)[0], scatter), slopes


def _minima(
    evaluated: Evaluated, best: Laplace, session: Session
) -> tuple[list[Laplace], np.ndarray]:
    """Return the distinct minima that fit as well as the best, and the weight of each.

    They lie within the likelihood ratio's 90% region, and weigh as their likelihoods do.
    """
    minima = [best]
    excesses = [0.0]
    scatter = best.scatter
    limit = scatter.threshold(max(best.basis.shape[1], 1))
    found = [] if session.settings.noisy else session.search.results.minima
    for result in sorted(found, key=lambda result: result.value):
        excess = result.value - evaluated.values[evaluated.best]
        same = (
            one.distance(result.point) < DISTINCT
            for one in minima
            if _alike(one, result.point, evaluated)
        )
        if excess <= limit and len(minima) < MAX_MINIMA and not any(same):
            minima.append(evaluated.linearized(evaluated.nearest(result.point), scatter)[0])
            excesses.append(excess / scatter.rise if excess > 0 else 0.0)
    weights = np.exp(-np.array(excesses) / 2)
    return minima, weights / weights.sum()


def _alike(minimum: Laplace, point: np.ndarray, evaluated: Evaluated) -> bool:
    return not (minimum.point != point)[evaluated.space.unordered].any()


def _band(best: Laplace, slopes: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return (residual, side): the central 90% of the linear model's changes of the response."""
    seen = best.jacobian.directions[:, np.isfinite(best.widths)]
    moves = ((draws[::BAND_THINNING] - best.point) @ best.basis @ seen @ seen.T).T
    blocks = np.split(slopes, range(BAND_BLOCK, len(slopes), BAND_BLOCK))
    band = np.hstack([np.quantile(block @ moves, [TAIL, 1 - TAIL], axis=1) for block in blocks]).T
    return band if seen.size else band * np.nan


def _variable(name: str, names: list[str]) -> str:
    """Return a parameter's name as netCDF and the tree allow it."""
    safe = name.replace("/", "\N{DIVISION SLASH}").strip() or "_"
    while safe in (*TAKEN, *RESERVED) or (safe != name and safe in names):
        safe += "_"
    return safe


def _table(space: Space, best: Laplace, x: np.ndarray, draws: np.ndarray) -> dict[str, Any]:
    """Return the parameters' errors, intervals and correlations, in users' units."""
    count = len(x)
    free = space.free
    errors = np.zeros(count)
    correlation = np.full((count, count), np.nan)
    errors[free] = np.where(space.unordered, np.nan, best.errors * space.derivative(x))
    errors[free] += 0 * best.scatter.scale
    # A parameter on a bound has a one-sided interval.
    side = np.zeros(count)
    side[free] = np.where(best.loose, 0, best.on_bound)
    levels = np.array([TAIL, 1 - TAIL]) + TAIL * side[:, None]
    ends = np.array(
        [np.quantile(d, q, method="inverted_cdf") for d, q in zip(draws.T, levels, strict=True)]
    )
    ends[side < 0, 0] = x[side < 0]
    ends[side > 0, 1] = x[side > 0]
    ends[list(space.choices)] = np.nan
    with np.errstate(invalid="ignore"):
        unit = best.root / np.linalg.norm(best.root, axis=1, keepdims=True)
    correlation[np.ix_(free, free)] = np.clip(unit @ unit.T, -1, 1) + 0 * best.scatter.scale
    return {
        "std_error": ("parameter", errors),
        "ends": (("parameter", "side"), ends),
        "correlation": (("parameter", "other"), correlation),
    }


def groups(session: Session, found: Snapshot, x: np.ndarray) -> dict[str, xr.Dataset]:
    """Return the groups `fit` and `posterior`, for the best point `x`."""
    space = session.space
    evaluated = Evaluated(session, x)
    rng = Stream.PARAMETERS.generator(session.settings.seed)
    best, slopes = evaluated.linearized(evaluated.best, None)
    minima, weights = _minima(evaluated, best, session)
    counts = np.diff(np.rint(DRAWS * np.r_[0, weights.cumsum()]).astype(int))
    good = evaluated.points[
        evaluated.values - evaluated.values[evaluated.best] <= best.scatter.threshold(1)
    ]
    good = good[: 0 if session.settings.noisy else None]
    owners = np.argmin(
        [np.linalg.norm(space.axis_weights * (good - m.point), axis=1) for m in minima], 0
    )
    linear = [minimum.sample(DRAWS, rng) for minimum in minima]
    parts, stretched = zip(
        *(m.widened(linear[k], good[owners == k]) for k, m in enumerate(minima)), strict=True
    )
    points = np.vstack([part[:count] for part, count in zip(parts, counts, strict=True)])
    draws = space.to_user(rng.permutation(points))
    response = evaluated.responses[evaluated.best]
    converged = session.settings.noisy or leading(found.archive, session.search.results).converged
    converged |= "reached" in found.figures or "exhausted" in found.figures
    flags, notes = caveats.of_parameters(space, x, minima, stretched[0], converged)
    notes += caveats.of_data(evaluated.misfit, response, best.scatter, found.archive.constrained)
    variables = {
        "response": ("residual", response),
        "band": (("residual", "side"), response[:, None] + _band(best, slopes, linear[0])),
        "note": ("parameter", np.array(flags, dtype=object)),
        **_table(space, best, x, draws),
    }
    attrs = {
        "notes": json.dumps(notes),
        "scale": best.scatter.seen,
        "degrees_of_freedom": best.scatter.spare,
        "as_good": best.scatter.threshold(max(best.basis.shape[1], 1)),
    }
    posterior = {
        _variable(space.names[i], space.names): (("chain", "draw"), draws[:, i].reshape(CHAINS, -1))
        for i in space.free[~space.unordered]
    }
    coords = {"chain": np.arange(CHAINS), "draw": np.arange(DRAWS // CHAINS)}
    return {"fit": xr.Dataset(variables, attrs=attrs), "posterior": xr.Dataset(posterior, coords)}
