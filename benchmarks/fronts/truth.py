"""How far a front that was found is from the true one. All objectives are to be minimized."""

import json
from functools import cache

import moocore
import numpy as np

from benchmarks.fronts import reference
from benchmarks.problems.fronts import PROBLEMS
from benchmarks.problems.fronts.problem import Problem

#: The last level: this share of the true front's hypervolume is missing.
LEAST_MISSING = 1e-3
#: `indicator` looks between the points of the true front, at so many of the worst gaps.
GAPS = 12


@cache
def scale(name: str) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the true front's ideal, its extent up to the nadir, and its hypervolume."""
    stored = json.loads(reference.SCALES.read_text())[name]
    return (
        np.array(stored["ideal"]),
        np.subtract(stored["nadir"], stored["ideal"]),
        stored["volume"],
    )


def extent(name: str) -> np.ndarray:
    return scale(name)[1]


def missing(name: str, found: np.ndarray) -> float:
    """Return the share of the true hypervolume that these feasible objectives lack."""
    ideal, width, volume = scale(name)
    return 1 - reference.hypervolume((found - ideal) / width) / volume


def share(lacking):
    """Return the share of the levels, which run on a log scale from 1 down to `LEAST_MISSING`."""
    return np.log(1 / np.maximum(lacking, LEAST_MISSING)) / np.log(1 / LEAST_MISSING)


def leads(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return for each true point r the least, over found points a, of the largest a_i - r_i."""
    columns = np.ascontiguousarray(true.T)
    lead = np.full(len(true), np.inf)
    for point in moocore.filter_dominated(found):
        lead = np.minimum(lead, (point[:, None] - columns).max(axis=0))
    return lead


def _corner(point: np.ndarray, found: np.ndarray) -> tuple:
    """Raise each objective of a point in turn, for as long as no found point dominates it."""
    corner = point.copy()
    for k in range(len(point)):
        below = np.delete(found < corner, k, axis=1).all(axis=1)
        corner[k] = found[below, k].min(initial=found[:, k].max() + 1)
    return tuple(corner)


def indicator(problem: Problem, x: np.ndarray, found: np.ndarray, tolerance: np.ndarray) -> float:
    """Return the additive ε indicator (Zitzler and others, 2003), in units of the tolerances.

    It is above 1 if some design beats the found front by the tolerance in every objective at once.
    The points `x` of the true front show which corners of the found one are farthest behind. SLSQP
    then finds the design that beats each of those by most.
    """
    if not len(found):
        return np.inf
    true = problem.evaluate(x)[0] / tolerance
    found = found / tolerance
    lead = leads(true, found)
    starts = {}
    for k in np.argsort(-lead)[: 20 * GAPS]:
        starts.setdefault(_corner(true[k] + lead[k] - 1e-9, found), x[k])
    polished = [
        reference.descend(problem, start, corner * tolerance, tolerance)
        for corner, start in list(starts.items())[:GAPS]
    ]
    _, better = problem.feasible(polished)
    return float(leads(better / tolerance, found).max(initial=lead.max()))


def epsilon(name: str, found: np.ndarray, tolerance: np.ndarray) -> float:
    """Return the `indicator` on one of the benchmark's problems."""
    return indicator(PROBLEMS[name], reference.front(name)[0], found, tolerance)
