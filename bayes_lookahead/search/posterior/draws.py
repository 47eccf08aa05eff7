"""The draws of every box's minimum, over which each stated probability is a count."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.weibull.estimate import ENOUGH, Estimate, estimate
from bayes_lookahead.search.posterior.findings import DRAWS, RIVALS, Boxes, Findings
from bayes_lookahead.search.posterior.fits import Progress, State, fit_boxes
from bayes_lookahead.space import Space

#: The chance that a search is nearer to its minimum than its Weibull says, and the part of that in
#: which it is as near as the values can show.
NEARER = 0.3
ARRIVED = 0.1
#: On rounded values, the chance that a converged search has k rounding steps to go falls as k to
#: minus this power.
ROUNDED_TAIL = 0.4


class Assumptions(NamedTuple):
    """What turns findings into claims: the landscape with its constants, and how to fit."""

    landscape: str
    constants: multistart.Constants
    fit: FitOptions


@dataclass(frozen=True)
class BoxDraws:
    """Posterior draws of each box's minimum."""

    boxes: Boxes
    #: Each box's own Weibull, and what its search showed.
    fits: list[Estimate]
    progress: list[Progress]
    #: (box, draw): each box's minimum. It is +inf for a rest that is empty.
    alpha: np.ndarray
    #: (draw, dimension, interval): whether the interval holds a global minimizer.
    holds: np.ndarray
    #: (draw,): the minimum that the answer lies at, and what its search has yet to gain.
    local: np.ndarray
    remaining: np.ndarray
    #: The draws of the multistart model, where there is one.
    multistart_draws: multistart.Draws | None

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


def _under_likely_options(
    space: Space, data: multistart.Minima, drawn: multistart.Draws, rng: np.random.Generator
) -> multistart.Draws:
    """Return the draws with the options of their lower minima weighed by what is known of each.

    Under another option, such a minimum lies its gap plus that option's shortfall below all that
    is known there. So the draw keeps that option with probability (gap / (gap + shortfall))², and
    otherwise takes that of the best point. Options that were too little searched come first.
    """
    points = drawn.point.copy()
    axes, _ = space.options
    for axis in np.flatnonzero(space.unordered) if len(data.option_shortfalls) else ():
        intervals = space.cell(points)[:, axis]
        other = (intervals != space.cell(data.point)[axis]) & (drawn.gap > 0)
        options = axes.searchsorted(axis) + intervals[other]
        if len(data.option_chances) and (chances := data.option_chances * (axes == axis)).any():
            options = rng.choice(len(chances), other.sum(), p=chances / chances.sum())
        gap = drawn.gap[other] / data.unit
        kept = rng.random(len(gap)) < (gap / (gap + data.option_shortfalls[options])) ** 2
        points[other, axis] = np.where(kept, space.options[1][options], data.point[axis])
    return drawn._replace(point=points)


def _with_rival_options(
    space: Space,
    data: multistart.Minima,
    c: multistart.Constants,
    drawn: multistart.Draws,
    rng: np.random.Generator,
) -> multistart.Draws:
    """Return the draws with the lower minima of options that were too little searched."""
    if not data.option_chances.any():
        return drawn
    size = len(drawn.gap), len(data.option_chances)
    wins = rng.random(size) < data.option_chances
    gains = wins * rng.exponential(data.unit * data.option_gains, size)
    points = drawn.point.copy()
    lower = gains.any(axis=1)
    near = multistart.place(data, c, lower, np.zeros_like(lower), space.unordered, rng)
    near = np.where(space.unordered, data.point, near)
    points[lower] = space.switched(near, gains.argmax(axis=1))[lower]
    return drawn._replace(gap=np.maximum(drawn.gap, gains.max(axis=1)), point=points)


def _multistart(
    space: Space, found: Findings, assumed: Assumptions, rng: np.random.Generator
) -> multistart.Draws | None:
    """Draw from the multistart model, with an equal share of the draws for each set of its data."""
    if not found.minima:
        return None
    size = DRAWS // len(found.minima)
    c = assumed.constants
    fit = assumed.fit
    if len(found.minima) > 1:  # NUTS would have to be tuned again for each.
        fit = replace(fit, sampler="quadrature")
    parts = []
    for data in found.minima:
        centred = data._replace(point=space.centred(data.point))
        if assumed.landscape == "single":
            drawn = multistart.single_basin(centred, c, space.unordered, size, rng)
        else:
            drawn = multistart.sample(centred, c, fit, space.unordered, size, rng)
        drawn = _under_likely_options(space, centred, drawn, rng)
        drawn = _with_rival_options(space, centred, c, drawn, rng)
        points = drawn.point + (data.point - centred.point)
        # Nothing is known of a parameter that only a lower minimum's options have.
        unknown = (drawn.gap > 0)[:, None] & ~space.active(data.point)
        points[unknown] = rng.random(np.count_nonzero(unknown))
        parts.append(drawn._replace(point=points))
    return multistart.Draws._make(map(np.concatenate, zip(*parts, strict=True)))


def _cells(
    space: Space,
    found: Findings,
    drawn: multistart.Draws,
    thresholds: np.ndarray,
    minimum: np.ndarray,
) -> np.ndarray:
    """Return (draw, dimension): the cell of the minimizer.

    A lower minimum lies where the multistart model has it, unless the threshold of a box with a
    search under way reaches it. A threshold that borrows from other boxes is wide for want of
    values, and so does not count.
    """
    points = drawn.point
    if found.shift is not None:
        points = space.clipped(points + found.shift)
    elif found.feasibility:
        points = found.feasibility.within(space, drawn)
    cells = space.cell(points)
    reach = np.where(drawn.gap > 0, minimum, -np.inf)
    for k, one in enumerate(found.progress):
        fitted = len(np.unique(one.blocks[one.blocks < np.inf])) >= ENOUGH
        if k and one.state is State.UNDER_WAY and fitted and not found.settled:
            cells[thresholds[k] < reach] = found.boxes.cells[k]
            reach = np.minimum(reach, thresholds[k])
    return cells


def _to_threshold(found: Findings, fit: Estimate, rng: np.random.Generator) -> np.ndarray:
    """Draw the distance from the best value down to its box's threshold.

    A descent's last step may gain many digits, which no fit to the earlier ones foresees. So in a
    share of the draws, it is log-uniformly nearer.
    """
    remaining = np.clip(found.best - fit.alpha, 0.0, PENALTY)
    digits = np.maximum(NEARER - rng.random(DRAWS), 0) / (NEARER - ARRIVED)
    return remaining * (found.resolution / np.maximum(remaining, found.resolution)) ** digits


def _behind_rounding(found: Findings, rng: np.random.Generator) -> np.ndarray:
    """Draw what a search that has converged on rounded values has yet to gain.

    Rounding hides the last steps, on which a Weibull would rest. With n searches at this minimum,
    over one rounding step remains with probability 1 / (n + 2), by the rule of succession.
    """
    [data] = found.minima
    chances = (rng.permutation(DRAWS) + 0.5) / DRAWS
    steps = ((data.hits.sum() + 2) * chances) ** (-1 / ROUNDED_TAIL)
    return np.asarray(np.minimum(steps * found.resolution, data.unit))


def _remaining(found: Findings, fit: Estimate, rng: np.random.Generator) -> np.ndarray:
    """Draw what the leading search has yet to gain.

    A distance that the values cannot resolve is rounded down and up in turn.
    """
    if found.progress[0].state is State.CONVERGED and found.resolution > found.unseen:
        remaining = _behind_rounding(found, rng)
    else:
        remaining = _to_threshold(found, fit, rng)
    rounded = np.resize([0.0, 0.0 if fit.route == "exact" else found.resolution], DRAWS)
    return np.where(remaining < found.resolution, rounded, remaining)


def _of_domain(found: Findings, options: FitOptions, rng: np.random.Generator) -> np.ndarray:
    """Draw the minimum from the whole domain's own tail.

    The least of many boxes' draws follows the widest of them, and covers badly. So a sweep's
    splits say where the minimum is, and this tail says how low.
    """
    whole = found.uniform.sample()
    [root] = estimate([whole], options, DRAWS, rng)
    minimum = np.minimum(root.alpha, found.best)
    if len(whole.values) < 3:  # Too few for any tail.
        minimum[::2] = -np.inf
    return np.asarray(minimum + (found.level - found.best))


def _least_in_sweep(boxes: Boxes, holds: np.ndarray) -> np.ndarray:
    """Return (box, draw): a cell is least where each of its intervals holds a minimizer."""
    named = holds[:, np.arange(holds.shape[1]), boxes.cells[:-1]].all(axis=2).T
    rest = holds.sum(axis=2).prod(axis=1, dtype=float) > named.sum(axis=0)
    return np.vstack([named, rest])


def _limited(found: Findings, values: np.ndarray) -> np.ndarray:
    """Return draws of a minimum, held between the findings' floor and ceiling."""
    if found.ceiling is not None:
        values = np.resize([-np.inf, found.ceiling], DRAWS)
    return np.asarray(np.maximum(values, found.floor))


def _likeliest(boxes: Boxes, least: np.ndarray) -> tuple[np.ndarray, Boxes, np.ndarray]:
    """Return the numbers of the likeliest `RIVALS`, those boxes, and their rows of `least`.

    The selected box stays first. The rival with the lowest value is always among them, and those
    that are left out join the rest of the domain.
    """
    ranked = 1 + np.argsort(-least[1:-1].sum(axis=1), kind="stable")
    if 1 in ranked[RIVALS:]:
        ranked = np.insert(ranked[ranked != 1], RIVALS - 1, 1)
    merged = np.r_[ranked[RIVALS:], -1]
    kept = np.r_[0, ranked[:RIVALS]]
    least = np.vstack([least[kept], least[merged].any(axis=0)])
    seen = np.r_[kept, merged[boxes.values[merged].argmin()]]
    kept = np.r_[kept, -1]
    return kept, Boxes(boxes.cells[kept], boxes.points[seen], boxes.values[seen]), least


def conclude(
    space: Space, found: Findings, assumed: Assumptions, rng: np.random.Generator
) -> BoxDraws:
    """Return the draws over boxes that follow from a run's findings.

    The global minimum is the leading box's threshold, less the multistart model's gap to any lower
    minimum. Where the best value is the minimum, each box in which it was seen holds a minimizer.
    """
    boxes = found.boxes
    drawn = _multistart(space, found, assumed, rng)
    fits = fit_boxes(boxes.cells, found.progress, found.uniform, assumed.fit, DRAWS, rng)
    thresholds = np.array([fit.alpha for fit in fits])
    remaining = np.zeros(DRAWS)
    if not found.settled:
        thresholds = thresholds + (found.level - found.best)
    if found.holds is not None:
        minimum = _of_domain(found, assumed.fit, rng)
        local = minimum
        least = _least_in_sweep(boxes, found.holds)
        holds = found.holds
    else:
        if not found.settled:
            remaining = _remaining(found, fits[0], rng)
        local = found.level - remaining
        gap = drawn.gap if drawn else 0.0
        minimum = local - gap
        cells = np.tile(boxes.cells[0], (DRAWS, 1))
        if drawn:
            cells = _cells(space, found, drawn, thresholds, minimum)
        elif found.shift is not None:
            cells = space.cell(boxes.points[0] + found.shift)
        shared = ((gap == 0) & (remaining <= found.unseen)) | (minimum == found.level)
        least = boxes.holding(cells) | (found.tied[:, None] & shared)
        holds = space.one_hot(cells) | (found.tied_intervals & shared[:, None, None])
    kept, boxes, least = _likeliest(boxes, least)
    seen = boxes.values
    if found.means is not None:
        thresholds = np.minimum(found.means, PENALTY)
        seen = np.full(len(kept), np.inf)
    alpha = box_minima(thresholds[kept], seen, _limited(found, minimum), least)
    if len(kept) > space.count(space.counts):
        alpha[-1] = np.inf
    samples = [fits[k] for k in kept], [found.progress[k] for k in kept]
    return BoxDraws(boxes, *samples, alpha, holds, _limited(found, local), remaining, drawn)
