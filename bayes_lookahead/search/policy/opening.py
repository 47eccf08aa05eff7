"""The opening of a default run: the user's starts, a first descent, and the axes."""

import numpy as np

from bayes_lookahead.search.engine.runner import Turn
from bayes_lookahead.search.local.coordinate import SeparabilityTest
from bayes_lookahead.search.policy.descents import FirstDescent, GivenDescent
from bayes_lookahead.search.policy.pool import Pool
from bayes_lookahead.search.policy.wide_searches import Scan
from bayes_lookahead.search.selection.race import INCREMENTS

#: The leader goes before the rest of the opening, unless this many evaluations are left for each
#: dimension.
OPENING_NEEDS = 30


class Opening:
    """Gives each of its turns once. `starts` are the user's."""

    def __init__(self, pool: Pool, starts: np.ndarray) -> None:
        self.pool = pool
        archive = pool.archive
        self.archive = archive
        merit = archive.merit(archive.outputs_at(archive.rows_of(starts)))
        #: The user's starts that no search has set out from, the best last.
        self._starts = list(starts[np.argsort(-merit, kind="stable")])
        self._descent_due = True
        self._test_due = pool.context.scans and not archive.constrained

    @property
    def over(self) -> bool:
        return not (self._descent_due or self._test_due)

    def next_turn(self) -> Turn | None:
        """Return the next turn of the opening, if one is due now."""
        pool = self.pool
        context = pool.context
        # The first half of the budget may go to the user's starts.
        if self._starts and (context.left > context.budget / 2 or not pool.results.all):
            return self._descent_from(self._starts.pop())
        if pool.additive and not pool.first_scan:
            pool.first_scan = Scan(context, 0, pool.separable)
            pool.chosen[Scan.method] = 1
            return pool.turn(pool.first_scan)
        if pool.saw_bowl and len(pool.results.minima) > 1:
            return self._second_test()
        if self.over or self.archive.best == np.inf:
            return None
        short = context.left <= OPENING_NEEDS * self.archive.space.dimensions
        if short and pool.leader in pool.paused:
            return None
        return self.first_descent() if self._descent_due else self._test()

    def first_descent(self) -> Turn:
        self._descent_due = False
        return self.pool.turn(FirstDescent(self.pool.context), INCREMENTS * self.pool.increment)

    def skip_descent(self) -> None:
        self._descent_due = False

    def _descent_from(self, start: np.ndarray) -> Turn | None:
        """Descend from a user's start. If a uniform point beats it, it soon has to race."""
        archive = self.archive
        [row] = archive.rows_of(start[None])
        if row in self.pool.context.used:
            return self.next_turn()
        best_uniform = archive.values.all[archive.uniform.all].min(initial=np.inf)
        beaten = archive.outputs_at([row])[0, 0] > best_uniform
        return self.pool.turn(
            GivenDescent(self.pool.context, start), 0 if beaten or self.pool.planner else np.inf
        )

    def _test(self) -> Turn | None:
        """Test for separability, on two of the first points."""
        self._test_due = False
        archive = self.archive
        rows = np.flatnonzero(archive.values.all[: max(len(archive.uniform.all), 2)] < np.inf)
        if len(rows) < 2:
            return None
        return self._test_on(self.pool.context.rng.choice(rows, 2, replace=False))

    def _second_test(self) -> Turn:
        """Test again on the two lowest minima of what had looked like a parabola."""
        self.pool.first_scan = None
        lowest = sorted(self.pool.results.minima, key=lambda result: result.value)[:2]
        return self._test_on(np.array([self.archive.lowest(result.rows) for result in lowest]))

    def _test_on(self, rows: np.ndarray) -> Turn:
        self.pool.tests.append(SeparabilityTest(self.archive, rows, self.pool.context.rng))
        return Turn(self.pool.tests[-1])
