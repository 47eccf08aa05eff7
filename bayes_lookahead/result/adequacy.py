"""Whether a fit's model fits, and what its errors turned out to be, in words."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.checks import percent
from bayes_lookahead.inference.residuals import model_check
from bayes_lookahead.inference.residuals.density import SLIGHT, ErrorDraws
from bayes_lookahead.inference.residuals.draws import Draws
from bayes_lookahead.inference.residuals.model_check import Trend
from bayes_lookahead.result import predictions

#: The check fails below this p-value.
LEVEL = 0.02
#: A check that passes is worded with care below this p-value, or these degrees of freedom.
DOUBTFUL = 0.1
FEW = 10
#: Residuals below this share of the measurements are rounding errors.
ROUNDING = 1e-6
#: It rests on at most so many values of the model.
MAX_VALUES = 2**22
#: A kind of errors is named from this probability on, and a change of their size by this factor.
LIKELY = 0.5
CHANGED = 1.5


class ModelCheck(NamedTuple):
    """Whether a fit's model can have given the measurements.

    Attributes
    ----------
    status : {"passed", "failed", "untested"}
        It fails if the residuals follow a trend, or are too large for a stated `sigma`.
    p_value : float or None
        The share of replications, with independent errors, that have as clear a trend.
    message : str
    """

    status: str
    p_value: float | None
    message: str


#: That of a run which was saved before there were such checks.
UNRECORDED = ModelCheck(
    "untested", None, "The model is untested: an earlier release made this fit."
)


def _is_exact(drawn: Draws, response: np.ndarray) -> bool:
    density = drawn.density
    misfit = density.misfit
    if density.exact or (misfit.stated and density.pooled.seen < SLIGHT**3):
        return True
    y = density.models[0].y
    return bool(np.abs(response[misfit.used] - y).max() <= ROUNDING * np.ptp(y))


def _trend(drawn: Draws, errors: ErrorDraws, size: int, rng: np.random.Generator) -> Trend | None:
    """Return the check for a trend, in units of the errors of the likeliest error model."""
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
    return model_check.trend(residuals, moves, noise, misfit.sequence(size).runs, rng)


def _passed(p: float, spare: float) -> str:
    if p < DOUBTFUL:
        message = f"The model may fit, but its residuals hint at a trend (p = {p:.2f})."
    else:
        message = (
            f"The model fits as far as its residuals show: no trend beyond chance (p = {p:.2f})."
        )
    return message + " So few measurements can hide one: look at the plot." * (spare < FEW)


def check(
    drawn: Draws, errors: ErrorDraws, response: np.ndarray, rng: np.random.Generator
) -> tuple[ModelCheck, dict[str, xr.Dataset]]:
    """Return the check of the model, with the group of its replications if it has any."""
    density = drawn.density
    misfit = density.misfit
    if _is_exact(drawn, response) and density.pooled.spare > 0:
        return ModelCheck("passed", None, "The model fits the data exactly."), {}
    found = None if density.flat else _trend(drawn, errors, len(response), rng)
    p = found and found.p_value
    groups = {}
    faults = []
    if found:
        variables = {"observed": found.observed, "replicated": ("replication", found.replicated)}
        groups["model_check"] = xr.Dataset(variables)
    too_large = misfit.sigma is not None and misfit.loss == "linear" and not density.known
    if too_large:
        faults.append(f"are {density.pooled.seen:.2g} times as large as sigma")
    trending = p is not None and p < LEVEL
    if trending:
        faults.append(f"follow a trend that chance gives in {percent(p or 0)} of replications")
    if not faults and p is None:
        return ModelCheck("untested", p, "There are too few measurements to test the model."), {}
    if not faults:
        return ModelCheck("passed", p, _passed(p or 0, density.pooled.spare)), groups
    other = "the errors are correlated" if trending else "sigma is too small"
    message = (
        f"The model does not fit, unless {other}: its residuals {' and '.join(faults)}. If it "
        "misses something, the true parameters may lie far outside their intervals."
    )
    return ModelCheck("failed", p, message), groups


def of_errors(drawn: Draws, errors: ErrorDraws) -> list[str]:
    """Return sentences on the kinds of errors that most draws have."""
    density = drawn.density
    misfit = density.misfit
    models = density.models
    excess = np.array([model.size.excess for model in models])[errors.models]
    neighbours = np.array([one.drift.rho * (1 - one.drift.white) for one in models])[errors.models]
    ends = np.abs(models[0].y).argsort()
    ends = ends[models[0].y[ends] != 0][[-1, 0]] if models[0].y.any() else ends[[0, 0]]
    ratios = np.array([np.divide(*model.sizes[ends]) for model in models])
    ratios = ratios[errors.models]
    notes = []
    if (chance := np.mean(excess > 0)) > LIKELY:
        notes.append(
            f"The counts scatter {np.sqrt(1 + np.median(excess)):.2g} times as much as Poisson's "
            f"law allows, so they are taken as negative binomial ({percent(chance)} probable)."
        )
    changes = np.abs(np.log(ratios)) > np.log(CHANGED)
    if (chance := changes.mean()) > LIKELY:
        ratio = float(f"{np.median(ratios[changes]):.2g}")
        kind = "relative errors" if misfit.likelihood == "lognormal" else "errors"
        notes.append(
            f"The {kind} {'grow' if ratio > 1 else 'shrink'} with the value ({percent(chance)} "
            f"probable): at the largest they are about {ratio:,g} times those at the smallest."
        )
    if (chance := np.mean(neighbours > 0)) > LIKELY:
        drifts = [models[k].drift for k in errors.models[neighbours > 0]]
        size = f"by about {np.median(neighbours[neighbours > 0]):.2f}"
        kind = f"Neighbouring residuals are correlated {size}"
        if np.mean([one.across for one in drifts]) > LIKELY:
            kind = f"The curves' residuals in one row are correlated {size}"
        elif np.mean([one.rho == 1 for one in drifts]) > LIKELY:
            kind = "The residuals accumulate along the curve, like a random walk"
        notes.append(f"{kind} ({percent(chance)} probable).")
    if notes:
        notes[-1] += " The intervals allow for that; the standard errors are the classical ones."
    return notes
