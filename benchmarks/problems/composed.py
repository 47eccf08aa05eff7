"""Hard functions of our own, which are put together from simpler ones, as large models are."""

from itertools import product

import numpy as np

from benchmarks.problems import own
from benchmarks.problems.case import Case

PARTS = own.rugged_funnel, own.rugged_octaves, own.basins_few, own.separable_ripples


def _part(at, rng):
    return PARTS[rng.integers(len(PARTS))](at, rng)


def uneven_terms(at, rng):
    """A steep bowl in some parameters, which dwarfs a term with many minima in the others."""
    steep, rough = np.array_split(rng.permutation(len(at)), 2)
    weights = 10 ** (rng.uniform(3, 7) + rng.uniform(0, 2, len(steep)))
    term = _part(at[rough], rng)
    return lambda z: weights @ z[steep] ** 2 + term(z[rough])


def regimes(at, rng):
    """Four regimes, each with a function of its own. The minimum may lie in the smallest."""
    centres = np.vstack([at, rng.uniform(0.1, 0.9, (3, len(at)))]) - at
    floors = np.r_[0, rng.uniform(1, 6, 3)]
    factors = 10 ** np.r_[rng.uniform(0, 1), rng.uniform(-0.5, 0.5, 3)]
    parts = [_part(at + centre, rng) for centre in centres]
    steepness = 10 ** rng.uniform(1, 2.5)

    def fun(z):
        pairs = zip(parts, z - centres, strict=True)
        return np.min(floors + factors * [part(way) + steepness * way @ way for part, way in pairs])

    return fun


def steep_walls(at, rng):
    """Minima in the middle of wide bounds, towards which the values grow by several decades."""
    inner = (regimes, groups, _part)[rng.integers(3)](at, rng)
    steepness = 10 ** rng.uniform(3, 7)
    free = rng.uniform(0.1, 0.3)
    return lambda z: inner(z) + steepness * np.sum(np.maximum(np.abs(z) - free, 0) ** 3)


def groups(at, rng):
    """A sum of terms, each with minima of its own in a few of the parameters."""
    axes = np.array_split(rng.permutation(len(at)), 2 + len(at) // 8)
    terms = [(some, 10 ** rng.uniform(0, 1.5), _part(at[some], rng)) for some in axes]
    return lambda z: sum(weight * term(z[some]) for some, weight, term in terms)


SHAPES = {shape.__name__: shape for shape in (uneven_terms, regimes, steep_walls, groups)}
FUNCTIONS = [(f"{name} {k}", d) for name, k, d in product(SHAPES, range(5), (5, 10))]


def case(function: str, instance: int, dimensions: int) -> Case:
    rng = np.random.default_rng([50, FUNCTIONS.index((function, dimensions)), instance])
    at = rng.uniform(0.1, 0.9, dimensions)
    shape = SHAPES[function.split()[0]](at, rng)
    return Case(lambda x: float(shape(x - at)), np.tile([0.0, 1.0], (dimensions, 1)), at, 0.0)
