"""A level bundle method, which descends along kinks (Brännlund, Kiwiel and Lindberg, 1995).

The bundle holds tangent planes of the objective and of each constraint, at recent points. Their
maximum models a function that is made of smooth pieces. Each step is the shortest s with

    every plane of the objective ≤ f(x) − δ        every plane of a constraint ≤ −margin · δ

The aim δ grows after a step that achieves it, and shrinks when the planes allow no such step. Any
other step adds planes. They come from finite differences at a random point near the step, which
almost surely lies on one piece, as in gradient sampling (Burke, Lewis and Overton, 2005).
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local import feasible_differences
from bayes_lookahead.search.local.results import HOPELESS
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.space.region import shortest

#: In widths of the domain: the first step, that of a restart, and the longest.
FIRST_STEP = 0.01
RESTART_STEP = 1e-5
LONGEST_STEP = 0.3
#: A step may be this many times as long as those before it.
STRIDE = 6
#: The bundle keeps the planes of so many points, times D + 1.
PLANES = 4
#: A step is good if it gains this share of its aim. The aim grows and shrinks by the second.
GOOD = 0.3
FACTOR = 2.0
#: A step keeps as far inside a constraint as this share of the way that its aim needs downhill.
MARGIN = 0.3
#: A plane's point lies this share of a step aside, and its differences are the second share.
ASIDE = 1e-2
DIFFERENCE = 1e-4
#: A finite difference spans at least so many rounding errors.
ROUNDINGS = 1e3
#: In objective scales: the least aim, and the least gain that shows more to come.
FINEST = 1e-13
MATTERS = 1e-8
#: A descent that has stalled may have this multiple of its last gains still to go.
AHEAD = 10
#: The trust region that follows it is at most this many times as long as it is thin.
ELONGATION = 1e4


class Patience(NamedTuple):
    """When a descent has stalled, judged over its last `window` · (D + 1) points with planes.

    It has if it gained less than `gain` objective scales, and its aim is still over `fall` times
    what it was.
    """

    window: int
    gain: float
    fall: float


#: For a basin that may not be the lowest; for such a one that looks convex, where the planes are
#: true bounds; and for one that has stayed the lowest.
BRIEF = Patience(1, 1e-3, 0.03)
CONVEX = Patience(2, 1e-5, 0.03)
LONG = Patience(2, 1e-4, 0.4)


class Planes(NamedTuple):
    """The outputs at a point, and their gradients (output, axis)."""

    point: np.ndarray
    outputs: np.ndarray
    slopes: np.ndarray


class Bundle:
    """Descends from the best point of `search` along `axes`, with its evaluations."""

    def __init__(self, search: LocalSearch, axes: np.ndarray, patient: bool) -> None:
        self.patient = patient
        self.search = search
        self.archive = search.archive
        self.space = search.space
        self.axes = axes
        self.unit = self.archive.unit()
        self.bundle: deque[Planes] = deque(maxlen=PLANES * (len(axes) + 1))
        #: The values' rounding error, in objective scales.
        self.noise = max(self.archive.rounding.step(search.reached.value) / self.unit, 1e-16)

    def run(self) -> Steps[Status]:
        """Descend, and again with new planes: old ones mislead on a function that is not convex."""
        result = self.search.reached
        length = FIRST_STEP
        while True:
            before = result.value
            status = yield from self._descend(length)
            gains = before - result.value > MATTERS * self.unit
            if not (status is Status.CONVERGED and gains and result.value <= self.archive.best):
                return status
            self.bundle.clear()
            length = RESTART_STEP

    def _descend(self, length: float) -> Steps[Status]:
        """Step until the aim is too small to show or to catch the best. `length` is the first's."""
        search = self.search
        result = search.reached
        yield from self._add_planes(result.point, length)
        if not self.bundle:
            return Status.BLOCKED
        aim = length * float(np.linalg.norm(self.bundle[0].slopes[0]))
        finest = max(FINEST, 4 * self.noise) * self.unit
        reach = min(STRIDE**2 * length, LONGEST_STEP)
        history: list[tuple[float, float]] = []
        while aim > max(finest, HOPELESS**2 * (result.value - self.archive.best)):
            search.note_progress(aim, reach / STRIDE)
            result.ahead = aim
            step = self._step(aim)
            if step is None or (length := float(np.linalg.norm(step))) > reach:
                aim /= FACTOR
                continue
            before = result.value
            trial = result.point.copy()
            trial[self.axes] += step
            [trial] = self.space.project(trial[None])
            [[value, *_]] = yield from search.outputs_of(trial[None])
            if before - result.value >= GOOD * aim:
                aim *= FACTOR
                reach = min(max(reach, STRIDE * length), LONGEST_STEP)
            elif value == np.inf:
                reach = length / FACTOR
            else:
                reach /= FACTOR ** (1 / (len(self.axes) + 1))
                reach = min(reach, max(STRIDE * length, reach / FACTOR))
                yield from self._add_planes(trial, length)
                history.append((aim, result.value))
                if status := self._stall(history):
                    return status
            if search.meets_known():
                return Status.MERGED
        return search.rest(aim)

    def _stall(self, history: list[tuple[float, float]]) -> Status | None:
        """Return how a descent ends that has stalled, given its aims and its values so far."""
        result = self.search.reached
        aim, _ = history[-1]
        convex = self._depths()[:, 0].min() > -aim
        patience = LONG if self.patient else CONVEX if convex else BRIEF
        if len(history) <= (window := patience.window * (len(self.axes) + 1)):
            return None
        earlier_aim, earlier_value = history[-1 - window]
        gain = earlier_value - result.value
        if gain > patience.gain * self.unit or aim <= patience.fall * earlier_aim:
            return None
        left = AHEAD * max(gain, aim)
        result.ahead = result.improvement = left
        return Status.STOPPED if left > MATTERS * self.unit else self.search.rest(left)

    def ellipsoid(self) -> tuple[float, np.ndarray]:
        """Return the radius and the shape of a trust region that suits a stalled descent.

        Its axes are those of the mean of g g' over the objective's slopes g, so it is thin across a
        kink and long along it. Along each, the planes change by what the descent may yet gain. On
        a constraint, those slopes say nothing of the way ahead, and the region is a ball.
        """
        slopes = np.array([planes.slopes[0] for planes in self.bundle])
        if self.archive.constrained or not slopes.any():
            return FIRST_STEP, np.eye(len(self.axes))
        squares, directions = np.linalg.eigh(slopes.T @ slopes / len(slopes))
        steepness = np.sqrt(squares.clip(squares.max() / ELONGATION**2))
        lengths = np.minimum(self.search.reached.ahead / steepness, FIRST_STEP)
        return float(lengths.max()), directions * lengths / lengths.max()

    def _add_planes(self, near: np.ndarray, length: float) -> Steps[None]:
        """Take finite differences a little aside from the end of a step of this `length`."""
        space = self.space
        axes = self.axes
        least = ROUNDINGS * max(self.noise, space.min_step[axes].max())
        h = min(max(min(DIFFERENCE * length, self.noise**0.5), least), FIRST_STEP)
        point = near.copy()
        point[axes] += max(ASIDE * length, 10 * h) * self.search.rng.uniform(-1, 1, len(axes))
        [point] = space.project(point[None])
        steps = np.where(point[axes] + h > 1, -h, h)
        others = feasible_differences.neighbours(space, point, axes, np.abs(steps), h)
        if others is None:
            others = space.snap(point + steps[:, None] * np.eye(len(point))[axes])
        runs = space.offsets(others, point)[:, axes]
        here, *there = yield from self.search.outputs_of(np.vstack([point, others]))
        if here[0] < np.inf:
            changes = np.transpose(there - here)
            slopes = [feasible_differences.slope(runs, one) for one in changes]
            self.bundle.append(Planes(point, here, np.array(slopes)))

    def _depths(self) -> np.ndarray:
        """Return (point, output): how far below the best point each plane passes."""
        places, outputs, slopes = map(np.array, zip(*self.bundle, strict=True))
        ways = self.space.offsets(self.search.reached.point, places).take(self.axes, axis=1)
        here = self.archive.outputs[self.search.row]
        return np.asarray(here - outputs - np.vecdot(slopes, ways[:, None]))

    def _step(self, aim: float) -> np.ndarray | None:
        """Return the shortest step that the planes expect to gain the `aim`, if there is one.

        A plane that passes above the best point is lowered, to pass as far below it.
        """
        point = self.search.reached.point
        centre = self.space.centred(point)[self.axes]
        here = self.archive.outputs[self.search.row]
        slopes = np.array([planes.slopes for planes in self.bundle])
        steepness = np.linalg.norm(slopes, axis=2)
        change = -here - MARGIN * aim * steepness / (np.median(steepness[:, 0]) or 1.0)
        change[:, 0] = -aim
        eye = np.eye(len(centre))
        normals = [slopes.reshape(-1, len(centre)), eye, -eye]
        limits = [(change + np.abs(self._depths())).ravel(), 1 - centre, centre]
        if rules := self.space.region:
            excess, cheap = rules.linearized(point, self.axes)
            room = np.where(rules.equal, rules.tolerance, -excess.clip(max=0))
            normals += [cheap, -cheap[rules.equal]]
            limits += [room, room[rules.equal]]
        return shortest(np.vstack(normals), np.concatenate(limits))
