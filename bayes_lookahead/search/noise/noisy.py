"""A noisy objective, in four stages that share no seeds: search, average, select, estimate."""

import contextlib
from collections.abc import Generator

import numpy as np

from bayes_lookahead.search.engine.base import Conclusion, Search
from bayes_lookahead.search.engine.scheduler import Batch, Batches
from bayes_lookahead.search.engine.settings import search_budget
from bayes_lookahead.search.known import lowest
from bayes_lookahead.search.noise import verdict
from bayes_lookahead.search.noise.averaging import average
from bayes_lookahead.search.noise.finalists import (
    Finalist,
    Noise,
    contrasts,
    mean_of,
    own_noise,
    revised,
)
from bayes_lookahead.search.selection import ocba

#: The shares of the budget for a first look at the search's ends, and for the last two stages.
SURVEY, SELECT, ESTIMATE = 0.06, 0.12, 0.08
#: At most this many ends are looked at, and this many points compete to the last.
SURVEYED, FINALISTS = 8, 5
#: Replications of each of those before OCBA takes over.
FIRST = 5
#: Points that are repeated on a new seed, to learn whether common seeds cancel the noise.
PROBED = 3
#: Even then this share of the budget goes to new seeds, up to this many, to show rare events.
FRESH, MAX_FRESH = 0.4, 300
#: They cancel if what is left is below this many spreads.
CANCELLED = 1e-6
#: Finalists lie this far apart on each axis, in the root mean square.
APART = 0.1


class NoisySearch:
    def __init__(self, search: Search) -> None:
        self.search, self.space, self.settings = search, search.space, search.settings
        self.ledger = search.ledger
        self.rng = np.random.default_rng([self.settings.seed, 2])
        self._next_seed = int(self.rng.integers(2**30))
        self._choose_common_seeds()
        self.used = 0
        self.outcome = verdict.Outcome()
        self.confident, self.exhausted, self.noise = False, False, None
        self._searching = False

    def _seeds(self, count: int) -> list[int]:
        """Seeds that were never used. They fit a signed 32-bit integer."""
        self._next_seed += count
        return list(range(self._next_seed - count, self._next_seed))

    def _choose_common_seeds(self) -> None:
        self.common = self._seeds(self.settings.replications)
        if self.ledger.responses:
            self.ledger.responses.seeds = self.common

    def _means(self, outputs: np.ndarray) -> np.ndarray:
        """Over the common seeds, in the shape that the search takes."""
        block = outputs.reshape(-1, len(self.common), *outputs.shape[1:]).swapaxes(1, -1)
        return np.where(np.isnan(block).all(axis=-1), np.nan, mean_of(block))

    def adopt(self, x: np.ndarray, values: np.ndarray, initial: np.ndarray) -> None:
        """Earlier evaluations count against the budget. The best of them is a finalist."""
        self.used = len(x)
        self._seeds(len(x))
        self._choose_common_seeds()
        points, group = np.unique(x, axis=0, return_inverse=True)
        totals = np.zeros((len(points), *values.shape[1:]))
        np.add.at(totals, group.ravel(), values)
        means = (totals.T / np.bincount(group.ravel())).T
        self.search.adopt(points, means, np.zeros(len(points), dtype=bool))

    def inherit(self, x: np.ndarray, values: np.ndarray, lead: np.ndarray) -> None:
        """Values under other seeds do not compare with ours. They only say where to start."""
        self.search.inherit(x[:0], values[:0], lead)
        self._next_seed += 2**28 + len(x)  # Past the seeds of an earlier run with the same `rng`.
        self._choose_common_seeds()

    def run(self, budget: int) -> Batches:
        stages = self._stages(budget)
        with contextlib.suppress(StopIteration):
            batch = next(stages)
            while True:
                values = yield batch
                self.used += len(values)
                batch = stages.send(values)

    def _evaluate(
        self, points: np.ndarray, seeds: list[int], origin: str
    ) -> Generator[Batch, np.ndarray, np.ndarray]:
        """(point, 1 + constraints). What a cheap constraint forbids has failed, at no cost."""
        x, outputs = (
            self.ledger.to_user(points),
            np.full((len(points), 1 + self.ledger.limits), np.inf),
        )
        rows = np.flatnonzero(self.space.allows(x))
        if len(rows):
            pairs = np.c_[x, seeds][rows]
            _, first, same = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
            asked = rows[first]
            told = yield Batch(x[asked], [origin] * len(asked), [seeds[i] for i in asked])
            outputs[rows] = told.reshape(len(asked), -1)[same.ravel()]
        return outputs

    def _stages(self, budget: int) -> Batches:
        total, replications = budget - self.used, self.settings.replications
        if total < 10:
            return
        survey, select, estimate = (max(int(s * total), 4) for s in (SURVEY, SELECT, ESTIMATE))
        points = min(search_budget(total, True, replications), total // replications)
        end = self.ledger.spent + points
        if self.settings.refine and not self.ledger.spent and points > 4 * PROBED:
            yield from self._search(min(self.settings.n_initial + len(self.search.starts), points))
            if (yield from self._noise_cancels()):
                estimate = max(estimate, min(int(FRESH * total), MAX_FRESH) - survey - select)
                kept = survey + select + estimate
                end = self.ledger.spent + (budget - self.used - kept) // replications
        yield from self._search(end - self.ledger.spent)
        while self.ledger.best == np.inf and budget - self.used >= replications:
            before = self.used
            yield from self._search(
                min(total // 10 + replications, budget - self.used) // replications
            )
            if self.used == before:
                break
        if self.ledger.best == np.inf:
            return
        seeds = self._seeds(budget - self.used)
        finalists = self._shortlist(min(max(survey // 2, 2), SURVEYED))
        survey = min(survey, budget - self.used - estimate)
        yield from self._replicate(
            finalists, [max(survey // len(finalists), 1)] * len(finalists), seeds, budget
        )
        if not (finalists := [finalist for finalist in finalists if finalist.outputs]):
            return
        noise = self._noise(finalists)
        if self.settings.refine:
            start = finalists[self._ranked(finalists, noise)[0]].point
            left, before = budget - self.used - select - estimate, self.used
            stage = average(
                self.ledger,
                start,
                left,
                self.settings.batch_size,
                self._evaluate,
                self._seeds,
                self.rng,
            )
            finalists += self._distinct((yield from stage), finalists)
            self.outcome = self.outcome._replace(averaged=self.used - before)
        yield from self._select(finalists, noise, seeds, budget - estimate)
        finalists = [finalist for finalist in finalists if finalist.outputs]
        winner = finalists[self._ranked(finalists, noise)[0]]
        self.outcome = verdict.Outcome(finalists, winner, noise, self.outcome.averaged)
        if count := budget - self.used:
            points_ = np.tile(winner.point, (count, 1))
            outputs = yield from self._evaluate(points_, self._seeds(count), "estimate")
            final = Finalist(winner.point, outputs=list(outputs))
            noise = revised(noise, finalists, np.r_[winner.good, final.good])
            self.outcome = self.outcome._replace(estimate=final, noise=noise)

    def _search(self, points: int) -> Batches:
        """The ordinary search, on the mean over one fixed set of seeds."""
        count = len(self.common)
        batches = self.search.run(self.ledger.spent + points)
        batch = next(batches, None)
        while batch is not None:
            origins = [origin for origin in batch.origins for _ in range(count)]
            self._searching = True
            values = yield Batch(np.repeat(batch.x, count, 0), origins, self.common * len(batch.x))
            self._searching = False
            try:
                batch = batches.send(self._means(values))
            except StopIteration:
                return

    def _noise_cancels(self) -> Generator[Batch, np.ndarray, bool]:
        """If it does not, the search is told not to polish what is only luck."""
        ledger = self.ledger
        rows = ledger.outputs[:, 0].argsort(kind="stable")[:PROBED]
        again = yield from self._evaluate(
            ledger.points.all[rows], self._seeds(1) * len(rows), "noise check"
        )
        before = ledger.outputs[rows]
        same = np.unique(before[:, 0]).size < len(rows) or not np.allclose(
            before[:, 1:], again[:, 1:], 1e-9, 0
        )
        ledger.noisy = (
            same or own_noise(np.c_[before[:, 0], again[:, 0]]).sd > CANCELLED * ledger.unit()
        )
        return not ledger.noisy

    def _noise(self, finalists: list[Finalist]) -> Noise:
        """Values that come in steps, such as counts, may agree by chance."""
        count = min(len(finalist.outputs) for finalist in finalists)
        searched = self.ledger.outputs_at(np.array([f.point for f in finalists]))[:, :1]
        table = np.array([finalist.values[:count] for finalist in finalists])
        sd, freedom = own_noise(table if count > 2 else np.c_[table, searched])
        step = verdict.resolution(self.ledger) * len(self.common)
        return Noise(
            max(sd if freedom else self.ledger.unit(), step / np.sqrt(freedom + 1)), freedom
        )

    def _distinct(self, points: list[np.ndarray], others: list[Finalist]) -> list[Finalist]:
        keyed = {
            self.ledger.to_user(p[None]).tobytes(): p
            for p in self.space.mend(np.reshape(points, (-1, self.space.dimensions)))
        }
        for finalist in others:
            keyed.pop(self.ledger.to_user(finalist.point[None]).tobytes(), None)
        return [
            Finalist(p, True)
            for p in keyed.values()
            if self.space.allows(self.ledger.to_user(p[None]))
        ]

    def _shortlist(self, count: int) -> list[Finalist]:
        """The last winner, the best of `x0`, and the search's best points that lie apart."""
        ledger, space, starts = self.ledger, self.space, self.search.starts
        points = [self.outcome.winner.point] if self.outcome.winner else []
        if len(starts):
            points.append(starts[lowest(ledger.outputs_at(starts))])
        values = ledger.values.all.copy()
        for _ in range(count):
            if values.min() < np.inf:
                points.append(ledger.points.all[values.argmin()])
                distances = np.linalg.norm(space.apart * (ledger.points.all - points[-1]), axis=1)
                values[distances < APART * np.sqrt(space.dimensions)] = np.inf
        return [Finalist(point) for point in {p.tobytes(): p for p in points}.values()][
            : max(count, 3)
        ]

    @staticmethod
    def _ranked(finalists: list[Finalist], noise: Noise) -> np.ndarray:
        """Best first. A mean of few replications is likelier to be luck.

        Those that meet the constraints by a standard error go before those that only just do.
        """
        mean = contrasts(finalists, noise).mean
        luck = noise.sd / np.array([len(finalist.outputs) for finalist in finalists])
        unsafe = [(f.limits + f.limit_errors > 0).any() for f in finalists] | (mean == np.inf)
        return np.lexsort([[f.limits.max(initial=0.0) for f in finalists], mean + luck, unsafe])

    def _replicate(
        self,
        finalists: list[Finalist],
        counts: "list[int] | np.ndarray",
        seeds: list[int],
        limit: int,
    ) -> Batches:
        """Every finalist's k-th replication has the same seed. `limit` is for `used`."""
        asked = [
            (k, f)
            for f, n in zip(finalists, counts, strict=True)
            for k in range(len(f.outputs), len(f.outputs) + n)
        ]
        if asked := sorted(asked, key=lambda pair: pair[0])[: max(limit - self.used, 0)]:
            points = np.array([finalist.point for _, finalist in asked])
            outputs = yield from self._evaluate(points, [seeds[k] for k, _ in asked], "selection")
            for (_, finalist), row in zip(asked, outputs, strict=True):
                finalist.outputs.append(row)

    def _select(self, every: list[Finalist], noise: Noise, seeds: list[int], limit: int) -> Batches:
        """Classical OCBA, among the averaged points and the best of the others."""
        room, seen = limit - self.used, [finalist for finalist in every if finalist.outputs]
        finalists = [finalist for finalist in every if not finalist.outputs][
            : max(room // FIRST, 1)
        ]
        finalists += [
            seen[k] for k in self._ranked(seen, noise)[: max(FINALISTS - len(finalists), 1)]
        ]
        step = max(room // 12, FIRST, self.settings.batch_size)
        yield from self._replicate(
            finalists, [max(FIRST - len(f.outputs), 0) for f in finalists], seeds, limit
        )
        while (total := min(step, limit - self.used)) > 0 and len(finalists) > 1:
            mean = contrasts(finalists, noise).mean
            if mean.min() == np.inf:
                return
            spread = np.where(mean < np.inf, [max(f.sd, noise.sd) for f in finalists], np.nan)
            shares = ocba.shares(mean - mean.min(), spread, np.array(mean.argmin()))
            counts = np.array([len(finalist.outputs) for finalist in finalists])
            counts = ocba.whole_numbers(ocba.top_up(shares, counts, total), total)
            yield from self._replicate(finalists, counts, seeds, limit)

    def conclude(self, partial: np.ndarray) -> Conclusion | None:
        """As `Search.conclude`, but about means. The interval is open until the last stage ends."""
        conclusion = self.search.conclude(self._means(partial if self._searching else partial[:0]))
        return conclusion and verdict.about_means(self.search, conclusion, self.outcome)
