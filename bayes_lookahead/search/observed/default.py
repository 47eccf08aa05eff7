"""The default search: boxes are sampled by local searches, which race on draws of their minima.

Whenever a worker is free, the first of the `rules` that applies says what it does.
docs/method.md lists the same rules.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.base import Idle, Rule, Snapshot, Verdict
from bayes_lookahead.search.engine.runner import Rank, Runner, Turn
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.local import chords, plateau
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.policy import history, methods, surrogate_race
from bayes_lookahead.search.policy.descents import BoxDescent
from bayes_lookahead.search.policy.opening import Opening
from bayes_lookahead.search.policy.pool import LocalTurn, Pool
from bayes_lookahead.search.policy.race import Race
from bayes_lookahead.search.posterior import evidence, findings, optima
from bayes_lookahead.search.selection.race import INCREMENTS
from bayes_lookahead.search.surrogate.effect_test import EffectTests
from bayes_lookahead.search.surrogate.planner import Planner
from bayes_lookahead.space import Space

#: Without a feasible point, CMA-ES gets a turn after this many descents.
CMA_AFTER = 4
#: In a single basin, the claim of a search under way must hold while the evaluations grow by this
#: factor. A claim that is drawn again and again first passes by luck.
HOLD = 1.4


class DefaultSearch(ExactSearch):
    """The search of `refine=True`."""

    def __init__(self, space: Space, settings: Settings, runner: Runner) -> None:
        super().__init__(space, settings, runner)
        self.pool = Pool(self.context)
        self.races = Race(self.pool, settings)
        self._surrogate_race = surrogate_race.SurrogateRace(self.races)
        self._effect_tests = EffectTests(self.archive)
        #: Whether the surrogate suits the run, or None until the first sample is in.
        self._modelled: bool | None = None
        #: Whether the one descent that a single basin needs has yet to end.
        self._only_descent = settings.landscape == "single"
        #: The best value when that descent was last restarted.
        self._restarted = np.inf
        #: The best value at the last walk on a plateau.
        self._walked = np.inf

    @cached_property
    def _opening(self) -> Opening:
        return Opening(self.pool, self.starts)

    @property
    def modelled(self) -> bool:
        return bool(self._modelled)

    @property
    def rules(self) -> Sequence[Rule]:
        return (
            self.take_the_first_sample,
            self.check_for_noise,
            self.finish,
            self.sample_blindly,
            self.walk_the_plateau,
            self.test_for_an_effect,
            self.race_the_surrogate,
            self.descend_alone,
            self.open,
            self.find_a_feasible_point,
            self.polish,
            self.test_lines,
            self.follow_uniform_starts,
            self.race,
        )

    def walk_the_plateau(self) -> Verdict:
        """If points far apart share the best value, look for the edges of a plateau there."""
        archive = self.archive
        if archive.best == np.inf or not self.pool.at_minimum:
            return None
        tied = evidence.tolerance(archive)
        if archive.best >= self._walked - tied or not plateau.spread_of_ties(archive, tied).any():
            return None
        self._walked = archive.best
        return Turn(plateau.PlateauWalk(archive, self.results, tied))

    def descend_alone(self) -> Verdict:
        """In a single basin, take the best point down to its minimum before anything else."""
        archive = self.archive
        pool = self.pool
        if not self._only_descent or archive.best == np.inf:
            return None
        if pool.running:
            return Idle.IDLE
        if pool.leader:
            return pool.turn(pool.leader)
        if not (self.results.all or archive.user_points):
            return self._opening.first_descent()
        self._opening.skip_descent()
        # A descent may come to rest on a ridge, so it is restarted until that gains nothing.
        matters = max(evidence.tolerance(archive), (self.settings.tolerance or 0) / 10)
        if archive.best < self._restarted - matters:
            self._restarted = archive.best
            return pool.polish()
        if self._awaits_a_test():
            return self.test_lines()
        self._only_descent = False
        self.check_claim(now=True)
        return self.finish()

    def test_for_an_effect(self) -> Verdict:
        """In a design, change a parameter alone if the surrogate sees next to no effect of it."""
        planner = self.pool.planner
        if not planner or not surrogate_race.is_design(self.archive):
            return None
        test = self._effect_tests.next_test(planner, self.context.budget)
        return Turn(test) if test else None

    def race_the_surrogate(self) -> Verdict:
        """On a small budget, share it between descents and a model of the whole domain."""
        pool = self.pool
        if self._modelled is None:
            self._modelled = surrogate_race.suits(self.context, self.settings)
            if self._modelled:
                pool.planner = Planner(self.archive, self.pending, self.rng)
                if not surrogate_race.is_design(self.archive):
                    return self.open()
                self._opening.skip_descent()
        return self._surrogate_race.next_turn(self.bound.value) if pool.planner else None

    def open(self) -> Verdict:
        """Descend from the user's starts and from the first sample, and try the axes."""
        return self._opening.next_turn()

    def find_a_feasible_point(self) -> Verdict:
        """While no point is feasible, descend the violation. Now and then CMA-ES has a try."""
        pool = self.pool
        if self.archive.best < np.inf:
            return None
        if pool.paused:
            search = pool.paused[0]
        elif pool.chosen[BoxDescent.method] > CMA_AFTER * (1 + pool.chosen[methods.EVOLUTION.name]):
            search = methods.search_by(pool, methods.EVOLUTION)
        else:
            pool.chosen[BoxDescent.method] += 1
            search = BoxDescent(self.context, self.space.whole_domain())
        return pool.turn(search, INCREMENTS * pool.increment)

    def polish(self) -> Verdict:
        """Take the best point to its minimum, whatever the draws say."""
        pool = self.pool
        if self._needs_polish():
            return pool.polish()
        leader = pool.leader
        racing = self.settings.strategy != "equal" and not self.satisfied
        if racing or not leader or leader in pool.running:
            return None
        return pool.turn(leader, INCREMENTS * pool.increment)

    def test_lines(self) -> Verdict:
        """On lines to the best point, test the ends of other descents, and test for convexity."""
        test = chords.next_test(
            self.context, evidence.tolerance(self.archive), self.pool.at_minimum
        )
        return Turn(test) if test else None

    def follow_uniform_starts(self) -> Verdict:
        """With the wanted confidence, follow the uniform starts that the stop still needs."""
        if not self.sure_since or self.pool.leader:
            return None
        return self.pool.turn(methods.search_by(self.pool, methods.UNIFORM))

    def race(self) -> Verdict:
        """Share the budget by OCBA, or leave for uniform starts, by the APCS."""
        return self.races.next_turn(self.bound.value)

    def chance_elsewhere(self) -> float:
        return 0.0 if self.satisfied else self.races.chance_elsewhere

    def _needs_polish(self) -> bool:
        if self.satisfied or not self.pool.needs_polish():
            return False
        return not self.runner.holds_back(self.archive, self.archive.best_row)

    def rank(self, turn: Turn) -> Rank:
        return self.pool.rank(turn.searcher) if isinstance(turn, LocalTurn) else Rank.FIRST

    def end_turn(self, turn: Turn) -> None:
        if isinstance(turn, LocalTurn):
            self.pool.end_turn(turn)
            self.races.end_turn(turn)
        if self.landscape == "single" and not self._awaits_a_test() and self._has_several_minima():
            self.landscape = "typical"

    def _awaits_a_test(self) -> bool:
        """Return whether the end of some descent may yet prove to be no minimum."""
        return chords.untested_end(self.context, evidence.tolerance(self.archive)) is not None

    def _has_several_minima(self) -> bool:
        """Return whether searches have ended at distinct minima, which noise cannot show."""
        archive = self.archive
        if archive.noisy or len(self.results.all) < 2 or archive.best == np.inf:
            return False
        table = history.searches_table(self.space, self.results.all, 1.0)
        x = self.space.to_user(archive.points.all)
        best = optima.LocalOptimum(x[archive.best_row], archive.best, 1, False)
        seen = x, archive.values.all
        return optima.several(optima.of_searches(self.space, table, seen, best, 1.0))

    def may_be_sure(self) -> bool:
        """Return whether the best point is at its minimum, or a `tolerance` does not need that.

        The Weibull of a single basin knows nothing of the steps that discrete axes have to take.
        """
        steps = self.landscape == "single" and self.space.discrete.any()
        near_will_do = self.settings.tolerance is not None and self.results.all and not steps
        return bool(self.pool.at_minimum or near_will_do)

    def may_stop(self) -> bool:
        """Return whether uniform starts have ruled out large basins, and tried every option.

        A plain bowl convinces at once, so the claim alone is not enough, unless the user has said
        that there is a single basin.
        """
        if self.landscape == "single":
            at_kink = self.pool.leader is not None and self.pool.leader.reached.stalled
            held = self.archive.spent >= HOLD * self.sure_since and not at_kink
            return held or not self._only_descent
        followed = self.results.followed
        large_ruled_out = evidence.missed_basin(followed) <= 1 - (self.settings.confidence or 0)
        options = self.space.counts[self.space.unordered].max(initial=0)
        return bool(large_ruled_out and followed >= options)

    def findings(self) -> findings.Findings:
        minima = evidence.gather(self.archive, self.results)
        return findings.of_searches(self.archive, self.results, minima)

    def summarize(self) -> Snapshot:
        archive = self.archive
        found = self.findings()
        [minima] = found.minima
        decisions = self.races.record()
        looks = [*(entry.minima for entry in decisions), minima]
        groups = {
            "searches": history.searches_table(self.space, self.results.all, self.settings.sign),
            "decisions": history.decisions_table(self.space, decisions, self.results.all),
            "evidence": history.evidence_table(looks, self.races.constants),
        }
        independent = slice(Start.SCAN)
        figures: dict[str, float | str] = {
            "searches": int((minima.hits + minima.misses)[independent].sum()),
            "agreeing": int(minima.hits[independent].sum()),
            "spread": archive.objective_scale(),
        }
        return Snapshot(
            archive, archive.best_point, archive.best, found, self.assumed, groups, figures
        )
