"""Fits whose posteriors are curved. The surrogate was designed on these."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Model(NamedTuple):
    """`fun(x, t)` takes parameters along the first axis, so that it serves many draws at once."""

    fun: Callable
    bounds: list
    truth: list
    t: np.ndarray
    sigma: float

    def __call__(self, x):
        with np.errstate(all="ignore"):
            return self.fun(np.asarray(x).T[..., None], self.t)


def _times(end, count, start=0.0):
    return np.linspace(start, end, count)


MODELS = {
    "saturation seen early": Model(
        lambda x, s: x[0] * s / (x[1] + s), [(0, 100), (0, 100)], [10, 22], _times(6, 6, 0.5), 0.05
    ),
    "no slope at the optimum": Model(
        lambda x, t: x[0] + x[1] ** 2 * t, [(-5, 5), (-2, 3)], [1, 0], _times(5, 12), 0.2
    ),
    "Hill's equation": Model(
        lambda x, c: x[0] / (1 + (x[1] / c) ** x[2]),
        [(0, 50), (0.1, 50), (0.3, 6)], [10, 5, 1.6], _times(6, 10, 0.5), 0.25,
    ),
    "only a product": Model(
        lambda x, t: x[0] * x[1] * np.exp(-x[2] * t),
        [(0.5, 10), (0.5, 10), (0, 4)], [2, 2.5, 0.7], _times(8, 25), 0.1,
    ),
    "logistic growth seen early": Model(
        lambda x, t: x[0] / (1 + (x[0] / x[1] - 1) * np.exp(-x[2] * t)),
        [(20, 500), (0.1, 10), (0, 2)], [100, 2, 0.5], _times(7, 15), 1.5,
    ),
    "two decays": Model(
        lambda x, t: x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t),
        [(0, 10), (0.6, 6), (0, 10), (0, 0.6)], [3, 1.2, 2, 0.3], _times(8, 25), 0.06,
    ),
    "half a peak": Model(
        lambda x, t: x[0] * np.exp(-0.5 * ((t - x[1]) / x[2]) ** 2) + x[3],
        [(0, 30), (0, 15), (0.3, 6), (-3, 3)], [6, 6, 1.8, 0.5], _times(5.5, 20), 0.12,
    ),
    "one slow swing": Model(
        lambda x, t: x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t + x[3]) + x[4],
        [(0, 12), (0, 1.5), (0.2, 3), (-2, 2), (-3, 3)], [4, 0.4, 1, 0.3, 0.5], _times(5, 24), 0.15,
    ),
    "absorption and two phases": Model(
        lambda x, t: (x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t)) * -np.expm1(-x[4] * t),
        [(0, 30), (0.3, 3), (0, 10), (0, 0.3), (1, 10)],
        [8, 0.8, 2, 0.1, 3], np.geomspace(0.1, 24, 20), 0.08,
    ),
    "overlapping peaks": Model(
        lambda x, t: sum(x[k] * np.exp(-0.5 * ((t - x[k + 1]) / x[k + 2]) ** 2) for k in (0, 3)),
        [(0, 10), (2, 5), (0.3, 2), (0, 10), (5, 8), (0.3, 2)],
        [4, 4.1, 0.9, 3, 6, 1.0], _times(10, 40), 0.12,
    ),
}  # fmt: skip


def measured(name: str, instance: int) -> np.ndarray:
    model = MODELS[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), instance])
    return model(model.truth) + model.sigma * rng.normal(size=len(model.t))
