"""A map that straightens a curved cloud of draws, so that a Markov chain can stride along it.

It is triangular, as in Parno and Marzouk (2018). A few coordinates lead, and each coordinate
loses its mean and its spread given the leading ones before it, which are fitted as polynomials. Any
such map is one to one, so a poor fit costs speed and never exactness.
"""

from functools import cache
from itertools import product

import numpy as np

from bayes_lookahead.inference.residuals.emulator import spread_of, whitening

#: So many coordinates lead. They are chosen among so many of the most skewed.
LEADING = 3
CANDIDATES = 12
#: The degree of their mean, in one, two or three of those.
DEGREES = 4, 3, 2
#: Their spread follows the leading coordinates up to so many standard deviations.
REACH = 3.0
#: A polynomial counts if it explains this many times what chance would.
CLEARLY = 2.5


@cache
def _powers(count: int, degree: int) -> np.ndarray:
    return np.array([p for p in product(range(degree + 1), repeat=count) if sum(p) <= degree])


def _monomials(z: np.ndarray, degree: int) -> np.ndarray:
    table = np.ones((degree + 1, *z.shape))
    for k in range(degree):
        table[k + 1] = table[k] * z
    return np.asarray(table[_powers(z.shape[1], degree), :, np.arange(z.shape[1])].prod(axis=1).T)


def regression(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    gram = design.T @ design
    return np.asarray(
        np.linalg.solve(gram + 1e-10 * np.diag(gram.diagonal() + 1), design.T @ values)
    )


def best_order(cloud: np.ndarray) -> list[int]:
    """Return the coordinates, first those whose polynomials leave the least volume to the rest."""
    left = list(range(cloud.shape[1]))
    order: list[int] = []
    rest = cloud
    while len(order) < LEADING and len(left) > 1:
        rest = (rest - rest.mean(axis=0)) / spread_of(rest)
        tried = []
        for k in np.abs((rest * rest * rest).sum(axis=0)).argsort()[-CANDIDATES:]:
            design = np.vander(rest[:, k], DEGREES[0] + 1)
            others = np.delete(rest, k, axis=1)
            others = others - design @ regression(design, others)
            volume = np.log(np.abs(np.linalg.qr(others, mode="r").diagonal()) + 1e-300).sum()
            tried.append((volume, k, others))
        _, k, rest = min(tried, key=lambda one: one[0])
        order.append(left.pop(k))
    return order + left


def _beyond_chance(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the regression of uncorrelated values, in the directions that it clearly explains.

    The noise in any other direction would only throw far points off.
    """
    coefficients = regression(design, values)
    fitted = design @ coefficients
    explained, directions = np.linalg.eigh(fitted.T @ fitted)
    chance = (np.sqrt(design.shape[1]) + np.sqrt(values.shape[1])) ** 2 * values.var()
    kept = directions[:, explained > CLEARLY * chance]
    return np.asarray(coefficients @ kept @ kept.T)


class _Layer:
    """Standardizes some coordinates, given the `leading` ones."""

    def __init__(self, leading: np.ndarray, block: np.ndarray) -> None:
        self.degree = DEGREES[leading.shape[1] - 1]
        design = _monomials(leading, self.degree)
        straight = _powers(leading.shape[1], self.degree).sum(axis=1) <= 1
        self.mean = np.zeros((design.shape[1], block.shape[1]))
        self.mean[straight] = regression(design[:, straight], block)
        rest = block - design @ self.mean
        whiten = whitening(rest)
        self.mean += _beyond_chance(design, rest @ whiten) @ np.linalg.inv(whiten)
        rest = block - design @ self.mean
        self.whiten = whitening(rest)
        self.colour = np.linalg.inv(self.whiten)
        logs = np.log(np.abs(rest @ self.whiten) + 0.1)
        self.spread = _beyond_chance(self._tame(leading), logs - logs.mean(axis=0))

    def _tame(self, leading: np.ndarray) -> np.ndarray:
        return _monomials(leading.clip(-REACH, REACH), 2)

    def parts(self, leading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the block's mean, and the logarithm of its spread."""
        spread = (self._tame(leading) @ self.spread).clip(-REACH, REACH)
        return _monomials(leading, self.degree) @ self.mean, spread


class Transport:
    """Maps points like those of the `cloud` (draw, K) to about standard normal ones, z, and back.

    Both directions also return log |det d point / dz|. The coordinates come in the given `order`.
    """

    def __init__(self, cloud: np.ndarray, order: list[int] | None = None) -> None:
        size = cloud.shape[1]
        self._middle = cloud.mean(axis=0)
        self._whiten = np.diag(1 / spread_of(cloud))[:, order or best_order(cloud)]
        self._colour = np.linalg.inv(self._whiten)
        self._log_volume = -np.linalg.slogdet(self._whiten)[1]
        self._layers: list[tuple[slice, _Layer]] = []
        z = (cloud - self._middle) @ self._whiten
        for first in range(1, min(LEADING + 1, size)):
            block = slice(first, first + 1 if first < LEADING else size)
            layer = _Layer(z[:, :first], z[:, block])
            mean, spread = layer.parts(z[:, :first])
            z[:, block] = (z[:, block] - mean) @ layer.whiten * np.exp(-spread)
            self._log_volume -= np.linalg.slogdet(layer.whiten)[1]
            self._layers.append((block, layer))

    def forward(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (points - self._middle) @ self._whiten
        log_volume = np.full(len(z), self._log_volume)
        for block, layer in self._layers:
            mean, spread = layer.parts(z[:, : block.start].clip(-1e3, 1e3))
            z[:, block] = (z[:, block] - mean) @ layer.whiten * np.exp(-spread)
            log_volume += spread.sum(axis=1)
        return z, log_volume

    def backward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = z.copy()
        log_volume = np.full(len(z), self._log_volume)
        for block, layer in self._layers:
            mean, spread = layer.parts(z[:, : block.start].clip(-1e3, 1e3))
            points[:, block] = mean + (z[:, block] * np.exp(spread)) @ layer.colour
            log_volume += spread.sum(axis=1)
        return self._middle + points @ self._colour, log_volume
