"""The algorithm of Linz, Huang and Zabinsky (2015). A `Sweep` takes its steps 2 to 5."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.inference.weibull.estimate import Sample, estimate
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.box_sample import BoxSample
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.paper.record import Decision, Record, Splits
from bayes_lookahead.search.posterior import findings
from bayes_lookahead.search.selection.apcs import apcs, stay_or_leave
from bayes_lookahead.space import WHOLE, Space, child

DRAWS = 256
#: A box needs this many values before its sparse sub-boxes borrow from it and not its parent.
REFERENCE_SIZE = 8


@dataclass
class Fitter:
    """Fits the intervals of boxes, and keeps the draws in the record."""

    archive: Archive
    settings: Settings
    record: Record
    rng: np.random.Generator

    def split(
        self, wanted: Sequence[tuple[np.ndarray, BoxSample, int]], reference: Sample
    ) -> Splits:
        """Fit the intervals of each (box, its uniform points, dimension to split along)."""
        space = self.archive.space
        samples = [s for _, sample, d in wanted for s in sample.split(d, space.counts[d])]
        fits = estimate(samples, self.settings.fit, DRAWS, self.rng, reference)
        boxes = np.array([w[0] for w in wanted])
        dimensions = [w[2] for w in wanted]
        drawn = len(self.archive.uniform.all)
        return self.record.keep(Splits(space, boxes, dimensions, fits, drawn))


class Split(NamedTuple):
    """One box cut along one dimension: a row of `Splits`, with its likeliest interval."""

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


class Sweep(Sequential):
    """One pass from the whole domain down to a cell, on a budget of `left` evaluations.

    `path` has the splits decided so far, and `box` is what they have left. With a `confidence`, it
    leaves a dimension once it is sure enough.
    """

    def __init__(self, fitter: Fitter, number: int, left: int, confidence: float | None) -> None:
        super().__init__(fitter.archive)
        self.fitter = fitter
        self.number = number
        self.left = left
        self.confidence = confidence
        self.increment = fitter.settings.batch_size
        self.strategy = fitter.settings.strategy
        self.path: list[Split] = []
        self.box = self.space.whole_domain()
        self.reference: Sample | None = None

    @property
    def remaining(self) -> list[int]:
        return [int(d) for d in np.flatnonzero(self.box == WHOLE)]

    @property
    def probability(self) -> float:
        """The probability that `box` is right, by equation (3): the product along the path."""
        return float(np.prod([split.probability for split in self.path]))

    @property
    def shortlist(self) -> int:
        """How many dimensions step 2 looks ahead from: those that are clearest by themselves.

        APCS flatters the hardest one. Going first it is judged on all points, and going later on
        only 1/M of them, although later it would have the least variance from the others.
        """
        d = self.space.dimensions
        return max((d + 1) // 2, 2) if d <= 20 else 3

    def steps(self) -> Steps[None]:
        """Repeat steps 2 to 5 until every dimension has its interval."""
        while self.remaining:
            split = self.choose_dimension()
            reserved = self.left - self.left // len(self.remaining)
            keep = reserved if self.strategy == "equal" else 0
            while self.left > keep:
                fresh = yield from self.sample(split, min(self.increment, self.left - keep))
                split, stay = self.stay_or_leave(split.dimension)
                if not (stay and fresh):
                    break
            self.choose_interval(split)

    def concluded(self, fitter: Fitter) -> "Sweep":
        """Return a copy that has chosen every interval, on the samples at hand."""
        sweep = Sweep(fitter, self.number, 0, self.confidence)
        sweep.path = self.path.copy()
        sweep.box = self.box
        sweep.reference = self.reference
        sweep.propose()
        return sweep

    def choose_dimension(self) -> Split:
        """Take step 2: choose the dimension with the highest APCS, at equal budgets for all."""
        remaining = self.remaining
        if self.strategy == "equal" or len(remaining) == 1:
            split = Split(self.fit(remaining[:1])[0], 0)
            self._log("dimension", split)
            return split
        own, sample = self.fit(remaining)
        budget = self.left / len(remaining)
        errors = own.error(budget)
        rows = sorted(errors.argsort(kind="stable")[: self.shortlist].tolist())
        ahead = self._ahead([Split(own, row) for row in rows], sample)
        later = ahead.error(budget).reshape(len(rows), -1)
        scores = {r: apcs(self.strategy, errors[r], e) for r, e in zip(rows, later, strict=True)}
        # Ties, as where (15) is zero for all, go to the dimension that is clearest by itself.
        split = Split(own, max(rows, key=lambda r: (round(scores[r], 9), -errors[r])))
        self._log("dimension", split, ahead, apcs={remaining[r]: s for r, s in scores.items()})
        return split

    def sample(self, split: Split, count: int) -> Steps[int]:
        """Take step 3: spread `count` uniform points over the intervals by OCBA."""
        allocation = split.splits.allocate(split.row, count)
        self._log("sample", split, allocation=allocation)
        boxes = np.tile(self.box, (count, 1))
        boxes[:, split.dimension] = np.repeat(np.arange(len(allocation)), allocation)
        before = self.archive.spent
        yield self.ask_uniform(boxes, self.fitter.rng, "lookahead")
        fresh = self.archive.spent - before
        self.left -= fresh
        return fresh

    def stay_or_leave(self, dimension: int) -> tuple[Split, bool]:
        """Take step 4: refit, and stay only if that beats saving the budget for later."""
        own, sample = self.fit([dimension])
        split = Split(own, 0)
        others = len(self.remaining) - 1
        decided = 1 - others / self.space.dimensions
        if self.confidence and self.probability * split.probability >= self.confidence**decided:
            self._log("confident", split)
            return split, False
        if self.strategy == "equal" or not others or not self.left:
            return split, True
        ahead = self._ahead([split], sample)
        stays, stay, leave = stay_or_leave(self.strategy, own, ahead, self.left)
        self._log("stay" if stays else "leave", split, ahead, stay=stay, leave=leave)
        return split, stays

    def choose_interval(self, split: Split) -> None:
        """Take step 5: keep the interval that most probably holds the minimum."""
        self._log("interval", split)
        self.path.append(split)
        self.box = child(self.box, split.dimension, split.interval)

    def fit(self, dimensions: list[int]) -> tuple[Splits, BoxSample]:
        """Split the current box along each of the dimensions."""
        sample = self.archive.sample_in(self.box)
        whole = sample.whole()
        at_the_top = self.reference is None or (self.box == WHOLE).all()
        if at_the_top or len(whole.untied) >= REFERENCE_SIZE:
            self.reference = whole
        assert self.reference is not None
        wanted = [(self.box, sample, d) for d in dimensions]
        return self.fitter.split(wanted, self.reference), sample

    def _ahead(self, chosen: list[Split], sample: BoxSample) -> Splits:
        """Split each choice's best interval along each of the other dimensions."""
        assert self.reference is not None
        wanted = []
        for split in chosen:
            step = split.dimension, split.interval
            box = child(self.box, *step)
            inner = sample.narrow(*step)
            wanted += [(box, inner, d) for d in self.remaining if d != split.dimension]
        return self.fitter.split(wanted, self.reference)

    def _log(self, step: str, split: Split, ahead: Splits | None = None, **more: Any) -> None:
        self.fitter.record.decisions.append(
            Decision(
                step,
                self.number,
                self.archive.spent,
                self.left,
                split.dimension,
                split.number,
                split.interval,
                split.probability,
                (ahead.first, ahead.first + len(ahead.rows)) if ahead else (0, 0),
                **more,
            )
        )


def least_intervals(
    space: Space, path: Sequence[Split], box: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return (draw, dimension, interval): the least intervals in a draw of each split on the path.

    The splits' draws are paired evenly, so that the count for `box` is equation (3).
    """
    holds = np.zeros((findings.DRAWS, *space.exists.shape), dtype=bool)
    right = np.ones(findings.DRAWS, dtype=bool)
    for split in path:
        alpha = split.splits.alpha[split.row]
        least = (alpha <= np.fmin.reduce(alpha)).T
        least = least[np.lexsort([*least.T, ~least[:, box[split.dimension]]])]
        for rows in (np.flatnonzero(right), np.flatnonzero(~right)):
            picks = np.arange(len(rows)) * len(least) // max(len(rows), 1)
            holds[rng.permutation(rows), split.dimension] = least[picks]
        right &= holds[:, split.dimension, box[split.dimension]]
    return holds
