"""The kinds of search that can enter the race, and which is next. The weights are set by hand."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.local.results import Kind, LocalResult
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.policy.descents import BoxDescent, OutlierDescent, UniformDescent
from bayes_lookahead.search.policy.pool import Pool
from bayes_lookahead.search.policy.wide_searches import Evolution, Grid, Scan
from bayes_lookahead.search.posterior.landscape import TYPICAL_COST

#: CMA-ES needs this many evaluations for each dimension to get anywhere.
CMA_NEEDS = 40
#: Its weight falls as the cost of a descent to this power, below the `TYPICAL_COST`. A descent that
#: cheap shows a smooth function.
ROUGHNESS = 4
#: The factors on its weight for a minimum in the selected box, and along a constraint.
INSIDE_WEIGHT = 0.5
CONSTRAINED_WEIGHT = 0.25
#: Against a descent's 1: the weights of a coordinate search, and of an even grid on each axis.
COORDINATE_WEIGHT = 2.0
GRID_WEIGHT = 0.5
#: Against a uniform start's 1, the weight of the search for outliers where all descents agree. It
#: is used in up to so many dimensions. In more, a well is too small for any point to touch.
OUTLIER_WEIGHT = 0.5
OUTLIER_DIMENSIONS = 6


class Method(NamedTuple):
    """A kind of search. Its `name` is the `method` of the searches that it opens."""

    name: str
    #: Opens a search, given (draw, dimension) the places where the last draws had a lower minimum.
    open: Callable[[Pool, np.ndarray], LocalSearch]
    #: Its weights for such a minimum in the selected box, and outside it.
    weights: Callable[[Pool], tuple[float, float]] = lambda _: (1.0, 1.0)


def in_selected_box(pool: Pool, places: np.ndarray) -> np.ndarray:
    space = pool.archive.space
    return np.asarray((space.cell(places) == space.cell(pool.archive.best_point)).all(axis=1))


def _one_of(pool: Pool, places: np.ndarray) -> np.ndarray:
    """Return one of the places, or a uniform point if there are none."""
    rng = pool.context.rng
    if not len(places):
        return rng.random(pool.archive.space.dimensions)
    return np.asarray(places[rng.integers(len(places))])


def _box_descent(pool: Pool, places: np.ndarray) -> LocalSearch:
    place = _one_of(pool, places[~in_selected_box(pool, places)])
    return BoxDescent(pool.context, pool.archive.space.cell(place))


def _evolution(pool: Pool, places: np.ndarray) -> LocalSearch:
    return Evolution(pool.context, _one_of(pool, places), pool.chosen[Evolution.method])


def _cost(descents: list[LocalResult]) -> float:
    """Return a descent's evaluations over the typical number. One under way counts once above."""
    costs = {one: len(one.rows) / len(one.point) / TYPICAL_COST for one in descents}
    return float(np.mean([cost for one, cost in costs.items() if one.finished or cost > 1] or 1))


def _evolution_weights(pool: Pool) -> tuple[float, float]:
    """CMA-ES suits a function on which descents take long and seldom agree.

    On a separable one the axes show all that it could find.
    """
    descents = [one for one in pool.results.all if one.kind is Kind.DESCENT]
    affordable = pool.context.left > CMA_NEEDS * pool.archive.space.dimensions
    if pool.separable or not (descents and affordable):
        return 0.0, 0.0
    weight = (sum(not one.same_as for one in descents) / len(descents)) ** 2
    if pool.context.width == 1:  # Side by side, descents merge too soon to show their cost.
        weight *= min(_cost(descents), 1) ** ROUGHNESS
    if pool.archive.constrained:
        return 0.0, CONSTRAINED_WEIGHT * weight
    return INSIDE_WEIGHT * weight, weight


def _scan(pool: Pool, places: np.ndarray) -> LocalSearch:
    return Scan(pool.context, pool.chosen[Scan.method], pool.separable)


def _scan_weights(pool: Pool) -> tuple[float, float]:
    """On a separable function any lower minimum shows on one axis, also one far away."""
    if not pool.worth_scanning:
        return 0.0, 0.0
    return COORDINATE_WEIGHT, COORDINATE_WEIGHT if pool.separable else 0.0


def _grid(pool: Pool, places: np.ndarray) -> LocalSearch:
    return Grid(pool.context, min(2 * pool.increment, pool.context.left // 2 + 1))


def _grid_weights(pool: Pool) -> tuple[float, float]:
    """Where parameters are independent, a narrow well cuts across a whole axis."""
    return (GRID_WEIGHT, GRID_WEIGHT) if pool.additive else (0.0, 0.0)


def _uniform_descent(pool: Pool, places: np.ndarray) -> LocalSearch:
    return UniformDescent(pool.context, pool.box_for_uniform_start())


def _outlier_descent(pool: Pool, places: np.ndarray) -> LocalSearch:
    return OutlierDescent(pool.context, min(pool.increment, pool.context.left // 2 + 1))


def _outlier_weights(pool: Pool) -> tuple[float, float]:
    """A well stands out on a function so plain that descents agree."""
    archive = pool.archive
    descents = [one for one in pool.results.all if one.kind is Kind.DESCENT]
    if archive.noisy or archive.space.dimensions > OUTLIER_DIMENSIONS or not descents:
        return 0.0, 0.0
    weight = OUTLIER_WEIGHT * sum(bool(one.same_as) for one in descents) / len(descents)
    return weight, weight


EVOLUTION = Method(Evolution.method, _evolution, _evolution_weights)
SCAN = Method(Scan.method, _scan, _scan_weights)
UNIFORM = Method(UniformDescent.method, _uniform_descent)
#: The methods that look for a lower minimum near the known ones, and for one unrelated to them.
GUIDED = [Method(BoxDescent.method, _box_descent), EVOLUTION, SCAN]
UNGUIDED = [
    UNIFORM,
    Method(Grid.method, _grid, _grid_weights),
    Method(OutlierDescent.method, _outlier_descent, _outlier_weights),
]


def next_method(pool: Pool, among: Sequence[Method], inside: float) -> Method:
    """Return the method whose evaluations are furthest below its weight.

    `inside` is the probability that a lower minimum lies in the selected box. Each running search
    counts as if it had spent two more increments, and a wide one gets no second beside it.
    """
    near, far = zip(*(method.weights(pool) for method in among), strict=True)
    increment = pool.increment
    usage = {}
    for k, method in enumerate(among):
        weight = inside * near[k] / sum(near) + (1 - inside) * far[k] / sum(far)
        running = [search for search in pool.running if search.method == method.name]
        if weight and not any(search.wide for search in running):
            usage[method] = (pool.spent[method.name] + increment * (1 + 2 * len(running))) / weight
    return min(usage, key=usage.__getitem__)


def search_by(pool: Pool, method: Method, places: np.ndarray | None = None) -> LocalSearch:
    """Open a search. A paused one of its method goes on instead, but for descents by value."""
    for search in pool.paused:
        if search.method == method.name != BoxDescent.method:
            return search
    if places is None:
        places = np.empty((0, pool.archive.space.dimensions))
    search = method.open(pool, places)
    pool.chosen[method.name] += 1
    return search
