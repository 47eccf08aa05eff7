"""One exact objective: the best value seen is the answer."""

import copy
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.bound import Bound
from bayes_lookahead.search.engine.runner import Runner
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.observed.points import PointSearch
from bayes_lookahead.search.posterior.draws import BoxDraws, conclude
from bayes_lookahead.search.posterior.findings import Findings, certain
from bayes_lookahead.search.undeclared import Noise
from bayes_lookahead.space import Space


class ExactSearch(PointSearch[Snapshot]):
    """What the default search and the published method share: the answer, and its claims."""

    def __init__(self, space: Space, settings: Settings, runner: Runner) -> None:
        super().__init__(Archive(space, settings.n_constraints, settings.misfit), settings, runner)

    @abstractmethod
    def may_be_sure(self) -> bool:
        """Return whether the best point has come far enough for its claim to count."""

    @abstractmethod
    def summarize(self) -> Snapshot:
        """Return the best point, the findings, and the record of the decisions."""

    @property
    def bound(self) -> Bound:
        return Bound.of(self.archive, self.settings)

    @property
    def noise(self) -> Noise | None:
        return self.watch.noise

    def check_claim(self, now: bool = False) -> None:
        """Also stop within the tolerance of `best_possible`, and as soon as a wait is over."""
        best = self.archive.best
        within = self.settings.tolerance
        if within is not None and self.left and best - self.bound.value <= within:
            self.confident = True
        else:
            super().check_claim(now or bool(self.sure_since and self.may_stop()))

    def has_a_claim(self) -> bool:
        return self.archive.best < np.inf

    def claim(self) -> float:
        if not self.may_be_sure():
            return 0.0
        return self.chance_of_success(self.archive.best, self.draws())

    def chance_elsewhere(self) -> float:
        """Return the chance of a lower minimum than the best, as the search last saw it."""
        return 0.0

    def findings(self) -> Findings:
        """Return the findings of `summarize` alone."""
        return self.summarize().findings

    def floor(self) -> float:
        """Return the value below which the minimum cannot lie."""
        return self.bound.value

    def with_floor(self, found: Findings) -> Findings:
        return replace(found, floor=min(self.floor(), self.archive.best))

    def draws(self) -> BoxDraws:
        """Return the draws that a result would have now."""
        found = self.with_floor(self.findings())
        return conclude(self.space, found, self.assumed, self.result_rng())

    def snapshot(self, archive: Archive) -> Snapshot | None:
        if archive.best == np.inf:
            return None
        view = copy.copy(self)
        view.archive = archive
        snapshot = view.summarize()
        snapshot.constr = archive.outputs[archive.best_row, 1:]
        if view.exhausted:
            snapshot.findings = certain(archive, self.results, None)
            snapshot.figures["exhausted"] = 1
        elif view.bound.reached:
            snapshot.findings = certain(archive, self.results, view.bound.value)
            snapshot.figures["reached"] = 1
        elif np.count_nonzero(archive.values.all < np.inf) == 1:
            snapshot.findings = replace(snapshot.findings, ceiling=archive.best)
        snapshot.findings = view.with_floor(snapshot.findings)
        snapshot.figures["followed"] = self.results.followed
        if view.bound.beaten:
            snapshot.figures["beaten"] = 1
        return snapshot
