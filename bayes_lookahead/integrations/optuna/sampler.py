"""`Sampler`: Optuna's protocol for samplers."""

import threading
import warnings
import zlib
from collections.abc import Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bayes_lookahead import checks
from bayes_lookahead.errors import NoiseWarning, RefusedError
from bayes_lookahead.integrations.optuna.domain import (
    KEY,
    Distributions,
    Domain,
    external,
    goals_of,
)
from bayes_lookahead.integrations.optuna.follower import Follower, Plan, Step
from bayes_lookahead.integrations.optuna.record import RETRIED, Record
from bayes_lookahead.result import ParetoResult, Result
from bayes_lookahead.storage.known_table import by_name


class Sampler(BaseSampler):
    """Search as `minimize` does within an Optuna study, or with several directions as `pareto`.

    Parameters
    ----------
    budget : int
        The number of trials to plan for, in the whole study. After those it goes on.
    rng : int or numpy.random.Generator, optional
        The seed. A study that is loaded again keeps the one that it began with.
    intervals : int
        Into how many intervals each parameter's range is cut.
    independent_sampler : optuna.samplers.BaseSampler, optional
        Draws the first trial, and each parameter that is new or not searched. By default at random.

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
        self._independent = independent_sampler
        self._lock = threading.RLock()
        self._record: Record | None = None
        self._follower: Follower | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lock": None, "_record": None, "_follower": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_lock": threading.RLock()}

    def _record_of(self, study: Study) -> Record:
        if self._record is None or not self._record.is_of(study):
            goals_of(study)
            self._record = Record(study)
            self._follower = None
        return self._record

    def _domain(
        self, study: Study, record: Record, names: Sequence[str], fixed: Sequence[str]
    ) -> Domain:
        """Return the domain, with its parameters in the order of `names` where they are in it."""
        searched = record.searched(fixed)
        held = record.held(fixed)
        searched = {name: searched[name] for name in names if name in searched} | searched
        goals = goals_of(study, searched)
        wanted = searched, record.when(fixed), held, by_name(record.limits), goals
        last = self._follower.domain if self._follower else None
        same = (
            last and (last.distributions, last.when, last.held, last.limits, last.goals) == wanted
        )
        if last and same and [*last.distributions] == [*searched]:
            return last
        return Domain(*wanted, self._intervals)

    def _retraced(
        self, study: Study, record: Record, fixed: Sequence[str], follower: Follower | None
    ) -> Follower | None:
        """Return the search of the study's plan after all its steps, if that is for this domain."""
        if not ((plan := record.plan()) and record.searched(fixed)):
            return None
        domain = self._domain(study, record, plan.names, fixed)
        if plan.mark not in (None, domain.mark) or plan.names != [*domain.distributions]:
            return None
        if self._budget > plan.budgets[-1] >= len(record.trials) - 1:
            plan = plan._replace(budgets=[*plan.budgets, self._budget])
        was = follower and (follower.plan, follower.domain.mark, follower.domain.objectives)
        if not (follower and was == (plan, domain.mark, domain.objectives)):
            if not record.has_finished(plan.adopted):  # The plan was made since we looked.
                return None
            follower = Follower(domain, plan, record.trials)
        while step := record.step(follower):
            follower.repeat(record.trials, step)
        return follower

    def _anew(self, study: Study, record: Record, fixed: Sequence[str], width: int) -> Follower:
        """Return a search that begins with all finished trials, and keeps `width` points open."""
        last = record.plan()
        domain = self._domain(study, record, (), fixed)
        seed, number = (last.seed, last.number + 1) if last else (self._seed, 0)
        what = [self._budget], sorted(record.finished), [*domain.distributions], width
        plan = Plan(seed, *what, [*fixed], domain.mark, number)
        return Follower(domain, plan, record.trials)

    def _choose(
        self, study: Study, record: Record, trial: FrozenTrial, fixed: Sequence[str]
    ) -> dict[str, Any]:
        """Take the search's next step, and keep it in the study. It must be this trial's turn."""
        known_noise = self._follower and self._follower.session.noise
        follower = self._retraced(study, record, fixed, self._follower)
        self._follower = None
        others = [other for other in record.running if other.number != trial.number]
        told = list[int]()
        lost = record.lost(trial)
        width = 1 + len(others) - len(lost)
        if follower:
            told = sorted(record.settled - follower.told)
            lost = sorted(set(lost) - follower.lost)
            follower.take(record.trials, told, lost)
        if not follower or follower.behind:
            follower = self._anew(study, record, fixed, width)
            told = []
            lost = record.lost(trial)
            follower.take(record.trials, told, lost)
        record.keep_plan(follower.plan)
        if refusal := follower.session.search.refusal:
            raise RefusedError(f"{refusal} Then start a new study.")
        if (noise := follower.session.noise) and not known_noise:
            warnings.warn(
                f"{noise.describe(follower.sign)} So the search goes on as a noisy one. The "
                "study's best trial is only the luckiest: take sampler.result(study).",
                NoiseWarning,
                stacklevel=1,
            )
        x = follower.next_point([tuple(follower.domain.point(other) or ()) for other in others])
        point = follower.domain.internal(x) if x else {}
        step = Step(follower.plan.number, follower.steps, told, lost, follower.session.slots)
        record.keep_step(trial, step)
        record.keep(trial, KEY, point)
        follower.steps += 1
        self._follower = follower
        return follower.domain.params(x) if x else {}

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        with self._lock:
            (record := self._record_of(study)).update()
            return record.searched()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        point = trial.system_attrs.get(KEY, {})
        if RETRIED in trial.system_attrs and point.keys() >= search_space.keys():
            # The first try died before it had asked for every parameter.
            return {name: external(one, point[name]) for name, one in search_space.items()}
        with self._lock:
            (record := self._record_of(study)).update()
            # A sampler around ours, such as PartialFixedSampler, has taken those out.
            fixed = [name for name in record.searched() if name not in search_space]
            params = {}
            if search_space:
                # Most of the retracing is done first, so that the others wait only a moment.
                self._follower = self._retraced(study, record, fixed, self._follower)
                with record.turn(trial):
                    params = (
                        self._choose(study, record, trial, fixed) if record.searched(fixed) else {}
                    )
        # Without a point, the search waits for the running trials, or has tried every one.
        return {
            name: params[name]
            if name in params
            else self.sample_independent(study, trial, name, one)
            for name, one in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        with self._lock:
            self._record_of(study)
        # Each trial has random numbers of its own, so that jobs with one seed repeat none.
        seed = zlib.crc32(ascii([self._seed, trial.number, param_name]).encode())
        sampler = self._independent or RandomSampler(seed)
        value = sampler.sample_independent(study, trial, param_name, param_distribution)
        if not isinstance(param_distribution, CategoricalDistribution):
            return value
        # Of options that are equal, such as 1 and 1.0, Optuna records the first. So give that one.
        return param_distribution.to_external_repr(param_distribution.to_internal_repr(value))

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        with self._lock:
            self._record_of(study)
        if self._independent:
            self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._independent:
            self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        """Threads share one search, so only the independent sampler needs another seed."""
        if self._independent:
            self._independent.reseed_rng()

    def result(self, study: Study) -> Result | ParetoResult:
        """Return the `Result` of the finished trials, or with several directions their front."""
        with self._lock:
            (record := self._record_of(study)).update()
            fixed = plan.fixed if (plan := record.plan()) else ()
            if not record.searched(fixed):
                raise ValueError(
                    "There is no result, since the study has no parameter that every complete "
                    "trial has with one range."
                    if record.shared is not None
                    else "There is no result, since the study has no complete trial yet."
                )
            follower = self._retraced(study, record, fixed, self._follower)
            self._follower = None  # It now takes in trials without a step, so it cannot go on.
            if follower:
                follower.take(record.trials, record.finished, [])
            if not follower or follower.behind:
                follower = self._anew(study, record, fixed, 1)
            domain = follower.domain
            notes = []
            if left := [n for n in record.varying if n not in domain.distributions | domain.held]:
                notes.append(
                    f"These claims leave out {checks.listed(left)}, which the independent sampler "
                    "drew. A parameter is searched if it has one range, and all trials have it or "
                    "all with certain options."
                )
            held = [f"{n} = {value}" for n, value in domain.held.items() if n in record.varying]
            if held:
                notes.append(f"These claims are for {checks.listed(held)}.")
            if follower.outside:
                trials = checks.listed(list(map(str, follower.outside)))
                notes.append(f"Trials outside the ranges are left out: {trials}.")
            if follower.replaced:
                trials = checks.listed(list(map(str, follower.replaced)))
                notes.append(f"Failed trials that were run again are left out: {trials}.")
            ways = [direction.name.lower() for direction in study.directions]
            directions = f"directions={ways}" if domain.objectives else f"direction={ways[0]!r}"
            source = {
                "notes": notes,
                "objective": (study.metric_names or [""])[0],
                "limits": [[name, 1.0, 0.0] for name in domain.limits],
                "recipe": (
                    "import optuna\nfrom bayes_lookahead.optuna import Sampler\n\n"
                    f"sampler = Sampler({follower.plan.budgets[0]}, {follower.plan.seed}, "
                    f"intervals={self._intervals})\nstudy = optuna.create_study(sampler=sampler, "
                    f"{directions})\n"
                    f"study.optimize(objective, n_trials={len(record.finished)})"
                ),
            }
            named = not study.study_name.startswith("no-name-")
            return follower.result(study.study_name if named else "", source)
