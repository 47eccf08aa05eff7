"""Noisy constraints: their means at the winner, and where that puts the optimum."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.archive import Archive

#: Gradients are fitted to points within about this distance on each axis, in widths of the domain.
BANDWIDTH = 0.2
#: The standard deviation of the log of their size, over the true one.
GRADIENT_SIGMA = 0.3


class Shift(NamedTuple):
    """For each draw, how far the optimum lies from the winner in place and in value."""

    place: np.ndarray
    value: np.ndarray


def to_boundary(
    archive: Archive, point: np.ndarray, means: np.ndarray, rng: np.random.Generator
) -> Shift:
    """Return the step from the winner to where the noisy constraints that bind have a mean of 0.

    `means` (draw, constraint) are draws of their true means g at the winner's `point`. With
    gradients G from a local linear fit, the step is the shortest d with g + G·d = 0. A constraint
    binds if a point that breaks it is lower than the best, and the objective falls towards it.
    """
    good = archive.outputs[:, 0] < np.inf
    offsets = archive.points.all[good] - point
    outputs = archive.outputs[good]
    weights = 1 / (1 + np.square(offsets / BANDWIDTH).mean(axis=1, keepdims=True))
    terms = np.column_stack([np.ones(len(offsets)), np.where(archive.space.unordered, 0, offsets)])
    slope, *gradients = np.linalg.lstsq(weights * terms, weights * outputs)[0][1:].T
    binds = (outputs[outputs[:, 0] < archive.best, 1:] > 0).any(axis=0)
    binds &= (np.array(gradients) @ slope < 0) & (np.ptp(means, axis=0) > 0)
    steps = -means[:, binds] @ np.linalg.pinv(np.array(gradients)[binds]).T
    steps *= rng.lognormal(0, GRADIENT_SIGMA, (len(means), 1))
    steps = np.clip(point + steps, 0, 1) - point
    return Shift(steps, steps @ slope)
