"""A derivative-free trust-region method, whose model uses the nearest of all evaluated points.

Each iteration fits a quadratic m to the points about the best one (`gaussian_process`), and solves

    minimize m(z) = g·z + z'Hz / 2    over |z| ≤ 1 and the bounds on x = centre + radius · shape @ z

(`subproblem`). The ratio of the actual to the predicted decrease sets the next radius. Where the
points are not well poised, a geometry step takes the place of a trial. This is the scheme of Conn,
Scheinberg and Vicente, *Introduction to Derivative-Free Optimization* (2009), chapter 10.

With several workers it keeps several points pending, and fits again whenever a value comes. While a
trial is pending near the model's minimum, further points go around it, for the next fit.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local import gaussian_process, subproblem
from bayes_lookahead.search.local.neighbours import Neighbours
from bayes_lookahead.search.local.pending import Pending, around
from bayes_lookahead.search.local.results import HOPELESS, LocalResult, LocalResults

ORIGIN = "descent"
#: A step is fair, and good, if it gains these shares of the predicted decrease.
FAIR, GOOD = 0.1, 0.6
#: The radius changes by at most these factors in a step.
GROW, SHRINK = 2.0, 0.25
#: The radius shrinks by this after a point that could not be used, in one unknown direction.
BLOCKED = 0.7
#: The points are well poised if their weighted second moment reaches this in every direction.
POISED = 0.3
#: A step shorter than this, in radii, means that the model's minimum is reached.
SHORT_STEP = 0.02
#: Each step takes the region's axes this power of the way to the Hessian's, whose eigenvalues
#: count up to this ratio.
ADAPT, CONDITION = 0.15, 1e2
#: No axis of the region is longer or thinner than these, in radii.
LONGEST, THINNEST = 1e4, 1e-10
#: Radii in widths of the domain: below the first a search is local enough to be given up or to
#: leave integers alone, below the second a model at its minimum is believed, and the last ends all.
LOCAL, FINE, FINEST = 0.02, 1e-5, 1e-11
#: After this many bad trials in a row the radius shrinks, even if the points are badly poised.
MAX_BAD_STEPS = 3
#: This many short steps onto failed points, times D + 1, show a hidden constraint.
MAX_FAILED_STEPS = 2
#: A step is not tried if a pending point is nearer to it than this share of its length.
APART = 0.4
#: The leader keeps this share of the workers busy, and leaves the rest to other searches. More than
#: D pending points, or than the second number if that is more, would teach it little.
LEADER_SHARE, LEADER_WIDTH = 0.65, 5


@dataclass
class Ellipsoid:
    """The ellipsoid centre + radius * shape @ z, |z| <= 1, and what was learnt in it."""

    radius: float
    shape: np.ndarray
    smoothness: gaussian_process.Smoothness = field(default_factory=gaussian_process.Smoothness)
    #: Whether the last trial did so badly that the model is in doubt.
    suspect: bool = False
    #: Trials in a row that did so.
    bad_steps: int = 0
    #: Geometry steps that added nothing. Each turns the next to another direction.
    blocked: int = 0


def second_moments(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, least first, and eigenvectors of Σ w z z' for offsets z (point, D).

    Far points have small weights w. A small eigenvalue marks a direction in which the slope is
    unknown.
    """
    squares = np.einsum("ij,ij->i", z, z)
    weights = 1 / ((1 + (squares / 4) ** 2) * (squares + 0.1))
    return np.linalg.eigh((z.T * weights) @ z)


def next_radius(ratio: float, length: float, poised: bool) -> float:
    """Return the factor on the radius, after a trial that gained `ratio` of its prediction.

    `length` is the step's, in radii. A bad trial shrinks the region only if the points were
    `poised`, since otherwise the model may be at fault and not the radius.
    """
    if ratio >= GOOD:
        return min(max(GROW * length, SHRINK), GROW)
    if ratio >= FAIR:
        return max(length, 1 / GROW)
    return max(min(length, 1 / GROW), SHRINK) if poised else 1.0


class TrustRegion:
    """Moves `result` downhill along `axes`. A batch holds `width` points."""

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
        self.axes, self.workers, self.rng = axes, width, rng
        d = len(axes)
        self.neighbours = Neighbours(archive, result, axes, rng)
        self.lattice = bool(self.space.discrete[axes].any())
        #: A coarse descent ends once it is local, and leaves the rest to other steps.
        self.coarse = self.lattice
        self.unit = archive.unit()
        #: Short steps that ended on a failure or a penalty.
        self.failed_steps = self.iteration = 0
        #: The best point and value after each of the last steps, by which progress is judged.
        self.recent = deque([(result.point, result.value)], 3 * d + 6)
        self.pending = Pending(result, ORIGIN)
        #: How many points the last step could add.
        self.count = 1

    @property
    def width(self) -> int:
        """The most pending points. One at a time wastes the fewest, so only the leader has more."""
        if self.result.value > self.archive.best:
            return 1
        return min(round(LEADER_SHARE * self.workers), max(len(self.axes), LEADER_WIDTH))

    def run(self, radius: float) -> Task[None]:
        """Iterate from this radius until the search converges or is given up."""
        result, d = self.result, len(self.axes)
        region = Ellipsoid(radius, np.eye(d))
        while not result.converged:
            self.iteration += 1
            before = region.radius
            while len(self.pending) >= self.width:  # It has lost the lead.
                yield from self.pending.wait()
            self.count = self.width - len(self.pending)
            predicted = yield from self._step(region)
            region.radius = min(region.radius, 1.0)
            region.smoothness = region.smoothness.moved("decay", 2 * np.log(region.radius / before))
            if region.radius < FINEST:
                result.mark_converged(predicted)
            if result.converged or self._should_stop(region, predicted):
                return

    def _should_stop(self, region: Ellipsoid, predicted: float) -> bool:
        """Note the search's progress, and return whether it ends here.

        It does on its way into a known minimum, when too slow to catch the best, or at a hidden
        constraint.
        """
        result, recent = self.result, self.recent
        recent.extend([(result.point, result.value)] * min(self.count, len(self.axes)))
        point, value = recent[0]
        result.note_progress(point, value, predicted, region.radius / len(self.axes))
        if self.results.mark_if_known(result):
            return True
        if region.radius >= LOCAL:
            return False
        behind = result.value - self.archive.best
        if self.archive.noisy or (
            len(recent) == recent.maxlen and value - result.value < HOPELESS * behind
        ):
            result.mark_converged(result.improvement)
        result.blocked_by_failures = self.failed_steps > MAX_FAILED_STEPS * (len(self.axes) + 1)
        return result.converged or self.coarse or result.blocked_by_failures

    def _frame(self, region: Ellipsoid) -> np.ndarray:
        """Return the region's axes as columns. On an integer's axis it reaches the next value."""
        frame = region.radius * region.shape
        if self.lattice:
            steps = self.space.step(self.result.point)[self.axes]
            frame *= np.maximum(steps / np.linalg.norm(frame, axis=1), 1.0)[:, None]
        return frame

    def _step(self, region: Ellipsoid) -> Task[float]:
        """Take a trial step or a geometry step. Returns the decrease that the model predicted."""
        result, frame = self.result, self._frame(region)
        inverse, centre, before = np.linalg.inv(frame), result.point[self.axes], result.value
        z, outputs = self.neighbours.nearest(inverse, self.width)
        changes = (outputs[:, 0] - result.value) / self.unit
        model = gaussian_process.fit(z, changes, region.smoothness, self.iteration)
        if model and self.count > 1:  # More points have come, so the smoothness may move further.
            model = gaussian_process.fit(z, changes, model.smoothness, self.iteration + 1)
        if model is None:
            region.radius /= GROW
            region.smoothness = gaussian_process.Smoothness()
            return result.improvement
        slope, hessian, region.smoothness = model
        eigenvalues, axes = np.linalg.eigh(hessian)
        step = subproblem.in_bounds(
            subproblem.in_ball(slope, eigenvalues, axes), slope, hessian, frame, centre
        )
        length = np.sqrt(step @ step)
        predicted = max(-self.unit * float(slope @ step + step @ hessian @ step / 2), 0.0)
        coming = (self.pending.points[:, self.axes] - centre) @ inverse.T
        taken = np.vstack([z, coming]) if len(coming) else z
        moments, directions = second_moments(taken)
        poised, resolution = moments[0] >= POISED, self.archive.rounding.step(before)
        visible, spread = predicted > resolution, max(length, SHRINK) / GROW

        if not poised and (region.suspect or length < SHORT_STEP or not visible):
            unknown = max(int(np.sum(moments < POISED)), 1)
            yield from self._geometry_step(region, frame, inverse, slope, directions, unknown)
        elif not visible or length < 1e-6:
            if self.pending:
                yield from self.pending.wait()
            else:
                self._close_in(region, changes, predicted)
        elif (np.linalg.norm(coming - step, axis=1) < APART * length).any():
            steps = around(step, spread, taken, self.count, self.rng)
            yield from self.pending.add(self._request(steps, frame))
        else:
            steps = np.vstack([step, around(step, spread, taken, self.count - 1, self.rng)])
            yield from self._trial_step(region, frame, steps, predicted, poised)
        if len(z) > len(centre) + 2:
            self._reshape(region, eigenvalues, axes)
        return predicted

    def _close_in(self, region: Ellipsoid, changes: np.ndarray, predicted: float) -> None:
        """Shrink a region whose model shows no way down, and mark convergence if none is left."""
        result, rounding = self.result, self.archive.rounding
        flat = self.unit * np.abs(changes).max() <= 50 * rounding.arithmetic(result.value)
        if flat or region.radius < FINE or rounding.printed:
            result.mark_converged(predicted)
        region.radius /= 10

    def _geometry_step(
        self,
        region: Ellipsoid,
        frame: np.ndarray,
        inverse: np.ndarray,
        slope: np.ndarray,
        directions: np.ndarray,
        unknown: int,
    ) -> Task[None]:
        """Evaluate along one of the first `unknown` directions, in which points are lacking."""
        centre = self.result.point[self.axes]
        directions[:, :unknown] = np.roll(directions[:, :unknown], -region.blocked, axis=1)
        moves = self._geometry_directions(directions, slope, frame, inverse)
        request = self._request(moves[:, : self.count].T, frame)
        reached = (request.points[0, self.axes] - centre) @ inverse.T @ moves[:, 0]
        region.suspect = False

        def handle(value: float) -> None:
            # A point that adds nothing, being failed, far off, known or on a bound, must not recur.
            if not (request.fresh and reached > POISED and value < self.neighbours.ceiling()):
                region.radius *= BLOCKED ** (1 / np.sqrt(unknown))
                region.blocked += 1

        return self.pending.add(request, handle)

    def _trial_step(
        self,
        region: Ellipsoid,
        frame: np.ndarray,
        steps: np.ndarray,
        predicted: float,
        poised: bool,
    ) -> Task[None]:
        """Evaluate the `steps`, and set the radius by the ratio of actual to predicted decrease."""
        before, radius = self.result.value, region.radius
        request, length = self._request(steps, frame), np.sqrt(steps[0] @ steps[0])

        def handle(value: float) -> None:
            ratio = (before - self.result.value) / predicted if request.fresh else -np.inf
            region.suspect = ratio < FAIR
            self.failed_steps += radius < LOCAL and value >= self.neighbours.ceiling()
            region.bad_steps = (region.bad_steps + 1) * region.suspect
            wasted = not request.fresh or value == np.inf or region.bad_steps > MAX_BAD_STEPS
            region.radius = radius * next_radius(ratio, length, poised or wasted)

        return self.pending.add(request, handle)

    def _reshape(self, region: Ellipsoid, eigenvalues: np.ndarray, axes: np.ndarray) -> None:
        """Stretch the region along the directions in which the Hessian's eigenvalues are small."""
        if steepest := np.abs(eigenvalues).max():
            logs = np.log(np.maximum(np.abs(eigenvalues) / steepest, 1 / CONDITION))
            # A whole batch counts as three steps at most, and a part of one as its share of that.
            rate = ADAPT * min(self.width, 3) * min(self.count / self.width, 1) / 2
            shape = region.shape @ axes * np.exp((logs.mean() - logs) * rate)
            if np.abs(shape).max() < LONGEST and np.abs(np.linalg.inv(shape)).max() < 1 / THINNEST:
                region.shape = shape

    def _geometry_directions(
        self, directions: np.ndarray, slope: np.ndarray, frame: np.ndarray, inverse: np.ndarray
    ) -> np.ndarray:
        """Return the least known directions as columns: downhill, unless a bound is in the way."""
        centre = self.result.point[self.axes][:, None]
        moves = directions * np.where(slope @ directions > 0, -1, 1)
        ahead, behind = (
            ((inverse @ (np.clip(centre + frame @ m, 0, 1) - centre)) * m).sum(axis=0)
            for m in (moves, -moves)
        )
        moves = np.where(ahead < behind / 2, -moves, moves)
        return np.hstack([moves, -moves])

    def _request(self, steps: np.ndarray, frame: np.ndarray) -> Request:
        points = np.repeat(self.result.point[None], len(steps), axis=0)
        points[:, self.axes] += steps @ frame.T
        return Request(self.space.snap(points), ORIGIN)
