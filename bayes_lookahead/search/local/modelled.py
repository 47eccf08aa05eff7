"""A trust-region descent whose model is fitted to the nearest of all points paid for."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local import taylor, trust
from bayes_lookahead.search.local.ends import HOPELESS, End, Ends
from bayes_lookahead.search.local.neighbours import Neighbours

ORIGIN = "descent"
#: This share of the last Hessian is the prior mean of the next.
MEMORY = 0.3
#: A step that gains these shares of what the model promised is fair, and good.
FAIR, GOOD = 0.1, 0.6
#: The radius changes by at most these factors in a step.
GROW, SHRINK = 2.0, 0.25
#: The radius shrinks by this after a point that could not be used, in one unknown direction.
BLOCKED = 0.7
#: The points span too little if their weighted second moment is below this in some direction.
POISED = 0.3
#: A step shorter than this, in radii, means that the model's minimum is reached.
ARRIVED = 0.02
#: Each step takes the region's axes this power of the way to the Hessian's, whose eigenvalues
#: count up to this ratio.
ADAPT, CONDITION = 0.15, 1e2
#: Radii in widths of the domain: below the first a search is local enough to be given up or to
#: leave integers alone, below the second a model at its minimum is believed, and the last ends all.
LOCAL, FINE, FINEST = 0.02, 1e-5, 1e-11
#: After this many bad trials in a row the radius shrinks, even if the points span too little.
SETBACKS = 3
#: This many rebuffs, times D + 1, show a wall.
WALL = 2
#: A descent creeps if, below this radius, half of its last trials do badly and all of them gain
#: less than this many spreads.
CREEP_RADIUS, CREEP = 0.05, 3e-3
#: It then tries this many steps for each dimension, of about this length, unless the first ones
#: rise by the third times that gain, which shows a valley that is narrow and real.
GLANCES, GLANCE, NARROW = 4, 0.2, 1e3
#: The further trials of a batch, in radii.
LADDER = (2.5, 0.4)


@dataclass
class Region:
    """The ellipsoid centre + radius * shape @ z, |z| <= 1, and what was learnt in it."""

    radius: float
    shape: np.ndarray
    #: In the cube's units, and in units of the ledger's spread at the start.
    hessian: np.ndarray
    smoothness: taylor.Smoothness = field(default_factory=taylor.Smoothness)
    #: Whether the last trial did so badly that the model is in doubt.
    doubted: bool = False
    #: Trials in a row that did so.
    setbacks: int = 0
    #: Points that were to mend the model and could not. Each turns the next to another direction.
    blocked: int = 0


def spanned(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted second moments of the offsets, least first, and their directions."""
    squares = np.einsum("ij,ij->i", z, z)
    weights = 1 / ((1 + (squares / 4) ** 2) * (squares + 0.1))
    return np.linalg.eigh((z.T * weights) @ z)


def next_radius(ratio: float, length: float, poised: bool) -> float:
    """The factor, after a trial of this length that gained `ratio` of its promise."""
    if ratio >= GOOD:
        return min(max(GROW * length, SHRINK), GROW)
    if ratio >= FAIR:
        return max(length, 1 / GROW)
    return max(min(length, 1 / GROW), SHRINK) if poised else 1.0


class Modelled:
    """Moves along `axes` only. A request holds at most `width` points."""

    def __init__(
        self,
        ledger: Ledger,
        ends: Ends,
        end: End,
        axes: np.ndarray,
        width: int,
        rng: np.random.Generator,
    ) -> None:
        self.ledger, self.space, self.ends, self.end = ledger, ledger.space, ends, end
        self.axes, self.widest, self.rng = axes, width, rng
        d = len(axes)
        self.neighbours = Neighbours(ledger, end, axes, rng)
        self.lattice = bool(self.space.discrete[axes].any())
        #: A rough descent ends once it is local, and leaves the rest to other steps.
        self.rough = self.lattice
        self.unit = ledger.unit()
        #: Short steps that ended on a failure or a penalty.
        self.rebuffs = self.turn = 0
        self.looked = False
        #: The value before each of the last trials, and whether it did badly.
        self.trials: deque[tuple[float, bool]] = deque(maxlen=d + 3)
        #: The best point and value after each of the last steps, by which progress is judged.
        self.trail = deque([(end.point, end.value)], 3 * d + 6)

    @property
    def width(self) -> int:
        """One point at a time wastes the fewest. Only the leader hurries."""
        if self.end.value > self.ledger.best:
            return 1
        return min(self.widest, max(len(self.axes) // 2, 1 + len(LADDER)))

    def run(self, radius: float) -> Task[None]:
        end, d = self.end, len(self.axes)
        region = Region(radius, np.eye(d), np.zeros((d, d)))
        while not end.settled:
            self.turn += 1
            before = region.radius
            promise = yield from self._step(region)
            region.radius = min(region.radius, 1.0)
            region.smoothness = region.smoothness.moved(0, 2 * np.log(region.radius / before))
            if gain := self._creep(region):
                yield from self._look_around(region, gain)
            if region.radius < FINEST:
                end.settle(promise)
            if end.settled or self._given_up(region, promise):
                return

    def _given_up(self, region: Region, promise: float) -> bool:
        end, trail = self.end, self.trail
        trail.extend([(end.point, end.value)] * min(self.width, len(self.axes)))
        point, value = trail[0]
        end.pace = max(value - end.value, promise)
        end.stride = max(float(np.abs(point - end.point).max()), region.radius / len(self.axes))
        if self.ends.recognize(end):
            return True
        if region.radius >= LOCAL:
            return False
        behind = end.value - self.ledger.best
        if self.ledger.noisy or (
            len(trail) == trail.maxlen and value - end.value < HOPELESS * behind
        ):
            end.settle(end.pace)
        end.walled = self.rebuffs > WALL * (len(self.axes) + 1)
        return end.settled or self.rough or end.walled

    def _creep(self, region: Region) -> float:
        """What the leader's last trials gained if it creeps, as on rough ground. Otherwise 0."""
        trials, value = self.trials, self.end.value
        if self.looked or len(trials) < (trials.maxlen or 0) or value > self.ledger.best:
            return 0.0
        gain, bad = trials[0][0] - value, sum(bad for _, bad in trials)
        creeps = (
            region.radius < CREEP_RADIUS and gain < CREEP * self.unit and 2 * bad >= len(trials)
        )
        return max(gain, 1e-300) * creeps

    def _look_around(self, region: Region, gain: float) -> Task[None]:
        """Long random steps, mostly along the valley, in case a ripple holds the descent."""
        end, before, space = self.end, self.end.value, self.space
        frame = GLANCE * region.shape / np.linalg.norm(region.shape, 2)
        self.trials.clear()
        rises: list[float] = []
        while len(rises) < GLANCES * space.dimensions:
            points = end.point + GLANCE / 2 * self.rng.normal(size=(self.width, space.dimensions))
            along = self.rng.normal(size=(self.width, len(self.axes))) @ frame.T
            points[:, self.axes] = end.point[self.axes] + along
            points[:, space.unordered] = end.point[space.unordered]
            points = space.mend(points)
            values = yield Request(points, ORIGIN)
            end.offer(points, values)
            rises.extend(values - before)
            if end.value < before:
                region.radius = 2 * LOCAL * np.sqrt(len(self.axes))
                region.smoothness = taylor.Smoothness()
                return
            if len(rises) > 1 and min(rises) > NARROW * gain:
                break
        self.looked = True

    def _frame(self, region: Region) -> np.ndarray:
        """The region's axes. On an integer's axis it always reaches the next value."""
        frame = region.radius * region.shape
        if self.lattice:
            steps = self.space.step(self.end.point)[self.axes]
            frame *= np.maximum(steps / np.linalg.norm(frame, axis=1), 1.0)[:, None]
        return frame

    def _step(self, region: Region) -> Task[float]:
        """Try the model's minimum, or mend the model. Returns the gain that it promised."""
        end, frame = self.end, self._frame(region)
        inverse, centre, before = np.linalg.inv(frame), end.point[self.axes], end.value
        z, outputs = self.neighbours.nearest(inverse, self.width)
        rises = (outputs[:, 0] - end.value) / self.unit
        prior = MEMORY * frame.T @ region.hessian @ frame
        model = taylor.fit(z, rises, prior, region.smoothness, self.turn)
        if model is None:
            region.radius /= GROW
            region.smoothness = taylor.Smoothness()
            return end.pace
        slope, hessian, region.smoothness = model
        region.hessian = inverse.T @ hessian @ inverse
        bends, axes = np.linalg.eigh(hessian)
        step = trust.in_bounds(trust.in_ball(slope, bends, axes), slope, hessian, frame, centre)
        length = np.sqrt(step @ step)
        promise = max(-self.unit * float(slope @ step + step @ hessian @ step / 2), 0.0)
        moments, directions = spanned(z)
        poised, resolution = moments[0] >= POISED, self.ledger.rounding.step(before)
        visible = promise > resolution

        if not poised and (region.doubted or length < ARRIVED or not visible):
            unknown = max(int(np.sum(moments < POISED)), 1)
            directions[:, :unknown] = np.roll(directions[:, :unknown], -region.blocked, axis=1)
            moves = self._mending(directions, slope, frame, inverse)
            request = self._request(moves[:, : self.width].T, frame)
            values = yield from self._evaluate(request)
            reached = (request.points[0, self.axes] - centre) @ inverse.T @ moves[:, 0]
            # A point that adds nothing, being failed, far off, known or on a bound, must not recur.
            if not (request.fresh and reached > POISED and values[0] < self.neighbours.ceiling()):
                region.radius *= BLOCKED ** (1 / np.sqrt(unknown))
                region.blocked += 1
            region.doubted = False
        elif not visible or length < 1e-6:
            flat = self.unit * np.abs(rises).max() <= 50 * self.ledger.rounding.arithmetic(before)
            if flat or region.radius < FINE or self.ledger.rounding.printed:
                end.settle(promise)
            region.radius /= 10
        else:
            request = self._request(self._trials(step, model, bends, axes, frame), frame)
            values = yield from self._evaluate(request)
            ratio = (before - values.min()) / promise if request.fresh else -np.inf
            region.doubted = ratio < FAIR
            self.trials.append((before, region.doubted))
            if self.width > 1 and ratio >= FAIR:
                length = np.linalg.norm((end.point[self.axes] - centre) @ inverse.T)
            self.rebuffs += region.radius < LOCAL and values[0] >= self.neighbours.ceiling()
            region.setbacks = (region.setbacks + 1) * region.doubted
            wasted = not request.fresh or values[0] == np.inf or region.setbacks > SETBACKS
            region.radius *= next_radius(ratio, length, poised or wasted)
        if len(z) > len(centre) + 2:
            self._reshape(region, bends, axes)
        return promise

    def _evaluate(self, request: Request) -> Task[np.ndarray]:
        """The first point's value is enough to go on with, and so is a gain at any other."""
        before = self.end.value
        request.enough = lambda values: not np.isnan(values[0]) or bool((values < before).any())
        request.late = self.end.offer
        values = yield request
        if len(values) == 1 or not (late := np.isnan(values)).any():
            self.end.offer(request.points, values)
            return values
        self.end.offer(request.points[~late], values[~late])
        return np.where(late, values[~late].min(), values)

    def _reshape(self, region: Region, bends: np.ndarray, axes: np.ndarray) -> None:
        if steepest := np.abs(bends).max():
            logs = np.log(np.maximum(np.abs(bends) / steepest, 1 / CONDITION))
            rate = ADAPT * min(self.width, 3) / 2
            shape = region.shape @ axes * np.exp((logs.mean() - logs) * rate)
            if np.abs(shape).max() < 1e4:
                region.shape = shape

    def _mending(
        self, directions: np.ndarray, slope: np.ndarray, frame: np.ndarray, inverse: np.ndarray
    ) -> np.ndarray:
        """The least known directions as columns: downhill, unless a bound is in the way."""
        centre = self.end.point[self.axes][:, None]
        moves = directions * np.where(slope @ directions > 0, -1, 1)
        ahead, behind = (
            ((inverse @ (np.clip(centre + frame @ m, 0, 1) - centre)) * m).sum(axis=0)
            for m in (moves, -moves)
        )
        moves = np.where(ahead < behind / 2, -moves, moves)
        return np.hstack([moves, -moves])

    def _trials(
        self,
        step: np.ndarray,
        model: taylor.Taylor,
        bends: np.ndarray,
        axes: np.ndarray,
        frame: np.ndarray,
    ) -> np.ndarray:
        """The step; in a batch also those for other radii, and points about it for the next fit."""
        steps, centre = [step], self.end.point[self.axes]
        length = np.sqrt(step @ step)
        for k in LADDER[: self.width - 1] if length > trust.SHORT else ():
            free = trust.in_ball(model.slope, k * bends, axes)
            steps.append(
                k * trust.in_bounds(free, model.slope, k * model.hessian, k * frame, centre)
            )
        if missing := self.width - len(steps):
            around = self.rng.normal(size=(missing, len(step)))
            around *= max(length, SHRINK) / GROW / np.linalg.norm(around, axis=1, keepdims=True)
            steps.extend(step + around)
        return np.array(steps)

    def _request(self, steps: np.ndarray, frame: np.ndarray) -> Request:
        points = np.repeat(self.end.point[None], len(steps), axis=0)
        points[:, self.axes] += steps @ frame.T
        return Request(self.space.snap(points), ORIGIN)
