"""One run of CMA-ES, for rough ground on which gradients mislead."""

from collections import deque

import numpy as np
from cmaes import CMA

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.ends import FOLLOWER, HOPELESS, End, Ends
from bayes_lookahead.search.local.surrogate import Surrogate

ORIGIN = "evolution"
#: Progress is judged over this many generations.
WINDOW = 5
#: Widths of a generation: below the first it may be given up, and the second ends it.
LOCAL, FINEST = 0.1, 1e-13
#: While the model is trusted, its best point marks a minimum to within this share of a basin.
PRECISE = 0.1
#: The model must wait for this many batches without a failure, of which it knows nothing.
CALM = 2
#: This many generations in a row without a new point end a search on a lattice.
BARREN = 3
#: An asynchronous generation does not wait for this share of its points, which rank in the middle.
STRAGGLERS = 0.3
#: A population narrower than this, in widths of the domain, may have converged.
NARROW = 1e-4


def default_population(dimensions: int) -> int:
    return 4 + int(3 * np.log(dimensions))


class Strategy(CMA):
    """`cmaes`, a generation at a time. It uses protected members, so the version is capped."""

    @property
    def width(self) -> float:
        """The root mean square of the offspring's standard deviations."""
        return float(self._sigma * np.sqrt(np.trace(self._C) / self.dim))

    @width.setter
    def width(self, width: float) -> None:
        self._sigma *= width / self.width

    def offspring(self) -> np.ndarray:
        """What `ask` would give one by one, which takes a tenth of a cheap run's time."""
        axes, lengths = self._eigen_decomposition()
        normal = self._rng.randn(self.population_size, self.dim)
        return np.asarray(self.mean + self._sigma * (normal * lengths) @ axes.T)

    def update(
        self, offspring: np.ndarray, values: np.ndarray, moved: np.ndarray | None = None
    ) -> bool:
        """Tell the ranks. False if the covariance has become singular, which ends the search.

        Offspring outside the cube were evaluated on its surface, or where constraints `moved`
        them, and lose rank for it.
        """
        order = np.sort(values).searchsorted(values)
        if moved is not None or offspring.min() < 0 or offspring.max() > 1:
            moved = np.clip(offspring, 0, 1) if moved is None else moved
            outside = np.square(offspring - moved).sum(axis=1)
            order = order + len(values) * outside / (offspring.var(axis=0).sum() + 1e-300)
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                self.tell(list(zip(offspring, order.tolist(), strict=True)))
        except FloatingPointError:
            return False
        return True


class Evolution:
    def __init__(
        self,
        ledger: Ledger,
        ends: Ends,
        end: End,
        sigma: float,
        size: int,
        seed: int,
        modelled: bool,
        width: int,
    ) -> None:
        self.ledger, self.ends, self.end, self.size = ledger, ends, end, size
        self.cma = Strategy(end.point.copy(), sigma, seed=seed, population_size=size)
        self.model = Surrogate(len(end.point))
        self.modelled = modelled and not ledger.constrained
        self.skipping, self.sound = False, True
        self.fresh, self.width = 0, width
        self.calm = CALM

    def run(self) -> Task[None]:
        end, ledger = self.end, self.ledger
        patience = 10 + 30 * len(end.point) // self.size  # Hansen's history for stagnation.
        medians: deque[float] = deque(maxlen=patience)
        idle = barren = 0
        floor, known = 1e-16 * ledger.spread(), ledger.best
        while self.sound:
            before, fresh = end.value, self.fresh
            points, values = yield from self._generation()
            finite = np.sort(values[values < np.inf])
            medians.append(finite[len(finite) // 2] if len(finite) else np.inf)
            idle = 0 if end.value < before else idle + 1
            barren = 0 if self.fresh > fresh else barren + 1
            width = np.ptp(points, axis=0).max()
            last = list(medians)[-WINDOW:]
            end.stride = self.cma.width
            if len(last) == WINDOW and max(last) < np.inf:
                end.pace = max(last) - min(finite[0], min(last))
            # Values that are alike over a wide population may be those of a long, flat valley.
            alike = max(4 * ledger.rounding.step(end.value), floor * (width < NARROW))
            if width < FINEST or end.pace <= alike:
                end.settle(min(end.pace, ledger.unit()))
                return
            confirmed = end.kind == FOLLOWER and -floor <= end.value - known < 1e-7 * end.pace
            hopeless = end.pace < HOPELESS * (end.value - ledger.best) and width < LOCAL
            stalled = (idle > patience and medians[-1] >= medians[0]) or idle > 3 * patience
            if (confirmed and end.pace < np.inf) or hopeless or stalled or barren >= BARREN:
                return
            narrow = width < self.ends.radius
            if (narrow or self.skipping) and self.ends.recognize(end, 1 if narrow else PRECISE):
                return

    def _evaluate(self, points: np.ndarray) -> Task[np.ndarray]:
        request = Request(points, ORIGIN, complete=True, late=self._late)
        request.enough = lambda values: bool(np.isnan(values).mean() <= STRAGGLERS)
        values = yield request
        self.fresh += request.fresh
        told = ~np.isnan(values)
        self._late(points[told], values[told])
        if not told.all():
            values = np.where(told, values, np.median(values[told]))
        if self.ledger.limits:
            self.outputs = self.ledger.outputs_at(points)
        self.calm = 0 if values.max() == np.inf else self.calm + 1
        return values

    def _late(self, points: np.ndarray, values: np.ndarray) -> None:
        self.end.offer(points, values)
        self.model.add(points, values)

    def _can_skip(self) -> bool:
        return self.modelled and self.calm > CALM and self.model.fit() and self.model.trusted()

    def _generation(self) -> Task[tuple[np.ndarray, np.ndarray]]:
        """Evaluate the offspring that the model ranks first, and the rest only if it errs."""
        model, snap = self.model, self.ledger.space.mend
        raw = self.cma.offspring()
        points = snap(raw)
        if self.skipping:
            lowest = model.lowest()
            if lowest is not None:
                step, usual = lowest - self.cma.mean, raw - self.cma.mean
                length = np.linalg.norm(step @ model.whiten)
                limit = np.linalg.norm(usual @ model.whiten, axis=1).max()
                raw[0] = np.clip(self.cma.mean + step * min(1.0, limit / (length + 1e-300)), 0, 1)
                points = snap(raw)
            order = model.predict(points).argsort()
            raw, points = raw[order], points[order]
            first = min(max(self.width, round(self.size / 4)), self.size)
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
        ranked = self.ledger.merit(self.outputs) if self.ledger.limits else values
        self.sound = self.cma.update(raw, ranked, points if self.ledger.space.region else None)
        return points, values
