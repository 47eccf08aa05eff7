"""One run of CMA-ES (Hansen, 2016), for rough functions on which gradients mislead."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from bayes_lookahead.search.engine.searcher import Status, Steps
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

    def __init__(self, search: LocalSearch, sigma: float, size: int) -> None:
        from cmaes import CMA  # It loads scipy.stats, which takes half a second.

        self.search = search
        self.archive = search.archive
        self.size = size
        seed = int(search.rng.integers(2**32))
        start = search.reached.point.copy()
        self.cma = CMA(start, sigma, seed=seed, population_size=size)
        #: The root mean square of the last offspring's steps from their mean, along one axis.
        self.step_length = sigma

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
            if width < search.context.results.radius and search.meets_known():
                return Status.MERGED

    def _generation(self) -> Steps[tuple[np.ndarray, np.ndarray, bool]]:
        """Evaluate and rank offspring. Returns them, their values, and whether it can go on."""
        archive = self.archive
        space = archive.space
        raw = np.array([self.cma.ask() for _ in range(self.size)])
        self.step_length = float(np.sqrt(np.square(raw - self.cma.mean).mean()))
        # On a periodic axis, the population may leave [0, 1).
        points = space.beside(space.project(raw), self.cma.mean)
        values = yield self.search.ask(points, ORIGIN, stragglers=int(STRAGGLERS * len(points)))
        if (late := np.isnan(values)).any():
            values[late] = np.median(values[~late])
        ranked = values
        if archive.n_constraints:
            ranked = archive.merit(archive.outputs_at(self.search.rows[-self.size :]))
        moved = space.beside(points, raw) if space.region else space.clipped(raw)
        return points, values, update(self.cma, raw, ranked, moved)
