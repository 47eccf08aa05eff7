"""A fit's parameters and its residuals, as text."""

import math
from typing import Any

import numpy as np

from bayes_lookahead.checks import counted, listed
from bayes_lookahead.result import Result
from bayes_lookahead.result.caveats import FAR_FROM_LINEAR, NOT_FIXED


def rounded(value: Any, error: float) -> str:
    """Return a value to the second digit of its error."""
    if isinstance(value, str) or value is None or isinstance(value, bool):
        return repr(value)
    if not (0 < error < math.inf and value and math.isfinite(value)):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    digits = min(max(digits, 2), 12)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def parameters(run: Result) -> list[dict[str, Any]]:
    """Return each parameter's name, value, standard error, interval and note.

    The error is `misleading` where the interval is nothing like the value give or take a few.
    """
    rows = []
    stored = list(run.tree["scatter"]) if "scatter" in run.tree.children else []
    other_errors = "power" in stored or "correlation" in stored
    values = run.space.mapping(run.parameters["value"].to_numpy())
    for name, row in run.parameters.loc[list(values)].iterrows():
        error = row["std_error"]
        value = values[str(name)]
        fine = min(error, (row["high"] - row["low"]) / 3) if error > 0 else 0.0
        ends = " to ".join(rounded(row[end], fine) for end in ("low", "high"))
        unlike = other_errors and not 2.5 * error < row["high"] - row["low"] < 4.5 * error
        rows.append(
            {
                "name": str(name),
                "value": rounded(value, fine if error < math.inf else 0.0),
                "error": rounded(error, error) if 0 < error < math.inf else "",
                "interval": ends if row["low"] < row["high"] or (error > 0) else "",
                "note": row["note"],
                "misleading": unlike
                or any(word in row["note"] for word in (FAR_FROM_LINEAR, NOT_FIXED)),
            }
        )
    return rows


def misfit_in_words(run: Result) -> str:
    """Say what a fit minimizes."""
    misfit = run.settings.misfit
    assert misfit
    residuals = {"poisson": "deviance residuals", "lognormal": "residuals of the logarithms"}
    words = residuals.get(misfit.likelihood, "residuals")
    words = f"squared {words}" if misfit.loss == "linear" else f"{misfit.loss} loss of the {words}"
    words += " over sigma" if misfit.sigma is not None else ""
    words += ", with each curve weighted by its scatter" if misfit.scatter == "each" else ""
    return f"the sum of the {words}" + (", and a term for each prior" if run.space.priors else "")


def _by_curve(run: Result) -> list[str]:
    """Return each estimated scatter's posterior median, with the name of its curve."""
    if "scatter" not in run.tree.children or "sigma" not in run.tree["scatter"]:
        return []
    medians = run.tree["scatter"]["sigma"].median(("chain", "draw"))
    pairs = zip(medians.to_numpy(), medians["curve"].to_numpy(), strict=True)
    return [f"{size:.3g} in {name}" for size, name in pairs]


def scatter(run: Result) -> str:
    """Say how large the residuals are."""
    misfit = run.settings.misfit
    figures = run.tree["fit"].attrs
    assert misfit
    data = counted(int(np.count_nonzero(~np.isnan(run.residuals))), "measurement")
    if not math.isfinite(scale := figures["scale"]):
        return f"There are {data}."
    if len(sizes := _by_curve(run)) > 1:
        return f"The {data} scatter about the model by {listed(sizes, 6)}."
    size = f"{scale:.3g}"
    if misfit.stated:
        size += " times sigma" if misfit.sigma is not None else " times what Poisson's law gives"
    elif misfit.likelihood == "lognormal":
        size += " in their logarithms"
    freedom = counted(int(figures["degrees_of_freedom"]), "degree") + " of freedom"
    return f"The {data} scatter about the model by {size}, with {freedom}."
