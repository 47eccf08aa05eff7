"""`refine=True`: boxes are sampled by searching them, and the posterior shares out the searches."""

import numpy as np

from bayes_lookahead.search.boxes import draws, priors
from bayes_lookahead.search.boxes.evidence import Evidence, gather, missed_basin, tolerance
from bayes_lookahead.search.boxes.feasibility import within_constraints
from bayes_lookahead.search.boxes.posterior import Belief, believe
from bayes_lookahead.search.engine.base import Conclusion, Search
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.tasks import Task
from bayes_lookahead.search.local.ends import EVOLUTION as EVOLVED
from bayes_lookahead.search.policy import effort, history, methods, searches
from bayes_lookahead.search.policy.choice import (
    DECISION_DRAWS,
    Choice,
    choose,
    in_turn,
    rest_of,
    unweighed,
)
from bayes_lookahead.search.policy.effort import (
    DEEPEN,
    DESCENT,
    EVOLUTION,
    LEAVE,
    NEIGHBOURHOOD,
    POLISH,
    SCAN,
    STAY,
    WELL,
)
from bayes_lookahead.space import Space

#: An increment is this many evaluations for each dimension, or batches, or this share of all so
#: far, whichever is most. The last keeps the number of decisions logarithmic in the budget.
INCREMENT, INCREMENT_BATCHES, INCREMENT_SHARE = 10, 4, 1 / 12
#: A search runs for this many increments before the next decision.
SLICE = 3
#: In batches about this many searches run side by side, and share those increments.
SIDE_BY_SIDE = 4
#: In this last share of the budget the leading search is always finished first.
FINISH = 0.2
#: So it is in the opening, unless this many evaluations are left for each dimension.
OPENING_NEEDS = 30
#: A new best value counts as a win if it is lower by this many spreads.
WIN = 1e-6
#: After this many searches in a row without a new point, as on a lattice, uniform ones are tried.
BARREN = 3
#: `confidence=` is checked each time that the evaluations have grown by this factor.
CHECK_EVERY = 1.05


class Default(Search):
    def __init__(self, space: Space, settings: Settings, width: int) -> None:
        super().__init__(space, settings, width)
        self.searches = searches.Searches(self.ledger, self.ends, width, self.rng)
        self.account = effort.Account()
        #: The searches that have not ended, each with the action that is running it, if any.
        self.open: dict[searches.LocalSearch, int | None] = {}
        self.decisions: list[history.Decision] = []
        #: The lowest value from which a search has found no way down.
        self.polished = np.inf
        self._opening = [self._probe, self._first_descent]
        #: The users' starts that no search has set out from yet, while half the budget is left.
        self._given: list[np.ndarray] | None = None
        #: Where evaluations are many, one decision lasts for several short searches.
        self._planned: Choice | None = None
        self._plan_ends = self._next_check = 0

    @property
    def increment(self) -> int:
        least = max(INCREMENT * self.space.dimensions, INCREMENT_BATCHES * self.scheduler.width)
        return max(least, int(INCREMENT_SHARE * self.ledger.spent))

    def _leader(self) -> searches.LocalSearch | None:
        """With constraints, a descent takes over from a CMA-ES that leads."""
        best, slow = self.ledger.best, (EVOLUTION, NEIGHBOURHOOD) * self.ledger.constrained
        leading = (s for s in self.open if s.end and s.end.value == best < np.inf)
        return next((s for s in leading if s.method not in slow), None)

    def _unfinished(self) -> bool:
        """Whether the best point waits to be taken down to its minimum."""
        if leader := self._leader():
            return self.open[leader] is None
        starting = any(action == DEEPEN and not s.end for s, action in self.open.items())
        if starting or self.scheduler.awaits(self.ledger.best_row):
            return False
        return self.ledger.best < self.polished - tolerance(self.ledger)

    def next_task(self) -> Task[None] | None:
        if self.ledger.level:
            return self.searches.grope(max(self.scheduler.width, self.space.dimensions))
        if self.scheduler.barren > BARREN:
            return self.anywhere(self.scheduler.barren * self.scheduler.width)
        if self._given is None:
            self._given = self._ranked_starts()
        if self._given and (self.left > self.budget / 2 or not self.searches.ends.all):
            return self._run(self.searches.given(self._given.pop(), self.budget), DEEPEN, True)
        if self.ledger.best == np.inf:
            paused = (search for search, action in self.open.items() if action is None)
            search = next(paused, None) or self.searches.for_feasibility(
                self.budget, self.increment
            )
            return self._run(search, LEAVE)
        unfinished, roomy = self._unfinished(), self.left > OPENING_NEEDS * self.space.dimensions
        if self._opening and (roomy or not (unfinished and self._leader())):
            return self._opening.pop()()
        if self.searches.bowl_in_doubt:
            return self._scan_after(self.searches.probe_again())
        choice = self._planned if self.ledger.spent < self._plan_ends and not unfinished else None
        if choice is None:
            choice = self._decide(unfinished)
            hurried = not self.searches.thrifty(self.budget)
            self._plan_ends = self.ledger.spent + hurried * SLICE * self.increment
        self._planned = rest_of(choice)
        return self._run(self._search_for(choice), choice.action)

    def _ranked_starts(self) -> list[np.ndarray]:
        """The best last."""
        if not len(self.starts):
            return []
        outputs = self.ledger.outputs_at(self.starts)
        merit = self.ledger.merit(outputs) if self.ledger.limits else outputs[:, 0]
        return list(self.starts[np.argsort(-merit, kind="stable")])

    def _first_descent(self) -> Task[None]:
        return self._run(self.searches.first(self.budget), DEEPEN)

    def _probe(self) -> Task[None]:
        return self._scan_after(self.searches.probe())

    def _scan_after(self, probe: Task[None]) -> Task[None]:
        yield from probe
        if self.searches.additive:
            choice = unweighed(STAY, self.space, self.rng)
            yield from self._run(self.searches.open(SCAN, choice, self.budget, 0), STAY)

    def _decide(self, unfinished: bool) -> Choice:
        ledger, space, strategy = self.ledger, self.space, self.settings.strategy
        running = [action for action in self.open.values() if action is not None]
        tried = effort.effort_of(
            self.account, self.increment, running, unfinished, learn=strategy != "equal"
        )
        if strategy == "equal" or (unfinished and self.left < FINISH * self.budget):
            return unweighed(in_turn(tried), space, self.rng)
        evidence = gather(ledger, self.searches.ends)
        rng = history.generator(self.settings.seed, len(self.decisions))
        belief = self._believe(evidence, DECISION_DRAWS, rng)
        begun = [end.start for end in self.searches.ends.all if end.kind <= EVOLVED]
        cells = space.cell(np.reshape(begun, (-1, space.dimensions)))
        choice = choose(belief, space.cell(ledger.best_point), tried, list(cells), strategy)
        self.decisions.append(
            history.Decision(ledger.spent, self.left, evidence, tried, belief.route, choice)
        )
        return choice

    def _search_for(self, choice: Choice) -> searches.LocalSearch:
        """A paused search of the right method goes on before a new one is opened."""
        leader, paused = self._leader(), [s for s, action in self.open.items() if action is None]
        if choice.action == DEEPEN:
            if leader:
                return leader
            method, self.polished = POLISH, self.ledger.best
        else:
            weights = methods.weights(self.searches, choice.action, self.budget, paused)
            running = [search.method for search in self.open if search not in paused]
            method = methods.next_method(self.account, weights, self.increment, running)
        for search in paused:
            # A leading CMA-ES is still looking around. Other leaders can only be deepened.
            if search.method == method != POLISH and (search is not leader or method == EVOLUTION):
                return search
        return self.searches.open(method, choice, self.budget, self.increment)

    def _run(self, search: searches.LocalSearch, action: int, whole: bool = False) -> Task[None]:
        ledger, before = self.ledger, self.ledger.best
        led, self.open[search] = search is self._leader(), action
        allowance = SLICE * self.increment // min(self.scheduler.width, SIDE_BY_SIDE)
        whole |= search.method == SCAN  # Half a scan shows little.
        spent = yield from search.task.run(
            self.left if whole else allowance, whole or action == DEEPEN
        )
        end, self.open[search] = search.end, None
        won = bool(end and not led and end.value < before - WIN * ledger.spread())
        self.account = effort.charged(self.account, action, search.method, spent, won)
        if search.task.done:
            del self.open[search]
            if end:
                self.searches.ends.close(end)
                if end.settled or search.method in (DESCENT, WELL, POLISH):
                    self.polished = min(self.polished, end.value)

    def _believe(self, evidence: Evidence, size: int, rng: np.random.Generator) -> Belief:
        belief = believe(self.space, evidence, priors.shipped(), self.settings.fit, size, rng)
        return within_constraints(self.ledger, belief)

    def should_stop(self) -> bool:
        """Stop at the wanted confidence, once the best point is at its minimum.

        A plain bowl convinces at once, so uniform points must also have ruled out large basins.
        """
        wanted, ledger = self.settings.confidence, self.ledger
        if (
            wanted
            and not self.confident
            and self.left
            and ledger.spent >= self._next_check
            and self.polished - tolerance(ledger) <= ledger.best < np.inf
        ):
            self._next_check = int(CHECK_EVERY * ledger.spent) + 1
            evidence, _, found = self._draws()
            looked = missed_basin(evidence.explored) <= 1 - wanted
            self.confident = bool(found.p_least[0] >= wanted and looked)
        return self.confident

    def _draws(self) -> tuple[Evidence, Belief, draws.BoxDraws]:
        """With a generator of their own, so that asking for a result changes nothing."""
        rng = np.random.default_rng([self.settings.seed, 1])
        evidence = gather(self.ledger, self.searches.ends)
        belief = self._believe(evidence, draws.DRAWS, rng)
        return evidence, belief, draws.from_belief(self.ledger, belief, evidence.stride, rng)

    def weigh(self) -> Conclusion:
        ledger, space, (evidence, belief, boxes) = self.ledger, self.space, self._draws()
        groups = {
            "searches": history.searches_table(space, self.searches.ends.all, self.settings.sign),
            "decisions": history.decisions_table(space, self.decisions),
            "evidence": history.evidence_table([*(d.evidence for d in self.decisions), evidence]),
        }
        figures: dict[str, float | str] = {
            "searches": evidence.searches,
            "agreeing": evidence.agreeing,
            "spread": ledger.spread(),
            "route": belief.route,
            "shape": float(np.median(belief.shape)),
        }
        return Conclusion(ledger, ledger.best_point, ledger.best, boxes, groups, figures)
