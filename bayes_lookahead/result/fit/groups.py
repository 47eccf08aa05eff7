"""A fit's groups of the result's tree: its parameters' errors, and their posterior's draws."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.residuals.draws import Draws
from bayes_lookahead.inference.residuals.laplace import TAIL, Laplace
from bayes_lookahead.inference.residuals.posterior import Agreement
from bayes_lookahead.result.fit import model_check, notes, posterior_check, predictions, priors
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.observed.residuals import Fit
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: The names that the tree's own axes have taken.
TAKEN = ("chain", "draw", "parameter", "dimension", "interval", "side", "constraint")
#: Those that netCDF's paths have, and the axes that ArviZ adds.
RESERVED = (".", "..", "summary", "sample", "quantile", "ci_bound", "plot_axis", "label", "__obs__")
#: Least squares gives way only to an interval under so many of its errors wide: about half its own.
SURER = 1.8
#: A fit that has not converged may be as far from the best as one that searches do not confirm.
UNCONVERGED = Agreement(agreed=False, alone=True, rivalled=True)


def variable_name(name: str, names: list[str]) -> str:
    """Return a parameter's name as netCDF and the tree allow it."""
    safe = name.replace("/", "\N{DIVISION SLASH}").strip() or "_"
    while safe in (*TAKEN, *RESERVED) or (safe != name and safe in names):
        safe += "_"
    return safe


def _ends(space: Space, x: np.ndarray, draws: np.ndarray, on_bound: np.ndarray) -> np.ndarray:
    """Return (parameter, side): the central 90% of the draws, or on a bound one side of them.

    Only the draws in which a parameter exists count for it.
    """
    side = np.zeros(len(x))
    side[space.free] = on_bound
    levels = np.array([TAIL, 1 - TAIL]) + TAIL * side[:, None]
    ends = np.full((len(x), 2), np.nan)
    exists = space.conditions.present(draws)
    for i in np.flatnonzero(space.conditions.present(x) & exists.any(axis=0)):
        ends[i] = np.quantile(draws[exists[:, i], i], levels[i], method="inverted_cdf")
    ends[list(space.choices)] = np.nan
    return ends


def _likeliest(drawn: Draws, draws: np.ndarray, ends: np.ndarray) -> int:
    """Return the likeliest of the draws that lie within the most intervals."""
    outside = ((draws < ends[:, 0]) | (draws > ends[:, 1])).sum(axis=1)
    return int(np.lexsort((-drawn.log_densities(), outside))[0])


def _errors(space: Space, best: Laplace, x: np.ndarray) -> dict[str, Any]:
    """Return the parameters' classical errors and their correlations, in users' units."""
    free = space.free
    errors = np.zeros(len(x))
    correlation = np.full((len(x), len(x)), np.nan)
    errors[free] = np.where(space.unordered, np.nan, best.errors * space.derivative(x))
    errors[free] += 0 * best.scatter.scale
    errors[~space.conditions.present(x)] = np.nan
    with np.errstate(invalid="ignore"):
        unit = best.root / np.linalg.norm(best.root, axis=1, keepdims=True)
    correlation[np.ix_(free, free)] = np.clip(unit @ unit.T, -1, 1) + 0 * best.scatter.scale
    return {
        "std_error": ("parameter", errors),
        "correlation": (("parameter", "other"), correlation),
    }


def _names(space: Space, point: np.ndarray) -> dict[int, str]:
    """Return the posterior's variables by axis. A Choice is one only if there is no other."""
    axes = space.active_axes(point, ~space.unordered).tolist()
    axes = axes or space.active_axes(point, space.unordered).tolist()
    return {d: variable_name(space.free_names[d], space.names) for d in axes}


def groups(session: Session, found: Snapshot, x: np.ndarray) -> dict[str, xr.Dataset]:
    """Return the group `fit` for the best point `x`, and the groups of draws."""
    space = session.space
    rng = Stream.PARAMETERS.generator(session.settings.seed)
    search = session.search
    assert isinstance(search, Fit)
    state = search.fit_state(found)
    misfit = state.evaluated.misfit
    [response] = state.evaluated.table([state.evaluated.best])
    size = len(response)
    posterior = search.calibration.posterior.updated(state.evaluated, state.minima)
    drawn = posterior.draw(predictions.draw_count(size), rng)
    errors = drawn.density.draw_errors(drawn.misfits(), rng)
    best = drawn.best
    draws = space.unwrapped(space.to_user(drawn.points), x)
    converged = search.is_at_minimum(found)
    shapes = notes.Shapes.of(space, best, drawn.points)
    flags, said = notes.of_parameters(space, x, drawn, shapes, converged)
    agreement = posterior.agreement if converged else UNCONVERGED
    tested, replications = model_check.check(drawn, errors, response, agreement, rng)
    value = x
    fitted = response
    ends = _ends(space, x, draws, shapes.on_bound)
    outside = ((x < ends[:, 0]) | (x > ends[:, 1]))[space.free] & (shapes.on_bound == 0)
    # Under a model that is in doubt, no estimate is known to be better than least squares.
    surer = np.ptp(ends, axis=1)[space.free] < SURER * best.errors * space.derivative(x)
    astray = surer & (not (drawn.density.is_plain or model_check.is_in_doubt(tested)))
    if (outside & (astray | bool(best.noise) | shapes.loose)).any():
        better = _likeliest(drawn, draws, ends)
        value = draws[better]
        [fitted] = drawn.responses(np.arange(size), np.array([better]))
        said.append(notes.MOVED)
    elif outside.any() and not drawn.density.exact:
        said.append(notes.EXTENDED)
    ends = np.c_[np.minimum(ends[:, 0], value), np.maximum(ends[:, 1], value)]
    assert session.settings.misfit
    said += notes.of_unused(session.settings.misfit, misfit)
    said = notes.of_errors(drawn, errors) + said + notes.of_data(misfit, response, drawn)
    checked = posterior_check.of(drawn, converged, session.settings.refine)
    variables = {
        "response": ("residual", response),
        "fitted": ("residual", fitted),
        "band": (("residual", "side"), predictions.band(drawn, size)),
        "value": ("parameter", np.where(space.conditions.present(value), value, np.nan)),
        "ends": (("parameter", "side"), ends),
        "note": ("parameter", np.array(flags, dtype=object)),
        "options": (("choice", "option_draw"), draws[:, list(space.choices)].T.astype(np.int8)),
        **_errors(space, best, x),
    }
    attrs = {
        "notes": json.dumps([one.sentence for one in said]),
        "severities": json.dumps([one.severity for one in said]),
        "check": json.dumps(checked._asdict()),
        "model_check": json.dumps(tested._asdict()),
        "scale": best.scatter.seen,
        "degrees_of_freedom": best.scatter.spare,
        "as_good": best.scatter.threshold(max(best.basis.shape[1], 1)),
    }
    names = _names(space, best.point)
    draws = np.where(space.conditions.present(draws), draws, np.nan)
    columns = {name: predictions.by_chain(draws[:, space.free[d]]) for d, name in names.items()}
    return {
        "fit": xr.Dataset(variables, predictions.labels(misfit, size, "residual"), attrs),
        "posterior": xr.Dataset(columns),
        **priors.groups(space, names, drawn.points, rng),
        **predictions.groups(drawn, errors, size, rng),
        **replications,
    }
