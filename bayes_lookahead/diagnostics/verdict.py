"""The limit of each check on a fit under NUTS, and the fit's row in the group `verdict`."""

from typing import Any

import numpy as np

from bayes_lookahead.result.finding import Finding, Severity, caution, warning, worst_first

#: For each measure, the range in which it passes, and what is said otherwise.
LIMITS = {
    "r_hat": (-np.inf, 1.02, "The chains disagree (R-hat {:.2f})."),
    "ess": (200, np.inf, "There are few effective draws ({:.0f})."),
    "divergences": (0, 4, "NUTS diverged {:.0f} times."),
    "distance": (0, 1, "The draws that the run used differ from NUTS (distance {:.2f})."),
    "tail_p": (
        0.04,
        1,
        "The tail is too uneven for one Weibull (p = {:.3f}), as when a narrow well lies beside a "
        "wide one.",
    ),
    # These two are how far the median moves from the middle, in quantiles.
    "prior_shift": (0, 0.47, "The answer depends on the prior for the shape."),
    "tail_shift": (0, 0.47, "The answer depends on how many values are fitted."),
    "own_gap": (
        0,
        5,
        "A design's draws lie {:.0f} standard errors from the mean of its own values.",
    ),
    "later_p": (
        0.03,
        1,
        "The run's earlier fronts were beaten by more than it had claimed too often (p = {:.2g}).",
    ),
}
#: The upper limits that depend on the route. The normal route and the pivot lie this far from the
#: posterior even on true Weibull samples. The multistart model's shift is one of a probability.
BY_ROUTE = {
    "posterior": {"distance": 0.2},
    "normal": {"distance": 0.55},
    "pivot": {"distance": 0.7},
    "multistart": {"distance": 0.1, "prior_shift": 0.15},
    "means": {"distance": 0.15},
}
#: From these values on, `az.loo` and `az.psense_summary` object to 2,000 draws. The fit then rests
#: on few values or on its prior, as most do.
CAUTIONS = {
    "pareto_k": (1 - 1 / np.log10(2000), "One value has much influence (Pareto k {:.2f})."),
    "prior_sensitivity": (0.05, "The prior matters (sensitivity {:.2f})."),
}
#: A check that does not apply is NaN in the table. The last two limits are of one model each.
UNMEASURED = {name: np.nan for name in LIMITS | CAUTIONS if name not in ("own_gap", "later_p")}
LEADS = {
    Severity.WARNING: "Doubtful:",
    Severity.CAUTION: "Weak evidence: the sampling checks pass.",
    Severity.NOTE: "Sound: all checks pass.",
}


def findings(measured: dict[str, float], route: str) -> list[Finding]:
    """Return a finding for each measure that is beyond its limit, or NaN."""
    found = []
    for name, value in measured.items():
        if name in CAUTIONS:
            limit, sentence = CAUTIONS[name]
            if not value < limit:
                found.append(caution(sentence.format(value)))
        elif np.isnan(value):
            found.append(warning(f"{name} could not be computed."))
        else:
            low, high, sentence = LIMITS[name]
            if not low <= value <= BY_ROUTE.get(route, {}).get(name, high):
                found.append(warning(sentence.format(value)))
    return found


def row(
    found: list[Finding], n: int, measured: dict[str, float], checked: bool = True
) -> dict[str, Any]:
    """Return the verdict on a fit of `n` values. One that was not `checked` is not called sound."""
    found = worst_first(found)
    worst = found[0].severity if found else Severity.NOTE
    flagged = worst is Severity.WARNING
    if not checked:
        found = [one for one in found if one.severity is not Severity.CAUTION]
    lead = [LEADS[worst]] if checked or flagged else []
    words = " ".join(lead + [one.sentence for one in found])
    return {"verdict": words, "flagged": flagged, "n": n} | UNMEASURED | measured
