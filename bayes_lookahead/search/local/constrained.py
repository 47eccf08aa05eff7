"""A trust-region descent that follows constraints: cheap ones exactly, the others by models.

Once feasible it stays so. Each step minimizes the objective's model subject to

    c_j(s) + margin_j |s|² ≤ 0

where c_j is the quadratic model of a constraint. The second term is the inner boundary path of
NOWPAC (Augustin and Marzouk, 2014). Here its factor follows the model's recent errors.
"""

from functools import lru_cache

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local import gaussian_process, subproblem
from bayes_lookahead.search.local.constrained_step import Cheap, Problem, Quadratics, solve
from bayes_lookahead.search.local.restoration import pattern_moves
from bayes_lookahead.search.local.results import HOPELESS, LocalResult, LocalResults
from bayes_lookahead.search.local.trust_region import (
    BLOCKED,
    FAIR,
    FINE,
    GROW,
    LOCAL,
    MAX_BAD_STEPS,
    ORIGIN,
    POISED,
    SHORT_STEP,
    Ellipsoid,
    TrustRegion,
    next_radius,
    second_moments,
)

#: A constraint is left out if it would take this many times its steepest rise to reach 0.
OUT_OF_REACH = 3
#: A margin is this multiple of its model's last error, or this share of the margin before.
CAUTION, FORGETTING = 1.5, 0.3
#: Steps keep this far inside a modelled constraint, in its scale, for the sake of rounding.
CLEARANCE = 1e-14
#: A descent that has not become feasible is given up below this radius.
STUCK = 1e-6
#: The leader crawls along a constraint if its last steps together went this many radii.
STEADY = 2.0


class ConstrainedTrustRegion(TrustRegion):
    """The trust-region method with constraints.

    While `result` is infeasible its value is +inf, its point is the least violating, and the steps
    lower the largest constraint.
    """

    def __init__(
        self,
        archive: Archive,
        results: LocalResults,
        result: LocalResult,
        axes: np.ndarray,
        width: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(archive, results, result, axes, width, rng)
        #: For the objective and each constraint: its unit, and its smoothness at a radius of 1.
        self.units = np.r_[self.unit, archive.constraint_scales()]
        self.smoothness = [gaussian_process.Smoothness(0.0)] * len(self.units)
        #: Each constraint's margin, for each squared width of the domain.
        self.margins = np.zeros(archive.n_constraints)
        self.violations: list[float] = []
        #: Whether a constraint turned the last step aside.
        self.active = False
        #: Whether the last trial gained too little.
        self.missed = False
        #: The iteration of the last pattern moves. They come ever more seldom.
        self.last_pattern_move = 0

    def _outputs(self, points: np.ndarray) -> np.ndarray:
        """Return the known outputs of points, each in its own unit."""
        return np.asarray(self.archive.outputs_at(points) / self.units)

    def _should_stop(self, region: Ellipsoid, predicted: float) -> bool:
        if self.result.value < np.inf:
            return super()._should_stop(region, predicted)
        self.violations.append(self._outputs(self.result.point[None])[0, 1:].max())
        earlier, now = self.violations[-(self.recent.maxlen or 0) :][0], self.violations[-1]
        slow = len(self.violations) > (self.recent.maxlen or 0) and earlier - now < HOPELESS * now
        return region.radius < STUCK or (slow and region.radius < LOCAL)

    def _models(
        self, z: np.ndarray, outputs: np.ndarray, at: np.ndarray, radius: float
    ) -> tuple[Quadratics, np.ndarray] | None:
        """Fit the objective, and then each constraint within reach.

        Also returns which those are.
        """
        changes = outputs / self.units - at
        steepest = (np.abs(changes.T) / np.maximum(np.linalg.norm(z, axis=1), 0.1)).max(axis=1)
        near = np.flatnonzero((at + OUT_OF_REACH * steepest > 0)[1:])
        fits = []
        for j in (0, *(1 + near)):
            logs = self.smoothness[j].moved("decay", 2 * np.log(radius))
            if (fit := gaussian_process.fit(z, changes[:, j], logs, self.iteration)) is None:
                self.smoothness[j] = gaussian_process.Smoothness(-2 - 2 * np.log(radius))
                return None
            self.smoothness[j] = fit.smoothness._replace(
                decay=fit.smoothness.decay - 2 * np.log(radius)
            )
            fits.append(fit)
        slopes, hessians = (np.array([fit[k] for fit in fits]) for k in range(2))
        return Quadratics(np.r_[0.0, at[1 + near]], slopes, hessians), near

    def _point(self, step: np.ndarray, frame: np.ndarray) -> np.ndarray:
        point = self.result.point.copy()
        point[self.axes] += frame @ step
        return self.space.snap(point)

    def _cheap(self, frame: np.ndarray) -> Cheap | None:
        """Return the cheap constraints within reach, as functions of the step.

        Between a grid's values a constraint has no value, so there it is taken as linear.
        """
        if (region := self.space.region) is None:
            return None
        excess, slopes = region.linearized(self.result.point, self.axes)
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
        """Return the point to try, and the step to it. The constraints enter only if active."""
        objective, limits, cheap, frame, centre, feasible = problem
        slope, hessian = objective.slopes[0], objective.hessians[0]
        step = subproblem.in_ball(slope, *np.linalg.eigh(hessian))
        step = subproblem.in_bounds(step, slope, hessian, frame, centre)
        self.active = bool(
            not feasible
            or (limits.at(step) > 0).any()
            or (cheap and (cheap.equal.any() or (cheap.at(step) > 0).any()))
        )
        if self.active:
            step = solve(problem, np.zeros(len(centre)))
        grids = self.space.discrete[self.axes]
        if grids.any() and not grids.all():
            rounded = inverse @ (self._point(step, frame)[self.axes] - centre)
            step = solve(problem, rounded, grids)
        [point] = self.space.project(self._point(step, frame)[None])
        return point, inverse @ (point[self.axes] - centre)

    def _geometry_points(self, z: np.ndarray, slope: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """Return points that would make the set better poised, best first.

        Only directions that the cheap constraints leave open count as lacking.
        """
        moments, directions = second_moments(z)
        centre, inverse, region = (
            self.result.point[self.axes],
            np.linalg.inv(frame),
            self.space.region,
        )
        if not (unknown := int(np.sum(moments < POISED))):
            return np.empty((0, self.space.dimensions))
        steps = self._geometry_directions(directions[:, :unknown], slope, frame, inverse).T
        if region:
            excess, slopes = region.linearized(self.result.point, self.axes)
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
        """Evaluate points. Returns their outputs, and whether any was new."""
        result, request = self.result, Request(points, ORIGIN)
        result.update_best(points, (yield request))
        outputs = self._outputs(np.vstack([points, result.point]))
        if result.value == np.inf:
            violations = outputs[:, 1:].max(axis=1)
            if violations.min() < violations[-1]:
                result.point = points[violations.argmin()]
        return outputs[:-1], request.fresh > 0

    def _step(self, region: Ellipsoid) -> Task[float]:
        """Take a trust-region step, after pattern moves if the leader crawls along a constraint."""
        result, recent = self.result, self.recent
        way = np.linalg.norm(result.point - recent[0][0])
        steady = len(recent) == recent.maxlen and region.radius < min(way / STEADY, LOCAL)
        leads = self.active and result.value <= self.archive.best < np.inf and not self.lattice
        if (
            steady
            and leads
            and self.archive.n_constraints
            and self.iteration > 2 * self.last_pattern_move + len(recent)
        ):
            yield from pattern_moves(self.archive, result, self.axes, recent[0][0])
            self.last_pattern_move = self.iteration
        return (yield from self._trust_step(region))

    def _trust_step(self, region: Ellipsoid) -> Task[float]:
        """Take a trial step or a geometry step. Returns the decrease that the model predicted."""
        result, frame, before = self.result, self._frame(region), self.result.value
        inverse, centre, feasible = np.linalg.inv(frame), result.point[self.axes], before < np.inf
        if self.recent[0][1] == np.inf:
            self.recent.clear()
            self.recent.append((result.point, before))
        [at], (z, outputs) = (
            self._outputs(result.point[None]),
            self.neighbours.nearest(inverse, self.width),
        )
        if (found := self._models(z, outputs, at, region.radius)) is None:
            region.radius /= GROW
            return result.improvement
        models, near = found
        objective, limits = (Quadratics(*(a[part] for a in models)) for part in np.s_[:1, 1:])
        tightened = limits._replace(
            levels=np.minimum(limits.levels + CLEARANCE, limits.levels.clip(0)),
            hessians=limits.hessians
            + 2 * feasible * self.margins[near, None, None] * (frame.T @ frame),
        )
        problem = Problem(objective, tightened, self._cheap(frame), frame, centre, feasible)
        point, step = self._solve(problem, inverse)
        length = float(np.linalg.norm(step))
        if feasible:
            predicted, resolution = (
                -objective.at(step)[0],
                self.archive.rounding.step(before) / self.unit,
            )
        else:
            predicted, resolution = limits.levels.max() - limits.at(step).max(), 0.0
        visible = predicted > resolution
        gain = self.unit * max(float(predicted), 0.0) if feasible else np.inf

        doubt = region.suspect or length < SHORT_STEP or not visible
        if doubt and len(wanted := self._geometry_points(z, objective.slopes[0], frame)):
            wanted = np.roll(wanted, -region.blocked, axis=0)[: self.width]
            seen, fresh = yield from self._try(self.space.project(wanted))
            region.bad_steps += 1
            if (
                not fresh
                or seen[0, 0] >= self.neighbours.ceiling() / self.unit
                or (region.bad_steps > MAX_BAD_STEPS + 2 * len(centre))
            ):
                region.radius *= BLOCKED
                region.blocked += 1
            region.suspect = False
        elif not visible or length < 1e-6:
            if feasible and (region.radius < FINE or self.archive.rounding.printed):
                result.mark_converged(gain)
            region.radius /= GROW if self.lattice else 10
            region.bad_steps, self.margins = 0, FORGETTING * self.margins
        else:
            [seen], fresh = yield from self._try(point[None])
            failed = not fresh or seen[0] == np.inf
            if not failed and feasible:
                errors = (seen[1 + near] - limits.at(step)) / np.square(frame @ step).sum()
                self.margins[near] = np.maximum(FORGETTING * self.margins[near], CAUTION * errors)
            if feasible:
                ratio = (before - result.value) / self.unit / predicted
            else:
                ratio = max((at[1:].max() - seen[1:].max()) / predicted, result.value < np.inf)
            # A good step that was only just infeasible is tried again, now that it is known.
            again = feasible and at[0] - seen[0] > FAIR * predicted and not self.missed
            self.missed = ratio < FAIR
            region.suspect = self.missed and not again
            region.bad_steps *= self.missed
            self.failed_steps += region.radius < LOCAL and seen[0] == np.inf
            poised = region.suspect and (
                failed or not len(self._geometry_points(z, objective.slopes[0], frame))
            )
            region.radius *= next_radius(ratio, min(length, 1.0), poised)
        if len(z) > len(centre) + 2 and not self.active:
            self._reshape(region, *np.linalg.eigh(objective.hessians[0]))
        return gain
