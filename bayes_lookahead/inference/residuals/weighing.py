"""Which error models the data allow: their prior, and their evidence by the linear model.

The evidence is Laplace's approximation to the likelihood's integral over the parameters and any
unknown scatter (Kass and Raftery, 1995, section 4.1). It only chooses the models that take part.
Those then have their exact weights in the posterior's density.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals.error_model import Drift, ErrorModel, Size
from bayes_lookahead.inference.residuals.laplace import UNIFORM

#: The prior probabilities that the errors' size changes with the value, and that they drift.
CHANGING = 0.12
DRIFTING = 0.28
#: That of a drift, where the user has stated the errors' size.
DRIFTING_IF_STATED = 0.1
#: That of a drift about as slow as the curve is long, beneath noise, on so many measurements.
SLOW = 0.15
LONG = 20
#: The plain model stands alone if its posterior probability is above this (Occam's window; Madigan
#: and Raftery, 1994). So clean data have their classical posterior.
PLAIN = 0.5
#: The models without a drift stand alone likewise, above this.
STEADY = 0.75
#: With fewer measurements than this beyond the parameters, it stands alone too.
FEWEST = 5
#: The models that take part are at most so many, with at most so many terms and sums of squares.
MAX_MODELS = 12
MAX_TERMS = 12_000
MAX_SUMS = 64
#: With more terms than the first, a drift is tried only with the plain size and so many others.
MANY = 2000
RIVALS = 2
#: The levels are taken so many times from the point that fits best under the weights so far.
REWEIGHTINGS = 2

SIZES = [
    *(Size(1.0, floor) for floor in (1e-6, 1e-3, 0.01, 0.03, 0.1, 0.3)),
    *(Size(0.5, floor) for floor in (1e-4, 0.03)),
    Size(0.75, 1e-3),
    Size(1.5, 0.1),
    Size(-0.5, 0.03),
]
#: The excess variances of counts, as multiples of the one that the residuals show.
EXCESSES = 2 ** np.arange(-1.5, 2, 0.5)
DRIFTS = [
    *(Drift(rho) for rho in (0.45, 0.6, 0.72, 0.8, 0.86, 0.91, 0.95, 0.98, 0.995)),
    *(Drift(rho, 0.3) for rho in (0.85, 0.95, 0.99)),
    *(Drift(rho, white) for rho in (0.93, 0.98, 0.997) for white in (0.6, 0.9)),
]
#: Random walks, as in cumulative counts; and errors that the curves of a table share.
#: A pure walk counts four times in the prior.
WALKS = [Drift(1.0, white) for white in (0.0, 0.0, 0.0, 0.0, 0.02, 0.1)]
SHARED = [Drift(0.9999, white, across=True) for white in (0.6, 0.35, 0.15, 0.04)]
#: A factor on each curve's values; with `across`, one on each row's.
GAINS = [Drift(0.9999, white, gain=True) for white in (0.7, 0.35, 0.12, 0.03, 0.005)]
#: A slow drift's correlation falls by e to these powers along the curve. Then its white shares.
#: A random walk is the slowest, and counts as one more.
SLOW_DRIFTS = list(product((0.8, 2.0), (0.3, 0.5, 0.7)))


class Weighed(NamedTuple):
    """An error model, with its `share` of the posterior by the linear model."""

    model: ErrorModel
    log_prior: float
    share: float
    #: (term,): its terms at the parameters that suit it best.
    terms: np.ndarray


class Sample(NamedTuple):
    """The responses from which a linear model is made for any error model."""

    #: (point, residual): the best fit's, then those that its Jacobian rests on, then others.
    responses: np.ndarray
    #: (K, point): times the changes at the second kind, they give the slopes.
    weights: np.ndarray


def _with_prior[T](plain: T, *kinds: tuple[list[T], float]) -> dict[T, float]:
    """Return log priors. Each kind's members share its probability, and `plain` has the rest."""
    chances = {plain: 1 - sum(chance for members, chance in kinds if members)}
    for members, chance in kinds:
        for one in members:
            chances[one] = chances.get(one, 0) + chance / len(members)
    return {one: float(np.log(chance)) for one, chance in chances.items()}


def _sizes(plain: ErrorModel, known: bool, seen: float) -> dict[Size, float]:
    if plain.counts:
        excesses = max(seen**2 - 1, 0.7) * EXCESSES
        sizes = [Size(power, excess=float(one)) for power in (0.0, 1.0) for one in excesses]
    elif known or (plain.misfit.observed is None and plain.levels is None):
        sizes = []
    else:
        lognormal = plain.misfit.likelihood == "lognormal"
        sizes = [Size(0.0, 1.0), *SIZES[1:]] if lognormal else SIZES
    return _with_prior(Size(), (sizes, CHANGING))


def _drifts(plain: ErrorModel, known: bool, size: int) -> dict[Drift, float]:
    """Return those whose correlation fades within the longest curve. Others look like an offset."""
    misfit = plain.misfit
    runs = misfit.sequence(size).runs
    longest = max(map(len, runs))
    drifts = [one for one in DRIFTS if one.rho**longest < np.exp(-2)]
    drifts += WALKS if not known and longest > FEWEST else []
    gains = GAINS if misfit.observed is not None and misfit.likelihood == "normal" else []
    drifts += gains if len(runs) > 2 else []
    if len(misfit.shape or ()) == 2 and len(misfit.series) > 1:
        drifts += SHARED + [one._replace(across=True) for one in gains]
    if known:
        return _with_prior(Drift(), (drifts, DRIFTING_IF_STATED))
    slow = [Drift(float(np.exp(-k / longest)), white) for k, white in SLOW_DRIFTS] + WALKS[:1]
    return _with_prior(Drift(), (drifts, DRIFTING), (slow if longest >= LONG else [], SLOW))


def _at_all_points(model: ErrorModel, sample: Sample) -> tuple[np.ndarray, int]:
    """Return (point, term), and the point that suits the model best."""
    with np.errstate(over="ignore", invalid="ignore"):
        terms = np.nan_to_num(model.uncorrelated_terms(sample.responses), nan=1e100)
    terms = terms.clip(-1e100, 1e100)
    logs = np.log(np.square(terms) @ model.groups + 1e-200) @ model.groups.sum(axis=0)
    return terms, int(logs.argmin())


def _reweighted(model: ErrorModel, sample: Sample) -> ErrorModel:
    for _ in range(0 if model.counts or model.is_plain else REWEIGHTINGS):
        model = replace(model, response=sample.responses[_at_all_points(model, sample)[1]])
    return model


def _linear(model: ErrorModel, sample: Sample) -> np.ndarray:
    """Return (1 + K, term): the terms at the point that suits the model best, and their slopes."""
    terms, best = _at_all_points(model, sample)
    slopes = sample.weights @ (terms[1 : 1 + sample.weights.shape[1]] - terms[0])
    return np.vstack([terms[best], slopes])


def _with_levels(plain: ErrorModel, sample: Sample) -> ErrorModel:
    """Return it with the slopes along one parameter as levels: those that suit the errors best.

    Residuals do not show the model's values. But most models have a factor, and the slopes along
    that are in proportion to them.
    """
    terms, *slopes = _linear(plain, sample)
    models = [replace(plain, levels=one) for one in slopes]

    def least_squares(model: ErrorModel) -> float:
        sizes = np.array([replace(model, size=size).sizes for size in SIZES[1:6]])
        return float((np.log(np.square(terms / sizes) @ model.groups + 1e-200)).sum(axis=1).min())

    return min(models, key=least_squares, default=plain)


def _evidence(tables: np.ndarray, groups: np.ndarray, known: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each linear model's log evidence, and its terms after a step of Gauss and Newton.

    `tables` is (model, 1 + K, term). If the scatter is `known`, it is 1.
    """
    counts = groups.sum(axis=0)
    terms = tables[:, 0]
    size = tables.shape[1] - 1
    for _ in range(1 if known else 2):
        variances = np.square(terms) @ groups / counts + 1e-200
        spreads = np.ones_like(terms) if known else np.sqrt(variances) @ groups.T
        scaled = tables / spreads[:, None]
        prior = np.broadcast_to(np.eye(size) / UNIFORM, (len(tables), size, size))
        axes, root = np.linalg.qr(np.concatenate([scaled[:, 1:].mT, prior], axis=1))
        axes = axes[:, : len(groups)]
        terms = (scaled[:, :1] - scaled[:, :1] @ axes @ axes.mT)[:, 0] * spreads
    sums = np.square(terms) @ groups + 1e-200
    logs = -sums.sum(axis=1) / 2 if known else np.log(sums) @ counts / -2
    return logs - np.log(np.abs(root.diagonal(axis1=1, axis2=2))).sum(axis=1), terms


def _chosen(found: list[Weighed], count: int) -> list[Weighed]:
    """Return a systematic sample of the models, whose priors make up for the ones left out."""
    shares = np.cumsum([one.share for one in found])
    picks = shares.searchsorted((np.arange(count) + 0.5) / count * shares[-1])
    chosen = []
    for k, times in zip(*np.unique(picks, return_counts=True), strict=True):
        one = found[k]
        log_prior = one.log_prior + np.log(times / count / one.share)
        chosen.append(one._replace(log_prior=log_prior, share=times / count))
    return chosen


def weigh(plain: ErrorModel, sample: Sample, known: bool, seen: float) -> list[Weighed]:
    """Return the error models that take part, or none if the `plain` one stands alone.

    The scatter is `known` if a stated sigma stands, and for counts. `seen` is what the residuals
    show of it. A sigma that is too large must not pass for drift, so that is judged without it.
    """
    if plain.misfit.observed is None and not known:
        plain = _with_levels(plain, sample)
    sizes = _sizes(plain, known, seen)
    priors = np.array(list(sizes.values()))
    models = [_reweighted(replace(plain, size=size), sample) for size in sizes]
    tables = np.array([_linear(model, sample) for model in models])
    drifting = tables
    if plain.counts:
        drifting = np.array([_linear(replace(one, drift=DRIFTS[0]), sample) for one in models])
    constants = np.array([model.log_constant for model in models])
    scaled = known and (plain.counts or seen > 1)
    rivals = np.arange(len(models))
    found = []
    for drift, log_prior in _drifts(plain, known, sample.responses.shape[1]).items():
        serial = replace(plain, drift=drift).serial
        tried = np.array([0]) if drift.gain else rivals
        white = tables
        if serial:
            white = serial.whiten(np.concatenate(drifting[tried])).reshape(-1, *tables.shape[1:])
        logs, terms = _evidence(white, plain.groups, scaled)
        logs += constants[tried] - (serial.log_diagonal.sum() if serial else 0.0)
        for k, log, row in zip(tried, logs, terms, strict=True):
            found.append(Weighed(replace(models[k], drift=drift), priors[k] + log_prior, log, row))
        if not serial and len(plain.groups) > MANY:
            rivals = np.union1d(0, logs.argsort()[-RIVALS:])
    shares = special.softmax(
        np.nan_to_num([one.log_prior + one.share for one in found], nan=-1e300)
    )
    steady = np.array([not one.model.drift.rho for one in found])
    if shares @ steady > STEADY:
        shares *= steady / (shares @ steady)
    if shares[0] > PLAIN:
        return []
    terms_count, sums = plain.groups.shape
    count = max(min(MAX_MODELS, MAX_TERMS // terms_count, MAX_SUMS // sums), 1)
    found = [one._replace(share=share) for one, share in zip(found, shares, strict=True)]
    return _chosen(found, count)
