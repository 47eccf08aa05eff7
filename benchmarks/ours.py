"""Our own solvers in the benchmark. Those of the release use its public names alone."""

import bayes_lookahead as bl
from benchmarks.meter import Meter

#: `p_within` is asked about these multiples of a problem's unit.
TOLERANCES = (0.001, 0.01, 0.1)
OPTIONS = {
    "least_squares": {},
    "batch_size=8": {"batch_size": 8},
    "refine=False": {"refine": False},
    "strategy=equal": {"strategy": "equal"},
    "confidence=0.9": {"confidence": 0.9},
    "inference=bayes": {"inference": "bayes"},
    "inference=mle": {"inference": "mle"},
}


def solve(solver: str, meter: Meter) -> dict:
    """`solver` is a name, and after it any of the `OPTIONS`."""
    case, options = meter.case, {}
    for word in solver.split()[1:]:
        options |= OPTIONS[word]
    run, fun = (
        (bl.least_squares, meter.residuals) if "least_squares" in solver else (bl.minimize, meter)
    )
    r = run(fun, case.bounds, meter.budget, rng=meter.rng, progress=False, **options)
    row = meter.score(meter.budget // meter.problem.dimensions)
    if not options.get("refine", True):
        row["right"] = int((case.cell(r.box.mean(axis=1)) == case.cell(case.x)).all())
    low, high, gap = ((v - case.minimum) / case.unit for v in (*r.minimum_interval(0.9), r.fun))
    figures = {"p": r.p_correct, "low": low, "high": high, "gap": gap, "missed": r.missed_basin}
    figures |= {f"within {tol}": r.p_within(tol * case.unit) for tol in TOLERANCES}
    return row | {name: float(f"{v:.4g}") for name, v in figures.items()} | {"nfev": r.nfev}
