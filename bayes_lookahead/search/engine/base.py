"""What the published and the default search share."""

import copy
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayes_lookahead.search.boxes import draws as box_draws
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.responses import Responses
from bayes_lookahead.search.engine.scheduler import Batches, Scheduler
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.tasks import Request, Task, uniform
from bayes_lookahead.search.local.ends import Ends
from bayes_lookahead.space import Space

#: Smaller budgets cannot spare an evaluation to check for noise.
NOISE_CHECK_BUDGET = 20
#: `confidence=` is checked each time that the evaluations have grown by this factor.
CHECK_EVERY = 1.05
#: A value this near `best_possible` has reached it: in objective scales, or in its own units if
#: those are smaller.
REACHED = 1e-12


@dataclass
class Conclusion:
    """What the evidence says so far. Values are in the search's sign: lower is better."""

    ledger: Ledger
    point: np.ndarray
    value: float
    draws: box_draws.BoxDraws
    #: How it came about: groups for the result's tree, and figures for its `result` group.
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    figures: dict[str, float | str] = field(default_factory=dict)
    #: In a noisy run, whether the mean has yet to be estimated, so that it has no upper limit.
    open_ended: bool = False
    #: The values of the simulation's constraints at the point.
    limits: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: In a noisy run: (draw, constraint) their true means, and the standard errors of `limits`.
    limit_draws: np.ndarray | None = None
    limit_errors: np.ndarray | None = None


class Search(ABC):
    """A search of a deterministic function: `run` yields batches and is sent their values."""

    def __init__(self, space: Space, settings: Settings, width: int) -> None:
        self.space, self.settings = space, settings
        self.ledger = Ledger(space, settings.n_constraints)
        self.ledger.responses = Responses(settings.misfit) if settings.misfit else None
        #: Points that users gave to search from: `x0`, and the best of their earlier results.
        self.starts = self.ledger.admit(space.starts)
        #: Where local searches have ended. The published method has none.
        self.ends = Ends(space.apart)
        self.rng = np.random.default_rng([settings.seed, 0])
        self.scheduler = Scheduler(self.ledger, self._next_task, width)
        self.budget = 0
        self.confident = False
        #: Two values of one point that differ, if the check for noise saw such.
        self.noise: tuple[float, float] | None = None
        self._started = self._sampled = self._checked = False
        self._next_check = 0

    @property
    def left(self) -> int:
        return self.budget - self.ledger.spent

    @property
    def exhausted(self) -> bool:
        return len(self.ledger) >= self.space.size and self.ledger.distinct() >= self.space.size

    @property
    def _stated(self) -> tuple[float, float]:
        """`best_possible` in the search's sign, or -inf, and how near a value must come to it."""
        settings, ledger = self.settings, self.ledger
        if settings.best_possible is None or settings.noisy:
            return -np.inf, 0.0
        rounding = 4 * ledger.rounding.arithmetic(settings.best_possible)
        return settings.sign * settings.best_possible, max(
            REACHED * min(ledger.unit(), 1.0), rounding
        )

    @property
    def beaten(self) -> bool:
        """Whether a value has shown `best_possible` to be wrong."""
        stated, slack = self._stated
        return self.ledger.best < stated - slack

    @property
    def bound(self) -> float:
        """The value below which the minimum cannot lie."""
        return -np.inf if self.beaten else self._stated[0]

    @property
    def reached(self) -> bool:
        """Whether the best value is at `best_possible`."""
        stated, slack = self._stated
        return abs(self.ledger.best - stated) <= slack

    def result_rng(self) -> np.random.Generator:
        """Return the random numbers of a result, so that asking for one changes nothing."""
        return np.random.default_rng([self.settings.seed, 1])

    def adopt(self, x: np.ndarray, values: np.ndarray, initial: np.ndarray) -> None:
        """Start out knowing these points. Those marked `initial` are uniform in the domain."""
        ledger, start = self.ledger, len(self.ledger)
        ledger.add(ledger.admit(x), values)
        ledger.rows |= {point.tobytes(): row for row, point in enumerate(x, start)}
        rows = (start + np.flatnonzero(initial)).tolist()
        ledger.add_uniform(rows, np.tile(self.space.root(), (len(rows), 1)))
        self._checked |= len(ledger.rows) < len(ledger)

    def inherit(self, x: np.ndarray, values: np.ndarray, lead: np.ndarray) -> None:
        """Earlier results, which cost nothing and are no sample, and a point to go on from."""
        if len(x):
            self.adopt(x, values, np.zeros(len(x), dtype=bool))
        self.ledger.given, self._checked = len(x), bool(len(x))
        self.starts = np.vstack([self.starts, self.ledger.admit(lead)])
        # With the earlier run's seed, the same uniform points would pass for new ones.
        entropy = [self.settings.seed, 0, zlib.crc32(x.tobytes())]
        self.rng.bit_generator.state = np.random.PCG64(entropy).state

    def run(self, budget: int) -> Batches:
        """Search until `budget` evaluations are made in all. Call it again to go on with more."""
        self.budget = budget
        return self.scheduler.run(budget, self.should_stop)

    def should_stop(self) -> bool:
        """Return whether `best_possible` is reached, or the claim has the wanted confidence."""
        wanted, within, ledger = self.settings.confidence, self.settings.tolerance, self.ledger
        if wanted and not self.confident and self.left and ledger.best < np.inf:
            if within is not None and ledger.best - self.bound <= within:
                self.confident = True
            elif ledger.spent >= self._next_check and self.may_stop():
                self._next_check = int(CHECK_EVERY * ledger.spent) + 1
                found = self._bounded(self.draws())
                near = ledger.best - found.minimum <= (within or 0.0)
                self.confident = bool(
                    (found.p_least[0] if within is None else near.mean()) >= wanted
                )
        return (self.confident or self.reached) and not self.unfinished()

    def unfinished(self) -> bool:
        """Return whether the result needs more evaluations, even if the search does not."""
        return False

    def _bounded(self, draws: box_draws.BoxDraws) -> box_draws.BoxDraws:
        bound = min(self.bound, self.ledger.best)
        return box_draws.with_minimum(draws, np.maximum(draws.minimum, bound))

    def _next_task(self) -> Task[None] | None:
        if not self._started:
            self._started = True
            return self._initialize()
        if not self._sampled and self.scheduler.slots and self.space.size == np.inf:
            return self.anywhere(1, "initial")  # In place of waiting for the sample's slowest.
        if not self._sampled or self.exhausted:
            return None
        worth_it = self.budget >= NOISE_CHECK_BUDGET and not self.settings.noisy
        # A finite space is never evaluated twice.
        if not self._checked and worth_it and self.ledger.best < self.space.size == np.inf:
            self._checked = True
            return self._check_noise()
        return self.next_task()

    def _initialize(self) -> Task[None]:
        """The paper's step 1: sample the whole domain uniformly."""
        if len(self.starts):
            yield Request(self.starts, "x0")
        if self.space.size <= self.budget + self.ledger.given:
            points = self.rng.permutation(self.space.lattice)
            yield Request(points, "initial", np.tile(self.space.root(), (len(points), 1)))
        elif missing := max(self.settings.n_initial - len(self.ledger.drawn.all), 0):
            yield from self.anywhere(missing, "initial")
        self._sampled = True

    def _check_noise(self) -> Task[None]:
        ledger, row = self.ledger, self.ledger.best_row
        if len(self.starts) and ledger.values.all[ledger.drawn.all].min(initial=np.inf) < np.inf:
            row = ledger.drawn.all[ledger.values.all[ledger.drawn.all].argmin()]
        first = float(ledger.values.all[row])
        rounding = 1e3 * ledger.rounding.arithmetic(first)
        [second] = yield Request(ledger.points.all[row][None], "noise check", repeat=True)
        if second < np.inf and abs(second - first) > min(rounding, 1e-5 * abs(first)):
            self.noise = (first, float(second))

    def anywhere(self, count: int, origin: str = "uniform") -> Task[None]:
        yield uniform(self.space, np.tile(self.space.root(), (count, 1)), origin, self.rng)

    def conclude(self, partial: np.ndarray) -> Conclusion | None:
        """`partial` has the open batch's values, NaN where not told. None if none is feasible."""
        view = copy.copy(self)
        ledger = view.ledger = self.scheduler.preview(partial)
        if ledger.best == np.inf:
            return None
        conclusion = view.weigh()
        conclusion.limits = ledger.outputs[ledger.best_row, 1:]
        if view.exhausted or view.reached:
            low, fit = None if view.exhausted else view.bound, self.settings.fit
            conclusion.draws = box_draws.certain(ledger, self.ends, low, fit, self.result_rng())
            conclusion.figures["exhausted" if view.exhausted else "reached"] = 1
        elif np.count_nonzero(ledger.values.all < np.inf) == 1:
            conclusion.draws = box_draws.unbounded(conclusion.draws, ledger.best)
        conclusion.draws = view._bounded(conclusion.draws)  # noqa: SLF001
        conclusion.figures["followed"] = self.ends.followed
        if view.beaten:
            conclusion.figures["beaten"] = 1
        return conclusion

    @abstractmethod
    def next_task(self) -> Task[None] | None:
        """What to do next, after the initial sample. None if nothing can start now."""

    @abstractmethod
    def may_stop(self) -> bool:
        """Return whether enough has been looked at for a high claim to end the run."""

    @abstractmethod
    def weigh(self) -> Conclusion: ...

    def draws(self) -> box_draws.BoxDraws:
        """Return the draws of `weigh` alone."""
        return self.weigh().draws
