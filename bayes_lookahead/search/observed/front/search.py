"""The search for a Pareto front. docs/pareto-method.md lists the same rules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.gaussian_process import squared_distances
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search.base import Rule, Verdict
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Runner, Turn
from bayes_lookahead.search.engine.samples import Listed
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.observed.front import methods
from bayes_lookahead.search.observed.front.archive import FrontArchive
from bayes_lookahead.search.observed.front.descents import CornerDescent
from bayes_lookahead.search.observed.front.planner import FrontPlanner
from bayes_lookahead.search.observed.front.race import Decision, Drawn, FrontRace
from bayes_lookahead.search.observed.front.settings import settings_for_a_front
from bayes_lookahead.search.observed.points import PointSearch
from bayes_lookahead.search.posterior.findings import DRAWS
from bayes_lookahead.space import Space

#: One in so many evaluations fills the domain, up to so many for each dimension. It is the farthest
#: of so many uniform points.
FILLING = 9
FILLED = 8
CANDIDATES = 30
#: A run stops only after so many descents from uniform starts, and one under each option.
RESTARTS = 16
#: Two values of one point may differ by this share of an output's spread, as by a solver's
#: tolerance. More is noise.
JITTER = 1e-3


class FrontSnapshot(NamedTuple):
    """What the search knows at one moment, from which a result is built."""

    archive: FrontArchive
    drawn: Drawn
    decisions: list[Decision]
    #: Counts that reports quote.
    figures: dict[str, int]


class FrontSearch(PointSearch[FrontSnapshot]):
    archive: FrontArchive

    def __init__(self, space: Space, settings: Settings, runner: Runner) -> None:
        assert settings.objectives
        archive = FrontArchive(space, settings.n_constraints, settings.objectives)
        super().__init__(archive, settings, runner)
        self.planner = FrontPlanner(archive, self.pending, self.rng)
        self.races = FrontRace(archive, self.context, settings, self.planner)
        self._filled = 0
        #: Each objective's least value after the last test of its end, or NaN during that test.
        self._tested = np.full(len(settings.objectives), np.inf)
        self._end_test: Turn | None = None

    @classmethod
    def settings_of(cls, budget: int, given: SearchOptions) -> Settings:
        return settings_for_a_front(budget, given)

    @classmethod
    def judged(cls, known: Known, space: Space, settings: Settings) -> Known:
        assert settings.objectives
        known.outputs[list(map(settings.objectives.fail, known.named)), 0] = np.nan
        return known

    @property
    def rules(self) -> Sequence[Rule]:
        return (
            self.take_the_first_sample,
            self.check_for_noise,
            self.finish,
            self.sample_blindly,
            self.find_a_feasible_point,
            self.fill_the_domain,
            self.test_the_ends,
            self.follow_uniform_starts,
            self.race,
        )

    @property
    def modelled(self) -> bool:
        return True

    def find_a_feasible_point(self) -> Verdict:
        """While no point is feasible, take the likeliest by the model of the whole domain."""
        if self.archive.has_front:
            return None
        return Turn(Listed(self.archive, self.planner.likeliest_feasible(), methods.SURROGATE))

    def fill_the_domain(self) -> Verdict:
        """Now and then, take the farthest point from all others. The model is sure of too much."""
        archive = self.archive
        space = self.space
        due = min((archive.spent - self.settings.n_initial) // FILLING, FILLED * space.dimensions)
        if self._filled >= due:
            return None
        self._filled += 1
        points = space.sample(np.tile(space.whole_domain(), (CANDIDATES, 1)), self.rng)
        taken = space.embedded(np.vstack([archive.points.all, self.pending()]))
        farthest = squared_distances(space.embedded(points), taken).min(axis=1).argmax()
        return Turn(Listed(archive, points[[farthest]], "space filling"))

    def _untested_ends(self) -> np.ndarray:
        """Return which objectives have gained half a tolerance since a descent last ended there."""
        return np.asarray(self.archive.frame.ideal < self._tested - self.races.tolerances / 2)

    def test_the_ends(self) -> Verdict:
        """With the wanted confidence, descend at each end of the front where the stop needs it."""
        if not self.sure_since or self._end_test or not (untested := self._untested_ends()).any():
            return None
        corners = self.archive.corners
        end = corners.select(corners.ends & (corners.upper[:, untested.argmax()] < np.inf))
        self._end_test = Turn(CornerDescent(self.context, self.archive, end))
        self._tested[untested.argmax()] = np.nan
        return self._end_test

    def follow_uniform_starts(self) -> Verdict:
        """With the wanted confidence, follow the uniform starts that the stop still needs."""
        wanted = self.sure_since and self.races.restarts < self._restarts_needed
        return self.races.restart() if wanted and self.races.may_restart else None

    def race(self) -> Verdict:
        """Share the budget among the stretches by OCBA, or leave for a uniform start."""
        return self.races.next_turn()

    def end_turn(self, turn: Turn) -> None:
        self.races.end_turn(turn)
        if turn is self._end_test:
            self._end_test = None
            self._tested = np.where(np.isnan(self._tested), self.archive.frame.ideal, self._tested)

    @property
    def refusal(self) -> str:
        if not (noise := self.watch.noise):
            return ""
        archive = self.archive
        seen = archive.compared[archive.outputs[:, 0] < np.inf, noise.output]
        if abs(noise.first - noise.second) <= JITTER * np.median(np.abs(seen - np.median(seen))):
            return ""
        first, *others = zip(archive.wanted, archive.wanted.signs.tolist(), strict=True)
        limits = [(f"Constraint g{k + 1}", 1.0) for k in range(archive.n_constraints)]
        name, sign = [first, *limits, *others][noise.output]
        return (
            f"{name} gave {sign * noise.first!r} and then {sign * noise.second!r} at one point. A "
            "front needs exact values: fix the simulation's seeds, and average over enough of them."
        )

    def should_stop(self) -> bool:
        return bool(self.refusal) or self.is_finished()

    def standing(self) -> tuple[np.ndarray, np.ndarray]:
        archive = self.archive
        rows = archive.corners.front
        values = archive.wanted.signs * archive.objectives.all[rows]
        return archive.to_user(archive.points.all[rows]), values

    def has_a_claim(self) -> bool:
        return self.archive.has_front and self.sampled

    def _draw(self, archive: FrontArchive) -> Drawn:
        drawn = self.races.draw(archive, DRAWS, self.result_rng())
        return drawn._replace(draws=drawn.draws.certain()) if archive.exhausted else drawn

    def claim(self) -> float:
        _, evidence, _, draws = self._draw(self.archive)
        return draws.share_within(evidence, self.races.tolerances / self.archive.frame.extent)

    @property
    def _restarts_needed(self) -> int:
        return int(self.space.counts[self.space.unordered].max(initial=RESTARTS))

    def may_stop(self) -> bool:
        tested = not (self._end_test or self._untested_ends().any())
        return tested and len(self.races.ended) >= self._restarts_needed

    def snapshot(self, archive: Archive) -> FrontSnapshot | None:
        assert isinstance(archive, FrontArchive)
        if not archive.has_front:
            return None
        drawn = self._draw(archive)
        agreeing = round(np.expm1(drawn.evidence.signs.agreeing))
        figures = {
            "followed": len(self.races.ended),
            "agreeing": agreeing,
            "differing": sum(one.row is not None for one in self.races.ended) - agreeing,
            "exhausted": int(archive.exhausted),
        }
        return FrontSnapshot(archive, drawn, list(self.races.decisions), figures)
