"""The draws of every box's minimum, over which each stated probability is a count."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_lookahead.inference.tail import PENALTY
from bayes_lookahead.search.boxes.evidence import tolerance
from bayes_lookahead.search.boxes.posterior import HERE, Belief
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.space import Space

#: Draws in a result: a multiple of the published method's, and enough to read 1 in 100.
DRAWS = 2048
#: Runner-up boxes, chosen among twice as many cells with the lowest values.
RIVALS = 5
#: A leading search with this stride has not shown that any box holds a minimizer, whatever ties.
WANDERING = 0.5


@dataclass(frozen=True)
class Boxes:
    """The selected cell, its rivals, and last the rest of the domain, with the best seen in each.

    A box in which nothing was seen has the value +inf and a point of NaN.
    """

    cells: np.ndarray
    points: np.ndarray
    values: np.ndarray

    @classmethod
    def lowest(cls, ledger: Ledger, selected: np.ndarray, rivals: int = 2 * RIVALS) -> "Boxes":
        space = ledger.space
        seen, values = space.cell(ledger.points.all), ledger.values.all.copy()
        cells, rows = [selected], []
        for _ in range(rivals + 1):
            here = (seen == cells[-1]).all(axis=1)
            rows.append(int(np.where(here, values, np.inf).argmin()))
            rows[-1] = rows[-1] if here[rows[-1]] and values[rows[-1]] < np.inf else -1
            values[here] = np.inf
            if values.min() == np.inf or len(rows) > rivals:
                break
            cells.append(seen[values.argmin()])
        rows.append(int(values.argmin()) if values.min() < np.inf else -1)
        found = np.array(rows) >= 0
        return cls(
            np.array([*cells, space.root()]),
            np.where(found[:, None], ledger.points.all[rows], np.nan),
            np.where(found, ledger.values.all[rows], np.inf),
        )

    def holding(self, cells: np.ndarray) -> np.ndarray:
        """(box, draw): which box each of the cells lies in."""
        named = (self.cells[:-1, None] == cells).all(axis=2)
        return np.vstack([named, ~named.any(axis=0)])


@dataclass(frozen=True)
class BoxDraws:
    boxes: Boxes
    #: (box, draw): each box's minimum. It is +inf for a rest that is empty.
    alpha: np.ndarray
    #: (draw, dimension, interval): whether the interval holds a global minimizer.
    holds: np.ndarray
    #: In each draw, what the leading search has yet to descend.
    drop: np.ndarray | float = 0.0

    @cached_property
    def minimum(self) -> np.ndarray:
        return np.asarray(self.alpha.min(axis=0))

    @cached_property
    def p_least(self) -> np.ndarray:
        return np.asarray((self.alpha == self.minimum).mean(axis=1))


def assemble(
    space: Space,
    boxes: Boxes,
    minimum: np.ndarray,
    least: np.ndarray,
    holds: np.ndarray,
    excess: np.ndarray | float = np.inf,
) -> BoxDraws:
    """Boxes marked `least` have the minimum. Another's lies `excess` above, or at its best seen.

    Rivals beyond the likeliest `RIVALS` are merged into the rest.
    """
    alpha = np.minimum(boxes.values[:, None], np.maximum(minimum, -PENALTY) + excess)
    alpha = np.where(least, minimum, np.maximum(alpha, np.nextafter(minimum, np.inf)))
    if len(boxes.cells) > np.prod(space.counts, dtype=float):
        alpha[-1] = np.inf
    ranked = 1 + np.argsort(-least[1:-1].sum(axis=1), kind="stable")
    merged = np.r_[ranked[RIVALS:], -1]
    alpha[-1] = alpha[merged].min(axis=0)
    kept = np.r_[0, ranked[:RIVALS]]
    seen = np.r_[kept, merged[boxes.values[merged].argmin()]]
    kept = np.r_[kept, -1]
    return BoxDraws(
        Boxes(boxes.cells[kept], boxes.points[seen], boxes.values[seen]), alpha[kept], holds
    )


def _ties(ledger: Ledger, boxes: Boxes, within: float) -> tuple[np.ndarray, np.ndarray]:
    """The boxes, and the intervals, in which the best value was seen."""
    space, level = ledger.space, ledger.best + within
    cells = space.cell(ledger.points.all[ledger.values.all <= level])
    return boxes.values <= level, space.marks(cells).any(axis=0)


def strays(belief: Belief, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """How far above the minimum another box's lies, if nothing lower was seen in it."""
    with np.errstate(over="ignore"):
        return np.asarray(belief.scale * rng.exponential(size=shape) ** (1 / belief.shape))


def from_belief(
    ledger: Ledger, belief: Belief, stride: float, rng: np.random.Generator
) -> BoxDraws:
    """Where the best value is the minimum, each box in which it was seen holds a minimizer."""
    space, selected = ledger.space, ledger.space.cell(ledger.best_point)
    boxes, minimum = Boxes.lowest(ledger, selected), ledger.best - belief.gap
    tied, intervals = _ties(ledger, boxes, tolerance(ledger))
    unseen = max(ledger.rounding.arithmetic(ledger.best) * 1e4, 1e-9 * ledger.spread())
    shared = ((belief.where == HERE) & (belief.gap <= unseen)) | (minimum == ledger.best)
    shared &= stride < WANDERING
    least = boxes.holding(belief.cell) | (tied[:, None] & shared)
    holds = space.marks(belief.cell) | (intervals & shared[:, None, None])
    found = assemble(space, boxes, minimum, least, holds, strays(belief, least.shape, rng))
    return replace(found, drop=belief.drop)


def from_intervals(
    ledger: Ledger, selected: np.ndarray, minimum: np.ndarray, holds: np.ndarray
) -> BoxDraws:
    """A cell is least where each of its intervals holds a minimizer."""
    boxes, axes = Boxes.lowest(ledger, selected), np.arange(len(selected))
    named = holds[:, axes, boxes.cells[:-1]].all(axis=2).T
    rest = holds.sum(axis=2).prod(axis=1, dtype=float) > named.sum(axis=0)
    return assemble(ledger.space, boxes, minimum, np.vstack([named, rest]), holds)


def unbounded(draws: BoxDraws, value: float) -> BoxDraws:
    """The same boxes are least, but the minimum is only known not to lie above `value`."""
    minimum = np.resize([-np.inf, value], DRAWS)
    above = np.maximum(draws.boxes.values[:, None], np.nextafter(value, np.inf))
    return replace(draws, alpha=np.where(draws.alpha == draws.minimum, minimum, above))


def certain(ledger: Ledger) -> BoxDraws:
    """For a domain of which every point is known."""
    space = ledger.space
    boxes = Boxes.lowest(ledger, space.cell(ledger.best_point))
    tied, intervals = _ties(ledger, boxes, 0.0)
    least, holds = np.tile(tied[:, None], DRAWS), np.tile(intervals, (DRAWS, 1, 1))
    return assemble(space, boxes, np.full(DRAWS, ledger.best), least, holds)
