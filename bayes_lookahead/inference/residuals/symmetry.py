"""Terms of a model that can change places, as two peaks can (label switching; Stephens, 2000).

Two minima that hold the same values in another order suggest an exchange of parameters, and so do
parameters with the same bounds. Each suggestion is tried at the best fit. If the model's response
is the same there and at one more point, and the exchanged parameters have the same prior, the
posterior has that symmetry: one surrogate then serves all copies of a minimum.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import optimize

from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.laplace import Laplace
from bayes_lookahead.space import Parameter, Space

#: Axis d of an image takes the value of axis `exchange[d]`.
type Exchange = tuple[int, ...]

#: The most copies of one minimum, and the most exchanges that are tried for each parameter.
MAX_COPIES = 720
TRIES = 4
#: Bounds may differ where they are so many standard errors away.
REACH = 8.0
#: Two responses are the same within this share of their distance from a typical one.
SAME = 1e-4


def _swap(size: int, first: Sequence[int], second: Sequence[int]) -> Exchange:
    axes = np.arange(size)
    axes[[*first, *second]] = [*second, *first]
    return tuple(axes.tolist())


def _generated(size: int, generators: list[Exchange]) -> list[Exchange]:
    """Return all products of some exchanges, with the identity first."""
    group = {tuple(range(size)): None}
    queue = list(group)
    for one in queue:
        for product in (tuple(one[d] for d in other) for other in generators):
            if product not in group and len(group) <= MAX_COPIES:
                group[product] = None
                queue.append(product)
    return queue


def _kinds(space: Space) -> np.ndarray:
    """Return (D,): the first axis that is declared like each. A Choice is like no other."""
    declared = [space.parameters[name] for name in space.free_names]
    return np.array(
        [d if space.unordered[d] else declared.index(p) for d, p in enumerate(declared)]
    )


def _by_bounds(space: Space) -> Iterator[list[Exchange]]:
    """Yield the swaps of the first term with each other, if the kth of each kind form term k."""
    kinds = _kinds(space)
    by_count = defaultdict(list)
    for kind in np.unique(kinds):
        by_count[np.count_nonzero(kinds == kind)].append(np.flatnonzero(kinds == kind))
    for count, members in by_count.items():
        terms = np.transpose(members).tolist()
        if count > 1:
            yield [_swap(len(kinds), terms[0], term) for term in terms[1:]]


def _shifted(exchange: Exchange) -> Iterator[Exchange]:
    """Yield the swaps of the first term that an exchange moves with others of the same layout."""
    size = len(exchange)
    orbits = np.array(_generated(size, [exchange]))
    first = np.unique(orbits.min(axis=0)[orbits.min(axis=0) < orbits.max(axis=0)])
    for shift in range(-first.min(), size - first.max()):
        if not np.isin(first + shift, first).any():
            yield _swap(size, first.tolist(), (first + shift).tolist())


def _between(space: Space, best: Laplace, other: np.ndarray) -> Exchange | None:
    """Return the exchange that takes the best fit to within its errors of another point, if any."""
    x = space.to_user(best.point)
    errors = (best.errors.clip(1e-6, 0.01) * space.derivative(x))[None]
    costs = np.abs(space.to_user(other)[space.free, None] - x[space.free]) / errors
    places = optimize.linear_sum_assignment(costs + 0.1 * (1 - np.eye(len(costs))))
    return tuple(places[1].tolist()) if costs[places].max() < 1 else None


def exchanged(space: Space, points: np.ndarray, exchanges: np.ndarray) -> np.ndarray:
    """Return (..., D): points of the cube with their values exchanged, if that keeps them in it."""
    points, exchanges = np.broadcast_arrays(points, exchanges)
    x = space.to_user(points)
    x[..., space.free] = np.take_along_axis(x[..., space.free], exchanges, axis=-1)
    inside = ((x >= space.bounds[:, 0]) & (x <= space.bounds[:, 1])).all(axis=-1, keepdims=True)
    moved = inside & (exchanges != np.arange(space.dimensions))
    return np.where(moved, space.to_unit(x.clip(*space.bounds.T)), points)


def image(space: Space, point: np.ndarray, exchange: Exchange) -> np.ndarray | None:
    """Return a point of the cube with its values exchanged, or None if that is not allowed."""
    x = space.to_user(point)
    x[space.free] = x[space.free][list(exchange)]
    moved = np.array(exchange) != np.arange(len(exchange))
    allowed = space.nearest(x)[1].all() and space.allows(x[None])[0]
    movable = ~space.unordered & space.active(point)
    return space.to_unit(x) if allowed and movable[moved].all() else None


def same(evaluated: Evaluated, row: int, other: int) -> bool:
    """Return whether two feasible points have the same response."""
    if not evaluated.worked[other] or (evaluated.constr[other] > 0).any():
        return False
    used = evaluated.misfit.used
    here, there, *rest = evaluated.table([row, other, *np.flatnonzero(evaluated.worked)[:9]])[
        :, used
    ]
    typical = np.median(np.abs(np.array(rest) - here).max(axis=1))
    return bool(
        np.abs(there - here).max() <= SAME * min(typical, np.abs(here).max() + 1e-3 * typical)
    )


class Symmetry:
    """What is known of a model's exchanges.

    Attributes
    ----------
    group : (copy, D), the exchanges that leave the posterior as it is. The identity is first.
    copies : The rows of the best fit's other images, which fit as well.
    """

    def __init__(self, size: int) -> None:
        self.group = np.arange(size)[None]
        self.copies: list[int] = []
        self._tried: set[Exchange] = set()
        self._matched: list[Exchange] = []
        self._exact: list[Exchange] = []

    def _suggestions(self, space: Space, best: Laplace, others: np.ndarray) -> Iterator[Exchange]:
        for swaps in _by_bounds(space):
            yield from swaps if swaps[0] in self._matched else swaps[:1]
        yield from filter(None, (_between(space, best, other) for other in others))
        for one, other in combinations(self._matched, 2):
            yield from _generated(len(one), [one, other])
        for one in self._matched:
            yield from _generated(len(one), [one])
            yield from _shifted(one)

    def untried(self, space: Space, best: Laplace, others: np.ndarray) -> Exchange | None:
        """Return the next exchange to try, given the `others` (point, D) that fit as well."""
        known = self._tried | set(map(tuple, self.group.tolist()))
        if len(self._tried) >= TRIES * space.dimensions:
            return None
        for exchange in self._suggestions(space, best, others):
            point = None if exchange in known else image(space, best.point, exchange)
            if point is not None and np.abs(point - best.point).max() > 1e-6:
                return exchange
        return None

    def may_fold(self, evaluated: Evaluated, best: Laplace, exchange: Exchange) -> bool:
        """Return whether an exchange leaves the prior as it is, as far as the posterior reaches."""
        space = evaluated.space
        group = np.array(_generated(space.dimensions, [*self._exact, exchange]))
        declared = [space.parameters[name] for name in space.free_names]
        laws = [replace(p, low=0, high=0) if isinstance(p, Parameter) else p for p in declared]
        kinds = np.array([laws.index(law) for law in laws])
        x = space.to_user(best.point)
        reach = x[space.free] + np.outer([-1, 1], REACH * best.errors * space.derivative(x))
        own = reach.clip(space.low, space.high)[:, group]
        within = (reach[:, group].clip(space.low, space.high) == own).all()
        free = not (space.region or evaluated.constr.size)
        return bool(free and within and len(group) <= MAX_COPIES and (kinds[group] == kinds).all())

    def note(self, exchange: Exchange, copy: int | None, exact: bool) -> None:
        """Note a trial: the row of the `copy` if it is one, and whether the symmetry is `exact`."""
        self._tried.add(exchange)
        if copy is not None:
            self._matched.append(exchange)
            self.copies += [] if exact else [copy]
        if exact:
            self._exact.append(exchange)
            self.group = np.array(_generated(len(exchange), self._exact))

    def nearest(self, space: Space, points: np.ndarray, cloud: np.ndarray) -> np.ndarray:
        """Return each point's image that lies nearest to the middle of a cloud of points."""
        images = exchanged(space, points[:, None], self.group[None])
        distances = np.square((images - cloud.mean(axis=0)) / (cloud.std(axis=0) + 1e-100))
        return np.asarray(images[np.arange(len(points)), distances.sum(axis=2).argmin(axis=1)])
