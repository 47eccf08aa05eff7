"""A quasi-Newton descent on the continuous axes: SLSQP (Kraft, 1988) with finite differences.

It takes more evaluations than the trust-region method, but little time for each.
"""

from collections import deque

import numpy as np

from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local import feasible_differences
from bayes_lookahead.search.local.results import HOPELESS
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.local.slsqp import Slsqp

#: Progress is judged over this many iterations.
WINDOW = 3
#: A descent that steps onto more failed points than this is at a hidden constraint.
MAX_FAILURES = 8
#: Differences are taken over these multiples of the square root of the rounding error (forward) and
#: its cube root (central), which balance rounding against curvature; and over at most `WIDEST`.
FORWARD = 0.3
CENTRAL = 0.05
WIDEST = 0.1
#: A step this short, after a line search of this many tries, shows a gradient that is too crude.
SHORT_STEP = 1e-5
TRIES = 3
#: With central differences, this many still shorter steps end the descent.
MAX_TINY_STEPS = 3


class QuasiNewton:
    """Descends from the best point of `search`, with its evaluations."""

    def __init__(self, search: LocalSearch) -> None:
        self.search = search
        self.archive = search.archive
        self.space = search.space
        start = search.reached.point
        self.axes = self.space.active_axes(start, ~self.space.discrete)
        #: The lower bounds. On a periodic axis, that is half a period below the start.
        self.low = (start - self.space.centred(start))[self.axes]
        self.unit = self.archive.unit()
        #: The shortest difference on each axis, and (axis, D) the move of 1 along each.
        self.least = 16 * self.space.min_step[self.axes]
        self.moves = np.eye(self.space.dimensions)[self.axes]
        self.central = False
        self.tiny_steps = 0
        #: The best value after each of the last iterations.
        self.recent = deque([search.reached.value], WINDOW + 1)

    def _gradient(self, point: np.ndarray, value: float) -> Steps[np.ndarray]:
        """Return the gradient by finite differences, which are evaluated in one batch.

        The steps suit the values' rounding (Gill, Murray and Wright, 1981, section 8.6). A failed
        neighbour makes its axis one-sided or flat.
        """
        noise = max(self.archive.rounding.step(value) / self.unit, 1e-17)
        wanted = CENTRAL * noise ** (1 / 3) if self.central else FORWARD * noise**0.5
        h = np.minimum(np.maximum(wanted, self.least), WIDEST)
        if self.space.region:
            forward = np.minimum(h, np.maximum(FORWARD * noise**0.5, self.least))
            inside = feasible_differences.neighbours(self.space, point, self.axes, forward, h.max())
            if inside is not None:
                values = yield self.search.ask(inside)
                return feasible_differences.slope((inside - point)[:, self.axes], values - value)
        at = self.space.centred(point)[self.axes]
        h = np.where(at + h > 1, -h, h)
        # (side, axis), as floating point has them.
        runs = np.array([at + h, (at - h).clip(0, 1)] if self.central else [at + h]) - at
        values = yield self.search.ask(
            (point + runs[..., None] * self.moves).reshape(-1, len(point))
        )
        changes = values.reshape(runs.shape) - value
        if values.max() == np.inf:
            runs[changes == np.inf] = 0.0
            changes[changes == np.inf] = 0.0
        change = changes[0] - changes[1] if self.central else changes[0]
        run = runs[0] - runs[1] if self.central else runs[0]
        return np.asarray(change / np.where(run == 0, 1.0, run))

    def _point_at(self, x: np.ndarray) -> np.ndarray:
        """Return the point for SLSQP's x, which may lie outside a curved constraint."""
        point = self.search.reached.point.copy()
        point[self.axes] = x
        space = self.space
        return space.beside(space.project(point[None])[0], point) if space.region else point

    def run(self, reach: float) -> Steps[Status]:
        """Answer SLSQP's questions. Its first step has this length, in widths of the domain."""
        search = self.search
        point = search.reached.point
        value = search.reached.value
        anchor = point
        zero = value
        slope = yield from self._gradient(point, value)
        search.context.results.note_slopes(self.axes, slope)
        steepest = float(np.abs(slope).max())
        if not 0 < steepest < np.inf:
            return search.rest(0.0)
        # SLSQP's first step is the gradient itself, so these units make it `reach` long.
        unit = steepest * float(np.linalg.norm(slope / steepest)) / reach
        constraints = feasible_differences.for_slsqp(self.space, point, self.axes)
        solver = Slsqp(point[self.axes], constraints, self.low)
        solver.answer(0.0)
        solver.answer(slope / unit)
        tries = 0
        failures = 0
        predicted = 0.0
        while solver.question and np.isfinite(solver.question[1]).all():
            kind, x = solver.question
            x = np.minimum(np.maximum(x, self.low), self.low + 1)
            point = self._point_at(x)
            if kind == "value":
                predicted = max(predicted, float(slope @ (anchor - point)[self.axes]))
                value = (yield search.ask(point[None])).item()
                tries += 1
                if value == np.inf:
                    failures += 1
                if failures > MAX_FAILURES:
                    return Status.BLOCKED
                change = value - zero
                if self.space.region:  # Outside a constraint the value is extrapolated.
                    change += slope @ (x - point[self.axes])
                solver.answer(min(change / unit, 1e6 if value < np.inf else 1.0))
            elif value == np.inf:
                return Status.STOPPED
            elif search.meets_known():
                return Status.MERGED
            elif self._has_converged(np.abs(point - anchor).max(), tries):
                return search.rest(self.recent[-2] - search.reached.value)
            else:
                anchor = point
                tries = 0
                predicted = 0.0
                slope = yield from self._gradient(point, value)
                solver.answer(slope / unit)
        # Where SLSQP stops by itself, its last full step may be the one that hit the minimum. What
        # is left is then what the slope predicted for the step after.
        last_gain = self.recent[-2] - search.reached.value if len(self.recent) > 1 else 0.0
        return search.rest(min(last_gain, predicted))

    def _has_converged(self, step: float, tries: int) -> bool:
        """Judge an iteration by its `step` and by the `tries` of its line search.

        When forward differences stop helping, the leading descent changes to central ones.
        """
        recent = self.recent
        value = self.search.reached.value
        recent.append(value)
        improvement = recent[0] - value
        behind = value - self.archive.best
        self.search.note_progress(improvement, step)
        if recent[-2] - value <= max(4 * self.archive.rounding.step(value), 1e-16 * self.unit):
            if self.central or behind > 0:
                return True
            self.central = True
        if len(recent) > WINDOW:
            if self.central and tries > TRIES and step < SHORT_STEP / 10:
                self.tiny_steps += 1
            if self.tiny_steps >= MAX_TINY_STEPS or improvement < HOPELESS * behind:
                return True
        if step < SHORT_STEP and tries >= TRIES and behind <= 0:
            self.central = True
        return False
