"""The first part of the race, in which the surrogate and the descents share short increments."""

from collections import deque

import numpy as np

from bayes_lookahead.inference.weibull.estimate import ENOUGH
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.local.descent import SMALL_BUDGET
from bayes_lookahead.search.local.results import Kind, LocalResult
from bayes_lookahead.search.local.search import Context, LocalSearch
from bayes_lookahead.search.policy import history
from bayes_lookahead.search.policy.descents import BoxDescent
from bayes_lookahead.search.policy.pool import INCREMENT, LocalTurn
from bayes_lookahead.search.policy.race import MIN_OVERLAP, Allowance, Race
from bayes_lookahead.search.posterior import evidence, fits
from bayes_lookahead.search.surrogate.search import SurrogateSearch

#: The surrogate races for at most this many evaluations for each dimension. Without limits or
#: options it does so only if that is the whole budget.
LONGEST = 50
#: On a larger budget it leaves after so many, once under this share of its predictions come true.
ON_TRIAL = 15
LEAST_TRUST = 0.5
#: It is used for up to so many parameters and constraints.
MAX_DIMENSIONS = 30
MAX_CONSTRAINTS = 40
#: While no point is feasible, it stays this many evaluations for each dimension ahead of descents.
HEAD_START = 5
#: On a budget that outlasts it, descents stay ahead by so many. They reach a thin feasible set near
#: its best part, and it anywhere.
DESCENTS_LEAD = 25
#: A gain counts down to one digit of the objective scale for so many evaluations in each dimension.
FOR_A_DIGIT = 2
#: The size of a new search for which too little budget is left. An increment gains nothing there.
OUT_OF_REACH = 1e12
#: A leader of few steps is judged by so many of the run's lowest values.
LOWEST = 5


def is_design(archive: Archive) -> bool:
    """Return whether a problem has limits or options, across which descents share little."""
    return bool(archive.n_constraints or archive.space.unordered.any())


def suits(context: Context, settings: Settings) -> bool:
    """Return whether the surrogate is to race."""
    archive = context.archive
    dimensions = archive.space.dimensions
    small = dimensions <= MAX_DIMENSIONS and archive.n_constraints <= MAX_CONSTRAINTS
    few = context.budget <= (SMALL_BUDGET if is_design(archive) else LONGEST) * dimensions
    few = few or (context.capped and is_design(archive)) or bool(archive.valueless)
    # In a single basin, the stop rests on the steps of one descent.
    alone = settings.landscape == "single" and (context.capped or not is_design(archive))
    return small and few and not alone


class SurrogateRace:
    """Shares the budget between the pool's planner and its descents, until the APCS leaves."""

    def __init__(self, race: Race) -> None:
        self.race = race
        self.pool = race.pool
        self.archive = race.archive
        #: What the last decision allowed. The surrogate's allowances are the `guided` ones.
        self._allowances: deque[Allowance] = deque()

    def next_turn(self, floor: float) -> LocalTurn | None:
        """Return the next turn, or None if the surrogate leaves the race."""
        pool = self.pool
        archive = self.archive
        assert pool.planner
        turn = None if self._is_over() else self._turn(floor)
        if is_design(archive):
            pool.results.modelled = np.inf if turn else archive.spent
            pool.results.foreseen = pool.planner.foreseen
            pool.results.options = pool.planner.rivals.forecast
        if not turn:
            pool.planner = None
        return turn

    @property
    def _ample(self) -> bool:
        """Whether the budget outlasts the surrogate's part."""
        return self.pool.context.budget > LONGEST * self.archive.space.dimensions

    def _is_over(self) -> bool:
        """Return whether its time is up, or its model fails where descents have time enough."""
        archive = self.archive
        assert self.pool.planner
        each = archive.spent / archive.space.dimensions
        fails = self.pool.planner.trust < LEAST_TRUST and not self._defeats_descents()
        return each >= LONGEST or (self._ample and each >= ON_TRIAL and fails)

    def _turn(self, floor: float) -> LocalTurn | None:
        pool = self.pool
        archive = self.archive
        if archive.best == np.inf:
            return self._find_a_feasible_point()
        if self._defeats_descents():
            return pool.turn(self._surrogate(pool.increment))
        self._drop_overtaken()
        if any(not isinstance(search, SurrogateSearch) for search in pool.running):
            return pool.turn(self._surrogate(pool.context.width))  # It takes the spare workers.
        while self._allowances or self._decide(floor):
            allowance = self._allowances.popleft()
            if search := self._search_for(allowance):
                return self.race.spend(allowance, search)
        return None

    def _defeats_descents(self) -> bool:
        """Return whether too few points have a value, or a design's values are noisy."""
        archive = self.archive
        few = len(archive) - len(archive.valueless) <= archive.space.dimensions
        return bool(archive.valueless and few) or (archive.noisy and is_design(archive))

    def _surrogate(self, count: int) -> LocalSearch:
        assert self.pool.planner
        return SurrogateSearch(self.pool.context, self.pool.planner, count)

    def _find_a_feasible_point(self) -> LocalTurn:
        pool = self.pool
        dimensions = self.archive.space.dimensions
        lead = -DESCENTS_LEAD if self._ample else HEAD_START
        behind = pool.spent[BoxDescent.method] + lead * dimensions
        if pool.spent[SurrogateSearch.method] <= behind or pool.running:
            return pool.turn(self._surrogate(pool.increment))
        whole = self.archive.space.whole_domain()
        return pool.turn([*pool.paused, BoxDescent(pool.context, whole)][0])

    def _drop_overtaken(self) -> None:
        """Close each paused search from an earlier best point, and any that is still infeasible."""
        pool = self.pool
        holder = evidence.leading(self.archive, pool.results)
        for search in pool.paused:
            if not (result := search.result) or result.value == np.inf:
                pool.close(search)
            elif result.kind is Kind.DEPENDENT and result.value > holder.value:
                pool.results.merge(result, into=holder)
                pool.close(search)

    def _search_for(self, allowance: Allowance) -> LocalSearch | None:
        """Return who spends an allowance. That of the best point goes to whoever holds it now."""
        pool = self.pool
        if allowance.guided:
            return self._surrogate(allowance.left)
        if allowance.search in pool.paused:
            return allowance.search
        if pool.leader:
            return pool.leader if pool.leader in pool.paused else None
        return pool.polish_search() if pool.needs_polish() else None

    def _sample(self, result: LocalResult) -> np.ndarray:
        """Return a search's block minima. A leader of few steps borrows the run's lowest values."""
        archive = self.archive
        blocks = fits.progress(result, archive)
        if result.value > archive.best or len(blocks) >= ENOUGH:
            return blocks
        values = np.unique(archive.values.all)
        return values[values < np.inf][:LOWEST]

    def _decide(self, floor: float) -> bool:
        """Share out the next increments. Returns False if the race is left."""
        pool = self.pool
        archive = self.archive
        assert pool.planner
        paused = sorted(pool.paused, key=lambda search: search.reached.value)
        searches: list[LocalSearch | None] = [*paused]
        results = [search.reached for search in paused]
        sizes = [pool.open[search] for search in paused]
        if pool.needs_polish():
            searches.insert(0, None)
            results.insert(0, evidence.leading(archive, pool.results))
            sizes.insert(0, archive.spent)
        increment = pool.increment
        # Without limits or options, each small win would restart a descent that is quicker.
        draws = pool.planner.draws(increment if is_design(archive) or pool.at_minimum else 1)
        if self.race.settings.strategy == "equal":
            self._allowances += [Allowance(increment)]
            self._allowances += [Allowance(increment, search, False) for search in searches]
            return bool(searches)
        inputs = self.race.inputs([], floor)
        dimensions = archive.space.dimensions
        digits = min(pool.context.budget / dimensions / FOR_A_DIGIT, 20)
        samples = [self._sample(result) for result in results]
        descent = INCREMENT * dimensions
        inputs = inputs._replace(
            blocks=history.blocks_table(samples) - archive.best,
            sizes=np.array(sizes, dtype=float),
            new_size=descent if 2 * pool.context.left >= descent else OUT_OF_REACH,
            resolution=max(inputs.resolution, archive.unit() * 0.1**digits),
            surrogate=draws,
        )
        shares = self.race.draw(results, inputs).decision.allocation
        for search, chance in zip(searches, shares.overlap, strict=False):
            if search and chance < MIN_OVERLAP and search is not pool.leader:
                pool.close(search)
        number = len(self.race.decisions) - 1
        for k in np.argsort(-shares.shares, kind="stable").tolist() if shares.stays else ():
            if count := int(shares.increments[k]) * increment:
                search = [*searches, None][k]
                self._allowances.append(Allowance(count, search, k == len(searches), (number, k)))
        return shares.stays
