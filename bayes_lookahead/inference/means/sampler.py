"""Exact draws of designs' true means. The posterior is conjugate, so they need no chain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.means.data import Data


class Draws(NamedTuple):
    """(draw, design): one output's means by the values seen, and what unseen events add."""

    seen: np.ndarray
    unseen: np.ndarray
    ends: tuple[float, float]

    @property
    def means(self) -> np.ndarray:
        return np.asarray((self.seen + self.unseen).clip(*self.ends))


def standard_error(draws: np.ndarray) -> np.ndarray:
    """Return half the width of the draws' central 68%, which heavy tails do not blow up."""
    return np.asarray(np.ptp(np.quantile(draws, [0.1587, 0.8413], axis=0), axis=0) / 2)


def _events(data: Data, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return (draw, design): the unseen value, less the estimate."""
    lot = rng.random((size, len(data.scales)))
    sizes = (lot > 1 - data.chances[1]) * data.sizes[1] - (lot < data.chances[0]) * data.sizes[0]
    return np.asarray(sizes * np.exp(data.sigmas * rng.standard_normal(lot.shape)))


def sample(outputs: Sequence[Data], size: int, rng: np.random.Generator) -> list[Draws]:
    """Draw each output's means. All have the same weights."""
    weights = rng.standard_exponential((size, outputs[0].sums.shape[1]))
    own = rng.standard_exponential((size, len(outputs[0].scales)))
    drawn = []
    for data in outputs:
        totals = weights @ data.counts.T + own
        errors = weights @ data.sums.T / totals + data.scales * rng.standard_t(
            data.tails, own.shape
        )
        unseen = own * _events(data, size, rng) / totals @ data.passed.T
        drawn.append(Draws(data.estimates + errors @ data.passed.T, unseen, data.ends))
    return drawn
