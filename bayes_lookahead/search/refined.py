"""`refine=True`: sweeps of the lookahead say where to look, and local searches follow them up."""

from collections import Counter

import numpy as np

from bayes_lookahead.inference.estimate import estimate
from bayes_lookahead.search import confidence
from bayes_lookahead.search.boxes.rivals import rivals
from bayes_lookahead.search.engine.base import MINIMUM_DRAWS, Conclusion, Search
from bayes_lookahead.search.engine.ledger import Task
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.evidence import Evidence, gather
from bayes_lookahead.search.local.basins import Basins, End
from bayes_lookahead.search.local.descent import Descent
from bayes_lookahead.search.local.evolution import Evolution, default_population
from bayes_lookahead.search.local.scan import probe, scan
from bayes_lookahead.search.paper.lookahead import DRAWS, Fitter, Sweep
from bayes_lookahead.search.paper.record import Splits
from bayes_lookahead.search.policy.starts import Starts
from bayes_lookahead.space import Space, inside

#: Each kind of task gets evaluations in proportion to its weight.
WEIGHTS = {"descent": 0.45, "evolution": 0.5, "scan": 0.08, "lookahead": 0.06}
#: The weight of scans where the parameters act independently.
ADDITIVE_WEIGHT = 1.0
#: The kind of task that last improved the best value has its weight multiplied by this.
LEADER = 2.0
#: The share of the budget that one sweep samples.
SWEEP = 0.03
#: First steps, in widths of the domain: of descents, of polishing, of CMA-ES, and of CMA-ES
#: about the best point.
REACH, POLISH_REACH, SIGMA, NARROW_SIGMA = 0.7, 0.01, 0.25, 0.02
#: Values this close, in units of the spread, are equal but for rounding.
TIED = 1e-12


class Refined(Search):
    def __init__(self, space: Space, settings: Settings, width: int) -> None:
        super().__init__(space, settings, width)
        self.basins = Basins(space.dimensions)
        self.starts = Starts(self.ledger, self.basins)
        self.begun: Counter[str] = Counter()
        self.running: Counter[str] = Counter()
        self.leader = ""
        #: Some independence makes scans worth their cost. Only full independence makes them proof.
        self.additive = self.separable = self.scanned = False
        #: The lowest values from which a descent, and CMA-ES, have found no way down.
        self.polished = self.evolved = np.inf
        #: How many descents in a row have only found a known minimum again.
        self.repeats = 0
        self._next_sweep = self._next_check = 0

    def next_task(self) -> Task[None] | None:
        if self.ledger.best == np.inf:
            return self.anywhere(max(self.scheduler.width, self.space.dimensions))
        if self.scheduler.barren > 1:  # On a lattice, local searches can run out of new points.
            return self.anywhere(self.scheduler.barren * self.scheduler.width)
        kind = self._choose()
        self.begun[kind] += 1
        return self._tracked(kind)

    def _tracked(self, kind: str) -> Task[None]:
        self.running[kind] += 1
        before = self.ledger.best
        yield from getattr(self, kind)()
        if kind != "polish" and 0 < before - self.ledger.best > 1e-6 * self.ledger.spread():
            self.leader = kind
        self.running[kind] -= 1

    def _choose(self) -> str:
        for kind in ("lookahead", "probe", "descent", *["scan"] * self.additive):
            if not self.begun[kind]:
                return kind
        if (
            self.ledger.best < self.polished
            and not self.running["polish"] + self.running["descent"]
        ):
            return "polish"
        weights, d = dict(WEIGHTS), self.space.dimensions
        weights["descent"] /= 1 + (self.repeats / 12) ** 2
        if self.additive:
            weights["scan"] = ADDITIVE_WEIGHT
        if self.running["scan"]:
            del weights["scan"]
        if self.running["lookahead"] or len(self.ledger) < self._next_sweep:
            del weights["lookahead"]
        # The first descent always improves on the samples, which shows nothing.
        if self.leader in weights and self.begun[self.leader] > (self.leader == "descent"):
            weights[self.leader] *= LEADER
        # Evaluations per dimension that a task is charged in advance.
        price = {"descent": 10, "evolution": 0, "scan": 0 if self.additive else 12, "lookahead": 5}
        spent = self.scheduler.spent
        return min(
            weights, key=lambda k: (spent[k] + d * (price[k] + 30 * self.running[k])) / weights[k]
        )

    def lookahead(self) -> Task[None]:
        """Sweep from the whole domain again, so that a dropped interval can come back."""
        d = self.space.dimensions
        count = min(max(int(SWEEP * max(self.budget, 2 * len(self.ledger))), d), self.left // 2)
        yield from self.explore(count)
        self._next_sweep = max(2 * len(self.ledger), self.budget // 3)

    def explore(self, count: int) -> Task[None]:
        d = self.space.dimensions
        self.fitter.found_cells = self.space.cell(self.basins.points.all)
        self.fitter.found_values = self.basins.values.all
        sweep = Sweep(self.fitter, self.begun["lookahead"] - 1, count, max(count // d, 3))
        yield from sweep.run()
        self.starts.follow(sweep)

    def _start(self) -> Task[End | None]:
        row = self.starts.take()
        if row is None:
            yield from self.anywhere(2 * self.space.dimensions + len(self.starts.used) // 2)
            self.starts.restock()
            row = self.starts.take()
        if row is None:
            return None
        return self.basins.open(self.ledger.points.all[row], self.ledger.values.all[row], True)

    def _from_best(self) -> End:
        return self.basins.open(self.ledger.best_point, self.ledger.best, False)

    def descent(self) -> Task[None]:
        if end := (yield from self._start()):
            yield from Descent(self.ledger, self.basins, end, REACH).run()
            self.repeats = self.repeats + 1 if end.repeat else 0
            self.polished = min(self.polished, end.value)

    def polish(self) -> Task[None]:
        end = self._from_best()
        yield from Descent(self.ledger, self.basins, end, POLISH_REACH).run()
        self.polished = min(self.polished, end.value)

    def probe(self) -> Task[None]:
        self.additive, self.separable = yield from probe(self.ledger, self.rng)

    def scan(self) -> Task[None]:
        rounds = min(100 * self.begun["scan"], 200) if self.additive else 12
        rounds = max(min(rounds, int(0.7 * self.left / self.space.dimensions)), 3)
        grid = rounds - 20 if self.scanned else 2 * rounds // 5
        yield from scan(self.ledger, self._from_best(), rounds, grid, self.rng)
        self.scanned |= self.separable and rounds >= 40

    def evolution(self) -> Task[None]:
        """CMA-ES over the whole domain, with a larger population each time, or about a new best."""
        d, number = self.space.dimensions, self.begun["wide"]
        size, seed = default_population(d), int(self.rng.integers(2**32))
        unproven = number and not self.running["narrow"] and self.ledger.best < self.evolved
        if unproven or self.left < 40 * d:
            end = self._from_best()
            self.running["narrow"] += 1
            yield from Evolution(self.ledger, self.basins, end, NARROW_SIGMA, size, seed).run()
            self.running["narrow"] -= 1
            self.evolved = self.ledger.best - 1e-9 * self.ledger.spread()
        elif start := (yield from self._start()):
            end, self.begun["wide"] = start, number + 1
            if not number:
                end.point = (self.ledger.best_point + self.starts.centre) / 2
            size = int(size * min(1.5 * 2 ** min(number, 6), max(1, self.left / (100 * d))))
            # Later runs are there for rough ground, on which a quadratic is not worth its time.
            yield from Evolution(self.ledger, self.basins, end, SIGMA, size, seed, number < 2).run()
        else:
            return
        if end.settled:
            self.polished, self.evolved = (
                min(self.polished, end.value),
                min(self.evolved, end.value),
            )

    def should_stop(self) -> bool:
        """Check the confidence after every twentieth part of the run, once the best is polished."""
        wanted, ledger = self.settings.confidence, self.ledger
        if (
            wanted
            and not self.confident
            and self.left
            and len(ledger) >= self._next_check
            and self.polished <= ledger.best < np.inf
        ):
            self._next_check = int(1.05 * len(ledger)) + 1
            self.confident = self.weigh().p_correct >= wanted
        return self.confident

    def evidence(self, fitter: Fitter) -> tuple[Evidence, Splits]:
        """Split the whole domain along each dimension. Each value seen caps its boxes' minima."""
        space, ledger = self.space, self.ledger
        fitter.found_cells, fitter.found_values = space.cell(ledger.points.all), ledger.values.all
        pool = ledger.pool(space.root())
        whole = pool.whole()
        slabs = fitter.split([(space.root(), pool, d) for d in range(space.dimensions)], whole)
        [root] = estimate([whole], self.settings.fit, DRAWS, fitter.rng)
        return gather(ledger, self.basins, slabs, root.alpha, self.separable, self.scanned), slabs

    def weigh(self) -> Conclusion:
        space, ledger, fitter = self.space, self.ledger, self.onlooker()
        evidence, slabs = self.evidence(fitter)
        belief = confidence.believe(evidence, confidence.shipped())
        cell = space.cell(ledger.best_point)
        # A cell in which the best value was seen too holds a minimizer if that is the minimum.
        rounding = max(TIED * evidence.spread, 8 * ledger.resolution(ledger.best))
        tied = space.cell(ledger.points.all[ledger.values.all <= ledger.best + rounding])
        shared = min(belief.found, belief.chance(cell))

        def chance(other: np.ndarray) -> float:
            return max(belief.chance(other), shared * bool(inside(tied, other).any()))

        holds_tie = space.marks(tied).any(axis=0)
        return Conclusion(
            ledger,
            ledger.best_point,
            ledger.best,
            cell,
            belief.chance(cell),
            np.maximum(belief.p_interval, shared * holds_tie),
            ledger.best - evidence.spread * belief.gaps(MINIMUM_DRAWS),
            rivals(ledger, cell, chance),
            fitter.record,
            list(slabs.first + slabs.rows),
            {
                "searches": evidence.searches,
                "agreeing": evidence.agreeing,
                "spread": evidence.spread,
                "p_found": belief.found,
            },
        )
