"""The surrogate search: each point is the most promising on the model of the whole domain."""

import numpy as np

from bayes_lookahead.search.engine.searcher import Proposal, Status, Steps
from bayes_lookahead.search.local.results import Kind
from bayes_lookahead.search.local.search import Context, LocalSearch
from bayes_lookahead.search.surrogate.planner import Planner

#: A new best counts for the planner's record if it gains this share of the objective scale.
LEAST_GAIN = 1e-4


class SurrogateSearch(LocalSearch):
    """Evaluates `count` of the planner's points, each chosen only when a worker is free for it.

    It has a result once it has found a new best point. That rests on all searches before it, so it
    is no independent evidence.
    """

    origin = method = "surrogate"
    wide = True

    def __init__(self, context: Context, planner: Planner, count: int) -> None:
        super().__init__(context)
        self.planner = planner
        self.count = count
        #: For each point: the best value when it was chosen, and its chance of beating that.
        self._hopes: list[tuple[float, float]] = []
        #: The best value and point when it began.
        self._first = self.archive.best, self.archive.best_point

    def steps(self) -> Steps[None]:
        while len(self.rows) < self.count and (chosen := self.planner.next_point()):
            self._hopes.append((self.archive.best, chosen[1]))
            last = len(self.rows) + 1 == self.count
            yield self.ask(chosen[0][None], stragglers=0 if last else self.context.width - 1)

    def propose(self) -> Proposal | None:
        if self.status is Status.READY:
            self._resume()
        if self.status is not Status.READY:
            return None
        if self._open > self._stragglers:
            self.status = Status.WAITING
        return self._proposal

    def take(self, numbers: list[int], rows: list[int]) -> None:
        before = self.status
        self.status = Status.READY  # Which keeps the steps from choosing the next point now.
        super().take(numbers, rows)
        for number, value in sorted(zip(numbers, self.values(numbers), strict=True)):
            best, chance = self._hopes[number]
            if best < np.inf and not np.isnan(chance):
                self.planner.record(chance, value < best - LEAST_GAIN * self.archive.unit())
        if before is not Status.WAITING or self._open > self._stragglers:
            self.status = before
        elif len(self.rows) == self.count:
            self.end(Status.STOPPED)

    def notice(self, rows: list[int]) -> None:
        archive = self.archive
        if not self.result and archive.best < np.inf and archive.best_row in rows:
            self._take_the_lead()
        super().notice(rows)
        if self.result:
            value, point = self._first
            step = np.abs(self.space.offsets(self.result.point, point)).max()
            self.note_progress(value - self.result.value, float(step))

    def _take_the_lead(self) -> None:
        """Set out from the best point, in place of any search that left off before it."""
        results = self.context.results
        earlier = [one for one in results.all if one.kind is Kind.DEPENDENT and not one.same_as]
        self.set_out(self.archive.best_row, Kind.DEPENDENT)
        for one in earlier:
            if one.finished and not (one.converged or one.stalled):
                results.merge(one, into=self.reached)
