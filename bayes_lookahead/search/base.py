"""`Search`: the first sample, the stop and the result, which both kinds of search share."""

import copy
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np
import xarray as xr

from bayes_lookahead.inference import multistart
from bayes_lookahead.search.calibration import Calibration, State, state_of
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.bound import Bound
from bayes_lookahead.search.engine.runner import Rank, Runner, Turn
from bayes_lookahead.search.engine.samples import FirstSample, Sample
from bayes_lookahead.search.engine.searcher import UNDER_WAY
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import StoredTrial, Trials, signed, signed_outputs
from bayes_lookahead.search.known import Known, usable, usable_results
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.search.posterior import evidence
from bayes_lookahead.search.posterior.draws import Assumptions, BoxDraws, conclude
from bayes_lookahead.search.posterior.findings import Findings, certain
from bayes_lookahead.search.undeclared import Watch
from bayes_lookahead.streams import Stream

#: `confidence=` is checked each time that the evaluations have grown by this factor.
CHECK_EVERY = 1.05
#: After this many turns in a row without a new point, as on a grid, uniform points are tried.
MAX_FRUITLESS = 3


class Idle(Enum):
    """A rule's answer if nothing may start now."""

    IDLE = "idle"


#: What a rule returns. None means that it does not apply.
type Verdict = Turn | Idle | None


@dataclass
class Snapshot:
    """What a search knows at one moment, from which a result is built. Lower values are better."""

    archive: Archive
    point: np.ndarray
    value: float
    findings: Findings
    assumed: Assumptions
    #: How it came about: groups for the result's tree, and figures for its `result` group.
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    figures: dict[str, float | str] = field(default_factory=dict)
    #: In a noisy run, (draw,): the point's true mean.
    mean_draws: np.ndarray | None = None
    #: The values of the simulation's constraints at the point.
    constr: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: In a noisy run: (draw, constraint): their true means.
    constr_draws: np.ndarray | None = None


class Search(ABC):
    """A search of a deterministic function, and the policy of its runner.

    A subclass says what to do after the first sample (`choose_turn`), and how to turn what is known
    into findings (`summarize`). `width` is the number of points that a batch should hold.
    """

    def __init__(self, archive: Archive, settings: Settings, trials: Trials, width: int) -> None:
        self.space = space = archive.space
        self.settings = settings
        self.archive = archive
        self.runner = Runner(trials, self.archive, self, settings.sign, width)
        #: Points that users gave to search from: `x0`, and the best of their earlier results.
        self.starts = self.archive.register(space.starts)
        #: The results of the local searches. The published method has none.
        self.results = LocalResults(space)
        self.rng = Stream.SEARCH.generator(settings.seed)
        #: In a fit, its parameters' posterior.
        self.calibration = Calibration(
            archive, self.fit_state, Stream.POSTERIOR.generator(settings.seed)
        )
        self.budget = 0
        #: The evaluations since which the claim has had the wanted confidence, or 0 if it has not.
        self.sure_since = 0
        #: Whether that ends the run.
        self.confident = False
        #: The landscape that the claims assume. The evidence may overturn "single".
        self.landscape = settings.landscape
        self.watch = Watch(archive)
        self._first_sample: FirstSample | None = None
        self._next_check = 0

    @property
    def left(self) -> int:
        """The number of evaluations that the budget still allows."""
        return self.budget - self.archive.spent

    @property
    def exhausted(self) -> bool:
        """Whether every point of a finite space has been evaluated."""
        return len(self.archive.rows) >= self.space.size

    @property
    def bound(self) -> Bound:
        return Bound.of(self.archive, self.settings)

    @property
    def sampled(self) -> bool:
        """Whether the first sample is complete."""
        return self._first_sample is not None and self._first_sample.status not in UNDER_WAY

    @property
    def satisfied(self) -> bool:
        """Whether `best_possible` is reached, or the claim has the wanted confidence."""
        return self.confident or self.bound.reached

    def adopt(self, trials: Sequence[StoredTrial]) -> None:
        """Add trials of this run that were told before this search began."""
        archive = self.archive
        outputs = signed_outputs(trials, self.settings.sign, archive.n_constraints)
        responses = [trial.told.response for trial in trials]
        first = len(archive)
        self.add_points(np.array([trial.x for trial in trials]), outputs, responses)
        drawn = "initial", "uniform"
        rows = [row for row, trial in enumerate(trials, first) if trial.origin in drawn]
        archive.add_uniform(rows, np.tile(self.space.whole_domain(), (len(rows), 1)))
        self.watch.adopt(np.array([trial.x for trial in trials]), outputs)

    def add_points(
        self, x: np.ndarray, outputs: np.ndarray, responses: Sequence[np.ndarray | None] = ()
    ) -> None:
        """Add points in users' units that the runner did not ask for."""
        archive = self.archive
        first = len(archive)
        archive.add(archive.register(x), outputs)
        archive.rows |= {point.tobytes(): row for row, point in enumerate(x, first)}
        for row, response in enumerate(responses, first):
            archive.add_responses(row, [response])

    def inherit(self, known: Known) -> None:
        """Take up earlier results, which cost no budget.

        In a fit, those without a response only say where to start.
        """
        space = self.space
        sign = self.settings.sign
        starts = usable_results(space, known, sign)[2]
        if self.settings.misfit:
            known = known.select(known.with_responses & usable(space, known.x))
        x = known.x[:0]
        if len(known.x):
            x, outputs, _ = usable_results(space, known, sign)
        if len(x):
            responses = known.first_responses(space)
            self.add_points(x, outputs, [responses.get(point.tobytes()) for point in x])
            self.archive.n_known = len(x)
            self.watch.inherit(known.x, signed(known.outputs, sign))
        self.starts = np.vstack([self.starts, self.archive.register(starts)])
        # With the earlier run's seed, the same uniform points would pass for new ones.
        self.reseed(zlib.crc32(x.tobytes()))

    def reseed(self, key: int) -> None:
        """Switch to other random numbers, in place, since the searchers share `rng`."""
        other = Stream.SEARCH.generator(self.settings.seed, key)
        self.rng.bit_generator.state = other.bit_generator.state

    def step(self, budget: int, until: int | None = None) -> None:
        """Take the told trials and open new ones, for `budget` points in all or `until` a pause."""
        self.budget = budget
        self.runner.step(budget if until is None else until)

    def next_turn(self) -> Turn | None:
        """Return the first sample, then the check for noise, and then the subclass's turns."""
        archive = self.archive
        infinite = self.space.size == np.inf
        if self._first_sample is None:
            count = self.settings.n_initial
            self._first_sample = FirstSample(archive, count, self.rng, self.starts, self.budget)
            return Turn(self._first_sample)
        if not self.sampled and self.runner.slots and infinite:
            # In place of waiting for the sample's slowest.
            return Turn(Sample(archive, 1, self.rng, "initial"))
        if not self.sampled:
            return None
        if not self.settings.noisy:
            check = self.watch.check(self.budget, self.exhausted, bool(len(self.starts)))
            if check:
                return Turn(check)
        return None if self.exhausted else self.choose_turn()

    def urgent_turn(self) -> Turn | None:
        return None

    def rank(self, turn: Turn) -> Rank:
        return Rank.FIRST

    def end_turn(self, turn: Turn) -> None:  # noqa: B027
        pass

    def should_stop(self) -> bool:
        """Return whether the run is satisfied and finished. The claim is drawn now and then.

        A search that has noticed noise stops too, and leaves the run to one that allows for it.
        """
        if self.watch.noise and not self.settings.noisy:
            return True
        if self.settings.confidence and not self.confident:
            waiting_over = self.sure_since and self.may_stop()
            self.check_claim(due=bool(self.archive.spent >= self._next_check or waiting_over))
        return self.satisfied and not self.unfinished()

    def check_claim(self, due: bool) -> None:
        """Note whether the claim has the wanted confidence, if a look at it is `due`."""
        archive = self.archive
        wanted = self.settings.confidence
        within = self.settings.tolerance
        if not (wanted and self.left and archive.best < np.inf):
            return
        if within is not None and archive.best - self.bound.value <= within:
            self.confident = True
        elif due:
            self._next_check = int(CHECK_EVERY * archive.spent) + 1
            if self.may_be_sure() and self._claim() >= wanted:
                self.sure_since = self.sure_since or max(archive.spent, 1)
                self.confident = self.may_stop()
            else:
                self.sure_since = 0

    def _claim(self) -> float:
        """Return the probability that `confidence` is about."""
        found = self.draws()
        if self.settings.tolerance is None:
            return float(found.p_least[0])
        return float(np.mean(self.archive.best - found.minimum <= self.settings.tolerance))

    def unfinished(self) -> bool:
        """Return whether the result needs more evaluations, even if the search does not."""
        return False

    def chance_elsewhere(self) -> float:
        """Return the chance of a lower minimum than the best, as the search last saw it."""
        return 0.0

    def may_stop(self) -> bool:
        """Return whether enough has been looked at for a high claim to end the run."""
        return True

    @abstractmethod
    def may_be_sure(self) -> bool:
        """Return whether the best point has come far enough for its claim to count."""

    @abstractmethod
    def choose_turn(self) -> Turn | None:
        """Return what to do next, or None if nothing can start now."""

    @abstractmethod
    def summarize(self) -> Snapshot:
        """Return the best point, the findings, and the record of the decisions."""

    @property
    def assumed(self) -> Assumptions:
        """What the claims assume."""
        return Assumptions(self.landscape, multistart.shipped(self.landscape), self.settings.fit)

    def fit_state(self, found: Snapshot | None = None) -> State:
        """Return what a fit's posterior is made from: now, or at a snapshot."""
        return state_of(found.archive if found else self.archive, self.results)

    def result_rng(self) -> np.random.Generator:
        """Return the random numbers of a result, so that asking for one changes nothing."""
        return Stream.RESULT.generator(self.settings.seed)

    def findings(self) -> Findings:
        """Return the findings of `summarize` alone."""
        return self.summarize().findings

    def with_floor(self, found: Findings) -> Findings:
        """Return the findings with their floor: `best_possible`, or what a fit's scatter allows."""
        floor = max(self.bound.value, evidence.least_misfit(self.archive, self.settings.noisy))
        return replace(found, floor=min(floor, self.archive.best))

    def draws(self) -> BoxDraws:
        """Return the draws that a result would have now."""
        found = self.with_floor(self.findings())
        return conclude(self.space, found, self.assumed, self.result_rng())

    def snapshot(self) -> Snapshot | None:
        """Return what is known now, also of an open batch, or None while no point is feasible."""
        view = copy.copy(self)
        archive = self.runner.preview()
        view.archive = archive
        if archive.best == np.inf:
            return None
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
