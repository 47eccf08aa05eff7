"""One run of CMA-ES (Hansen, 2016), for rough functions on which gradients mislead.

While a quadratic surrogate ranks points well, only the most promising offspring are evaluated, as
in lq-CMA-ES (Hansen, 2019).
"""

from collections import deque

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.cma_surrogate import Surrogate
from bayes_lookahead.search.local.results import HOPELESS, Kind, LocalResult, LocalResults

ORIGIN = "evolution"
#: Progress is judged over this many generations.
WINDOW = 5
#: Widths of a generation: below the first it may be given up, and the second ends it.
LOCAL, FINEST = 0.1, 1e-13
#: While the model is trusted, its best point marks a minimum to within this share of a basin.
PRECISE = 0.1
#: While it is trusted, a quarter of a generation is evaluated, or in a batch at least this many.
FIRST_IN_BATCH = 4
#: The surrogate knows nothing of failures, so it waits for this many batches without one.
FAILURE_FREE = 2
#: This many generations in a row without a new point end a search on a lattice.
MAX_FRUITLESS = 3
#: An asynchronous generation does not wait for this share of its points, which rank in the middle.
STRAGGLERS = 0.3
#: A population narrower than this, in widths of the domain, may have converged.
NARROW = 1e-4


def default_population(dimensions: int) -> int:
    """Return Hansen's default, 4 + ⌊3 ln D⌋."""
    return 4 + int(3 * np.log(dimensions))


class CmaSearch:
    """Moves `result` by CMA-ES, from a width `sigma` and with `size` offspring in a generation."""

    def __init__(
        self,
        archive: Archive,
        results: LocalResults,
        result: LocalResult,
        sigma: float,
        size: int,
        seed: int,
        surrogate: bool,
        width: int,
    ) -> None:
        from bayes_lookahead.search.local.cma_update import GenerationalCMA

        self.archive, self.results, self.result, self.size = archive, results, result, size
        self.cma = GenerationalCMA(result.point.copy(), sigma, seed=seed, population_size=size)
        self.model = Surrogate(len(result.point))
        self.surrogate = surrogate and not archive.constrained
        self.skipping, self.regular = False, True
        self.fresh, self.width = 0, width
        self.since_failure = FAILURE_FREE

    def run(self) -> Task[None]:
        """Evolve until the search converges, stalls, falls behind or nears a known minimum."""
        result, archive = self.result, self.archive
        patience = 10 + 30 * len(result.point) // self.size  # Hansen's history for stagnation.
        medians: deque[float] = deque(maxlen=patience)
        idle = fruitless = 0
        tiny, known = 1e-16 * archive.objective_scale(), archive.best
        while self.regular:
            before, fresh = result.value, self.fresh
            points, values = yield from self._generation()
            finite = np.sort(values[values < np.inf])
            medians.append(finite[len(finite) // 2] if len(finite) else np.inf)
            idle = 0 if result.value < before else idle + 1
            fruitless = 0 if self.fresh > fresh else fruitless + 1
            width = np.ptp(points, axis=0).max()
            last = list(medians)[-WINDOW:]
            result.step_length = self.cma.width
            if len(last) == WINDOW and max(last) < np.inf:
                result.improvement = max(last) - min(finite[0], min(last))
            # Values that are alike over a wide population may be those of a long, flat valley.
            alike = max(4 * archive.rounding.step(result.value), tiny * (width < NARROW))
            if width < FINEST or result.improvement <= alike:
                result.mark_converged(min(result.improvement, archive.unit()))
                return
            confirmed = (
                result.kind == Kind.DEPENDENT
                and -tiny <= result.value - known < 1e-7 * result.improvement
            )
            hopeless = (
                result.improvement < HOPELESS * (result.value - archive.best) and width < LOCAL
            )
            stalled = (idle > patience and medians[-1] >= medians[0]) or idle > 3 * patience
            if (
                (confirmed and result.improvement < np.inf)
                or hopeless
                or stalled
                or fruitless >= MAX_FRUITLESS
            ):
                return
            narrow = width < self.results.radius
            if (narrow or self.skipping) and self.results.mark_if_known(
                result, 1 if narrow else PRECISE
            ):
                return

    def _evaluate(self, points: np.ndarray) -> Task[np.ndarray]:
        request = Request(points, ORIGIN, late=self._late)
        request.enough = lambda values: bool(np.isnan(values).mean() <= STRAGGLERS)
        values = yield request
        self.fresh += request.fresh
        told = ~np.isnan(values)
        self._late(points[told], values[told])
        if not told.all():
            values = np.where(told, values, np.median(values[told]))
        if self.archive.n_constraints:
            self.outputs = self.archive.outputs_at(points)
        self.since_failure = 0 if values.max() == np.inf else self.since_failure + 1
        return values

    def _late(self, points: np.ndarray, values: np.ndarray) -> None:
        self.result.update_best(points, values)
        self.model.add(points, values)

    def _can_skip(self) -> bool:
        return (
            self.surrogate
            and self.since_failure > FAILURE_FREE
            and self.model.fit()
            and self.model.trusted()
        )

    def _generation(self) -> Task[tuple[np.ndarray, np.ndarray]]:
        """Evaluate the offspring that the model ranks first, and the rest only if it errs."""
        model, snap = self.model, self.archive.space.project
        raw = self.cma.offspring()
        points = snap(raw)
        if self.skipping:
            lowest = model.minimizer()
            if lowest is not None:
                step, usual = lowest - self.cma.mean, raw - self.cma.mean
                length = np.linalg.norm(step @ model.whiten)
                limit = np.linalg.norm(usual @ model.whiten, axis=1).max()
                raw[0] = np.clip(self.cma.mean + step * min(1.0, limit / (length + 1e-300)), 0, 1)
                points = snap(raw)
            order = model.predict(points).argsort()
            raw, points = raw[order], points[order]
            first = min(max(min(self.width, FIRST_IN_BATCH), round(self.size / 4)), self.size)
            values = yield from self._evaluate(points[:first])
            self.skipping = self._can_skip()
            if self.skipping:
                guess = model.predict(points)
                values = guess + (values.min() - guess[:first].min())
            elif first < self.size:
                values = np.concatenate([values, (yield from self._evaluate(points[first:]))])
        else:
            values = yield from self._evaluate(points)
        if not self.skipping:
            self.skipping = self._can_skip()
        ranked = self.archive.merit(self.outputs) if self.archive.n_constraints else values
        self.regular = self.cma.update(raw, ranked, points if self.archive.space.region else None)
        return points, values
