"""What the published and the refined search share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from bayes_lookahead.search.boxes.rivals import Rival, rivals
from bayes_lookahead.search.engine.ledger import Ledger, Request, Task, uniform
from bayes_lookahead.search.engine.scheduler import Batches, Scheduler
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.noise.finalists import Finalist
from bayes_lookahead.search.paper.lookahead import Fitter, initialize
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.space import Space

#: Draws of the global minimum in a result.
MINIMUM_DRAWS = 2000
#: Smaller budgets cannot spare an evaluation to check for noise.
NOISE_CHECK_BUDGET = 20


@dataclass
class Conclusion:
    """What the evidence says so far. Values are in the search's sign: lower is better."""

    ledger: Ledger
    point: np.ndarray
    value: float
    cell: np.ndarray
    p_correct: float
    #: (dimension, interval): the chance that the interval holds a global minimizer.
    p_interval: np.ndarray
    minimum: np.ndarray
    rivals: list[Rival]
    record: Record
    #: The splits that the probabilities rest on.
    deciding: list[int]
    evidence: dict[str, float] = field(default_factory=dict)
    finalists: list[Finalist] = field(default_factory=list)


class Search(ABC):
    """A search of a deterministic function: `run` yields batches and is sent their values."""

    def __init__(self, space: Space, settings: Settings, width: int) -> None:
        self.space, self.settings = space, settings
        self.ledger, self.record = Ledger(space), Record()
        self.rng = np.random.default_rng([settings.seed, 0])
        self.fitter = Fitter(self.ledger, settings, self.record, self.rng)
        self.scheduler = Scheduler(self.ledger, self._next_task, width)
        self.budget = 0
        self.confident = False
        #: Two values of one point that differ, if the check for noise saw such.
        self.noise: tuple[float, float] | None = None
        self._started = self._sampled = self._checked = False

    @property
    def left(self) -> int:
        return self.budget - len(self.ledger)

    @property
    def exhausted(self) -> bool:
        return len(self.ledger) >= self.space.size and self.ledger.distinct() >= self.space.size

    def adopt(self, x: np.ndarray, values: np.ndarray, initial: np.ndarray) -> None:
        """Start out knowing these points. Those marked `initial` are uniform in the domain."""
        self.ledger.add(np.clip(self.space.to_unit(x), 0, 1), values)
        self.ledger.rows = {point.tobytes(): row for row, point in enumerate(x)}
        rows = np.flatnonzero(initial).tolist()
        self.ledger.add_uniform(rows, np.tile(self.space.root(), (len(rows), 1)))
        self._checked = len(self.ledger.rows) < len(x)

    def run(self, budget: int) -> Batches:
        """Search until `budget` evaluations are made in all. Call it again to go on with more."""
        self.budget = budget
        return self.scheduler.run(budget, self.should_stop)

    def should_stop(self) -> bool:
        return self.confident

    def _next_task(self) -> Task[None] | None:
        if not self._started:
            self._started = True
            return self._initialize()
        if not self._sampled or self.exhausted:
            return None
        worth_it = self.budget >= NOISE_CHECK_BUDGET and not self.settings.noisy
        if not self._checked and worth_it and self.ledger.best < np.inf:
            self._checked = True
            return self._check_noise()
        return self.next_task()

    def _initialize(self) -> Task[None]:
        if self.space.size <= self.budget:
            points = self.rng.permutation(self.space.lattice())
            yield Request(points, "initial", np.tile(self.space.root(), (len(points), 1)))
        elif missing := max(self.settings.n_initial - len(self.ledger.drawn.all), 0):
            yield from initialize(self.ledger, missing, self.rng)
        self._sampled = True

    def _check_noise(self) -> Task[None]:
        first, rounding = self.ledger.best, 1e3 * self.ledger.resolution(self.ledger.best)
        [second] = yield Request(self.ledger.best_point[None], "noise check", repeat=True)
        if second < np.inf and abs(second - first) > min(rounding, 1e-5 * abs(first)):
            self.noise = (first, float(second))

    def anywhere(self, count: int) -> Task[None]:
        yield uniform(self.space, np.tile(self.space.root(), (count, 1)), "uniform", self.rng)

    def onlooker(self) -> Fitter:
        """A fitter for conclusions. Asking for a result changes nothing in the search."""
        rng = np.random.default_rng([self.settings.seed, 1])
        return Fitter(self.ledger, self.settings, self.record.copy(), rng)

    def conclude(self, partial: np.ndarray) -> Conclusion | None:
        """`partial` has the open batch's values, NaN where not told. None if all have failed."""
        view = copy.copy(self)
        ledger = view.ledger = self.scheduler.preview(partial)
        if ledger.best == np.inf:
            return None
        conclusion = view.weigh()
        if np.count_nonzero(ledger.values.all < np.inf) == 1:
            conclusion.minimum = np.repeat([-np.inf, ledger.best], MINIMUM_DRAWS // 2)
        if view.exhausted:
            lowest = self.space.cell(ledger.points.all[ledger.values.all == ledger.best])
            conclusion.cell, conclusion.p_correct = lowest[0], 1.0
            conclusion.evidence["exhausted"] = 1
            conclusion.p_interval = self.space.marks(lowest).any(axis=0).astype(float)
            conclusion.minimum = np.full(MINIMUM_DRAWS, ledger.best)
            conclusion.rivals = [
                rival._replace(probability=float(rival.value == ledger.best))
                for rival in rivals(ledger, lowest[0], lambda cell: 0.0)
            ]
        return conclusion

    @abstractmethod
    def next_task(self) -> Task[None] | None:
        """What to do next, after the initial sample. None if nothing can start now."""

    @abstractmethod
    def weigh(self) -> Conclusion: ...
