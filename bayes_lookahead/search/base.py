"""`Search`: the loop over the rules and the stop, which serve whatever is observed.

A subclass in `observed/` is one kind of observation. It supplies the archive in which values are
compared, the list of rules, the claim on which a run stops, and the snapshot for a result.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from enum import Enum
from functools import cache

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from bayes_lookahead.inference import multistart
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.bound import UNBOUNDED, Bound
from bayes_lookahead.search.engine.runner import Rank, Runner, Turn
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import StoredTrial
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.posterior.draws import Assumptions, BoxDraws
from bayes_lookahead.search.posterior.findings import Findings
from bayes_lookahead.search.undeclared import Noise
from bayes_lookahead.streams import Stream

#: `confidence=` is checked each time that the evaluations have grown by this factor.
CHECK_EVERY = 1.05
#: After this many turns in a row without a new point, as on a grid, uniform points are tried.
MAX_FRUITLESS = 3


class Idle(Enum):
    """A rule's answer if nothing may start now."""

    IDLE = "idle"


#: What a rule returns. None means that it does not apply.
type Verdict = Turn | Idle | None
type Rule = Callable[[], Verdict]


def first_turn(rules: Iterable[Rule]) -> Turn | None:
    """Return the turn of the first rule that applies, or None if nothing can start now."""
    verdict = next((verdict for rule in rules if (verdict := rule())), None)
    return None if verdict is Idle.IDLE else verdict


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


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
    #: In a noisy run, (draw,): the point's true mean.
    mean_draws: np.ndarray | None = None
    #: The values of the simulation's constraints at the point.
    constr: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: In a noisy run: (draw, constraint): their true means.
    constr_draws: np.ndarray | None = None


class Search[Found](ABC):
    """The policy of a runner: whenever a worker is free, the first rule that applies decides."""

    def __init__(
        self, archive: Archive, settings: Settings, runner: Runner, rng: np.random.Generator
    ) -> None:
        self.space = archive.space
        self.archive = archive
        self.settings = settings
        self.runner = runner
        self.rng = rng
        #: Points that users gave to search from: `x0`, and the best of their earlier results.
        self.starts = archive.register(self.space.starts)
        self.budget = 0
        #: The landscape that the claims assume. The evidence may overturn "single".
        self.landscape = settings.landscape
        #: The evaluations since which the claim has had the wanted confidence, or 0 if it has not.
        self.sure_since = 0
        #: Whether that ends the run.
        self.confident = False
        self._next_check = 0

    @property
    @abstractmethod
    def rules(self) -> Sequence[Rule]:
        """The rules, in the order in which they are tried."""

    @abstractmethod
    def adopt(self, trials: Sequence[StoredTrial]) -> None:
        """Add trials of this run that were told before this search began."""

    @abstractmethod
    def inherit(self, known: Known) -> None:
        """Take up earlier results, which cost no budget."""

    @abstractmethod
    def has_a_claim(self) -> bool:
        """Return whether the claim can be drawn now."""

    @abstractmethod
    def claim(self) -> float:
        """Return the probability that `confidence` is about, or 0 if it is too early to count."""

    @abstractmethod
    def snapshot(self, archive: Archive) -> Found | None:
        """Return what is known from its `archive` or a preview of that, or None if nothing is."""

    @property
    def left(self) -> int:
        """The number of evaluations that the budget still allows."""
        return self.budget - self.archive.spent

    @property
    def exhausted(self) -> bool:
        """Whether no evaluation could add anything."""
        return False

    @property
    def bound(self) -> Bound:
        """How the best value stands to `best_possible`."""
        return UNBOUNDED

    @property
    def noise(self) -> Noise | None:
        """Noise that it does not allow for. It then stops, and another kind takes over."""
        return None

    @property
    def modelled(self) -> bool:
        """Whether it uses the model of the whole domain."""
        return False

    @property
    def assumed(self) -> Assumptions:
        """What the claims assume."""
        constants = multistart.shipped(self.landscape, self.settings.noisy)
        return Assumptions(self.landscape, constants, self.settings.fit)

    def standing(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return its answer so far and its values as users see them, if not the best point."""
        return None

    @property
    def refusal(self) -> str:
        """Why it has stopped and cannot go on with this objective, if it has."""
        return ""

    def takes_as_exact(self, known: Known) -> np.ndarray:
        """Return which earlier results it takes at their value. The rest say where to start."""
        return np.zeros(len(known.x), dtype=bool)

    def reseed(self, key: int) -> None:
        """Switch to other random numbers, in place, since the searchers share `rng`."""
        other = Stream.SEARCH.generator(self.settings.seed, key)
        self.rng.bit_generator.state = other.bit_generator.state

    def random_seed(self, rng: np.random.Generator) -> int | None:
        """Return the seed of a trial that no searcher has asked for, if trials have seeds."""
        return None

    def result_rng(self) -> np.random.Generator:
        """Return the random numbers of a result, so that asking for one changes nothing."""
        return Stream.RESULT.generator(self.settings.seed)

    def plan(self, budget: int) -> None:
        """Set the number of points that it may have in all."""
        self.budget = budget

    def step(self, budget: int) -> None:
        """Take the told trials and open new ones, for `budget` points in all."""
        self.plan(budget)
        # The model's matrices are small, and threads slow them many times over on busy cores.
        with _blas().limit(limits=1) if self.modelled else nullcontext():
            self.runner.step(self, budget)

    def next_turn(self) -> Turn | None:
        return first_turn(self.rules)

    def rank(self, turn: Turn) -> Rank:
        return Rank.FIRST

    def end_turn(self, turn: Turn) -> None:  # noqa: B027
        pass

    def should_stop(self) -> bool:
        return bool(self.noise) or self.is_finished()

    @property
    def satisfied(self) -> bool:
        """Whether `best_possible` is reached, or the claim has the wanted confidence."""
        return self.confident or self.bound.reached

    def is_finished(self) -> bool:
        """Return whether it is satisfied, and its result needs no more evaluations."""
        if self.settings.confidence and not self.confident:
            self.check_claim()
        return self.satisfied

    def check_claim(self, now: bool = False) -> None:
        """Note whether the claim has the wanted confidence. It is drawn now and then, or `now`."""
        spent = self.archive.spent
        wanted = self.settings.confidence
        due = now or spent >= self._next_check
        if not (wanted and self.left and due and self.has_a_claim()):
            return
        self._next_check = int(CHECK_EVERY * spent) + 1
        if self.claim() >= wanted:
            self.sure_since = self.sure_since or max(spent, 1)
            self.confident = self.may_stop()
        else:
            self.sure_since = 0

    def may_stop(self) -> bool:
        """Return whether enough has been looked at for a high claim to end the run."""
        return True

    def chance_of_success(self, level: np.ndarray | float, drawn: BoxDraws) -> float:
        """Return `p_within(tolerance)` for an answer at this `level`, or else `p_correct`."""
        if self.settings.tolerance is None:
            return float(drawn.p_least[0])
        return float(np.mean(level - drawn.minimum <= self.settings.tolerance))
