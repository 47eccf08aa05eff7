"""A model's residuals over the region of a posterior, by a `gaussian_process`.

At an offset s from the minimum, all outputs are

    t·J + f(t) + e,    t = log(1 + κ s) / κ on each axis,
    cov f = a² / √(1 + |(w - w')·A|²) + b² (1 + w·w'),    var e = τ²,

where J is the Jacobian and w is t, whitened. κ lets an axis act by its logarithm, and A lets f bend
in few directions. They, a, b and τ maximize the marginal likelihood (Rasmussen and Williams, 2006,
section 5.4).
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_lookahead.inference.gaussian_process import JITTER, Process, squared_distances

#: In units of the measurements' errors, the least τ, and the limits of a and b.
FINEST = 1e-3
AMPLITUDES = 1e-4, 1e9
#: A at first, times the identity, and the standard deviation of the prior on its entries.
FIRST_METRIC = 0.15
METRIC_PRIOR = 0.5
#: An axis's logarithm begins at least so many standard deviations beyond its bound.
BEYOND = 0.01
ITERATIONS = 30
#: Products of a few inverses of this are still finite.
LEAST_SPREAD = 1e-40


class Warp(NamedTuple):
    """t = log(1 + κ s) / κ, which is s for κ = 0."""

    kappa: np.ndarray

    def forward(self, s: np.ndarray) -> np.ndarray:
        x = np.maximum(self.kappa * s, -1 + 1e-12)
        return np.divide(np.log1p(x), self.kappa, out=s.copy(), where=self.kappa != 0)

    def backward(self, t: np.ndarray) -> np.ndarray:
        x = np.minimum(self.kappa * t, 300)
        return np.divide(np.expm1(x), self.kappa, out=t.copy(), where=self.kappa != 0)

    def by_kappa(self, s: np.ndarray) -> np.ndarray:
        """Return dt/dκ."""
        x = np.maximum(self.kappa * s, -1 + 1e-12)
        small = np.abs(x) < 1e-5
        x = np.where(small, 1.0, x)
        return np.asarray(s**2 * np.where(small, -0.5, (x / (1 + x) - np.log1p(x)) / x**2))


class Training(NamedTuple):
    """What an emulator is fitted to."""

    #: (point, K) and (point, output): offsets from the minimum, and the outputs' changes.
    offsets: np.ndarray
    changes: np.ndarray
    #: (K, output): the transposed Jacobian.
    slopes: np.ndarray
    #: (point,): the number of replications behind each, and a variance that it has besides.
    counts: np.ndarray
    distrust: np.ndarray
    #: What τ is at least.
    noise: float
    #: (draw, K): offsets that fill the region of interest.
    cloud: np.ndarray
    #: (2, K): the least and the largest offset on each axis.
    limits: np.ndarray
    #: (K,): the κ with which each axis acts by its parameter's logarithm, or 0 if it has none.
    logarithms: np.ndarray


def spread_of(points: np.ndarray) -> np.ndarray:
    """Return each coordinate's standard deviation, which can be divided by even if none varies."""
    return np.asarray(points.std(axis=0) + LEAST_SPREAD)


def whitening(points: np.ndarray) -> np.ndarray:
    """Return W, such that the points times W are uncorrelated and of variance 1; widest first."""
    sd = spread_of(points)
    centred = (points - points.mean(axis=0)) / sd / np.sqrt(len(points))
    _, values, axes = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(axes.T / np.maximum(values, 1e-12) / sd[:, None])


class Emulator:
    """The process, fitted to its `training`. The search for its constants goes on from `earlier`.

    Attributes
    ----------
    warp : Warp
    sizes : a, b and τ.
    metric : A, for t itself.
    """

    warp: Warp
    sizes: np.ndarray
    _metric: np.ndarray

    def __init__(self, training: Training, earlier: "Emulator | None" = None) -> None:
        self.training = training
        size = training.offsets.shape[1]
        self.warp = earlier.warp if earlier else Warp(np.zeros(size))
        self._sd = spread_of(training.cloud)
        cloud = self.warp.forward(training.cloud)
        self._middle = cloud.mean(axis=0)
        self._whiten = whitening(cloud)
        low, high = np.abs(training.limits) / self._sd + BEYOND
        limits = np.vstack(
            [
                np.log([AMPLITUDES, AMPLITUDES, (max(FINEST, training.noise), 1e100)]),
                np.c_[-1 / high, 1 / low],
                np.tile([-np.inf, np.inf], (size**2, 1)),
            ]
        )
        starts = [self._first(self.warp), self._first(Warp(training.logarithms))]
        if earlier:
            metric = np.linalg.solve(self._whiten, earlier.metric)
            starts.append(self._packed(earlier.sizes, self.warp, metric + 0.01 * np.eye(size)))
        starts = [start.clip(*limits.T) for start in starts]
        start = min(starts, key=lambda start: self._deviance(start)[0])
        self._descend(start, limits)
        self.metric: np.ndarray = self._whiten @ self._metric

    def _descend(self, start: np.ndarray, limits: np.ndarray) -> None:
        """Take up the likeliest constants. Each is scaled by the curvature along it, roughly.

        That along κ is by far the largest, and would otherwise keep the others where they are.
        """
        data = self.training
        self._deviance(start)
        by_kappa = self.warp.by_kappa(data.offsets) / self._sd
        bends = (by_kappa * self._process.solve(by_kappa)).sum(axis=0)
        curvatures = np.full(len(start), float(len(data.offsets)))
        curvatures[3 : 3 + len(bends)] += bends * np.square(data.slopes).sum(axis=1)
        curvatures[3 + len(bends) :] /= np.square(self._metric).sum() / len(bends) + 1e-4
        scales = curvatures**-0.5

        def deviance(steps: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._deviance(start + scales * steps)
            return value, gradient * scales

        options = {"maxiter": ITERATIONS, "maxfun": 2 * ITERATIONS, "ftol": 3e-4}
        bounds = (limits - start[:, None]) / scales[:, None]
        found = optimize.minimize(
            deviance, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        deviance(found.x)

    def _first(self, warp: Warp) -> np.ndarray:
        """Return constants to begin with, for a warp."""
        data = self.training
        rest = data.changes - warp.forward(data.offsets) @ data.slopes
        typical = np.quantile(np.linalg.norm(rest, axis=1), 0.75) + FINEST
        metric = FIRST_METRIC * np.eye(len(self._sd))
        return self._packed(np.array([10, 1, 0.01]) * typical, warp, metric)

    def _packed(self, sizes: np.ndarray, warp: Warp, metric: np.ndarray) -> np.ndarray:
        return np.r_[np.log(sizes), warp.kappa * self._sd, metric.ravel()]

    def _whitened(self, t: np.ndarray) -> np.ndarray:
        return np.asarray((t - self._middle) @ self._whiten)

    def _deviance(self, packed: np.ndarray) -> tuple[float, np.ndarray]:
        """Take up these constants. Returns minus the log of their posterior, and its gradient."""
        data = self.training
        size = len(self._sd)
        self.sizes = np.exp(packed[:3])
        self.warp = Warp(packed[3 : 3 + size] / self._sd)
        self._metric = metric = packed[3 + size :].reshape(size, size)
        a, b, tau = self.sizes**2
        self._t = t = self.warp.forward(data.offsets)
        w = self._whitened(t)
        own = tau / data.counts
        self._process = process = Process.at(w @ metric, w, a, b, own + data.distrust)
        rest = data.changes - t @ data.slopes
        self._weights = weights = process.solve(rest)
        penalty = np.square(metric).sum() / METRIC_PRIOR**2
        value = (np.vdot(rest, weights) + penalty) / 2 + process.half_log_determinant

        by = process.slopes(weights)
        by_t = (by.x @ metric.T + by.w) @ self._whiten.T - weights @ data.slopes.T
        return float(value), np.r_[
            2 * np.array([by.a, by.b, by.noise @ own]),
            (by_t * self.warp.by_kappa(data.offsets)).sum(axis=0) / self._sd,
            (w.T @ by.x + metric / METRIC_PRIOR**2).ravel(),
        ]

    def weights(self, changes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return what `predict` needs for other outputs at the same points."""
        return self._process.solve(changes - self._t @ slopes)

    def left_out(self, changes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return (point, output): each change, less its prediction from the other points."""
        return np.asarray(self.weights(changes, slopes) / self._process.precisions[:, None])

    def predict(
        self, offsets: np.ndarray, other: tuple[np.ndarray, np.ndarray] | None = None
    ) -> np.ndarray:
        """Return (point, output): the changes. `other` outputs come as (weights, slopes)."""
        weights, slopes = other or (self._weights, self.training.slopes)
        t = self.warp.forward(offsets)
        w = self._whitened(t)
        return np.asarray(t @ slopes + self._process.mean(w @ self._metric, w, weights))

    def least_known(self, offsets: np.ndarray, among: np.ndarray) -> list[int]:
        """Choose one of these points `among` each set (set, point): the least known, in turn."""
        w = self._whitened(self.warp.forward(offsets))
        x = w @ self._metric
        process = self._process
        known = process.whiten @ process.covariance(x, w).T
        prior = process.variance(w)
        variances = prior - np.square(known).sum(axis=0)
        noises = self.sizes[2] ** 2 + JITTER * len(known) * prior
        chosen: list[int] = []
        for members in among:
            left = members & (variances > -np.inf)
            k = int(np.where(left | ~left.any(), variances, -np.inf).argmax())
            chosen.append(k)
            row = process.covariance(x[[k]], w[[k]], (x, w))[0] - known[:, k] @ known
            row /= np.sqrt(max(variances[k], 0) + noises[k])
            known = np.vstack([known, row])
            variances -= row**2
            variances[(offsets == offsets[k]).all(axis=1)] = -np.inf
        return chosen

    def nearest(self, offsets: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return (point,): the place of the nearest of the `others`."""
        w, other = (self._whitened(self.warp.forward(one)) for one in (offsets, others))
        return np.asarray(squared_distances(w, other).argmin(axis=1))
