"""Sensitivity ranges: how far each parameter can move, judged by the evaluations already made."""

from collections.abc import Iterator
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.polynomial import Quadratic
from bayes_lookahead.reporting.design import claimed
from bayes_lookahead.reporting.tolerance import default_tolerance
from bayes_lookahead.result import Result
from bayes_lookahead.result.observed import Exact, Replications

#: A quadratic is tried on the points within so many tolerances, and so far on each axis.
HEIGHTS = (4.0, 16.0, 100.0, np.inf)
RADII = (0.05, 0.2, np.inf)
#: It needs so many points that lie a fifth of the tolerance or more from the best value, and must
#: predict them, each left out in turn, to within this share of their rise.
WITNESSES = 5
TELLING = 0.2
MAX_ERROR = 0.3
#: Its standard error at the end of a move may be this share of the tolerance.
MAX_DOUBT = 0.35
#: Some point must have gone this share of the move.
COVERED = 0.4
MAX_POINTS = 2500
MAX_TERMS = 600
HAIR = 1e-5
#: Two points on an axis that bracket the tolerance settle a side, if no further apart than this.
BRACKET = 4.0


class Sensitivity(NamedTuple):
    """Each parameter's moves `low` and `high`, in widths of its range; NaN where not known."""

    tolerance: float
    low: np.ndarray
    high: np.ndarray

    @property
    def reach(self) -> np.ndarray:
        """Each parameter's longer move. Unlike the sum of both, it is not halved at a bound."""
        return np.asarray(np.maximum(-self.low, self.high))

    @property
    def known(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())


def _first_crossing(slope: np.ndarray, curvature: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Return the least t > 0 at which |slope t + curvature t²| is 1, or else `room`."""
    with np.errstate(invalid="ignore", divide="ignore"):
        roots = [2 / (s * slope + np.sqrt(slope**2 + 4 * s * curvature)) for s in (1, -1)]
    return np.asarray(np.min([room, *(np.where(t > 0, t, np.inf) for t in roots)], axis=0))


class _Quadratic(NamedTuple):
    """A quadratic through the changes of the value, in tolerances, by weighted least squares."""

    #: (side, axis): how far each parameter can move.
    moves: np.ndarray
    #: (side, axis): the standard error at the end of each move, for errors of 1. It is infinite
    #: where no point has gone far enough.
    spread: np.ndarray
    #: (point,): the change, and its weighted residual when the point is left out.
    y: np.ndarray
    misses: np.ndarray


def _quadratic(
    d: np.ndarray, y: np.ndarray, weights: np.ndarray, room: np.ndarray, form: Quadratic
) -> _Quadratic:
    scale = np.maximum(np.abs(d).max(axis=0), 1e-12)
    terms = form.terms(d / scale) * weights[:, None]
    inverse = np.linalg.inv(terms.T @ terms + 1e-8 * np.eye(terms.shape[1]))
    fit = inverse @ (terms.T @ (y * weights))
    leverage = ((terms @ inverse) * terms).sum(axis=1)
    misses = (y * weights - terms @ fit) / np.maximum(1 - leverage, 1e-6)
    gradient, hessian = form.derivatives(fit)
    slope = gradient / scale
    curvature = hessian.diagonal() / 2 / scale**2
    moves, spread = np.empty((2, *room.shape))
    for side, sign in enumerate((-1, 1)):
        moves[side] = _first_crossing(sign * slope, curvature, room[side])
        ends = form.terms(np.diag(sign * moves[side] / scale))
        ends[:, 0] = 0.0
        spread[side] = np.sqrt(np.abs((ends @ inverse) * ends).sum(axis=1))
    return _Quadratic(moves, np.where(scale >= COVERED * moves, spread, np.inf), y, misses)


def _quadratics(
    d: np.ndarray, y: np.ndarray, weights: np.ndarray, room: np.ndarray, masks: list[np.ndarray]
) -> Iterator[_Quadratic]:
    """Fit each mask's points within each radius, with and without the cross terms."""
    forms = [Quadratic.of(d.shape[1], crossed) for crossed in (True, False)]
    distance = np.sqrt(np.square(d).mean(axis=1))
    subsets = (np.flatnonzero(mask & (distance <= radius)) for mask in masks for radius in RADII)
    for subset in {rows.tobytes(): rows for rows in subsets}.values():
        rows = subset[:: 1 + len(subset) // MAX_POINTS]
        for form in forms if np.sum(np.abs(y[rows]) >= TELLING) >= WITNESSES else ():
            if form.size <= min(MAX_TERMS, len(rows) / 1.3):
                yield _quadratic(d[rows], y[rows], weights[rows], room, form)


def _surest(room: np.ndarray, found: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return (side, axis): of the (moves, doubts) `found`, each move with the least doubt."""
    unknown = np.full(room.shape, np.nan), np.full(room.shape, MAX_DOUBT)
    moves, doubts = np.stack([unknown, *found], axis=1)
    return np.take_along_axis(moves, doubts.argmin(axis=0)[None], axis=0)[0]


@singledispatch
def _moves(
    observed: Exact, d: np.ndarray, y: np.ndarray, room: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return the moves by a quadratic that predicts the points, or by the points on each axis."""
    # Points a hair apart, as for a gradient, would vouch for each other.
    distinct = np.zeros(len(d), dtype=bool)
    distinct[np.unique(np.rint(d / HAIR), axis=0, return_index=True)[1]] = True
    masks = [distinct & (np.abs(y) <= height) for height in HEIGHTS]
    found = []
    for fit in _quadratics(d, y, 1 / (np.abs(y) + TELLING), room, masks):
        error = np.sqrt(np.mean(np.square(fit.misses[np.abs(fit.y) >= TELLING])))
        if error <= MAX_ERROR:
            found.append((fit.moves, np.hypot(max(error, 0.03) * fit.spread, error / 2)))
    moves = _surest(room, found)
    # A point is on an axis if it has left the best one on the others by next to nothing.
    off = np.abs(d) > np.maximum(np.nan_to_num(0.05 * moves.min(axis=0)), 1e-7)
    for k in range(d.shape[1]):
        on_axis = off.sum(axis=1) == off[:, k]
        for side, t in enumerate((-d[:, k], d[:, k])):
            rows = on_axis & (t > 0)
            moves[side, k] = _along(t[rows], y[rows], steps[k], room[side, k], moves[side, k])
    return moves


@_moves.register
def _of_noisy_values(
    observed: Replications, d: np.ndarray, y: np.ndarray, room: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return the moves by ordinary least squares on all replications."""
    fits = _quadratics(d, y, np.ones(len(y)), room, [np.ones(len(y), dtype=bool)])
    errors = ((fit, np.sqrt(np.mean(np.square(fit.misses)))) for fit in fits)
    return _surest(room, [(fit.moves, max(error, 0.03) * fit.spread) for fit, error in errors])


def _along(t: np.ndarray, y: np.ndarray, step: float, room: float, modelled: float) -> float:
    """Return a move by the points on one side of an axis.

    They overrule a model that they contradict.
    """
    beyond = t[np.abs(y) > 1].min(initial=np.inf)
    within = t[t < beyond].max(initial=0.0)
    needed = min(3, room / (step or 1e-9) - 0.5)
    if within >= room * 0.999 and np.count_nonzero(t < beyond) >= needed:
        return room
    if beyond - within <= 1.5 * step:
        return float(within)
    if 0 < beyond / BRACKET <= within:
        changes = np.log(np.maximum([np.abs(y[t == end]).max() for end in (within, beyond)], 1e-3))
        return float(np.exp(np.interp(0.0, changes, np.log([within, beyond]))))
    return modelled if within / 1.5 <= modelled <= 1.5 * beyond else np.nan


def sensitivity_ranges(run: Result, tolerance: float | None = None) -> Sensitivity:
    """Return how far each parameter can move alone.

    A Choice has no such range, and neither has a parameter that is absent or has no effect.
    """
    space = run.space
    tolerance = tolerance or run.settings.tolerance or default_tolerance(run)
    result = np.full((2, space.dimensions), np.nan)
    best = space.to_unit(run.point)
    axes = np.flatnonzero(~space.unordered & space.active(best))
    good = ~run.all_points["failed"].to_numpy()
    if not (tolerance and len(axes)):
        return Sensitivity(tolerance, result[0], result[1])
    d = space.offsets(space.to_unit(run.all_points["x"].to_numpy()[good]), best)
    same = ~d[:, space.unordered].any(axis=1)
    d = d[same][:, axes]
    y = run.sign * (run.all_points["value"].to_numpy()[good][same] - run.fun)
    y = np.clip(y / tolerance, -1e12, 1e12)
    room = np.where(space.periodic, 0.5, np.abs(space.to_unit(space.bounds.T) - best))[:, axes]
    moves = _moves(run.observed, d, y, room, space.step(best)[axes])
    result[:, axes] = np.where(room < 1e-9, 0.0, moves)
    result[:, np.setdiff1d(axes, claimed(run))] = np.nan
    return Sensitivity(tolerance, -result[0], result[1])


def ranges(run: Result, found: Sensitivity) -> np.ndarray:
    """Return (side, dimension) in users' units. A grid's ends are values of it that lie within."""
    space = run.space
    best = run.space.to_unit(run.point)
    moves = np.array([found.low, found.high])
    x = space.to_user(best + np.nan_to_num(moves))[:, space.free]
    full = np.tile(run.point, (2, 1))
    full[:, space.free] = x
    over = np.abs(space.offsets(space.to_unit(full), best)) > np.abs(np.nan_to_num(moves)) + 1e-9
    full[:, space.free] = x + over * space.grid_step * [[1], [-1]]
    return np.where(np.isnan(moves), np.nan, space.nearest(full)[0][:, space.free])
