"""A descent to the nearest minimum, on continuous and integer axes in turn."""

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger, Request, Task
from bayes_lookahead.search.local.ends import End, Ends
from bayes_lookahead.search.local.gradient import Gradient
from bayes_lookahead.search.local.modelled import LOCAL, ORIGIN, Modelled

#: A quadratic in more dimensions has too many terms for a fit to repay them.
MAX_MODELLED = 12
#: SLSQP's first step, over the trust radius. Its line search shortens a step cheaply.
GRADIENT_REACH = 2.5
#: The longest compass step, in widths of the domain.
COMPASS = 0.25


def _compass(ledger: Ledger, end: End, stride: float) -> Task[None]:
    """Step along the integer axes, ever shorter, until no neighbour is lower."""
    space = ledger.space
    moves = np.eye(space.dimensions)[space.integer]

    def evaluate(points: np.ndarray) -> Task[np.ndarray]:
        points = space.snap(points)
        values = yield Request(points, ORIGIN)
        end.offer(points, values)
        return values

    while True:
        point, value = end.point, end.value
        unit = space.step(point)
        steps = moves * np.maximum(stride, unit)
        steps = np.vstack([steps, -steps])
        values = yield from evaluate(point + steps)
        if np.count_nonzero(values < value) > 1:
            yield from evaluate(point + steps[values < value].sum(axis=0, keepdims=True))
        if end.value == value:
            if stride <= unit[space.integer].min():
                return
            stride /= 2


def descend(
    ledger: Ledger,
    ends: Ends,
    end: End,
    radius: float,
    thrifty: bool,
    width: int,
    rng: np.random.Generator,
) -> Task[None]:
    """A `thrifty` descent saves evaluations by a model, and the other saves time by gradients."""
    space = ledger.space
    axes, modelled = np.flatnonzero(~space.integer), thrifty and space.dimensions <= MAX_MODELLED

    def continuous(radius: float) -> Task[None]:
        end.settled = False
        if modelled:
            yield from Modelled(ledger, ends, end, axes, width, rng).run(radius)
            radius = LOCAL / 10
        if not (end.settled or end.repeats or end.walled):
            yield from Gradient(ledger, ends, end, GRADIENT_REACH * radius).run()

    if len(axes) == space.dimensions:
        yield from continuous(radius)
        return
    end.settled = False
    if modelled and radius > LOCAL:
        yield from Modelled(ledger, ends, end, np.arange(space.dimensions), width, rng).run(radius)
        radius = LOCAL
        if end.repeats or (end.settled and end.value > ledger.best):
            return
    yield from _compass(ledger, end, min(radius, COMPASS))
    if not len(axes):
        end.settle(0.0)
    while len(axes) and not end.repeats:
        yield from continuous(radius)
        before, radius = end.value, min(radius, LOCAL)
        yield from _compass(ledger, end, 0.0)
        if end.value == before:
            return
