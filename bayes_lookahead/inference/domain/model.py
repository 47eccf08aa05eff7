"""The joint posterior of the objective, each constraint, and whether a point fails."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.domain import output
from bayes_lookahead.inference.domain.scales import Features, Warp
from bayes_lookahead.inference.gaussian_process import Process, bend
from bayes_lookahead.space import Space

#: The constants are learnt again when the points have grown by this factor.
RELEARN = 1.15
#: The noise variance that stands for a missing value.
MISSING = 1e12
#: A predicted variance is at least this, in units of s².
LEAST = 1e-14
#: A gain must exceed this share of the warped values' range. Last digits are the descents' job.
LEAST_GAIN = 1e-4


class Posterior(NamedTuple):
    """The outputs' processes, stacked. The objective's comes first. All values are warped."""

    features: Features
    process: Process
    #: λ (output, 1, 1), the lengths (output, 1, coordinate) and the weights (output, point, 1).
    linear: np.ndarray
    lengths: np.ndarray
    weights: np.ndarray
    #: (output, 1): s², and the level to get below: the best value, or a constraint's 0.
    scale: np.ndarray
    level: np.ndarray
    #: (output, 1): a constraint's noise variance, for which a point must leave a margin.
    noise: np.ndarray
    #: Whether any point is feasible. Until then the objective does not count.
    feasible: bool
    #: Each output's warp, and the mean of its warped values.
    warps: list[Warp]
    means: list[float]

    @property
    def warp(self) -> Warp:
        return self.warps[0]

    @property
    def mean(self) -> float:
        return self.means[0]

    def value_at(self, room: np.ndarray) -> np.ndarray:
        """Return the objective's values that lie this far below its level."""
        return self.warp.backward(self.level[0] + self.mean - room)

    def _coordinates(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logarithmic, more = self.features(points)
        t = logarithmic + self.linear * more
        return t / self.lengths, t

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (output, point): how far each mean lies below its level, and its error."""
        x, t = self._coordinates(points)
        between = self.process.covariance(x, t)
        known = between @ self.process.whiten.mT
        variance = np.maximum(self.process.variance(t) - np.vecdot(known, known), LEAST)
        sd = np.sqrt(self.scale * (variance + self.noise))
        return self.level - (between @ self.weights)[..., 0], sd

    def linearized(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `predict` at one point as (2, output), and its gradient (2, output, axis)."""
        process = self.process
        x, t = self._coordinates(point[None])
        bent = bend(x, process.x)
        between = process.a * bent + process.b * (1 + t @ process.w.mT)
        known = between @ process.whiten.mT
        variance = np.maximum(process.variance(t) - np.vecdot(known, known), LEAST) + self.noise
        sd = np.sqrt(self.scale * variance)
        room = self.level - (between @ self.weights)[..., 0]
        by_variance = (sd / variance)[..., None]
        by_between = -np.concatenate([self.weights.mT, by_variance * known @ process.whiten], 1)
        pull = process.a * by_between * bent**3
        by_x = pull @ process.x - pull.sum(axis=-1, keepdims=True) * x
        by_t = by_x / self.lengths + process.b * (by_between @ process.w)
        by_t[:, 1:] += process.b * by_variance * t
        logarithmic, more = self.features.slopes(point)
        gradient = (by_t * (logarithmic + self.linear * more)) @ self.features.of_axis
        return np.array([room[:, 0], sd[:, 0]]), gradient.swapaxes(0, 1)

    def draws(self, points: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return (output, point, draw): joint draws of how far each value lies below its level."""
        x, t = self._coordinates(points)
        between = self.process.covariance(x, t)
        known = between @ self.process.whiten.mT
        variances, axes = np.linalg.eigh(self.process.covariance(x, t, (x, t)) - known @ known.mT)
        root = axes * np.sqrt(self.scale * (variances.clip(0) + self.noise))[:, None]
        room = self.level[..., None] - between @ self.weights
        return np.asarray(room + root @ rng.standard_normal((*variances.shape, size)))


class DomainModel:
    """Fits the outputs, and keeps each one's constants from one fit to the next."""

    def __init__(self, space: Space, thorough: bool = False) -> None:
        self.features = Features(space)
        self.thorough = thorough
        #: By the output's number: its constants, and the age of the run when they were learnt.
        self.constants: dict[int, output.Constants] = {}
        self._learnt_at: dict[int, int] = {}

    def _learn(self, number: int, features: np.ndarray, values: np.ndarray, age: int) -> None:
        earlier = self.constants.get(number)
        if earlier and age < RELEARN * self._learnt_at[number] and earlier.warp.holds(values):
            return
        fit = output.Fit(features, self.features.axes, values, [0.0] if number > 0 else [])
        self.constants[number] = fit.likeliest(earlier, self.thorough)
        self._learnt_at[number] = age

    def fit(
        self,
        points: np.ndarray,
        outputs: dict[int, np.ndarray],
        best: float,
        pending: np.ndarray,
        age: int,
    ) -> Posterior:
        """Return the posterior, in which each `pending` point has the values predicted for it.

        That is the kriging believer of Ginsbourger, Le Riche and Carraro (2010).

        Parameters
        ----------
        outputs : By number, the values at the points, with +inf where one is missing. The objective
            is 0, any further objectives are negative, and each of the others must stay below 0.
        best : The least feasible value, or +inf.
        age : The run's evaluations so far.
        """
        count = len(points)
        features = self.features(np.vstack([points, pending]))
        parts = []
        means = []
        for number, values in outputs.items():
            seen = np.flatnonzero(values < np.inf)
            self._learn(number, features[:, seen], values[seen], age)
            constants = self.constants[number]
            warped = constants.warp(values[seen])
            means.append(warped.mean())
            z = np.zeros(features.shape[1])
            z[seen] = warped - means[-1]
            noise = np.r_[MISSING * (values == np.inf), np.zeros(len(pending))]
            process = constants.process(features, noise)
            white = process.whiten @ z
            white[count:] = 0
            level = constants.warp(np.array([0.0])) if number > 0 else warped.max(keepdims=True)
            if not number and best < np.inf:
                level = (
                    constants.warp(np.clip([best], *np.sort(values[seen])[[0, -1]])) - LEAST_GAIN
                )
            # Values that are all alike say nothing of how far others may differ.
            scale = (white @ white + output.LEAST_SQUARES) / len(seen) if np.ptp(warped) else 1.0
            weights = (process.whiten.T @ white)[:, None]
            own = [[constants.linear]], [constants.lengths], weights, [scale], level - means[-1]
            parts.append((process, *own, [constants.noise if number > 0 else 0.0]))
        processes, *others = zip(*parts, strict=True)
        stacked = Process._make(map(np.array, zip(*processes, strict=True)))
        scales = best < np.inf, [self.constants[number].warp for number in outputs], means
        posterior = Posterior._make([self.features, stacked, *map(np.array, others), *scales])
        if len(pending) and best < np.inf:
            room, _ = posterior.predict(pending)
            posterior.level[0] -= room[0, (room[1:] >= 0).all(axis=0)].max(initial=0)
        return posterior
