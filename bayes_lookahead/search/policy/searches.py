"""Opens the local searches of a default run."""

from collections import Counter
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from bayes_lookahead.inference.basins import Start
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Pausable, Request, Task, uniform
from bayes_lookahead.search.local import ends as kinds
from bayes_lookahead.search.local.descent import Descent
from bayes_lookahead.search.local.ends import End, Ends
from bayes_lookahead.search.local.evolution import Evolution, default_population
from bayes_lookahead.search.local.line import first_minimum
from bayes_lookahead.search.local.scan import probe, scan
from bayes_lookahead.search.policy import starts

#: First trust radii on each axis, in widths of the domain. The first descent steps over ripples,
#: later ones keep nearer to their box, and one from a uniform start must not leave its basin.
FIRST_RADIUS, BOX_RADIUS, UNIFORM_RADIUS, POLISH_RADIUS = 0.14, 0.04, 0.025, 0.005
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


class Method(Enum):
    """The kinds of search that a run opens."""

    #: A descent from the best point.
    POLISH = auto()
    #: CMA-ES about the best point, and over the whole domain.
    NEIGHBOURHOOD = auto()
    EVOLUTION = auto()
    #: Coordinate grid searches through the best point: one that refines, and even cuts alone.
    SCAN = auto()
    CUTS = auto()
    #: Descents from a low point of a box, and from an unselected uniform point.
    DESCENT = auto()
    UNIFORM = auto()


class LocalSearch:
    """A local search that can be paused. It has an `end` once it has chosen its start."""

    def __init__(self, method: Method, steps: Callable[["LocalSearch"], Task[None]]) -> None:
        self.method = method
        self.end: End | None = None
        self.task = Pausable(steps(self), self._record)
        #: Its evaluations so far.
        self.spent = 0
        #: Whether it follows a uniform start down, and so counts towards `missed_basin`.
        self.followed = False

    def _record(self, values: np.ndarray) -> None:
        if self.end:
            self.end.values += [value for value in values.tolist() if value == value]


class Searches:
    """Opens local searches. `width` is the number of points that a batch should hold."""

    def __init__(self, ledger: Ledger, ends: Ends, width: int, rng: np.random.Generator) -> None:
        self.ledger, self.space, self.width, self.rng = ledger, ledger.space, width, rng
        self.ends = ends
        self.used: set[int] = set()
        self.opened: Counter[Method] = Counter()
        #: Some independence makes scans worth their cost. Only full independence makes them proof.
        self.additive = self.separable = False
        #: A glance along the axes has shown a plain bowl, which leaves a scan nothing to find.
        self.bowl = False
        #: For each Choice, the options that are next to get a uniform start.
        self._options: dict[int, list[int]] = {
            d: [] for d in np.flatnonzero(self.space.unordered).tolist()
        }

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
        self.opened[Method.SCAN] = 0
        ends = sorted(self.ends.minima, key=lambda end: end.value)[:2]
        points, values = np.array([e.point for e in ends]), np.array([e.value for e in ends])

        def steps() -> Task[None]:
            self.additive, separable = yield from probe(points, values, self.rng)
            self.separable &= separable

        return steps()

    def open(self, method: Method, point: np.ndarray, budget: int, increment: int) -> LocalSearch:
        """Open a search for a lower minimum that the posterior has drawn at `point`."""
        number, left = self.opened[method], budget - self.ledger.spent
        self.opened[method] += 1
        steps: dict[Method, Callable[[LocalSearch], Task[None]]] = {
            Method.POLISH: lambda s: self._polish(s, budget),
            Method.DESCENT: lambda s: self._in_box(s, self.space.cell(point), budget),
            Method.UNIFORM: lambda s: self._uniform(s, budget),
            Method.EVOLUTION: lambda s: self._evolution(s, number, point, left),
            Method.NEIGHBOURHOOD: lambda s: self._neighbourhood(s, number, point),
            Method.SCAN: lambda s: self._scan(s, number, left),
            Method.CUTS: lambda s: self._cuts(min(2 * increment, left // 2 + 1)),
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

        return LocalSearch(Method.DESCENT, steps)

    def given(self, point: np.ndarray, budget: int) -> LocalSearch:
        """From a point that the user gave."""

        def steps(search: LocalSearch) -> Task[None]:
            [value] = yield Request(point[None], "x0")
            if self.ledger.outputs_at(point[None])[0, 0] < np.inf:
                search.end = self.ends.open(kinds.DESCENT, point, value)
                yield from self._descend(search.end, BOX_RADIUS, budget)

        return LocalSearch(Method.DESCENT, steps)

    def for_feasibility(self, budget: int, increment: int) -> LocalSearch:
        """While no point is feasible: descents of the violation, and CMA-ES where they stall."""
        if self.opened[Method.DESCENT] > EVOLVE_AFTER * (1 + self.opened[Method.EVOLUTION]):
            point = self.rng.random(self.space.dimensions)
            return self.open(Method.EVOLUTION, point, budget, increment)
        self.opened[Method.DESCENT] += 1
        return LocalSearch(Method.DESCENT, lambda s: self._in_box(s, self.space.root(), budget))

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
        origin = None if point.tobytes() in self.ledger.exact else Start.SELECTED
        search.end = self.ends.open(kinds.DESCENT, point, value, origin)
        return self._descend(search.end, radius, budget)

    def _polish(self, search: LocalSearch, budget: int) -> Task[None]:
        """Take a search that stopped short, or a lucky point, down to its minimum."""
        end = next((end for end in self.ends.all if end.value == self.ledger.best), None)
        if end is None:
            yield from self._from_row(search, self.ledger.best_row, BOX_RADIUS, budget)
        elif not end.settled:
            search.end, end.closed = end, False
            yield from self._descend(end, POLISH_RADIUS, budget)

    def _in_box(
        self, search: LocalSearch, box: np.ndarray, budget: int, radius: float = BOX_RADIUS
    ) -> Task[None]:
        """An independent descent, from the freshest of a few good uniform points of the box."""
        ledger = self.ledger
        if (yield from self._into_well(search, budget)):
            return
        missing = 2 + self.space.dimensions // 2 - len(starts.untried(ledger, self.used, box))
        if missing > 0:
            yield uniform(self.space, np.tile(box, (missing, 1)), "lookahead", self.rng)
            if (yield from self._into_well(search, budget)):
                return
        if len(rows := starts.untried(ledger, self.used, box)):
            row = starts.freshest(ledger, self.ends, rows)
            steps = self._from_row(search, row, radius, budget)
            if search.end and (box == self.space.cell(ledger.best_point)).all():
                search.end.origin = None
            yield from steps

    def _into_well(self, search: LocalSearch, budget: int) -> Task[bool]:
        """Descend from a point that has fallen into an unknown well, if there is one."""
        row = starts.sunken(self.ledger, self.ends, self.used) if self.thrifty(budget) else None
        if row is not None:
            yield from self._from_row(search, row, kinds.BASIN, budget)
        return row is not None

    def _uniform(self, search: LocalSearch, budget: int) -> Task[None]:
        """Descend from a uniform point, whatever its value. Options take turns to get one."""
        ledger, space, box = self.ledger, self.space, self.space.root()
        for d, waiting in self._options.items():
            waiting += [] if waiting else self.rng.permutation(space.counts[d]).tolist()
            box[d] = waiting.pop()
        points = space.snap(space.sample(box[None], self.rng))
        [value] = yield Request(points, "uniform", space.root()[None])
        search.followed = not ledger.noisy
        if ledger.outputs_at(points)[0, 0] < np.inf and not starts.on_plateau(ledger, value):
            self.used.add(ledger.rows[ledger.to_user(points)[0].tobytes()])
            end = search.end = self.ends.open(kinds.DESCENT, points[0], value, Start.UNIFORM)
            if value < np.inf and not (ledger.noisy or space.unordered.all()):
                yield from first_minimum(ledger, self.ends, end)
            if not end.repeats:
                yield from self._descend(end, UNIFORM_RADIUS, budget)

    def _cuts(self, count: int) -> Task[None]:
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
        search.end = self.ends.open(kinds.EVOLUTION, point, np.inf, Start.EVOLUTION)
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
        origin = Start.SCAN if kind == kinds.SCAN else None
        end = search.end = self.ends.open(kind, self.ledger.best_point, self.ledger.best, origin)
        glance = not number and len(self.ends.minima) < 2
        if (yield from scan(self.ledger, end, rounds, grid, glance, self.width, self.rng)):
            self.bowl, self.additive, end.kind, end.origin = True, False, kinds.FOLLOWER, None
