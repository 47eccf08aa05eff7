"""SLSQP with finite differences on the continuous axes. It takes little time for each point."""

from collections import deque

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local import feasible
from bayes_lookahead.search.local.ends import HOPELESS, End, Ends
from bayes_lookahead.search.local.slsqp import Slsqp

ORIGIN = "descent"
#: Progress is judged over this many iterations.
WINDOW = 3
#: A descent that keeps stepping onto failed points is at a wall, which CMA-ES follows better.
MAX_FAILURES = 8
#: Differences are taken over these multiples of the square root of the rounding error (forward) and
#: its cube root (central), which balance rounding against curvature; and over at most `WIDEST`.
FORWARD, CENTRAL, WIDEST = 0.3, 0.05, 0.1
#: A step this short, after a line search of this many tries, shows a gradient that is too crude.
SHORT_STEP, TRIES = 1e-5, 3
#: With central differences, this many still shorter steps end the descent.
CRAWLS = 3


class Gradient:
    def __init__(self, ledger: Ledger, ends: Ends, end: End, reach: float) -> None:
        """`reach` is the length of the first step, in widths of the domain."""
        self.ledger, self.space, self.ends, self.end = ledger, ledger.space, ends, end
        self.reach = reach
        self.axes = np.flatnonzero(~self.space.discrete)
        self.spread = ledger.unit()
        self.central, self.crawls = False, 0
        self.recent: deque[float] = deque()

    def _evaluate(self, points: np.ndarray) -> Task[np.ndarray]:
        points = self.space.snap(points)
        values = yield Request(points, ORIGIN)
        self.end.offer(points, values)
        return values

    def _gradient(self, point: np.ndarray, value: float) -> Task[np.ndarray]:
        """Finite differences in one batch. A failed neighbour makes its axis one-sided or flat."""
        noise = max(self.ledger.rounding.step(value) / self.spread, 1e-17)
        wanted = CENTRAL * noise ** (1 / 3) if self.central else FORWARD * noise**0.5
        h = np.minimum(np.maximum(wanted, 16 * self.space.grain[self.axes]), WIDEST)
        count, at = len(self.axes), point[self.axes]
        forward = np.minimum(h, np.maximum(FORWARD * noise**0.5, 16 * self.space.grain[self.axes]))
        if (
            inside := feasible.neighbours(self.space, point, self.axes, forward, h.max())
        ) is not None:
            values = yield from self._evaluate(inside)
            return feasible.slope((inside - point)[:, self.axes], values - value)
        h = np.where(at + h > 1, -h, h)
        moved = np.concatenate([at + h, np.clip(at - h, 0, 1)]) if self.central else at + h
        points = np.repeat(point[None], len(moved), axis=0)
        points[np.arange(len(moved)), np.resize(self.axes, len(moved))] = moved
        values = yield from self._evaluate(points)
        failed = values == np.inf
        rises = np.where(failed, 0.0, values - value)
        runs = np.where(failed, 0.0, moved - np.resize(at, len(moved)))
        if self.central:
            rises, runs = rises[:count] - rises[count:], runs[:count] - runs[count:]
        return np.asarray(rises / np.where(runs == 0, 1.0, runs))

    def run(self) -> Task[None]:
        end, axes = self.end, self.axes
        point, value = end.point, end.value
        slope = yield from self._gradient(point, value)
        steepest = float(np.abs(slope).max())
        if not 0 < steepest < np.inf:
            end.settle(0.0)
            return
        # SLSQP's first step is the gradient itself, so these units make it `reach` long.
        zero, unit = value, steepest * float(np.linalg.norm(slope / steepest)) / self.reach
        solver = Slsqp(point[axes], feasible.for_slsqp(self.space, point, axes))
        solver.answer(0.0)
        solver.answer(slope / unit)
        self.recent, self.crawls = deque([value], WINDOW + 1), 0
        anchor, tries, failures, promise = point, 0, 0, 0.0
        while solver.question and np.isfinite(solver.question[1]).all():
            kind, x = solver.question
            point = point.copy()
            x = point[axes] = np.minimum(np.maximum(x, 0.0), 1.0)
            if self.space.region and not self.space.allows(self.space.to_user(point[None]))[0]:
                [point] = self.space.mend(point[None])
            if kind == "value":
                promise = max(promise, float(slope @ (anchor - point)[axes]))
                [value] = yield from self._evaluate(point[None])
                tries, failures = tries + 1, failures + (value == np.inf)
                if failures > MAX_FAILURES:
                    end.walled = True
                    return
                # SLSQP may ask outside a curved constraint. There the value is extrapolated.
                rise = value - zero + slope @ (x - point[axes])
                solver.answer(min(rise / unit, 1e6 if value < np.inf else 1.0))
                continue
            if value == np.inf or self.ends.recognize(end):
                return
            if self._at_rest(np.abs(point - anchor).max(), tries):
                promise = np.inf
                break
            anchor, tries, promise = point, 0, 0.0
            slope = yield from self._gradient(point, value)
            solver.answer(slope / unit)
        # Where SLSQP stops by itself, its last full step may be the one that hit the minimum. What
        # is left is then what the slope promised for the step after.
        end.settle(min(self.recent[-2] - end.value, promise) if len(self.recent) > 1 else 0.0)

    def _at_rest(self, step: float, tries: int) -> bool:
        """Judge an iteration by its step and by the `tries` of its line search.

        Only the leading descent earns central differences, when forward ones stop helping.
        """
        end, recent = self.end, self.recent
        recent.append(end.value)
        end.stride = step
        end.pace, behind = recent[0] - recent[-1], end.value - self.ledger.best
        if recent[-2] - recent[-1] <= max(
            4 * self.ledger.rounding.step(end.value), 1e-16 * self.spread
        ):
            if self.central or behind > 0:
                return True
            self.central = True
        if len(recent) > WINDOW:
            self.crawls += self.central and tries > TRIES and step < SHORT_STEP / 10
            if self.crawls >= CRAWLS or end.pace < HOPELESS * behind:
                return True
        self.central |= bool(step < SHORT_STEP and tries >= TRIES and behind <= 0)
        return False
