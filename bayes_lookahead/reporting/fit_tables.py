"""A fit's parameters and its residuals, as text."""

import math
from typing import Any

import numpy as np

from bayes_lookahead.checks import counted
from bayes_lookahead.result import Result


def rounded(value: Any, error: float) -> str:
    """Return a value to the second digit of its error."""
    if isinstance(value, str) or value is None or isinstance(value, bool):
        return repr(value)
    if not (0 < error < math.inf and value and math.isfinite(value)):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    digits = min(max(digits, 2), 12)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def parameters(run: Result) -> list[dict[str, str]]:
    """Return each parameter's name, value, standard error, interval and note."""
    rows = []
    for name, row in run.parameters.iterrows():
        error = row["std_error"]
        value = run.params[str(name)]
        fine = min(error, (row["high"] - row["low"]) / 3) if error > 0 else 0.0
        ends = " to ".join(rounded(row[end], fine) for end in ("low", "high"))
        rows.append(
            {
                "name": str(name),
                "value": rounded(value, fine if error < math.inf else 0.0),
                "error": rounded(error, error) if 0 < error < math.inf else "",
                "interval": ends if row["low"] < row["high"] or (error > 0) else "",
                "note": row["note"],
            }
        )
    return rows


def scatter(run: Result) -> str:
    """Say how large the residuals are."""
    misfit = run.settings.misfit
    figures = run.tree["fit"].attrs
    assert misfit
    data = counted(int(np.count_nonzero(~np.isnan(run.residuals))), "measurement")
    if not math.isfinite(scale := figures["scale"]):
        return f"There are {data}."
    size = f"{scale:.3g}" + (" times sigma" if misfit.sigma is not None else "")
    freedom = counted(int(figures["degrees_of_freedom"]), "degree") + " of freedom"
    return f"The {data} scatter about the model by {size}, with {freedom}."
