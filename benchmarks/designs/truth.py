"""A run on a design, beside what is true of it."""

from benchmarks.designs.levels import Bench
from benchmarks.designs.ours import arguments, spend
from benchmarks.problems.designs import DESIGNS, optimum

#: A design this near the optimum, as a share of that, is in a right box wherever it lies.
TIED = 1e-6


def truth(name: str, r):
    """Return the true minimum and its point, and whether the result's selected box holds it."""
    design, best, space = DESIGNS[name], optimum(name), r.space
    point = design.x0 | best["point"]
    [x] = type(space)(arguments(design)["bounds"], space.intervals, x0=point).starts
    same_box = (space.cell(space.to_unit(x)) == r.cell).all()
    return best["value"], x, bool(same_box or r.fun - best["value"] <= TIED * best["value"])


def run_with_truth(name: str, per_dimension: int, seed: int):
    """Return the result of a run, followed by its `truth`."""
    r = spend(Bench(name, per_dimension * DESIGNS[name].dimensions), seed)
    return r, *truth(name, r)
