"""A search that follows a study: it is answered from the finished trials, whoever ran them.

Its `Plan` and each `Step` are kept in the study. So every process that shares the study, or loads
it again, brings its own copy of the search to the same state.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial

from bayes_lookahead import checks
from bayes_lookahead.integrations.optuna.domain import Domain
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.result import ParetoResult, Result, build_tree, result_in
from bayes_lookahead.search.engine.archive import feasible_values
from bayes_lookahead.search.engine.trials import StoredTrial, signed, signed_outputs
from bayes_lookahead.search.known import Known, lowest
from bayes_lookahead.search.observed import resolve
from bayes_lookahead.search.past import Evaluation, Past
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space

#: Past its budget, the search plans for twice as many evaluations, up to this many times.
DOUBLINGS = 12
#: The search starts again once it has not been told this share of the trials, and so many more.
UNSEEN_SHARE = 0.25
UNSEEN = 10

type Point = tuple[float, ...]


class Plan(NamedTuple):
    """What, with the trials, determines the search."""

    seed: int
    #: The search plans for each of these in turn.
    budgets: list[int]
    #: The numbers of the trials that it began with.
    adopted: list[int]
    names: list[str]
    batch_size: int
    #: The parameters that another sampler has fixed, and the mark of the `Domain`.
    fixed: Sequence[str] = ()
    mark: int | None = None
    #: How many plans the study had before.
    number: int = 0


class Step(NamedTuple):
    """What the search of a plan was told before it gave a trial its point."""

    plan: int
    number: int
    #: The numbers of the trials that had finished since the last step, and of those taken for lost.
    told: list[int]
    lost: list[int]
    #: How many points it then kept open.
    slots: int


class Follower:
    """The search of a plan. `trials` are the study's, by number."""

    def __init__(self, domain: Domain, plan: Plan, trials: Sequence[FrozenTrial]) -> None:
        self.domain = domain
        self.plan = plan
        self.sign = float(domain.signs[0])
        #: The finished trials that the search has not asked for, by point.
        self.unseen: dict[Point, list[Evaluation]] = defaultdict(list)
        #: Whether it was told a failure that it cannot take back.
        self._misled = False
        #: The trials that it has been told, has taken for lost, and has left out.
        self.told = set(plan.adopted)
        self.lost = set[int]()
        self.outside = list[int]()
        #: The trial at each point whose latest outcome is a failure, and the failed trials whose
        #: place a later one has taken.
        self._failed: dict[Point, int] = {}
        self.replaced = list[int]()
        self.count = 0
        self.steps = 0
        first = [trials[number] for number in plan.adopted]
        for trial in first:
            self._enter(trial)
        adopted = [e for same in self.unseen.values() for e in same]
        self.unseen.clear()
        budgets = plan.budgets + [plan.budgets[-1] * 2**k for k in range(1, DOUBLINGS + 1)]
        # Trials that were left out or replaced have used up their part of the budget.
        budgets = [min(b - len(first) + len(adopted), checks.MAX_BUDGET) for b in budgets]
        budgets = sorted({b for b in budgets if b > len(adopted)} or {2 * len(adopted) + 1})
        options = SearchOptions(
            # With the last search's seed, the same uniform points would pass for new ones.
            rng=int(np.random.default_rng([plan.seed, plan.number, len(first)]).integers(2**32)),
            maximize=self.sign < 0 and not domain.objectives,
            objectives=domain.objectives,
            n_constraints=len(domain.limits),
            batch_size=plan.batch_size,
        )
        space = Space(domain.bounds, domain.space.intervals, x0=self._start(first))
        settings = resolve(space, budgets[0], options)
        known = Known.nothing(space, settings.n_constraints)
        past = Past(budgets, None, adopted)
        self.session = Session(space, settings, known, past)
        if plan.batch_size > 1:
            self.session.set_slots(plan.batch_size)

    def _enter(self, trial: FrozenTrial, lost: bool = False) -> None:
        """Note a trial's outcome. It takes the place of an earlier failure at its point."""
        if not (found := self.domain.evaluation(trial, lost)):
            always = {name for name, when in self.domain.when.items() if not when}
            if not lost and trial.params.keys() >= always:
                self.outside.append(trial.number)
            return
        x = tuple(found.x)
        failure = self._failed.pop(x, None)
        if failure not in (None, trial.number):
            self.replaced.append(failure)
        if failure is None:
            self.count += 1
            self.unseen[x].append(found)
        elif x in self.unseen:
            self.unseen[x][-1] = found
        elif self.domain.objectives:
            self._misled |= found.readout.worked
        else:
            self._revise(found)
        if not found.readout.worked:
            self._failed[x] = trial.number

    def _revise(self, late: Evaluation) -> None:
        """Give the search another outcome for a point that it was told had failed."""
        session = self.session
        trial = next(t for t in reversed(session.trials) if t.readout and t.key == late.key)
        trial.readout = late.readout
        [outputs] = signed_outputs([trial], self.sign, len(late.constr))
        if (value := float(feasible_values(outputs))) < session.best:
            session.best_x = trial.x
            session.best = value
        archive = session.search.archive
        if (row := archive.rows.get(trial.x.tobytes())) is not None:
            archive.revise(row, outputs)

    def _start(self, trials: list[FrozenTrial]) -> Any:
        """Return the best of the enqueued trials as `x0`, or None."""
        enqueued = (trial for trial in trials if "fixed_params" in trial.system_attrs)
        found = [e for t in enqueued if (e := self.domain.evaluation(t)) and e.readout.worked]
        if not found:
            return None
        best = lowest(signed(np.array([[e.value, *e.constr] for e in found]), self.sign))
        return self.domain.space.mapping(np.array(found[best].x))

    def _open(self) -> list[tuple[StoredTrial, Point]]:
        return [(trial, tuple(trial.x.tolist())) for trial in self.session.trials.open.values()]

    def _answer(self) -> None:
        """Answer all that the search asks for and that is known."""
        while asked := next((pair for pair in self._open() if pair[1] in self.unseen), None):
            trial, x = asked
            self.session.note(trial, self.unseen[x].pop(0).readout)
            if not self.unseen[x]:
                del self.unseen[x]
            self.session.advance()

    def take(self, trials: Sequence[FrozenTrial], told: list[int], lost: list[int]) -> None:
        """Take in the trials of these numbers, which have finished or are lost."""
        for number in sorted(set(told) - self.told):
            self._enter(trials[number])
        self.told.update(told)
        for number in sorted(set(lost) - self.lost - self.told):
            self._enter(trials[number], lost=True)
        self.lost.update(lost)
        self._answer()

    def _widen(self, slots: int) -> None:
        self.session.set_slots(slots)
        self._answer()

    def repeat(self, trials: Sequence[FrozenTrial], step: Step) -> None:
        """Take a step that another copy of the search has taken."""
        self.take(trials, step.told, step.lost)
        if step.slots > self.session.slots:
            self._widen(step.slots)
        self.steps += 1

    @property
    def behind(self) -> bool:
        """Whether the trials that it did not ask for are better than its own, or many."""
        many = self.count - self.session.told > UNSEEN + UNSEEN_SHARE * self.session.told
        return self._misled or (many and not self.session.done) or self._is_beaten()

    def _is_beaten(self) -> bool:
        """Return whether a feasible trial that it did not ask for would be part of the answer."""
        session = self.session
        unseen = (e for same in self.unseen.values() for e in same if e.readout.worked)
        if not (feasible := [e for e in unseen if max(e.constr, default=0) <= 0]):
            return False
        if objectives := self.domain.objectives:
            theirs = objectives.signs * objectives.of([e.named for e in feasible])
            own = objectives.signs * session.search.standing()[1]  # type: ignore[index]
            return not all((own <= values).all(axis=1).any() for values in theirs)
        return min(self.sign * e.value for e in feasible) < session.best

    def _free(self, running: Sequence[Point]) -> Point | None:
        """Return a point that the search waits for more often than it is running."""
        return next(iter(Counter(x for _, x in self._open()) - Counter(running)), None)

    def next_point(self, running: Sequence[Point]) -> Point | None:
        """Return a point that the search waits for and that is not running, if there is one."""
        session = self.session
        if not session.done and self._free(running) is None:
            self._widen(max(session.slots, len(session.trials.open)) + 1)
        return self._free(running)

    def result(self, name: str, source: dict[str, Any]) -> Result | ParetoResult:
        """Return the result on all trials. The search cannot go on afterwards."""
        session = self.session
        spent = len(self.outside) + len(self.replaced)
        session.budget = max(self.count, self.plan.budgets[-1] - spent)
        for evaluation in (e for same in self.unseen.values() for e in same):
            session.note_unasked(evaluation)
        tree = build_tree(session, name, source=source)
        answer = tree["result"].attrs
        answer["message"] = answer["message"].replace(  # The trials that are left out count too.
            f"the budget of {session.told:,} ", f"the budget of {session.told + spent:,} "
        )
        result = result_in(tree)
        if isinstance(result, Result) and result.has_draws:
            # Our options and grids only stand for some of the user's.
            result.params = self.domain.params(result.point.tolist())
            for k, name in enumerate(self.domain.distributions if result.x.dtype == object else ()):
                result.x[k] = result.params.get(name, np.nan)
        return result
