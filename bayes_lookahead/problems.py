"""The three test functions of Linz, Huang and Zabinsky (2015), with their optima.

Each takes one point or an array of points along its last axis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["H1", "H2", "H3", "Problem"]

_ROOT_2PI = np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Problem:
    """An objective with its `bounds`, its global minimizer `x` and its `minimum`."""

    name: str
    fun: Callable[[ArrayLike], Any]
    bounds: tuple[tuple[float, float], ...]
    x: tuple[float, ...]

    @property
    def minimum(self) -> float:
        return float(self.fun(self.x))

    def __call__(self, x: ArrayLike) -> Any:
        return self.fun(x)


def _wells(x: np.ndarray) -> Any:
    """Return the sum of a wide well at 5 and a deeper needle at 2."""
    return -(16 * np.exp(-((x - 5) ** 2) / 2) + 20 * np.exp(-200 * (x - 2) ** 2)) / _ROOT_2PI


def _h1(x: ArrayLike) -> Any:
    return _wells(np.asarray(x)).sum(axis=-1)


def _h2(x: ArrayLike) -> Any:
    i = np.arange(1, 4)
    return -(np.exp(-np.square(x) / (4 * i)) / np.sqrt(4 * i * np.pi)).sum(axis=-1)


def _h3(x: ArrayLike) -> Any:
    point = np.asarray(x)
    i = np.arange(2, 4)
    rest = point[..., 1:]
    g = np.where(np.abs(rest) <= 1, 2.0, np.sqrt(i) * np.exp(-i * rest**2 / 2) / _ROOT_2PI)
    return _wells(point[..., 0] + 4) - g.sum(axis=-1)


#: The wide well's slope moves the needle's lowest point this far from the paper's round figure.
_SHIFT = 6.665e-5

H1 = Problem("h1", _h1, ((1, 7),) * 2, (2 + _SHIFT,) * 2)
H2 = Problem("h2", _h2, ((-3, 3),) * 3, (0, 0, 0))
#: Flat in its last two coordinates on [-1, 1], so the minimizer is not unique; its box is.
H3 = Problem("h3", _h3, ((-3, 3),) * 3, (-2 + _SHIFT, 0, 0))

BY_NAME = {problem.name: problem for problem in (H1, H2, H3)}
