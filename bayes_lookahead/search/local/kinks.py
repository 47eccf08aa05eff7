"""A test for a kink, such as a maximum or an absolute value has, in the objective or a constraint.

A method that assumes a smooth function comes to rest at a kink, whether or not that is a minimum.
The test takes second differences over two lengths h, along one random direction d:

    S(h) = f(x + h d) + f(x − h d) − 2 f(x)

On a smooth function S grows as h², and across a kink as h. It grows faster than even h⁴, as
on a flat bottom, if only the longer length crosses a kink. That holds up a search that is still
under way. The test takes four evaluations.
"""

import numpy as np

from bayes_lookahead.search.engine.searcher import Steps
from bayes_lookahead.search.local.search import LocalSearch

#: The shorter length is at least this, in widths of the domain. The other is the second times it.
SHORTEST = 1e-5
LONGER = 16
#: The shorter length, and a second difference that counts, span at least so many rounding errors.
ROUNDINGS = 30
#: Values that need a longer length than this are too coarse for the test.
LONGEST = 0.05
#: A constraint whose first difference is below this share of S rises alike on both sides.
ALIKE = 0.15


def _differences(search: LocalSearch, moves: np.ndarray) -> Steps[np.ndarray]:
    """Return (2, move, output): the first difference and S for each move, or NaN at a failure.

    Where cheap constraints turn a move aside, the middle is taken between its two ends.
    """
    space = search.space
    point = search.reached.point
    ends = space.beside(space.project(np.vstack([point + moves, point - moves])), point)
    middles = (ends[: len(moves)] + ends[len(moves) :]) / 2
    turned = np.abs(middles - point).max(axis=1) > 1e-9 * np.abs(moves).max(axis=1)
    middles = np.where(turned[:, None], space.project(middles), point)
    outputs = yield from search.outputs_of(np.vstack([ends, middles]))
    forth, back, middle = np.split(np.where(outputs < np.inf, outputs, np.nan), 3)
    return np.array([forth - back, forth + back - 2 * middle])


def at_kink(search: LocalSearch, length: float = 0.0) -> Steps[bool]:
    """Return whether a kink passes through a search's best point.

    A search that is under way gives the `length` of its steps. For it, the middle of a narrow
    feasible band does not count as a kink, since a trust region follows such a band better.
    """
    archive = search.archive
    point = search.reached.point
    axes = search.space.active_axes(point, ~search.space.discrete)
    here = archive.outputs[search.row]
    scales = np.r_[archive.unit(), archive.constraint_scales()]
    noise = max(archive.rounding.step(here[0]) / scales[0], search.space.min_step[axes].max())
    lengths = max(length, SHORTEST, ROUNDINGS * noise) * np.array([1, LONGER])
    at = search.space.centred(point)[axes]
    free = axes[np.minimum(at, 1 - at) > lengths[1]]
    if not len(free) or lengths[1] > LONGEST:
        return False
    direction = np.zeros(len(point))
    direction[free] = search.rng.normal(size=len(free))
    moves = lengths[:, None] * direction / np.abs(direction).max()
    (_, first), (near, far) = np.abs((yield from _differences(search, moves)))
    errors = max(noise, 1e-15) * scales + archive.rounding.arithmetic(1.0) * np.abs(here)
    # A constraint counts only if it is about as near to its limit as the test has looked.
    active = here > -LONGER * far
    if length:
        active &= first > ALIKE * far
    active[0] = True
    least = ROUNDINGS * errors / 3
    kinked = (near > least) & (far < LONGER**1.5 * near)
    if length:
        kinked |= far > LONGER**4.5 * np.maximum(near, least)
    return bool((active & kinked).any())
