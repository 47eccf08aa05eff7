"""The derivative-free trust-region loop, whose model uses the nearest of all evaluated points.

Each iteration fits a `Model` about the best point, and takes a `Step` within the region. The ratio
of the actual to the predicted decrease sets the next radius. Where the points are not well poised,
a geometry step takes the place of a trial. This is the scheme of Conn, Scheinberg and Vicente,
*Introduction to Derivative-Free Optimization* (2009), chapter 10.

With several workers it keeps several points pending, and fits again whenever a value comes. While a
trial is pending near the model's minimum, further points go around it, for the next fit.
"""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from bayes_lookahead.search.engine.archive import OPEN
from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local.geometry import around, lacking
from bayes_lookahead.search.local.kinks import at_kink
from bayes_lookahead.search.local.neighbours import Neighbours
from bayes_lookahead.search.local.region import FINEST, LOCAL, Model, Region, Step, Trial
from bayes_lookahead.search.local.results import HOPELESS
from bayes_lookahead.search.local.search import LocalSearch

#: A step is fair, and good, if it gains these shares of the predicted decrease.
FAIR = 0.1
GOOD = 0.6
#: The radius changes by at most these factors after a trial.
GROW = 2.0
SHRINK = 0.25
#: It shrinks by this after a point that could not be used, in one unknown direction.
BLOCKED = 0.7
#: A geometry step is of use if it goes this share of its way.
USEFUL = 0.3
#: A step shorter than this, in radii, means that the model's minimum is reached.
SHORT_STEP = 0.02
#: A descent that has not become feasible is given up below this radius.
STUCK = 1e-6
#: After this many bad trials in a row the radius shrinks, even if the points are badly poised.
MAX_BAD_STEPS = 3
#: This many short steps onto failed points, times D + 1, show a hidden constraint.
MAX_FAILED_STEPS = 2
#: After D + 1 bad trials below this radius it tests for a kink, and again each time that they have
#: doubled.
KINK_RADIUS = 1e-3
#: A step is not tried if a pending point is nearer to it than this share of its length.
APART = 0.4
#: The leader keeps this share of the workers busy, and leaves the rest to other searches.
LEADER_SHARE = 0.65
#: More pending points than this, or than D if that is more, would teach it little.
LEADER_WIDTH = 5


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
    """Descends along `axes` from a `row` of the archive, with the evaluations of `search`.

    While its centre is infeasible it lowers the violation in place of the value. Its radius is
    in the `units` of the axes. It is a ball at first, unless it is given a `shape`.
    """

    def __init__(
        self,
        search: LocalSearch,
        row: int,
        axes: np.ndarray,
        model: Model,
        step: Step,
        units: np.ndarray | float = 1.0,
        shape: np.ndarray | None = None,
    ) -> None:
        self.units = np.reshape(units, (-1, 1))
        self.search = search
        self.archive = search.archive
        self.row = row
        self.axes = axes
        self.model = model
        self.step = step
        self.neighbours = Neighbours(self.archive, axes, model.size, search.rng)
        self.radius = 0.0
        self.shape = np.eye(len(axes)) if shape is None else shape
        #: Whether the last trial did so badly that the model is in doubt.
        self.suspect = model.wary
        #: Whether a constraint turned the last step aside.
        self.deflected = False
        #: In a row: bad trials, and points of geometry steps.
        self.bad_steps = 0
        self.geometry_points = 0
        #: Geometry steps that added nothing, and short trials that ended on a failure.
        self.useless_steps = 0
        self.failed_steps = 0
        #: Bad trials below the `KINK_RADIUS`, and how many of them make a test due.
        self.bad_short_steps = 0
        self._test_at = len(axes) + 1
        #: The centre after each of the last steps, by which progress is judged.
        self.recent = deque([row], 3 * len(axes) + 6)
        #: By number, the points whose values it lacks, each with what to do with its row.
        self.pending: dict[int, tuple[np.ndarray, Callable[[int], None] | None]] = {}
        self._seen = len(search.reached.rows)
        #: The rows of its points that have come since the last fit.
        self._unfitted: list[int] = []

    @property
    def value(self) -> float:
        return float(self.archive.values.all[self.row])

    @property
    def width(self) -> int:
        """The most pending points. One at a time wastes the fewest, so only the leader has more."""
        if self.value > self.archive.best:
            return 1
        workers = self.search.context.width
        return min(round(LEADER_SHARE * workers), max(len(self.axes), LEADER_WIDTH))

    def run(self, radius: float, coarse: bool = False, watchful: bool = False) -> Steps[Status]:
        """Iterate from this radius until the descent ends.

        A `coarse` one does once it is local, and a `watchful` one once its steps fail at a kink.
        """
        self.radius = radius
        while True:
            while len(self.pending) >= self.width:  # It has lost the lead.
                yield from self._wait()
            if self.deflected and len(self.recent) == self.recent.maxlen:
                yield from self.step.detour(self._region(), self.archive.points.all[self.recent[0]])
                self._catch_up()
            count = self.width - len(self.pending)
            gain, at_minimum = yield from self._iterate(count)
            self.radius = min(self.radius, np.sqrt(len(self.axes)))  # The domain's diagonal.
            if at_minimum or self.radius < FINEST:
                return self.search.rest(gain)
            self.recent.extend([self.row] * min(count, len(self.axes)))
            if status := self._ending(gain):
                return status
            if coarse and self.radius < LOCAL and self.value < np.inf:
                return Status.STOPPED
            if watchful and self._may_be_kinked():
                self._test_at = 2 * self.bad_short_steps
                if (yield from at_kink(self.search, min(self.radius, KINK_RADIUS))):
                    return Status.KINKED
                self._catch_up()

    def _may_be_kinked(self) -> bool:
        """Return whether many short trials have failed, and the last steps have gained little."""
        if self.bad_short_steps < self._test_at or len(self.recent) != self.recent.maxlen:
            return False
        creeps = self._gain_since(self.recent[0]) < KINK_RADIUS * self.archive.unit()
        return creeps and self.search.heeds_kinks

    def _region(self) -> Region:
        point = self.archive.points.all[self.row]
        shape = self.units * self.shape
        return Region(self.archive.space, self.row, point, self.axes, self.radius, shape)

    def _iterate(self, count: int) -> Steps[tuple[float, bool]]:
        """Add `count` points. Returns the predicted gain, and whether the centre is a minimum."""
        region = self._region()
        z, rows = self.neighbours.nearest(region, self._unfitted)
        self._unfitted = []
        fitted = self.model.fit(region, z, rows, self.suspect)
        trial = self.step.choose(region, self.model, z, rows) if fitted else None
        if trial is None:
            self.radius /= GROW
            return self.search.reached.improvement, False
        gain = trial.predicted if self.value < np.inf else np.inf
        self.deflected = trial.deflected
        length = np.sqrt(trial.z @ trial.z)
        coming = z[:0]
        if self.pending:
            coming = region.offsets(np.array([point for point, _ in self.pending.values()]))
        in_doubt = self.suspect or length < SHORT_STEP or not trial.shows

        if in_doubt and (yield from self._mend_geometry(region, coming, not trial.shows, count)):
            pass
        elif trial.shows:
            yield from self._try(region, trial, z, coming, count)
        elif self.pending:
            yield from self._wait()
        elif self.value < np.inf and self.model.settled(region):
            return gain, True
        else:
            self.radius /= 10
            self.geometry_points = 0
        if len(z) > len(self.axes) + 2 and not trial.deflected:
            # A whole batch counts as three steps at most, and a part of one as its share of that.
            steps = min(self.width, 3) * min(count / self.width, 1)
            self.shape = self.model.reshaped(region, self.shape, steps)
        return gain, False

    def _mend_geometry(
        self, region: Region, coming: np.ndarray, arrived: bool, count: int
    ) -> Steps[bool]:
        """Evaluate along the directions in which points are lacking. Returns False if none are."""
        if self.geometry_points > 2 * len(self.axes) + 2:
            return False
        geometry = self.model.geometry(region, coming, arrived)
        moves = lacking(region, geometry, self._uphill(region), self.step, self.useless_steps)
        if not len(moves):
            return False
        moves = moves[: max(count, geometry.needed)]
        known = len(self.archive)

        def judge(row: int) -> None:
            # A point that adds nothing, being failed, far off, known or on a bound, must not recur.
            useful = row >= known and not self._failed(row)
            if useful:
                [reached] = region.offsets(self.archive.points.all[[row]])
                useful = reached @ moves[0] > USEFUL * moves[0] @ moves[0]
            if not useful:
                self.radius *= BLOCKED ** (1 / np.sqrt(np.count_nonzero(geometry.doubts > 1)))
                self.useless_steps += 1

        self.suspect = False
        self.geometry_points += len(moves)
        yield from self._evaluate(region, moves, judge)
        return True

    def _uphill(self, region: Region) -> np.ndarray:
        """Return the way that geometry steps avoid: the slope, or that to points of no value."""
        recent = self.search.reached.rows[-2 * len(self.axes) :]
        if beyond := [row for row in recent if row in self.archive.valueless]:
            return np.asarray(region.offsets(self.archive.points.all[beyond]).sum(axis=0))
        return self.model.slope

    def _try(
        self, region: Region, trial: Trial, z: np.ndarray, coming: np.ndarray, count: int
    ) -> Steps[None]:
        """Evaluate a step, unless it is pending already, and fill up with points around it."""
        length = np.sqrt(trial.z @ trial.z)
        is_new = not len(coming) or np.linalg.norm(coming - trial.z, axis=1).min() >= APART * length
        moves = trial.z[None] if is_new else z[:0]
        if len(moves) < count:
            taken = np.vstack([z, coming])
            spread = max(length, SHRINK) / GROW
            others = around(trial.z, spread, taken, count - len(moves), self.search.rng)
            moves = np.vstack([moves, others])
        judge = partial(self._judge, region, trial, coming, len(self.archive))
        self.geometry_points = 0
        yield from self._evaluate(region, moves, judge if is_new else None)

    def _judge(
        self, region: Region, trial: Trial, coming: np.ndarray, known: int, row: int
    ) -> None:
        """Set the radius after a trial, which led to `row` when the archive had `known` rows."""
        ratio = self._gain_since(region.row) / trial.predicted if row >= known else -np.inf
        explained = row >= known and row in self.archive.valueless
        if region.radius < LOCAL and self._failed(row) and not explained:
            self.failed_steps += 1
        value = self.archive.outputs[row, 0] if row >= known else np.inf
        if value < np.inf or explained:
            self.step.learn(region, trial, row)
        # A good step that was only just infeasible is tried again, now that it is known.
        lower = self.archive.values.all[region.row] - FAIR * trial.predicted
        again = (explained or value < lower) and lower < np.inf and not self.bad_steps
        self.bad_steps = self.bad_steps + 1 if ratio < FAIR else 0
        self.bad_short_steps += bool(ratio < FAIR and region.radius < KINK_RADIUS)
        self.suspect = ratio < FAIR and not again
        poised = self.suspect
        if poised and value < np.inf and self.bad_steps <= MAX_BAD_STEPS:
            geometry = self.model.geometry(region, coming, False)
            poised = not len(lacking(region, geometry, self.model.slope, self.step, 0))
        self.radius = region.radius * next_radius(ratio, min(np.linalg.norm(trial.z), 1.0), poised)

    def _failed(self, row: int) -> bool:
        """Return whether a point is forbidden, failed, or lies on a plateau."""
        return row < 0 or self.archive.outputs[row, 0] >= self.neighbours.ceiling(self.value)

    def _gain_since(self, row: int) -> float:
        """Return by how much the centre is lower than a row, or violates less."""
        archive = self.archive
        if archive.values.all[row] < np.inf or self.value < np.inf:
            return float(archive.values.all[row] - self.value)
        before, now = archive.violation(archive.outputs[[row, self.row]])
        return float(before - now)

    def _evaluate(
        self, region: Region, moves: np.ndarray, judge: Callable[[int], None] | None
    ) -> Steps[None]:
        """Ask for more points, and wait for any pending value. `judge` is for the first point."""
        points = self.archive.space.project(region.points(moves))
        proposal = self.search.ask(points, stragglers=len(self.pending) + len(points) - 1)
        for number, point in zip(proposal.numbers, points, strict=True):
            self.pending[number] = point, judge
            judge = None
        yield proposal
        self._catch_up()

    def _wait(self) -> Steps[None]:
        """Wait for any pending value."""
        yield self.search.ask(self.shape[:0], stragglers=len(self.pending) - 1)
        self._catch_up()

    def _catch_up(self) -> None:
        """Move the centre to the best of the points that have come, and judge those."""
        rows = self.search.reached.rows
        was_infeasible = self.value == np.inf
        self._unfitted += rows[self._seen :]
        self.row = self.archive.lowest([self.row, *rows[self._seen :]])
        self._seen = len(rows)
        if was_infeasible and self.value < np.inf:
            self.recent = deque([self.row], self.recent.maxlen)
        for number in [number for number in self.pending if self.search.rows[number] != OPEN]:
            _, judge = self.pending.pop(number)
            if judge:
                judge(self.search.rows[number])

    def _ending(self, gain: float) -> Status | None:
        """Note the search's progress, and return why it ends here, if it does.

        It does on its way into a known minimum, when too slow to catch the best, or at a hidden
        constraint.
        """
        archive = self.archive
        gained = self._gain_since(self.recent[0])
        long_enough = len(self.recent) == self.recent.maxlen and self.radius < LOCAL
        if self.value == np.inf:
            slow = long_enough and gained < HOPELESS * archive.violation(archive.outputs[self.row])
            return Status.STOPPED if slow or self.radius < STUCK else None
        way = np.abs(archive.space.offsets(*archive.points.all[[self.recent[0], self.row]])).max()
        self.search.note_progress(max(gained, gain), max(way, self.radius / len(self.axes)))
        if self.search.meets_known():
            return Status.MERGED
        slow = long_enough and gained < HOPELESS * (self.value - archive.best)
        if slow or (archive.noisy and self.radius < LOCAL):
            return self.search.rest(max(gained, gain))
        if self.radius < LOCAL and self.failed_steps > MAX_FAILED_STEPS * (len(self.axes) + 1):
            return Status.BLOCKED
        return None
