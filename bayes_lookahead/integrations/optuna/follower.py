"""A search that follows a study: it is answered from the finished trials, whoever ran them.

So a study that is loaded again, or shared by several processes, needs no state but its `Plan`.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial

from bayes_lookahead import checks
from bayes_lookahead.integrations.optuna.domain import Domain
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.result import Result
from bayes_lookahead.result.build import build_tree
from bayes_lookahead.search.engine.settings import resolve
from bayes_lookahead.search.known import Known, lowest, signed
from bayes_lookahead.search.past import Evaluation, Past
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space

#: Past its budget, the search plans for twice as many evaluations, up to this many times.
DOUBLINGS = 12
#: The search starts again once it has not been told this share of the trials, and so many more.
UNSEEN_SHARE, UNSEEN = 0.25, 10

type Point = tuple[float, ...]


class Plan(NamedTuple):
    """What, with the trials, determines the search. It is kept in the study."""

    seed: int
    #: The search plans for each of these in turn.
    budgets: list[int]
    #: The numbers of the trials that it began with.
    adopted: list[int]
    names: list[str]
    batch_size: int
    version: int = 1


class Follower:
    def __init__(
        self, domain: Domain, plan: Plan, maximize: bool, finished: list[FrozenTrial]
    ) -> None:
        self.domain, self.plan, self.sign = domain, plan, -1.0 if maximize else 1.0
        #: The finished trials that the search has not asked for, by point.
        self.unseen: dict[Point, list[Evaluation]] = defaultdict(list)
        self.count, self.outside = 0, list[int]()
        numbers = set(plan.adopted)
        first = [trial for trial in finished if trial.number in numbers]
        adopted = [e for trial in first if (e := self._evaluation(trial))]
        budgets = plan.budgets + [plan.budgets[-1] * 2**k for k in range(1, DOUBLINGS + 1)]
        budgets = sorted({min(b, checks.MAX_BUDGET) for b in budgets if b > len(adopted)})
        options = SearchOptions(
            # With the last search's seed, the same uniform points would pass for new ones.
            rng=int(np.random.default_rng([plan.seed, len(adopted)]).integers(2**32)),
            maximize=maximize,
            n_constraints=len(domain.limits),
            batch_size=plan.batch_size,
        )
        space = Space(domain.bounds, domain.space.intervals, x0=self._start(first))
        settings = resolve(space.dimensions, budgets[0], options)
        known = Known.nothing(space, settings.n_constraints)
        self.session = Session(space, settings, known, Past(budgets, None, adopted))
        if plan.batch_size > 1:
            self.session.set_slots(plan.batch_size)
        self.take([trial for trial in finished if trial.number not in numbers])

    def _evaluation(self, trial: FrozenTrial) -> Evaluation | None:
        if found := self.domain.evaluation(trial, self.sign):
            self.count += 1
        elif trial.params.keys() >= self.domain.distributions.keys():
            self.outside.append(trial.number)
        return found

    def _start(self, trials: list[FrozenTrial]) -> Any:
        """Return the best of the enqueued trials as `x0`, or None."""
        enqueued = (trial for trial in trials if "fixed_params" in trial.system_attrs)
        found = [e for t in enqueued if (e := self.domain.evaluation(t, self.sign)) and e.worked]
        if not found:
            return None
        best = lowest(signed(np.array([[e.value, *e.constr] for e in found]), self.sign))
        return self.domain.space.mapping(np.array(found[best].x))

    def _open(self) -> list[tuple[int, Point]]:
        return [(n, tuple(self.session.x.all[n].tolist())) for n in self.session.open]

    def take(self, finished: list[FrozenTrial]) -> None:
        """Take these trials in, and answer all that the search asks for and that is known."""
        for evaluation in filter(None, map(self._evaluation, finished)):
            self.unseen[tuple(evaluation.x)].append(evaluation)
        while asked := next(((n, x) for n, x in self._open() if x in self.unseen), None):
            number, x = asked
            self.session.note(number, self.unseen[x].pop(0))
            if not self.unseen[x]:
                del self.unseen[x]
            self.session.advance()

    @property
    def behind(self) -> bool:
        """Whether the trials that it did not ask for are better than its own, many, or repeats."""
        unseen = [e for same in self.unseen.values() for e in same]
        feasible = (e for e in unseen if e.worked and max(e.constr, default=0) <= 0)
        better = any(self.sign * e.value < self.session.best for e in feasible)
        many = len(unseen) > UNSEEN + UNSEEN_SHARE * self.session.told
        return better or (not self.session.done and (many or len(unseen) > len(self.unseen)))

    def next_point(self, running: list[Point]) -> Point | None:
        """Return a point that the search waits for and that is not running, if there is one."""
        for attempt in range(2):
            waiting = [x for _, x in self._open()]
            for x in running:
                if x in waiting:
                    waiting.remove(x)
            if waiting or attempt or self.session.done:
                break
            self.session.set_slots(max(self.session.slots, len(self.session.open) + 1))
            self.take([])
        return waiting[0] if waiting else None

    def result(self, name: str, source: dict[str, Any]) -> Result:
        """Return the result on all trials, from a copy of the search."""
        session, past = self.session, self.session.past()
        past = replace(past, limit=max(self.count, self.plan.budgets[-1]))
        copy = Session.keeping(session.space, session.settings, session.known, past)
        for evaluation in (e for same in self.unseen.values() for e in same):
            copy.note_check(evaluation)
        return Result(build_tree(copy, name, source=source))
