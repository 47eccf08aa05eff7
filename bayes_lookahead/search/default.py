"""The default search: boxes are sampled by local searches, which race on draws of their minima.

Whenever a worker is free, the first of the `rules` that applies says what it does.
docs/method.md lists the same rules.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search import calibration
from bayes_lookahead.search.base import MAX_FRUITLESS, Idle, Search, Snapshot, Verdict
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Rank, Turn
from bayes_lookahead.search.engine.samples import PlateauSample, Sample
from bayes_lookahead.search.engine.searcher import UNDER_WAY
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import Trials
from bayes_lookahead.search.local import chords, differences, plateau
from bayes_lookahead.search.local.search import Context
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


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class DefaultSearch(Search):
    """The search of `refine=True`."""

    def __init__(self, space: Space, settings: Settings, trials: Trials) -> None:
        width = -(-settings.batch_size // settings.replications)
        archive = Archive(space, settings.n_constraints, settings.misfit)
        super().__init__(archive, settings, trials, width)
        capped = settings.confidence is not None
        self.context = Context(
            self.archive, self.results, self.rng, width, capped=capped, averaged=settings.noisy
        )
        self.pool = Pool(self.context)
        self.races = Race(self.pool, settings)
        self._surrogate_race = surrogate_race.SurrogateRace(self.races)
        self._effect_tests = EffectTests(self.archive)
        #: Whether the surrogate suits the run, or None until the first sample is in.
        self._modelled: bool | None = None
        #: In a fit, the last differences at the best point.
        self._differences: differences.CentralDifferences | None = None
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
    def rules(self) -> tuple[Callable[[], Verdict], ...]:
        return (
            self.sample_blindly,
            self.walk_the_plateau,
            self.test_for_an_effect,
            self.race_the_surrogate,
            self.descend_alone,
            self.open,
            self.find_a_feasible_point,
            self.polish,
            self.test_lines,
            self.learn_the_posterior,
            self.follow_uniform_starts,
            self.race,
        )

    def choose_turn(self) -> Turn | None:
        rules = self.rules
        if self.satisfied:
            rules = self.polish, self.learn_the_posterior, self.idle
        verdict = next(verdict for rule in rules if (verdict := rule()))
        return None if verdict is Idle.IDLE else verdict

    def idle(self) -> Verdict:
        return Idle.IDLE

    def sample_blindly(self) -> Verdict:
        """Try uniform points while nothing shows a way down, or searches only repeat points."""
        width = self.context.width
        if self.archive.flat:
            return Turn(PlateauSample(self.archive, max(width, self.space.dimensions), self.rng))
        if self.runner.fruitless > MAX_FRUITLESS:
            return Turn(Sample(self.archive, self.runner.fruitless * width, self.rng))
        return None

    def walk_the_plateau(self) -> Verdict:
        """If points far apart share the best value, look for the edges of a plateau there."""
        archive = self.archive
        if (
            archive.noisy
            or self.settings.noisy
            or archive.best == np.inf
            or not self.pool.at_minimum
        ):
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
        self._only_descent = False
        self.check_claim(due=True)
        return (self.polish() or Idle.IDLE) if self.satisfied else None

    def test_for_an_effect(self) -> Verdict:
        """In a design, change a parameter alone if the surrogate sees next to no effect of it."""
        planner = self.pool.planner
        if not planner or self.settings.noisy or not surrogate_race.is_design(self.archive):
            return None
        test = self._effect_tests.next_test(planner, self.context.budget)
        return Turn(test) if test else None

    def race_the_surrogate(self) -> Verdict:
        """On a small budget, share it between descents and a model of the whole domain."""
        pool = self.pool
        if self._modelled is None:
            self._modelled = surrogate_race.suits(self.context, self.settings)
            if self._modelled:
                pool.planner = Planner(self.archive, self._pending, self.rng)
                if not surrogate_race.is_design(self.archive):
                    return self.open()
                self._opening.skip_descent()
        return self._surrogate_race.next_turn(self.bound.value) if pool.planner else None

    def _pending(self) -> np.ndarray:
        return np.reshape([one.point for one in self.runner.open], (-1, self.space.dimensions))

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
        """Take the best point to its minimum, whatever the draws say; in a fit, with its slopes."""
        pool = self.pool
        if self._needs_polish():
            return pool.polish()
        if (leader := pool.leader) is None:
            if not self._needs_differences():
                return None
            units = self.results.units_at(self.archive.best_point)
            self._differences = differences.CentralDifferences(self.archive, units)
            return Turn(self._differences)
        racing = self.settings.strategy != "equal" and not self.satisfied
        if racing or leader in pool.running:
            return None
        return pool.turn(leader, INCREMENTS * pool.increment)

    def test_lines(self) -> Verdict:
        """On lines to the best point, test the ends of other descents, and test for convexity."""
        test = chords.next_test(
            self.context, evidence.tolerance(self.archive), self.pool.at_minimum
        )
        return Turn(test) if test else None

    def learn_the_posterior(self) -> Verdict:
        """Once a fit has converged, share what is left between its posterior and other basins."""
        left = self.left - len(self.runner.open)
        if left < calibration.FEWEST or not self._has_converged():
            return None
        if not self.calibration.is_due(self._minima, self.chance_elsewhere()):
            return None
        return Turn(self.calibration.next_round(left, self.context.width))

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

    @property
    def _minima(self) -> tuple[int, int]:
        """A value that changes whenever a fit's minima do."""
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

    def _needs_polish(self) -> bool:
        if self.satisfied or not self.pool.needs_polish():
            return False
        return not self.runner.holds_back(self.archive.best_row)

    def _needs_differences(self) -> bool:
        """Return whether a fit's best point lies elsewhere than at the last Jacobian."""
        if not self.archive.misfit or self.archive.noisy:
            return False
        return self._differences is None or self._differences.outdated

    def step(self, budget: int, until: int | None = None) -> None:
        self.context.budget = budget
        # The models' matrices are small, and threads slow them many times over on busy cores.
        with _blas().limit(limits=1) if self._modelled else nullcontext():
            super().step(budget, until)

    def urgent_turn(self) -> Turn | None:
        """Return the polish if it is due. A search of many points could hold it up to the end."""
        racing = bool(self.results.all) and self._opening.over and not self.archive.flat
        due = racing and not self.pool.planner and self._needs_polish()
        return self.pool.polish() if due else None

    def rank(self, turn: Turn) -> Rank:
        return self.pool.rank(turn.searcher) if isinstance(turn, LocalTurn) else Rank.FIRST

    def end_turn(self, turn: Turn) -> None:
        if not isinstance(turn, LocalTurn):
            return
        self.pool.end_turn(turn)
        self.races.end_turn(turn)
        if self.landscape == "single" and self._has_several_minima():
            self.landscape = "typical"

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

    def unfinished(self) -> bool:
        """Return whether a fit has yet to converge, or to get its Jacobian or its posterior."""
        if not self.archive.misfit or self.archive.noisy:
            return False
        if self._has_converged() and not self.calibration.running:
            return bool(self.calibration.doubt(self._minima))
        return not self.settings.noisy or self._needs_differences()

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
