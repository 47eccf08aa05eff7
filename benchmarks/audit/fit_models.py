"""Curves that users fit, and measurements of them with errors of each kind."""

import zlib
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.problems.posteriors import Model

T = np.linspace(0, 10, 25)
LONG = np.linspace(0.25, 10, 40)
HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24])
DOSES = np.array([100, 300, 1000])

#: The error models were designed on the first. `sigma` is the size of constant errors.
CURVES = {
    "decay": Model(lambda x, t: x[0] * np.exp(-x[1] * t), [(1, 100), (0, 3)], [40, 0.6], T, 1.0),
    "saturation": Model(
        lambda x, t: x[0] * t / (x[1] + t), [(1, 200), (0.1, 20)], [60, 3], LONG, 1.5
    ),
    "growth": Model(
        lambda x, t: x[0] / (1 + np.exp(x[1] * (x[2] - t))),
        [(10, 200), (0.1, 4), (0, 10)], [80, 1.0, 5], LONG, 2.0,
    ),
    "peak": Model(
        lambda x, t: x[0] * np.exp(-0.5 * ((t - x[1]) / x[2]) ** 2) + x[3],
        [(1, 100), (2, 8), (0.3, 4), (0, 10)], [30, 4.5, 1.2, 1], LONG, 1.0,
    ),
    "absorption": Model(
        lambda x, t: x[0] * (np.exp(-x[1] * t) - np.exp(-x[2] * t)),
        [(5, 200), (0.05, 0.8), (0.8, 6)], [50, 0.35, 1.8], LONG, 1.0,
    ),
}  # fmt: skip


def _two_compartments(x, t):
    """An oral dose, with its absorption, clearance, volumes, exchange and lag."""
    ka, clearance, volume, flow, outer, lag = x
    k10, k12, k21 = clearance / volume, flow / volume, flow / outer
    middle = (k10 + k12 + k21) / 2
    fast, slow = (middle + sign * np.sqrt(middle**2 - k10 * k21) for sign in (1, -1))
    since = np.maximum(np.tile(t, len(DOSES)) - lag, 0)
    terms = ((fast, slow, ka), (slow, fast, ka), (ka, fast, slow))
    total = sum((k21 - a) / ((b - a) * (c - a)) * np.exp(-a * since) for a, b, c in terms)
    return np.repeat(DOSES, len(t)) * ka / volume * total


#: Posteriors with long tails, thin ridges and far predictions. A `t` beyond 30 is only predicted.
HARD = {
    "drug, three doses": Model(
        _two_compartments,
        [(0.8, 5), (1, 20), (5, 100), (1, 40), (10, 200), (0, 0.24)],
        [1.5, 5, 30, 10, 60, 0.1], HOURS, 0.4,
    ),
    "a·b·t + c": Model(
        lambda x, t: x[0] * x[1] * t + x[2], [(0.2, 5), (0.2, 5), (-5, 5)], [1, 2, 1], T, 0.3
    ),
    "growth, far ahead": Model(
        lambda x, t: x[0] * np.exp(x[1] * t),
        [(0.1, 20), (0, 1)], [2, 0.25], np.r_[np.arange(10), 40], 1.0,
    ),
    "a ramp with a cap": Model(
        lambda x, t: np.minimum(x[0] * t, x[1]),
        [(0, 5), (0, 100)], [1, 25], np.r_[np.arange(10), 40], 0.5,
    ),
}  # fmt: skip


class Experiment(NamedTuple):
    model: Model
    observed: np.ndarray
    #: Other measurements with the same law.
    again: np.ndarray
    options: dict


def _drift(rng, count, rho):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=count + 200))[200:]


def _wave(model, rng):
    return np.sin(2 * np.pi * (rng.uniform(1.5, 3) * model.t / 10 + rng.random()))


def _bump(model, rng):
    """Return a peak that the model lacks. It is like no wave."""
    return np.exp(-0.5 * ((model.t - rng.uniform(0, 10)) / rng.uniform(0.5, 2)) ** 2)


def _with_trend(size, shape):
    """Return errors with the part of a shape that the parameters cannot take up, of this `size`."""

    def measure(model, m, rng):
        noise = _noise(model, rng)
        slopes = (model(np.array(model.truth) + 1e-6 * np.eye(len(model.truth))) - m).T
        trend = shape(model, rng)
        trend -= slopes @ np.linalg.lstsq(slopes, trend)[0]
        return m + noise + size * model.sigma * trend / np.sqrt(np.mean(trend**2))

    return measure, {}


def _noise(model, rng):
    return model.sigma * rng.normal(size=len(model.t))


RESIDUALS = "proportional, given only residuals"
POISSON = {"likelihood": "poisson"}
#: Each takes the model, its true values and a generator, and comes with what the user passes.
ERRORS = {
    "clean": (lambda model, m, rng: m + _noise(model, rng), {}),
    "proportional": (lambda _, m, rng: m * rng.normal(1, 0.1, len(m)), {}),
    RESIDUALS: (lambda _, m, rng: m * rng.normal(1, 0.1, len(m)), {}),
    "correlation .8": (lambda model, m, rng: m + model.sigma * _drift(rng, len(m), 0.8), {}),
    "both": (lambda _, m, rng: m * (1 + 0.1 * _drift(rng, len(m), 0.8)), {}),
    "slow drift and noise": (
        lambda model, m, rng: m + _noise(model, rng) + model.sigma * _drift(rng, len(m), 0.95),
        {},
    ),
    "counts": (lambda _, m, rng: rng.poisson(m), POISSON),
    "overdispersed counts": (lambda _, m, rng: rng.negative_binomial(4, 4 / (4 + m)), POISSON),
    "stochastic counts": (lambda _, m, rng: rng.poisson(m), POISSON | {"noisy": True}),
    "a trend of twice the noise": _with_trend(2, _wave),
    "a trend as large as the noise": _with_trend(1, _wave),
    "a missing peak, twice the noise": _with_trend(2, _bump),
}


def generator(*names):
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


def experiment(curve: str, errors: str, instance: int) -> Experiment:
    model = CURVES[curve]
    measure, options = ERRORS[errors]
    rng = generator(curve, errors, instance)
    observed, again = (measure(model, model(model.truth), rng) for _ in range(2))
    return Experiment(model, observed, again, options)
