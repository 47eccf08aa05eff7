"""The search of a noisy objective, in stages: search, survey, average, select and estimate."""

from collections.abc import Sequence

import numpy as np

from bayes_lookahead.search.base import Search, Snapshot
from bayes_lookahead.search.engine.settings import search_budget
from bayes_lookahead.search.engine.trials import StoredTrial, signed_outputs
from bayes_lookahead.search.known import Known, lowest
from bayes_lookahead.search.noise import posterior
from bayes_lookahead.search.noise.averaging import Stage, average
from bayes_lookahead.search.noise.finalists import (
    Finalist,
    Noise,
    contrasts,
    own_noise,
    revised,
)
from bayes_lookahead.search.selection import ocba
from bayes_lookahead.streams import Stream

#: The shares of the budget for the survey of the search's best points, and for the last two stages.
SURVEY = 0.06
SELECT = 0.12
ESTIMATE = 0.08
#: At most this many points are surveyed, and this many compete to the last.
SURVEYED = 8
FINALISTS = 5
#: Replications of each of those before OCBA takes over.
FIRST = 5
#: Points that are repeated on a new seed, to learn whether common seeds cancel the noise.
PROBED = 3
#: Even then this share of the budget goes to new seeds, up to this many, to show rare events.
FRESH = 0.4
MAX_FRESH = 300
#: They cancel if what is left is below this many objective scales.
CANCELLED = 1e-6
#: Finalists lie this far apart on each axis, in the root mean square.
APART = 0.1


class NoisySearch:
    """Wraps an ordinary search, and optimizes the mean over seeds with common random numbers.

    The last stage estimates the winner's mean on seeds that had no part in choosing it, so that the
    estimate has no selection bias.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self.space = search.space
        self.settings = search.settings
        self.archive = search.archive
        self.rng = Stream.NOISY_SEARCH.generator(self.settings.seed)
        self._next_seed = int(self.rng.integers(2**30))
        self._choose_common_seeds()
        self.used = 0
        self.stages_done = posterior.StageResults()
        self.confident = False
        self.exhausted = False
        self.noise = None
        self.trials = search.runner.trials
        #: The stages, with the budget that they are for, and the trials of the last one.
        self._running: tuple[int, Stage[None]] | None = None
        self._final: list[StoredTrial] = []

    def _seeds(self, count: int) -> list[int]:
        """Return seeds that were never used. They fit a signed 32-bit integer."""
        self._next_seed += count
        return list(range(self._next_seed - count, self._next_seed))

    def _choose_common_seeds(self) -> None:
        self.common = self.search.runner.seeds = self._seeds(self.settings.replications)

    def _signed(self, trials: Sequence[StoredTrial]) -> np.ndarray:
        return signed_outputs(trials, self.settings.sign, self.archive.n_constraints)

    def _searched(self, points: np.ndarray) -> np.ndarray:
        """Return the outputs that the search has for points."""
        return self.archive.outputs_at(self.archive.rows_of(points))

    def adopt(self, trials: Sequence[StoredTrial]) -> None:
        """Add trials of this run from before this search, as the mean at each point."""
        self.used = len(trials)
        self._seeds(len(trials))
        self._choose_common_seeds()
        points, group = np.unique([trial.x for trial in trials], axis=0, return_inverse=True)
        totals = np.zeros((len(points), 1 + self.archive.n_constraints))
        np.add.at(totals, group.ravel(), self._signed(trials))
        self.search.add_points(points, totals / np.bincount(group.ravel())[:, None])

    def inherit(self, known: Known) -> None:
        """Take only where to start, since values under other seeds do not compare."""
        self.search.inherit(known, values=False)
        # Past the seeds of an earlier run with the same `rng`.
        self._next_seed += 2**28 + len(known.x)
        self._choose_common_seeds()

    def step(self, budget: int) -> None:
        """Go on through the stages, until `budget` evaluations are made in all."""
        if self._running is None or self._running[0] != budget:
            self._running = budget, self._stages(budget)
        next(self._running[1], None)

    def _open(self, x: np.ndarray, seeds: Sequence[int], origin: str) -> list[StoredTrial]:
        self.used += len(x)
        return [self.trials.add(*pair, origin, self) for pair in zip(x, seeds, strict=True)]

    def _evaluate(self, points: np.ndarray, seeds: list[int], origin: str) -> Stage[np.ndarray]:
        """Return the outputs (point, 1 + constraints) of each point under its seed.

        A point that a cheap constraint forbids has failed, at no cost.
        """
        x = self.archive.to_user(points)
        outputs = np.full((len(points), 1 + self.archive.n_constraints), np.inf)
        rows = np.flatnonzero(self.space.allows(x))
        if len(rows):
            pairs = np.c_[x, seeds][rows]
            _, first, same = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
            trials = self._open(x[rows[first]], [seeds[i] for i in rows[first]], origin)
            yield
            outputs[rows] = self._signed(trials)[same.ravel()]
        return outputs

    def _stages(self, budget: int) -> Stage[None]:
        """Run the stages in turn. docs/method.md gives their shares of the budget."""
        total = budget - self.used
        replications = self.settings.replications
        if total < 10:
            return
        survey, select, estimate = (max(int(s * total), 4) for s in (SURVEY, SELECT, ESTIMATE))
        points = min(search_budget(total, True, replications), total // replications)
        end = self.archive.spent + points
        if self.settings.refine and not self.archive.spent and points > 4 * PROBED:
            yield from self._search(min(self.settings.n_initial + len(self.search.starts), points))
            if (yield from self._noise_cancels()):
                estimate = max(estimate, min(int(FRESH * total), MAX_FRESH) - survey - select)
                kept = survey + select + estimate
                end = self.archive.spent + (budget - self.used - kept) // replications
        yield from self._search(end - self.archive.spent)
        while self.archive.best == np.inf and budget - self.used >= replications:
            before = self.used
            yield from self._search(
                min(total // 10 + replications, budget - self.used) // replications
            )
            if self.used == before:
                break
        if self.archive.best == np.inf:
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
            left = budget - self.used - select - estimate
            before = self.used
            stage = average(
                self.archive,
                start,
                left,
                self.settings.batch_size,
                self._evaluate,
                self._seeds,
                self.rng,
            )
            finalists += self._distinct((yield from stage), finalists)
            self.stages_done = self.stages_done._replace(averaged=self.used - before)
        yield from self._select(finalists, noise, seeds, budget - estimate)
        finalists = [finalist for finalist in finalists if finalist.outputs]
        winner = finalists[self._ranked(finalists, noise)[0]]
        self.stages_done = posterior.StageResults(
            finalists, winner, noise, self.stages_done.averaged
        )
        x = self.archive.to_user(winner.point[None]).repeat(budget - self.used, axis=0)
        self._final = self._open(x, self._seeds(len(x)), "estimate")
        if self._final:
            yield

    def _search(self, points: int) -> Stage[None]:
        """Run the ordinary search on the mean over fixed seeds: a sample average approximation."""
        budget = self.archive.spent + points
        while True:
            self.search.step(budget)
            if not self.trials.open:
                return
            self.used += len(self.trials.open)
            yield

    def _noise_cancels(self) -> Stage[bool]:
        """Return whether common seeds cancel the noise, from a few points under one new seed.

        If they do not, the search is told not to polish what is only luck.
        """
        archive = self.archive
        rows = archive.outputs[:, 0].argsort(kind="stable")[:PROBED]
        again = yield from self._evaluate(
            archive.points.all[rows], self._seeds(1) * len(rows), "noise check"
        )
        before = archive.outputs[rows]
        same = np.unique(before[:, 0]).size < len(rows) or not np.allclose(
            before[:, 1:], again[:, 1:], 1e-9, 0
        )
        archive.noisy = (
            same or own_noise(np.c_[before[:, 0], again[:, 0]]).sd > CANCELLED * archive.unit()
        )
        return not archive.noisy

    def _noise(self, finalists: list[Finalist]) -> Noise:
        """Estimate the noise that common seeds leave, from the survey.

        Values that come in steps, such as counts, may agree by chance, so the step sets a lower
        limit.
        """
        count = min(len(finalist.outputs) for finalist in finalists)
        searched = self._searched(np.array([f.point for f in finalists]))[:, :1]
        table = np.array([finalist.values[:count] for finalist in finalists])
        sd, freedom = own_noise(table if count > 2 else np.c_[table, searched])
        step = posterior.resolution(self.archive) * len(self.common)
        return Noise(
            max(sd if freedom else self.archive.unit(), step / np.sqrt(freedom + 1)), freedom
        )

    def _distinct(self, points: list[np.ndarray], others: list[Finalist]) -> list[Finalist]:
        """Return as finalists the averaged points that are allowed and new."""
        keyed = {
            self.archive.to_user(p[None]).tobytes(): p
            for p in self.space.project(np.reshape(points, (-1, self.space.dimensions)))
        }
        for finalist in others:
            keyed.pop(self.archive.to_user(finalist.point[None]).tobytes(), None)
        return [
            Finalist(p, True)
            for p in keyed.values()
            if self.space.allows(self.archive.to_user(p[None]))
        ]

    def _shortlist(self, count: int) -> list[Finalist]:
        """Return the last winner, the best of `x0`, and the search's best points that lie apart."""
        archive = self.archive
        space = self.space
        starts = self.search.starts
        points = [self.stages_done.winner.point] if self.stages_done.winner else []
        if len(starts):
            points.append(starts[lowest(self._searched(starts))])
        values = archive.values.all.copy()
        for _ in range(count):
            if values.min() < np.inf:
                points.append(archive.points.all[values.argmin()])
                distances = np.linalg.norm(
                    space.axis_weights * (archive.points.all - points[-1]), axis=1
                )
                values[distances < APART * np.sqrt(space.dimensions)] = np.inf
        return [Finalist(point) for point in {p.tobytes(): p for p in points}.values()][
            : max(count, 3)
        ]

    @staticmethod
    def _ranked(finalists: list[Finalist], noise: Noise) -> np.ndarray:
        """Return the finalists' order, best first. A mean of few replications has a handicap.

        Those that meet the constraints by a standard error go before those that only just do.
        """
        mean = contrasts(finalists, noise).mean
        luck = noise.sd / np.array([len(finalist.outputs) for finalist in finalists])
        unsafe = [(f.constr + f.constr_errors > 0).any() for f in finalists] | (mean == np.inf)
        return np.lexsort([[f.constr.max(initial=0.0) for f in finalists], mean + luck, unsafe])

    def _replicate(
        self,
        finalists: list[Finalist],
        counts: "list[int] | np.ndarray",
        seeds: list[int],
        limit: int,
    ) -> Stage[None]:
        """Give each finalist so many more replications, until `limit` evaluations are made in all.

        Every finalist's k-th replication has the same seed.
        """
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

    def _select(
        self, every: list[Finalist], noise: Noise, seeds: list[int], limit: int
    ) -> Stage[None]:
        """Replicate the averaged points and the best of the others, by classical OCBA."""
        room = limit - self.used
        seen = [finalist for finalist in every if finalist.outputs]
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
            sd = np.where(mean < np.inf, [max(f.sd, noise.sd) for f in finalists], np.nan)
            shares = ocba.shares(mean - mean.min(), sd, np.array(mean.argmin()))
            counts = np.array([len(finalist.outputs) for finalist in finalists])
            counts = ocba.whole_numbers(ocba.top_up(shares, counts, total), total)
            yield from self._replicate(finalists, counts, seeds, limit)

    def _with_estimate(self, cut_short: bool) -> posterior.StageResults:
        """Return the stages' results, with the last stage's once that is told or `cut_short`."""
        done = self.stages_done
        told = [trial for trial in self._final if trial.readout is not None]
        complete = cut_short or len(told) == len(self._final)
        if not (told and complete and done.winner and done.noise):
            return done
        final = Finalist(done.winner.point, outputs=list(self._signed(told)))
        noise = revised(done.noise, done.finalists, np.r_[done.winner.good, final.good])
        return done._replace(estimate=final, noise=noise)

    def snapshot(self, ended: bool = False) -> Snapshot | None:
        """Return what is known of the means.

        The credible interval is open until the last stage is told, or the run has `ended`.
        """
        snapshot = self.search.snapshot()
        return snapshot and posterior.about_means(self.search, snapshot, self._with_estimate(ended))
