"""The local searches of a default run: their kinds, and how each sets out."""

from collections import Counter
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Pausable, Request, Task, uniform
from bayes_lookahead.search.local.cma_es import CmaSearch, default_population
from bayes_lookahead.search.local.coordinate import coordinate_search, test_separability
from bayes_lookahead.search.local.descent import Descent
from bayes_lookahead.search.local.line_search import first_minimum
from bayes_lookahead.search.local.results import Kind, LocalResult, LocalResults
from bayes_lookahead.search.policy import starts

#: First trust radii on each axis, in widths of the domain. The first descent steps over ripples,
#: later ones keep nearer to their box, and one from a uniform start must not leave its basin.
FIRST_RADIUS, BOX_RADIUS, UNIFORM_RADIUS, POLISH_RADIUS = 0.14, 0.04, 0.025, 0.005
#: First widths of CMA-ES: over the whole domain, and at the edge of failures.
WIDE_SIGMA, NARROW_SIGMA = 0.25, 0.02
#: Descents fit a surrogate, which takes half a millisecond a point, on budgets up to this many
#: times D. On larger ones they do so only for the first evaluations, as many as the second times D.
#: A budget that is only a cap does not count as large until that many have been spent.
SURROGATE_BUDGET, SURROGATE_START = 400, 40
#: CMA-ES's population starts at this multiple of the default and doubles with each run (IPOP; Auger
#: and Hansen, 2005), up to the default times the evaluations left over this many times D.
POPULATION, POPULATION_NEEDS = 1.5, 100
#: Only its first runs use a surrogate. Later ones are there for rough functions.
SURROGATE_RUNS = 2
#: Without a feasible point, CMA-ES gets a turn after this many descents.
CMA_AFTER = 4
#: The points on each axis of a first coordinate search. Later ones have twice as many.
COORDINATE_POINTS = 100
#: It takes at most this share of what is left, and keeps this many points to refine its grid.
COORDINATE_SHARE, REFINING_POINTS = 0.7, 20


class Method(Enum):
    """The kinds of search that a run opens."""

    #: A descent from the best point.
    POLISH = auto()
    #: CMA-ES over the whole domain.
    CMA_ES = auto()
    #: Coordinate grid searches through the best point: one that refines its grid, and an even one.
    COORDINATE = auto()
    GRID = auto()
    #: Descents from a low point of a box, and from an unselected uniform point.
    DESCENT = auto()
    UNIFORM = auto()


class LocalSearch:
    """A local search that can be paused. It has a `result` once it has chosen its start."""

    def __init__(self, method: Method, steps: Callable[["LocalSearch"], Task[None]]) -> None:
        self.method = method
        self.result: LocalResult | None = None
        self.task = Pausable(steps(self), self._record)
        #: Its evaluations so far.
        self.spent = 0
        #: Whether it follows a uniform start down, and so counts towards `missed_basin`.
        self.followed = False

    def _record(self, values: np.ndarray) -> None:
        if self.result:
            self.result.values += [value for value in values.tolist() if value == value]


class SearchFactory:
    """Opens local searches. `width` is the number of points that a batch should hold.

    `capped` says that the run means to stop by itself, so that its budget is only a cap.
    """

    def __init__(
        self,
        archive: Archive,
        results: LocalResults,
        width: int,
        capped: bool,
        rng: np.random.Generator,
    ) -> None:
        self.archive, self.space, self.width, self.rng = archive, archive.space, width, rng
        self.results, self.capped = results, capped
        self.used: set[int] = set()
        self.opened: Counter[Method] = Counter()
        #: Whether two halves of the parameters act independently, which makes a coordinate search
        #: pay; and whether all of them do, which makes it a global search.
        self.additive = self.separable = False
        #: Whether a coarse grid has shown a parabola along the axes, so that a fine one would be
        #: wasted.
        self.bowl = False
        #: For each Choice, the options that are next to get a uniform start.
        self._options: dict[int, list[int]] = {
            d: [] for d in np.flatnonzero(self.space.unordered).tolist()
        }

    def use_surrogate(self, budget: int) -> bool:
        """Return whether evaluations are so few that they are worth the time to fit a model."""
        d = self.space.dimensions
        first = SURROGATE_BUDGET if self.capped else SURROGATE_START
        return budget <= SURROGATE_BUDGET * d or self.archive.spent < first * d

    def sample_plateau(self, count: int) -> Task[None]:
        """Try uniform points and corners of the domain, while all values are equal or failed.

        A region that linear limits cut off may be tiny, but it usually keeps a corner.
        """
        yield uniform(
            self.space, np.tile(self.space.whole_domain(), (count, 1)), "uniform", self.rng
        )
        if self.archive.flat:
            yield Request(self.rng.integers(2, size=(count, self.space.dimensions)) * 1.0, "corner")

    def test_separability(self) -> Task[None]:
        """Test whether the parameters act independently, on two of the first uniform points."""
        points, values = self.archive.points.all, self.archive.values.all
        known = np.flatnonzero(values[: max(len(self.archive.uniform.all), 2)] < np.inf)
        if len(known) > 1 and not self.archive.constrained:
            rows = self.rng.choice(known, 2, replace=False)
            self.additive, self.separable = yield from test_separability(
                points[rows], values[rows], self.rng
            )

    @property
    def bowl_in_doubt(self) -> bool:
        """Whether what looked like a parabola has turned out to have two minima."""
        return self.bowl and len(self.results.minima) > 1

    def retest_separability(self) -> Task[None]:
        """Test again on the two lowest minima, which uniform points may have been far from."""
        self.bowl = False
        self.opened[Method.COORDINATE] = 0
        results = sorted(self.results.minima, key=lambda result: result.value)[:2]
        points, values = np.array([e.point for e in results]), np.array([e.value for e in results])

        def steps() -> Task[None]:
            self.additive, separable = yield from test_separability(points, values, self.rng)
            self.separable &= separable

        return steps()

    def open(self, method: Method, point: np.ndarray, budget: int, increment: int) -> LocalSearch:
        """Open a search for a lower minimum that the posterior has drawn at `point`."""
        number, left = self.opened[method], budget - self.archive.spent
        self.opened[method] += 1
        steps: dict[Method, Callable[[LocalSearch], Task[None]]] = {
            Method.POLISH: lambda s: self._polish(s, budget),
            Method.DESCENT: lambda s: self._in_box(s, self.space.cell(point), budget),
            Method.UNIFORM: lambda s: self._uniform(s, budget),
            Method.CMA_ES: lambda s: self._cma_es(s, number, point, left),
            Method.COORDINATE: lambda s: self._coordinate_search(s, number, left),
            Method.GRID: lambda s: self._grid(min(2 * increment, left // 2 + 1)),
        }
        return LocalSearch(method, steps[method])

    def first(self, budget: int) -> LocalSearch:
        """Open the first descent, from the best of the first sample and a point near the centre."""

        def steps(search: LocalSearch) -> Task[None]:
            space, archive = self.space, self.archive
            centre = self.rng.uniform(0.4, 0.6, (1, space.dimensions))
            if space.choices:
                centre[:, space.unordered] = archive.best_point[space.unordered]
            yield Request(space.project(centre), "descent")
            # The best point may be no start of its own.
            if archive.user_points or archive.best == np.inf:
                yield from self._in_box(search, space.whole_domain(), budget, FIRST_RADIUS)
            else:
                yield from self._from_row(search, archive.best_row, FIRST_RADIUS, budget)

        return LocalSearch(Method.DESCENT, steps)

    def given(self, point: np.ndarray, budget: int) -> LocalSearch:
        """Open a descent from a point that the user gave."""

        def steps(search: LocalSearch) -> Task[None]:
            [value] = yield Request(point[None], "x0")
            if self.archive.outputs_at(point[None])[0, 0] < np.inf:
                search.result = self.results.open(Kind.DESCENT, point, value)
                yield from self._descend(search.result, BOX_RADIUS, budget)

        return LocalSearch(Method.DESCENT, steps)

    def for_feasibility(self, budget: int, increment: int) -> LocalSearch:
        """Open a search for a feasible point: a descent, or CMA-ES after several."""
        if self.opened[Method.DESCENT] > CMA_AFTER * (1 + self.opened[Method.CMA_ES]):
            point = self.rng.random(self.space.dimensions)
            return self.open(Method.CMA_ES, point, budget, increment)
        self.opened[Method.DESCENT] += 1
        return LocalSearch(
            Method.DESCENT, lambda s: self._in_box(s, self.space.whole_domain(), budget)
        )

    def _descend(self, result: LocalResult, radius: float, budget: int) -> Task[None]:
        """Descend with this first radius on each axis. At the edge of failures, CMA-ES goes on."""
        archive, d = self.archive, self.space.dimensions
        surrogate = self.use_surrogate(budget) or archive.rounding.printed or archive.noisy
        descent = Descent(archive, self.results, result, surrogate, self.width, self.rng)
        yield from descent.run(radius * np.sqrt(d))
        # CMA-ES can follow the edge of a hidden constraint, and a descent cannot.
        if result.blocked_by_failures and result.value <= archive.best:
            result.blocked_by_failures = result.converged = False
            yield from self._run_cma(result, NARROW_SIGMA, default_population(d), SURROGATE_RUNS)

    def _from_row(self, search: LocalSearch, row: int, radius: float, budget: int) -> Task[None]:
        """Descend from a point of the archive."""
        self.used.add(row)
        point, value = self.archive.points.all[row], self.archive.values.all[row]
        origin = None if point.tobytes() in self.archive.user_points else Start.SELECTED
        search.result = self.results.open(Kind.DESCENT, point, value, origin)
        return self._descend(search.result, radius, budget)

    def _polish(self, search: LocalSearch, budget: int) -> Task[None]:
        """Take a search that stopped short, or a lucky point, down to its minimum."""
        result = next(
            (result for result in self.results.all if result.value == self.archive.best), None
        )
        if result is None:
            yield from self._from_row(search, self.archive.best_row, BOX_RADIUS, budget)
        elif not result.finished:  # Its search goes on too, and two must never move one result.
            search.result = self.results.open(Kind.DEPENDENT, result.point, result.value)
            yield from self._descend(search.result, POLISH_RADIUS, budget)
        elif not result.converged:
            search.result, result.finished = result, False
            yield from self._descend(result, POLISH_RADIUS, budget)
        else:  # A restart, with a trust region that has forgotten its shape.
            search.result = self.results.open(Kind.DEPENDENT, result.point, result.value)
            yield from self._descend(search.result, BOX_RADIUS, budget)

    def _in_box(
        self, search: LocalSearch, box: np.ndarray, budget: int, radius: float = BOX_RADIUS
    ) -> Task[None]:
        """Descend from the best unused uniform point of the box, of which it first draws a few."""
        archive, wanted = self.archive, 2 + self.space.dimensions // 2
        if missing := wanted - len(starts.unused(archive, self.used, box, wanted)):
            yield uniform(self.space, np.tile(box, (missing, 1)), "lookahead", self.rng)
        for row in starts.unused(archive, self.used, box, 1):
            steps = self._from_row(search, row, radius, budget)
            if search.result and (box == self.space.cell(archive.best_point)).all():
                search.result.origin = None
            yield from steps

    def _uniform(self, search: LocalSearch, budget: int) -> Task[None]:
        """Descend from a uniform point, whatever its value. Options take turns to get one."""
        archive, space, box = self.archive, self.space, self.space.whole_domain()
        for d, waiting in self._options.items():
            waiting += [] if waiting else self.rng.permutation(space.counts[d]).tolist()
            box[d] = waiting.pop()
        points = space.snap(space.sample(box[None], self.rng))
        [value] = yield Request(points, "uniform", space.whole_domain()[None])
        search.followed = not archive.noisy
        if archive.outputs_at(points)[0, 0] < np.inf and not starts.on_plateau(archive, value):
            self.used.add(archive.rows[archive.to_user(points)[0].tobytes()])
            result = search.result = self.results.open(
                Kind.DESCENT, points[0], value, Start.UNIFORM
            )
            if value < np.inf and not (archive.noisy or space.unordered.all()):
                yield from first_minimum(archive, self.results, result)
            if not result.same_as:
                yield from self._descend(result, UNIFORM_RADIUS, budget)

    def _grid(self, count: int) -> Task[None]:
        """Evaluate about `count` even points along the axes through the best point."""
        archive, rounds = self.archive, max(count // self.space.dimensions, 3)
        result = LocalResult(Kind.DEPENDENT, archive.best_point, archive.best_point, archive.best)
        yield from coordinate_search(
            archive, result, rounds, 2 * rounds // 3, False, self.width, self.rng
        )

    def _run_cma(self, result: LocalResult, sigma: float, size: int, number: int) -> Task[None]:
        seed, surrogate = int(self.rng.integers(2**32)), number < SURROGATE_RUNS
        return CmaSearch(
            self.archive, self.results, result, sigma, size, seed, surrogate, self.width
        ).run()

    def _cma_es(self, search: LocalSearch, number: int, point: np.ndarray, left: int) -> Task[None]:
        """Run CMA-ES over the whole domain, from `point` or at first from near the centre."""
        d = self.space.dimensions
        factor = min(POPULATION * 2 ** min(number, 6), max(1, left / (POPULATION_NEEDS * d)))
        if not number:
            point = (self.archive.best_point + point + 0.5) / 3
        search.result = self.results.open(Kind.CMA_ES, point, np.inf, Start.EVOLUTION)
        yield from self._run_cma(
            search.result, WIDE_SIGMA, int(default_population(d) * factor), number
        )

    def _coordinate_search(self, search: LocalSearch, number: int, left: int) -> Task[None]:
        """Search each axis through the best point. Later searches have a finer first grid."""
        rounds = COORDINATE_POINTS * min(number + 1, 2)
        rounds = max(min(rounds, int(COORDINATE_SHARE * left / self.space.dimensions)), 3)
        grid = max(rounds - REFINING_POINTS if number else 0, 2 * rounds // 5)
        kind = Kind.COORDINATE if self.separable and rounds >= REFINING_POINTS else Kind.DEPENDENT
        origin = Start.SCAN if kind == Kind.COORDINATE else None
        result = search.result = self.results.open(
            kind, self.archive.best_point, self.archive.best, origin
        )
        coarse_first = not number and len(self.results.minima) < 2
        if (
            yield from coordinate_search(
                self.archive, result, rounds, grid, coarse_first, self.width, self.rng
            )
        ):
            self.bowl, self.additive, result.kind, result.origin = True, False, Kind.DEPENDENT, None
