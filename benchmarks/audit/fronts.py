"""The audit of fronts."""

import numpy as np

import bayes_lookahead as bl
from benchmarks.audit import frame
from benchmarks.audit.front_models import DESIGNED_ON, KINDS
from benchmarks.fronts.truth import indicator
from benchmarks.pages import publish

RUNS = 16
#: The runs go through each pair of these: the evaluations for each dimension, and the tolerance as
#: a share of the true front's extent.
BUDGETS = 20, 100
TOLERANCES = 0.01, 0.02, 0.05, 0.1
#: With three objectives the tolerances are so many times as wide.
WIDER = 3


def on_a_budget(job):
    kind, number = job
    problem, designs, extent = KINDS[kind](np.random.default_rng([36, number]))
    turn, place = divmod(number, len(BUDGETS))
    tolerance = extent * TOLERANCES[turn % len(TOLERANCES)] * (WIDER if len(extent) == 3 else 1)
    r = bl.pareto(
        problem.outputs,
        problem.bounds,
        BUDGETS[place] * problem.dimensions,
        objectives=problem.objectives,
        constraints=problem.constraints,
        rng=number,
        progress=False,
    )
    _, found = problem.feasible(r.front[problem.names].to_numpy(dtype=float))
    excess = indicator(problem, designs, found, tolerance)
    own_units = np.array([r.extent[name] for name in problem.objectives])
    bound = np.quantile(r.draws["epsilon"], 0.9, method="higher")
    row = {
        "claim": r.p_within(dict(zip(problem.objectives, tolerance.tolist(), strict=True))),
        "right": int(excess <= 1),
        "excess": excess,
        "covered": int(indicator(problem, designs, found, own_units) <= bound),
        "width": bound,
    }
    return [{"kind": kind, "run": number} | row]


def fronts(workers):
    designed_on = [name for name, kind in KINDS.items() if kind in DESIGNED_ON]
    rows = frame.measured("fronts", on_a_budget, list(KINDS), RUNS, workers)
    publish("audit of fronts", frame.by_kind(rows, designed_on))
