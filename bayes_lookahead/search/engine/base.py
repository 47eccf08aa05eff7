"""`Search`: the first sample, the stop and the result, which both kinds of search share."""

import copy
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from bayes_lookahead.inference import multistart
from bayes_lookahead.search.boxes import evidence
from bayes_lookahead.search.boxes.draws import Assumptions, BoxDraws, conclude
from bayes_lookahead.search.boxes.findings import Findings, certain
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.responses import Responses
from bayes_lookahead.search.engine.scheduler import Batches, Scheduler
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.tasks import Request, Task, uniform
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: Smaller budgets cannot spare an evaluation to check for noise.
NOISE_CHECK_BUDGET = 20
#: `confidence=` is checked each time that the evaluations have grown by this factor.
CHECK_EVERY = 1.05
#: A value this near `best_possible` has reached it: in objective scales, or in its own units if
#: those are smaller.
REACHED = 1e-12


@dataclass
class Snapshot:
    """What a search knows at one moment, from which a result is built. Lower values are better."""

    archive: Archive
    point: np.ndarray
    value: float
    findings: Findings
    assumed: Assumptions
    #: How it came about: groups for the result's tree, and figures for its `result` group.
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    figures: dict[str, float | str] = field(default_factory=dict)
    #: In a noisy run, whether the mean has yet to be estimated, so that it has no upper limit.
    open_ended: bool = False
    #: The values of the simulation's constraints at the point.
    constr: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: In a noisy run: (draw, constraint) their true means, and the standard errors of `constr`.
    constr_draws: np.ndarray | None = None
    constr_errors: np.ndarray | None = None


class Search(ABC):
    """A search of a deterministic function. `run` yields batches, and is sent their values.

    A subclass says what to do after the first sample (`next_task`), and how to turn what is known
    into findings (`summarize`). `width` is the number of points that a batch should hold.
    """

    def __init__(self, space: Space, settings: Settings, width: int) -> None:
        self.space, self.settings = space, settings
        self.archive = Archive(space, settings.n_constraints)
        self.archive.responses = Responses(settings.misfit) if settings.misfit else None
        #: Points that users gave to search from: `x0`, and the best of their earlier results.
        self.starts = self.archive.register(space.starts)
        #: The results of the local searches. The published method has none.
        self.results = LocalResults(space.axis_weights)
        self.rng = Stream.SEARCH.generator(settings.seed)
        self.scheduler = Scheduler(self.archive, self._next_task, self.urgent_task, width)
        self.budget = 0
        #: The evaluations since which the claim has had the wanted confidence, or 0 if it has not.
        self.sure_since = 0
        #: Whether that ends the run.
        self.confident = False
        #: The landscape that the claims assume. The evidence may overturn "single".
        self.landscape = settings.landscape
        #: Two values of one point that differ, if the check for noise saw such.
        self.noise: tuple[float, float] | None = None
        #: Whether the check for noise needs no evaluation any more.
        self.checked = False
        self._started = self._sampled = False
        self._next_check = 0

    @property
    def left(self) -> int:
        """The number of evaluations that the budget still allows."""
        return self.budget - self.archive.spent

    @property
    def exhausted(self) -> bool:
        """Whether every point of a finite space has been evaluated."""
        return len(self.archive) >= self.space.size and self.archive.distinct() >= self.space.size

    @property
    def _stated(self) -> tuple[float, float]:
        """`best_possible` in the search's sign, or -inf, and how near a value must come to it."""
        settings, archive = self.settings, self.archive
        if settings.best_possible is None or settings.noisy:
            return -np.inf, 0.0
        rounding = 4 * archive.rounding.arithmetic(settings.best_possible)
        return settings.sign * settings.best_possible, max(
            REACHED * min(archive.unit(), 1.0), rounding
        )

    @property
    def beaten(self) -> bool:
        """Whether a value has shown `best_possible` to be wrong."""
        stated, slack = self._stated
        return self.archive.best < stated - slack

    @property
    def bound(self) -> float:
        """The value below which the minimum cannot lie."""
        return -np.inf if self.beaten else self._stated[0]

    @property
    def reached(self) -> bool:
        """Whether the best value is at `best_possible`."""
        stated, slack = self._stated
        return abs(self.archive.best - stated) <= slack

    def result_rng(self) -> np.random.Generator:
        """Return the random numbers of a result, so that asking for one changes nothing."""
        return Stream.RESULT.generator(self.settings.seed)

    def adopt(self, x: np.ndarray, values: np.ndarray, initial: np.ndarray) -> None:
        """Add evaluations of this run that were made before this search began.

        `initial` marks those that are uniform in the domain.
        """
        archive, start = self.archive, len(self.archive)
        archive.add(archive.register(x), values)
        archive.rows |= {point.tobytes(): row for row, point in enumerate(x, start)}
        rows = (start + np.flatnonzero(initial)).tolist()
        archive.add_uniform(rows, np.tile(self.space.whole_domain(), (len(rows), 1)))
        self.checked |= len(archive.rows) < len(archive)

    def inherit(self, x: np.ndarray, values: np.ndarray, start: np.ndarray) -> None:
        """Add the user's earlier results, which cost no budget, and points to `start` from."""
        if len(x):
            self.adopt(x, values, np.zeros(len(x), dtype=bool))
        self.archive.n_known, self.checked = len(x), bool(len(x))
        self.starts = np.vstack([self.starts, self.archive.register(start)])
        # With the earlier run's seed, the same uniform points would pass for new ones.
        self.reseed(zlib.crc32(x.tobytes()))

    def reseed(self, key: int) -> None:
        """Switch to other random numbers, in place, since the local searches share `rng`."""
        other = Stream.SEARCH.generator(self.settings.seed, key)
        self.rng.bit_generator.state = other.bit_generator.state

    def run(self, budget: int) -> Batches:
        """Search until `budget` evaluations are made in all. Call it again to go on with more."""
        self.budget = budget
        return self.scheduler.run(budget, self.should_stop)

    def should_stop(self, due: bool = False) -> bool:
        """Return whether `best_possible` is reached, or the claim has the wanted confidence.

        The claim is drawn now and then, or at once if that is `due`.
        """
        wanted, within, archive = self.settings.confidence, self.settings.tolerance, self.archive
        if wanted and not self.confident and self.left and archive.best < np.inf:
            if within is not None and archive.best - self.bound <= within:
                self.confident = True
            elif due or archive.spent >= self._next_check or (self.sure_since and self.may_stop()):
                self._next_check = int(CHECK_EVERY * archive.spent) + 1
                sure = self.may_be_sure() and self._claim() >= wanted
                self.sure_since = (self.sure_since or max(archive.spent, 1)) if sure else 0
                self.confident = sure and self.may_stop()
        return (self.confident or self.reached) and not self.unfinished()

    def _claim(self) -> float:
        """Return the probability that `confidence` is about."""
        found, within = self.draws(), self.settings.tolerance
        near = self.archive.best - found.minimum <= (within or 0.0)
        return float(found.p_least[0] if within is None else near.mean())

    def unfinished(self) -> bool:
        """Return whether the result needs more evaluations, even if the search does not."""
        return False

    def urgent_task(self) -> Task[None] | None:
        """Return a task that must not wait for another to end, if there is one."""
        return None

    @property
    def assumed(self) -> Assumptions:
        """What the claims assume."""
        return Assumptions(self.landscape, multistart.shipped(self.landscape), self.settings.fit)

    def _bounded(self, found: Findings) -> Findings:
        """Return the findings with their floor: `best_possible`, or what a fit's scatter allows."""
        floor = max(self.bound, evidence.least_misfit(self.archive))
        return replace(found, floor=min(floor, self.archive.best))

    def _next_task(self) -> Task[None] | None:
        """Return the first sample, then the check for noise, and then the subclass's tasks."""
        if not self._started:
            self._started = True
            return self._initialize()
        if not self._sampled and self.scheduler.slots and self.space.size == np.inf:
            # In place of waiting for the sample's slowest.
            return self.sample_uniformly(1, "initial")
        if not self._sampled or self.exhausted:
            return None
        worth_it = self.budget >= NOISE_CHECK_BUDGET and not self.settings.noisy
        # A finite space is never evaluated twice.
        if not self.checked and worth_it and self.archive.best < self.space.size == np.inf:
            self.checked = True
            return self._check_noise()
        return self.next_task()

    def _initialize(self) -> Task[None]:
        """Take the paper's step 1: evaluate `x0`, and a uniform sample of the whole domain.

        A finite space that the budget covers is evaluated whole.
        """
        if len(self.starts):
            yield Request(self.starts, "x0")
        if self.space.size <= self.budget + self.archive.n_known:
            points = self.rng.permutation(self.space.lattice)
            yield Request(points, "initial", np.tile(self.space.whole_domain(), (len(points), 1)))
        elif missing := max(self.settings.n_initial - len(self.archive.uniform.all), 0):
            yield from self.sample_uniformly(missing, "initial")
        self._sampled = True

    def _check_noise(self) -> Task[None]:
        """Evaluate one point again, and note in `noise` if its value changes."""
        archive, row = self.archive, self.archive.best_row
        if (
            len(self.starts)
            and archive.values.all[archive.uniform.all].min(initial=np.inf) < np.inf
        ):
            row = archive.uniform.all[archive.values.all[archive.uniform.all].argmin()]
        first = float(archive.values.all[row])
        rounding = 1e3 * archive.rounding.arithmetic(first)
        [second] = yield Request(archive.points.all[row][None], "noise check", repeat=True)
        if second < np.inf and abs(second - first) > min(rounding, 1e-5 * abs(first)):
            self.noise = (first, float(second))

    def sample_uniformly(self, count: int, origin: str = "uniform") -> Task[None]:
        """Evaluate `count` uniform points of the whole domain."""
        yield uniform(self.space, np.tile(self.space.whole_domain(), (count, 1)), origin, self.rng)

    def snapshot(self, partial: np.ndarray) -> Snapshot | None:
        """Return what is known now, or None while no point is feasible.

        `partial` has the values of the open batch, with NaN for those not told yet.
        """
        view = copy.copy(self)
        archive = view.archive = self.scheduler.preview(partial)
        if archive.best == np.inf:
            return None
        snapshot = view.summarize()
        snapshot.constr = archive.outputs[archive.best_row, 1:]
        if view.exhausted or view.reached:
            low = None if view.exhausted else view.bound
            snapshot.findings = certain(archive, self.results, low)
            snapshot.figures["exhausted" if view.exhausted else "reached"] = 1
        elif np.count_nonzero(archive.values.all < np.inf) == 1:
            snapshot.findings = replace(snapshot.findings, ceiling=archive.best)
        snapshot.findings = view._bounded(snapshot.findings)  # noqa: SLF001
        snapshot.figures["followed"] = self.results.followed
        if view.beaten:
            snapshot.figures["beaten"] = 1
        return snapshot

    @abstractmethod
    def next_task(self) -> Task[None] | None:
        """Return what to do next, or None if nothing can start now."""

    @abstractmethod
    def may_be_sure(self) -> bool:
        """Return whether the best point has come far enough for its claim to count."""

    def may_stop(self) -> bool:
        """Return whether enough has been looked at for a high claim to end the run."""
        return True

    @abstractmethod
    def summarize(self) -> Snapshot:
        """Return the best point, the findings, and the record of the decisions."""

    def findings(self) -> Findings:
        """Return the findings of `summarize` alone."""
        return self.summarize().findings

    def draws(self) -> BoxDraws:
        """Return the draws that a result would have now."""
        return conclude(self.space, self._bounded(self.findings()), self.assumed, self.result_rng())
