"""Finds the designs' optima: `python -m benchmarks.designs.optima NAME...`.

SLSQP is restarted under every combination of options, and sees each element and load case as a
constraint of its own. Whole numbers are relaxed, and then found by branch and bound.
"""

import json
import sys
from functools import cache
from itertools import product

import numpy as np
from scipy import optimize

from benchmarks.problems.designs import DESIGNS, OPTIMA
from benchmarks.problems.designs.design import Design

#: The uniform starts of a design, which its combinations of options share.
STARTS = 120
#: SLSQP aims this far inside each limit, so that its result is feasible exactly.
MARGIN = 1e-8


def descend(design: Design, chosen: dict, start: dict, ends: dict) -> tuple[float, dict]:
    """Return a local minimum and its point. `ends` narrows the bounds of some parameters."""
    ranges = design.ranges(chosen)
    in_use = design.simulate(**design.x0)
    size, count = in_use[design.objective], len(np.hstack(design.violations(in_use)))

    def point(u):
        return chosen | {k: r.from_unit(v) for (k, r), v in zip(ranges.items(), u, strict=True)}

    @cache
    def responses(*u):
        found = design.simulate(**design.x0 | point(u))
        if found is None:
            return np.full(1 + count, 1e3)
        return np.hstack([found[design.objective] / size, *design.violations(found)])

    found = optimize.minimize(
        lambda u: responses(*u)[0],
        [r.to_unit(start[k]) for k, r in ranges.items()],
        method="SLSQP",
        bounds=[tuple(map(r.to_unit, ends.get(k, (r.low, r.high)))) for k, r in ranges.items()],
        constraints={"type": "ineq", "fun": lambda u: -MARGIN - responses(*u)[1:]},
        options={"ftol": 1e-10, "maxiter": 100},
    )
    return design.feasible_value(design.outputs(point(found.x))), point(found.x)


def branch(design: Design, chosen: dict, relaxed: tuple, ends: dict, best: tuple) -> tuple:
    """Return the better of `best` and the best point with whole numbers below a relaxed minimum."""
    value, point = relaxed
    if value >= best[0] * (1 - 1e-7):
        return best
    whole = {name: r for name, r in design.ranges(chosen).items() if r.integer}
    name = next((k for k in whole if abs(point[k] - round(point[k])) > 1e-9), None)
    if name is None:
        return value, point | {k: round(point[k]) for k in whole}
    low, high = ends.get(name, (whole[name].low, whole[name].high))
    for part in ((low, np.floor(point[name])), (np.ceil(point[name]), high)):
        narrower = ends | {name: part}
        best = branch(design, chosen, descend(design, chosen, point, narrower), narrower, best)
    return best


def best_under(design: Design, chosen: dict, starts: int, rng) -> tuple[float, dict]:
    ranges, best = design.ranges(chosen), (np.inf, {})
    points = [{k: r.from_unit(rng.random()) for k, r in ranges.items()} for _ in range(starts)]
    minima = [descend(design, chosen, start, {}) for start in (design.x0, *points)]
    distinct = {f"{value:.5g}": (value, point) for value, point in minima}
    for relaxed in sorted(distinct.values(), key=lambda minimum: minimum[0]):
        best = branch(design, chosen, relaxed, {}, best)
    return best


def find(design: Design, rng, starts: int = STARTS) -> dict:
    """Return the optimum, and the least value under each combination of options that has one."""
    choices = design.choices()
    combinations = list(product(*choices.values()))
    found = {
        ", ".join(names): best_under(
            design, dict(zip(choices, names, strict=True)), starts // len(combinations), rng
        )
        for names in combinations
    }
    value, point = min(found.values(), key=lambda minimum: minimum[0])
    under = {names: least for names, (least, _) in found.items() if names and least < np.inf}
    return {"value": value, "point": point, "under": under}


if __name__ == "__main__":
    for name in sys.argv[1:] or DESIGNS:
        text = json.dumps(find(DESIGNS[name], np.random.default_rng(0)), indent=2)
        (OPTIMA / f"{name.replace(' ', '_')}.json").write_text(text + "\n")
