"""A derivative-free Gauss-Newton descent, for a sum of squares whose residuals are known.

Each step minimizes |r + J·s + q(s)|² over |s| <= radius and the bounds, where J and the quadratic
term q come from `Surrogate`. The trust region and the geometry steps follow Cartis and Roberts
(2019), and the reuse of every point paid for follows Wild (2017).
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.residuals.surrogate import Surrogate, likeliest_noise
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local import subproblem
from bayes_lookahead.search.local.neighbours import Neighbours
from bayes_lookahead.search.local.results import HOPELESS, LocalResult, LocalResults
from bayes_lookahead.search.local.trust_region import FAIR, FINEST, GOOD, LOCAL, ORIGIN

#: The model is fitted to this many points for each dimension and 6 more, up to the second.
POINTS, MAX_POINTS = 3, 250
#: Gauss-Newton iterations on the surrogate, after the linear step.
CORRECTIONS = 3
#: The points are badly poised if the slope's error is over this many radii in some direction.
POISED = 2.0
#: A geometry step is this many radii long. No slope needs a shorter one than the second.
GEOMETRY, SHORTEST = 0.3, 1e-7
#: After a good step the radius is this multiple of its length. After a bad one, the second.
GROW, SHRINK = 2.5, 0.5
#: The search has converged if a step predicts less than this share of the value.
NEGLIGIBLE = 1e-12
#: Points whose residuals changed by over this many times their typical size are distrusted.
BLOWN_UP = 3.0
#: The radii of a batch's further trials, as multiples of the first's.
BATCH_RADII = (3.0, 0.3, 10.0)
#: So many infeasible trials, or failed short ones for each dimension, end it for other methods.
MAX_FAILED_STEPS = 3
#: The region's width on each axis tends to the Jacobian's column norm to minus this power (Moré,
#: 1978), by the second share in each step. Norms count down to the third times the largest.
METRIC, ADAPT, WEAKEST = 0.7, 0.3, 1e-4


class Model(NamedTuple):
    """Residuals about the centre, in an orthonormal basis of those that were seen."""

    surrogate: Surrogate
    #: (k,), (k, D) and (point, k).
    centre: np.ndarray
    jacobian: np.ndarray
    curvatures: np.ndarray

    def at(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals after a step, and their Jacobian there."""
        offsets = self.surrogate.offsets
        along = offsets @ step
        residuals = self.centre + self.jacobian @ step + along**2 @ self.curvatures
        return residuals, self.jacobian + 2 * (self.curvatures.T * along) @ offsets

    def gain(self, step: np.ndarray) -> float:
        """Return by how much a step lowers the sum of squares."""
        change = self.jacobian @ step + (self.surrogate.offsets @ step) ** 2 @ self.curvatures
        return -float(change @ (2 * self.centre + change))


def linear_step(
    residuals: np.ndarray, jacobian: np.ndarray, radius: float, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Minimize |r + J·s| over |s| <= radius and low <= s <= high, by an active set."""
    slope, step = jacobian.T @ residuals, np.zeros(len(low))
    free = ~(((low >= 0) & (slope > 0)) | ((high <= 0) & (slope < 0)))
    while free.any() and (room := radius**2 - step[~free] @ step[~free]) > 0:
        part, rest = np.sqrt(room) * jacobian[:, free], residuals + jacobian @ (step * ~free)
        _, values, axes = np.linalg.svd(part, full_matrices=False)
        if not values[0] > 0:
            break
        squares = np.maximum(values[::-1] / values[0], 1e-10) ** 2
        inside = subproblem.in_ball(part.T @ rest / values[0] ** 2, squares, axes[::-1].T)
        move = np.zeros(len(step))
        move[free] = np.sqrt(room) * inside - step[free]
        space = np.where(move > 0, high - step, step - low).clip(0)
        if not (blocked := np.abs(move) > space).any():
            return np.asarray(step + move)
        shares = np.divide(space, np.abs(move), out=np.full(len(step), np.inf), where=blocked)
        step = np.clip(step + shares.min() * move, low, high)
        free &= shares > shares.min() + 1e-12
    return step


def trial_step(model: Model, radius: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the best of the linear step and its corrections for the quadratic terms."""
    steps = [linear_step(model.centre, model.jacobian, radius, low, high)]
    for _ in range(CORRECTIONS):
        residuals, jacobian = model.at(steps[-1])
        steps.append(linear_step(residuals - jacobian @ steps[-1], jacobian, radius, low, high))
    best = max(steps, key=model.gain)
    return (
        best if model.gain(best) > 0 else max((steps[0] / k for k in (1, 2, 4, 10)), key=model.gain)
    )


class GaussNewton:
    """Moves `result` downhill along `axes`. A trial holds at most `width` points."""

    def __init__(
        self,
        archive: Archive,
        results: LocalResults,
        result: LocalResult,
        axes: np.ndarray,
        width: int,
        rng: np.random.Generator,
    ) -> None:
        self.archive, self.space = archive, archive.space
        self.results, self.result = results, result
        self.axes, self.width, self.rng, d = axes, width, rng, len(axes)
        self.neighbours = Neighbours(archive, result, axes, rng, min(POINTS * d + 6, MAX_POINTS))
        self.radius = self.noise = 0.0
        #: Whether the last trial did badly, so that the model is in doubt.
        self.suspect = True
        #: Geometry steps in a row, and trials that ended on a failure or an infeasible point.
        self.geometry_steps = self.failed_steps = 0
        #: The size of the last request. No more new points than that are its own.
        self.asked = width
        #: The trust region is a ball in these units of each axis.
        self.scale = np.ones(d)
        self.recent = deque([(result.point, result.value)], 2 * d + 6)

    def run(self, radius: float) -> Task[None]:
        """Descend until it converges, nears a known minimum, or meets a constraint."""
        result, self.radius = self.result, radius
        while not (result.converged or result.same_as) and self.failed_steps < MAX_FAILED_STEPS * (
            len(self.axes) + 1
        ):
            if (model := self._fit()) is None:
                return
            predicted = yield from self._step(model)
            self._check_progress(predicted)

    def _fit(self) -> Model | None:
        """Return the model about the best point, or None if that has no residuals."""
        archive, result = self.archive, self.result
        assert archive.responses
        rows = self.neighbours.nearest_rows(np.diag(1 / self.scale) / self.radius, self.asked)[1]
        points = np.vstack([result.point, archive.points.all[rows]])
        x = archive.to_user(points)
        if not (known := archive.responses.known(x))[0]:
            return None
        terms = archive.responses.scaled(x[known])
        offsets = (points[known] - result.point)[:, self.axes] / self.scale
        terms[1:] -= terms[0]
        apart = np.abs(offsets).max(axis=1) > FINEST / 100
        offsets, terms = offsets[apart], np.vstack([terms[0], terms[apart]])
        if terms.shape[1] > len(terms):
            terms = np.linalg.qr(terms.T, mode="r").T
        centre, changes = terms[0], terms[1:]
        typical = BLOWN_UP**2 * (result.value + archive.unit())
        distrust = np.clip(np.square(changes).sum(axis=1) / typical, 1, 1e60)
        if self.suspect and self.radius < LOCAL:
            noises = [self.noise, self.noise / 5, self.radius, 5 * self.radius]
            self.noise = min(likeliest_noise(offsets, changes, noises, distrust), LOCAL)
        surrogate = Surrogate(offsets, self.noise, distrust)
        return Model(
            surrogate, centre, changes.T @ surrogate.slopes.T, surrogate.curvatures(changes)
        )

    def _step(self, model: Model) -> Task[float]:
        """Take a trial step or a geometry step. Returns the decrease that the model predicts."""
        result, step = self.result, trial_step(model, self.radius, *self._limits())
        predicted, length = max(model.gain(step), 0.0), float(np.linalg.norm(step))
        arrived = predicted <= NEGLIGIBLE * result.value or length < FINEST
        min_step = self._min_step()
        reach = max(
            SHORTEST if arrived else self.radius, SHORTEST, 2 * self.noise, 2 * min_step.max()
        )
        unknown = int(np.count_nonzero(model.surrogate.errors > POISED * reach))
        if unknown and (self.suspect or arrived) and self.geometry_steps < 2 * len(step) + 2:
            yield from self._geometry_step(
                model, unknown, max(GEOMETRY * reach, 2 * self.noise), min_step
            )
        elif arrived:
            result.mark_converged(predicted)
        else:
            yield from self._trial(model, step, predicted)
            if not unknown:
                self._rescale(model)
        return predicted

    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest step on each axis that keep within the bounds."""
        centre = self.result.point[self.axes]
        return -centre / self.scale, (1 - centre) / self.scale

    def _trial(self, model: Model, step: np.ndarray, predicted: float) -> Task[None]:
        """Evaluate a step, and set the radius by the ratio of its gain to the prediction."""
        result, centre, before = self.result, self.result.point[self.axes], self.result.value
        length, extra = (
            float(np.linalg.norm(step)),
            (self.width - 1) * (before <= self.archive.best),
        )
        others = [trial_step(model, k * length, *self._limits()) for k in BATCH_RADII[:extra]]
        aim, request = self._points(step[None]), self._request(np.array([step, *others]))
        values = yield request
        result.update_best(request.points, values)
        ratio = (before - values.min()) / predicted if request.fresh else -np.inf
        if result.value < before:
            length = float(np.linalg.norm((result.point[self.axes] - centre) / self.scale))
        self.suspect, self.geometry_steps = ratio < FAIR, 0
        if ratio >= GOOD:
            self.radius = min(max(GROW * length, SHRINK * self.radius), np.sqrt(len(centre)))
        elif ratio >= FAIR:
            self.radius = max(length, SHRINK * self.radius)
        else:
            self.radius = max(SHRINK * length, self.radius / 10)
        if values[0] == np.inf:
            infeasible = self.archive.outputs_at(request.points[:1])[0, 0] < np.inf
            self.failed_steps += (len(centre) + 1) * infeasible or length < LOCAL
        if not self.space.allows(self.space.to_user(aim))[0]:
            self.failed_steps += len(centre) + 1

    def _rescale(self, model: Model) -> None:
        """Widen the region on the axes along which the residuals change least."""
        norms = np.linalg.norm(model.jacobian, axis=0) / self.scale + 1e-300
        logs = np.log(np.maximum(norms / norms.max(), WEAKEST))
        self.scale = self.scale ** (1 - ADAPT) * np.exp(-ADAPT * METRIC * (logs - logs.mean()))

    def _min_step(self) -> np.ndarray:
        """Return the shortest move on each axis that changes the point."""
        return np.maximum(self.space.step(self.result.point), self.space.min_step)[self.axes]

    def _geometry_step(
        self, model: Model, unknown: int, length: float, min_step: np.ndarray
    ) -> Task[None]:
        """Evaluate along the least known directions: downhill, unless a bound is in the way."""
        centre, errors = self.result.point[self.axes], model.surrogate.errors
        count = unknown if errors[unknown - 1] > 1 else min(unknown, self.width)
        moves = model.surrogate.directions[:, :count].T
        if self.geometry_steps > unknown:  # Those points have failed, or were known already.
            moves = moves + self.rng.normal(size=moves.shape) / np.sqrt(len(centre))
        moves = moves * np.where(moves @ (model.jacobian.T @ model.centre) > 0, -1, 1)[:, None]
        moves = moves * np.maximum(length, 1.5 * min_step / self.scale)
        ahead, behind = (
            ((np.clip(centre + m * self.scale, 0, 1) - centre) * m).sum(axis=1)
            for m in (moves, -moves)
        )
        request = self._request(np.where((ahead < behind / 2)[:, None], -moves, moves))
        values = yield request
        self.result.update_best(request.points, values)
        self.geometry_steps += count
        if values.min() == np.inf:
            self.radius *= SHRINK ** (1 / unknown)
        self.suspect = False

    def _points(self, steps: np.ndarray) -> np.ndarray:
        points = np.repeat(self.result.point[None], len(steps), axis=0)
        points[:, self.axes] += steps * self.scale
        return points.clip(0, 1)

    def _request(self, steps: np.ndarray) -> Request:
        self.asked = max(len(steps), self.width)
        return Request(self.space.project(self._points(steps)), ORIGIN)

    def _check_progress(self, predicted: float) -> None:
        """Note the search's progress, and end it if it has no more to find."""
        result, recent = self.result, self.recent
        if result.converged:
            return
        recent.append((result.point, result.value))
        result.note_progress(*recent[0], predicted, self.radius / len(self.axes))
        behind = result.value - self.archive.best
        slow = len(recent) == recent.maxlen and result.improvement < HOPELESS * behind
        finest = max(FINEST, self.noise / 300, self._min_step().min() / 4)
        if not self.results.mark_if_known(result) and (slow or self.radius < finest):
            result.mark_converged(result.improvement if slow else predicted)
