"""Optuna's distributions and trials, as our parameters and evaluations."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from bayes_lookahead import checks
from bayes_lookahead.checks import PENALTY
from bayes_lookahead.search.past import Evaluation
from bayes_lookahead.space import Choice, Parameter, Space

#: The key of what we keep in Optuna's storage: of a trial the point that it was given, by name and
#: with options as positions; and of a study its `Plan`.
KEY = "bayes_lookahead"
#: The origin of a trial that our search did not ask for.
FOREIGN = "other trial"

type Distributions = dict[str, BaseDistribution]


def _parameter(given: Any) -> Parameter | Choice:
    if isinstance(given, CategoricalDistribution):
        try:
            return Choice(given.choices)
        except (TypeError, ValueError):  # Objects, NaN or repeats, which Optuna lets pass.
            return Choice(f"{k}: {option}" for k, option in enumerate(given.choices))
    integer = isinstance(given, IntDistribution)
    step = None if integer and given.step == 1 else given.step
    return Parameter(given.low, given.high, given.log, integer, step)


def searchable(given: Distributions) -> Distributions:
    """Return those that vary, as far as they are within our limits."""
    kept = [
        (name, one)
        for name, one in given.items()
        if not one.single() and len(getattr(one, "choices", ())) <= checks.MAX_OPTIONS
    ]
    return dict(kept[: checks.MAX_PARAMETERS])


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    return dict(getattr(trial, "constraints", {}))  # Older releases of Optuna have none.


class Domain:
    """The parameters that all complete trials share, and the constraints that any of them has."""

    def __init__(self, distributions: Distributions, limits: list[str], intervals: int) -> None:
        self.distributions, self.limits = distributions, limits
        self.bounds = {name: _parameter(one) for name, one in distributions.items()}
        self.space = Space(self.bounds, intervals)

    def params(self, x: Mapping[str, float]) -> dict[str, Any]:
        """Return a point as Optuna takes it."""
        return {name: one.to_external_repr(x[name]) for name, one in self.distributions.items()}

    def point(self, trial: FrozenTrial) -> list[float] | None:
        """Return a trial's point, if it lies in the domain.

        One that stopped before it had asked for every parameter is at the point that it was given.
        """
        values = dict(trial.system_attrs.get(KEY, {}))
        for name, one in self.distributions.items():
            if name in trial.params:
                values[name] = one.to_internal_repr(trial.params[name])
        x = np.array([values.get(name, np.nan) for name in self.distributions], dtype=float)
        near, there = self.space.nearest(x)
        return near.tolist() if there.all() else None

    def evaluation(self, trial: FrozenTrial, sign: float) -> Evaluation | None:
        """Return a finished trial. One that was pruned has failed: it has no final value."""
        if (x := self.point(trial)) is None:
            return None
        if trial.state != TrialState.COMPLETE:
            error = "was pruned" if trial.state == TrialState.PRUNED else "failed"
        elif trial.value is not None and sign * trial.value > -PENALTY:
            limits = tuple(float(constraints_of(trial).get(name, 0)) for name in self.limits)
            return Evaluation(x, None, trial.value, FOREIGN, "", limits)
        else:
            error = f"gave {trial.value}"
        blank = (math.nan,) * len(self.limits)
        return Evaluation(x, None, math.nan, FOREIGN, f"Trial {trial.number} {error}.", blank)
