"""Our own solvers in the benchmark. Those of the release use its public names alone."""

import numpy as np
from scipy import optimize

import bayes_lookahead as bl
from benchmarks.meter import Meter

#: `p_within` is asked about these multiples of a problem's unit.
TOLERANCES = (0.001, 0.01, 0.1)
#: A run that may stop does so once it is this near the minimum, in the same units.
TOLERANCE = 0.001
OPTIONS = {
    "batch_size=8": {"batch_size": 8},
    "strategy=equal": {"strategy": "equal"},
    "stopping": {"confidence": 0.9, "tolerance": TOLERANCE},
    "stopping single": {"confidence": 0.9, "tolerance": TOLERANCE, "landscape": "single"},
    "landscape=hidden": {"landscape": "hidden"},
}


def _minimize(meter, **options):
    return bl.minimize(meter, meter.case.bounds, meter.budget, **options)


def _least_squares(meter, **options):
    return bl.least_squares(meter.residuals, meter.case.bounds, meter.budget, **options)


def _through_scipy(meter, **options):
    """scipy needs an `x0`, which is a uniform point."""
    bounds = meter.case.bounds
    x0, options = meter.rng.uniform(*np.transpose(bounds)), options | {"maxfev": meter.budget}
    found = optimize.minimize(meter, x0, method=bl.scipy_method, bounds=bounds, options=options)
    return found.result


def _through_optuna(meter, rng, **_):
    import optuna

    from bayes_lookahead.optuna import Sampler

    def objective(trial):
        bounds = enumerate(meter.case.bounds)
        return meter(np.array([trial.suggest_float(f"x{k}", *ends) for k, ends in bounds]))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=Sampler(meter.budget, rng))
    study.optimize(objective, meter.budget)
    return study.sampler.result(study)


CALLS = {"least_squares": _least_squares, "scipy": _through_scipy, "optuna": _through_optuna}


def solve(solver: str, meter: Meter) -> dict:
    """`solver` is a name, and after it one of the `CALLS` or of the `OPTIONS`."""
    case, variant = meter.case, solver.partition(" ")[2]
    call, options = CALLS.get(variant, _minimize), OPTIONS.get(variant, {})
    if "tolerance" in options:
        options = options | {"tolerance": options["tolerance"] * case.unit}
    r = call(meter, rng=meter.rng, progress=False, **options)
    row = meter.score(meter.budget // meter.problem.dimensions)
    low, high, gap = ((v - case.minimum) / case.unit for v in (*r.minimum_interval(0.9), r.fun))
    figures = {"p": r.p_correct, "low": low, "high": high, "gap": gap, "missed": r.missed_basin}
    figures["scale"] = r.objective_scale / case.unit
    figures |= {f"within {tol}": r.p_within(tol * case.unit) for tol in TOLERANCES}
    if "search" in r.draws:  # The release does not say how far a box's search has come.
        within = np.array(meter.values) <= case.minimum + TOLERANCE * case.unit
        row |= {"search": r.draws["search"][0].item(), "first_within": within.argmax() + 1}
        row["minima"] = len(r.minima_at(-1).counts)
        figures["local_low"] = (
            np.quantile(r.tree["result"]["local"], 0.1) - case.minimum
        ) / case.unit
    return row | {name: float(f"{v:.4g}") for name, v in figures.items()} | {"nfev": r.nfev}
