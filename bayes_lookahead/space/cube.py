"""The map between users' parameters and the unit cube that the search sees.

A point `x` is an array of floats in users' units, in which a Choice is its option's position.
`public` and `mapping` give it as users see it.

Each design has one **canonical** point. A periodic parameter lies in [low, high), or [0, 1) on the
cube. One that is absent, because its `when` does not hold, has a fixed stand-in value. `to_user`,
`snap` and `nearest` return canonical points, so the archive and the trials hold no others.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.space.conditions import Conditions
from bayes_lookahead.space.parameters import (
    ON_GRID,
    Choice,
    Parameter,
    Printed,
    parse,
    plain_bounds,
)
from bayes_lookahead.space.priors import Prior

#: A grid's values are rounded to its decimals where they have at most this many digits.
TYPED_DIGITS = 15


def _as_range(given: Parameter | Choice) -> Parameter:
    if isinstance(given, Choice):
        return Parameter(0.0, len(given.options) - 1.0, integer=True)
    return given


def _decimal_scale(p: Parameter) -> float:
    """Return the power of ten that makes each value of a grid whole, or 0 if there is none."""
    places = max(
        -int(Decimal(repr(v)).normalize().as_tuple().exponent) for v in (p.low, p.step or 1)
    )
    scale = 10.0 ** min(max(places, 0), 300)
    return scale if places <= 22 and scale * max(-p.low, p.high) < 10**TYPED_DIGITS else 0.0


@np.errstate(invalid="ignore")
def _wrapped(x: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Return x moved by whole periods into [low, high). What lies there keeps all its digits."""
    moved = np.where((low <= x) & (x < high), x, low + (x - low) % (high - low))
    return np.where(moved >= high, low, moved)


class Cube:
    """The map between points `x` in users' units and points `u` of the unit cube.

    The cube has one axis for each free parameter. A log scale is even on it.
    """

    def __init__(self, bounds: Any) -> None:
        bounds = plain_bounds(bounds)
        self.parameters = parse(bounds)
        self.named = isinstance(bounds, Mapping)
        self.names = list(self.parameters)
        self.conditions = Conditions(self.parameters)
        #: By position among all parameters.
        self.choices = {
            i: p for i, p in enumerate(self.parameters.values()) if isinstance(p, Choice)
        }
        every = [_as_range(p) for p in self.parameters.values()]
        self.whole = np.array([p.integer and i not in self.choices for i, p in enumerate(every)])
        self._whole_names = [name for name, on in zip(self.names, self.whole, strict=True) if on]
        self.bounds = np.array([(p.low, p.high) for p in every])
        self.free = np.flatnonzero(self.bounds[:, 0] < self.bounds[:, 1])
        if not len(self.free):
            raise ValueError(
                "Every parameter in bounds is fixed (low == high): widen at least one."
            )
        self.free_names = [self.names[i] for i in self.free]
        self.dimensions = len(self.free)
        free = [every[i] for i in self.free]
        self.log = np.array([p.log for p in free])
        #: Integers, grids and choices; and the last alone.
        self.discrete = np.array([bool(p.integer or p.step) for p in free])
        self.unordered = np.isin(self.free, list(self.choices))
        self._any_log = bool(self.log.any())
        #: The axes that wrap round, with a period of 1.
        self.periodic = np.array([p.periodic for p in free])
        self.wraps = bool(self.periodic.any())
        self.spacing = np.array([p.step or 1.0 for p in free])
        #: The same, but 0 on a continuous axis.
        self.grid_step = np.where(self.discrete, self.spacing, 0.0)
        self._scales = np.array([_decimal_scale(p) if p.step else 1.0 for p in free])
        self.low, self.high = self.bounds[self.free].T
        steps = np.floor((self.high - self.low) / self.spacing + ON_GRID) - self.periodic
        self.levels = np.where(self.discrete, steps + 1, np.inf)
        self.high = np.where(self.discrete, np.minimum(self._on_grid(steps), self.high), self.high)
        self.bounds[self.free, 1] = self.high
        # Each value of a grid owns the stretch that rounds to it, so the ends get a full share.
        half = self.grid_step / 2
        self._start = self._warp(
            self.low - np.where(self.log, np.minimum(half, self.low / 2), half)
        )
        self._width = self._warp(self.high + half) - self._start
        #: The smallest step on each axis that changes the user's value.
        self.min_step = 2.2e-16 * (1 + (np.abs(self._start) + self.log) / self._width)
        self._printed = {d: p for d, p in enumerate(free) if isinstance(p, Printed)}
        for d, p in self._printed.items():
            steps_at = (p.resolution(v) / (abs(v) if p.log else 1) for v in (p.low, p.high))
            self.min_step[d] = max(self.min_step[d], max(steps_at) / self._width[d])
        #: The axes on which not every value can be evaluated.
        self._coarse = self.discrete | np.isin(range(self.dimensions), list(self._printed))
        self._any_coarse = bool(self._coarse.any())
        #: Weights of the axes in a distance, by which any two options are far apart.
        self.axis_weights = np.where(self.unordered, self.levels, 1.0)
        #: The priors of the free parameters, by position among all.
        self.priors = {
            i: Prior(p.prior, p.low, p.high, p.log, p.periodic)
            for i, p in zip(self.free.tolist(), free, strict=True)
            if p.prior
        }

    @cached_property
    def _stand_ins(self) -> np.ndarray:
        """The value of each parameter while it is absent: its middle, or its first option."""
        return self._every_value(np.where(self.unordered, 0.0, 0.5))

    @property
    def stand_ins(self) -> dict[str, Any]:
        """Those of the conditional parameters, by name."""
        values = self.with_absent(self._stand_ins)
        return {name: values[name] for name, p in self.parameters.items() if p.when}

    def _warp(self, x: np.ndarray) -> np.ndarray:
        return np.log(x, out=np.array(x, dtype=float), where=self.log) if self._any_log else x

    def _unwarp(self, u: np.ndarray) -> np.ndarray:
        x = self._start + u * self._width
        return np.exp(x, out=x, where=self.log) if self._any_log else x

    def _on_grid(self, steps: np.ndarray) -> np.ndarray:
        """Return the values after so many steps, as a person would type them."""
        x = self.low + steps * self.grid_step
        return np.divide(np.rint(x * self._scales), self._scales, out=x, where=self._scales > 0)

    def _rounded(self, x: np.ndarray) -> np.ndarray:
        steps = np.rint((x - self.low) / self.spacing)
        if self.wraps:
            steps = np.where(self.periodic & (steps == self.levels), 0.0, steps)
        x = np.where(self.discrete, self._on_grid(steps), x)
        for d, parameter in self._printed.items():
            x[..., d] = np.vectorize(parameter.rounded, [float])(x[..., d])
        return x

    def _in_period(self, x: np.ndarray) -> np.ndarray:
        """Wrap values of the free parameters. A grid's seam lies half a step below its first."""
        if not self.wraps:
            return x
        half = self.grid_step / 2
        return np.where(self.periodic, _wrapped(x, self.low - half, self.high + half), x)

    def _free_values(self, u: np.ndarray) -> np.ndarray:
        x = self._in_period(self._unwarp(u))
        if self._any_coarse:
            x = self._in_period(self._rounded(x))
        return np.minimum(np.maximum(x, self.low), self.high) + 0.0  # + 0.0 turns -0.0 into 0.0

    def _every_value(self, u: np.ndarray) -> np.ndarray:
        if self.dimensions == len(self.names):
            return self._free_values(u)
        x = np.broadcast_to(self.bounds[:, 0], (*u.shape[:-1], len(self.names))).copy()
        x[..., self.free] = self._free_values(u)
        return x

    def _with_stand_ins(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.conditions.present(x), x, self._stand_ins) if self.conditions else x

    def to_user(self, u: np.ndarray) -> np.ndarray:
        """Return points (..., free) of the cube as (..., all parameters), within the bounds."""
        return self._with_stand_ins(self._every_value(u))

    def canonical(self, x: np.ndarray) -> np.ndarray:
        """Return points in users' units wrapped, and with a stand-in for each absent parameter."""
        if self.wraps:
            x = x.copy()
            x[..., self.free] = self._in_period(x[..., self.free])
        return self._with_stand_ins(x)

    def active(self, u: np.ndarray) -> np.ndarray:
        """Return which axes exist at points (..., axis) of the cube."""
        if not self.conditions:
            return np.ones(u.shape, dtype=bool)
        return self.conditions.present(self._every_value(u))[..., self.free]

    def active_axes(self, u: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return the numbers of the axes that exist at one point, `among` those of a mask."""
        return np.flatnonzero(among & self.active(u))

    def offsets(self, u: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return u − origin, which on a periodic axis is the shorter way round."""
        offsets = u - origin
        return offsets - self.periodic * np.rint(offsets) if self.wraps else np.asarray(offsets)

    def beside(self, u: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return points moved by whole periods to lie nearest to `origin`, even outside [0, 1)."""
        return u - self.periodic * np.rint(u - origin) if self.wraps else u

    def centred(self, u: np.ndarray) -> np.ndarray:
        """Return how far points lie from the lower bounds, for a step that must stay in [0, 1].

        A periodic axis has no bounds, and so leaves half a period on either side.
        """
        return np.where(self.periodic, 0.5, u) if self.wraps else u

    def clipped(self, u: np.ndarray) -> np.ndarray:
        """Return points held within the bounds. On a periodic axis they stay where they are."""
        return np.where(self.periodic, u, np.clip(u, 0, 1))

    def embedded(self, u: np.ndarray) -> np.ndarray:
        """Return coordinates in which Euclidean distances show how far apart points are.

        Any two options are far apart, and a periodic axis becomes a circle of circumference 1.
        """
        if not self.wraps:
            return np.asarray(self.axis_weights * u)
        angles = 2 * np.pi * u[..., self.periodic]
        circles = np.cos(angles) / (2 * np.pi), np.sin(angles) / (2 * np.pi)
        return np.concatenate([(self.axis_weights * u)[..., ~self.periodic], *circles], axis=-1)

    def unwrapped(self, x: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return `beside` in users' units: beside 358°, an angle of 3° is 363°."""
        turns = self.periodic * np.rint(self.to_unit(x) - self.to_unit(origin))
        x = x.copy()
        x[..., self.free] -= turns * self._width
        return x

    def to_unit(self, x: np.ndarray) -> np.ndarray:
        return (self._warp(x[..., self.free]) - self._start) / self._width

    def derivative(self, x: np.ndarray) -> np.ndarray:
        """Return the slope of each free parameter along its axis of the cube, at `x`."""
        return np.asarray(self._width * np.where(self.log, x[self.free], 1.0))

    def prior_residuals(self, x: np.ndarray) -> np.ndarray:
        """Return (..., prior): the priors' residuals at points in users' units; 0 if absent."""
        residuals = np.empty((*x.shape[:-1], len(self.priors)))
        for k, (i, prior) in enumerate(self.priors.items()):
            residuals[..., k] = prior.residual(x[..., i])
        if self.conditions:
            residuals *= self.conditions.present(x)[..., list(self.priors)]
        return residuals

    def log_absent_priors(self, u: np.ndarray) -> float:
        """Return the log of the integral of the priors that a point's options leave out.

        Options with different parameters compare fairly only once those are integrated over.
        """
        absent = self.free[~self.active(u)].tolist()
        return sum(self.priors[i].log_integral for i in absent if i in self.priors)

    def snap(self, u: np.ndarray) -> np.ndarray:
        """Return the nearest canonical points of the cube, within the bounds and on the grids."""
        if self.wraps:
            u = np.where(self.periodic, _wrapped(u, 0.0, 1.0), u)
        u = np.minimum(np.maximum(u, 0.0), 1.0)
        if not self._any_coarse:
            return u
        moved = self._coarse | ~self.active(u) if self.conditions else self._coarse
        return np.where(moved, self.to_unit(self.to_user(u)), u)

    def nearest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Snap points in users' units. Also returns which of their values were there already."""
        x = self.canonical(x)
        near = np.clip(x, *self.bounds.T) + 0.0
        near[..., self.free] = (
            np.clip(self._rounded(near[..., self.free]), self.low, self.high) + 0.0
        )
        slack = np.zeros(len(self.names))
        slack[self.free] = ON_GRID * self.grid_step
        for d, p in self._printed.items():
            slack[self.free[d]] = max(p.resolution(p.low), p.resolution(p.high)) / 2
        return self.canonical(near), np.abs(near - x) <= slack

    def step(self, u: np.ndarray) -> np.ndarray:
        """Return the distance to the grid's next value on each axis, or 0 if continuous."""
        x = self._free_values(u)
        ahead = (self._warp(x + self.spacing) - self._warp(x)) / self._width
        return np.where(self.discrete, ahead, 0.0)

    def count(self, sizes: np.ndarray) -> float:
        """Return the number of distinct points, if each axis has so many values where it exists."""
        every = np.ones(len(self.names))
        every[self.free] = sizes
        return self.conditions.count(every.tolist())

    @cached_property
    def grid_size(self) -> float:
        return self.count(self.levels)

    def grid_points(self) -> np.ndarray:
        """Return every point of a space without continuous axes."""
        x = self._stand_ins[None]
        axes = enumerate(self.free.tolist())
        for d, i in sorted(axes, key=lambda axis: len(self.conditions.get(axis[1], ()))):
            values = self._on_grid(np.arange(self.levels[d])[:, None])[:, d]
            present = self.conditions.present(x)[:, i]
            spread = x[present].repeat(len(values), axis=0)
            spread[:, i] = np.resize(values, len(spread))
            x = np.vstack([spread, x[~present]])
        return self.to_unit(x)

    def public(self, x: np.ndarray) -> np.ndarray:
        """Return a copy `with_options`, and with NaN for each absent parameter."""
        if self.conditions:
            x = np.where(self.conditions.present(x), x, np.nan)
        return self.with_options(x)

    def with_options(self, x: np.ndarray) -> np.ndarray:
        """Return a copy with each Choice's option. It holds objects, unless all are numbers."""
        if not self.choices:
            return x.copy()
        shown = x.astype(float if all(c.numeric for c in self.choices.values()) else object)
        for i, choice in self.choices.items():
            positions = np.nan_to_num(x[..., i], nan=-1).astype(int)
            shown[..., i] = np.array([*choice.options, np.nan], dtype=object)[positions]
        return shown

    def mapping(self, x: np.ndarray) -> dict[str, Any]:
        """Return the parameters that exist at a point, as in `with_absent`."""
        values = self.with_absent(x)
        return (
            dict(compress(values.items(), self.conditions.present(x)))
            if self.conditions
            else values
        )

    def with_absent(self, x: np.ndarray) -> dict[str, Any]:
        """Return a point by name, with whole numbers as int and each Choice as its option."""
        values = dict(zip(self.names, x.tolist(), strict=True))
        for name in self._whole_names:
            if math.isfinite(values[name]):
                values[name] = int(values[name])
        for i, choice in self.choices.items():
            if math.isfinite(x[i]):
                values[self.names[i]] = choice.options[int(x[i])]
        return values

    def point_text(self, x: np.ndarray) -> str:
        """Return a point as text with all its digits, so that it can be tried again."""
        if not self.named:
            return checks.printable(f"x = {self.public(x).tolist()}")
        return checks.printable(", ".join(f"{k} = {v!r}" for k, v in self.mapping(x).items()))
