"""Draws from a cheap density, by many short Metropolis chains that move side by side.

Half of the chains move at a time, in coordinates that a `Transport` of the other half straightens.
A proposal is an independent Student's t, a step of differential evolution (ter Braak, 2006), or one
along an axis.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayes_lookahead.inference.polynomial import Quadratic
from bayes_lookahead.inference.residuals.emulator import whitening
from bayes_lookahead.inference.residuals.transport import Transport, best_order, regression

type LogDensity = Callable[[np.ndarray], np.ndarray]

#: The degrees of freedom of the independent proposals, and their share of all.
FREEDOM = 6
INDEPENDENT = 0.3
#: The share of the other steps that follow one axis, and the most that one is stretched.
ALONG_AXES = 0.7
LONGEST = 10.0
#: A cloud has grown if it is wider by this factor in some direction, beyond chance.
GROWN = 1.2
#: The steps between two fits of the map, and the fits between two choices of its order.
STEPS = 6
REORDER = 4
#: The chains have forgotten a state once no coordinate has a higher correlation with it.
FORGOTTEN = 0.25
#: A start is replaced if its log density is further below the highest than this, and K.
STRAY = 12.0


def student(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=shape) / np.sqrt(rng.chisquare(FREEDOM, (shape[0], 1)) / FREEDOM)


def log_student(z: np.ndarray) -> np.ndarray:
    size = z.shape[-1]
    constant = special.gammaln((FREEDOM + size) / 2) - special.gammaln(FREEDOM / 2)
    constant -= size / 2 * np.log(FREEDOM * np.pi)
    return np.asarray(constant - (FREEDOM + size) / 2 * np.log1p(np.vecdot(z, z) / FREEDOM))


def axes_of(z: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return (axis, K): the coordinates, and the axes of a quadratic through the log densities.

    Each is as long as the density is wide there. So a cloud that is too narrow soon grows.
    """
    size = z.shape[1]
    quadratic = Quadratic.of(size)
    near = np.isfinite(logs) & (np.abs(z).max(axis=1) < 5)
    if np.count_nonzero(near) < 2 * quadratic.size:
        return np.eye(size)
    _, hessian = quadratic.derivatives(regression(quadratic.terms(z[near]), -logs[near]))
    curvatures, axes = np.linalg.eigh(hessian)
    return np.vstack([np.eye(size), (axes / np.sqrt(curvatures.clip(LONGEST**-2))).T])


def walk(others: np.ndarray, axes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return steps of random lengths: along a difference of the `others`, or one of the `axes`."""
    first, second = rng.integers(len(others), size=(2, count))
    differences = (others[first] - others[second]) / np.sqrt(2 * others.shape[1])
    along = axes[rng.integers(len(axes), size=count)] * rng.normal(size=(count, 1))
    lengths = 2.4 * 10 ** rng.uniform(-0.7, 0.1, (count, 1))
    return np.asarray(lengths * np.where(rng.random((count, 1)) < ALONG_AXES, along, differences))


def _move(
    density: LogDensity,
    points: np.ndarray,
    logs: np.ndarray,
    guide: tuple[np.ndarray, np.ndarray],
    order: list[int],
    rng: np.random.Generator,
) -> None:
    """Take `STEPS` Metropolis steps of each point, in place. The `guide` is the other half."""
    transport = Transport(guide[0], order)
    others, volume = transport.forward(guide[0])
    axes = axes_of(others, guide[1] + volume)
    z, volume = transport.forward(points)
    for _ in range(STEPS):
        independent = rng.random(len(z)) < INDEPENDENT
        walked = z + walk(others, axes, len(z), rng)
        new_z = np.where(independent[:, None], student(z.shape, rng), walked)
        new_points, new_volume = transport.backward(new_z)
        new_logs = density(new_points)
        ratio = new_logs + new_volume - logs - volume
        ratio += independent * (log_student(z) - log_student(new_z))
        taken = ratio > -rng.exponential(size=len(z))
        for old, new in (z, new_z), (volume, new_volume), (points, new_points), (logs, new_logs):
            old[taken] = new[taken]


def _replace_strays(points: np.ndarray, logs: np.ndarray, rng: np.random.Generator) -> int:
    """Move the points that lie far out to others, but at most half. Returns their number."""
    least = min(logs.max() - STRAY - points.shape[1], np.median(logs[logs > -np.inf]))
    strays = np.flatnonzero(~(logs >= least))
    copied = rng.choice(np.flatnonzero(logs >= least), len(strays))
    points[strays] = points[copied]
    logs[strays] = logs[copied]
    return len(strays)


def _ranks(points: np.ndarray) -> np.ndarray:
    ranks = points.argsort(axis=0).argsort(axis=0)
    return np.asarray((ranks - ranks.mean(axis=0)) / ranks.std(axis=0))


def _has_grown(before: np.ndarray, after: np.ndarray) -> bool:
    """Return whether a cloud has widened in some direction. Its outliers count little."""
    whiten = whitening(before)
    before, after = (((one - one.mean(axis=0)) @ whiten).clip(-3, 3) for one in (before, after))
    widest = np.linalg.norm(after @ whitening(before), 2) / np.sqrt(len(after))
    return bool(widest > GROWN + 2 * np.sqrt(after.shape[1] / len(after)))


def sample(
    density: LogDensity, starts: np.ndarray, rounds: int, rng: np.random.Generator, times: int = 2
) -> tuple[np.ndarray, float]:
    """Return a draw for each of the `starts` (draw, K), and how much they remember of those.

    The chains go on for at most so many `rounds`, until they have forgotten a state so many
    `times` since the cloud last grew. What they remember is a rank correlation, or 1 if it still
    grows.
    """
    points = starts.copy()
    logs = density(points)
    if not (logs > -np.inf).any():
        return points, 1.0
    halves = slice(len(points) // 2), slice(len(points) // 2, None)
    memory = 1.0
    forgotten = 0
    anchor = None
    for number in range(rounds):
        settling = number < rounds // 2 and not forgotten
        if settling and _replace_strays(points, logs, rng) > len(points) // 50:
            anchor = None
        anchor = points.copy() if anchor is None else anchor
        if number % REORDER == 0:
            order = best_order(points)
        for own, other in halves, halves[::-1]:
            _move(density, points[own], logs[own], (points[other], logs[other]), order, rng)
        correlation = float(np.mean(_ranks(anchor) * _ranks(points), axis=0).max())
        grown = _has_grown(anchor, points)
        memory = 1.0 if grown else min(memory, correlation)
        if grown or correlation < FORGOTTEN:
            forgotten = 0 if grown else forgotten + 1
            anchor = None
        if forgotten == times:
            break
    return points, memory


def log_mass(density: LogDensity, draws: np.ndarray, rng: np.random.Generator) -> float:
    """Return the log of a density's integral, by bridge sampling (Meng and Wong, 1996).

    With a proposal q it is log E_q √(p / q) - log E_p √(q / p).
    """
    transport = Transport(draws)
    z = student(draws.shape, rng)
    points, volume = transport.backward(z)
    proposed = density(points) + volume - log_student(z)
    z, volume = transport.forward(draws)
    drawn = density(draws) + volume - log_student(z)
    return float(special.logsumexp(proposed / 2) - special.logsumexp(-drawn / 2))
