"""Finds the points with the most promise: expected improvement times the chance of being feasible.

That is the criterion of Gardner and others (2014). It is climbed from the best of many candidates,
and from another at random.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import erfcx, log_ndtr

from bayes_lookahead.inference.domain.model import Posterior
from bayes_lookahead.search.engine.archive import FORBIDDEN, Archive
from bayes_lookahead.space import Space

#: Candidates: uniform ones, and as many near the best point, within these widths of the domain.
CANDIDATES = 100
NEAR = 0.003, 0.3
#: The steps of a climb, and those that are left for the promise after one along the constraints.
STEPS = 20
LAST_STEPS = 6
#: Along the constraints, the objective counts as lower by so many standard deviations. The climb
#: from the best candidate keeps the second number of them inside each constraint.
HOPE = 0.5
MARGIN = 1.0
#: SLSQP's first step is the gradient of the warped outputs times this.
SCALE = 3.0


def candidates(space: Space, centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return points all over the domain, near the `centre`, and at it under the other options."""
    uniform = rng.random((CANDIDATES, space.dimensions))
    if space.sampler and not space.sampler.roomy:
        uniform = rng.permutation(space.sampler.pool)[:CANDIDATES]
    widths = NEAR[0] * (NEAR[1] / NEAR[0]) ** rng.random((len(uniform), 1))
    steps = rng.normal(size=uniform.shape) * np.maximum(widths, space.step(centre) / 2)
    switched = rng.random(uniform.shape) < 0.5 / max(int(space.unordered.sum()), 1)
    near = np.where(space.unordered, np.where(switched, uniform, centre), centre + steps)
    return np.vstack([uniform, near, centre, space.other_options(centre)])


def untried(archive: Archive, points: np.ndarray, pending: np.ndarray) -> np.ndarray:
    """Return those of the points that are allowed, and neither known nor pending."""
    space = archive.space
    unknown = np.equal(archive.rows_of(points), FORBIDDEN)
    unknown &= ~(points[:, None] == pending).all(axis=2).any(axis=1)
    return np.asarray(points[unknown & space.allows(space.to_user(points))])


def log_terms(
    room: np.ndarray, sd: np.ndarray, feasible: bool, objectives: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return (output, ...): each output's term in the log of the promise, and its slope by z.

    With z = room / sd, that is log Φ(z) for a constraint, and log(sd (φ(z) + z Φ(z))) for an
    objective. These forms hold far out in the tail (Ament and others, 2023).
    """
    z = np.maximum(room / sd, -1e4)
    logs = log_ndtr(z)
    by_z = np.sqrt(2 / np.pi) / erfcx(-np.minimum(z, 20) / np.sqrt(2))
    first = slice(objectives)
    gain = by_z[first] + z[first]
    logs[first] = (logs[first] + np.log(sd[first] * gain)) * feasible
    by_z[first] = feasible / gain
    return logs, by_z


def promise_loss(
    found: np.ndarray, gradient: np.ndarray, feasible: bool, objectives: int = 1
) -> tuple[float, np.ndarray]:
    """Return minus the log of the promise, and its gradient, from `Posterior.linearized`."""
    room, sd = found
    by_room, by_sd = gradient
    logs, by_z = log_terms(room, sd, feasible, objectives)
    slope = (by_z / sd) @ (by_room - (room / sd)[:, None] * by_sd)
    return -logs.sum(), -slope - feasible * (by_sd / sd[:, None])[:objectives].sum(axis=0)


def promise(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """Return the log of each point's promise."""
    room, sd = posterior.predict(points)
    return np.asarray(log_terms(room, sd, posterior.feasible)[0].sum(axis=0))


class Climb:
    """Moves a point along some `axes`, within the linearized cheap constraints."""

    #: So many of the first outputs are objectives.
    objectives = 1
    #: scipy's method, if there are no constraints.
    unlimited = "L-BFGS-B"

    def __init__(
        self, posterior: Posterior, space: Space, start: np.ndarray, axes: np.ndarray
    ) -> None:
        self.posterior = posterior
        self.space = space
        self.point = start.copy()
        self.axes = axes[space.active(start)[axes]]
        self.limited = len(posterior.level) > self.objectives
        self._at = b""

    def run(self, margin: float) -> np.ndarray:
        """Return a peak of the promise, on the grids."""
        if len(self.axes) and self.limited:
            self.along_limits(margin)
            self._to_peak(LAST_STEPS)
        elif len(self.axes):
            self._to_peak(STEPS)
        return self.space.snap(self.point)

    def along_limits(self, margin: float, steps: int = STEPS, tolerance: float = 1e-4) -> None:
        """Lower the objective, while each constraint holds by `margin` standard deviations.

        The promise has a narrow ridge there, which no direct climb follows far.
        """

        def limits(moved: np.ndarray, order: int) -> np.ndarray:
            room, sd = self._linearized(moved)[order][:, self.objectives :]
            return np.asarray(SCALE * (room - margin * sd))

        functions = {"fun": partial(limits, order=0), "jac": partial(limits, order=1)}
        self._minimize(self._hope, [{"type": "ineq", **functions}] * self.limited, steps, tolerance)

    def _hope(self, moved: np.ndarray) -> tuple[Any, ...]:
        """Return what is lowered along the limits, and its gradient."""
        return tuple(-SCALE * (room[0] + HOPE * sd[0]) for room, sd in self._linearized(moved))

    def _to_peak(self, steps: int) -> None:
        def loss(moved: np.ndarray) -> tuple[float, np.ndarray]:
            return promise_loss(*self._linearized(moved), self.posterior.feasible, self.objectives)

        self._minimize(loss, [], steps, 1e-3)

    def _predicted(self) -> tuple[np.ndarray, np.ndarray]:
        return self.posterior.linearized(self.point)

    def _linearized(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if moved.tobytes() != self._at:
            self._at = moved.tobytes()
            self.point[self.axes] = moved
            found, gradient = self._predicted()
            self._found = found, gradient[..., self.axes]
        return self._found

    def _cheap(self) -> list[Any]:
        if not (region := self.space.region):
            return []
        at = self.space.snap(self.point)
        excess, slopes = region.linearized(at, self.axes)
        slopes = slopes / region.scale[:, None]
        high = slopes @ at[self.axes] - excess / region.scale
        low = np.where(region.equal, high, -np.inf)
        usable = slopes.any(axis=1) & np.isfinite(high)
        kinds = region.equal & usable, ~region.equal & usable
        return [optimize.LinearConstraint(slopes[k], low[k], high[k]) for k in kinds if k.any()]

    def _minimize(
        self, loss: Callable[..., Any], limits: list[Any], steps: int, tolerance: float
    ) -> None:
        start = self.point[self.axes]
        wraps = self.space.periodic[self.axes]
        limits = limits + self._cheap()
        found = optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP" if limits else self.unlimited,
            bounds=optimize.Bounds(0.0 - wraps, 1.0 + wraps),
            constraints=limits,
            options={"maxiter": steps, "ftol": tolerance},
        )
        self.point[self.axes] = found.x if np.isfinite(found.x).all() else start


def predicted_optimum(posterior: Posterior, space: Space, start: np.ndarray) -> np.ndarray:
    """Return the point with the least predicted value within the predicted limits, from `start`."""
    climb = Climb(posterior, space, start, np.flatnonzero(~space.unordered))
    if len(climb.axes):
        climb.along_limits(0.0)
    return np.asarray(space.project(climb.point[None])[0])


def on_grids(
    space: Space, start: np.ndarray, climb: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> list[np.ndarray]:
    """Return the peak that `climb` reaches from a start along some axes, and its neighbours.

    Grids are climbed as if they were continuous, and then rounded for the other axes to follow.
    Their next values are candidates too.
    """
    ordered = np.flatnonzero(~space.unordered)
    continuous = np.flatnonzero(~space.discrete)
    peak = climb(start, ordered)
    if len(continuous) == len(ordered):
        return [peak]
    steps = np.diag(space.step(peak))[space.discrete & ~space.unordered]
    return [*(peak + steps), *(peak - steps), climb(peak, continuous)]


def peaks(
    posterior: Posterior, space: Space, ranked: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the peaks above the first of the `ranked` candidates, and above one at random."""

    def climb(margin: float, start: np.ndarray, axes: np.ndarray) -> np.ndarray:
        return Climb(posterior, space, start, axes).run(margin)

    found = []
    for start, margin in (ranked[0], MARGIN), (rng.choice(ranked), 0.0):
        found += on_grids(space, start, partial(climb, margin))
    return space.project(np.array(found))
