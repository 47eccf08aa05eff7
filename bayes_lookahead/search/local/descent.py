"""A descent to the nearest minimum: SLSQP on continuous axes, compass steps on integer ones."""

from collections import deque

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger, Request, Task
from bayes_lookahead.search.local.basins import HOPELESS, Basins, End
from bayes_lookahead.search.local.slsqp import Slsqp

ORIGIN = "descent"
#: Progress is judged over this many iterations.
WINDOW = 3
#: A descent that keeps stepping onto failed points is at a wall, which CMA-ES follows better.
MAX_FAILURES = 8


class Descent:
    def __init__(self, ledger: Ledger, basins: Basins, end: End, reach: float) -> None:
        """`reach` is the length of the first step, in widths of the domain."""
        self.ledger, self.space, self.basins, self.end = ledger, ledger.space, basins, end
        self.reach = reach
        self.axes = np.flatnonzero(~self.space.integer)
        self.spread = ledger.spread() or abs(end.value) or 1.0
        self.central, self.crawls = False, 0
        self.recent: deque[float] = deque()

    def run(self) -> Task[None]:
        end, mixed = self.end, 0 < len(self.axes) < self.space.dimensions
        end.start = end.point, end.value
        stride = min(self.reach, 0.25)
        while True:
            if len(self.axes) < self.space.dimensions:
                before = end.value
                yield from self._compass(stride)
                if not mixed or (stride == 0 and end.value == before):
                    end.settled, end.pace = end.settled or not mixed, 0.0
                    break
                stride = 0
            yield from self._slsqp()
            if not mixed or end.repeat:
                break
        self.basins.close(end)

    def _evaluate(self, points: np.ndarray) -> Task[np.ndarray]:
        points = self.space.snap(points)
        values = yield Request(points, ORIGIN)
        self.end.offer(points, values)
        return values

    def _compass(self, stride: float) -> Task[None]:
        moves = np.eye(self.space.dimensions)[self.space.integer]
        while True:
            point, value = self.end.point, self.end.value
            unit = self.space.step(point)
            steps = moves * np.maximum(stride, unit)
            steps = np.vstack([steps, -steps])
            values = yield from self._evaluate(point + steps)
            if np.count_nonzero(values < value) > 1:
                yield from self._evaluate(point + steps[values < value].sum(axis=0, keepdims=True))
            if self.end.value == value:
                if stride <= unit[self.space.integer].min():
                    return
                stride /= 2

    def _gradient(self, point: np.ndarray, value: float) -> Task[np.ndarray]:
        """Finite differences in one batch. A failed neighbour makes its axis one-sided or flat."""
        noise = max(self.ledger.resolution(value) / self.spread, 1e-17)
        wanted = 0.05 * noise ** (1 / 3) if self.central else 0.3 * noise**0.5
        h = np.minimum(np.maximum(wanted, 16 * self.space.grain[self.axes]), 0.1)
        count, at = len(self.axes), point[self.axes]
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

    def _slsqp(self) -> Task[None]:
        end, axes = self.end, self.axes
        point, value = end.point, end.value
        slope = yield from self._gradient(point, value)
        steepest = float(np.abs(slope).max())
        if not 0 < steepest < np.inf:
            return
        # SLSQP's first step is the gradient itself, so these units make it `reach` long.
        zero, unit = value, steepest * float(np.linalg.norm(slope / steepest)) / self.reach
        solver = Slsqp(point[axes])
        solver.answer(0.0)
        solver.answer(slope / unit)
        self.recent, self.crawls = deque([value], WINDOW + 1), 0
        anchor, tries, failures = point, 0, 0
        while solver.question and np.isfinite(solver.question[1]).all():
            kind, x = solver.question
            point = point.copy()
            point[axes] = np.minimum(np.maximum(x, 0.0), 1.0)
            if kind == "value":
                [value] = yield from self._evaluate(point[None])
                tries, failures = tries + 1, failures + (value == np.inf)
                if failures > MAX_FAILURES:
                    return
                solver.answer(min((value - zero) / unit, 1e6 if value < np.inf else 1.0))
                continue
            if value == np.inf or self.basins.recognize(end):
                return
            if self._at_rest(np.abs(point - anchor).max(), tries):
                break
            anchor, tries = point, 0
            solver.answer((yield from self._gradient(point, value)) / unit)
        end.settled = True

    def _at_rest(self, step: float, tries: int) -> bool:
        """Judge an iteration by its step and by the `tries` of its line search.

        Only the leading descent earns central differences, when forward ones stop helping.
        """
        end, recent = self.end, self.recent
        recent.append(end.value)
        end.pace, behind = recent[0] - recent[-1], end.value - self.ledger.best
        if recent[-2] - recent[-1] <= max(
            4 * self.ledger.resolution(end.value), 1e-16 * self.spread
        ):
            if self.central or behind > 0:
                return True
            self.central = True
        if len(recent) > WINDOW:
            self.crawls += self.central and tries >= 4 and step < 1e-6
            if self.crawls >= 3 or end.pace < HOPELESS * behind:
                return True
        self.central |= bool(step < 1e-5 and tries >= 3 and behind <= 0)
        return False
