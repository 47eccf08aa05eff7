"""Test functions of our own. With BBOB, they are what the defaults and priors are developed on."""

from collections.abc import Callable

import numpy as np
from scipy.stats import special_ortho_group

from benchmarks.problems.case import Case, Function

# Each builder takes the optimum in the unit cube and returns a function of z = u - optimum
# that is zero at z = 0 and nowhere lower.


def _rotation(at: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return special_ortho_group.rvs(len(at), random_state=rng)


def separable_wells(at: np.ndarray, rng: np.random.Generator) -> Function:
    """Four wells on each axis. The deepest may be the narrowest."""
    centres = np.vstack([at, rng.random((3, len(at)))]) - at
    widths = rng.uniform(0.02, 0.15, centres.shape)
    depths = np.vstack([np.ones(len(at)), rng.uniform(0.4, 0.9, (3, len(at)))])
    return lambda z: 10 * np.sum(1 - (depths * np.exp(-(((z - centres) / widths) ** 2))).max(0))


def separable_ripples(at: np.ndarray, rng: np.random.Generator) -> Function:
    """A cone with ripples of another period and weight on each axis."""
    waves, weights = rng.uniform(8, 30, len(at)), 10 ** rng.uniform(0, 1.5, len(at))
    return lambda z: weights @ (np.abs(z) + 0.5 * np.sin(waves * z) ** 2)


def separable_powers(at: np.ndarray, rng: np.random.Generator) -> Function:
    """One basin, with cusps on some axes and flat bottoms on others."""
    powers, weights = rng.uniform(0.8, 4, len(at)), 10 ** rng.uniform(0, 3, len(at))
    return lambda z: weights @ np.abs(z) ** powers


def rugged_funnel(at: np.ndarray, rng: np.random.Generator) -> Function:
    """A funnel that levels off, under plane waves in random directions."""
    waves = rng.normal(0, 25, (2 * len(at), len(at)))
    return lambda z: 20 * (1 - np.exp(-3 * np.sqrt(z @ z))) + 3 * np.mean(np.sin(waves @ z) ** 2)


def rugged_octaves(at: np.ndarray, rng: np.random.Generator) -> Function:
    """A rotated bowl, rough at four scales."""
    turn, octave = _rotation(at, rng), 3.0 ** np.arange(4)
    return lambda z: 30 * z @ z + np.sum(np.sin(np.outer(turn @ z, 9 * octave)) ** 2 / octave)


def rugged_ridges(at: np.ndarray, rng: np.random.Generator) -> Function:
    """The largest of several rotated errors, with a ripple that fades towards the optimum."""
    turn = _rotation(at, rng) * 10 ** rng.uniform(0, 1, (len(at), 1))
    wave = rng.normal(0, 30, len(at))
    return lambda z: 10 * np.abs(turn @ z).max() * (1.3 + np.sin(wave @ z) ** 2)


def _basins(at: np.ndarray, rng: np.random.Generator, count: int) -> tuple[np.ndarray, Callable]:
    centres = np.vstack([at, rng.random((count - 1, len(at)))]) - at
    floors = np.r_[0, rng.uniform(0.3, 3, count - 1)]
    axes = np.array([_rotation(at, rng) * 10 ** rng.uniform(0, 0.6, (len(at), 1)) for _ in floors])
    return floors, lambda z: np.sum(np.einsum("kij,kj->ki", axes, z - centres) ** 2, axis=1)


def basins_few(at: np.ndarray, rng: np.random.Generator) -> Function:
    """Five rotated quadratic basins."""
    floors, squares = _basins(at, rng, 5)
    return lambda z: np.min(floors + 10 * squares(z))


def basins_many(at: np.ndarray, rng: np.random.Generator) -> Function:
    """Thirty rotated basins with logarithmic walls."""
    floors, squares = _basins(at, rng, 30)
    return lambda z: np.min(floors + 3 * np.log1p(20 * squares(z)))


def basins_cones(at: np.ndarray, rng: np.random.Generator) -> Function:
    """Eight rotated cones: no gradient at any of the minima."""
    floors, squares = _basins(at, rng, 8)
    return lambda z: np.min(floors + 8 * np.sqrt(squares(z)))


def _wells(at: np.ndarray, rng: np.random.Generator, count: int) -> Function:
    """Between 0 and 1, and 1 at the optimum alone. The deepest well covers 0.3% to 10% or so."""
    centres = np.vstack([at, rng.random((count - 1, len(at)))]) - at
    radii = 0.5 * (10 ** rng.uniform(-2.5, -1, count)) ** (1 / len(at))
    depths = np.r_[1, rng.uniform(0.2, 0.8, count - 1)]
    return lambda z: np.max(depths * np.exp(-3 * np.sum((z - centres) ** 2, axis=1) / radii**2))


def wells_in_a_plain(at: np.ndarray, rng: np.random.Generator) -> Function:
    """Six Gaussian wells in level ground."""
    wells = _wells(at, rng, 6)
    return lambda z: 5 * (1 - wells(z))


def wells_in_a_valley(at: np.ndarray, rng: np.random.Generator) -> Function:
    """Four Gaussian wells in the sides of a broad valley that leads elsewhere."""
    wells, bottom = _wells(at, rng, 4), rng.random(len(at)) - at
    turn = _rotation(at, rng) * 10 ** rng.uniform(0, 0.5, (len(at), 1))
    return lambda z: (1 + np.sqrt(1 + np.sum((turn @ (z - bottom)) ** 2))) * (1 - wells(z))


def terraces(at: np.ndarray, rng: np.random.Generator) -> Function:
    """Like a model's validation error: mostly level, with a rough trough along a few axes."""
    turn = np.diag(10 ** rng.uniform(0, 1, len(at))) + rng.normal(0, 0.7, (len(at),) * 2)
    waves = rng.normal(0, 80, (3, len(at)))
    return lambda z: 3 * np.tanh(np.sum((turn @ z) ** 2)) + 0.03 * np.sum(np.sin(waves @ z) ** 2)


FUNCTIONS = {
    shape.__name__: shape
    for shape in (
        separable_wells,
        separable_ripples,
        separable_powers,
        rugged_funnel,
        rugged_octaves,
        rugged_ridges,
        basins_few,
        basins_many,
        basins_cones,
        wells_in_a_plain,
        wells_in_a_valley,
        terraces,
    )
}


def case(function: str, instance: int, dimensions: int) -> Case:
    """The optimum lies anywhere, and the axes' widths differ by up to a factor of a million."""
    rng = np.random.default_rng([list(FUNCTIONS).index(function) + 1, instance, dimensions])
    at = rng.uniform(0.02, 0.98, dimensions)
    width = 10 ** rng.uniform(-3, 3, dimensions)
    low = width * rng.uniform(-2, 2, dimensions)
    offset = rng.uniform(-100, 100)
    shape = FUNCTIONS[function](at, rng)
    return Case(
        lambda x: float(shape((x - low) / width - at)) + offset,
        np.c_[low, low + width],
        low + at * width,
        offset,
    )
