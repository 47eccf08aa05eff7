"""The three-parameter Weibull of each box of a default run.

A box's sample is the progress of the search that holds its best value, or else its uniform values.
Both go through `estimate`, as in the published method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.weibull.estimate import ENOUGH, Estimate, Sample, estimate
from bayes_lookahead.search.boxes.evidence import leading
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.settings import for_uniform_values
from bayes_lookahead.search.local.results import LocalResult, LocalResults

#: A search's values are cut into at most this many blocks.
BLOCKS = 8
#: The median of the shape of block minima, and the standard deviation of its log.
SHAPE_PRIOR = 1.0, 1.2
#: No search is believed to be nearer to its minimum than this many objective scales.
FINEST = 1e-15
#: A converged search has at most this share of the digits between its last gain and the objective
#: scale to go. At a cusp or in a valley, that gain falls far short of what is left.
REMAINING = 0.25


class BoxFit(NamedTuple):
    """A box's Weibull, and the search and block minima that it was fitted to, if any."""

    estimate: Estimate
    search: LocalResult | None
    blocks: np.ndarray


def block_minima(values: Sequence[float], dimensions: int) -> np.ndarray:
    """Cut values, in order, into equal blocks of at least D + 1, and return each block's least."""
    count = min(max(len(values) // (dimensions + 1), 1), BLOCKS)
    return np.minimum.reduceat(np.array(values), np.arange(count) * len(values) // count)


def progress(result: LocalResult) -> np.ndarray:
    """Return a search's block minima. The last has its best value, which may have come late."""
    return block_minima([*result.values, result.value], len(result.point))


def for_searches(options: FitOptions) -> FitOptions:
    """Fill in the default prior of the shape for block minima."""
    return replace(options, priors=options.priors.filled(*SHAPE_PRIOR))


def resolution(archive: Archive) -> float:
    """Return the least improvement on the best value that counts as one."""
    return max(archive.rounding.step(archive.best), FINEST * archive.unit())


def fit_searches(
    samples: Sequence[np.ndarray],
    domain: Sample,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> list[Estimate]:
    """Draw where searches will end, from their block minima. Short ones borrow from `domain`."""
    return estimate([Sample(s) for s in samples], for_searches(options), size, rng, domain)


def _converged_threshold(
    result: LocalResult, archive: Archive, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the minimum of a converged search: its value, or as likely a log-uniform way below."""
    on_a_flat = not result.improvement and np.count_nonzero(archive.values.all == result.value) > 2
    if archive.space.discrete.all() or (on_a_flat and not archive.rounding.printed):
        return np.full(size, result.value)
    gain = min(max(result.improvement, resolution(archive)), archive.unit())
    left = gain * (archive.unit() / gain) ** rng.uniform(0, REMAINING, size)
    return np.asarray(result.value - left * rng.integers(2, size=size))


def fit_boxes(
    archive: Archive,
    searches: LocalResults,
    cells: np.ndarray,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> list[BoxFit]:
    """Fit each of the boxes `cells`. That of the best point has the leading search's sample."""
    space, domain = archive.space, archive.sample_in(archive.space.whole_domain()).whole()
    results = [result for result in searches.all if result.value < np.inf and not result.same_as]
    places = space.cell(np.reshape([result.point for result in results], (-1, space.dimensions)))
    held: list[LocalResult | None] = []
    for cell in cells:
        here = [results[k] for k in np.flatnonzero((places == cell).all(axis=1))]
        if searches.all and (cell == space.cell(archive.best_point)).all():
            here = [leading(archive, searches)]
        held.append(min(here, key=lambda result: result.value, default=None))
    samples = [
        archive.sample_in(cell).whole()
        for cell, result in zip(cells, held, strict=True)
        if not result
    ]
    uniform = estimate(samples, for_uniform_values(options, space.dimensions), size, rng, domain)
    blocks = [progress(result) if result else np.empty(0) for result in held]
    for k, result in enumerate(held):
        if result and result.value <= archive.best and len(blocks[k]) < ENOUGH:
            # A leader that has only just set out borrows the progress of the whole run.
            blocks[k] = block_minima(archive.values.all.tolist(), space.dimensions)
    searched = fit_searches([row for row in blocks if len(row)], domain, options, size, rng)
    fits = []
    for result, row in zip(held, blocks, strict=True):
        fit = (searched if result else uniform).pop(0)
        if result and result.converged:
            fit.alpha, fit.reason = _converged_threshold(result, archive, size, rng), "converged"
        fit.scale = fit.scales(rng)
        fits.append(BoxFit(fit, result, row))
    return fits
