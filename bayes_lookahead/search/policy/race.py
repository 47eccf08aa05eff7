"""The race: a decision shares the next evaluations out as allowances, and turns spend them."""

from dataclasses import dataclass

import numpy as np

from bayes_lookahead.inference import multistart
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.local.results import LocalResult
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.policy import decision, history, methods
from bayes_lookahead.search.policy.pool import LocalTurn, Pool
from bayes_lookahead.search.posterior import evidence, fits
from bayes_lookahead.search.selection.race import DRAWS, INCREMENTS
from bayes_lookahead.streams import Stream

#: A paused search is given up if its chance of beating the best value is below this.
MIN_OVERLAP = 0.02


@dataclass
class Allowance:
    """Evaluations for a paused search, or else for new ones: `guided` ones, or uniform starts."""

    left: int
    search: LocalSearch | None = None
    guided: bool = True
    #: The numbers of the decision that made it, and of its contender there.
    source: tuple[int, int] | None = None


def _charge(entries: list[history.Entry], allowance: Allowance, turn: LocalTurn) -> None:
    if allowance.source:
        number, contender = allowance.source
        entries[number].spent[contender] += turn.spent


class Race:
    """Shares the budget among the searches of a `pool`, by OCBA and the APCS."""

    def __init__(self, pool: Pool, settings: Settings) -> None:
        self.pool = pool
        self.archive = pool.archive
        self.settings = settings
        self.constants = multistart.shipped(settings.landscape, settings.noisy)
        self.decisions: list[history.Entry] = []
        #: What the last decision allowed, and which of that each running turn is spending.
        self._allowances: list[Allowance] = []
        self._spending: dict[LocalTurn, Allowance] = {}
        #: Where that decision's draws had a lower minimum.
        self._places = np.empty((0, self.archive.space.dimensions))

    @property
    def chance_elsewhere(self) -> float:
        """The share of the last decision's draws that had a lower minimum."""
        return len(self._places) / DRAWS if self.decisions else 0.5

    def next_turn(self, floor: float) -> LocalTurn:
        """Spend the next allowance, or decide again. The minimum is not below the `floor`."""
        ready = [None, *self.pool.paused]
        unspent = [one for one in self._allowances if one.left > 0 and one.search in ready]
        self._allowances = unspent or self._decide(floor)
        allowance = self._allowances[0]
        if allowance.search:
            self._allowances.pop(0)
        search = allowance.search or self._new_search(allowance.guided)
        return self.spend(allowance, search)

    def spend(self, allowance: Allowance, search: LocalSearch) -> LocalTurn:
        """Return a search's turn, which is charged to this allowance."""
        turn = self.pool.turn(search, allowance.left)
        self._spending[turn] = allowance
        return turn

    def end_turn(self, turn: LocalTurn) -> None:
        """Charge a turn to its allowance, if it had one."""
        if allowance := self._spending.pop(turn, None):
            allowance.left -= max(turn.spent, 1)
            _charge(self.decisions, allowance, turn)
            if turn.searcher in self.pool.open:  # A contender has entered the race, or is back.
                allowance.left = 0
        if self.pool.context.width > 1 and turn.searcher is self.pool.leader:
            self._allowances = []  # They were shared out while it was running, and so without it.

    def record(self) -> list[history.Entry]:
        """Return the decisions, with what the turns that are under way have spent so far."""
        entries = [entry._replace(spent=entry.spent.copy()) for entry in self.decisions]
        for turn, allowance in self._spending.items():
            _charge(entries, allowance, turn)
        return entries

    def _new_search(self, guided: bool) -> LocalSearch:
        pool = self.pool
        inside = 0.0
        if guided and not pool.running:  # A running leader is itself the search of its box.
            count = np.count_nonzero(methods.in_selected_box(pool, self._places))
            inside = (count + 0.5) / (len(self._places) + 1)
        method = methods.next_method(pool, methods.GUIDED if guided else methods.UNGUIDED, inside)
        return methods.search_by(pool, method, self._places)

    def _decide(self, floor: float) -> list[Allowance]:
        """Share the next increments by OCBA, or leave for uniform starts, by the APCS."""
        pool = self.pool
        increment = pool.increment
        for search in pool.paused:
            if not search.result or search.result.value == np.inf:  # It has nothing to fit yet.
                return [Allowance(increment, search)]
        paused = sorted(pool.paused, key=lambda search: search.reached.value)
        if self.settings.strategy == "equal":
            new = [Allowance(increment, guided=guided) for guided in (True, False)]
            return [Allowance(increment, search) for search in paused] + new
        entry = self.draw([search.reached for search in paused], self.inputs(paused, floor))
        shares = entry.decision.allocation
        leader = pool.leader
        for search, chance in zip(paused, shares.overlap, strict=False):
            if chance < MIN_OVERLAP and search is not leader:
                pool.close(search)
        if not shares.stays:
            # The first few uniform starts tell the most, so their allowances begin small.
            so_far = pool.spent[methods.UNIFORM.name]
            return [Allowance(min(INCREMENTS * increment, 1 + so_far // 2), guided=False)]
        number = len(self.decisions) - 1
        allowances = [
            Allowance(int(count) * increment, search, source=(number, k))
            for k, search in enumerate([*paused, None])
            if (count := shares.increments[k]) and (search is None or search in pool.open)
        ]
        return allowances or [Allowance(increment, source=(number, -1))]

    def draw(self, results: list[LocalResult], inputs: decision.DecisionInputs) -> history.Entry:
        """Take a decision on posterior draws, and record it."""
        archive = self.archive
        settings = self.settings
        minima = evidence.gather(archive, self.pool.results)
        rng = Stream.DECISION.generator(settings.seed, len(self.decisions))
        made = decision.decide(
            archive.space, minima, inputs, self.constants, settings.fit, settings.strategy, rng
        )
        self._places = made.places
        entry = history.Entry(
            evaluations=archive.spent,
            budget_left=self.pool.context.left,
            minima=minima,
            inputs=inputs,
            decision=made._replace(places=made.places[:0].copy()),
            results=results,
            spent=np.zeros(len(results) + 1),
        )
        self.decisions.append(entry)
        return entry

    def inputs(self, paused: list[LocalSearch], floor: float) -> decision.DecisionInputs:
        """Collect what a decision needs to know of the paused searches and of the costs."""
        archive = self.archive
        pool = self.pool
        values = np.sort(archive.outputs[archive.uniform.all, 0])
        values = np.r_[archive.best, values[(values > archive.best) & (values < np.inf)]]
        opened = 1 + sum(pool.chosen[method.name] for method in methods.GUIDED)
        guided = sum(pool.spent[method.name] for method in methods.GUIDED)
        unguided = sum(pool.spent[method.name] for method in methods.UNGUIDED)
        samples = [fits.progress(search.reached, archive) for search in paused]
        return decision.DecisionInputs(
            blocks=history.blocks_table(samples) - archive.best,
            sizes=np.array([pool.open[search] for search in paused], dtype=float),
            quantiles=values[np.arange(1, 8) * len(values) // 8] - archive.best,
            new_size=max(guided / opened, 1.0),
            uniform_size=pool.increment + unguided,
            resolution=fits.resolution(archive),
            room=archive.best - floor,
            increment=pool.increment,
        )
