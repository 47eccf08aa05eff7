"""The searches of a default run that look over the whole domain: CMA-ES, and along the axes."""

import numpy as np

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local.cma_es import CmaEs, default_population
from bayes_lookahead.search.local.coordinate import Lines, coordinate_search
from bayes_lookahead.search.local.results import Kind
from bayes_lookahead.search.local.search import Context, LocalSearch

#: The first width of CMA-ES, in widths of the domain.
SIGMA = 0.25
#: Its population starts at this multiple of the default and doubles with each run (IPOP; Auger and
#: Hansen, 2005), up to the default times the evaluations left over the second times D.
POPULATION = 1.5
POPULATION_NEEDS = 100
#: Only its first runs use a surrogate. Later ones are there for rough functions.
SURROGATE_RUNS = 2

#: The points on each axis of a first coordinate search. Later ones have twice as many.
COORDINATE_POINTS = 100
#: It takes at most this share of what is left.
COORDINATE_SHARE = 0.7
#: It keeps this many points on each axis to refine its grid.
REFINING_POINTS = 20


class Evolution(LocalSearch):
    """Run number `number` of CMA-ES, from a `place` or at first from near the centre."""

    method = "evolution"
    wide = True

    def __init__(self, context: Context, place: np.ndarray, number: int) -> None:
        super().__init__(context)
        self.place = place
        self.number = number

    def steps(self) -> Steps[Status]:
        dimensions = self.space.dimensions
        affordable = max(1, self.context.left / (POPULATION_NEEDS * dimensions))
        factor = min(POPULATION * 2 ** min(self.number, 6), affordable)
        start = self.place if self.number else (self.archive.best_point + self.place + 0.5) / 3
        self.set_out(start, Kind.CMA_ES, Start.EVOLUTION)
        size = int(default_population(dimensions) * factor)
        return (yield from CmaEs(self, SIGMA, size, self.number < SURROGATE_RUNS).run())


class Scan(LocalSearch):
    """Coordinate search number `number` through the best point. Later ones have a finer grid.

    On a `separable` function it is a global search.
    """

    method = "scan"
    wide = True

    def __init__(self, context: Context, number: int, separable: bool) -> None:
        super().__init__(context)
        self.number = number
        #: The axes through one point miss the parameters that only other options have.
        self.separable = separable and not self.space.conditions
        #: Whether a coarse grid has shown a parabola along the axes, so that it ended there.
        self.saw_bowl = False

    def steps(self) -> Steps[None]:
        affordable = int(COORDINATE_SHARE * self.context.left / self.space.dimensions)
        rounds = max(min(COORDINATE_POINTS * min(self.number + 1, 2), affordable), 3)
        grid = max(rounds - REFINING_POINTS if self.number else 0, 2 * rounds // 5)
        if self.separable and rounds >= REFINING_POINTS:
            self.set_out(self.archive.best_row, Kind.COORDINATE, Start.SCAN)
        else:
            self.set_out(self.archive.best_row, Kind.DEPENDENT)
        coarse_first = not self.number and len(self.context.results.minima) < 2
        lines = Lines(self, self.row)
        self.saw_bowl = yield from coordinate_search(lines, rounds, grid, coarse_first)
        # The few points that show a parabola say nothing of narrow wells.
        if self.reached.origin is Start.SCAN and (self.saw_bowl or not (yield from lines.add_up())):
            self.reached.kind = Kind.DEPENDENT
            self.reached.origin = None


class Grid(LocalSearch):
    """Evaluates about `count` even points along the axes through the best point."""

    method = "grid"

    def __init__(self, context: Context, count: int) -> None:
        super().__init__(context)
        self.rounds = max(count // self.space.dimensions, 3)

    def steps(self) -> Steps[None]:
        lines = Lines(self, self.archive.best_row)
        yield from coordinate_search(lines, self.rounds, 2 * self.rounds // 3)
