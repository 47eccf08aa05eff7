"""The multistart model where values are noisy. docs/confidence.md describes it.

The true values of the local minima are unknown. They are drawn from their replications, and each
such draw is the data of an ordinary posterior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import BASIN, LocalResults
from bayes_lookahead.search.posterior.evidence import LOWEST, scatter
from bayes_lookahead.search.posterior.findings import DRAWS, Boxes, Findings

#: The true values are drawn this many times.
IMPUTATIONS = 64
#: Two points share a basin if a bowl rises by less than this many shortfalls between them.
SAME_BASIN = 4.0
#: The minimum lies this many times as far from a point as a round bowl would have it.
ANISOTROPY = 0.8


class Candidates(NamedTuple):
    """Points at which the minimum may be. The first is the run's answer."""

    points: np.ndarray
    #: (draw, candidate): their true values.
    values: np.ndarray
    #: How far each typically lies above the minimum of its basin.
    shortfall: np.ndarray
    #: Whether each is the result of a search that set out on its own.
    independent: np.ndarray
    #: Whether each is a finalist.
    replicated: np.ndarray


def _curvature(archive: Archive, centre: np.ndarray) -> float:
    """Return c of the round bowl c |x − centre|² that fits the uniform values, by the median."""
    rows = archive.uniform.all[archive.outputs[archive.uniform.all, 0] < np.inf]
    squares = np.square(archive.points.all[rows] - centre).sum(axis=1) + 1e-12
    changes = np.abs(archive.outputs[rows, 0] - archive.best)
    return float(np.median(changes / squares) if len(rows) else 0.0) or archive.unit()


def _basins(archive: Archive, found: Candidates, curvature: float) -> np.ndarray:
    """Return for each candidate the lowest one that shares its basin."""
    points = archive.space.axis_weights * found.points
    space = archive.space
    squares = np.square(points[:, None] - points).sum(axis=2)
    reach = SAME_BASIN * (found.shortfall[:, None] + found.shortfall) / curvature
    near = squares <= np.clip(reach, BASIN**2 * space.dimensions, 0.99)
    heads = np.full(len(points), -1)
    for k in np.median(found.values, axis=0).argsort(kind="stable"):
        if heads[k] < 0:
            heads[near[k] & (heads < 0)] = k
    return heads


def impute(
    archive: Archive,
    searches: LocalResults,
    base: multistart.Minima,
    found: Candidates,
    rng: np.random.Generator,
) -> Findings:
    """Return findings about the mean, by multiple imputation of the true values."""
    space = archive.space
    size = DRAWS // IMPUTATIONS
    curvature = _curvature(archive, found.points[0])
    heads = _basins(archive, found, curvature)
    # The answer speaks for its basin. For each other, the lowest finalist or else end does.
    order = np.lexsort(
        [np.median(found.values, axis=0), ~found.replicated, np.arange(len(heads)) > 0]
    )
    best = order[np.unique(heads[order], return_index=True)[1]]
    shortfall = np.array([found.shortfall[heads == heads[k]].min() for k in best])
    counts = np.array([max(np.sum(found.independent & (heads == heads[k])), 1.0) for k in best])
    selected = np.eye(len(Start))[Start.SELECTED]
    minima = []
    levels = []
    for values in found.values.reshape(IMPUTATIONS, size, -1):
        remaining = rng.exponential(shortfall)
        lows = values[0, best] - remaining
        first, *_ = ranked = lows.argsort(kind="stable")
        distance = ANISOTROPY * np.sqrt(remaining[first] / curvature / space.dimensions)
        excesses = (lows[ranked] - lows[first]) / base.unit + 1e-12 * np.arange(len(ranked))
        data = base._replace(
            excesses=excesses[:LOWEST],
            counts=counts[ranked],
            hits=selected * counts[first],
            misses=selected * (counts.sum() - counts[first]),
            point=found.points[best[first]],
            step=float(distance) / multistart.shipped().drift,
            scatter=scatter(found.points[best[ranked[:LOWEST]]]),
            converged=True,
            plateau=False,
        )
        minima.append(data)
        levels.append(lows[first] + values[:, 0] - values[0, 0])
    means = Archive(space)
    means.add(found.points, np.median(found.values, axis=0)[:, None])
    findings = Findings.of(archive, searches, Boxes.lowest(means, space.cell(found.points[0])))
    return replace(findings, level=np.concatenate(levels), settled=True, minima=tuple(minima))
