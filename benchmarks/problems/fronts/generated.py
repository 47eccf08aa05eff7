"""Random problems with several objectives, on which the constants of the claims are learnt."""

import ioh
import numpy as np

from benchmarks.problems.fronts.problem import Problem

#: BBOB functions that the held-out problems do not use, but for the sphere.
PLAIN = 1, 5, 9, 14
OTHERS = 7, 8, 10, 12, 15, 17, 20, 21, 22


def _bbob(rng: np.random.Generator, dimensions: int, objectives: int) -> Problem:
    numbers = [*rng.choice(PLAIN, objectives - 1), rng.choice(OTHERS)]
    functions = [ioh.get_problem(int(n), int(rng.integers(10, 99)), dimensions) for n in numbers]
    return Problem(lambda x: ([f(x.T.tolist()) for f in functions], []), [(-5, 5)] * dimensions)


def _powers(rng: np.random.Generator, dimensions: int, objectives: int) -> Problem:
    """Sums of products of powers, as masses and stresses are. Up to three more are limited."""
    count = objectives + int(rng.integers(4))
    exponents = rng.choice([0, 0, 0.5, 1, 2], (count, 3, dimensions)) * rng.random((count, 3, 1))
    exponents[1:] *= rng.choice([-1, -1, 1], exponents[1:].shape)
    weights = rng.dirichlet(np.ones(3), count)[..., None]
    limits = rng.uniform(1, 1.5, (count - objectives, 1))

    def formulas(x):
        values = (weights * np.exp(exponents @ np.log(x / 4))).sum(axis=1)
        return list(values[:objectives]), list(values[objectives:] - limits)

    whole = ("x1",) if rng.random() < 0.3 else ()
    return Problem(formulas, [(1, 12)] * dimensions, whole)


def _basins(rng: np.random.Generator, dimensions: int, objectives: int) -> Problem:
    """Each objective is the lowest of one to four tilted bowls."""
    bowls = [
        [
            (rng.uniform(0.1, 0.9, (dimensions, 1)), rng.normal(size=(dimensions,) * 2), height)
            for height in rng.uniform(0, 0.05 * dimensions, rng.integers(1, 5))
        ]
        for _ in range(objectives)
    ]

    def bowl(x, centre, tilt, height):
        return height + np.square((np.eye(dimensions) + tilt / 2) @ (x - centre)).sum(axis=0)

    def formulas(x):
        return [np.min([bowl(x, *one) for one in own], axis=0) for own in bowls], []

    return Problem(formulas, [(0, 1)] * dimensions)


def _waves(rng: np.random.Generator, dimensions: int, objectives: int) -> Problem:
    """Each output is a slope with a few long waves on it. One more may be limited."""
    count = objectives + int(rng.integers(2))
    slopes = rng.normal(size=(count, dimensions))
    slopes[1] -= slopes[0]
    waves = rng.normal(size=(count, 6, dimensions)) * rng.uniform(1, 4)
    phases = rng.uniform(0, 2 * np.pi, (count, 6, 1))

    def formulas(x):
        values = slopes @ (x - 0.5) + np.sin(waves @ x + phases).mean(axis=1)
        return list(values[:objectives]), list(values[objectives:] - 0.1)

    return Problem(formulas, [(0, 1)] * dimensions)


def generated(number: int) -> Problem:
    """Return one of the endless list, whose kinds take turns."""
    rng = np.random.default_rng([number, 7])
    kind = (_powers, _bbob, _waves, _powers, _basins)[number % 5]
    return kind(rng, int(rng.integers(2, 7)), int(rng.choice([2, 2, 2, 3])))
