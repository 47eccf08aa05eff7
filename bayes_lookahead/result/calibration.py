"""A fit's groups of the result's tree: its parameters' errors, and their posterior's draws."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.options import CHAINS
from bayes_lookahead.inference.residuals.laplace import TAIL, Laplace
from bayes_lookahead.inference.residuals.posterior import Draws
from bayes_lookahead.result import caveats, predictions, verdict
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.calibration import has_settled
from bayes_lookahead.search.posterior.draws import DRAWS
from bayes_lookahead.search.posterior.evidence import leading
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: The names that the tree's own axes have taken.
TAKEN = ("chain", "draw", "parameter", "dimension", "interval", "side", "constraint")
#: Those that netCDF's paths have, and the axes that ArviZ adds.
RESERVED = (".", "..", "summary", "sample", "quantile", "ci_bound", "plot_axis", "label", "__obs__")


def variable_name(name: str, names: list[str]) -> str:
    """Return a parameter's name as netCDF and the tree allow it."""
    safe = name.replace("/", "\N{DIVISION SLASH}").strip() or "_"
    while safe in (*TAKEN, *RESERVED) or (safe != name and safe in names):
        safe += "_"
    return safe


def _points(space: Space, found: Draws) -> np.ndarray:
    """Return (draw, D): the draws in the cube, mode after mode."""
    if not found.parts:
        return np.tile(found.best.point, (DRAWS, 1))
    return space.project(np.vstack([mode.linear.points(offsets) for mode, offsets in found.parts]))


def _table(
    space: Space, best: Laplace, x: np.ndarray, draws: np.ndarray, on_bound: np.ndarray
) -> dict[str, Any]:
    """Return the parameters' errors, intervals and correlations, in users' units."""
    count = len(x)
    free = space.free
    errors = np.zeros(count)
    correlation = np.full((count, count), np.nan)
    errors[free] = np.where(space.unordered, np.nan, best.errors * space.derivative(x))
    errors[free] += 0 * best.scatter.scale
    # A parameter on a bound has a one-sided interval.
    side = np.zeros(count)
    side[free] = on_bound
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


def _has_converged(session: Session, found: Snapshot) -> bool:
    if session.settings.noisy or "reached" in found.figures or "exhausted" in found.figures:
        return True
    return leading(found.archive, session.search.results).converged or has_settled(found.archive)


def groups(session: Session, found: Snapshot, x: np.ndarray) -> dict[str, xr.Dataset]:
    """Return the group `fit` for the best point `x`, and the groups of draws."""
    space = session.space
    rng = Stream.PARAMETERS.generator(session.settings.seed)
    state = session.search.fit_state(found)
    evaluated = state.evaluated
    drawn = session.search.calibration.posterior.draws(evaluated, state.minima, DRAWS, rng)
    best = drawn.best
    order = rng.permutation(DRAWS)
    points = _points(space, drawn)[order]
    draws = space.to_user(points)
    [response] = evaluated.table([evaluated.best])
    converged = _has_converged(session, found)
    shapes = caveats.Shapes.of(space, best, points)
    check = verdict.of(drawn, converged, session.settings.refine)
    flags, notes = caveats.of_parameters(space, x, drawn, shapes, converged)
    notes += caveats.of_data(evaluated.misfit, response, drawn)
    variables = {
        "response": ("residual", response),
        "band": (("residual", "side"), predictions.band(drawn, response)),
        "note": ("parameter", np.array(flags, dtype=object)),
        **_table(space, best, x, draws, shapes.on_bound),
    }
    attrs = {
        "notes": json.dumps(notes),
        "check": json.dumps(check._asdict()),
        "scale": best.scatter.seen,
        "degrees_of_freedom": best.scatter.spare,
        "as_good": best.scatter.threshold(max(best.basis.shape[1], 1)),
    }
    posterior = {
        variable_name(space.names[i], space.names): (
            ("chain", "draw"),
            draws[:, i].reshape(CHAINS, -1),
        )
        for i in space.free[~space.unordered]
    }
    coords = {"chain": np.arange(CHAINS), "draw": np.arange(DRAWS // CHAINS)}
    return {
        "fit": xr.Dataset(variables, attrs=attrs),
        "posterior": xr.Dataset(posterior, coords),
        **predictions.groups(drawn, response, order, coords, rng),
    }
