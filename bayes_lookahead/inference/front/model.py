"""Draws of the true front, from which the claims and the shares of the stretches are counted.

In a draw, the true front beats a corner of the one that was found by

    depth = bulge · gap (if the gap is open) + remaining + piece

extents in every objective. `remaining` and `piece` belong to the corner's stretch.
docs/pareto-method.md has the reasons.
"""

import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayes_lookahead.inference.weibull.estimate import Estimate

#: The log of a gap's bulge has this standard deviation.
BULGE = 0.1
#: This share of the unfound pieces lies beyond the whole front, and the second of the others beyond
#: one of its ends.
EVERYWHERE = 0.5
AT_AN_END = 0.6
#: A stretch moves by at most so many extents. Beyond that it is another front.
FARTHEST = 3.0
#: The most corners of a stretch that are counted. They are those that may be beaten the most.
COUNTED = 24


class Signs(NamedTuple):
    """What a run shows of how hard its problem is. Each is 0 for an ordinary run."""

    #: The share of the points that are on the front, less a half.
    on_front: float
    #: log(1 + descents from uniform starts that ended on the front), and the share of those that
    #: ended behind it or moved it.
    agreeing: float
    differing: float
    #: The log of how far the front has moved since 30% of the run, in tenths of its extent.
    moved: float


class Constants(NamedTuple):
    """`python -m benchmarks.fronts.learn` learns them."""

    #: A gap that has been missed m times is open with the probability (1 + m)^-closing.
    closing: float
    #: The log of the factor on a Weibull's distance: its mean, slope by `on_front`, and spread.
    factor: float
    factor_by_on_front: float
    factor_sigma: float
    #: The log of a piece's depth: its mean and spread.
    depth: float
    depth_sigma: float
    #: The log odds of a piece: a constant, and then a slope for each of the `Signs`.
    odds: Sequence[float]

    def chance_of_a_piece(self, signs: Signs) -> float:
        return float(expit(np.dot(self.odds, [1.0, *signs])))


@cache
def shipped() -> Constants:
    return Constants(**json.loads((files(__package__) / "constants.json").read_text()))


class Evidence(NamedTuple):
    """All that the draws rest on. Lengths are in extents of the front."""

    #: (corner, objective) and (corner,): from `Corners.planes`.
    normal: np.ndarray
    gap: np.ndarray
    #: (corner,): its stretch, and how often a search has failed to fill its gap.
    stretch: np.ndarray
    misses: np.ndarray
    #: (stretch, time): how far it has moved since each of some earlier times, past the gaps.
    lags: np.ndarray
    signs: Signs

    @property
    def samples(self) -> list[np.ndarray]:
        """Each stretch's places over time, of which the present one is 0: its Weibull's sample."""
        return [np.append(row, 0.0) for row in self.lags]


class Draws(NamedTuple):
    """The true front, as the terms of each corner's depth."""

    #: (corner,): the probability that its gap is open.
    open: np.ndarray
    #: (stretch, draw): a gap is open in the draws where this lies below that probability.
    uniform: np.ndarray
    #: (draw,)
    bulge: np.ndarray
    #: (stretch, draw)
    remaining: np.ndarray
    piece: np.ndarray

    @classmethod
    def of(
        cls, evidence: Evidence, fits: list[Estimate], c: Constants, rng: np.random.Generator
    ) -> "Draws":
        """Return as many draws as the Weibull `fits` of the stretches have."""
        distances = -np.array([fit.alpha for fit in fits])
        count, size = distances.shape
        mean = c.factor + c.factor_by_on_front * evidence.signs.on_front
        remaining = np.minimum(distances * rng.lognormal(mean, c.factor_sigma, size), FARTHEST)
        ends = evidence.stretch[np.count_nonzero(evidence.normal, axis=1) == 1]
        at_an_end = rng.random(size) < AT_AN_END
        where = np.where(at_an_end, rng.choice(ends, size), rng.integers(count, size=size))
        covered = (where == np.arange(count)[:, None]) | (rng.random(size) < EVERYWHERE)
        exists = rng.random(size) < c.chance_of_a_piece(evidence.signs)
        depth = np.minimum(rng.lognormal(c.depth, c.depth_sigma, size), FARTHEST)
        return cls(
            open=(1.0 + evidence.misses) ** -c.closing,
            uniform=rng.random((count, size)),
            bulge=np.exp(BULGE * rng.standard_normal(len(depth))),
            remaining=remaining,
            piece=covered * exists * depth,
        )

    def certain(self) -> "Draws":
        """Return them for a front that is known to be the true one."""
        return self._replace(open=0 * self.open, remaining=0 * self.piece, piece=0 * self.piece)

    def gaps(self, evidence: Evidence, corners: np.ndarray) -> np.ndarray:
        """Return (corner, draw): the first term of the depth of some corners."""
        is_open = self.uniform[evidence.stretch[corners]] < self.open[corners, None]
        return np.asarray(is_open * self.bulge * evidence.gap[corners, None])

    def shifts(self, evidence: Evidence, corners: np.ndarray) -> np.ndarray:
        """Return (corner, draw): the other two terms."""
        return np.asarray((self.remaining + self.piece)[evidence.stretch[corners]])

    def epsilons(self, evidence: Evidence, tolerance: np.ndarray | None = None) -> np.ndarray:
        """Return (stretch, draw): by how many times the `tolerance` the true front beats each.

        The tolerance is in extents, and by default 1. Along it, a corner's depth is divided by
        normal · tolerance.
        """
        along = np.ones(len(evidence.gap)) if tolerance is None else evidence.normal @ tolerance
        along = np.maximum(along, 1e-300)
        typical = np.median(self.remaining, axis=1)[evidence.stretch]
        order = np.argsort(-(evidence.gap * np.sqrt(self.open) + typical) / along)
        found = []
        for stretch in range(len(self.piece)):
            own = order[evidence.stretch[order] == stretch]
            own = np.append(own[:COUNTED], own[along[own].argmin()])
            depths = self.gaps(evidence, own) + self.shifts(evidence, own)
            found.append((depths / along[own, None]).max(axis=0))
        return np.array(found)

    def epsilon(self, evidence: Evidence) -> np.ndarray:
        """Return (draw,): the most by which any design beats the front, in extents."""
        return np.asarray(self.epsilons(evidence).max(axis=0))

    def share_within(self, evidence: Evidence, tolerance: np.ndarray) -> float:
        """Return the share of the draws in which no design beats the front by so many extents."""
        return float(np.mean(self.epsilons(evidence, tolerance).max(axis=0) <= 1))
