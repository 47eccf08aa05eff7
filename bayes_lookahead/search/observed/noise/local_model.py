"""Response surfaces of all outputs about a point, and where they put the minimum."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bayes_lookahead.inference import surface
from bayes_lookahead.inference.means.data import EVENT, Output
from bayes_lookahead.search.observed.noise.replications import MOSTLY, Replications
from bayes_lookahead.space.region import shortest

#: At most this many of the nearest values are fitted.
MAX_VALUES = 12_000
#: A move covers at most this share of the way to a bound, since many simulations blow up there.
#: From the second distance on, in widths of the region, it may go all the way.
TO_BOUND = 0.55
AT_BOUND = 0.02
#: A step raises each curvature by so many of its errors.
DAMPING = 0.6
#: Far from feasible, a step goes for this share of the most that it could mend.
MENDED = 0.8
#: On a grid, so many points around a minimizer are tried.
ROUNDINGS = 128
#: In each draw the surface holds out to a log-normal distance, with this median and sigma. With
#: log odds, whose widths are narrow, the median is the reach of their fit.
HOLDS = 1.2, 0.6


class Outlook(NamedTuple):
    """Draws of the surfaces' coefficients, of their minimizer, and of the value there or +inf."""

    #: (draw, output, term)
    coefficients: np.ndarray
    places: np.ndarray
    values: np.ndarray


def room(centre: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return (2, axis): how many widths a move may go down and up."""
    gaps = np.array([centre, 1 - centre]) / widths
    return np.where(gaps < AT_BOUND, gaps, TO_BOUND * gaps)


def _least(
    gradients: np.ndarray, hessians: np.ndarray, normals: np.ndarray, limits: np.ndarray
) -> list[np.ndarray | None]:
    """Return, for each of several quadratics, the z with normals @ z ≤ limits that minimizes it.

    Near a minimum a curvature below 0 is noise, so each counts by its size.
    """
    curvatures, axes = np.linalg.eigh(hessians)
    curvatures = np.abs(curvatures)
    floors = 1e-3 * np.maximum(np.abs(gradients), curvatures).max(axis=1, keepdims=True)
    floors[floors == 0] = 1.0
    whiten = axes / np.sqrt(np.maximum(curvatures, floors))[:, None]
    free = -whiten @ (whiten.mT @ gradients[..., None])
    shifts = map(shortest, normals @ whiten, limits - (normals @ free)[..., 0])
    return [
        None if shift is None else z + scale @ shift
        for z, scale, shift in zip(free[..., 0], whiten, shifts, strict=True)
    ]


def _is_rare(output: Output, values: np.ndarray, near: np.ndarray) -> bool:
    """Return whether a constraint has two values, or is `MOSTLY` at its least `near` by."""
    if not (output.is_limit and -np.inf < output.floor < 0):
        return False
    return bool(output.ends[1] < np.inf or near @ (values == output.floor) >= MOSTLY * near.sum())


class LocalModel:
    """A surface for each output, along the ordered axes. `noises` are earlier estimates of σ.

    The edge of a region where the simulation fails is one more constraint.
    """

    def __init__(
        self, archive: Replications, centre: np.ndarray, widths: np.ndarray, noises: np.ndarray
    ) -> None:
        self.space = space = archive.space
        self.centre = centre
        self.axes = space.active_axes(centre, ~space.unordered)
        self.widths = widths
        z = self.offsets(archive.points.all)
        distances = np.square(z * z).sum(axis=1) ** 0.25
        alike = (archive.points.all == centre)[:, space.unordered].all(axis=1)
        rows = np.flatnonzero(alike & (distances <= surface.FARTHEST))
        rows = rows[distances[rows].argsort(kind="stable")[:MAX_VALUES]]
        edge = surface.fit_failures(z[rows], ~archive.worked[rows])
        rows = rows[archive.worked[rows]]
        rows = rows[archive.seeds.all[rows].argsort(kind="stable")]
        z = z[rows]
        seeds = archive.seeds.all[rows]
        #: How many values lie about as near as the widths.
        self.count = float(surface.closeness(z, 1.8).sum())
        outputs = archive.described()
        #: Which surfaces are those of constraints that are mostly at their least, in logarithms.
        near = surface.closeness(z, 1.0)
        self.rare = np.array(
            [_is_rare(*pair, near) for pair in zip(outputs, archive.outputs[rows].T, strict=True)]
        )
        self.surfaces = []
        for k, (output, values) in enumerate(zip(outputs, archive.outputs[rows].T, strict=True)):
            if self.rare[k]:
                amounts = 1 - values / output.floor
                chance = output.floor / (output.floor - output.ends[1])
                found = surface.fit_rare(z, amounts, seeds, chance if chance < 1 else 0.0)
            else:
                most = 4 * len(self.axes) + 4
                event = output.events.near(values[near.argsort()[-most:]])
                found = surface.fit(z, values, seeds, most, noises[k], EVENT**0.5 * event)
            self.surfaces.append(found)
        if edge:
            self.surfaces.append(edge)
            self.rare = np.r_[self.rare, False]
        self.means = np.array([one.mean for one in self.surfaces])
        self.noises = np.array([one.noise for one in self.surfaces])
        #: The standard deviation of each coefficient.
        self.errors = np.sqrt([one.covariance.diagonal().clip(0) for one in self.surfaces])
        #: The multipliers of the objective, which is 1, and of each constraint.
        self.multipliers = np.eye(len(self.surfaces))[0]
        #: One step of the grid on each axis, in widths.
        self._grid = space.step(centre)[self.axes] / widths
        self._room = room(space.centred(centre)[self.axes], widths)
        self._cheap = self._cheap_rows()

    def offsets(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.space.offsets(points, self.centre)[:, self.axes] / self.widths)

    def points(self, z: np.ndarray) -> np.ndarray:
        points = np.tile(self.centre, (len(z), 1))
        points[:, self.axes] += z * self.widths
        return self.space.project(points)

    def _cheap_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the cheap constraints as normals and limits, linearized at the centre."""
        if not (region := self.space.region):
            return np.empty((0, len(self.axes))), np.empty(0)
        excess, slopes = region.linearized(self.centre, self.axes)
        normals = np.vstack([slopes, -slopes[region.equal]]) * self.widths
        slack = 1e-4 * np.abs(normals).sum(axis=1)
        return normals, np.r_[-excess, excess[region.equal]].clip(0, 1e100) + slack

    def _steps(
        self, draws: np.ndarray, at: np.ndarray, reaches: np.ndarray, damping: np.ndarray | float
    ) -> list[np.ndarray | None]:
        """Minimize each of (draw, output, term), with the constraints linearized `at` a point."""
        d = len(self.axes)
        each = len(draws), 1, 1
        gradients, hessians = surface.quadratic(draws, d)
        slopes = (gradients + hessians @ at)[:, 1:]
        values = draws[:, 1:] @ surface.terms(at[None])[0]
        bent = np.einsum("g,sgij->sij", self.multipliers[1:], hessians[:, 1:])
        fixed = np.vstack([-np.eye(d), np.eye(d), self._cheap[0]])
        normals = np.hstack([np.tile(fixed, each), slopes])
        box = np.minimum(self._room.ravel(), reaches[:, None])
        limits = np.hstack([box, np.tile(self._cheap[1], each[:2]), slopes @ at - values])
        hessian = hessians[:, 0] + bent + damping * np.eye(d)
        return _least(gradients[:, 0] - bent @ at, hessian, normals, limits)

    def _step(
        self, coefficients: np.ndarray, at: np.ndarray, reach: float, damping: np.ndarray | float
    ) -> np.ndarray | None:
        return self._steps(coefficients[None], at, np.array([reach]), damping)[0]

    def _tightened(self, margin: float, replications: int) -> np.ndarray:
        """Return the means, with each g raised by `margin` errors of so many replications."""
        means = self.means.copy()
        spreads = np.array([one.spread for one in self.surfaces[1:]])
        means[1:, 0] += margin * np.hypot(self.errors[1:, 0], spreads / replications**0.5)
        return means

    def minimizer(self, reach: float, margin: float, replications: int) -> np.ndarray:
        """Return the offset of the minimum within `reach`, or else of the least violation.

        The curvature is raised by its own error, so that a step is short where noise hides it.
        Without multipliers from the centre, the first step would ignore the constraints' curvature.
        """
        d = len(self.axes)
        means = self._tightened(margin, replications)
        z = np.zeros(d)
        self._estimate_multipliers(means, z)
        for _ in range(3 if len(means) > 1 else 1):
            damping = DAMPING * self.multipliers @ self.errors[:, 1 + d : 1 + 2 * d]
            if (found := self._step(means, z, reach, damping)) is None:
                return self._towards_feasible(means, reach, damping)
            z = found
            self._estimate_multipliers(means, z)
        return z

    def _estimate_multipliers(self, means: np.ndarray, z: np.ndarray) -> None:
        """Set the λ ≥ 0 that minimize |∇f + Σ λ ∇g| at an offset, over the g that bind there."""
        gradients, hessians = surface.quadratic(means, len(z))
        slopes = gradients + hessians @ z
        binding = 1 + np.flatnonzero(
            means[1:] @ surface.terms(z[None])[0] > -0.2 * np.abs(slopes[1:]).sum(axis=1)
        )
        inside = np.abs(z) < 0.99 * np.where(z < 0, *self._room)
        self.multipliers[1:] = 0
        if len(binding) and inside.any():
            self.multipliers[binding] = nnls(slopes[binding].T[inside], -slopes[0, inside])[0]

    def broken(self, levels: np.ndarray) -> np.ndarray:
        """Return a weight for each output's level: 1 / σ if it breaks a constraint, or else 0."""
        return np.r_[0, (levels[1:] > 0) / self.noises[1:]]

    def _towards_feasible(self, means: np.ndarray, reach: float, damping: np.ndarray) -> np.ndarray:
        """Return a step that mends most of what a step can, and with the rest lowers the value.

        What can be mended is found by minimizing the sum of the broken constraints, each in its own
        errors. This is the composite step of Byrd and Omojokun (Nocedal and Wright, 2006, 18.5).
        """
        origin = np.zeros(len(self.axes))
        merit = np.zeros(means.shape)
        merit[0] = self.broken(means[:, 0]) @ means
        merit[1:, 0] = -1
        mending = self._step(merit, origin, reach, 0.0)
        if mending is None:
            return origin
        slopes = surface.quadratic(means, len(origin))[0]
        relaxed = means.copy()
        relaxed[1:, 0] -= (means[:, 0] + MENDED * slopes @ mending).clip(0)[1:]
        found = self._step(relaxed, origin, reach, damping)
        return mending if found is None else found

    def _around(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return allowed points of the grid at and around these offsets, and the centre."""
        spread = rng.choice([0.3, 0.7], (ROUNDINGS, 1)) * rng.normal(size=(ROUNDINGS, z.shape[1]))
        near = z[rng.integers(len(z), size=ROUNDINGS)] + self._grid * spread
        points = np.tile(self.centre, (1 + len(z) + ROUNDINGS, 1))
        points[1:, self.axes] += np.vstack([z, near]) * self.widths
        points = self.space.project(np.unique(self.space.snap(points), axis=0))
        return np.unique(points[self.space.allows(self.space.to_user(points))], axis=0)

    def best_points(self, margin: float, replications: int, rng: np.random.Generator) -> np.ndarray:
        """Return the point at the `minimizer`, or on a grid the points around it, best first.

        Where no point within a width keeps the `margin`, one may lie as many widths away.
        """
        means = self._tightened(margin, replications)
        is_near = margin <= 1 or self._step(means, np.zeros(len(self.axes)), 1.0, 0.0) is not None
        z = self.minimizer(1.0 if is_near else margin, margin, replications)[None]
        if not self.space.discrete[self.axes].all():
            return self.points(z)
        points = self._around(z, rng)
        outputs = surface.terms(self.offsets(points)) @ means.T
        violations = (outputs[:, 1:] / self.noises[1:]).clip(0).sum(axis=1)
        return np.asarray(points[np.lexsort([outputs[:, 0], violations])])

    def outlook(self, size: int, known: np.ndarray, rng: np.random.Generator) -> Outlook:
        """Draw the surfaces, and find the minimum of each.

        On a grid each draw takes the best of the points within its own reach, rounded up to a step.
        The `known` points are left out, since their own replications speak for them.
        """
        holds = surface.RARE_REACH if self.rare.any() else HOLDS[0]
        at = self.minimizer(holds, 0.0, 1)
        draws = np.stack([one.draws(size, rng) for one in self.surfaces], axis=1)
        reaches = holds * rng.lognormal(0, HOLDS[1], size)
        if self._step(self.means, at, holds, 0.0) is None:  # Nothing near is feasible.
            return Outlook(draws, np.tile(self.centre, (size, 1)), np.full(size, np.inf))
        found = self._steps(draws, at, reaches, 0.0)
        z = np.array([at if one is None else one for one in found])
        if self.space.discrete[self.axes].all():
            points = self._around(z, rng)
            offsets = self.offsets(points)
            outputs = draws @ surface.terms(offsets).T
            left_out = (np.abs(offsets) - self._grid).max(axis=1) > reaches[:, None]
            left_out |= (points[:, None] == known).all(axis=2).any(axis=1)
            table = np.where((outputs[:, 1:] > 0).any(axis=1) | left_out, np.inf, outputs[:, 0])
            return Outlook(draws, points[table.argmin(axis=1)], table.min(axis=1))
        points = np.tile(self.centre, (size, 1))
        points[:, self.axes] += z * self.widths
        points = self.space.snap(points)
        values = np.vecdot(draws[:, 0], surface.terms(self.offsets(points)))
        return Outlook(draws, points, np.where([one is None for one in found], np.inf, values))
