"""The race for a front: which stretch gets the next evaluations, and which method spends them."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.front import model
from bayes_lookahead.inference.front.corners import Corners, beats
from bayes_lookahead.inference.weibull.estimate import Estimate
from bayes_lookahead.search.engine.archive import GrowingArray
from bayes_lookahead.search.engine.runner import Turn
from bayes_lookahead.search.engine.samples import Listed
from bayes_lookahead.search.engine.searcher import Sequential
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.local.search import Context
from bayes_lookahead.search.observed.front import evidence, methods
from bayes_lookahead.search.observed.front.archive import FrontArchive
from bayes_lookahead.search.observed.front.descents import CornerDescent, UniformDescent
from bayes_lookahead.search.observed.front.interpolation import Interpolation, between
from bayes_lookahead.search.observed.front.planner import FrontPlanner
from bayes_lookahead.search.posterior.fits import fit_searches
from bayes_lookahead.search.selection import race
from bayes_lookahead.search.selection.apcs import Contender, Race
from bayes_lookahead.space import child

#: An increment is D / 2 evaluations, or this share of all so far.
INCREMENT = 1 / 24
#: A turn has one point, and one more for every so many of the run. The surrogate's has at most the
#: second number.
GROWTH = 60
MOST_PLANNED = 16
#: The indifference zone runs between these multiples of the median ε, and reaches at least the last
#: number of extents.
ZONE = 0.1, 5.0
WIDE_ZONE = 0.3
#: In evaluations for each dimension: when uniform starts may begin, and what they count as having
#: had by then.
RESTARTS_FROM = 25
RESTARTS_CREDIT = 2
#: In the lookahead, an unfound piece shrinks with this Weibull shape, and the stretches with 1.
RESTARTS_SHAPE = 0.7
#: The share of the descents in a stretch with an end of the front that aim at that end.
AT_THE_END = 0.6
#: The level of the ε that each decision records.
RECORDED = 0.9


class Drawn(NamedTuple):
    """The stretches at one moment, with their Weibull fits and the draws of the true front."""

    anchors: np.ndarray
    evidence: model.Evidence
    fits: list[Estimate]
    draws: model.Draws


class Decision(NamedTuple):
    evaluations: int
    allocation: race.Allocation
    #: (objective,): the `RECORDED` quantile of ε, in each objective's units.
    epsilon: np.ndarray


@dataclass(eq=False)
class FrontTurn(Turn):
    """A turn of one of the `METHODS`, which was charged `count` evaluations."""

    method: str = ""
    count: int = 0
    #: The corners whose gaps it is to fill.
    aims: Corners = field(kw_only=True)


class FrontRace:
    """Shares increments among the stretches by OCBA, or leaves for a uniform start, by the APCS."""

    def __init__(
        self, archive: FrontArchive, context: Context, settings: Settings, planner: FrontPlanner
    ) -> None:
        self.archive = archive
        self.context = context
        self.settings = settings
        self.planner = planner
        self.rng = context.rng
        #: (objective,): those at which the run is to stop, if it is.
        self.tolerances = np.array(list((settings.tolerances or {}).values()))
        count = len(archive.wanted)
        self.record = methods.TrackRecord(archive.space.dimensions, count, self.rng)
        self.interpolation = Interpolation(archive)
        self.decisions: list[Decision] = []
        #: (aim, objective): the middles of gaps that a turn has failed to fill.
        self.missed = GrowingArray(count)
        #: The descents from uniform starts: how many began, their evaluations, and their ends.
        self.restarts = 0
        self._restarts_spent = 0
        self.ended: list[evidence.Ended] = []
        #: The last decision's anchors, and the (stretch, evaluations) that are left of it.
        self._anchors = np.empty((0, count))
        self._allowances: deque[tuple[int, int]] = deque()

    def draw(self, archive: FrontArchive, size: int, rng: np.random.Generator) -> Drawn:
        """Draw the true front, from the run's archive or a preview of it."""
        anchors = evidence.anchors_of(archive)
        found = evidence.gather(archive, anchors, self.missed.all, self.ended)
        fits = fit_searches(found.samples, None, self.settings.fit, size, rng)
        return Drawn(anchors, found, fits, model.Draws.of(found, fits, model.shipped(), rng))

    def _depths(
        self, found: model.Evidence, draws: model.Draws
    ) -> tuple[np.ndarray, tuple[float, float]]:
        """Return (stretch, draw) how far each can move without a piece, and the indifference zone.

        A run that is to stop looks along its tolerances, and gains nothing below half of them.
        """
        direction = None
        least = 1e-10
        if len(self.tolerances):
            wanted = self.tolerances / self.archive.frame.extent
            direction = wanted / wanted.min()
            least = wanted.min() / 2
        depths = draws._replace(piece=0 * draws.piece).epsilons(found, direction)
        typical = float(np.median(depths.max(axis=0)))
        low = max(ZONE[0] * typical, least)
        return depths, (low, max(ZONE[1] * max(typical, low), WIDE_ZONE))

    def _decide(self) -> bool:
        """Share out the next increments. Returns False if a uniform start is the better bet."""
        archive = self.archive
        settings = self.settings
        dimensions = archive.space.dimensions
        self._anchors, found, _, draws = self.draw(archive, race.DRAWS, self.rng)
        local, zone = self._depths(found, draws)
        # ε is the largest over the stretches, so each shrinks only as all evaluations grow.
        staying = max(len(archive) - self._restarts_spent, 1)
        every = Race.of([Contender(-depths, 0.0, staying, 1.0) for depths in local], zone)
        leaving = self._restarts_spent + RESTARTS_CREDIT * dimensions
        elsewhere = Contender(-draws.piece.max(axis=0), 0.0, leaving, RESTARTS_SHAPE)
        increment = max(self.context.width, dimensions // 2, int(INCREMENT * len(archive)), 1)
        racing = np.ones(len(local), dtype=bool)
        made = race.decide(every, racing, elsewhere, settings.strategy, increment)
        early = len(archive) < RESTARTS_FROM * dimensions
        made = made._replace(stays=made.stays or early or not self.may_restart)
        if settings.strategy == "equal":
            made = made._replace(shares=racing / len(racing))
        epsilon = np.quantile(draws.epsilon(found), RECORDED) * archive.frame.extent
        self.decisions.append(Decision(archive.spent, made, epsilon))
        # Systematic sampling, since there may be more stretches than evaluations to share.
        marks = np.append(0.0, made.shares.cumsum()) * race.INCREMENTS * increment
        counts = np.diff(np.floor(marks + self.rng.random())).astype(int) * made.stays
        self._allowances += [(k, counts[k]) for k in np.argsort(-made.shares) if counts[k]]
        return made.stays

    @property
    def may_restart(self) -> bool:
        """Whether uniform starts have had less than half. The rest follows up what they find."""
        return 2 * self._restarts_spent < self.archive.spent

    def restart(self) -> Turn:
        """Return a descent from a uniform start. The options of each Choice take turns."""
        space = self.archive.space
        box = space.whole_domain()
        for axis in np.flatnonzero(space.unordered).tolist():
            box = child(box, axis, self.restarts % space.counts[axis])
        self.restarts += 1
        # Until it ends, it counts with the length of an ordinary one.
        self._restarts_spent += methods.DESCENT_LENGTH * space.dimensions
        return Turn(UniformDescent(self.context, self.archive, box))

    def next_turn(self) -> Turn:
        archive = self.archive
        if not self._allowances and not self._decide():
            return self.restart()
        stretch, left = self._allowances.popleft()
        own = evidence.stretches_of(archive, self._anchors) == stretch
        corners = archive.corners.select(own) if own.any() else archive.corners
        method = self.record.choose(len(archive))
        count = min(left, 1 + max(len(archive) - GROWTH, 0) // GROWTH)
        searcher: Sequential
        if method == methods.INTERPOLATION:
            aims = self.interpolation.gaps(corners, count)
            searcher = Listed(archive, archive.space.project(between(archive, aims)), method)
        elif method == methods.SURROGATE:
            aims = self._widest(corners)
            count = min(count, MOST_PLANNED)
            searcher = Listed(archive, self.planner.plan(corners, count), method)
        else:
            aims = self._widest(corners)
            if corners.ends.any() and self.rng.random() < AT_THE_END:
                aims = corners.select(self.rng.choice(np.flatnonzero(corners.ends), 1))
            count = methods.DESCENT_LENGTH * archive.space.dimensions
            searcher = CornerDescent(self.context, archive, aims)
        if left > count:
            self._allowances.appendleft((stretch, left - count))
        self.record.charge(method, count)
        return FrontTurn(searcher, method=method, count=count, aims=aims)

    def _widest(self, corners: Corners) -> Corners:
        """Return the corner with the widest gap, divided by one more than its misses."""
        archive = self.archive
        gaps = corners.planes(archive.objectives.all, archive.frame)[1]
        misses = evidence.misses_at(archive, corners, self.missed.all)
        return corners.select((gaps / (1 + misses)).argmax(keepdims=True))

    def end_turn(self, turn: Turn) -> None:
        searcher = turn.searcher
        if isinstance(searcher, UniformDescent):
            self._end_restart(searcher, turn.spent)
        elif isinstance(turn, FrontTurn) and isinstance(searcher, Sequential):
            archive = self.archive
            frame = archive.frame
            values = archive.objectives.all
            # Its new points are its latest. A known one gained nothing now.
            rows = sorted(set(searcher.rows), reverse=True)[: turn.spent]
            cost = max(turn.spent, 1)
            gain = archive.gains.all[[row for row in rows if row >= 0]].sum()
            self.record.note(turn.method, len(archive), cost, gain)
            self.record.charge(turn.method, cost - turn.count)
            middles = turn.aims.centres(values)
            left = beats(frame.scaled(middles), frame.scaled(values[archive.corners.front]))
            # A turn that gained as much elsewhere says nothing of its aim.
            poor = gain / cost < turn.aims.sides(values, frame).prod(axis=1) / 2
            tried = poor | (turn.method != methods.SURROGATE)
            missed = middles[tried & (left > turn.aims.planes(values, frame)[1] / 2)]
            self.missed.extend(missed.repeat(1 + (turn.method == methods.DESCENT), axis=0))

    def _end_restart(self, descent: UniformDescent, spent: int) -> None:
        archive = self.archive
        self._restarts_spent += spent - methods.DESCENT_LENGTH * archive.space.dimensions
        rows = np.array(descent.rows)[archive.values_at(descent.rows) < np.inf]
        moved = evidence.past_the_gaps(archive, descent.before, rows).max(initial=0.0)
        self.ended.append(evidence.Ended(descent.row if len(rows) else None, moved))
