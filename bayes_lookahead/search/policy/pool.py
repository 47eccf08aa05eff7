"""The local searches of a default run: which are running or paused, and which one leads."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayes_lookahead.search.engine.runner import Rank, Turn
from bayes_lookahead.search.engine.searcher import UNDER_WAY, Status
from bayes_lookahead.search.local.coordinate import SeparabilityTest
from bayes_lookahead.search.local.search import Context, LocalSearch
from bayes_lookahead.search.policy.descents import Polish
from bayes_lookahead.search.policy.wide_searches import Evolution, Scan
from bayes_lookahead.search.posterior import evidence, fits
from bayes_lookahead.search.surrogate.planner import Planner

#: An increment is this many evaluations for each dimension, or batches, or this share of all so
#: far, whichever is most. The last keeps the number of decisions logarithmic in the budget. While
#: the surrogate races, it is half of D or of that share, in whole batches.
INCREMENT = 10
INCREMENT_BATCHES = 4
INCREMENT_SHARE = 1 / 12
#: The end of a parallel run is its last so many batches, or this share of it if that is less.
FINAL_BATCHES = 32
FINAL_SHARE = 0.4
#: A search that has stalled at the best point is taken up again when the evaluations have grown by
#: this factor, or when the end of the run begins.
RETRY = 3


@dataclass(eq=False)
class LocalTurn(Turn):
    """The turn of a local search. The evaluations of a leader count as those of the polish."""

    searcher: LocalSearch
    method: str = ""


class Pool:
    """The **leader** is the search that holds the best point, and is fit to go on from there."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.archive = context.archive
        self.results = context.results
        #: The searches that have not ended, each with its evaluations so far.
        self.open: dict[LocalSearch, int] = {}
        self.running: list[LocalSearch] = []
        #: For each method: the searches that it was chosen for, and its evaluations.
        self.chosen: Counter[str] = Counter()
        self.spent: Counter[str] = Counter()
        #: The lowest value from which a search has found no way down.
        self.polished = np.inf
        #: The evaluations at which the stalled search at the best point is to be taken up again.
        self._retry_at = np.inf
        #: The tests for separability, and the coordinate search that followed the last.
        self.tests: list[SeparabilityTest] = []
        self.first_scan: Scan | None = None
        #: For each Choice, the options that are next to get a uniform start.
        self._options: dict[int, list[int]] = {}
        #: The surrogate's planner, while that is in the race.
        self.planner: Planner | None = None

    @property
    def increment(self) -> int:
        """The number of evaluations in which the budget is shared out."""
        archive = self.archive
        width = self.context.width
        if self.planner:
            short = max(archive.space.dimensions, INCREMENT_SHARE * archive.spent, 4) // 2
            return int(-(-short // width) * width)
        least = max(INCREMENT * archive.space.dimensions, INCREMENT_BATCHES * width)
        return max(least, int(INCREMENT_SHARE * archive.spent))

    @property
    def paused(self) -> list[LocalSearch]:
        return [search for search in self.open if search not in self.running]

    @property
    def additive(self) -> bool:
        """Whether two halves of the parameters act independently."""
        return bool(self.tests) and self.tests[-1].additive

    @property
    def worth_scanning(self) -> bool:
        """Whether a coordinate search pays: not on a parabola."""
        return self.additive and not self.saw_bowl

    @property
    def saw_bowl(self) -> bool:
        return self.first_scan is not None and self.first_scan.saw_bowl

    @property
    def separable(self) -> bool:
        return bool(self.tests) and all(test.separable for test in self.tests)

    @property
    def at_minimum(self) -> bool:
        """Whether a search has found no way down from the best value."""
        return self.polished - evidence.tolerance(self.archive) <= self.archive.best

    @property
    def leader(self) -> LocalSearch | None:
        return next(filter(self._leads, self.open), None)

    def _leads(self, search: LocalSearch) -> bool:
        holds = search.result is not None and search.result.value == self.archive.best < np.inf
        return holds and not self._too_slow(search)

    def _too_slow(self, search: LocalSearch) -> bool:
        """Return whether a search must leave its best point to the polish.

        CMA-ES must along a constraint, and at the end of a parallel run.
        """
        if not isinstance(search, Evolution):
            return False
        context = self.context
        last = min(FINAL_BATCHES * context.width, FINAL_SHARE * context.budget)
        return self.archive.constrained or (context.width > 1 and context.left < last)

    def needs_polish(self) -> bool:
        """Return whether the best point is above its minimum, with no search to take it there."""
        if self.leader or (self.at_minimum and self.archive.spent < self._retry_at):
            return False
        about_to = [search for search in self.open if not search.result]
        first_is_starting = about_to and not self.results.all
        return not (first_is_starting or any(isinstance(one, Polish) for one in about_to))

    def polish_search(self) -> Polish:
        """Return a new descent from the best point."""
        self.polished = self.archive.best
        self._retry_at = np.inf
        return Polish(self.context)

    def polish(self) -> LocalTurn:
        return self.turn(self.polish_search())

    def box_for_uniform_start(self) -> np.ndarray:
        """Return the whole domain, but with one option of each Choice. They take turns."""
        space = self.archive.space
        box = space.whole_domain()
        for d in np.flatnonzero(space.unordered).tolist():
            if not self._options.get(d):
                self._options[d] = self.context.rng.permutation(space.counts[d]).tolist()
            box[d] = self._options[d].pop()
        return box

    def turn(self, search: LocalSearch, allowance: float = 0) -> LocalTurn:
        """Return a search's next turn, of an increment at least. Half a grid would show little."""
        method = Polish.method if search is self.leader else search.method
        self.open.setdefault(search, 0)
        self.running.append(search)
        allowance = np.inf if isinstance(search, Scan) else max(allowance, self.increment)
        return LocalTurn(search, allowance, method=method)

    def rank(self, search: LocalSearch) -> Rank:
        if search is self.first_scan:
            return Rank.FIRST
        about_to_lead = isinstance(search, Polish) and not search.result
        if about_to_lead or self._leads(search):
            return Rank.LEADER
        return Rank.WIDE if search.wide and not self._too_slow(search) else Rank.NARROW

    def end_turn(self, turn: LocalTurn) -> None:
        search = turn.searcher
        self.running.remove(search)
        self.open[search] += turn.spent
        self.spent[turn.method] += turn.spent
        if search.status not in UNDER_WAY:
            self.close(search)

    def close(self, search: LocalSearch) -> None:
        """Take a search out of the race, and count its result as evidence."""
        del self.open[search]
        if search.status in UNDER_WAY:
            search.end(Status.STOPPED)
        if search.followed:
            self.results.followed += 1
        if result := search.result:
            self.results.close(result, 4 * fits.resolution(self.archive))
            if result.value <= self.archive.best and not result.same_as:
                self._retry_at = self._retry_of(search) if result.stalled else np.inf
            if result.converged or not search.wide:
                self.polished = min(self.polished, result.value)

    def _retry_of(self, search: LocalSearch) -> float:
        """Return when to take up a stalled search. The end of the run has room for one polish."""
        spent = self.archive.spent
        end = (1 - FINAL_SHARE) * self.context.budget
        was_last = isinstance(search, Polish) and spent >= end
        return min(self._retry_at, RETRY * spent, np.inf if was_last else end)
