"""Optuna's distributions and trials, as our parameters and evaluations."""

import contextlib
import math
import zlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from bayes_lookahead.checks import MAX_OPTIONS, PENALTY
from bayes_lookahead.integrations.optuna.conditions import When
from bayes_lookahead.search.engine.objectives import DIRECTIONS, MOST, Objectives
from bayes_lookahead.search.past import Evaluation
from bayes_lookahead.space import Choice, Parameter, Space, parameters
from bayes_lookahead.storage.known_table import constraints_in

#: The key of what we keep in Optuna's storage: of a trial the point that it was given, by name and
#: with options as positions; and of a study its `Plan`.
KEY = "bayes_lookahead"
#: The origin of a trial that our search did not ask for.
FOREIGN = "other trial"

type Distributions = dict[str, BaseDistribution]


def _choice(options: Any) -> Choice:
    """Return the options, with text for those that are objects, NaN or equal to an earlier one."""
    with contextlib.suppress(TypeError, ValueError):
        return Choice(options)
    kept: list[Any] = []
    for k, option in enumerate(options if len(options) <= MAX_OPTIONS else ()):
        for name in (option, repr(option), f"{k}: {option!r}"):
            with contextlib.suppress(TypeError, ValueError):
                kept = list(Choice([*kept, name]).options)
                break
    return Choice(kept if len(kept) == len(options) else options)


def parameter(given: Any) -> Parameter | Choice | None:
    """Return a distribution as our parameter, or None if it is past our limits.

    A grid that is too fine or too long for ours is searched as a range, and its values are rounded.
    """
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(given, CategoricalDistribution):
            return _choice(given.choices)
        integer = isinstance(given, IntDistribution)
        ends = (given.low, given.high, given.log)
        if integer and given.step > 1 and max(-given.low, given.high) > 2**53:
            return None  # Optuna keeps values as floats, and would find ours off its grid.
        exact = Parameter(*ends, integer, None if integer and given.step == 1 else given.step)
        for one in (exact, parameters.Printed(*ends, decimals=0) if integer else Parameter(*ends)):
            with contextlib.suppress(ValueError):
                return parameters.parse([one])["x0"]
    return None


def external(given: Any, value: float) -> Any:
    """Return one of our values as Optuna takes it."""
    if step := getattr(given, "step", None):
        steps = round((value - given.low) / step)
        if isinstance(given, IntDistribution):
            return min(given.low + max(steps, 0) * step, given.high)
        # On a very fine grid, rounding puts most values off it by Optuna's own test.
        near = (given.low + (steps + k) * step for k in sorted(range(-99, 100), key=abs))
        return next(filter(given._contains, chain([value], near)), value)  # noqa: SLF001
    return given.to_external_repr(value)


def goals_of(study: Study, taken: Collection[str] = ()) -> dict[str, str]:
    """Return "min" or "max" for each of a study's values, by a name that is not `taken`."""
    count = len(study.directions)
    if count > MOST:
        raise ValueError(
            f"This sampler takes up to {MOST} objectives, and the study has {count}. Turn some "
            "into constraints, or use Optuna's NSGAIISampler."
        )
    names = study.metric_names or [f"values_{k}" for k in range(count)]
    goals: dict[str, str] = {}
    for given, direction in zip(names, study.directions, strict=True):
        name = " ".join(given.split())
        while name in taken or name in goals:
            name += "_"
        goals[name] = "max" if direction == StudyDirection.MAXIMIZE else "min"
    return goals


class Domain:
    """What is searched: the `distributions`, with other parameters `held` at one value each.

    `when` has the conditions of each, `limits` names the constraints that any trial has, and
    `goals` has the direction of each value.
    """

    def __init__(
        self,
        distributions: Distributions,
        when: dict[str, When],
        held: dict[str, str],
        limits: list[str],
        goals: dict[str, str],
        intervals: int,
    ) -> None:
        self.distributions = distributions
        self.when = when
        self.held = held
        self.limits = limits
        self.goals = goals
        #: The factors that turn a trial's values into the search's, of which lower is better.
        self.signs = np.array([DIRECTIONS[way] for way in goals.values()])
        self.objectives = Objectives(goals) if len(goals) > 1 else None
        plain: dict[str, Any] = {name: parameter(one) for name, one in distributions.items()}

        def options(parent: str, values: list[float]) -> list[Any]:
            known = getattr(plain[parent], "options", None)
            return [known[int(value)] if known else int(value) for value in values]

        self.bounds = {
            name or " ": replace(
                p, when={k or " ": options(k, v) for k, v in when[name].items()} or None
            )
            for name, p in plain.items()
        }
        self.space = Space(self.bounds, intervals)
        #: By position, the integers that are parents. Our points have them as options.
        self._integers = {
            i: self.space.choices[i]
            for i, p in enumerate(plain.values())
            if i in self.space.choices and isinstance(p, Parameter)
        }
        # Earlier releases had neither field, and the marks of their plans must still match.
        texts = (
            repr(p).replace(", periodic=False", "").replace(", when=None", "")
            for p in self.bounds.values()
        )
        described = sorted(zip(distributions, texts, strict=True))
        #: The same in every process that searches this domain.
        self.mark = zlib.crc32(ascii([described, sorted(held.items()), limits]).encode())

    def internal(self, x: Sequence[float]) -> dict[str, float]:
        """Return a point by name, as Optuna keeps it. Absent parameters have their stand-ins."""
        values = list(x)
        for i, choice in self._integers.items():
            values[i] = float(choice.options[int(x[i])])
        return dict(zip(self.distributions, values, strict=True))

    def params(self, x: Sequence[float]) -> dict[str, Any]:
        """Return the parameters that exist at a point, as Optuna takes them."""
        values = compress(self.internal(x).items(), self.space.conditions.present(np.array(x)))
        return {name: external(self.distributions[name], value) for name, value in values}

    def point(self, trial: FrozenTrial) -> list[float] | None:
        """Return a trial's point, if it lies in the domain.

        It is the point that the trial was given, wherever Optuna's record agrees with that. So it
        is too where the trial stopped before it had asked for every parameter.
        """
        held = self.held.keys() & trial.params.keys()
        if any(repr(trial.params[name]) != self.held[name] for name in held):
            return None
        values = dict(trial.system_attrs.get(KEY, {}))
        for name, one in self.distributions.items():
            with contextlib.suppress(KeyError, ValueError):
                own = one.to_internal_repr(trial.params[name])
                given = values.get(name)
                if given is None or one.to_internal_repr(external(one, given)) != own:
                    values[name] = own
        x = np.array([values.get(name, np.nan) for name in self.distributions], dtype=float)
        for i, choice in self._integers.items():
            x[i] = np.nan if (position := choice.position(x[i])) is None else position
        near, there = self.space.nearest(x)
        return near.tolist() if there.all() else None

    def _counts(self, values: Sequence[float]) -> bool:
        """Return whether none is infinitely good, and none but the first marks a failure."""
        scores = self.signs * values
        return bool((scores > -PENALTY).all() and (scores[1:] < PENALTY).all())

    def evaluation(self, trial: FrozenTrial, lost: bool = False) -> Evaluation | None:
        """Return a trial's outcome. One that was pruned or is `lost` counts as failed."""
        if (x := self.point(trial)) is None:
            return None
        if lost or trial.state != TrialState.COMPLETE:
            pruned = trial.state == TrialState.PRUNED
            error = "was taken for lost" if lost else "was pruned" if pruned else "failed"
        elif self._counts(trial.values):
            own = constraints_in(trial.system_attrs)
            limits = tuple(own.get(name, 0.0) for name in self.limits)
            named = dict(zip(self.goals, trial.values, strict=True)) if self.objectives else None
            return Evaluation(x, None, trial.values[0], FOREIGN, "", limits, None, named)
        else:
            error = f"gave {', '.join(map(str, trial.values))}"
        blank = (math.nan,) * len(self.limits)
        return Evaluation(x, None, math.nan, FOREIGN, f"Trial {trial.number} {error}.", blank)
