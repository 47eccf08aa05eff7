"""One run of CMA-ES (Hansen, 2016), for rough functions on which gradients mislead.

While a quadratic surrogate ranks points well, only the most promising offspring are evaluated, as
in lq-CMA-ES (Hansen, 2019).
"""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local.cma_surrogate import Surrogate
from bayes_lookahead.search.local.results import HOPELESS, Kind
from bayes_lookahead.search.local.search import LocalSearch

if TYPE_CHECKING:
    from cmaes import CMA

ORIGIN = "evolution"
#: Progress is judged over this many generations.
WINDOW = 5
#: Widths of a generation, in those of the domain. Below the first it may be given up, below the
#: second it may have converged, and the third ends it.
HOPELESS_WIDTH = 0.1
NARROW_WIDTH = 1e-4
FINEST_WIDTH = 1e-13
#: While the model is trusted, its best point marks a minimum to within this share of a basin.
PRECISE = 0.1
#: While it is trusted, a quarter of a generation is evaluated, or in a batch at least this many.
FIRST_IN_BATCH = 4
#: The surrogate knows nothing of failures, so it waits for this many batches without one.
FAILURE_FREE = 2
#: This many generations in a row without a new point end a search on a lattice.
MAX_FRUITLESS = 3
#: A generation need not wait for this share of its points, which then rank in the middle.
STRAGGLERS = 0.3


def default_population(dimensions: int) -> int:
    """Return Hansen's default, 4 + ⌊3 ln D⌋."""
    return 4 + int(3 * np.log(dimensions))


def update(cma: "CMA", offspring: np.ndarray, values: np.ndarray, moved: np.ndarray) -> bool:
    """Tell a generation's ranks. Returns False if the covariance has become singular.

    Offspring lose rank for how far the bounds or the constraints have `moved` them.
    """
    order = np.sort(values).searchsorted(values)
    if (outside := np.square(offspring - moved).sum(axis=1)).any():
        order = order + len(values) * outside / (offspring.var(axis=0).sum() + 1e-300)
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            cma.tell(list(zip(offspring, order.tolist(), strict=True)))
    except FloatingPointError:
        return False
    return True


class CmaEs:
    """Evolves `size` offspring about the best point of `search`, from a width `sigma`."""

    def __init__(self, search: LocalSearch, sigma: float, size: int, surrogate: bool) -> None:
        from cmaes import CMA  # It loads scipy.stats, which takes half a second.

        self.search = search
        self.archive = search.archive
        self.size = size
        seed = int(search.rng.integers(2**32))
        start = search.reached.point.copy()
        self.cma = CMA(start, sigma, seed=seed, population_size=size)
        #: The root mean square of the last offspring's steps from their mean, along one axis.
        self.step_length = sigma
        self.model = Surrogate(len(start)) if surrogate and not self.archive.constrained else None
        #: Whether the model is trusted to rank the offspring.
        self.skipping = False
        self.since_failure = FAILURE_FREE
        self._seen = len(search.reached.rows)

    def run(self) -> Steps[Status]:
        """Evolve until the search converges, stalls, falls behind or nears a known minimum."""
        search = self.search
        archive = self.archive
        result = search.reached
        patience = 10 + 30 * len(result.point) // self.size  # Hansen's history for stagnation.
        medians: deque[float] = deque(maxlen=patience)
        idle = 0
        fruitless = 0
        tiny = 1e-16 * archive.objective_scale()
        best_before = archive.best
        while True:
            before = result.value
            known = len(archive)
            points, values, regular = yield from self._generation()
            finite = np.sort(values[values < np.inf])
            medians.append(finite[len(finite) // 2] if len(finite) else np.inf)
            idle = 0 if result.value < before else idle + 1
            fruitless = 0 if max(search.rows[-self.size :]) >= known else fruitless + 1
            width = np.ptp(points, axis=0).max()
            last = list(medians)[-WINDOW:]
            improvement = result.improvement
            if len(last) == WINDOW and max(last) < np.inf:
                improvement = max(last) - min(finite[0], *last)
            search.note_progress(improvement, self.step_length)

            # Values that are alike over a wide population may be those of a long, flat valley.
            alike = max(
                4 * archive.rounding.step(result.value), tiny if width < NARROW_WIDTH else 0
            )
            if width < FINEST_WIDTH or improvement <= alike:
                return search.rest(min(improvement, archive.unit()))
            no_lower = -tiny <= result.value - best_before < 1e-7 * improvement < np.inf
            confirmed = result.kind is Kind.DEPENDENT and no_lower
            slow = improvement < HOPELESS * (result.value - archive.best) and width < HOPELESS_WIDTH
            stalled = (idle > patience and medians[-1] >= medians[0]) or idle > 3 * patience
            stuck = stalled or fruitless >= MAX_FRUITLESS or not regular
            if confirmed or slow or stuck:
                return Status.STOPPED
            narrow = width < search.context.results.radius
            if (narrow or self.skipping) and search.meets_known(1 if narrow else PRECISE):
                return Status.MERGED

    def _beside(self, points: np.ndarray) -> np.ndarray:
        """Return points as the population sees them, which on a periodic axis may leave [0, 1)."""
        return self.archive.space.beside(points, self.cma.mean)

    def _evaluate(self, points: np.ndarray) -> Steps[np.ndarray]:
        """Return the points' values, with the median for those that have yet to come."""
        values = yield self.search.ask(points, ORIGIN, stragglers=int(STRAGGLERS * len(points)))
        if (late := np.isnan(values)).any():
            values[late] = np.median(values[~late])
        self.since_failure = 0 if values.max() == np.inf else self.since_failure + 1
        if self.model:
            rows = self.search.reached.rows[self._seen :]
            self._seen += len(rows)
            self.model.add(
                self._beside(self.archive.points.all[rows]), self.archive.values_at(rows)
            )
            self.skipping = self.since_failure > FAILURE_FREE and self.model.fit_and_trust()
        return values

    def _generation(self) -> Steps[tuple[np.ndarray, np.ndarray, bool]]:
        """Evaluate and rank offspring. Returns them, their values, and whether it can go on."""
        archive = self.archive
        space = archive.space
        raw = np.array([self.cma.ask() for _ in range(self.size)])
        self.step_length = float(np.sqrt(np.square(raw - self.cma.mean).mean()))
        if self.model and self.skipping:
            raw = self._by_promise(self.model, raw)
            points = self._beside(space.project(raw))
            values = yield from self._evaluate_first(self.model, points)
        else:
            points = self._beside(space.project(raw))
            values = yield from self._evaluate(points)
        ranked = values
        if archive.n_constraints:
            ranked = archive.merit(archive.outputs_at(self.search.rows[-self.size :]))
        moved = space.beside(points, raw) if space.region else space.clipped(raw)
        return points, values, update(self.cma, raw, ranked, moved)

    def _by_promise(self, model: Surrogate, raw: np.ndarray) -> np.ndarray:
        """Sort the offspring by the model, with its minimizer in the place of one."""
        space = self.archive.space
        mean = self.cma.mean
        if (lowest := model.minimizer()) is not None:
            length = np.linalg.norm((lowest - mean) @ model.whiten)
            limit = np.linalg.norm((raw - mean) @ model.whiten, axis=1).max()
            raw[0] = space.clipped(mean + (lowest - mean) * min(1.0, limit / (length + 1e-300)))
        return np.asarray(raw[model.predict(self._beside(space.snap(raw))).argsort()])

    def _evaluate_first(self, model: Surrogate, points: np.ndarray) -> Steps[np.ndarray]:
        """Evaluate the first offspring, and the rest only if the model errs on those."""
        first = max(min(self.search.context.width, FIRST_IN_BATCH), round(self.size / 4))
        values = yield from self._evaluate(points[:first])
        if self.skipping:
            guess = model.predict(points)
            return np.asarray(guess + (values.min() - guess[:first].min()))
        if first >= self.size:
            return values
        return np.concatenate([values, (yield from self._evaluate(points[first:]))])
