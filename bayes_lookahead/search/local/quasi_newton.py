"""A quasi-Newton descent on the continuous axes: SLSQP (Kraft, 1988) with finite differences.

It takes more evaluations than the trust-region method, but little time for each.
"""

from collections import deque

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local import feasible_differences
from bayes_lookahead.search.local.results import HOPELESS, LocalResult, LocalResults
from bayes_lookahead.search.local.slsqp import Slsqp

ORIGIN = "descent"
#: Progress is judged over this many iterations.
WINDOW = 3
#: A descent that keeps stepping onto failed points is at a hidden constraint, which CMA-ES follows
#: better.
MAX_FAILURES = 8
#: Differences are taken over these multiples of the square root of the rounding error (forward) and
#: its cube root (central), which balance rounding against curvature; and over at most `WIDEST`.
FORWARD, CENTRAL, WIDEST = 0.3, 0.05, 0.1
#: A step this short, after a line search of this many tries, shows a gradient that is too crude.
SHORT_STEP, TRIES = 1e-5, 3
#: With central differences, this many still shorter steps end the descent.
MAX_TINY_STEPS = 3


class QuasiNewton:
    """Moves `result` downhill. `reach` is the length of the first step, in widths of the domain."""

    def __init__(
        self, archive: Archive, results: LocalResults, result: LocalResult, reach: float
    ) -> None:
        self.archive, self.space = archive, archive.space
        self.results, self.result = results, result
        self.reach = reach
        self.axes = np.flatnonzero(~self.space.discrete)
        self.unit = archive.unit()
        #: The shortest difference on each axis.
        self.least = 16 * self.space.min_step[self.axes]
        self.central, self.tiny_steps = False, 0
        self.recent: deque[float] = deque()

    def _evaluate(self, points: np.ndarray) -> Task[np.ndarray]:
        points = self.space.snap(points)
        values = yield Request(points, ORIGIN)
        self.result.update_best(points, values)
        return values

    def _gradient(self, point: np.ndarray, value: float) -> Task[np.ndarray]:
        """Return the gradient by finite differences, which are evaluated in one batch.

        The steps suit the values' rounding (Gill, Murray and Wright, 1981, section 8.6). A failed
        neighbour makes its axis one-sided or flat.
        """
        noise = max(self.archive.rounding.step(value) / self.unit, 1e-17)
        wanted = CENTRAL * noise ** (1 / 3) if self.central else FORWARD * noise**0.5
        h = np.minimum(np.maximum(wanted, self.least), WIDEST)
        count, at = len(self.axes), point[self.axes]
        if self.space.region:
            forward = np.minimum(h, np.maximum(FORWARD * noise**0.5, self.least))
            inside = feasible_differences.neighbours(self.space, point, self.axes, forward, h.max())
            if inside is not None:
                values = yield from self._evaluate(inside)
                return feasible_differences.slope((inside - point)[:, self.axes], values - value)
        h = np.where(at + h > 1, -h, h)
        moved, axes = at + h, self.axes
        if self.central:
            moved, axes = np.concatenate([moved, (at - h).clip(0, 1)]), np.concatenate([axes, axes])
        points = point[None].repeat(len(axes), axis=0)
        points[np.arange(len(axes)), axes] = moved
        values = yield from self._evaluate(points)
        failed = values == np.inf
        changes = np.where(failed, 0.0, values - value)
        runs = np.where(failed, 0.0, moved - point[axes])
        if self.central:
            changes, runs = changes[:count] - changes[count:], runs[:count] - runs[count:]
        return np.asarray(changes / np.where(runs == 0, 1.0, runs))

    def run(self) -> Task[None]:
        """Answer SLSQP's questions until it converges, or reaches a known minimum."""
        result, axes = self.result, self.axes
        point, value = result.point, result.value
        slope = yield from self._gradient(point, value)
        steepest = float(np.abs(slope).max())
        if not 0 < steepest < np.inf:
            result.mark_converged(0.0)
            return
        # SLSQP's first step is the gradient itself, so these units make it `reach` long.
        zero, unit = value, steepest * float(np.linalg.norm(slope / steepest)) / self.reach
        solver = Slsqp(point[axes], feasible_differences.for_slsqp(self.space, point, axes))
        solver.answer(0.0)
        solver.answer(slope / unit)
        self.recent, self.tiny_steps = deque([value], WINDOW + 1), 0
        anchor, tries, failures, predicted = point, 0, 0, 0.0
        while solver.question and np.isfinite(solver.question[1]).all():
            kind, x = solver.question
            point = point.copy()
            x = point[axes] = np.minimum(np.maximum(x, 0.0), 1.0)
            if self.space.region and not self.space.allows(self.space.to_user(point[None]))[0]:
                [point] = self.space.project(point[None])
            if kind == "value":
                predicted = max(predicted, float(slope @ (anchor - point)[axes]))
                [value] = yield from self._evaluate(point[None])
                tries, failures = tries + 1, failures + (value == np.inf)
                if failures > MAX_FAILURES:
                    result.blocked_by_failures = True
                    return
                # SLSQP may ask outside a curved constraint. There the value is extrapolated.
                change = value - zero + slope @ (x - point[axes])
                solver.answer(min(change / unit, 1e6 if value < np.inf else 1.0))
                continue
            if value == np.inf or self.results.mark_if_known(result):
                return
            if self._has_converged(np.abs(point - anchor).max(), tries):
                predicted = np.inf
                break
            anchor, tries, predicted = point, 0, 0.0
            slope = yield from self._gradient(point, value)
            solver.answer(slope / unit)
        # Where SLSQP stops by itself, its last full step may be the one that hit the minimum. What
        # is left is then what the slope predicted for the step after.
        result.mark_converged(
            min(self.recent[-2] - result.value, predicted) if len(self.recent) > 1 else 0.0
        )

    def _has_converged(self, step: float, tries: int) -> bool:
        """Judge an iteration by its `step` and by the `tries` of its line search.

        When forward differences stop helping, the leading descent changes to central ones.
        """
        result, recent = self.result, self.recent
        recent.append(result.value)
        result.step_length = step
        result.improvement, behind = recent[0] - recent[-1], result.value - self.archive.best
        if recent[-2] - recent[-1] <= max(
            4 * self.archive.rounding.step(result.value), 1e-16 * self.unit
        ):
            if self.central or behind > 0:
                return True
            self.central = True
        if len(recent) > WINDOW:
            self.tiny_steps += self.central and tries > TRIES and step < SHORT_STEP / 10
            if self.tiny_steps >= MAX_TINY_STEPS or result.improvement < HOPELESS * behind:
                return True
        self.central |= bool(step < SHORT_STEP and tries >= TRIES and behind <= 0)
        return False
