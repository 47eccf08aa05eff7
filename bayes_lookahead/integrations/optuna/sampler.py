"""`Sampler`: Optuna's protocol for samplers."""

import threading
from collections.abc import Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from bayes_lookahead import checks
from bayes_lookahead.integrations.optuna.domain import KEY, Distributions, Domain
from bayes_lookahead.integrations.optuna.follower import Follower, Plan
from bayes_lookahead.integrations.optuna.record import Record
from bayes_lookahead.result import Result


class Sampler(BaseSampler):
    """Search as `minimize` does, within an Optuna study.

    Parameters
    ----------
    budget : int
        The number of trials to plan for, in the whole study. After those it goes on.
    rng : int or numpy.random.Generator, optional
        The seed. A study that is loaded again keeps the one that it began with.
    intervals : int
        Into how many intervals each parameter's range is cut.
    independent_sampler : optuna.samplers.BaseSampler, optional
        Draws the first trial, and parameters that only some trials have. By default at random.

    Examples
    --------
    >>> import optuna
    >>> study = optuna.create_study(sampler=Sampler(budget=50, rng=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -3, 3) - 2) ** 2, n_trials=50)
    >>> study.sampler.result(study).box.tolist()
    [[1.0, 3.0]]
    """

    def __init__(
        self,
        budget: int,
        rng: Any = None,
        *,
        intervals: int = 3,
        independent_sampler: BaseSampler | None = None,
    ) -> None:
        self._budget = checks.whole("budget", budget, 1, checks.MAX_BUDGET)
        self._intervals = checks.whole("intervals", intervals, 2, checks.MAX_INTERVALS)
        self._seed = checks.seed_from(rng)
        self._independent = independent_sampler or RandomSampler(self._seed % 2**32)
        self._lock = threading.RLock()
        self._record: Record | None = None
        self._follower: Follower | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lock": None, "_record": None, "_follower": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_lock": threading.RLock()}

    def _record_of(self, study: Study) -> Record:
        if len(study.directions) > 1:
            raise ValueError(
                f"This sampler takes one objective, and the study has {len(study.directions)}. "
                "Combine them into one, or use Optuna's NSGAIISampler."
            )
        if self._record is None or not self._record.is_of(study):
            self._record, self._follower = Record(study), None
        return self._record

    def _resumed(self, record: Record, shared: Distributions, maximize: bool) -> Follower | None:
        """Return the search of the study's plan, if that is for these parameters."""
        if not (plan := record.plan()) or set(plan.names) != set(shared):
            return None
        if self._budget > plan.budgets[-1] >= len(record.finished):
            plan = plan._replace(budgets=[*plan.budgets, self._budget])
        domain = Domain({n: shared[n] for n in plan.names}, [*record.limits], self._intervals)
        return Follower(domain, plan, maximize, [*record.finished.values()])

    def _follow(self, study: Study, record: Record, width: int) -> Follower | None:
        """Return the search, told of every finished trial. A new one has `width` open at a time."""
        if not (shared := record.update()):
            return None
        follower, maximize = self._follower, study.direction == StudyDirection.MAXIMIZE
        same = follower and follower.domain.distributions == shared
        if follower and same and follower.domain.limits == [*record.limits]:
            follower.take(record.fresh)
        else:
            follower = None if follower else self._resumed(record, shared, maximize)
        if follower is None or follower.behind:
            seed = stored.seed if (stored := record.plan()) else self._seed
            plan = Plan(seed, [self._budget], [*record.finished], [*shared], width)
            domain = Domain(shared, [*record.limits], self._intervals)
            follower = Follower(domain, plan, maximize, [*record.finished.values()])
        self._follower, record.fresh = follower, []
        return follower

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        with self._lock:
            return self._record_of(study).update()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        with self._lock:
            record = self._record_of(study)
            record.update()
            follower = self._follow(study, record, 1 + len(record.alive(trial.number)))
            if follower is None:
                return {}
            record.keep_plan(follower.plan)
            names = list(follower.domain.distributions)
            given = (other.system_attrs.get(KEY, {}) for other in record.alive(trial.number))
            x = follower.next_point([tuple(map(one.get, names)) for one in given])
            if x is None:  # It waits for the running trials, or has tried every point.
                return {
                    name: self._independent.sample_independent(study, trial, name, one)
                    for name, one in search_space.items()
                }
            point = dict(zip(names, x, strict=True))
            record.keep_point(trial, point)
            return {k: v for k, v in follower.domain.params(point).items() if k in search_space}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        with self._lock:
            self._record_of(study)
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        with self._lock:
            self._record_of(study).alive(trial.number)
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        """Threads share one search, so only the independent sampler needs another seed."""
        self._independent.reseed_rng()

    def result(self, study: Study) -> Result:
        """Return the `Result` of the finished trials, with its probabilities and its report."""
        with self._lock:
            record = self._record_of(study)
            if (follower := self._follow(study, record, 1)) is None:
                raise ValueError(
                    "There is no result, since the study has no parameter that every complete "
                    "trial has with one range."
                    if record.shared is not None
                    else "There is no result, since the study has no complete trial yet."
                )
            notes = []
            if left := [n for n in record.varying if n not in follower.domain.distributions]:
                notes.append(
                    f"These claims leave out {checks.listed(left)}, which the independent sampler "
                    "drew. Only parameters that all trials have, with one range, are searched."
                )
            if follower.outside:
                trials = checks.listed(list(map(str, follower.outside)))
                notes.append(f"Trials outside the ranges are left out: {trials}.")
            source = {
                "notes": notes,
                "limits": [[name, 1.0, 0.0] for name in follower.domain.limits],
                "recipe": (
                    "import optuna\nfrom bayes_lookahead.optuna import Sampler\n\n"
                    f"sampler = Sampler({follower.plan.budgets[0]}, {follower.plan.seed}, "
                    f"intervals={self._intervals})\nstudy = optuna.create_study(sampler=sampler, "
                    f"direction={study.direction.name.lower()!r})\n"
                    f"study.optimize(objective, n_trials={len(record.finished)})"
                ),
            }
            named = not study.study_name.startswith("no-name-")
            return follower.result(study.study_name * named, source)
