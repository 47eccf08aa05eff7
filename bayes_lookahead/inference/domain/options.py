"""How far each option of a Choice may yet lie below the best value.

The model predicts the least value under an option mostly from what the other options have shown,
so it is too sure of one that it has seldom seen. That value gets a law with heavy tails about the
prediction, on the warped scale, whose width falls with the option's own n evaluations:

    width = min(WIDTH exp(-n / (FADING (D - 1))), REACH progress)
    P(it beats the best value) = 1 / (2 (1 + shortfall / width)²)

The progress is what the latest attempts to improve the option have gained, plus the further gain
that the model predicts. So an option whose search has come to rest is soon settled.
"""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.domain.model import LEAST_GAIN
from bayes_lookahead.inference.domain.scales import Warp
from bayes_lookahead.space import Space

#: The width for an option that was never tried. The warped values run from 0 to 1.
WIDTH = 0.6
FADING = 1.5
REACH = 3.0
#: An option that wins does so by this share of the width, on average.
GAIN = 1 / 3


class Prospects(NamedTuple):
    """For each of `space.options`: its chance to beat the best value, and by how much if so."""

    chances: np.ndarray
    #: The law's width on the warped scale, and the mean gain in the objective's units.
    widths: np.ndarray
    gains: np.ndarray


class OptionForecast(NamedTuple):
    """The least value that the model predicts under each of `space.options`, as warped."""

    warp: Warp
    levels: np.ndarray
    #: On the same scale. It is infinite for an option that has had too few attempts.
    progress: np.ndarray

    def prospects(
        self, space: Space, points: np.ndarray, best_point: np.ndarray, best: float
    ) -> Prospects:
        """Return them after these evaluated `points`. The options of the best point have none."""
        counts = space.has_options(points).sum(axis=0)
        widths = WIDTH * np.exp(-counts / FADING / max(space.dimensions - 1, 0.1))
        widths = np.minimum(widths, REACH * self.progress)
        is_open = (widths > LEAST_GAIN) & space.rival_options(best_point)
        widths = np.maximum(widths, LEAST_GAIN)
        at_best = self.warp(np.array([max(best, self.warp.low)]))
        chances = 0.5 / (1 + np.maximum(self.levels - at_best, 0) / widths) ** 2
        gains = self.warp.backward(at_best) - self.warp.backward(at_best - GAIN * widths)
        return Prospects(chances * is_open, widths, gains)
