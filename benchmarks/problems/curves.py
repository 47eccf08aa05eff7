"""Our own models with simulated measurements. The Gauss-Newton descent was designed on these."""

import contextlib
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares, minimize

from benchmarks.problems.case import Case

T = np.linspace(0, 10, 40)


def decays(x):
    return np.exp(-np.outer(T, 10 ** x[1::2])) @ x[::2]


def peaks(x):
    return np.exp(-0.5 * ((T[:, None] - x[1::3]) / x[2::3]) ** 2) @ x[::3]


def ringing(x):
    return x[0] * np.exp(-x[1] * T) * np.cos(x[2] * T + x[3]) + x[4]


def dose(x):
    return x[0] + x[1] / (1 + 10 ** (x[2] * (x[3] - T / 2)))


def power_law(x):
    return 10 ** x[0] * (T + x[1]) ** x[2]


def arrhenius(x):
    return 1 - np.exp(-(10 ** x[0]) * np.exp(-1000 * x[1] / (300 + 20 * T)))


def reactions(x):
    """A chain of reversible reactions, of which every other species is measured."""
    count = len(x) // 2 + 1
    rates = np.diag(10 ** x[::2], -1) + np.diag(10 ** x[1::2], 1)
    step, state, rows = expm(0.5 * (rates - np.diag(rates.sum(axis=0)))), np.eye(count)[0], []
    for _ in range(15):
        rows.append((state := step @ state)[::2])
    return np.ravel(rows)


def ladder(x):
    """The impedance of a resistor and parallel RC pairs."""
    z = 10 ** x[0] + (
        10 ** x[1::2] / (1 + 1j * np.outer(np.logspace(-2, 3, 25), 10 ** x[2::2]))
    ).sum(1)
    return np.r_[z.real, z.imag]


def epidemic(x):
    (beta, gamma, waning, infected), recovered, rows = 10**x, 0.0, []
    for _ in range(120):
        new = (1 - infected - recovered) * -np.expm1(-beta * infected)
        cured, lost = infected * -np.expm1(-gamma), recovered * -np.expm1(-waning)
        infected, recovered = infected + new - cured, recovered + cured - lost
        rows.append(infected)
    return np.array(rows[::3])


def lens(x):
    u = T / 5 - 1
    return np.polyval(x[:3], u) / (1 + u * np.polyval(x[3:], u))


def diffusion(x):
    """Steady temperatures of a rod with a conductivity for each piece, under three loads."""
    k, nodes = 10**x, np.arange(len(x))
    matrix = np.diag(k + np.r_[k[1:], 0] + 0.05) - np.diag(k[1:], 1) - np.diag(k[1:], -1)
    return np.linalg.solve(matrix, np.cos(np.outer(nodes, [0, 0.9, 2.3]))).ravel()


#: Each model, and its bounds. The true values lie in their middle two fifths, or thereabouts.
MODELS: dict[str, tuple[Callable, list]] = {
    "decay": (decays, [(0, 20), (-3, 2)]),
    "two decays": (decays, [(0, 10), (-3, 0.5), (0, 10), (-1.5, 2)]),
    "three decays": (decays, [(0, 10), (-3, 0), (0, 10), (-2, 1), (0, 10), (-1, 2)]),
    "peak": (peaks, [(0, 10), (0, 10), (0.05, 1.2)]),
    "two peaks": (peaks, [(0, 10), (-3, 10), (0.1, 1.5), (0, 10), (0, 14), (0.1, 1.5)]),
    "ringing": (ringing, [(0, 10), (0, 0.6), (0.1, 6), (-4, 4), (-5, 5)]),
    "dose": (dose, [(-5, 5), (0, 20), (0.1, 3), (-2, 7)]),
    "power law": (power_law, [(-2, 3), (0.1, 10), (-4, 1)]),
    "arrhenius": (arrhenius, [(1, 11), (3, 8)]),
    "short chain": (reactions, [(-3, 2)] * 4),
    "long chain": (reactions, [(-2.5, 2)] * 12),
    "ladder": (ladder, [(-3, 3), (-2, 2), (-4, 0), (-2, 2), (-3, 2), (-2, 2), (-1, 3)]),
    "epidemic": (epidemic, [(-1.5, 1), (-2, 0), (-4, 0), (-6, -1)]),
    "lens": (lens, [(-10, 10)] * 3 + [(-1, 2), (-2, 2)]),
    "rod": (diffusion, [(-2, 2)] * 9),
    "long rod": (diffusion, [(-2, 2)] * 20),
}
FUNCTIONS = [(name, len(bounds)) for name, (_, bounds) in MODELS.items()]
#: The noise, as a share of the curve's standard deviation.
NOISE = 0.02
#: Wide bounds are moved out by this many widths, as by a user who knows little of the values.
WIDER = 1.5


class Experiment(NamedTuple):
    model: Callable
    bounds: np.ndarray
    truth: np.ndarray
    observed: np.ndarray
    sigma: float


def experiment(function: str, instance: int, models: dict = MODELS) -> Experiment:
    model, bounds = models[function]
    rng, bounds = (
        np.random.default_rng([zlib.crc32(function.encode()), instance]),
        np.array(bounds, float),
    )
    truth = bounds[:, 0] + rng.uniform(0.3, 0.7, len(bounds)) * np.ptp(bounds, axis=1)
    sigma = NOISE * (clean := model(truth)).std()
    # The bounds move, so that the middle of the domain is no hint.
    bounds = bounds + rng.uniform(0, 1, (len(bounds), 1)) * (truth[:, None] - bounds) * [0.8, 0]
    return Experiment(model, bounds, truth, clean + sigma * rng.normal(size=len(clean)), sigma)


def case(
    function: str, instance: int, dimensions: int, models: dict = MODELS, steps: int | None = None
) -> Case:
    """Its minimum is the best that scipy finds in so many `steps`, from the truth and near it."""
    made = experiment(function, instance, models)

    def residuals(x):
        with np.errstate(all="ignore"):
            return made.model(np.asarray(x)) - made.observed

    low, high = made.bounds.T
    moves = np.random.default_rng(0).normal(size=(4, dimensions)) * [[0], [0.05], [0.1], [0.2]]
    starts = np.clip(made.truth + moves * (high - low), low, high)
    options = {
        "bounds": (low, high),
        "x_scale": high - low,
        "ftol": 1e-14,
        "xtol": 1e-14,
        "gtol": 1e-14,
        "max_nfev": steps,
    }
    best = min((least_squares(residuals, x, **options) for x in starts), key=lambda r: r.cost)
    return Case.of_residuals(residuals, made.bounds, best.x, 2 * best.cost, 2 * best.cost)


def wide_case(function: str, instance: int, dimensions: int) -> Case:
    """The same within much wider bounds, which add plateaus, long valleys and local minima."""
    narrow = case(function, instance, dimensions)
    low, high = narrow.bounds.T
    signed = np.array(MODELS[function][1])[:, 0] < 0  # The others must stay positive.
    more = WIDER * (high - low) * np.random.default_rng(instance).uniform(0.5, 1.5, (2, dimensions))

    def fun(x):
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            return narrow.fun(x)
        return np.inf

    return replace(narrow, fun=fun, bounds=np.c_[low - signed * more[0], high + more[1]])


def worst_case(function: str, instance: int, dimensions: int) -> Case:
    """The largest error, in wide bounds. Most descents end where the model is a flat line."""
    wide = wide_case(function, instance, dimensions)

    def fun(x):
        with contextlib.suppress(np.linalg.LinAlgError):
            return float(np.nan_to_num(np.abs(wide.residuals(x)).max(), nan=np.inf, posinf=np.inf))
        return np.inf

    def room(z):
        return (z[-1] + np.outer([-1, 1], wide.residuals(z[:-1]))).ravel()

    found = minimize(
        lambda z: z[-1],
        np.r_[wide.x, fun(wide.x)],
        bounds=[*wide.bounds, (0, None)],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-12},
    )
    x = min(found.x[:-1], wide.x, key=fun)
    return Case(fun, wide.bounds, x, fun(x), False, fun(x), 1e-6 * fun(x))
