"""The local searches that the actions run, a slice at a time."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Pausable, Request, Task, uniform
from bayes_lookahead.search.local import ends as kinds
from bayes_lookahead.search.local.descent import Descent
from bayes_lookahead.search.local.ends import End, Ends
from bayes_lookahead.search.local.evolution import Evolution, default_population
from bayes_lookahead.search.local.scan import probe, scan
from bayes_lookahead.search.policy import starts
from bayes_lookahead.search.policy.choice import Choice, unweighed
from bayes_lookahead.search.policy.effort import (
    COMB,
    DESCENT,
    EVOLUTION,
    LEAVE,
    NEIGHBOURHOOD,
    POLISH,
    SCAN,
    STAY,
    WELL,
)

#: First trust radii on each axis, in widths of the domain. The first descent steps over ripples,
#: later ones keep nearer to their box, and one that is to find a well must not step out of it.
FIRST_RADIUS, BOX_RADIUS, WELL_RADIUS, POLISH_RADIUS = 0.14, 0.04, 0.035, 0.005
#: Each search that has repeated another adds this many points to those that a start is chosen from.
CHOOSIER = 2
#: First widths of CMA-ES: over the whole domain, and about the best point.
WIDE_SIGMA, NARROW_SIGMA = 0.25, 0.02
#: Descents fit a model, which takes half a millisecond a point, on budgets up to this many times D.
#: On larger ones they do so only for the first evaluations, as many as the second times D.
THRIFTY_BUDGET, THRIFTY_START = 400, 40
#: CMA-ES's population starts at this multiple of the default and doubles with each run, as in
#: IPOP, up to the default times the evaluations left over this many for each dimension.
POPULATION, POPULATION_NEEDS = 1.5, 100
#: Only its first runs of each kind fit a quadratic. Later ones are there for rough ground.
MODELLED_RUNS = 2
#: Without a feasible point, CMA-ES gets a turn after this many descents.
EVOLVE_AFTER = 4
#: Cuts of each axis in a scan: where parameters interact, and in a first scan where they do not.
ROUGH_SCAN, FINE_SCAN = 12, 100
#: A scan takes at most this share of what is left, and keeps this many cuts for refinement.
SCAN_SHARE, SCAN_REFINES = 0.7, 20


class LocalSearch:
    """A local search that can be paused. It has an `end` once it has chosen its start."""

    def __init__(self, method: int, steps: Callable[["LocalSearch"], Task[None]]) -> None:
        self.method = method
        self.end: End | None = None
        self.task = Pausable(steps(self))


class Searches:
    """Opens local searches. `width` is the number of points that a batch should hold."""

    def __init__(self, ledger: Ledger, ends: Ends, width: int, rng: np.random.Generator) -> None:
        self.ledger, self.space, self.width, self.rng = ledger, ledger.space, width, rng
        self.ends = ends
        self.used: set[int] = set()
        self.opened: Counter[int] = Counter()
        #: Some independence makes scans worth their cost. Only full independence makes them proof.
        self.additive = self.separable = False
        #: A glance along the axes has shown a plain bowl, which leaves a scan nothing to find.
        self.bowl = False

    def thrifty(self, budget: int) -> bool:
        """Whether evaluations are so few that they are worth more than the time to think."""
        d = self.space.dimensions
        return budget <= THRIFTY_BUDGET * d or self.ledger.spent < THRIFTY_START * d

    def grope(self, count: int) -> Task[None]:
        """While all values are equal or have failed: uniform points, and corners of the domain.

        A region that linear limits cut off may be tiny, but it usually keeps a corner.
        """
        yield uniform(self.space, np.tile(self.space.root(), (count, 1)), "uniform", self.rng)
        if self.ledger.level:
            yield Request(self.rng.integers(2, size=(count, self.space.dimensions)) * 1.0, "corner")

    def probe(self) -> Task[None]:
        """Test for independent parameters, on two of the first uniform points."""
        points, values = self.ledger.points.all, self.ledger.values.all
        known = np.flatnonzero(values[: max(len(self.ledger.drawn.all), 2)] < np.inf)
        if len(known) > 1 and not self.ledger.constrained:
            rows = self.rng.choice(known, 2, replace=False)
            self.additive, self.separable = yield from probe(points[rows], values[rows], self.rng)

    @property
    def bowl_in_doubt(self) -> bool:
        """What a scan took for a plain bowl has turned out to have two minima."""
        return self.bowl and len(self.ends.minima) > 1

    def probe_again(self) -> Task[None]:
        """Test on the two lowest minima, which uniform points may have been far from."""
        self.bowl = False
        self.opened[SCAN] = 0
        ends = sorted(self.ends.minima, key=lambda end: end.value)[:2]
        points, values = np.array([e.point for e in ends]), np.array([e.value for e in ends])

        def steps() -> Task[None]:
            self.additive, separable = yield from probe(points, values, self.rng)
            self.separable &= separable

        return steps()

    def open(self, method: int, choice: Choice, budget: int, increment: int) -> LocalSearch:
        number, left = self.opened[method], budget - self.ledger.spent
        self.opened[method] += 1
        steps: dict[int, Callable[[LocalSearch], Task[None]]] = {
            POLISH: lambda s: self._polish(s, budget),
            DESCENT: lambda s: self._in_box(
                s, choice.cells[0], budget, biased=choice.action == STAY
            ),
            WELL: lambda s: self._well(s, number, min(increment, left // 2 + 1), budget),
            EVOLUTION: lambda s: self._evolution(s, number, choice.points[0], left),
            NEIGHBOURHOOD: lambda s: self._neighbourhood(s, number, choice.points[0]),
            SCAN: lambda s: self._scan(s, number, left),
            COMB: lambda s: self._comb(min(2 * increment, left // 2 + 1)),
        }
        return LocalSearch(method, steps[method])

    def first(self, budget: int) -> LocalSearch:
        """From the best of the first sample and a point near the centre, which is near to all."""

        def steps(search: LocalSearch) -> Task[None]:
            space, ledger = self.space, self.ledger
            centre = self.rng.uniform(0.4, 0.6, (1, space.dimensions))
            if space.choices:
                centre[:, space.unordered] = ledger.best_point[space.unordered]
            yield Request(space.mend(centre), "descent")
            if ledger.exact or ledger.best == np.inf:  # The best point may be no start of its own.
                yield from self._in_box(search, space.root(), budget, FIRST_RADIUS)
            else:
                yield from self._from_row(search, ledger.best_row, FIRST_RADIUS, budget)

        return LocalSearch(DESCENT, steps)

    def given(self, point: np.ndarray, budget: int) -> LocalSearch:
        """From a point that the user gave."""

        def steps(search: LocalSearch) -> Task[None]:
            [value] = yield Request(point[None], "x0")
            if self.ledger.outputs_at(point[None])[0, 0] < np.inf:
                search.end = self.ends.open(kinds.DESCENT, point, value)
                search.end.biased = True
                yield from self._descend(search.end, BOX_RADIUS, budget)

        return LocalSearch(DESCENT, steps)

    def for_feasibility(self, budget: int, increment: int) -> LocalSearch:
        """While no point is feasible: descents of the violation, and CMA-ES where they stall."""
        if self.opened[DESCENT] > EVOLVE_AFTER * (1 + self.opened[EVOLUTION]):
            return self.open(EVOLUTION, unweighed(LEAVE, self.space, self.rng), budget, increment)
        return self.open(DESCENT, unweighed(LEAVE, self.space, self.rng), budget, increment)

    def _descend(self, end: End, radius: float, budget: int) -> Task[None]:
        ledger, d = self.ledger, self.space.dimensions
        modelled = self.thrifty(budget) or ledger.rounding.printed or ledger.noisy
        descent = Descent(ledger, self.ends, end, modelled, self.width, self.rng)
        yield from descent.run(radius * np.sqrt(d))
        if end.walled and end.value <= ledger.best:  # CMA-ES can follow a wall. A descent cannot.
            end.walled = end.settled = False
            yield from self._evolve(end, NARROW_SIGMA, default_population(d), MODELLED_RUNS)

    def _from_row(self, search: LocalSearch, row: int, radius: float, budget: int) -> Task[None]:
        self.used.add(row)
        point, value = self.ledger.points.all[row], self.ledger.values.all[row]
        search.end = self.ends.open(kinds.DESCENT, point, value)
        search.end.biased = point.tobytes() in self.ledger.exact
        return self._descend(search.end, radius, budget)

    def _polish(self, search: LocalSearch, budget: int) -> Task[None]:
        """Take a search that stopped short, or a lucky point, down to its minimum."""
        end = next((end for end in self.ends.all if end.value == self.ledger.best), None)
        if end is None:
            yield from self._from_row(search, self.ledger.best_row, WELL_RADIUS, budget)
        elif not end.settled:
            search.end, end.closed = end, False
            yield from self._descend(end, POLISH_RADIUS, budget)

    def _in_box(
        self,
        search: LocalSearch,
        box: np.ndarray,
        budget: int,
        radius: float = BOX_RADIUS,
        biased: bool = False,
    ) -> Task[None]:
        """An independent descent, from the freshest of a few good uniform points of the box."""
        ledger = self.ledger
        if (yield from self._into_well(search, budget)):
            return
        # Where descents only repeat each other, points are better spent on choosing their starts.
        missing = 2 + self.space.dimensions // 2 - len(starts.untried(ledger, self.used, box))
        if missing := max(missing, 0) + CHOOSIER * self.ends.repeated:
            yield uniform(self.space, np.tile(box, (missing, 1)), "lookahead", self.rng)
            if (yield from self._into_well(search, budget)):
                return
        if len(rows := starts.untried(ledger, self.used, box)):
            row = starts.freshest(ledger, self.ends, rows)
            steps = self._from_row(search, row, radius, budget)
            assert search.end
            search.end.biased = biased
            yield from steps

    def _into_well(self, search: LocalSearch, budget: int) -> Task[bool]:
        """Descend from a point that has fallen into an unknown well, if there is one."""
        row = starts.sunken(self.ledger, self.ends, self.used) if self.thrifty(budget) else None
        if row is not None:
            yield from self._from_row(search, row, kinds.BASIN, budget)
        return row is not None

    def _well(self, search: LocalSearch, number: int, count: int, budget: int) -> Task[None]:
        """Sample the whole domain, and descend in small steps from its loneliest point."""
        yield uniform(self.space, np.tile(self.space.root(), (count, 1)), "uniform", self.rng)
        if (yield from self._into_well(search, budget)):
            return
        if found := starts.loneliest(self.ledger, self.ends, self.used, number % 3 != 2):
            row, distance = found
            radius = np.clip(
                distance / 4 / np.sqrt(self.space.dimensions), kinds.BASIN, WELL_RADIUS
            )
            yield from self._from_row(search, row, radius, budget)

    def _comb(self, count: int) -> Task[None]:
        """Even cuts of each axis through the best point, which is no opinion on the floor."""
        rounds = max(count // self.space.dimensions, 3)
        end = End(kinds.FOLLOWER, self.ledger.best_point, self.ledger.best_point, self.ledger.best)
        yield from scan(self.ledger, end, rounds, 2 * rounds // 3, False, self.width, self.rng)

    def _evolve(self, end: End, sigma: float, size: int, number: int) -> Task[None]:
        seed, modelled = int(self.rng.integers(2**32)), number < MODELLED_RUNS
        return Evolution(self.ledger, self.ends, end, sigma, size, seed, modelled, self.width).run()

    def _evolution(
        self, search: LocalSearch, number: int, point: np.ndarray, left: int
    ) -> Task[None]:
        """CMA-ES over the whole domain, at first from between the best point and the centre."""
        d = self.space.dimensions
        factor = min(POPULATION * 2 ** min(number, 6), max(1, left / (POPULATION_NEEDS * d)))
        if not number:
            point = (self.ledger.best_point + point + 0.5) / 3
        search.end = self.ends.open(kinds.EVOLUTION, point, np.inf)
        yield from self._evolve(search.end, WIDE_SIGMA, int(default_population(d) * factor), number)

    def _neighbourhood(self, search: LocalSearch, number: int, point: np.ndarray) -> Task[None]:
        """CMA-ES about the best point, which passes over ripples and follows ridges and walls.

        Every other run reaches as far as the `point` at which the posterior drew a lower minimum.
        """
        ledger, size = self.ledger, default_population(self.space.dimensions)
        reach = number % 2 * float(np.sqrt(np.square(point - ledger.best_point).mean()))
        search.end = self.ends.open(kinds.FOLLOWER, ledger.best_point, np.inf)
        yield from self._evolve(search.end, max(reach, NARROW_SIGMA), size, number)

    def _scan(self, search: LocalSearch, number: int, left: int) -> Task[None]:
        """The first fine scan mostly refines its grid. Later ones look for narrower wells."""
        rounds = FINE_SCAN * min(number + 1, 2) if self.additive else ROUGH_SCAN
        rounds = max(min(rounds, int(SCAN_SHARE * left / self.space.dimensions)), 3)
        grid = max(rounds - SCAN_REFINES if number else 0, 2 * rounds // 5)
        kind = kinds.SCAN if self.separable and rounds >= SCAN_REFINES else kinds.FOLLOWER
        search.end = self.ends.open(kind, self.ledger.best_point, self.ledger.best)
        glance = not number and len(self.ends.minima) < 2
        if (yield from scan(self.ledger, search.end, rounds, grid, glance, self.width, self.rng)):
            self.bowl, self.additive, search.end.kind = True, False, kinds.FOLLOWER
