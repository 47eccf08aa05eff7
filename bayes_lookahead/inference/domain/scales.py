"""The scales on which an output is modelled: one for the parameters, and one for its values."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.space import Space

#: Two options lie this far apart. An axis is 2 long.
OPTION = 1.0
#: A range that is wider than this factor has a lower bound that only stands for 0.
WIDEST = 1e3


class Features:
    """Gives points of the cube their coordinates, on linear and on logarithmic scales.

    An ordered axis has one, from -1 to 1. A periodic one has its cosine and sine, and a Choice one
    for each option. The two scales differ only where a parameter is positive.
    """

    def __init__(self, space: Space) -> None:
        periodic = space.periodic
        counts = np.where(space.unordered, space.counts, 1 + periodic)
        #: For each coordinate: its axis, and its number among those of that axis.
        self.axes = np.repeat(np.arange(space.dimensions), counts)
        self._number = np.concatenate([np.arange(count) for count in counts])
        #: (coordinate, axis): whether it belongs to that axis.
        self.of_axis = np.eye(space.dimensions)[self.axes]
        self._options = (space.unordered * space.counts)[self.axes]
        self._periodic = periodic[self.axes]
        self._wraps = space.wraps
        self._has_options = bool(space.unordered.any())
        low = space.low - space.grid_step / 2
        widths = space.high + space.grid_step / 2 - low
        positive = (low > 0) & ~(space.log | space.unordered | periodic)
        self._positive = positive[self.axes]
        #: A parameter's logarithm is log(1 + rise · u), up to a constant. A tiny rise is linear.
        rises = np.minimum(widths / np.where(positive, low, np.inf), WIDEST)
        self._rise = np.maximum(rises, 1e-9)[self.axes]
        self._span = np.log1p(self._rise) / 2

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return (scale, point, coordinate): the logarithmic, and the linear less that."""
        u = points.take(self.axes, axis=1)
        logarithmic = np.log1p(self._rise * u) / self._span - 1
        both = np.array([logarithmic, (2 * u - 1 - logarithmic) * self._positive])
        if self._wraps:
            turned = np.cos(2 * np.pi * (u - self._number / 4))
            both[0] = np.where(self._periodic, turned, logarithmic)
        if self._has_options:
            chosen = (u * self._options).astype(int) == self._number
            both[0] = np.where(self._options, chosen * OPTION, both[0])
        return both

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """Return (scale, coordinate): the derivative of each along its axis."""
        u = point[self.axes]
        logarithmic = self._rise / (1 + self._rise * u) / self._span
        both = np.array([logarithmic, (2 - logarithmic) * self._positive])
        if self._wraps:
            turned = -2 * np.pi * np.sin(2 * np.pi * (u - self._number / 4))
            both[0] = np.where(self._periodic, turned, logarithmic)
        if self._has_options:
            both[0] *= self._options == 0
        return both


class Warp(NamedTuple):
    """z = log(1 + (e^θ - 1) v) / θ, where v is an output scaled to run from 0 to 1.

    It is the logarithm of the distance from a pole: below the values if θ > 0, and above them if
    θ < 0. So it finds the log of a stress in stress - limit, and of a margin in limit - margin.
    """

    low: float
    width: float
    theta: float

    def _stretched(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.expm1(self.theta) * (values - self.low) / self.width)

    def holds(self, values: np.ndarray) -> bool:
        """Return whether these values keep well clear of the pole, and near the others."""
        ends = min(1, np.exp(self.theta))
        near = np.abs((values - self.low) / self.width - 0.5) < 3
        return bool((near & (1 + self._stretched(values) > ends / 2)).all())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.log1p(self._stretched(values)) / self.theta)

    def backward(self, z: np.ndarray) -> np.ndarray:
        grown = np.expm1(np.minimum(self.theta * z, 200)) / np.expm1(self.theta)
        return np.asarray(self.low + self.width * grown)

    def with_slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Return z and dz/dθ, and the log of the Jacobian from v to z and its derivative by θ."""
        theta = self.theta
        stretched = self._stretched(values)
        logs = np.log1p(stretched)
        by_theta = stretched / (1 + stretched) / -np.expm1(-theta)
        jacobian = len(values) * np.log(np.expm1(theta) / theta) - logs.sum()
        slope = len(values) * (1 / -np.expm1(-theta) - 1 / theta) - by_theta.sum()
        return logs / theta, (by_theta - logs / theta) / theta, float(jacobian), float(slope)
