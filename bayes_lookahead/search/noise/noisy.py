"""A noisy objective, in four stages that share no seeds: search, average, select, estimate."""

import contextlib

import numpy as np
from scipy import special

from bayes_lookahead.search.boxes import draws
from bayes_lookahead.search.engine.base import Conclusion, Search
from bayes_lookahead.search.engine.scheduler import Batch, Batches
from bayes_lookahead.search.engine.settings import search_budget
from bayes_lookahead.search.noise.averaging import average
from bayes_lookahead.search.noise.finalists import Finalist, boxes_of, contrasts, mean_of, table
from bayes_lookahead.search.policy import ocba

#: The shares of the budget that are kept for the last two stages.
SELECT, ESTIMATE = 0.15, 0.08
FINALISTS = 5
#: Replications of each finalist before OCBA takes over.
FIRST = 5


class NoisySearch:
    def __init__(self, search: Search) -> None:
        self.search, self.space, self.settings = search, search.space, search.settings
        self.rng = np.random.default_rng([self.settings.seed, 2])
        self._next_seed = int(self.rng.integers(2**30))
        self.common = self._seeds(self.settings.replications)
        self.used = 0
        self.finalists: list[Finalist] = []
        self.winner: Finalist | None = None
        self.estimate = np.empty(0)
        self.confident, self.exhausted, self.noise = False, False, None
        self._searching = False

    def _seeds(self, count: int) -> list[int]:
        """Seeds that were never used. They fit a signed 32-bit integer."""
        self._next_seed += count
        return list(range(self._next_seed - count, self._next_seed))

    def adopt(self, x: np.ndarray, values: np.ndarray, initial: np.ndarray) -> None:
        """Earlier evaluations count against the budget. The best of them is a finalist."""
        self.used = len(x)
        self._seeds(len(x))
        self.common = self._seeds(self.settings.replications)
        points, group = np.unique(x, axis=0, return_inverse=True)
        totals = np.bincount(group.ravel(), values) / np.bincount(group.ravel())
        self.search.adopt(points, totals, np.zeros(len(points), dtype=bool))

    def inherit(self, x, values, lead) -> None:
        pass

    def run(self, budget: int) -> Batches:
        stages = self._stages(budget)
        with contextlib.suppress(StopIteration):
            batch = next(stages)
            while True:
                values = yield batch
                self.used += len(values)
                batch = stages.send(values)

    def _stages(self, budget: int) -> Batches:
        total = budget - self.used
        if total < 10:
            return
        estimate = max(int(ESTIMATE * total), 4)
        select = max(int(SELECT * total), 4)
        replications = self.settings.replications
        yield from self._search(
            min(search_budget(total, True, replications), total // replications)
        )
        while self.search.ledger.best == np.inf and budget - self.used >= replications:
            before = self.used
            yield from self._search(
                min(total // 10 + replications, budget - self.used) // replications
            )
            if self.used == before:
                break
        if self.search.ledger.best == np.inf:
            return
        points = [self.winner.point] if self.winner else []
        if self.settings.refine:
            start, left = self.search.ledger.best_point, budget - self.used - select - estimate
            stage = average(
                self.space, start, left, self.settings.batch_size, self._seeds, self.rng
            )
            points = (yield from stage) + points
        yield from self._select(points, budget - self.used - estimate)
        assert self.winner is not None
        if budget > self.used:
            seeds = self._seeds(budget - self.used)
            x = np.tile(self.space.to_user(self.winner.point), (len(seeds), 1))
            self.estimate = yield Batch(x, ["estimate"] * len(x), seeds)

    def _search(self, points: int) -> Batches:
        """The ordinary search, on the mean over one fixed set of seeds."""
        count = len(self.common)
        batches = self.search.run(len(self.search.ledger) + points)
        batch = next(batches, None)
        while batch is not None:
            origins = [origin for origin in batch.origins for _ in range(count)]
            self._searching = True
            values = yield Batch(np.repeat(batch.x, count, 0), origins, self.common * len(batch.x))
            self._searching = False
            try:
                batch = batches.send(mean_of(values.reshape(-1, count)))
            except StopIteration:
                return

    def _shortlist(self, points: list[np.ndarray], count: int) -> list[Finalist]:
        """The given points, then the search's best ones that lie apart from each other."""
        ledger, space = self.search.ledger, self.space
        values, apart = ledger.values.all.copy(), 0.1 * np.sqrt(space.dimensions)
        for _ in range(count):
            if values.min() < np.inf:
                points = [*points, ledger.points.all[values.argmin()]]
                values[np.linalg.norm(ledger.points.all - points[-1], axis=1) < apart] = np.inf
        distinct = {space.to_user(space.snap(p)).tobytes(): space.snap(p) for p in points}
        return [Finalist(point) for point in list(distinct.values())[:count]]

    def _select(self, points: list[np.ndarray], budget: int) -> Batches:
        """Classical OCBA. Every finalist's k-th replication has the same seed."""
        finalists = self._shortlist(points, min(max(budget // (2 * FIRST), 2), FINALISTS))
        seeds = self._seeds(max(budget, 0))
        step = max(budget // 12, FIRST, self.settings.batch_size)
        counts = np.full(len(finalists), min(FIRST, max(budget, 0) // len(finalists)))
        while counts.any():
            asked = [
                (f, seeds[len(f.values) + k])
                for f, n in zip(finalists, counts, strict=True)
                for k in range(n)
            ]
            x = self.space.to_user(np.array([f.point for f, _ in asked]))
            values = yield Batch(x, ["selection"] * len(x), [seed for _, seed in asked])
            budget -= len(x)
            for (finalist, _), value in zip(asked, values.tolist(), strict=True):
                finalist.values.append(value)
            counts = self._allocate(finalists, min(step, budget))
        mean, error, count = contrasts(finalists)
        t = self.rng.standard_t(np.maximum(count - 1, 1), (draws.DRAWS, len(mean)))
        means = mean + error * t
        for finalist, level, column in zip(finalists, mean.tolist(), means.T, strict=True):
            finalist.mean, finalist.wins = level, column == means.min(axis=1)
        self.finalists, self.winner = finalists, finalists[mean.argmin()]
        self.estimate = np.empty(0)

    @staticmethod
    def _allocate(finalists: list[Finalist], total: int) -> np.ndarray:
        mean, _, _ = contrasts(finalists)
        if total <= 0 or len(finalists) == 1 or mean.min() == np.inf:
            return np.zeros(len(finalists), dtype=int)
        spread = np.where(mean < np.inf, [f.sd for f in finalists], np.nan)
        shares = ocba.shares(mean - mean.min(), spread, np.array(mean.argmin()))
        counts = np.array([len(f.values) for f in finalists])
        return ocba.whole_numbers(ocba.top_up(shares, counts, total), total)

    def conclude(self, partial: np.ndarray) -> Conclusion | None:
        """As `Search.conclude`, but about means. The interval is open until the last stage ends."""
        means = np.empty(0)
        if self._searching:
            block = partial.reshape(-1, len(self.common))
            means = np.where(np.isnan(block).all(axis=1), np.nan, mean_of(block))
        conclusion = self.search.conclude(means)
        if conclusion is None:
            return None
        good = self.estimate[self.estimate < np.inf]
        conclusion.open_ended = self.winner is None or len(good) < 2
        if self.winner is not None:
            if self.winner.mean < np.inf:
                conclusion.value = self.winner.mean
            level = np.full(draws.DRAWS, conclusion.value)
            if not conclusion.open_ended:
                t = special.stdtrit(len(good) - 1, (np.arange(draws.DRAWS) + 0.5) / draws.DRAWS)
                conclusion.value = float(good.mean())
                level = good.mean() + t * good.std(ddof=1) / np.sqrt(len(good))
            rng = np.random.default_rng([self.settings.seed, 6])
            conclusion.point = self.winner.point
            conclusion.draws = boxes_of(self.space, self.finalists, rng.permutation(level))
            conclusion.groups["finalists"] = table(self.space, self.finalists, self.settings.sign)
        if conclusion.open_ended:
            conclusion.draws = draws.unbounded(conclusion.draws, conclusion.value)
        return conclusion
