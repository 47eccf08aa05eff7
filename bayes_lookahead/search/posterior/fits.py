"""The three-parameter Weibull of each box of a default run.

A box's sample is the progress of the search that holds its best value, or else its uniform values.
Both go through `estimate`, as in the published method.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.weibull.estimate import ENOUGH, Estimate, Sample, estimate
from bayes_lookahead.inference.weibull.mle import PIVOT_ORDER
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.box_sample import BoxSample
from bayes_lookahead.search.engine.settings import for_uniform_values
from bayes_lookahead.search.local.results import LocalResult, LocalResults
from bayes_lookahead.search.posterior.evidence import leading
from bayes_lookahead.space import WHOLE, Space

#: A search's values are cut into at most this many blocks.
BLOCKS = 8
#: The median of the shape of block minima, and the standard deviation of its log.
SHAPE_PRIOR = 1.5, 0.8
#: No search is believed to be nearer to its minimum than this many objective scales.
FINEST = 1e-15
#: A point this near a face of the unit cube lies on it, but for rounding.
ON_BOUND = 1e-14


class State(StrEnum):
    """How far the search of a box has come. Saved runs store the values."""

    NONE = "none"
    UNDER_WAY = "under way"
    GIVEN_UP = "given up"
    STALLED = "stalled"
    CONVERGED = "converged"
    #: In these three the best value is the minimum itself, which a continuous law cannot say.
    NO_STEP = "no_step"
    FLAT = "flat"
    EXHAUSTED = "exhausted"


EXACT = State.NO_STEP, State.FLAT, State.EXHAUSTED


class Progress(NamedTuple):
    """The block minima of the search that holds a box's best value. Without one there are none."""

    blocks: np.ndarray
    state: State


class Uniform(NamedTuple):
    """The uniform points: each one's cell, the box that it was drawn in, and its value."""

    cells: np.ndarray
    regions: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, archive: Archive) -> "Uniform":
        values = archive.values.all[archive.uniform.all]
        return cls(archive.cells.all.copy(), archive.regions.all.copy(), values)

    def archive(self, space: Space) -> Archive:
        """Return an archive of these points alone, which is enough to fit a sweep's splits."""
        archive = Archive(space)
        archive.values.extend(self.values)
        archive.uniform.extend(np.arange(len(self.values)))
        archive.cells.extend(self.cells)
        archive.regions.extend(self.regions)
        return archive

    def sample(self, box: np.ndarray | None = None) -> Sample:
        """Return the values that are uniform in a box, by default in the whole domain."""
        return BoxSample.of(
            np.full(self.cells.shape[1], WHOLE) if box is None else box, *self
        ).whole()


def block_minima(values: Sequence[float] | np.ndarray, dimensions: int) -> np.ndarray:
    """Cut values, in order, into equal blocks of at least D + 1, and return each block's least."""
    count = min(max(len(values) // (dimensions + 1), 1), BLOCKS)
    return np.minimum.reduceat(np.array(values), np.arange(count) * len(values) // count)


def _values(result: LocalResult, archive: Archive) -> np.ndarray:
    """Return the values that a search has seen, in order, and once more its best.

    At a kink, steps shrink whether or not it is a minimum. So a stalled search leaves out the
    values that are nearer to its best than it may have yet to go.
    """
    values = archive.values_at(result.rows)
    if result.stalled:
        values = values[values > result.value + result.ahead]
    return np.append(values, result.value)


def progress(result: LocalResult, archive: Archive) -> np.ndarray:
    """Return a search's block minima. The last has its best value, which may have come late."""
    return block_minima(_values(result, archive), archive.space.dimensions)


def last_steps(values: np.ndarray, dimensions: int) -> np.ndarray:
    """Return the minima of blocks that shrink geometrically, down to D + 1 values at the end.

    A search that has converged came near its minimum only in its last steps, and equal blocks
    would leave one value for them all. A value that repeats counts once.
    """
    values = values[values < np.inf]
    values = values[np.sort(np.unique(values, return_index=True)[1])]
    if (n := len(values)) <= BLOCKS:
        return values
    from_end = np.geomspace(min(dimensions + 1, n / BLOCKS), n, BLOCKS).round().astype(int)
    return np.minimum.reduceat(values, np.unique(n - from_end))


def for_searches(options: FitOptions, sample: Sample) -> FitOptions:
    """Fill in the default prior of the shape for block minima.

    The MLE's pivot takes the prior's median as it stands. So on that path the median is read off
    the lowest values y, as 1 / mean log((y_k - y_1) / (y_i - y_1)), and is at most 1.
    """
    median, sigma = SHAPE_PRIOR
    if options.inference == "mle":
        rises = np.unique(sample.values[:PIVOT_ORDER] - sample.values[:1])[1:]
        spread = np.log(rises[-1]) - np.log(rises[:-1]).mean() if len(rises) > 1 else 1.0
        median = 1 / float(np.clip(spread, 1, 20))
    return replace(options, priors=options.priors.filled(median, sigma))


def resolution(archive: Archive) -> float:
    """Return the least improvement on the best value that counts as one."""
    return max(archive.rounding.step(archive.best), FINEST * archive.unit(), 1e-300)


def fit_searches(
    samples: Sequence[np.ndarray],
    domain: Sample | None,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> list[Estimate]:
    """Draw where searches will end, from their block minima. Short ones borrow from `domain`."""
    each = [Sample(blocks) for blocks in samples]
    return [
        fit
        for own, alike in groupby(each, partial(for_searches, options))
        for fit in estimate(list(alike), own, size, rng, domain)
    ]


def _state(result: LocalResult, archive: Archive) -> State:
    """Return how far a search has come."""
    if result.stalled:
        return State.STALLED
    if not result.converged:
        return State.GIVEN_UP if result.finished else State.UNDER_WAY
    space = archive.space
    at = space.centred(result.point)
    if (space.discrete | (np.minimum(at, 1 - at) < ON_BOUND) | ~space.active(result.point)).all():
        return State.NO_STEP
    repeats = not result.improvement and np.count_nonzero(archive.values.all == result.value) > 2
    return State.FLAT if repeats and not archive.rounding.printed else State.CONVERGED


def _progress_of(result: LocalResult, archive: Archive, relay: bool) -> Progress:
    """Return a search's progress. A leader of few steps borrows that of the whole run.

    So does one in a `relay` with the surrogate, whose last steps say the most.
    """
    at_rest = result.converged or result.stalled
    if relay and result.value <= archive.best and not at_rest:
        blocks = last_steps(archive.values.all, archive.space.dimensions)
        return Progress(blocks, _state(result, archive))
    cut = last_steps if at_rest else block_minima
    blocks = cut(_values(result, archive), archive.space.dimensions)
    if result.value <= archive.best and len(blocks) < ENOUGH and not result.stalled:
        blocks = cut(archive.values.all, archive.space.dimensions)
    return Progress(blocks, _state(result, archive))


def progress_in(archive: Archive, searches: LocalResults, cells: np.ndarray) -> list[Progress]:
    """Return the progress in each of the boxes. That of the best point has the leading search's."""
    space = archive.space
    found = []
    results = [result for result in searches.all if result.value < np.inf and not result.same_as]
    places = space.cell(np.reshape([result.point for result in results], (-1, space.dimensions)))
    for cell in cells:
        here = [results[k] for k in np.flatnonzero((places == cell).all(axis=1))]
        if searches.all and (cell == space.cell(archive.best_point)).all():
            here = [leading(archive, searches)]
        held = min(here, key=lambda result: result.value, default=None)
        none = Progress(np.empty(0), State.NONE)
        found.append(_progress_of(held, archive, searches.modelled == np.inf) if held else none)
    return found


def fit_boxes(
    cells: np.ndarray,
    searched: Sequence[Progress],
    uniform: Uniform,
    options: FitOptions,
    size: int,
    rng: np.random.Generator,
) -> list[Estimate]:
    """Fit each of the boxes `cells`: to its block minima, or else to its uniform values."""
    domain = uniform.sample()
    pairs = list(zip(cells, searched, strict=True))
    samples = [uniform.sample(cell) for cell, one in pairs if not len(one.blocks)]
    plain = estimate(samples, for_uniform_values(options, cells.shape[1]), size, rng, domain)
    rows = [one.blocks for one in searched if len(one.blocks)]
    of_searches = fit_searches(rows, domain, options, size, rng)
    fits = []
    for blocks, state in searched:
        fit = (of_searches if len(blocks) else plain).pop(0)
        fit.scale = fit.scales(rng)
        if state in EXACT and fit.sample.ties:
            fit.route = "exact"
            fit.reason = state.value
            fit.alpha = np.full(size, fit.sample.values[0])
        fits.append(fit)
    return fits
