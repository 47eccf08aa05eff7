"""`refine=True`: boxes are sampled by local searches, which race on draws of their minima."""

from dataclasses import dataclass

import numpy as np

from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.basins import Start
from bayes_lookahead.search.boxes import draws, evidence, fits
from bayes_lookahead.search.engine.base import Conclusion, Search
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.tasks import Task
from bayes_lookahead.search.local import differences
from bayes_lookahead.search.policy import decision, history, methods
from bayes_lookahead.search.policy.searches import LocalSearch, Method, Searches
from bayes_lookahead.search.selection.race import INCREMENTS
from bayes_lookahead.space import Space

#: An increment is this many evaluations for each dimension, or batches, or this share of all so
#: far, whichever is most. The last keeps the number of decisions logarithmic in the budget.
INCREMENT, INCREMENT_BATCHES, INCREMENT_SHARE = 10, 4, 1 / 12
#: In this last share of the budget the leading search is always finished first.
FINISH = 0.2
#: So it is in the opening, unless this many evaluations are left for each dimension.
OPENING_NEEDS = 30
#: A new best value counts as a win if it is lower by this many objective scales.
WIN = 1e-6
#: After this many searches in a row without a new point, as on a lattice, uniform ones are tried.
BARREN = 3
#: A paused search is given up if its chance of beating the best value is below this.
GIVE_UP = 0.02
UNGUIDED = (Method.UNIFORM, Method.CUTS)


@dataclass
class Grant:
    """Evaluations for a paused search, or else for new ones with these methods' weights."""

    left: int
    search: LocalSearch | None = None
    weights: dict[Method, float] | None = None
    #: Where the decision that made it keeps count of what was spent.
    tally: np.ndarray | None = None


class Default(Search):
    def __init__(self, space: Space, settings: Settings, width: int) -> None:
        super().__init__(space, settings, width)
        self.searches = Searches(self.ledger, self.ends, width, self.rng)
        self.account = methods.Account()
        self.constants = multistart.shipped()
        #: The searches that have not ended, each with whether it is running.
        self.open: dict[LocalSearch, bool] = {}
        self.decisions: list[history.Entry] = []
        #: The lowest value from which a search has found no way down.
        self.polished = np.inf
        #: In a fit, the best point at which the Jacobian was last made sure of.
        self._sharpened: np.ndarray | None = None
        self._sharpening = False
        self._opening = [self._probe] * (not settings.misfit) + [self._first_descent]
        #: The users' starts that no search has set out from yet, while half the budget is left.
        self._given: list[np.ndarray] | None = None
        #: What the last decision granted and is not spent yet.
        self._grants: list[Grant] = []
        #: Where that decision's draws had a lower minimum.
        self._places = np.empty((0, space.dimensions))

    @property
    def increment(self) -> int:
        least = max(INCREMENT * self.space.dimensions, INCREMENT_BATCHES * self.scheduler.width)
        return max(least, int(INCREMENT_SHARE * self.ledger.spent))

    @property
    def paused(self) -> list[LocalSearch]:
        return [search for search, running in self.open.items() if not running]

    def _leader(self) -> LocalSearch | None:
        """Return the open search that holds the best point. CMA-ES is too slow on constraints."""
        slow = (Method.EVOLUTION, Method.NEIGHBOURHOOD) * self.ledger.constrained
        leading = (s for s in self.open if s.end and s.end.value == self.ledger.best < np.inf)
        return next((s for s in leading if s.method not in slow), None)

    def _needs_polish(self) -> bool:
        """Return whether the best point is above its minimum, with no search to take it there."""
        starting = any(
            not search.end and (search.method is Method.POLISH or not self.ends.all)
            for search in self.open
        )
        if self._leader() or starting or self.scheduler.awaits(self.ledger.best_row):
            return False
        return self.ledger.best < self.polished - evidence.tolerance(self.ledger)

    def _needs_jacobian(self) -> bool:
        """Return whether a fit's best point lies elsewhere than at the last Jacobian."""
        ledger, last = self.ledger, self._sharpened
        moved = last is None or np.abs(ledger.best_point - last).max() > differences.MOVED
        return bool(ledger.responses and not ledger.noisy and moved)

    def _sharpen(self) -> Task[None]:
        self._sharpened, self._sharpening = self.ledger.best_point, True
        yield from differences.sharpen(self.ledger)
        self._sharpening = False

    def unfinished(self) -> bool:
        """Return whether a fit has yet to converge, or to get its Jacobian."""
        return self._sharpening or self._needs_jacobian()

    def next_task(self) -> Task[None] | None:
        ledger, searches, whole = self.ledger, self.searches, INCREMENTS * self.increment
        if ledger.level:
            return searches.grope(max(self.scheduler.width, self.space.dimensions))
        if self.scheduler.barren > BARREN:
            return self.anywhere(self.scheduler.barren * self.scheduler.width)
        if (self.confident or self.reached) and not self._leader():  # Only a fit gets here.
            return self._sharpen() if self._needs_jacobian() else None
        if self._given is None:
            self._given = self._ranked_starts()
        if self._given and (self.left > self.budget / 2 or not self.ends.all):
            return self._run(searches.given(self._given.pop(), self.budget), Grant(self.left))
        if ledger.best == np.inf:
            search = next(iter(self.paused), None)
            return self._run(search or searches.for_feasibility(self.budget, whole), Grant(whole))
        leader = self._leader()
        waiting = leader if leader and not self.open[leader] else None
        if self._opening and (self.left > OPENING_NEEDS * self.space.dimensions or not waiting):
            return self._opening.pop()()
        if searches.bowl_in_doubt:
            return self._scan_after(searches.probe_again())
        if self._needs_polish():
            self.polished = ledger.best
            return self._run(self._open(Method.POLISH), Grant(self.increment))
        if not leader and self._needs_jacobian():
            return self._sharpen()
        last = self.left < FINISH * self.budget or self.confident or self.reached
        if waiting and (self.settings.strategy == "equal" or last):
            return self._run(waiting, Grant(whole))
        ready = [None, *self.paused]
        self._grants = [
            g for g in self._grants if g.left > 0 and g.search in ready
        ] or self._decide()
        grant = self._grants[0]
        if grant.search:
            return self._run(grant.search, self._grants.pop(0))
        return self._run(self._new_search(grant), grant)

    def _ranked_starts(self) -> list[np.ndarray]:
        """Return the users' starts, the best last."""
        if not len(self.starts):
            return []
        outputs = self.ledger.outputs_at(self.starts)
        merit = self.ledger.merit(outputs) if self.ledger.limits else outputs[:, 0]
        return list(self.starts[np.argsort(-merit, kind="stable")])

    def _first_descent(self) -> Task[None]:
        return self._run(self.searches.first(self.budget), Grant(INCREMENTS * self.increment))

    def _probe(self) -> Task[None]:
        return self._scan_after(self.searches.probe())

    def _scan_after(self, probe: Task[None]) -> Task[None]:
        yield from probe
        if self.searches.additive:
            yield from self._run(self._open(Method.SCAN), Grant(self.left))

    def _situation(self, paused: list[LocalSearch]) -> decision.Situation:
        ledger, account = self.ledger, self.account
        values = np.sort(ledger.outputs[ledger.drawn.all, 0])
        values = np.r_[ledger.best, values[(values > ledger.best) & (values < np.inf)]]
        guided = [method for method in Method if method not in (*UNGUIDED, Method.POLISH)]
        opened = 1 + sum(self.searches.opened[method] for method in guided)
        samples = [fits.progress(search.end) for search in paused if search.end]
        return decision.Situation(
            blocks=history.blocks_table(samples) - ledger.best,
            sizes=np.array([search.spent for search in paused], dtype=float),
            quantiles=values[np.arange(1, 8) * len(values) // 8] - ledger.best,
            new_size=max(sum(account.spent[method] for method in guided) / opened, 1.0),
            uniform_size=self.increment + sum(account.spent[method] for method in UNGUIDED),
            resolution=fits.resolution(ledger),
            room=ledger.best - self.bound,
            increment=self.increment,
        )

    def _decide(self) -> list[Grant]:
        """Share the next increments by OCBA, or leave for uniform starts, by the APCS."""
        ledger, settings, increment = self.ledger, self.settings, self.increment
        # A search without a feasible point has nothing to fit, and goes on until it has.
        if blind := [s for s in self.paused if not (s.end and s.end.value < np.inf)]:
            return [Grant(increment, blind[0])]
        paused = sorted(self.paused, key=lambda search: search.end.value if search.end else 0)
        if settings.strategy == "equal":
            return self._equal_shares(paused)
        minima, now = evidence.gather(ledger, self.ends), self._situation(paused)
        rng = decision.generator(settings.seed, len(self.decisions))
        made = decision.decide(
            self.space, minima, now, self.constants, settings.fit, settings.strategy, rng
        )
        self._places, shares, spent = made.places, made.allocation, np.zeros(len(paused) + 1)
        ends, made = [s.end for s in paused if s.end], made._replace(places=made.places[:0].copy())
        self.decisions.append(
            history.Entry(ledger.spent, self.left, minima, now, made, ends, spent)
        )
        leader = self._leader()
        for search, chance in zip(paused, shares.overlap, strict=False):
            if chance < GIVE_UP and search is not leader:
                self._close(search)
        if not shares.stays:
            # The first few uniform starts tell the most, so their grants begin small.
            grant = min(INCREMENTS * increment, 1 + self.account.spent[Method.UNIFORM] // 2)
            return [Grant(grant, None, methods.unguided(self.searches))]
        weights = self._guided(self._places)
        grants = [
            Grant(int(count) * increment, search, None if search else weights, spent[k : k + 1])
            for k, search in enumerate([*paused, None])
            if (count := shares.increments[k]) and (search is None or search in self.open)
        ]
        return grants or [Grant(increment, None, weights, spent[-1:])]

    def _guided(self, places: np.ndarray) -> dict[Method, float]:
        space = self.space
        inside = (space.cell(places) == space.cell(self.ledger.best_point)).all(axis=1)
        # While the leader is under way, it is itself the search of its box.
        share = (inside.sum() + 0.5) / (len(inside) + 1) * (not any(self.open.values()))
        return methods.guided(self.searches, share, self.left)

    def _equal_shares(self, paused: list[LocalSearch]) -> list[Grant]:
        """Without draws: an increment for each paused search, for new ones and for uniform ones."""
        others = self._guided(self._places), methods.unguided(self.searches)
        grants = [Grant(self.increment, search) for search in paused]
        return grants + [Grant(self.increment, None, weights) for weights in others]

    def _new_search(self, grant: Grant) -> LocalSearch:
        """Open a search. A paused one of its method goes on instead, but for descents by value."""
        assert grant.weights
        running = [search.method for search, running in self.open.items() if running]
        method = self.account.next_method(grant.weights, running, self.increment)
        for search in self.paused:
            if search.method is method is not Method.DESCENT:
                return search
        return self._open(method)

    def _open(self, method: Method) -> LocalSearch:
        """Open a search at one of the places where the last draws had a lower minimum."""
        space, places = self.space, self._places
        if method in (Method.DESCENT, Method.NEIGHBOURHOOD):
            inside = (space.cell(places) == space.cell(self.ledger.best_point)).all(axis=1)
            places = places[inside == (method is Method.NEIGHBOURHOOD)]
        point = (
            places[self.rng.integers(len(places))]
            if len(places)
            else self.rng.random(space.dimensions)
        )
        return self.searches.open(method, point, self.budget, self.increment)

    def _urgent(self, search: LocalSearch) -> bool:
        """In a batch the leader goes first, and so does CMA-ES, which needs many generations."""
        first = self.scheduler.width > 1
        return first and (search.method is Method.EVOLUTION or search is self._leader())

    def _run(self, search: LocalSearch, grant: Grant) -> Task[None]:
        """Run a search until it ends or has spent the grant, and for an increment at least."""
        ledger, before = self.ledger, self.ledger.best
        led, self.open[search] = search is self._leader(), True
        whole = search.method is Method.SCAN  # Half a scan shows little.
        allowance = self.left if whole else max(grant.left, self.increment)
        spent = yield from search.task.run(allowance, lambda: self._urgent(search))
        self.open[search], end = False, search.end
        search.spent += spent
        grant.left -= max(spent, 1)
        if grant.tally is not None:
            grant.tally += spent
        self.account.spent[Method.POLISH if led else search.method] += spent
        if end and not led and end.value < before - WIN * ledger.spread():
            self.account.wins[search.method] += 1
        if search.task.done:
            self._close(search)
        elif not grant.search:  # A new contender has entered the race.
            grant.left = 0
        if search is self._leader() and self.scheduler.width > 1:
            # The leader takes its place back, so the runner-up needs another.
            self._grants = []
            self.scheduler.make_place()

    def _close(self, search: LocalSearch) -> None:
        del self.open[search]
        self.ends.followed += search.followed
        if end := search.end:
            self.ends.close(end, 4 * fits.resolution(self.ledger))
            if end.settled or search.method in (Method.DESCENT, Method.UNIFORM, Method.POLISH):
                self.polished = min(self.polished, end.value)

    def may_stop(self) -> bool:
        """Return whether uniform starts have ruled out large basins, and tried every option.

        A plain bowl convinces at once, so the claim alone is not enough. For a claim about the
        box, the best point must also be at its minimum.
        """
        ledger, followed, settings = self.ledger, self.ends.followed, self.settings
        polished = self.polished - evidence.tolerance(ledger) <= ledger.best
        return bool(
            evidence.missed_basin(followed) <= 1 - (settings.confidence or 0)
            and followed >= self.space.counts[self.space.unordered].max(initial=0)
            and (polished or settings.tolerance is not None)
        )

    def _draws(self) -> tuple[multistart.Minima, draws.BoxDraws]:
        ledger, space, rng = self.ledger, self.space, self.result_rng()
        minima = evidence.gather(ledger, self.ends)
        above = multistart.sample(
            minima, self.constants, self.settings.fit, space.unordered, draws.DRAWS, rng
        )
        return minima, draws.from_searches(ledger, self.ends, above, minima, self.settings.fit, rng)

    def draws(self) -> draws.BoxDraws:
        return self._draws()[1]

    def weigh(self) -> Conclusion:
        ledger, space, (minima, boxes) = self.ledger, self.space, self._draws()
        groups = {
            "searches": history.searches_table(space, self.ends.all, self.settings.sign),
            "decisions": history.decisions_table(space, self.decisions, self.ends.all),
            "evidence": history.evidence_table(
                [*(d.minima for d in self.decisions), minima], self.constants
            ),
        }
        independent = slice(Start.SCAN)
        figures: dict[str, float | str] = {
            "searches": int((minima.hits + minima.misses)[independent].sum()),
            "agreeing": int(minima.hits[independent].sum()),
            "spread": ledger.spread(),
        }
        return Conclusion(ledger, ledger.best_point, ledger.best, boxes, groups, figures)
