"""The three-parameter Weibull of each box of a default run.

A box's sample is the progress of the search that holds its best value, or else its uniform values.
Both go through `estimate`, as in the published method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.estimate import ENOUGH, Estimate, Sample, estimate
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.search.boxes.evidence import leading
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.settings import for_uniform_values
from bayes_lookahead.search.local.ends import End, Ends

#: A search's values are cut into at most this many blocks.
BLOCKS = 8
#: The median of the shape of block minima, and the standard deviation of its log.
SHAPE_PRIOR = 1.0, 1.2
#: No search is believed to be nearer to its minimum than this many objective scales.
FINEST = 1e-15
#: A converged search is at its minimum, or as likely has this multiple of its last gain to go.
REMAINING = 3.0


class BoxFit(NamedTuple):
    """A box's Weibull, and the search and block minima that it was fitted to, if any."""

    estimate: Estimate
    search: End | None
    blocks: np.ndarray


def block_minima(values: Sequence[float], dimensions: int) -> np.ndarray:
    """Cut values, in order, into equal blocks of at least D + 1, and return each block's least."""
    count = min(max(len(values) // (dimensions + 1), 1), BLOCKS)
    return np.minimum.reduceat(np.array(values), np.arange(count) * len(values) // count)


def progress(end: End) -> np.ndarray:
    """Return a search's block minima. The last has its best value, which may have come late."""
    return block_minima([*end.values, end.value], len(end.point))


def for_searches(options: FitOptions) -> FitOptions:
    """Fill in the default prior of the shape for block minima."""
    return replace(options, priors=options.priors.filled(*SHAPE_PRIOR))


def resolution(ledger: Ledger) -> float:
    """Return the least improvement on the best value that counts as one."""
    return max(ledger.rounding.step(ledger.best), FINEST * ledger.unit())


def fit_searches(
    samples: Sequence[np.ndarray],
    domain: Sample,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> list[Estimate]:
    """Draw where searches will end, from their block minima. Short ones borrow from `domain`."""
    return estimate([Sample(s) for s in samples], for_searches(options), size, rng, domain)


def _at_rest(end: End, ledger: Ledger, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the minimum of a converged search: its value, to within its last gain."""
    on_a_flat = not end.pace and np.count_nonzero(ledger.values.all == end.value) > 2
    if ledger.space.discrete.all() or (on_a_flat and not ledger.rounding.printed):
        return np.full(size, end.value)
    gain = min(max(end.pace, resolution(ledger)), ledger.unit())
    return end.value - rng.exponential(REMAINING * gain, size) * rng.integers(2, size=size)


def fit_boxes(
    ledger: Ledger,
    searches: Ends,
    cells: np.ndarray,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> list[BoxFit]:
    """Fit each of the boxes `cells`. That of the best point has the leading search's sample."""
    space, domain = ledger.space, ledger.pool(ledger.space.root()).whole()
    ends = [end for end in searches.all if end.value < np.inf and not end.repeats]
    places = space.cell(np.reshape([end.point for end in ends], (-1, space.dimensions)))
    held: list[End | None] = []
    for cell in cells:
        here = [ends[k] for k in np.flatnonzero((places == cell).all(axis=1))]
        if searches.all and (cell == space.cell(ledger.best_point)).all():
            here = [leading(ledger, searches)]
        held.append(min(here, key=lambda end: end.value, default=None))
    samples = [ledger.pool(cell).whole() for cell, end in zip(cells, held, strict=True) if not end]
    uniform = estimate(samples, for_uniform_values(options, space.dimensions), size, rng, domain)
    blocks = [progress(end) if end else np.empty(0) for end in held]
    for k, end in enumerate(held):
        if end and end.value <= ledger.best and len(blocks[k]) < ENOUGH:
            # A leader that has only just set out borrows the progress of the whole run.
            blocks[k] = block_minima(ledger.values.all.tolist(), space.dimensions)
    searched = fit_searches([row for row in blocks if len(row)], domain, options, size, rng)
    fits = []
    for end, row in zip(held, blocks, strict=True):
        fit = (searched if end else uniform).pop(0)
        if end and end.settled:
            fit.alpha, fit.reason = _at_rest(end, ledger, size, rng), "converged"
        fit.scale = fit.scales(rng)
        fits.append(BoxFit(fit, end, row))
    return fits
