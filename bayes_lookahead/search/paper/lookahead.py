"""The paper's algorithm. After the first sample, a `Sweep` takes steps 2 to 5 down to one cell."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.inference.estimate import Sample, estimate
from bayes_lookahead.search.engine.ledger import Ledger, Pool
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.tasks import Task, uniform
from bayes_lookahead.search.paper.record import Decision, Record, Splits
from bayes_lookahead.search.selection.apcs import apcs, stay_or_leave
from bayes_lookahead.space import WHOLE, child

DRAWS = 256
#: A box needs this many values before its sparse sub-boxes borrow from it and not its parent.
REFERENCE_SIZE = 8


@dataclass
class Fitter:
    """Fits the intervals of boxes, and keeps the draws in the record."""

    ledger: Ledger
    settings: Settings
    record: Record
    rng: np.random.Generator

    def split(self, wanted: Sequence[tuple[np.ndarray, Pool, int]], reference: Sample) -> Splits:
        """Fit each (box, its pool, dimension to split along)."""
        space = self.ledger.space
        samples = [s for _, pool, d in wanted for s in pool.split(d, space.counts[d])]
        fits = estimate(samples, self.settings.fit, DRAWS, self.rng, reference)
        boxes, dimensions = np.array([w[0] for w in wanted]), [w[2] for w in wanted]
        drawn = len(self.ledger.drawn.all)
        return self.record.keep(Splits(space, boxes, dimensions, fits, drawn))


class Choice(NamedTuple):
    """One split among those fitted together."""

    splits: Splits
    row: int

    @property
    def dimension(self) -> int:
        return self.splits.dimensions[self.row]

    @property
    def interval(self) -> int:
        return int(self.splits.best[self.row])

    @property
    def probability(self) -> float:
        return float(self.splits.p_best[self.row, self.interval])

    @property
    def number(self) -> int:
        return self.splits.first + self.row


@dataclass
class Sweep:
    """One descent from the whole domain to a cell, on a budget of `left` evaluations."""

    fitter: Fitter
    number: int
    left: int
    increment: int
    confidence: float | None = None
    path: list[Choice] = field(default_factory=list)
    reference: Sample | None = None

    def __post_init__(self) -> None:
        self.ledger, self.space = self.fitter.ledger, self.fitter.ledger.space
        self.strategy = self.fitter.settings.strategy
        self.box = self.space.root()
        for choice in self.path:
            self.box[choice.dimension] = choice.interval

    @property
    def remaining(self) -> list[int]:
        return [int(d) for d in np.flatnonzero(self.box == WHOLE)]

    @property
    def probability(self) -> float:
        """Equation (3): each interval's probability, given that those before it are right."""
        return float(np.prod([choice.probability for choice in self.path]))

    @property
    def shortlist(self) -> int:
        """Step 2 looks ahead from this many dimensions: those that are clearest by themselves.

        APCS flatters the hardest one. Going first it is judged on all points, and going later on
        only 1/M of them, although later it would have the least variance from the others.
        """
        d = self.space.dimensions
        return max((d + 1) // 2, 2) if d <= 20 else 3

    def run(self) -> Task[None]:
        while self.remaining:
            choice = self.choose_dimension()
            reserved = self.left - self.left // len(self.remaining)
            keep = reserved if self.strategy == "equal" else 0
            while self.left > keep:
                fresh = yield from self.sample(choice, min(self.increment, self.left - keep))
                choice, stay = self.stay_or_leave(choice.dimension)
                if not (stay and fresh):
                    break
            self.choose_interval(choice)

    def concluded(self, fitter: Fitter) -> "Sweep":
        """A copy that has chosen every interval, on the samples at hand."""
        sweep = replace(self, fitter=fitter, left=0, path=self.path.copy())
        next(sweep.run(), None)
        return sweep

    def choose_dimension(self) -> Choice:
        """Step 2: the dimension with the highest APCS, if all share the budget equally."""
        remaining = self.remaining
        if self.strategy == "equal" or len(remaining) == 1:
            choice = Choice(self.fit(remaining[:1])[0], 0)
            self._log("dimension", choice)
            return choice
        own, pool = self.fit(remaining)
        budget = self.left / len(remaining)
        errors = own.error(budget)
        rows = sorted(errors.argsort(kind="stable")[: self.shortlist].tolist())
        ahead = self._ahead([Choice(own, row) for row in rows], pool)
        later = ahead.error(budget).reshape(len(rows), -1)
        scores = {r: apcs(self.strategy, errors[r], e) for r, e in zip(rows, later, strict=True)}
        # Ties, as where (15) is zero for all, go to the dimension that is clearest by itself.
        choice = Choice(own, max(rows, key=lambda r: (round(scores[r], 9), -errors[r])))
        self._log("dimension", choice, ahead, apcs={remaining[r]: s for r, s in scores.items()})
        return choice

    def sample(self, choice: Choice, count: int) -> Task[int]:
        """Step 3: spread `count` uniform points over the intervals by OCBA."""
        allocation = choice.splits.allocate(choice.row, count)
        self._log("sample", choice, allocation=allocation)
        boxes = np.tile(self.box, (count, 1))
        boxes[:, choice.dimension] = np.repeat(np.arange(len(allocation)), allocation)
        request = uniform(self.space, boxes, "lookahead", self.fitter.rng)
        yield request
        self.left -= request.fresh
        return request.fresh

    def stay_or_leave(self, dimension: int) -> tuple[Choice, bool]:
        """Step 4: refit, and stay only if that beats saving the budget for later dimensions."""
        own, pool = self.fit([dimension])
        choice, others = Choice(own, 0), len(self.remaining) - 1
        if self.confidence and self.probability * choice.probability >= self.confidence ** (
            1 - others / self.space.dimensions
        ):
            self._log("confident", choice)
            return choice, False
        if self.strategy == "equal" or not others or not self.left:
            return choice, True
        ahead = self._ahead([choice], pool)
        stays, stay, leave = stay_or_leave(self.strategy, own, ahead, self.left)
        self._log("stay" if stays else "leave", choice, ahead, stay=stay, leave=leave)
        return choice, stays

    def choose_interval(self, choice: Choice) -> None:
        """Step 5: keep the interval that most probably holds the minimum."""
        self._log("interval", choice)
        self.path.append(choice)
        self.box = child(self.box, choice.dimension, choice.interval)

    def fit(self, dimensions: list[int]) -> tuple[Splits, Pool]:
        """Split the current box along each of the dimensions."""
        pool = self.ledger.pool(self.box)
        whole = pool.whole()
        if (
            (self.box == WHOLE).all()
            or self.reference is None
            or len(whole.untied) >= REFERENCE_SIZE
        ):
            self.reference = whole
        return self.fitter.split([(self.box, pool, d) for d in dimensions], self.reference), pool

    def _ahead(self, choices: list[Choice], pool: Pool) -> Splits:
        """Split each choice's best interval along each of the other dimensions."""
        assert self.reference is not None
        wanted = []
        for choice in choices:
            step = choice.dimension, choice.interval
            box, inner = child(self.box, *step), pool.narrow(*step)
            wanted += [(box, inner, d) for d in self.remaining if d != choice.dimension]
        return self.fitter.split(wanted, self.reference)

    def _log(self, step: str, choice: Choice, ahead: Splits | None = None, **more: Any) -> None:
        self.fitter.record.decisions.append(
            Decision(
                step,
                self.number,
                self.ledger.spent,
                self.left,
                choice.dimension,
                choice.number,
                choice.interval,
                choice.probability,
                (ahead.first, ahead.first + len(ahead.rows)) if ahead else (0, 0),
                **more,
            )
        )
