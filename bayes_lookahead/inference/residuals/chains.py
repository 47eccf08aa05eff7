"""Markov chains on a cheap density, whose states are kept in their order.

They start from an `ensemble` that has settled, which also gives them their proposals. A step
resamples among the state and a few independent proposals (Tjelmeland, 2004), and then takes a
random walk's step. The chains are thinned until their states are nearly independent.
"""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.residuals import ensemble
from bayes_lookahead.inference.residuals.ensemble import LogDensity
from bayes_lookahead.inference.residuals.laplace import TAIL
from bayes_lookahead.inference.residuals.transport import Transport

CHAINS = 32
#: The steps that are dropped at first.
WARM_UP = 12
#: The independent proposals between two states that are kept, and the most steps.
PROPOSALS = 8
MAX_THINNING = 32
#: The autocorrelation time that is aimed at, and the lags that count for it.
WANTED = 1.7
LAGS = 8
#: The most runs. Each adds every so many of its states to those that the proposals are fitted to.
TRIES = 4
EVERY = 4


class Chains(NamedTuple):
    #: (chain, draw, K)
    states: np.ndarray
    #: The longest autocorrelation time of any coordinate, in draws.
    time: float


def _autocorrelation_time(states: np.ndarray) -> float:
    """Return the longest for ranks and for being in a tail. Chains that disagree count too."""
    flat = states.reshape(-1, states.shape[2])
    shares = np.asarray(flat.argsort(axis=0).argsort(axis=0) / len(flat)).reshape(states.shape)
    ranks = np.dstack([shares, shares < TAIL, shares > 1 - TAIL]).astype(float)
    ranks = (ranks - ranks.mean(axis=(0, 1))) / (ranks.std(axis=(0, 1)) + 1e-100)
    lagged = [np.mean(ranks[:, k:] * ranks[:, :-k], axis=(0, 1)) for k in range(1, LAGS + 1)]
    return float(1 + 2 * np.sum(lagged, axis=0).max())


class _Sampler:
    """The chains' states `z`, in the coordinates in which the `cloud` is about standard normal."""

    def __init__(self, density: LogDensity, cloud: np.ndarray, rng: np.random.Generator) -> None:
        self._density = density
        self._rng = rng
        self.transport = Transport(cloud)
        self._others, volume = self.transport.forward(cloud)
        logs = density(cloud) + volume
        self._axes = ensemble.axes_of(self._others, logs)
        starts = np.resize(np.flatnonzero(logs >= min(logs.max(), -1e300)), CHAINS)
        self.z = self._others[starts]
        self._logs = logs[starts]

    def _log_density(self, z: np.ndarray) -> np.ndarray:
        points, volume = self.transport.backward(z)
        return np.asarray(self._density(points) + volume)

    def _resample(self, z: np.ndarray, logs: np.ndarray) -> None:
        """Choose among each state and its proposals (chain, proposal, K), by their weights."""
        z = np.concatenate([self.z[:, None], z], axis=1)
        logs = np.c_[self._logs, logs]
        weights = logs - ensemble.log_student(z) + self._rng.gumbel(size=logs.shape)
        chosen = np.arange(CHAINS), weights.argmax(axis=1)
        self.z = z[chosen]
        self._logs = logs[chosen]

    def _walk(self) -> None:
        z = self.z + ensemble.walk(self._others, self._axes, CHAINS, self._rng)
        logs = self._log_density(z)
        taken = logs + self._rng.exponential(size=CHAINS) > self._logs
        self.z[taken] = z[taken]
        self._logs[taken] = logs[taken]

    def run(self, length: int, thinning: int) -> np.ndarray:
        """Return (chain, draw, K): every `thinning`th state."""
        shape = thinning, CHAINS, -(-PROPOSALS // thinning)
        kept = []
        for _ in range(length):
            z = ensemble.student((int(np.prod(shape)), self.z.shape[1]), self._rng)
            logs = self._log_density(z).reshape(shape)
            for step in zip(z.reshape(*shape, -1), logs, strict=True):
                self._resample(*step)
                self._walk()
            kept.append(self.z)
        points = self.transport.backward(np.stack(kept, axis=1).reshape(CHAINS * length, -1))[0]
        return points.reshape(CHAINS, length, -1)


def run(density: LogDensity, cloud: np.ndarray, count: int, rng: np.random.Generator) -> Chains:
    """Return `count` draws in all, from chains that start at points of the `cloud` (point, K)."""
    thinning = 1
    for _ in range(TRIES):
        sampler = _Sampler(density, cloud, rng)
        sampler.run(WARM_UP, 1)
        states = sampler.run(count // CHAINS, thinning)
        time = _autocorrelation_time(states)
        if time <= WANTED:
            break
        thinning = min(int(np.ceil(thinning * time)), MAX_THINNING)
        # The chains linger where the proposals are poor, so their states mend those.
        cloud = np.vstack([states[:, -1], cloud, *states[:, ::EVERY]])
    return Chains(states, time)
