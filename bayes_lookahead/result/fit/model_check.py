"""Whether a fit's model can have given the measurements."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.checks import percent
from bayes_lookahead.inference.residuals import model_check, smoothness
from bayes_lookahead.inference.residuals.density import SLIGHT, Density, ErrorDraws
from bayes_lookahead.inference.residuals.draws import Draws
from bayes_lookahead.inference.residuals.model_check import Residuals, Trend
from bayes_lookahead.inference.residuals.posterior import Agreement
from bayes_lookahead.result.finding import Finding, Severity, caution, note, warning
from bayes_lookahead.result.fit import predictions

#: Below these p-values, independent errors and correlated ones do not explain the residuals.
LEVEL = 0.02
CORRELATED_LEVEL = 0.05
#: Independent errors are in doubt below this p-value.
DOUBTFUL = 0.1
#: With fewer degrees of freedom, a trend twice the noise is missed too often for a model to pass.
FEW = 10
#: Residuals below this share of the measurements are rounding errors.
ROUNDING = 1e-6
#: It rests on at most so many values of the model.
MAX_VALUES = 2**22
BEWARE = "If the model misses something, the true parameters may lie far outside their intervals."


class ModelCheck(NamedTuple):
    """Whether a fit's model can have given the measurements.

    Attributes
    ----------
    status : {"passed", "failed", "inconclusive", "untested"}
        It fails if the residuals follow a trend, or are too large for a stated `sigma`. It is
        inconclusive if correlated errors or a missed minimum may explain what they show.
    p_value : float or None
        The share of replications, with independent errors, that have as clear a trend.
    message : str
    """

    status: str
    p_value: float | None
    message: str

    @property
    def finding(self) -> Finding:
        return {"passed": note, "untested": caution}.get(self.status, warning)(self.message)


def is_in_doubt(found: ModelCheck) -> bool:
    """Return whether the residuals speak against the model, or only hint at a trend."""
    hint = found.p_value is not None and found.p_value < DOUBTFUL
    return hint or found.finding.severity is Severity.WARNING


def _is_exact(drawn: Draws, response: np.ndarray) -> bool:
    density = drawn.density
    misfit = density.misfit
    if density.exact or (misfit.stated and density.pooled.seen < SLIGHT**3):
        return True
    y = density.models[0].y
    return bool(np.abs(response[misfit.used] - y).max() <= ROUNDING * np.ptp(y))


def _residuals(drawn: Draws, errors: ErrorDraws, size: int, rng: np.random.Generator) -> Residuals:
    """Return the residuals, in units of the errors of the likeliest error model."""
    misfit = drawn.density.misfit
    number = np.bincount(errors.models).argmax()
    model = drawn.density.models[number]
    scatters = np.median(errors.scatters[errors.models == number], axis=0, keepdims=True)
    which = predictions.some_of(drawn)[:: -(-predictions.SOME * size // MAX_VALUES)]
    means = np.nan_to_num(drawn.responses(np.arange(size)[misfit.used], which))
    middle = means.mean(axis=0, keepdims=True)
    [residuals] = model.scores(middle, scatters, rng)
    if misfit.loss != "linear":
        typical = 2 * 1.4826 * np.median(np.abs(residuals))
        residuals = residuals.clip(-typical, typical)
    noise = drawn.evaluated.replications
    moves = model.standardized(means, middle, scatters)
    if noise is not None:
        noise = model.standardized(noise[:, misfit.used], middle, scatters)
        noise = (noise - noise.mean(axis=0)) / np.sqrt(max(len(noise) - 1, 1))
    return Residuals(residuals, moves, misfit.sequence(size).runs, model.gains, noise)


def _trends(
    drawn: Draws, errors: ErrorDraws, size: int, rng: np.random.Generator
) -> tuple[Trend | None, Trend | None]:
    """Return the checks against independent errors and, if that is in doubt, correlated ones."""
    if drawn.density.flat:
        return None, None
    residuals = _residuals(drawn, errors, size, rng)
    first = model_check.trend(residuals, rng)
    if not first or first.p_value >= DOUBTFUL or drawn.density.misfit.stated_correlation:
        return first, None
    return first, smoothness.beyond_correlation(residuals, rng)


def _faults(density: Density, first: Trend | None, second: Trend | None) -> str:
    """Return the sentence on what no errors explain, if there is any such thing."""
    misfit = density.misfit
    faults = []
    other = ""
    if misfit.sigma is not None and misfit.loss == "linear" and not density.known:
        faults.append(f"are {density.pooled.seen:.2g} times as large as sigma")
        other = ", unless sigma is too small"
    if (last := second or first) and last.p_value < (CORRELATED_LEVEL if second else LEVEL):
        cause = "even correlated errors give" if second else "chance gives"
        faults.append(f"follow a trend that {cause} in {percent(last.p_value)} of replications")
        other = ""
    return f"does not fit{other}: its residuals {' and '.join(faults)}" if faults else ""


def _verdict(
    density: Density, first: Trend | None, second: Trend | None, agreement: Agreement
) -> tuple[str, str]:
    """Return the status and the message."""
    faults = _faults(density, first, second)
    pattern = first and first.p_value < LEVEL
    # Residuals as small as the stated errors leave nothing for a better fit or a trend to explain.
    as_stated = density.known and not any(model.size.excess for model in density.models)
    unsure = agreement.rivalled and first and not as_stated
    if faults or pattern:
        unsure = agreement.rivalled or agreement.alone
    if unsure and not density.noise:
        found = faults or ("leaves a pattern" if pattern else "leaves no trend")
        return "inconclusive", (
            f"At the best parameters so far, the model {found}. But the search may have missed "
            "better ones, so the model cannot be judged yet. Raise the budget, or give x0."
        )
    if faults:
        return "failed", f"The model {faults}. {BEWARE}"
    if not first:
        return "untested", "There are too few measurements to test the model."
    p = first.p_value
    if pattern:
        return "inconclusive", (
            "Either the model misses something, or the errors are correlated: these data cannot "
            "tell which. Independent errors give a pattern like that of the residuals in "
            f"{percent(p)} of replications. {BEWARE}"
        )
    if density.pooled.spare < FEW and not as_stated:
        return "untested", (
            f"The residuals show no clear trend (p = {p:.2f}), but so few measurements can hide "
            "a large one. Look at the plot, or give sigma."
        )
    if p < DOUBTFUL:
        return "passed", f"The model may fit, but its residuals hint at a trend (p = {p:.2f})."
    return "passed", (
        f"The model fits as far as its residuals show: no trend beyond chance (p = {p:.2f})."
    )


def check(
    drawn: Draws,
    errors: ErrorDraws,
    response: np.ndarray,
    agreement: Agreement,
    rng: np.random.Generator,
) -> tuple[ModelCheck, dict[str, xr.Dataset]]:
    """Return the check of the model, with the group of its replications if it has any."""
    if _is_exact(drawn, response) and drawn.density.pooled.spare > 0:
        return ModelCheck("passed", None, "The model fits the data exactly."), {}
    first, second = _trends(drawn, errors, len(response), rng)
    status, message = _verdict(drawn.density, first, second, agreement)
    group = xr.Dataset()
    for suffix, found in ("", first), ("_correlated", second):
        if found:
            group[f"observed{suffix}"] = found.observed
            group[f"replicated{suffix}"] = "replication", found.replicated
    result = ModelCheck(status, first.p_value if first else None, message)
    return result, {"model_check": group} if first else {}
