"""A trust-region descent that follows constraints: cheap ones exactly, the others by models.

Once feasible it stays so. Each model of a constraint is bent inward by as much as it has lately
erred, as in NOWPAC (Augustin and Marzouk, 2014), so that most trials are feasible too.
"""

from functools import lru_cache

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local import taylor, trust
from bayes_lookahead.search.local.ends import HOPELESS, End, Ends
from bayes_lookahead.search.local.modelled import (
    ARRIVED,
    BLOCKED,
    FAIR,
    FINE,
    GROW,
    LOCAL,
    MEMORY,
    ORIGIN,
    POISED,
    SETBACKS,
    Modelled,
    Region,
    next_radius,
    spanned,
)
from bayes_lookahead.search.local.restoration import pattern_moves
from bayes_lookahead.search.local.subproblem import Cheap, Problem, Quadratics, solve

#: A constraint is left out if it would take this many times its steepest rise to reach 0.
OUT_OF_REACH = 3
#: The bend is this multiple of a model's last error, or this share of the bend before.
CAUTION, FORGETTING = 1.5, 0.3
#: Steps keep this far inside a modelled constraint, in its scale, for the sake of rounding.
CLEARANCE = 1e-14
#: A descent that has not become feasible is given up below this radius.
STUCK = 1e-6
#: The leader creeps along a constraint if its last steps went this many radii.
STEADY = 2.0


class Constrained(Modelled):
    """While `end` is infeasible its value is +inf, and its point is the least violating."""

    def __init__(
        self,
        ledger: Ledger,
        ends: Ends,
        end: End,
        axes: np.ndarray,
        width: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(ledger, ends, end, axes, width, rng)
        #: For the objective and each constraint: its unit, its last Hessian, and its smoothness
        #: at a radius of 1.
        self.units = np.r_[self.unit, ledger.scales()]
        self.hessians = np.zeros((len(self.units), len(axes), len(axes)))
        self.smoothness = [taylor.Smoothness(0.0)] * len(self.units)
        #: Each constraint's inward bend, for each squared width of the domain.
        self.bends = np.zeros(ledger.limits)
        self.violations: list[float] = []
        #: Whether a constraint turned the last step aside.
        self.pressed = False
        #: Whether the last trial gained too little.
        self.missed = False
        #: The turn of the last pattern moves. They come ever more seldom.
        self.leapt = 0

    def _outputs(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.ledger.outputs_at(points) / self.units)

    def _given_up(self, region: Region, promise: float) -> bool:
        if self.end.value < np.inf:
            return super()._given_up(region, promise)
        self.violations.append(self._outputs(self.end.point[None])[0, 1:].max())
        earlier, now = self.violations[-(self.trail.maxlen or 0) :][0], self.violations[-1]
        slow = len(self.violations) > (self.trail.maxlen or 0) and earlier - now < HOPELESS * now
        return region.radius < STUCK or (slow and region.radius < LOCAL)

    def _creep(self, region: Region) -> float:
        return 0.0 if self.pressed else super()._creep(region)

    def _models(
        self, z: np.ndarray, outputs: np.ndarray, at: np.ndarray, frame: np.ndarray, radius: float
    ) -> tuple[Quadratics, np.ndarray] | None:
        """The objective's, then those of the constraints within reach, with their numbers."""
        rises, inverse = outputs / self.units - at, np.linalg.inv(frame)
        steepest = (np.abs(rises.T) / np.maximum(np.linalg.norm(z, axis=1), 0.1)).max(axis=1)
        near = np.flatnonzero((at + OUT_OF_REACH * steepest > 0)[1:])
        fits = []
        for j in (0, *(1 + near)):
            prior = MEMORY * frame.T @ self.hessians[j] @ frame
            logs = self.smoothness[j].moved(0, 2 * np.log(radius))
            if (fit := taylor.fit(z, rises[:, j], prior, logs, self.turn)) is None:
                self.smoothness[j] = taylor.Smoothness(-2 - 2 * np.log(radius))
                return None
            self.hessians[j] = inverse.T @ fit.hessian @ inverse
            self.smoothness[j] = fit.smoothness._replace(
                decay=fit.smoothness.decay - 2 * np.log(radius)
            )
            fits.append(fit)
        slopes, hessians = (np.array([fit[k] for fit in fits]) for k in range(2))
        return Quadratics(np.r_[0.0, at[1 + near]], slopes, hessians), near

    def _point(self, step: np.ndarray, frame: np.ndarray) -> np.ndarray:
        point = self.end.point.copy()
        point[self.axes] += frame @ step
        return self.space.snap(point)

    def _cheap(self, frame: np.ndarray) -> Cheap | None:
        """Between a grid's values a constraint has no value, so there it is taken as linear."""
        if (region := self.space.region) is None:
            return None
        excess, slopes = region.linearized(self.end.point, self.axes)
        slopes = slopes @ frame
        units = np.linalg.norm(slopes, axis=1)
        rows = (units > 0) & (excess > -10 * OUT_OF_REACH * units)
        units, shift = units[rows], np.where(region.equal, excess, excess.clip(0))[rows]
        if self.lattice:
            levels, slopes = (excess[rows] - shift) / units, slopes[rows] / units[:, None]
            return Cheap(lambda s: levels + slopes @ s, lambda s: slopes, region.equal[rows])

        @lru_cache(1)
        def at(step: bytes) -> np.ndarray:
            x = self.space.to_user(self._point(np.frombuffer(step), frame)[None])
            return np.asarray(np.minimum((region.excess(x)[0, rows] - shift) / units, 1e3))

        @lru_cache(1)
        def gradients(step: bytes) -> np.ndarray:
            point = self._point(np.frombuffer(step), frame)
            return np.asarray(region.linearized(point, self.axes)[1][rows] @ frame / units[:, None])

        return Cheap(
            lambda s: at(s.tobytes()), lambda s: gradients(s.tobytes()), region.equal[rows]
        )

    def _solve(self, problem: Problem, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point to try, and the step to it."""
        objective, limits, cheap, frame, centre, feasible = problem
        slope, hessian = objective.slopes[0], objective.hessians[0]
        step = trust.in_ball(slope, *np.linalg.eigh(hessian))
        step = trust.in_bounds(step, slope, hessian, frame, centre)
        self.pressed = bool(
            not feasible
            or (limits.at(step) > 0).any()
            or (cheap and (cheap.equal.any() or (cheap.at(step) > 0).any()))
        )
        if self.pressed:
            step = solve(problem, np.zeros(len(centre)))
        grids = self.space.discrete[self.axes]
        if grids.any() and not grids.all():
            rounded = inverse @ (self._point(step, frame)[self.axes] - centre)
            step = solve(problem, rounded, grids)
        [point] = self.space.mend(self._point(step, frame)[None])
        return point, inverse @ (point[self.axes] - centre)

    def _wanted(self, z: np.ndarray, slope: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """Points that would tell the models much that they lack, best first.

        Only what the cheap constraints let us reach can be lacking.
        """
        moments, directions = spanned(z)
        centre, inverse, region = self.end.point[self.axes], np.linalg.inv(frame), self.space.region
        if not (unknown := int(np.sum(moments < POISED))):
            return np.empty((0, self.space.dimensions))
        steps = self._mending(directions[:, :unknown], slope, frame, inverse).T
        if region:
            excess, slopes = region.linearized(self.end.point, self.axes)
            for step in steps:
                move = frame @ step
                back = region.correction(centre + move, excess + slopes @ move, slopes)
                step[:] = 0 if back is None else step + inverse @ back
        points = np.array([self._point(step, frame) for step in steps])
        reached = (points[:, self.axes] - centre) @ inverse.T @ directions
        news = (reached**2 / (moments.clip(0) + 1e-6)).sum(axis=1)
        order = np.argsort(-np.where(np.arange(len(news)) < unknown, 2, 1) * news, kind="stable")
        return np.asarray(points[order[news[order] > 1 / POISED]])

    def _try(self, points: np.ndarray) -> Task[tuple[np.ndarray, bool]]:
        """Their outputs, and whether any was new."""
        end, request = self.end, Request(points, ORIGIN)
        end.offer(points, (yield request))
        outputs = self._outputs(np.vstack([points, end.point]))
        if end.value == np.inf:
            violations = outputs[:, 1:].max(axis=1)
            if violations.min() < violations[-1]:
                end.point = points[violations.argmin()]
        return outputs[:-1], request.fresh > 0

    def _step(self, region: Region) -> Task[float]:
        end, trail = self.end, self.trail
        way = np.linalg.norm(end.point - trail[0][0])
        steady = len(trail) == trail.maxlen and region.radius < min(way / STEADY, LOCAL)
        leads = self.pressed and end.value <= self.ledger.best < np.inf and not self.lattice
        if steady and leads and self.ledger.limits and self.turn > 2 * self.leapt + len(trail):
            yield from pattern_moves(self.ledger, end, self.axes, trail[0][0])
            self.leapt = self.turn
        return (yield from self._trust_step(region))

    def _trust_step(self, region: Region) -> Task[float]:
        end, frame, before = self.end, self._frame(region), self.end.value
        inverse, centre, feasible = np.linalg.inv(frame), end.point[self.axes], before < np.inf
        if self.trail[0][1] == np.inf:
            self.trail.clear()
            self.trail.append((end.point, before))
        [at], (z, outputs) = (
            self._outputs(end.point[None]),
            self.neighbours.nearest(inverse, self.width),
        )
        if (found := self._models(z, outputs, at, frame, region.radius)) is None:
            region.radius /= GROW
            return end.pace
        models, near = found
        objective, limits = (Quadratics(*(a[part] for a in models)) for part in np.s_[:1, 1:])
        bent = limits._replace(
            levels=np.minimum(limits.levels + CLEARANCE, limits.levels.clip(0)),
            hessians=limits.hessians
            + 2 * feasible * self.bends[near, None, None] * (frame.T @ frame),
        )
        problem = Problem(objective, bent, self._cheap(frame), frame, centre, feasible)
        point, step = self._solve(problem, inverse)
        length = float(np.linalg.norm(step))
        if feasible:
            promise, resolution = (
                -objective.at(step)[0],
                self.ledger.rounding.step(before) / self.unit,
            )
        else:
            promise, resolution = limits.levels.max() - limits.at(step).max(), 0.0
        visible = promise > resolution
        gain = self.unit * max(float(promise), 0.0) if feasible else np.inf

        doubt = region.doubted or length < ARRIVED or not visible
        if doubt and len(wanted := self._wanted(z, objective.slopes[0], frame)):
            wanted = np.roll(wanted, -region.blocked, axis=0)[: self.width]
            seen, fresh = yield from self._try(self.space.mend(wanted))
            region.setbacks += 1
            if (
                not fresh
                or seen[0, 0] >= self.neighbours.ceiling() / self.unit
                or (region.setbacks > SETBACKS + 2 * len(centre))
            ):
                region.radius *= BLOCKED
                region.blocked += 1
            region.doubted = False
        elif not visible or length < 1e-6:
            if feasible and (region.radius < FINE or self.ledger.rounding.printed):
                end.settle(gain)
            region.radius /= GROW if self.lattice else 10
            region.setbacks, self.bends = 0, FORGETTING * self.bends
        else:
            [seen], fresh = yield from self._try(point[None])
            failed = not fresh or seen[0] == np.inf
            if not failed and feasible:
                errors = (seen[1 + near] - limits.at(step)) / np.square(frame @ step).sum()
                self.bends[near] = np.maximum(FORGETTING * self.bends[near], CAUTION * errors)
            if feasible:
                ratio = (before - end.value) / self.unit / promise
                self.trials.append((before, ratio < FAIR))
            else:
                ratio = max((at[1:].max() - seen[1:].max()) / promise, end.value < np.inf)
            # A good step that was only just infeasible is tried again, now that it is known.
            again = feasible and at[0] - seen[0] > FAIR * promise and not self.missed
            self.missed = ratio < FAIR
            region.doubted = self.missed and not again
            region.setbacks *= self.missed
            self.rebuffs += region.radius < LOCAL and seen[0] == np.inf
            poised = region.doubted and (
                failed or not len(self._wanted(z, objective.slopes[0], frame))
            )
            region.radius *= next_radius(ratio, min(length, 1.0), poised)
        if len(z) > len(centre) + 2 and not self.pressed:
            self._reshape(region, *np.linalg.eigh(objective.hessians[0]))
        return gain
