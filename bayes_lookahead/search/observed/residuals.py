"""Residuals: a fit's value is their sum of squares, and its result includes a posterior."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search import calibration
from bayes_lookahead.search.base import Idle, Rule, Search, Snapshot, Verdict, first_turn
from bayes_lookahead.search.calibration import Calibration, State
from bayes_lookahead.search.engine.runner import Runner, Turn
from bayes_lookahead.search.engine.searcher import UNDER_WAY
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import Known, usable
from bayes_lookahead.search.local.differences import CentralDifferences
from bayes_lookahead.search.local.fit_descent import FitDescent
from bayes_lookahead.search.observed.default import DefaultSearch
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.observed.published import PublishedSearch
from bayes_lookahead.search.posterior import evidence
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream


class Fit(Search):
    """A search whose parameters have a posterior, with or without noise in the model."""

    @cached_property
    def calibration(self) -> Calibration:
        rng = Stream.POSTERIOR.generator(self.settings.seed)
        return Calibration(self.archive, self.fit_state, rng)

    @abstractmethod
    def fit_state(self, found: Snapshot | None = None) -> State:
        """Return what the posterior is made from: now, or at a snapshot."""

    def is_at_minimum(self, found: Snapshot) -> bool:
        """Return whether a snapshot's point is near enough to its minimum for a posterior."""
        return True


class ExactFit(Fit, ExactSearch):
    """A fit of a deterministic model."""

    least_sample = 0.5

    @classmethod
    def settings_of(cls, budget: int, given: SearchOptions) -> Settings:
        if given.objective is not None:
            raise ValueError("A fit minimizes its own loss, so leave out objective.")
        if given.maximize:
            raise ValueError("A fit looks for the least misfit: leave out maximize.")
        least = checks.finite("best_possible", given.best_possible or 0, low=0)
        return super().settings_of(budget, replace(given, best_possible=least))

    @classmethod
    def judged(cls, known: Known, space: Space, settings: Settings) -> Known:
        """Put the priors' terms into the values. Warn of any point without a response."""
        misfit = settings.misfit
        assert misfit
        for row, response in enumerate(known.responses if space.priors else ()):
            if response is not None:
                known.outputs[row, 0] = misfit.value(response, space.prior_residuals(known.x[row]))
        if count := np.count_nonzero(~known.with_responses):
            warnings.warn(
                f"known has no residuals for {checks.counted(int(count), 'point')}, so a fit only "
                "starts from the best of those. To use them fully, pass the Result, saved run or "
                "checkpoint of an earlier fit of the same curves.",
                stacklevel=2,
            )
        return known

    @classmethod
    def response_size(cls, settings: Settings, known: Known) -> int:
        assert settings.misfit
        return math.prod(settings.misfit.shape) if settings.misfit.shape else known.response_size

    def fit_state(self, found: Snapshot | None = None) -> State:
        return calibration.state_of(found.archive if found else self.archive, self.results)

    def is_at_minimum(self, found: Snapshot) -> bool:
        if "reached" in found.figures or "exhausted" in found.figures:
            return True
        leader = evidence.leading(found.archive, self.results)
        return leader.converged or calibration.has_settled(found.archive)

    def takes_as_exact(self, known: Known) -> np.ndarray:
        return np.asarray(known.with_responses & usable(self.space, known.x))

    def floor(self) -> float:
        """Return `best_possible`, or what the scatter of the residuals allows.

        Those of a sample average scatter by themselves, and so say nothing of that.
        """
        allowed = 0.0 if self.settings.noisy else evidence.least_misfit(self.archive)
        return max(super().floor(), allowed)


class PublishedFit(ExactFit, PublishedSearch):
    """The published method on a sum of squares. Its posterior gets no evaluations."""


class DefaultFit(ExactFit, DefaultSearch):
    """The default search, with Gauss-Newton descents and evaluations for the posterior.

    The model of the residuals takes the place of that of the whole domain.
    """

    def __init__(self, space: Space, settings: Settings, runner: Runner) -> None:
        super().__init__(space, settings, runner)
        self.context.descent = FitDescent
        self.context.kinks = self.context.scans = False
        #: The last differences at the best point.
        self._differences: CentralDifferences | None = None

    @property
    def rules(self) -> Sequence[Rule]:
        return (
            self.take_the_first_sample,
            self.check_for_noise,
            self.finish,
            self.sample_blindly,
            self.walk_the_plateau,
            self.descend_alone,
            self.open,
            self.find_a_feasible_point,
            self.polish,
            self.measure_the_jacobian,
            self.test_lines,
            self.learn_the_posterior,
            self.follow_uniform_starts,
            self.race,
        )

    def finish(self) -> Verdict:
        """Once the run is satisfied, give it only what its posterior needs."""
        if self.exhausted or not self.satisfied:
            return super().finish()
        needs = self.polish, self.measure_the_jacobian, self.learn_the_posterior
        return first_turn(needs) or Idle.IDLE

    def measure_the_jacobian(self) -> Verdict:
        """Take differences at the best point, once no search is on its way from there."""
        if self.pool.leader or not self._needs_differences():
            return None
        units = self.results.units_at(self.archive.best_point)
        self._differences = CentralDifferences(self.archive, units)
        return Turn(self._differences)

    def learn_the_posterior(self) -> Verdict:
        """Once it has converged, share what is left between its posterior and other basins."""
        left = self.left - len(self.runner.open)
        if left < calibration.FEWEST or not self._has_converged():
            return None
        if not self.calibration.is_due(self._minima, self.chance_elsewhere()):
            return None
        return Turn(self.calibration.next_round(left, self.context.width))

    def is_finished(self) -> bool:
        """Return whether it is satisfied, and has its minimum, its Jacobian and its posterior."""
        if not super().is_finished():
            return False
        if self.settings.noisy:  # The posterior is then that of the replications.
            return not self._needs_differences()
        ready = self._has_converged() and not self.calibration.running
        return ready and not self.calibration.doubt(self._minima)

    @property
    def _minima(self) -> tuple[int, int]:
        """A value that changes whenever the minima do."""
        return self.archive.best_row, len(self.results.minima)

    def _has_converged(self) -> bool:
        """Return whether a deterministic fit has its minimum and its Jacobian, or has settled."""
        if self.settings.noisy:
            return False
        if self.pool.leader:
            return calibration.has_settled(self.archive)
        if self._differences is None or self._differences.status in UNDER_WAY:
            return False
        return not self._needs_differences()

    def _needs_differences(self) -> bool:
        """Return whether the best point lies elsewhere than at the last Jacobian."""
        outdated = self._differences is None or self._differences.outdated
        return outdated and not self.archive.noisy
