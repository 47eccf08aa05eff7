"""The draws of every box's minimum, over which each stated probability is a count."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.search.boxes.evidence import tolerance
from bayes_lookahead.search.boxes.feasibility import within_constraints
from bayes_lookahead.search.boxes.fits import BoxFit, fit_boxes
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.space import Space

#: Draws in a result: a multiple of the published method's, and enough to read 1 in 100.
DRAWS = 2048
#: Runner-up boxes, chosen among twice as many cells with the lowest values.
RIVALS = 5
#: While the leader still takes steps this long, a tie does not show that a box holds a minimizer.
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
    def lowest(cls, archive: Archive, selected: np.ndarray, rivals: int = 2 * RIVALS) -> "Boxes":
        """Return the `selected` cell, and the other cells with the lowest values seen."""
        space = archive.space
        seen, values = space.cell(archive.points.all), archive.values.all.copy()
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
            np.array([*cells, space.whole_domain()]),
            np.where(found[:, None], archive.points.all[rows], np.nan),
            np.where(found, archive.values.all[rows], np.inf),
        )

    def holding(self, cells: np.ndarray) -> np.ndarray:
        """Return (box, draw): whether each box holds the cell of each draw."""
        named = (self.cells[:-1, None] == cells).all(axis=2)
        return np.vstack([named, ~named.any(axis=0)])


@dataclass(frozen=True)
class BoxDraws:
    """Posterior draws of each box's minimum."""

    boxes: Boxes
    #: Each box's own Weibull.
    fits: list[BoxFit]
    #: (box, draw): each box's minimum. It is +inf for a rest that is empty.
    alpha: np.ndarray
    #: (draw, dimension, interval): whether the interval holds a global minimizer.
    holds: np.ndarray
    #: In each draw, the improvement that the leading search has yet to make.
    remaining: np.ndarray | float = 0.0
    #: The draws of the multistart model, where there is one.
    multistart_draws: multistart.Draws | None = None

    @cached_property
    def minimum(self) -> np.ndarray:
        """(draw,): the global minimum."""
        return np.asarray(self.alpha.min(axis=0))

    @cached_property
    def p_least(self) -> np.ndarray:
        """(box,): the probability that each box holds it. The first is `p_correct`."""
        return np.asarray((self.alpha == self.minimum).mean(axis=1))


def box_minima(
    thresholds: np.ndarray, seen: np.ndarray, minimum: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """Return (box, draw): each box's minimum, from its Weibull threshold.

    That is held above the global `minimum`, and at or below the best value `seen` in the box. In
    the draws where a box is `least`, it has the global minimum.
    """
    alpha = np.maximum(np.minimum(thresholds, seen[:, None]), -PENALTY)
    return np.where(least, minimum, np.maximum(alpha, np.nextafter(minimum, np.inf)))


def assemble(
    space: Space,
    boxes: Boxes,
    fits: list[BoxFit],
    minimum: np.ndarray,
    least: np.ndarray,
    holds: np.ndarray,
) -> BoxDraws:
    """Lay the draws out over boxes. Rivals beyond the likeliest `RIVALS` join the rest."""
    ranked = 1 + np.argsort(-least[1:-1].sum(axis=1), kind="stable")
    merged, kept = np.r_[ranked[RIVALS:], -1], np.r_[0, ranked[:RIVALS]]
    least = np.vstack([least[kept], least[merged].any(axis=0)])
    seen, kept = np.r_[kept, merged[boxes.values[merged].argmin()]], np.r_[kept, -1]
    boxes = Boxes(boxes.cells[kept], boxes.points[seen], boxes.values[seen])
    fits = [fits[k] for k in kept]
    alpha = box_minima(np.array([fit.estimate.alpha for fit in fits]), boxes.values, minimum, least)
    if len(kept) > np.prod(space.counts, dtype=float):
        alpha[-1] = np.inf
    return BoxDraws(boxes, fits, alpha, holds)


def _ties(archive: Archive, boxes: Boxes, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the boxes, and the parameters' intervals, in which the best value was seen."""
    space, level = archive.space, archive.best + within
    cells = space.cell(archive.points.all[archive.values.all <= level])
    return boxes.values <= level, space.one_hot(cells).any(axis=0)


def from_searches(
    archive: Archive,
    searches: LocalResults,
    multistart_draws: multistart.Draws,
    minima: multistart.Minima,
    options: FitOptions,
    rng: np.random.Generator,
) -> BoxDraws:
    """Join the boxes' fits with the multistart model's draws.

    The global minimum is the leading box's threshold, less the gap to any lower minimum. That lies
    where the model has it, unless the threshold of a box with a search under way reaches it. Where
    the best value is the minimum, each box in which it was seen holds a minimizer.
    """
    space, best = archive.space, archive.best
    boxes = Boxes.lowest(archive, space.cell(archive.best_point))
    fits = fit_boxes(archive, searches, boxes.cells, options, DRAWS, rng)
    remaining = np.clip(best - fits[0].estimate.alpha, 0.0, PENALTY)
    minimum, lower = best - remaining - multistart_draws.gap, multistart_draws.gap > 0
    cells = space.cell(within_constraints(archive, multistart_draws))
    reach = np.where(lower, minimum, -np.inf)
    for cell, (fit, search, _) in zip(boxes.cells[1:], fits[1:], strict=True):
        if search and not search.finished:
            cells[fit.alpha < reach], reach = cell, np.minimum(reach, fit.alpha)
    tied, intervals = _ties(archive, boxes, tolerance(archive))
    unseen = max(archive.rounding.arithmetic(best) * 1e4, 1e-9 * archive.objective_scale())
    shared = ((~lower & (remaining <= unseen)) | (minimum == best)) & (minima.step < WANDERING)
    least = boxes.holding(cells) | (tied[:, None] & shared)
    holds = space.one_hot(cells) | (intervals & shared[:, None, None])
    return replace(
        assemble(space, boxes, fits, minimum, least, holds),
        remaining=remaining,
        multistart_draws=multistart_draws,
    )


def from_intervals(
    archive: Archive,
    selected: np.ndarray,
    minimum: np.ndarray,
    holds: np.ndarray,
    options: FitOptions,
    rng: np.random.Generator,
) -> BoxDraws:
    """Lay out a sweep's draws. A cell is least where each of its intervals holds a minimizer."""
    boxes, axes = Boxes.lowest(archive, selected), np.arange(len(selected))
    fits = fit_boxes(
        archive, LocalResults(archive.space.axis_weights), boxes.cells, options, DRAWS, rng
    )
    named = holds[:, axes, boxes.cells[:-1]].all(axis=2).T
    rest = holds.sum(axis=2).prod(axis=1, dtype=float) > named.sum(axis=0)
    return assemble(archive.space, boxes, fits, minimum, np.vstack([named, rest]), holds)


def with_minimum(draws: BoxDraws, minimum: np.ndarray) -> BoxDraws:
    """Return draws in which the same boxes are least, with another global minimum."""
    alpha = np.maximum(draws.alpha, np.nextafter(minimum, np.inf))
    return replace(draws, alpha=np.where(draws.alpha == draws.minimum, minimum, alpha))


def unbounded(draws: BoxDraws, value: float) -> BoxDraws:
    """Return draws whose minimum is only known not to lie above `value`."""
    return with_minimum(draws, np.resize([-np.inf, value], DRAWS))


def certain(
    archive: Archive,
    searches: LocalResults,
    low: float | None,
    options: FitOptions,
    rng: np.random.Generator,
) -> BoxDraws:
    """Return the draws for a best value that has reached `low`, below which no value lies.

    With None, every point of the domain is known.
    """
    space, best = archive.space, archive.best
    boxes = Boxes.lowest(archive, space.cell(archive.best_point))
    fits = fit_boxes(archive, searches, boxes.cells, options, DRAWS, rng)
    for (fit, *_), value in zip(fits, boxes.values if low is None else (), strict=False):
        fit.alpha, fit.reason = np.full(DRAWS, value), "exhausted"
    tied, intervals = _ties(archive, boxes, 0.0)
    least, holds = np.tile(tied[:, None], DRAWS), np.tile(intervals, (DRAWS, 1, 1))
    minimum = np.resize([best if low is None else min(low, best), best], DRAWS)
    return assemble(space, boxes, fits, minimum, least, holds)
