"""Sensitivity ranges: how far each parameter can move, judged by the evaluations already made."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.reporting.design import claimed
from bayes_lookahead.reporting.tolerance import default_tolerance
from bayes_lookahead.result import Result

#: A quadratic is tried on the points within so many tolerances, and so far on each axis.
HEIGHTS = (4.0, 16.0, 100.0, np.inf)
RADII = (0.05, 0.2, np.inf)
#: It needs so many points that lie a fifth of the tolerance or more from the best value, and must
#: predict them, each left out in turn, to within this share of their rise.
WITNESSES = 5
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


def _terms(d: np.ndarray, full: bool) -> np.ndarray:
    i, j = np.triu_indices(d.shape[1] if full else 0, 1)
    return np.hstack([np.ones((len(d), 1)), d, d * d, d[:, i] * d[:, j]])


def _first_crossing(slope: np.ndarray, curvature: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Return the least t > 0 at which |slope t + curvature t²| is 1, or else `room`."""
    with np.errstate(invalid="ignore", divide="ignore"):
        roots = [2 / (s * slope + np.sqrt(slope**2 + 4 * s * curvature)) for s in (1, -1)]
    return np.asarray(np.min([room, *(np.where(t > 0, t, np.inf) for t in roots)], axis=0))


def _fitted(
    d: np.ndarray, y: np.ndarray, room: np.ndarray, noisy: bool, full: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return (side, axis): the moves by a quadratic through the changes `y`, and their doubt."""
    count = d.shape[1]
    unknown = (np.full(room.shape, np.nan), np.full(room.shape, np.inf))
    telling = np.abs(y) >= 0.2
    pairs = count * (count - 1) // 2 if full else 0
    size = 1 + 2 * count + pairs
    if telling.sum() < WITNESSES or not size <= min(MAX_TERMS, len(y) / 1.3):
        return unknown
    weights = np.ones(len(y)) if noisy else 1 / (np.abs(y) + 0.2)
    scale = np.maximum(np.abs(d).max(axis=0), 1e-12)
    terms = _terms(d / scale, full) * weights[:, None]
    inverse = np.linalg.inv(terms.T @ terms + 1e-8 * np.eye(terms.shape[1]))
    fit = inverse @ (terms.T @ (y * weights))
    leverage = ((terms @ inverse) * terms).sum(axis=1)
    misses = (y * weights - terms @ fit) / np.maximum(1 - leverage, 1e-6)
    error = float(np.sqrt(np.mean(np.square(misses if noisy else misses[telling]))))
    if error > MAX_ERROR and not noisy:
        return unknown
    moves, doubts = unknown
    slope = fit[1 : 1 + count] / scale
    curvature = fit[1 + count : 1 + 2 * count] / scale**2
    for side, sign in enumerate((-1, 1)):
        moves[side] = _first_crossing(sign * slope, curvature, room[side])
        ends = _terms(np.diag(sign * moves[side] / scale), full)
        ends[:, 0] = 0.0
        doubt = max(error, 0.03) * np.sqrt(np.abs((ends @ inverse) * ends).sum(axis=1))
        doubt = np.hypot(doubt, 0.0 if noisy else error / 2)
        doubts[side] = np.where(scale >= COVERED * moves[side], doubt, np.inf)
    return moves, doubts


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
    noisy = run.settings.noisy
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
    distance = np.sqrt(np.square(d).mean(axis=1))
    moves = np.full(room.shape, np.nan)
    doubts = np.full(room.shape, MAX_DOUBT)
    tried = set()
    # Points a hair apart, as for a gradient, would vouch for each other.
    distinct = np.full(len(d), noisy)
    distinct[np.unique(np.rint(d / HAIR), axis=0, return_index=True)[1]] = True
    for height in HEIGHTS[-1:] if noisy else HEIGHTS:
        for radius in RADII:
            rows = np.flatnonzero(distinct & (np.abs(y) <= height) & (distance <= radius))
            if (key := rows.tobytes()) not in tried:
                tried.add(key)
                rows = rows[:: 1 + len(rows) // MAX_POINTS]
                for full in (True, False):
                    found, doubt = _fitted(d[rows], y[rows], room, noisy, full)
                    moves = np.where(doubt < doubts, found, moves)
                    doubts = np.minimum(doubt, doubts)
    steps = space.step(best)[axes]
    # A point is on an axis if it has left the best one on the others by next to nothing.
    off = np.abs(d) > np.maximum(np.nan_to_num(0.05 * moves.min(axis=0)), 1e-7)
    for k in () if noisy else range(len(axes)):
        on_axis = off.sum(axis=1) == off[:, k]
        for side, t in enumerate((-d[:, k], d[:, k])):
            rows = on_axis & (t > 0)
            moves[side, k] = _along(t[rows], y[rows], steps[k], room[side, k], moves[side, k])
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
