"""Inputs for which one mechanism of the search was made. Each takes a generator for its optimum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_lookahead import Choice, Parameter
from bayes_lookahead.problems import H1


class Special(NamedTuple):
    fun: Callable
    bounds: list | dict
    budget: int
    options: dict = {}  # noqa: RUF012
    minimum: float = 0.0
    #: With noise, the true mean.
    mean: Callable | None = None


def steep_bowl(rng):
    """The lower bowl is the steeper, so its points look bad."""
    wide, steep = rng.uniform(1.5, 2.5, (2, 3))
    return Special(
        lambda x: min(np.sum((x - wide) ** 2) + 1, 4 * np.sum((x + steep) ** 2)), [(-4, 4)] * 3, 300
    )


def two_bowls(_):
    """The lower bowl's basin is 36% of the domain."""
    return Special(
        lambda x: min(np.sum((x - 2) ** 2) + 1, 2 * np.sum((x + 2) ** 2)), [(-4, 4)] * 2, 400
    )


def steep_option(_):
    """The best of three options looks the worst nearly everywhere."""

    def fun(p):
        a, b, u = p["a"], p["b"], 1 + 0.05 * (p["a"] ** 2 + p["b"] ** 2)
        return {"one": u, "two": u + 0.5, "three": 3 * ((a - 1) ** 2 + (b - 1) ** 2)}[p["kind"]]

    return Special(fun, {"a": (-3, 3), "b": (-3, 3), "kind": Choice(["one", "two", "three"])}, 600)


def ripples(rng):
    """A turned bowl under ripples."""
    size = rng.integers(3, 6)
    at, wave = rng.uniform(-3, 3, size), rng.uniform(1.5, 3)
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]

    def fun(x):
        z = turn @ (x - at)
        return np.sum(z**2 / 4 + np.sin(wave * z) ** 2)

    return Special(fun, [(-5, 5)] * size, 100 * int(size))


def narrow_wells(rng):
    """A separable bowl, with a narrow well across each axis."""
    at = rng.uniform(-2.5, 2.5, 2)
    return Special(
        lambda x: np.sum(np.minimum(1 + x**2 / 9, 400 * (x - at) ** 2)), [(-3, 3)] * 2, 400
    )


def needles(rng):
    """The paper's H1, on shifted bounds."""
    bounds = np.array(H1.bounds) + rng.uniform(-0.5, 0.5, (2, 1))
    return Special(H1, bounds.tolist(), 2000, minimum=H1.minimum)


def failures(rng):
    """The optimum lies on the edge of the region in which the objective has a value."""
    slope = rng.normal(size=3)
    slope /= np.linalg.norm(slope)
    return Special(lambda x: np.nan if x @ x > 1 else x @ slope + 1, [(-1.2, 1.2)] * 3, 600)


def penalty(rng):
    at = rng.uniform(0.02, 0.12, 7)
    return Special(lambda x: 1e6 if x.sum() > 1 else np.sum((x - at) ** 2), [(0, 1)] * 7, 400)


def thin_band(rng):
    product = rng.uniform(5, 12)

    def fun(x):
        return x[0] + 2 * x[1], [abs(x[0] * x[1] - product) - 1e-3]

    least = 2 * np.sqrt(2 * (product - 1e-3))
    return Special(fun, [(0.1, 10)] * 2, 200, {"n_constraints": 1}, least)


def fin(rng):
    """The lightest fin that sheds a heat. A step in thickness pays only once the length follows."""
    heat, thicknesses = rng.uniform(3, 5), np.arange(4, 81) / 20

    def needed(thickness):
        """Return the fin parameter m, and the least tanh(m · length) that keeps it cool."""
        m = np.sqrt(50_000 / (205 * thickness))
        return m, heat / (45 * 205 * 5e-5 * thickness * m)

    def fun(x):
        m, least = needed(x[1])
        return x[0] * x[1], [least / np.tanh(m * x[0] / 1000) - 1]

    m, least = needed(thicknesses)
    lengths = np.maximum(1000 * np.arctanh(np.minimum(least, 1 - 1e-12)) / m, 20)
    bounds = [(20, 120), Parameter(0.2, 4, step=0.05)]
    return Special(fun, bounds, 50, {"n_constraints": 1}, (lengths * thicknesses).min())


def moving_optimum(rng):
    at = rng.uniform(-2, 2, 3)

    def mean(x):
        return np.sum((x - at) ** 2 * [1, 2, 4])

    def fun(x, seed):
        e = np.random.default_rng(seed).normal(size=4)
        return mean(x + 0.3 * e[:3]) + 3 * e[3]

    return Special(fun, [(-3, 3)] * 3, 600, {"noisy": True}, mean=mean)


def common_noise(rng):
    at = rng.uniform(-2, 2, 3)

    def mean(x):
        return np.sum((x - at) ** 2 + np.sin(3 * (x - at)) ** 2)

    def fun(x, seed):
        return mean(x) + np.random.default_rng(seed).normal()

    return Special(fun, [(-3, 3)] * 3, 600, {"noisy": True}, mean=mean)
