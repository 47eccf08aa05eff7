"""The search for a Pareto front. docs/pareto-method.md lists the same rules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.base import Rule, Verdict
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Runner, Turn
from bayes_lookahead.search.engine.samples import Listed
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.observed.front import methods
from bayes_lookahead.search.observed.front.archive import FrontArchive
from bayes_lookahead.search.observed.front.planner import FrontPlanner
from bayes_lookahead.search.observed.front.race import Decision, Drawn, FrontRace
from bayes_lookahead.search.observed.points import PointSearch
from bayes_lookahead.search.posterior.findings import DRAWS
from bayes_lookahead.space import Space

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

    @property
    def rules(self) -> Sequence[Rule]:
        return (
            self.take_the_first_sample,
            self.check_for_noise,
            self.finish,
            self.sample_blindly,
            self.find_a_feasible_point,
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

    def follow_uniform_starts(self) -> Verdict:
        """With the wanted confidence, follow the uniform starts that the stop still needs."""
        wanted = self.sure_since and self.races.restarts < self._restarts_needed
        return self.races.restart() if wanted else None

    def race(self) -> Verdict:
        """Share the budget among the stretches by OCBA, or leave for a uniform start."""
        return self.races.next_turn()

    def end_turn(self, turn: Turn) -> None:
        self.races.end_turn(turn)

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
        drawn = self.races.draw(archive, self.settings.fit, DRAWS, self.result_rng())
        exhausted = len(archive.rows) >= self.space.size
        return drawn._replace(draws=drawn.draws.certain()) if exhausted else drawn

    def claim(self) -> float:
        assert self.settings.tolerances
        _, evidence, _, draws = self._draw(self.archive)
        tolerance = np.array(list(self.settings.tolerances.values())) / self.archive.frame.extent
        return float(np.mean(draws.epsilons(evidence, tolerance).max(axis=0) <= 1))

    @property
    def _restarts_needed(self) -> int:
        return int(self.space.counts[self.space.unordered].max(initial=RESTARTS))

    def may_stop(self) -> bool:
        return len(self.races.ended) >= self._restarts_needed

    def snapshot(self, archive: Archive) -> FrontSnapshot | None:
        assert isinstance(archive, FrontArchive)
        if not archive.has_front:
            return None
        drawn = self._draw(archive)
        signs = drawn.evidence.signs
        figures = {
            "followed": len(self.races.ended),
            "agreeing": round(np.expm1(signs.agreeing)),
            "differing": round(np.expm1(signs.differing)),
            "exhausted": int(len(archive.rows) >= self.space.size),
        }
        return FrontSnapshot(archive, drawn, list(self.races.decisions), figures)
