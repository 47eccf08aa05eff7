"""What each mechanism of the default search is worth: the targets lost when it is switched off.

Each is tried on one development instance of four families at 100·D, in up to five dimensions,
unless it cannot act there; and on the inputs that it was made for.
Named ones replace only their own rows.
"""

import argparse
import contextlib
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import bayes_lookahead as bl
from bayes_lookahead.search.engine.samples import Sample
from bayes_lookahead.search.observed.noise.descent import Descent
from bayes_lookahead.search.policy import methods
from benchmarks.meter import TARGETS, Meter
from benchmarks.ours import solve
from benchmarks.pages import publish, published, with_error
from benchmarks.problems import special, with_instances
from benchmarks.store import CACHE, stored

#: Runs on each special input.
SEEDS = 40


class Suite(NamedTuple):
    """Test problems, their budget for each dimension, and the call."""

    families: list
    instances: Sequence
    dimensions: Sequence
    budget: int = 100
    call: str = "ours"


SUITES = {
    "benchmark": Suite(["bbob", "own", "ma-bbob", "gkls"], [1], (2, 3, 5)),
    "batches": Suite(["bbob"], [1], (2, 3, 5), call="ours batch_size=8"),
    "blends": Suite(["ma-bbob"], (6, 7, 8), (2, 3, 5, 10), 200),
    "wells": Suite(["gkls"], range(11, 31), (2, 3, 5), 200),
    "more_wells": Suite(["gkls"], range(11, 71), (2, 3, 5), 200),
    "fits": Suite(["curves", "wide-curves"], range(11, 26), range(20), 15, "ours least_squares"),
    "published_fits": Suite(["more-wild"], (6, 7, 8), range(99), 25, "ours least_squares"),
}


def _no_steps(*_):
    yield from ()


def _first_without_centre(self):
    return self.descend(self.archive.best_row, self.radius)


def _on_own_seeds(self, rng, stencil=Descent.stencil):
    points, _ = stencil(self, rng)
    return points, self.archive.new_seeds(len(points))


class Switch(NamedTuple):
    """The values that switch a mechanism off, by name within `search`; and where it is tried."""

    patches: dict
    inputs: tuple = ("benchmark",)


def _also(*inputs):
    return "benchmark", *inputs


WITHOUT_CMA_ES = [method for method in methods.GUIDED if method is not methods.EVOLUTION]
SWITCHES = {
    "the trust region, against quasi-Newton alone": Switch({"local.descent.MAX_TRUST_REGION": 0}),
    "its ellipsoid, against a ball": Switch({"local.quadratic_model.ADAPT": 0}),
    "stopping at a known minimum": Switch(
        {"local.results.LocalResults.merge_if_known": lambda *_: False}
    ),
    "stopping a slow search": Switch(
        {f"local.{m}.HOPELESS": 0 for m in ("trust_region", "quasi_newton", "cma_es")}
    ),
    "giving up a small overlap": Switch({"policy.race.MIN_OVERLAP": 0}),
    "the polish": Switch({"observed.default.DefaultSearch._needs_polish": lambda _: False}),
    "the point near the centre": Switch(
        {"policy.descents.FirstDescent.steps": _first_without_centre}, ("fits",)
    ),
    "a uniform start's walk downhill": Switch(
        {"policy.descents.first_minimum": _no_steps}, _also("steep_bowl")
    ),
    "CMA-ES": Switch({"policy.methods.GUIDED": WITHOUT_CMA_ES}, _also("ripples")),
    "its lower weight on a smooth function": Switch(
        {"policy.methods.ROUGHNESS": 0}, ("more_wells",)
    ),
    "its surrogate": Switch({"policy.wide_searches.SURROGATE_RUNS": 0}, ("blends",)),
    "the coordinate search": Switch(
        {"local.coordinate.SeparabilityTest.steps": _no_steps}, _also("narrow_wells")
    ),
    "its stop at a parabola": Switch(
        {"local.coordinate._is_quadratic": lambda *_: False}, ("wells",)
    ),
    "a second test of separability": Switch(
        {"policy.opening.Opening._second_test": lambda _: None}, ("narrow_wells",)
    ),
    "even grids": Switch({"policy.methods.GRID_WEIGHT": 0}, ("needles",)),
    "CMA-ES at failures": Switch(
        {"local.trust_region.MAX_FAILED_STEPS": np.inf, "local.quasi_newton.MAX_FAILURES": np.inf},
        ("failures",),
    ),
    "corners, while all values are equal": Switch(
        {"observed.default.PlateauSample": Sample}, ("penalty",)
    ),
    "pattern moves": Switch(
        {"local.constrained_step.ConstrainedStep.detour": _no_steps}, ("thin_band",)
    ),
    "descents from the neighbours on a grid": Switch(
        {"local.descent.Descent._refit_neighbours": _no_steps}, ("fin",)
    ),
    "the leader's further points": Switch({"local.trust_region.LEADER_SHARE": 1 / 8}, ("batches",)),
    "Gauss-Newton's wider axes": Switch({"local.residual_model.METRIC": 0}, ("fits",)),
    "its curvature": Switch({"local.residual_model.CORRECTIONS": 0}, ("published_fits",)),
    "the search on fixed seeds": Switch(
        {"observed.noise.pool.Pool.is_ordinary": lambda *_: False}, ("common_noise",)
    ),
    "common seeds in a descent": Switch(
        {"observed.noise.descent.Descent.stencil": _on_own_seeds}, ("moving_optimum",)
    ),
}


def _cases(inputs):
    if inputs not in SUITES:
        return list(range(SEEDS))
    suite = SUITES[inputs]
    every = with_instances(suite.families, suite.instances)
    return [problem for problem in every if problem.dimensions in suite.dimensions]


def _targets(inputs, case):
    if inputs in SUITES:
        suite = SUITES[inputs]
        return solve(suite.call, Meter(case, suite.budget))["reached"] / len(TARGETS)
    made = getattr(special, inputs)(np.random.default_rng(case))
    r = bl.minimize(made.fun, made.bounds, made.budget, rng=case, **made.options)
    value = made.mean(r.x) if made.mean else r.fun if r.success else np.inf
    return np.mean(value - made.minimum <= TARGETS)


def run(job):
    off, inputs, case = job
    # Only the warnings for users: that of a fault in the search must end the measurement.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with contextlib.ExitStack() as stack, quiet:
        for name, value in SWITCHES[off].patches.items() if off in SWITCHES else ():
            stack.enter_context(mock.patch(f"bayes_lookahead.search.{name}", value))
        return [
            {"off": off, "inputs": inputs, "case": str(case), "targets": _targets(inputs, case)}
        ]


def targets(off, inputs, workers):
    jobs = {(off, inputs, case): (off, inputs, case) for case in _cases(inputs)}
    table = stored(CACHE / "mechanisms.csv", "", run, jobs, ["off", "inputs", "case"], workers)
    return table[(table.off == off) & (table.inputs == inputs)].set_index("case").targets


def worth(off, inputs, workers):
    with_all, without = map(partial(targets, inputs=inputs, workers=workers), ("nothing", off))
    return with_error(with_all - without)


def row(name, workers):
    cells = {"on the benchmark": "", "on its own input": "", "which is": ""}
    for inputs in SWITCHES[name].inputs:
        if inputs == "benchmark":
            cells["on the benchmark"] = worth(name, inputs, workers)
        else:
            cells["on its own input"] = worth(name, inputs, workers)
            cells["which is"] = inputs.replace("_", " ")
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="all by default")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    table = published("mechanisms").reindex(list(SWITCHES))
    for name in args.names or SWITCHES:
        table.loc[name] = row(name, args.workers)
    publish("mechanisms", table, "Targets lost without")
