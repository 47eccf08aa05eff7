"""The ask/tell core: open points, told values, and replay of earlier ones. It does no I/O."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.inference.tail import PENALTY
from bayes_lookahead.search.default import Default
from bayes_lookahead.search.engine.base import Conclusion, Search
from bayes_lookahead.search.engine.ledger import Rows, feasible_values
from bayes_lookahead.search.engine.scheduler import Batch, Batches
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import Known, inheritance, signed
from bayes_lookahead.search.noise.noisy import NoisySearch
from bayes_lookahead.search.paper.published import Published
from bayes_lookahead.space import Space

#: A value, an error message, and constraint values.
type Outcome = tuple[float, str, tuple[float, ...]]


class Evaluation(NamedTuple):
    """A finished evaluation in the user's units and sign."""

    x: list[float]
    seed: int | None
    value: float
    origin: str
    error: str = ""
    limits: tuple[float, ...] = ()


class Session:
    """Evaluations are numbered in the order asked. The search moves on when its batch is whole."""

    def __init__(
        self,
        space: Space,
        settings: Settings,
        budgets: Sequence[int],
        known: Known,
        adopted: Sequence[Evaluation] = (),
        replay: Sequence[Evaluation] = (),
    ) -> None:
        """The search works through `budgets` in turn, knowing the `adopted` evaluations at once.

        It is answered from `replay` for as long as that can; `strayed` says if any were left over.
        """
        self.space, self.settings, self.budget = space, settings, budgets[-1]
        self.sign, self.known, self._budgets, self._adopted = settings.sign, known, budgets, adopted
        width = -(-settings.batch_size // settings.replications)
        self.inner: Search = (
            Default(space, settings, width) if settings.refine else Published(space, settings)
        )
        self.search = NoisySearch(self.inner) if settings.noisy else self.inner
        self.x = Rows(len(space.names))
        self.origins: list[str] = []
        self.seeds: list[int | None] = []
        self.batches: list[int] = []
        self.values: list[float | None] = []
        self.errors: dict[int, str] = {}
        self.limits: dict[int, tuple[float, ...]] = {}
        self.start = self.missing = self.told = 0
        #: The best feasible point so far, and its value in the search's sign.
        self.best_x, self.best = np.full(len(space.names), np.nan), math.inf
        if len(known.x):
            x, outputs, leads = inheritance(space, known, self.sign)
            self.search.inherit(x, self._for_search(outputs), leads)
            if (values := feasible_values(outputs)).min(initial=np.inf) < np.inf:
                self.best_x, self.best = x[values.argmin()], float(values.min())
        if adopted:
            self._adopt(adopted)
        self._batches = self._run(budgets)
        self._open(next(self._batches, None))
        self.strayed = self._replay(replay)

    def __reduce__(self) -> tuple[Any, ...]:
        """Generators cannot be copied, so a copy replays the evaluations."""
        later = range(len(self._adopted), len(self.values))
        replay = [self.evaluation(n) for n in later if self.values[n] is not None]
        return Session, (
            self.space,
            self.settings,
            self._budgets,
            self.known,
            self._adopted,
            replay,
        )

    def _run(self, budgets: Sequence[int]) -> Batches:
        for budget in budgets:
            yield from self.search.run(budget)

    def _adopt(self, known: Sequence[Evaluation]) -> None:
        x, origins = np.array([e.x for e in known]), [e.origin for e in known]
        self._open(Batch(x, origins))
        self.seeds = [e.seed for e in known]
        for number, evaluation in enumerate(known):
            self.note(number, evaluation)
        self.search.adopt(x, self._batch_values(), np.isin(origins, ["initial", "uniform"]))

    def _replay(self, known: Sequence[Evaluation]) -> bool:
        unused: dict[tuple[float | None, ...], deque[Evaluation]] = defaultdict(deque)
        for evaluation in known:
            unused[*evaluation.x, evaluation.seed].append(evaluation)
        left = len(known)
        while left and self.missing:
            for number in self.open:
                if matches := unused.get((*self.x.all[number].tolist(), self.seeds[number])):
                    evaluation, left = matches.popleft(), left - 1
                    self.note(number, evaluation)
            if self.missing:
                break
            self.advance()
        return left > 0

    def _open(self, batch: Batch | None) -> None:
        self.start = len(self.values)
        if batch is not None:
            self.missing = count = len(batch.x)
            self.x.extend(batch.x)
            self.origins += batch.origins
            self.seeds += batch.seeds or [None] * count
            self.batches += [self.batches[-1] + 1 if self.batches else 0] * count
            self.values += [None] * count

    @property
    def open(self) -> list[int]:
        return [n for n in range(self.start, len(self.values)) if self.values[n] is None]

    def note(self, number: int, evaluation: Evaluation) -> None:
        self.values[number], limits = evaluation.value, evaluation.limits
        self.missing, self.told = self.missing - 1, self.told + 1
        if evaluation.error:
            self.errors[number] = evaluation.error
        if limits:
            self.limits[number] = limits
        value = self.sign * evaluation.value
        if value < self.best and value < PENALTY and all(g <= 0 for g in limits):
            self.best_x, self.best = self.x.all[number], value

    def evaluation(self, number: int, outcome: Outcome | None = None) -> Evaluation:
        """With the given outcome, or else with the one that was told."""
        told = self.values[number]
        value, error, limits = outcome or (
            told,
            self.errors.get(number, ""),
            self.limits.get(number, ()),
        )
        assert value is not None
        x = self.x.all[number].tolist()
        return Evaluation(x, self.seeds[number], value, self.origins[number], error, limits)

    def outputs(self, numbers: Sequence[int]) -> np.ndarray:
        """(evaluation, 1 + constraints) in the user's sign; NaN where not told."""
        blank = (math.nan,) * self.settings.n_constraints
        rows = [(self.values[n], *self.limits.get(n, blank)) for n in numbers]
        return np.array(rows, dtype=float).reshape(len(rows), 1 + len(blank))

    def _for_search(self, outputs: np.ndarray) -> np.ndarray:
        return outputs if self.settings.n_constraints else outputs[:, 0]

    def _batch_values(self) -> np.ndarray:
        """In the search's sign: +inf where failed, NaN where not told yet."""
        sign, values = self.sign, self.values[self.start :]
        if self.settings.n_constraints:
            outputs = signed(self.outputs(range(self.start, len(self.values))), sign)
            outputs[[v is None for v in values]] = np.nan
            return outputs
        return np.array(
            [
                math.nan if v is None else sign * v if sign * v < PENALTY else math.inf
                for v in values
            ]
        )

    def advance(self) -> None:
        """Open the next batch if this one is whole."""
        if self.missing or self.start == len(self.values):
            return
        try:
            self._open(self._batches.send(self._batch_values()))
        except StopIteration:
            self._open(None)

    def conclude(self) -> Conclusion | None:
        """None until an evaluation has succeeded and is feasible."""
        return self.search.conclude(self._batch_values())
