"""What each mechanism of the default search is worth: the targets lost when it is switched off.

Each is tried on one development instance of four families at 100·D, unless it cannot act there,
and on the inputs that it was made for. docs/method.md has the figures.
"""

import argparse
import contextlib
import warnings
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import bayes_lookahead as bl


from benchmarks import markdown
from benchmarks.meter import TARGETS, Meter
from benchmarks.ours import solve
from benchmarks.problems import problems, special
from benchmarks.runs import CACHE, stored

#: Runs on each special input.
SEEDS = 20
#: The sets of test problems: their families, their budget for each dimension, and the call.
SUITES = {
    "benchmark": (["bbob", "own", "ma-bbob", "gkls"], 100, "ours"),
    "batches": (["bbob"], 100, "ours batch_size=8"),
    "fits": (["curves"], 10, "ours least_squares"),
}


def _no_task(*_):
    yield from ()


def _first_without_centre(self, budget):
    def steps(search):
        return self._from_row(search, self.archive.best_row, FIRST_RADIUS, budget)

    return LocalSearch(Method.DESCENT, steps)


def _uniform_only(self, count):
    yield uniform(self.space, np.tile(self.space.whole_domain(), (count, 1)), "uniform", self.rng)


def _no_points(*_):
    yield from ()
    return []


def _never_cancels(self):
    yield from ()
    self.archive.noisy = True
    return False


class Switch(NamedTuple):
    """The values that switch a mechanism off, by name within `search`; and where it is tried."""

    patches: dict
    inputs: tuple = ("benchmark",)


def _also(*inputs):
    return "benchmark", *inputs


SWITCHES = {
    "trust region": Switch({"local.descent.MAX_TRUST_REGION": 0}),
    "its ellipsoid": Switch({"local.trust_region.ADAPT": 0}),
    "stop at known minima": Switch({"local.results.LocalResults.mark_if_known": lambda *_: False}),
    "stop slow searches": Switch(
        {f"local.{m}.HOPELESS": 0 for m in ("trust_region", "quasi_newton", "cma_es")}
    ),
    "least overlap": Switch({"default.MIN_OVERLAP": 0}),
    "polish": Switch({"default.DefaultSearch._needs_polish": lambda _: False}),
    "point near the centre": Switch({"policy.searches.SearchFactory.first": _first_without_centre}),
    "line search": Switch({"policy.searches.first_minimum": _no_task}, _also("steep_bowl")),
    "CMA-ES": Switch({"policy.methods._cma_weight": lambda *_: 0.0}),
    "CMA-ES's surrogate": Switch({"policy.searches.SURROGATE_RUNS": 0}),
    "weight by roughness": Switch({"policy.methods.ROUGHNESS": 0}),
    "weight by correlation": Switch({"policy.methods.CORRELATION_WEIGHT": 0}, _also("ripples")),
    "separability": Switch(
        {"policy.searches.SearchFactory.test_separability": _no_task}, _also("narrow_wells")
    ),
    "stop at a quadratic": Switch(
        {"local.coordinate._is_quadratic": lambda *_: False}, _also("narrow_wells")
    ),
    "second separability test": Switch(
        {"policy.searches.SearchFactory.bowl_in_doubt": False}, _also("narrow_wells")
    ),
    "even grids": Switch({"policy.methods.GRID_WEIGHT": 0}, _also("needles")),
    "CMA-ES at failures": Switch(
        {"local.trust_region.MAX_FAILED_STEPS": np.inf, "local.quasi_newton.MAX_FAILURES": np.inf},
        ("failures",),
    ),
    "corners": Switch(
        {"policy.searches.SearchFactory.sample_plateau": _uniform_only}, ("penalty",)
    ),
    "pattern moves": Switch({"local.constrained.pattern_moves": _no_task}, ("thin_band",)),
    "refitted neighbours": Switch({"local.descent.Descent._refit_neighbours": _no_task}, ("fin",)),
    "leader's further points": Switch({"local.trust_region.LEADER_SHARE": 1 / 8}, ("batches",)),
    "Gauss-Newton's metric": Switch({"local.gauss_newton.METRIC": 0}, ("fits",)),
    "its curvature": Switch({"local.gauss_newton.CORRECTIONS": 0}, ("fits",)),
    "averaging": Switch({"noise.stages.average": _no_points}, ("noisy",)),
    "common seeds": Switch(
        {"noise.stages.NoisySearch._noise_cancels": _never_cancels}, ("common_noise",)
    ),
}


def _cases(inputs):
    if inputs not in SUITES:
        return list(range(SEEDS))
    every = problems(SUITES[inputs][0], "develop")
    return every if inputs == "fits" else [problem for problem in every if problem.instance == 1]


def _targets(inputs, case):
    if inputs in SUITES:
        _, budget, call = SUITES[inputs]
        return solve(call, Meter(case, budget))["reached"] / len(TARGETS)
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
    """Return the mean of the paired loss, with two standard errors."""
    with_all, without = map(partial(targets, inputs=inputs, workers=workers), ("nothing", off))
    return f"{(with_all - without).mean():+.3f} ± {2 * (with_all - without).sem():.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="all by default")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    rows = [
        {"mechanism": name, "inputs": inputs, "worth": worth(name, inputs, args.workers)}
        for name in args.names or SWITCHES
        for inputs in SWITCHES[name].inputs
    ]
    markdown("Targets lost without it", pd.DataFrame(rows).set_index("mechanism"))
