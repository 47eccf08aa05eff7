"""Pairs of BBOB functions, as in `bbob-biobj` (Brockhoff, Auger, Hansen and Tušar, 2022)."""

import ioh

from benchmarks.problems.fronts.problem import Problem

NUMBERS = {
    "sphere": 1,
    "ellipsoid": 2,
    "sector": 6,
    "Rosenbrock": 8,
    "ridge": 13,
    "powers": 14,
    "Gallagher": 21,
}
SMOOTH = {"sphere", "ellipsoid", "Rosenbrock"}
#: The instances of the two functions, in the first two instances of the suite.
FIRST = 2, 4
SECOND = 3, 5


def _pair(name: str, dimensions: int, instances: tuple[int, int]) -> Problem:
    parts = name.split("/")
    functions = [
        ioh.get_problem(NUMBERS[part], instance, dimensions)
        for part, instance in zip(parts, instances, strict=True)
    ]

    def formulas(x):
        return [function(x.T.tolist()) for function in functions], []

    return Problem(formulas, [(-5, 5)] * dimensions, smooth=SMOOTH.issuperset(parts))


PROBLEMS = {
    name: _pair(name, dimensions, instances)
    for name, dimensions, instances in [
        ("sphere/Rosenbrock", 5, FIRST),
        ("ridge/powers", 3, FIRST),
        ("sphere/Gallagher", 3, FIRST),
        ("sphere/sphere", 10, SECOND),
        ("sphere/ellipsoid", 5, SECOND),
        ("sector/ridge", 3, SECOND),
    ]
}
