"""The search of a noisy objective, whose mean over seeds is to be least.

Whenever a worker is free, the first of the `rules` that applies says what it does.
docs/noise-method.md lists the same rules.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from bayes_lookahead.search.base import MAX_FRUITLESS, Idle, Rule, Search, Snapshot, Verdict
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Rank, Runner, Turn
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import StoredTrial
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.observed.noise import allocation, basins, beliefs, findings, race
from bayes_lookahead.search.observed.noise.beliefs import Beliefs
from bayes_lookahead.search.observed.noise.descent import WIDTH, Descent
from bayes_lookahead.search.observed.noise.opening import Opening
from bayes_lookahead.search.observed.noise.pool import CANCELLED, FIRST, Pool
from bayes_lookahead.search.observed.noise.replications import Replications, Scouting
from bayes_lookahead.search.observed.noise.sample_average import Averaged, SampleAverage
from bayes_lookahead.search.policy import outliers, surrogate_race
from bayes_lookahead.search.posterior.draws import conclude
from bayes_lookahead.search.selection import ocba
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: The share of the budget that is kept for replications at the end: as a rule, and with noisy
#: constraints.
RESERVE = 0.1
RESERVE_FOR_LIMITS = 0.3
#: Where common seeds cancel the noise, new ones still get this share, up to so many evaluations.
#: They may show rare events.
FRESH = 0.35
MAX_FRESH = 300
#: With refine=False, the sweep's share of the budget, and how many of its best points compete.
SWEEP = 0.5
SWEPT = 6
#: A decision shares out this part of the evaluations so far.
INCREMENT = 1 / 12
#: A new descent goes on for at most so many stencils before it has to race.
FIRST_STENCILS = 12
#: It sets out from the best of so many uniform points for each dimension. Its first width is
#: log-uniform, from this share of the usual one up.
SCOUTS = 4
NARROW = 0.3
#: A descent whose nominees have no value gets so many more rounds.
RETRIES = 4
#: A claim must hold while the evaluations grow by this factor.
HOLD = 1.25
#: Among designs whose values are noisy, it must hold for this share of the tolerance.
NEARER = 0.75
#: A design clearly breaks a constraint if its chance of being feasible is below this.
HOPELESS = 0.02
#: To back off from an infeasible design, these shares of the way to a feasible one are tried.
BACK_OFF = (1 / 16, 1 / 4)
#: From so many parameters on, the surrogate gets so many points for each.
MODELLED_DIMENSIONS = 4
MODELLED = 8


class NoisySearch(Search):
    """Descents, replications and the search of a sample average, which race on draws.

    `exact` is the kind of that search.
    """

    archive: Replications

    def __init__(
        self, space: Space, settings: Settings, runner: Runner, exact: type[ExactSearch]
    ) -> None:
        rng = Stream.NOISY_SEARCH.generator(settings.seed)
        archive = Replications(space, settings.n_constraints, int(rng.integers(2**30)))
        super().__init__(archive, settings, runner, rng)
        # An average over a few seeds may well beat the best possible mean.
        ordinary = exact(space, replace(settings, best_possible=None), runner)
        self.average = SampleAverage(ordinary, archive, self._after_fixed_seeds)
        self.pool = Pool(archive, settings, ordinary, rng)
        self.opening = Opening(self.pool, self.average, self.starts)
        self.decisions: list[race.Decision] = []
        #: Turns that are decided on. Each is made when it starts, unless it is too late for it.
        self._queue: deque[Callable[[], Turn | None]] = deque()
        #: The rows of the uniform points from which descents have set out.
        self._used: set[int] = set()
        self._scouts: list[int] = []
        #: The options whose neighbours were tried, and the budgets for which the last steps were.
        self._tried: set[bytes] = set()
        self._confirmed = 0
        self._backed_off = 0
        self._infeasible_turns = 0
        #: The uniform points that were tried to leave a plateau.
        self._scouted = 0
        #: Whether the surrogate has had its turn, and the design in whose place it found a start.
        self._modelled = False
        self._passed_over: bytes | None = None

    @property
    def modelled(self) -> bool:
        return bool(self.average.origin) and self.pool.ordinary.modelled

    @property
    def busy(self) -> bool:
        """Whether any turn is under way, or any stretch on the fixed seeds."""
        return bool(self.runner.turns or self.average.origin)

    @property
    def found(self) -> Beliefs:
        """The draws for a decision, once some design has a value."""
        found = self.pool.current()
        assert found
        return found

    @property
    def reserve(self) -> int:
        share = RESERVE_FOR_LIMITS if self.archive.noisy_limits else RESERVE
        return max(int(share * self.budget), FIRST)

    @property
    def spare(self) -> int:
        """The evaluations that are left for searching."""
        return self.left - len(self.runner.open) - self.reserve

    @property
    def increment(self) -> int:
        size = max(int(INCREMENT * self.archive.spent), 4 * self.space.dimensions)
        return -(-size // self.runner.width) * self.runner.width

    def adopt(self, trials: Sequence[StoredTrial]) -> None:
        self.opening.adopt(trials)

    def inherit(self, known: Known) -> None:
        self.opening.inherit(known)

    def reseed(self, key: int) -> None:
        super().reseed(key)
        self.pool.ordinary.reseed(key)

    def random_seed(self, rng: np.random.Generator) -> int:
        return int(rng.integers(2**31))

    @property
    def rules(self) -> Sequence[Rule]:
        return (
            self.follow_up,
            self.open,
            self.sample_blindly,
            self.confirm,
            self.wait_for_rare_events,
            self.learn_the_posterior,
            self.search_on_fixed_seeds,
            self.compare,
            self.follow_the_surrogate,
            self.polish,
            self.retry,
            self.leave_a_plateau,
            self.find_a_feasible_design,
            self.race,
        )

    def rank(self, turn: Turn) -> Rank:
        served = turn.searcher
        return self.pool.ordinary.rank(served.turn) if isinstance(served, Averaged) else Rank.FIRST

    def end_turn(self, turn: Turn) -> None:
        if isinstance(turn.searcher, Averaged):
            self.average.end_turn(turn.searcher.turn)
        if isinstance(turn.searcher, Scouting) and self.pool.descents:
            self._queue.append(partial(self._descend_anew, turn.searcher.rows))

    def _after_fixed_seeds(self) -> None:
        if not self.opening.steps:
            self._queue.append(self._check_ordinary)

    def follow_up(self) -> Turn | None:
        """Carry out what was decided before: a stretch on the fixed seeds, and the queue."""
        turn = self.average.next_turn()
        while self._queue and not turn:
            turn = self._queue.popleft()()
        return turn

    def open(self) -> Verdict:
        """Replicate a first design, take the first sample, and replicate the best of that."""
        while self.opening.steps:
            if self.busy:
                return Idle.IDLE
            if turn := self.opening.steps.popleft()(self.budget):
                return turn
        return None

    def sample_blindly(self) -> Verdict:
        """While no design has a value, try uniform points under new seeds."""
        pool = self.pool
        if pool.current():
            return None
        if self.archive.listed:
            return pool.replicate(pool.given, [1] * len(pool.given))
        if designs := pool.nominate(pool.best_points(self.archive, 1)):
            return pool.replicate(designs, [FIRST])
        return Turn(Scouting(self.archive, self.runner.width, self.rng))

    def confirm(self) -> Verdict:
        """Spend the end of the budget on replications.

        Half of it goes to the leading descent's last nominees. The recommended design and the start
        get some of the same seeds, to be compared with them. If the nominees seem infeasible, the
        run backs off once.
        """
        pool = self.pool
        if self.archive.listed or self.spare > 2 * self.space.dimensions:
            return None
        leading = race.leading(race.descents(pool, self.found))
        if leading and self._confirmed != self.budget and 2 * self.left >= self.reserve:
            self._confirmed = self.budget
            last = {one.key: one for one in leading.nominees if one.round == leading.rounds}
            count = self.left // (2 * len(last) or 1)
            others = [self.found.design, *pool.given[: min(len(self.starts), 1)]]
            counts = dict.fromkeys(others, count // 5) | dict.fromkeys(last.values(), count)
            return pool.side_by_side(counts)
        if leading and self._backed_off != self.budget and (turn := self._back_off(leading)):
            self._backed_off = self.budget
            return turn
        return self._by_ocba(min(self.increment, max(self.reserve // 8, self.runner.width)))

    def _back_off(self, descent: Descent) -> Turn | None:
        """Where only another design is likely to be feasible, try points on the way to it."""
        found = self.found
        own = np.array([design.source is descent for design in found.designs])
        likely = found.p_feasible >= beliefs.FEASIBLE
        needed = own.any() and likely[found.best] and not likely[own].any()
        count = self.left // (2 * len(BACK_OFF))
        if not (needed and count and self.archive.noisy_limits):
            return None
        nearest = found.points[own][found.p_feasible[own].argmax()]
        way = np.where(self.space.unordered, 0, self.space.offsets(found.design.point, nearest))
        points = self.space.project(nearest + np.outer(BACK_OFF, way))
        points = points[self.space.allows(self.archive.to_user(points))]
        designs = self.pool.nominate(points, descent, descent.rounds)
        return self.pool.side_by_side(dict.fromkeys(designs, count)) if designs else None

    def wait_for_rare_events(self) -> Verdict:
        """Once the claim is high enough for a stop, give the replications that are still owed."""
        if not (self.sure_since and (owed := self._owed()).any()):
            return None
        total = min(self.increment, int(owed.sum()))
        return self._replicate(ocba.whole_numbers(total * owed / owed.sum(), total))

    def _owed(self) -> np.ndarray:
        assert self.settings.confidence
        return allocation.owed(self.found, self.settings.confidence)

    def learn_the_posterior(self) -> Verdict:
        """Give a fit's posterior its share. Other runs have none."""
        return None

    def search_on_fixed_seeds(self) -> Verdict:
        """Run the ordinary search while it has more to gain than the noise would hide."""
        pool = self.pool
        found = self.found
        search = pool.ordinary
        if self.average.origin:
            return Idle.IDLE
        if self.archive.listed or self.runner.fruitless > MAX_FRUITLESS:
            return None
        pool.too_noisy = not pool.is_ordinary(found)
        search.archive.noisy = not pool.is_ordinary(found, CANCELLED)
        if not self.settings.refine:
            planned = int(SWEEP * self.budget) // self.settings.replications
            done = planned <= search.archive.spent
            return None if done else self._stretch(planned, planned)
        if not self._is_ordinary:
            return None
        if not search.archive.noisy:
            return self._on_fixed_seeds(4 * self.increment)
        hidden = search.results.all and np.median(search.draws().remaining) < pool.noise(found)
        return None if hidden else self._on_fixed_seeds(self.increment)

    def compare(self) -> Verdict:
        """Where every design is listed, or after the published sweep, replicate by OCBA."""
        if self.settings.refine and not self.archive.listed:
            return None
        return self._by_ocba(self.increment)

    def follow_the_surrogate(self) -> Verdict:
        """Among limits or options, let the surrogate find the start of the first descent."""
        pool = self.pool
        search = pool.ordinary
        dimensions = self.space.dimensions
        suited = dimensions >= MODELLED_DIMENSIONS and surrogate_race.is_design(search.archive)
        if pool.descents or self._is_ordinary or not suited:
            return None
        if not self._modelled:
            self._modelled = True
            count = min(MODELLED * dimensions, self.spare // (3 * self.settings.replications))
            until = search.archive.spent + count
            return self._stretch(until, until, "surrogate")
        if not len(starts := pool.best_points(search.archive, 1)):
            return None
        self._passed_over = self.found.design.key
        return self._descend(starts[0], WIDTH / 2)

    def polish(self) -> Verdict:
        """Descend from the recommended design if no descent has, and try its other options."""
        pool = self.pool
        best = self.found.design
        left_before = best.key in (self._passed_over, *(one.start for one in pool.descents))
        if not (isinstance(best.source, Descent) or left_before):
            # From here on the descents stand for the sample's best points, and for other options.
            starts = {self.archive.design(start).key for start in self.starts}
            pool.given = pool.given[:1] + [one for one in pool.given[1:] if one.key in starts]
            return self._descend(best.point, WIDTH)
        options = best.point[self.space.unordered].tobytes()
        if not options or options in self._tried:
            return None
        self._tried.add(options)
        others = self.rng.permutation(self.space.other_options(best.point))
        designs = pool.nominate(others[: self.spare // (4 * FIRST) + 1])
        return pool.side_by_side(dict.fromkeys([best, *designs], FIRST))

    def retry(self) -> Verdict:
        """Advance a descent whose nominees have crashed. Without a value it could not race."""
        for descent in self.pool.live:
            lost = descent.retries < RETRIES and basins.anchor_of(descent, self.found) is None
            if lost and (turn := self._advance(descent, 1)):
                descent.retries += 1
                return turn
        return None

    def leave_a_plateau(self) -> Verdict:
        """While hardly any value has beaten the worst, give uniform points half of the budget."""
        if not self.pool.on_a_plateau(self.found) or 2 * self._scouted > self.archive.spent:
            return None
        count = min(self.increment, self.spare // 4 + 1)
        self._scouted += count
        return Turn(Scouting(self.archive, count, self.rng))

    def find_a_feasible_design(self) -> Verdict:
        """While every design clearly breaks a constraint, descend. Replications would not help.

        A descent that has come to rest gets every other turn, and new starts get the rest.
        """
        found = self.found
        if found.p_feasible.max() >= HOPELESS:
            return None
        self._infeasible_turns += 1
        source = found.design.source
        leader = source.final if isinstance(source, Descent) else None
        if leader and (not leader.arrived or self._infeasible_turns % 2):
            return self._advance(leader, self.increment)
        return self._look_elsewhere()

    def race(self) -> Verdict:
        """Share the budget by OCBA, or leave for a new start, by the APCS."""
        number = len(self.decisions)
        made = race.decide(self.pool, self.found, self.increment, self.spare, number)
        self.decisions.append(made)
        if not made.stays:
            return self._look_elsewhere()
        # A descent cannot take less than a stencil, so a smaller share gets its turn by lot.
        most = max([made.replications, *made.descents.values()])
        for descent, count in made.descents.items():
            if count >= most * self.rng.random():
                self._queue.append(partial(self._advance, descent, count))
        turn = self.follow_up() if made.replications < 1 else None
        return turn or self._by_ocba(max(round(made.replications), 1))

    def _by_ocba(self, total: int) -> Turn:
        return self._replicate(
            allocation.replications(self.found, self.settings, min(total, self.left))
        )

    def _replicate(self, counts: np.ndarray) -> Turn:
        found = self.found
        order = np.argsort(np.arange(len(counts)) != found.best, kind="stable")
        return self.pool.replicate([found.designs[k] for k in order], counts[order])

    @property
    def _is_ordinary(self) -> bool:
        """Whether the ordinary search is the one to look elsewhere."""
        return not self.pool.too_noisy

    def _stretch(self, budget: int, until: int, origin: str = "sample average") -> Turn | None:
        """Begin a stretch on the fixed seeds. If it has no turn, its check is next."""
        self.average.begin(budget, until, origin)
        return self.follow_up()

    def _on_fixed_seeds(self, evaluations: int) -> Turn | None:
        search = self.pool.ordinary
        replications = self.settings.replications
        planned = search.archive.spent + max(self.spare // replications, 1)
        until = search.archive.spent + max(evaluations // replications, 10 * self.space.dimensions)
        return self._stretch(planned, min(until, planned))

    def _check_ordinary(self) -> Turn:
        """Replicate the ordinary search's best points beside the first design, on new seeds."""
        pool = self.pool
        search = pool.ordinary
        designs = pool.nominate_ordinary(1 if self.settings.refine else SWEPT)
        count = FIRST
        if not search.archive.noisy:
            fresh = self.archive.spent - search.archive.spent * self.settings.replications
            owed = int(min(FRESH * self.archive.spent, MAX_FRESH)) - fresh
            count = max(3 * owed // 4, self.left // 2 if self.spare <= 0 else FIRST)
        counts = {pool.given[0]: max(count // 3, FIRST)} | dict.fromkeys(designs, count)
        return pool.side_by_side(counts)

    def _look_elsewhere(self) -> Turn | None:
        if self._is_ordinary and self.runner.fruitless <= MAX_FRUITLESS:
            return self._on_fixed_seeds(self.increment)
        count = min(SCOUTS * self.space.dimensions, self.spare // 4 + 1)
        return Turn(Scouting(self.archive, count, self.rng))

    def _descend_anew(self, rows: list[int]) -> Turn | None:
        """Descend from the best of these points and of the first sample that is in no known basin.

        Its first region is of a random size, since a wide one passes over narrow basins.
        """
        archive = self.archive
        self._scouts += [row for row in rows if row >= 0]
        unused = sorted({*self._scouts, *archive.sample} - self._used)
        if not unused:
            return None
        points = archive.points.all[unused]
        merits = archive.merit(archive.outputs[unused])
        known = np.any([descent.holds(points, WIDTH) for descent in self.pool.live], axis=0)
        best = np.lexsort([merits, known | (merits == np.inf)])[0]
        if (odd := self._outlier()) in unused and not known[unused.index(odd)]:
            self._used.add(odd)
            return self._descend(archive.points.all[odd], WIDTH * NARROW)
        self._used.add(unused[best])
        return self._descend(points[best], WIDTH * NARROW ** self.rng.random())

    def _outlier(self) -> int:
        """Return the row of a uniform point that the others do not predict, or -1."""
        archive = self.archive
        rows = np.array([*archive.sample, *self._scouts])[-outliers.MAX_POINTS :]
        rows = rows[archive.worked[rows]]
        odd = outliers.outlier(archive.points.all[rows], archive.outputs[rows, 0])
        return -1 if odd is None else int(rows[odd])

    def _descend(self, start: np.ndarray, width: float) -> Turn | None:
        descent = self.pool.start_descent(start, self.found, width)
        return self._advance(descent, FIRST_STENCILS * (2 * descent.n_pairs + 2))

    def _advance(self, descent: Descent, allowance: float) -> Turn | None:
        replications = self.reserve // 2
        if self.settings.confidence:  # The budget is only a cap, and the run may soon stop.
            replications = min(replications, int(RESERVE_FOR_LIMITS * self.archive.spent) // 2 + 1)
        return self.pool.advance(descent, max(round(allowance), 1), self.spare, replications)

    def has_a_claim(self) -> bool:
        """Look between turns, unless the run is asynchronous and so always has some under way."""
        between = bool(self.runner.slots) or not self.busy
        return between and len(self.opening.steps) < 2 and self.pool.current() is not None

    def may_stop(self) -> bool:
        """Return whether the claim has held for long enough, and no replications are owed."""
        return self.archive.spent >= HOLD * self.sure_since and not self._owed().any()

    def claim(self) -> float:
        """Return the least of the probabilities that must reach the wanted confidence.

        One is that of feasibility. A run that looks again and again would stop on a lucky leader
        among near ties. So among the designs, the leader must also be `NEARER` than the tolerance.
        """
        found = self.found
        within = self.settings.tolerance
        if within is not None:
            zone = within * (NEARER if self.archive.varies[0] else 1)
            among_designs = np.mean(found.level - found.allowed_means.min(axis=1) <= zone)
            least = float(min(among_designs, found.p_feasible[found.best]))
            if least < (self.settings.confidence or 0):
                return least
        now = self.snapshot(self.runner.preview(self.archive))
        assert now and now.mean_draws is not None and now.constr_draws is not None
        drawn = conclude(self.space, now.findings, self.assumed, self.result_rng())
        feasible = float((now.constr_draws <= 0).all(axis=1).mean())
        return min(self.chance_of_success(now.mean_draws, drawn), feasible)

    def snapshot(self, archive: Archive) -> Snapshot | None:
        found = findings.snapshot(self.pool, cast(Replications, archive), self.assumed)
        if found and "decisions" not in found.groups:
            found.groups["decisions"] = race.table(self.decisions)
        return found
