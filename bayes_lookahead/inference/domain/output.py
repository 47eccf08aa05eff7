"""The model of one output, whose constants are the mode of their posterior.

Its warped values, less their mean, are a Gaussian process with s² times the covariance

    a / √(1 + Σ (t - t')² / length²) + 1 + t·t' + noise.

The coordinates t run from the parameters' logarithms, at λ = 0, to their values, at λ = 1. s² is
integrated out. The warp's θ (Snelson, Rasmussen and Ghahramani, 2004), λ, and the logs of a, of the
noise and of a length for each axis have normal priors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_lookahead.inference.domain.scales import Warp
from bayes_lookahead.inference.gaussian_process import Process

#: For θ, λ, log a and log noise: the prior's mean and standard deviation, the two limits, and the
#: optimizer's unit.
PRIORS = np.array(
    [
        [0.0, 4.0, -18.0, 18.0, 0.5],
        [0.2, 0.5, 0.0, 1.0, 0.2],
        [1.5, 2.5, -10.0, 12.0, 1.0],
        [-9.0, 4.0, -20.0, 6.0, 1.5],
    ]
)
#: The same for the log of each length over √D. The standard deviation is that of their mean, about
#: which they scatter by `ALIKE`.
LENGTH = np.array([0.0, 1.0, -5.0, 4.0, 0.6])
ALIKE = 0.7
#: The values of θ that a first fit tries.
FIRST_THETAS = -3.0, 0.5, 3.0, 6.0
#: An objective's least value is tied if another lies within this share of the range. The likelihood
#: then grows without limit as the warp's pole nears it, so θ is at most the second number.
TIED = 1e-9
TIED_THETA = 1.0
#: The optimizer's steps, at first and from earlier constants.
FIRST_STEPS = 25
LATER_STEPS = 8
#: The logs of a, of the noise and of each length at a start from short lengths, and its steps.
SHORT = 0.0, -14.0, -1.5
SHORT_STEPS = 12
#: A sum of squares of warped values counts as at least this.
LEAST_SQUARES = 1e-12


class Constants(NamedTuple):
    warp: Warp
    #: λ.
    linear: float
    a: float
    noise: float
    #: (coordinate,)
    lengths: np.ndarray
    #: All of them, as the priors have them.
    packed: np.ndarray

    def process(self, features: np.ndarray, noise: np.ndarray | float = 0.0) -> Process:
        """Return the process at points with these features, which have further `noise`."""
        t = features[0] + self.linear * features[1]
        return Process.at(t / self.lengths, t, self.a, 1.0, self.noise + noise)


class Fit:
    """An output's `values` at points with these `features`. Its warp reaches the `levels` too."""

    def __init__(
        self, features: np.ndarray, axes: np.ndarray, values: np.ndarray, levels: Sequence[float]
    ) -> None:
        self.features = features
        self.axes = axes
        self.values = values
        self.dimensions = int(axes[-1]) + 1
        covered = np.r_[values, levels]
        self.low = float(covered.min())
        self.width = float(np.ptp(covered)) or 1.0
        self.priors = np.vstack([PRIORS, np.tile(LENGTH, (self.dimensions, 1))]).T

        if not levels and np.count_nonzero(values - self.low < TIED * self.width) > 1:
            self.priors[3, 0] = TIED_THETA

    def constants(self, packed: np.ndarray) -> Constants:
        theta = packed[0] if abs(packed[0]) > 1e-3 else 1e-3
        a, noise = np.exp(packed[2:4])
        lengths = np.exp(packed[4:])[self.axes] * np.sqrt(self.dimensions)
        return Constants(Warp(self.low, self.width, theta), packed[1], a, noise, lengths, packed)

    def deviance(self, packed: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log of the constants' posterior, and its gradient."""
        constants = self.constants(packed)
        process = constants.process(self.features)
        z, by_theta, jacobian, jacobian_slope = constants.warp.with_slopes(self.values)
        z -= z.mean()
        weights = process.solve(z)
        variance = (z @ weights + LEAST_SQUARES) / len(z)
        slopes = process.slopes(weights[:, None] / np.sqrt(variance))
        value = len(z) / 2 * np.log(variance) + process.half_log_determinant - jacobian

        mean, sd = self.priors[:2]
        away = packed - mean
        common = away[4:].mean()
        gradient = away / sd**2
        gradient[4:] = (away[4:] - common) / ALIKE**2 + common / sd[4] ** 2 / self.dimensions
        value += away @ gradient / 2
        gradient[0] += weights @ (by_theta - by_theta.mean()) / variance - jacobian_slope
        gradient[1] += np.vdot(slopes.x / constants.lengths + slopes.w, self.features[1])
        gradient[2] += slopes.a
        gradient[3] += slopes.noise.sum() * constants.noise
        gradient[4:] -= np.bincount(self.axes, np.vecdot(slopes.x.T, process.x.T))
        return float(value), gradient

    def likeliest(self, earlier: Constants | None, thorough: bool) -> Constants:
        """Return the posterior's mode. The search for it may go on from `earlier` constants.

        A `thorough` one also starts from short lengths. From long ones it tends to end at another
        mode, which takes a ripple for noise.
        """
        mean, _, low, high, _ = self.priors
        thetas = [earlier.packed[0]] if earlier else FIRST_THETAS
        starts = [np.r_[theta, mean[1:]].clip(low, high) for theta in thetas]
        starts += [earlier.packed.clip(low, high)] if earlier else []
        start = min(starts, key=lambda start: self.deviance(start)[0])
        found = [self._descend(start, LATER_STEPS if earlier else FIRST_STEPS)]
        if thorough:
            short = np.r_[found[0][1][:2], SHORT[:2], [SHORT[2]] * self.dimensions]
            found.append(self._descend(short, SHORT_STEPS))
        return self.constants(min(found, key=lambda one: one[0])[1])

    def _descend(self, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        """Return the least `deviance` that so many steps reach, and its constants."""
        *_, low, high, units = self.priors

        def in_units(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.deviance(point * units)
            return value, gradient * units

        found = optimize.minimize(
            in_units,
            start / units,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(low / units, high / units),
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-4},
        )
        return found.fun, found.x * units
