"""The default search: boxes are sampled by local searches, which race on draws of their minima.

The run opens with a descent and a test for separability. From then on `_decide` shares each stretch
of the budget out as allowances, and `_run` spends them. docs/method.md describes the whole.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.boxes import evidence, findings, fits, optima
from bayes_lookahead.search.engine.base import Search, Snapshot
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.tasks import Rank, Task
from bayes_lookahead.search.local import differences
from bayes_lookahead.search.policy import decision, history, methods
from bayes_lookahead.search.policy.searches import LocalSearch, Method, SearchFactory
from bayes_lookahead.search.selection.race import INCREMENTS
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: An increment is this many evaluations for each dimension, or batches, or this share of all so
#: far, whichever is most. The last keeps the number of decisions logarithmic in the budget.
INCREMENT, INCREMENT_BATCHES, INCREMENT_SHARE = 10, 4, 1 / 12
#: The first descent is finished before the test for separability, unless this many evaluations are
#: left for each dimension.
OPENING_NEEDS = 30
#: After this many searches in a row without a new point, as on a grid, uniform points are tried.
MAX_FRUITLESS = 3
#: A paused search is given up if its chance of beating the best value is below this.
MIN_OVERLAP = 0.02
#: The end of a parallel run is its last so many batches, or this share of it if that is less.
FINAL_BATCHES, FINAL_SHARE = 32, 0.4
#: In a single basin, the claim of a search under way must hold while the evaluations grow by this
#: factor. A claim that is drawn again and again first passes by luck.
HOLD = 1.4


@dataclass
class Allowance:
    """Evaluations for a paused search, or else for new ones: `guided` ones, or uniform starts."""

    left: int
    search: LocalSearch | None = None
    guided: bool = True
    #: Where the decision that made it keeps count of what was spent.
    tally: np.ndarray | None = None


class DefaultSearch(Search):
    """The search of `refine=True`. The **leader** is the local search that holds the best point."""

    def __init__(self, space: Space, settings: Settings, width: int) -> None:
        super().__init__(space, settings, width)
        capped = settings.confidence is not None
        self.factory = SearchFactory(self.archive, self.results, width, capped, self.rng)
        #: The evaluations of each method. Those of a leader count as polish.
        self.spent: Counter[Method] = Counter()
        self.constants = multistart.shipped(settings.landscape)
        #: The searches that have not ended, each with whether it is running.
        self.open: dict[LocalSearch, bool] = {}
        self.decisions: list[history.Entry] = []
        #: The lowest value from which a search has found no way down.
        self.polished = np.inf
        #: In a fit, the best point when its Jacobian was last refined.
        self._jacobian_at: np.ndarray | None = None
        self._differencing = False
        #: Whether the one descent that a single basin needs has yet to end. Nothing else runs.
        self._only_descent = settings.landscape == "single"
        #: The best value when that descent was last restarted, and the gain that calls for another.
        self._restarted, self._matters = np.inf, (settings.tolerance or 0) / 10
        #: The opening's tasks, the next one last.
        self._opening = [] if settings.misfit else [self._test_separability]
        if not self._only_descent:
            self._opening.append(self._first_descent)
        #: The users' starts that no search has set out from yet, while half the budget is left.
        self._user_starts: list[np.ndarray] | None = None
        #: What the last decision allowed and is not spent yet.
        self._allowances: list[Allowance] = []
        #: Where that decision's draws had a lower minimum.
        self._places = np.empty((0, space.dimensions))

    @property
    def increment(self) -> int:
        """The number of evaluations in which the budget is shared out."""
        least = max(INCREMENT * self.space.dimensions, INCREMENT_BATCHES * self.scheduler.width)
        return max(least, int(INCREMENT_SHARE * self.archive.spent))

    @property
    def paused(self) -> list[LocalSearch]:
        return [search for search, running in self.open.items() if not running]

    def _too_slow(self, search: LocalSearch) -> bool:
        """Return whether a search must leave its best point to the polish.

        CMA-ES must along a constraint, and at the end of a parallel run.
        """
        if search.method is not Method.CMA_ES:
            return False
        width = self.scheduler.width
        ending = width > 1 and self.left < min(FINAL_BATCHES * width, FINAL_SHARE * self.budget)
        return self.archive.constrained or ending

    def _leads(self, search: LocalSearch) -> bool:
        """Return whether a search holds the best point, and is fit to go on from there."""
        holds = search.result and search.result.value == self.archive.best < np.inf
        return bool(holds) and not self._too_slow(search)

    def _leader(self) -> LocalSearch | None:
        return next(filter(self._leads, self.open), None)

    def _needs_polish(self) -> bool:
        """Return whether the best point is above its minimum, with no search to take it there."""
        starting = any(
            not search.result and (search.method is Method.POLISH or not self.results.all)
            for search in self.open
        )
        if self._leader() or starting or self.scheduler.awaits(self.archive.best_row):
            return False
        return self.archive.best < self.polished - evidence.tolerance(self.archive)

    def _polish(self) -> Task[None]:
        """Descend from the best point."""
        self.polished = self.archive.best
        return self._run(self._open(Method.POLISH), Allowance(self.increment))

    def urgent_task(self) -> Task[None] | None:
        """Return the polish if it is due. A search of many points could hold it up to the end."""
        racing = not (self._opening or self.archive.flat or self.confident or self.reached)
        return self._polish() if racing and self._needs_polish() else None

    def _needs_jacobian(self) -> bool:
        """Return whether a fit's best point lies elsewhere than at the last Jacobian."""
        archive, last = self.archive, self._jacobian_at
        moved = last is None or np.abs(archive.best_point - last).max() > differences.MOVED
        return bool(archive.responses and not archive.noisy and moved)

    def _refine_jacobian(self) -> Task[None]:
        """Take central differences at a fit's best point, if its Jacobian needs them."""
        self._jacobian_at, self._differencing = self.archive.best_point, True
        yield from differences.refine_jacobian(self.archive)
        self._differencing = False

    def unfinished(self) -> bool:
        """Return whether a fit has yet to converge, or to get its Jacobian."""
        return self._differencing or self._needs_jacobian()

    def next_task(self) -> Task[None] | None:
        """Return the next slice of work. The special cases come first, and the race last."""
        archive, factory, whole = self.archive, self.factory, INCREMENTS * self.increment
        # While nothing shows a way down, or searches only repeat known points, sample blindly.
        if archive.flat:
            return factory.sample_plateau(max(self.scheduler.width, self.space.dimensions))
        if self.scheduler.fruitless > MAX_FRUITLESS:
            return self.sample_uniformly(self.scheduler.fruitless * self.scheduler.width)
        if (self.confident or self.reached) and not self._leader():  # Only a fit gets here.
            return self._refine_jacobian() if self._needs_jacobian() else None
        if self._only_descent and archive.best < np.inf:
            return self._descend_alone()
        # The opening: the user's starts, a first feasible point, a first descent, separability.
        if self._user_starts is None:
            self._user_starts = self._ranked_starts()
        if self._user_starts and (self.left > self.budget / 2 or not self.results.all):
            return self._search_from(self._user_starts.pop())
        if archive.best == np.inf:
            search = next(iter(self.paused), None)
            return self._run(
                search or factory.for_feasibility(self.budget, whole), Allowance(whole)
            )
        leader = self._leader()
        waiting = leader if leader and not self.open[leader] else None
        if self._opening and (self.left > OPENING_NEEDS * self.space.dimensions or not waiting):
            return self._opening.pop()()
        if factory.bowl_in_doubt:
            return self._coordinate_search_after(factory.retest_separability())
        # The best point must be at its minimum by the end, whatever the draws say.
        if self._needs_polish():
            return self._polish()
        if not leader and self._needs_jacobian():
            return self._refine_jacobian()
        if waiting and (self.settings.strategy == "equal" or self.confident or self.reached):
            return self._run(waiting, Allowance(whole))
        if self.sure_since and not leader:  # Only uniform starts stand between it and its stop.
            search = next((one for one in self.paused if one.method is Method.UNIFORM), None)
            return self._run(search or self._open(Method.UNIFORM), Allowance(self.increment))
        # The race: spend what the last decision allowed, and then decide again.
        ready = [None, *self.paused]
        self._allowances = [
            a for a in self._allowances if a.left > 0 and a.search in ready
        ] or self._decide()
        allowance = self._allowances[0]
        if allowance.search:
            return self._run(allowance.search, self._allowances.pop(0))
        return self._run(self._new_search(allowance), allowance)

    def _descend_alone(self) -> Task[None] | None:
        """Take the best point down to its minimum. Unless the run then stops, search as usual."""
        if any(self.open.values()):
            return None
        if leader := self._leader():
            return self._run(leader, Allowance(self.increment))
        if not (self.results.all or self.archive.user_points):
            return self._first_descent()
        # A descent may come to rest on a ridge, so it is restarted until that gains nothing.
        archive = self.archive
        if archive.best < self._restarted - max(evidence.tolerance(archive), self._matters):
            self._restarted = archive.best
            return self._polish()
        self._only_descent = False
        return None if self.should_stop(due=True) else self.next_task()

    def _has_several_minima(self) -> bool:
        """Return whether searches have ended at distinct minima, which noise cannot show."""
        archive = self.archive
        if archive.noisy or len(self.results.all) < 2 or archive.best == np.inf:
            return False
        table = history.searches_table(self.space, self.results.all, 1.0)
        x = self.space.to_user(archive.points.all)
        best = optima.LocalOptimum(x[archive.best_row], archive.best, 1, False)
        seen = x, archive.values.all
        return optima.several(optima.of_searches(self.space, table, seen, best, 1.0))

    def _ranked_starts(self) -> list[np.ndarray]:
        """Return the users' starts that no search has set out from, the best last."""
        if not len(self.starts):
            return []
        outputs = self.archive.outputs_at(self.starts)
        merit = self.archive.merit(outputs) if self.archive.n_constraints else outputs[:, 0]
        used = {result.start.tobytes() for result in self.results.all}
        ranked = self.starts[np.argsort(-merit, kind="stable")]
        return [start for start in ranked if start.tobytes() not in used]

    def _search_from(self, start: np.ndarray) -> Task[None]:
        """Descend from a user's start. If a uniform point beats it, it soon has to race."""
        archive = self.archive
        best_uniform = archive.values.all[archive.uniform.all].min(initial=np.inf)
        beaten = archive.outputs_at(start[None])[0, 0] > best_uniform
        search = self.factory.given(start, self.budget)
        return self._run(search, Allowance(self.increment if beaten else self.left))

    def _first_descent(self) -> Task[None]:
        return self._run(self.factory.first(self.budget), Allowance(INCREMENTS * self.increment))

    def _test_separability(self) -> Task[None]:
        return self._coordinate_search_after(self.factory.test_separability())

    def _coordinate_search_after(self, test: Task[None]) -> Task[None]:
        """Run a test for separability, and then a coordinate search if that pays."""
        yield from test
        if self.factory.additive:
            yield from self._run(self._open(Method.COORDINATE), Allowance(self.left))

    def _decision_inputs(self, paused: list[LocalSearch]) -> decision.DecisionInputs:
        """Collect what a decision needs to know of the paused searches and of the costs."""
        archive = self.archive
        values = np.sort(archive.outputs[archive.uniform.all, 0])
        values = np.r_[archive.best, values[(values > archive.best) & (values < np.inf)]]
        guided = Method.DESCENT, Method.CMA_ES, Method.COORDINATE
        opened = 1 + sum(self.factory.opened[method] for method in guided)
        samples = [fits.progress(search.result) for search in paused if search.result]
        return decision.DecisionInputs(
            blocks=history.blocks_table(samples) - archive.best,
            sizes=np.array([search.spent for search in paused], dtype=float),
            quantiles=values[np.arange(1, 8) * len(values) // 8] - archive.best,
            new_size=max(sum(self.spent[method] for method in guided) / opened, 1.0),
            uniform_size=self.increment + self.spent[Method.UNIFORM] + self.spent[Method.GRID],
            resolution=fits.resolution(archive),
            room=archive.best - self.bound,
            increment=self.increment,
        )

    def _decide(self) -> list[Allowance]:
        """Share the next increments by OCBA, or leave for uniform starts, by the APCS."""
        archive, settings, increment = self.archive, self.settings, self.increment
        # A search without a feasible point has nothing to fit, and goes on until it has.
        if infeasible := [s for s in self.paused if not (s.result and s.result.value < np.inf)]:
            return [Allowance(increment, infeasible[0])]
        paused = sorted(self.paused, key=lambda search: search.result.value if search.result else 0)
        if settings.strategy == "equal":
            return self._equal_shares(paused)
        minima, inputs = evidence.gather(archive, self.results), self._decision_inputs(paused)
        rng = Stream.DECISION.generator(settings.seed, len(self.decisions))
        made = decision.decide(
            self.space, minima, inputs, self.constants, settings.fit, settings.strategy, rng
        )
        self._places, shares, spent = made.places, made.allocation, np.zeros(len(paused) + 1)
        results, made = (
            [s.result for s in paused if s.result],
            made._replace(places=made.places[:0].copy()),
        )
        self.decisions.append(
            history.Entry(archive.spent, self.left, minima, inputs, made, results, spent)
        )
        leader = self._leader()
        for search, chance in zip(paused, shares.overlap, strict=False):
            if chance < MIN_OVERLAP and search is not leader:
                self._close(search)
        if not shares.stays:
            # The first few uniform starts tell the most, so their allowances begin small.
            allowance = min(INCREMENTS * increment, 1 + self.spent[Method.UNIFORM] // 2)
            return [Allowance(allowance, guided=False)]
        allowances = [
            Allowance(int(count) * increment, search, tally=spent[k : k + 1])
            for k, search in enumerate([*paused, None])
            if (count := shares.increments[k]) and (search is None or search in self.open)
        ]
        return allowances or [Allowance(increment, tally=spent[-1:])]

    def _guided_weights(self) -> dict[Method, float]:
        """Return the weight of each method, for a lower minimum where the last draws had one."""
        space, places = self.space, self._places
        inside = (space.cell(places) == space.cell(self.archive.best_point)).all(axis=1)
        # While the leader is under way, it is itself the search of its box.
        share = (inside.sum() + 0.5) / (len(inside) + 1) * (not any(self.open.values()))
        return methods.guided(self.factory, share, self.left)

    def _equal_shares(self, paused: list[LocalSearch]) -> list[Allowance]:
        """Give an increment to each paused search, to new ones and to uniform starts alike."""
        allowances = [Allowance(self.increment, search) for search in paused]
        return allowances + [Allowance(self.increment, guided=kind) for kind in (True, False)]

    def _new_search(self, allowance: Allowance) -> LocalSearch:
        """Open a search. A paused one of its method goes on instead, but for descents by value."""
        weights = self._guided_weights() if allowance.guided else methods.unguided(self.factory)
        running = [search.method for search, running in self.open.items() if running]
        method = methods.next_method(weights, self.spent, running, self.increment)
        for search in self.paused:
            if search.method is method is not Method.DESCENT:
                return search
        return self._open(method)

    def _open(self, method: Method) -> LocalSearch:
        """Open a search at one of the places where the last draws had a lower minimum."""
        space, places = self.space, self._places
        if method is Method.DESCENT:
            inside = (space.cell(places) == space.cell(self.archive.best_point)).all(axis=1)
            places = places[~inside]
        point = (
            places[self.rng.integers(len(places))]
            if len(places)
            else self.rng.random(space.dimensions)
        )
        return self.factory.open(method, point, self.budget, self.increment)

    def _run(self, search: LocalSearch, allowance: Allowance) -> Task[None]:
        """Run a search until it ends or has spent the allowance, and for an increment at least."""
        led, self.open[search] = search is self._leader(), True
        whole = search.method is Method.COORDINATE  # Half a grid shows little.
        limit = self.left if whole else max(allowance.left, self.increment)
        spent = yield from search.task.run(limit, partial(self._rank, search))
        self.open[search] = False
        search.spent += spent
        allowance.left -= max(spent, 1)
        if allowance.tally is not None:
            allowance.tally += spent
        self.spent[Method.POLISH if led else search.method] += spent
        if search.task.done:
            self._close(search)
        elif not allowance.search:  # A new contender has entered the race.
            allowance.left = 0
        if search is self._leader() and self.scheduler.width > 1:
            self._allowances = []  # They were shared out while it was running, and so without it.

    def _rank(self, search: LocalSearch) -> Rank:
        """Return a search's turn for the workers."""
        if search.method is Method.COORDINATE and self.factory.opened[Method.COORDINATE] == 1:
            return Rank.FIRST
        if self._leads(search):
            return Rank.LEADER
        wide = search.method in methods.WIDE and not self._too_slow(search)
        return Rank.WIDE if wide else Rank.NARROW

    def _close(self, search: LocalSearch) -> None:
        """Take a search out of the race, and count its result as evidence."""
        del self.open[search]
        self.results.followed += search.followed
        if result := search.result:
            self.results.close(result, 4 * fits.resolution(self.archive))
            if result.converged or search.method in (Method.DESCENT, Method.UNIFORM, Method.POLISH):
                self.polished = min(self.polished, result.value)
            if self.landscape == "single" and self._has_several_minima():
                self.landscape = "typical"

    @property
    def _at_minimum(self) -> bool:
        """Whether a search has found no way down from the best value."""
        return self.polished - evidence.tolerance(self.archive) <= self.archive.best

    def may_be_sure(self) -> bool:
        """Return whether the best point is at its minimum, or a `tolerance` does not need that.

        The Weibull of a single basin knows nothing of the steps that discrete axes have to take.
        """
        steps = self.landscape == "single" and self.space.discrete.any()
        near_will_do = self.settings.tolerance is not None and self.results.all and not steps
        return bool(self._at_minimum or near_will_do)

    def may_stop(self) -> bool:
        """Return whether uniform starts have ruled out large basins, and tried every option.

        A plain bowl convinces at once, so the claim alone is not enough, unless the user has said
        that there is a single basin.
        """
        if self.landscape == "single":
            held = self.archive.spent >= HOLD * self.sure_since
            return held or not self._only_descent
        followed = self.results.followed
        return bool(
            evidence.missed_basin(followed) <= 1 - (self.settings.confidence or 0)
            and followed >= self.space.counts[self.space.unordered].max(initial=0)
        )

    def findings(self) -> findings.Findings:
        minima = evidence.gather(self.archive, self.results)
        return findings.of_searches(self.archive, self.results, minima)

    def summarize(self) -> Snapshot:
        archive, space, found = self.archive, self.space, self.findings()
        [minima] = found.minima
        groups = {
            "searches": history.searches_table(space, self.results.all, self.settings.sign),
            "decisions": history.decisions_table(space, self.decisions, self.results.all),
            "evidence": history.evidence_table(
                [*(d.minima for d in self.decisions), minima], self.constants
            ),
        }
        independent = slice(Start.SCAN)
        figures: dict[str, float | str] = {
            "searches": int((minima.hits + minima.misses)[independent].sum()),
            "agreeing": int(minima.hits[independent].sum()),
            "spread": archive.objective_scale(),
        }
        best = archive.best_point, archive.best
        return Snapshot(archive, *best, found, self.assumed, groups, figures)
