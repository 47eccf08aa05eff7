"""A run on a design, beside what is true of it."""

import numpy as np

import bayes_lookahead as bl
from benchmarks.designs.ours import arguments
from benchmarks.problems.designs import DESIGNS, optimum

#: A design this near the optimum, as a share of that, is in a right box wherever it lies.
TIED = 1e-6


def run_with_truth(name: str, per_dimension: int, seed: int):
    """Return the result, the true minimum and its point, and whether the selected box holds it."""
    design = DESIGNS[name]
    budget = per_dimension * design.dimensions
    options = arguments(design) | {"rng": seed, "progress": False}
    r = bl.minimize(lambda params: design.outputs(params) or np.nan, budget=budget, **options)
    best = optimum(name)
    space = r.space
    point = design.x0 | best["point"]
    [x] = type(space)(options["bounds"], space.intervals, x0=point).starts
    same_box = (space.cell(space.to_unit(x)) == r.cell).all()
    return r, best["value"], x, bool(same_box or r.fun - best["value"] <= TIED * best["value"])
