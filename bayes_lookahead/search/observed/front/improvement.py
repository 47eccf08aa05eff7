"""The expected gain in hypervolume, on the model of the whole domain, and its climb.

Each objective's prediction is taken as normal on its own scale, with the median and the lower
sixth that the warped process gives it. The objectives are independent, so over disjoint boxes

    E[gain] = Σ boxes Π objectives (ψ(upper) - ψ(lower))        ψ(c) = E[max(c - y, 0)]

(Emmerich, Giannakoglou and Naujoks, 2006). That is multiplied by the chance of being feasible.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayes_lookahead.inference.domain.model import Posterior
from bayes_lookahead.inference.domain.scales import Warp
from bayes_lookahead.inference.front.corners import REACH, Corners, Frame
from bayes_lookahead.search.surrogate import acquisition
from bayes_lookahead.space import Space

#: In a climb, an objective's standard deviation is at least this share of the gap's size.
SMOOTHING = 0.1
#: A prediction lies within so many extents of the ideal point.
FARTHEST = 1e6
#: The standard deviations by which a careful climb keeps inside each constraint, and its steps.
CAREFUL = 3.0
CAREFUL_STEPS = 4


def _expected_below(level: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return ψ(level) for normal variables."""
    z = np.maximum((level - mean) / sd, -30.0)
    return np.asarray(sd * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)))


class Prediction:
    """The model's objectives, in extents from the ideal point of a `frame`."""

    def __init__(self, posterior: Posterior, frame: Frame) -> None:
        self.posterior = posterior
        self.frame = frame
        self.count = count = len(frame.ideal)
        low, width, theta = np.array(posterior.warps[:count]).T
        self.warp = Warp((low - frame.ideal) / frame.extent, width / frame.extent, theta)
        self._level = posterior.level[:count, 0] + posterior.means[:count]

    def _unwarped(self, room: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Return (2, ..., objective): the medians, and the values one standard deviation lower."""
        z = self._level - room
        return self.warp.backward(np.array([z, z - sd])).clip(-FARTHEST, FARTHEST)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (point, objective) the means and errors, and the chance of being feasible."""
        room, sd = self.posterior.predict(points)
        mean, lower = self._unwarped(room[: self.count].T, sd[: self.count].T)
        feasible = log_ndtr(room[self.count :] / sd[self.count :]).sum(axis=0)
        return mean, np.maximum(mean - lower, 1e-12), np.exp(feasible)

    def linearized(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `Posterior.linearized`, with each objective's room below 0 in extents."""
        count = self.count
        found, gradient = self.posterior.linearized(point)
        values = self._unwarped(*found[:, :count])
        low, width, theta = self.warp
        slopes = (theta * (values - low + width / np.expm1(theta)))[..., None]
        by_room, by_sd = gradient[:, :count]
        by_lower = slopes[1] * (by_room + by_sd)
        found[:, :count] = -values[0], values[0] - values[1]
        gradient[:, :count] = slopes[0] * by_room, by_lower - slopes[0] * by_room
        return found, gradient


def gains(
    corners: Corners, values: np.ndarray, frame: Frame, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Return (point, corner): the expected gain in each corner's box, as `Corners.gain` counts."""
    unbounded = corners.upper == np.inf
    upper = frame.scaled(np.where(unbounded, frame.nadir, corners.upper))
    lower = frame.scaled(corners.lower(values))
    mean = mean[:, None]
    sd = sd[:, None]
    sides = _expected_below(upper, mean, sd)
    sides[..., 1:] -= _expected_below(lower[:, 1:], mean[..., 1:], sd[..., 1:])
    return np.asarray((sides.clip(0) + REACH * unbounded).prod(axis=2))


class CornerClimb(acquisition.Climb):
    """Climbs the expected volume between a point and one corner, whose gap has this `size`."""

    #: L-BFGS-B's first step would cross the domain, whatever the size.
    unlimited = "SLSQP"

    def __init__(
        self,
        prediction: Prediction,
        space: Space,
        corner: np.ndarray,
        size: float,
        start: np.ndarray,
        axes: np.ndarray,
    ) -> None:
        self.objectives = prediction.count
        super().__init__(prediction.posterior, space, start, axes)
        self.prediction = prediction
        self.corner = corner
        self.size = size
        #: The peak that keeps further inside the constraints, if one of them is active.
        self.careful: list[np.ndarray] = []

    def run(self, margin: float) -> np.ndarray:
        if not len(self.axes):
            return self.point
        tolerance = 3e-3 * self.size
        self.along_limits(margin, tolerance=tolerance)
        peak = self.space.snap(self.point)
        room, sd = self._linearized(self.point[self.axes])[0][:, self.objectives :]
        if (room < CAREFUL * sd).any():
            self.along_limits(CAREFUL, CAREFUL_STEPS, tolerance)
            way = self.space.offsets(self.point, peak)
            self.careful = [peak + way / 2, peak + way]
        return peak

    def _predicted(self) -> tuple[np.ndarray, np.ndarray]:
        found, gradient = self.prediction.linearized(self.point)
        first = slice(self.objectives)
        smoothed = np.hypot(found[1, first], SMOOTHING * self.size)
        gradient[1, first] *= (found[1, first] / smoothed)[:, None]
        found[:, first] = found[0, first] + self.corner, smoothed
        return found, gradient

    def _hope(self, moved: np.ndarray) -> tuple[Any, ...]:
        found, gradient = (part[:, : self.objectives] for part in self._linearized(moved))
        loss, slope = acquisition.promise_loss(found, gradient, True, self.objectives)
        return self.size * loss, self.size * slope
