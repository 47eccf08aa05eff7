"""The domain: users' parameters, the unit cube that the search sees, and its grid of boxes.

A box is an integer array with one entry for each free parameter: the interval it lies in, or
`WHOLE` where that dimension is not split.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bayes_lookahead import checks

WHOLE = -1


@dataclass(frozen=True)
class Parameter:
    """The bounds of one parameter, both included.

    `log=True` searches and partitions its logarithm. `integer=True` gives whole numbers only.
    `low == high` fixes it.
    """

    low: float
    high: float
    log: bool = False
    integer: bool = False


def _parameter(name: str, given: Any) -> Parameter:
    if not isinstance(given, Parameter):
        try:
            low, high = given
        except (TypeError, ValueError):
            raise ValueError(
                f"The bounds of {name} must be a (low, high) pair or a Parameter, not {given!r}. "
                "For one parameter write bounds=[(low, high)]."
            ) from None
        given = Parameter(low, high)
    low, high = given.low, given.high
    problem = None
    if not all(isinstance(v, numbers.Real) and math.isfinite(v) for v in (low, high)):
        problem = "must be finite numbers"
    elif low > high:
        problem = "must have low <= high"
    elif not math.isfinite(float(high) - float(low)):
        problem = "are too far apart for floating point"
    elif checks.flag(f"log of {name}", given.log) and low <= 0:
        problem = "must be positive on a log scale"
    elif checks.flag(f"integer of {name}", given.integer) and not all(
        float(v).is_integer() and abs(v) <= 1e12 for v in (low, high)
    ):
        problem = "must be whole numbers within ±1e12 for an integer parameter"
    if problem:
        raise ValueError(f"The bounds of {name} {problem}; got ({low!r}, {high!r}).")
    return Parameter(float(low), float(high), bool(given.log), bool(given.integer))


def _parse(bounds: Any) -> dict[str, Parameter]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    if isinstance(bounds, str) or not np.iterable(bounds):
        raise TypeError(
            "bounds must be (low, high) pairs, a scipy.optimize.Bounds or a mapping of names to "
            f"pairs, not {bounds!r}."
        )
    if not isinstance(bounds, Mapping):
        bounds = {f"x{i}": pair for i, pair in enumerate(bounds)}
    checks.whole("The number of parameters in bounds", len(bounds), 1, checks.MAX_PARAMETERS)
    for name in bounds:
        if not isinstance(name, str) or not name or "\0" in name:
            raise ValueError(f"The names in bounds must be non-empty text, not {name!r}.")
    return {name: _parameter(name, given) for name, given in bounds.items()}


class Space:
    """Maps between users' units and the unit cube of the free parameters."""

    def __init__(self, bounds: Any, intervals: int) -> None:
        self.parameters = _parse(bounds)
        self.named = isinstance(bounds, Mapping)
        self.names = list(self.parameters)
        self.intervals = checks.whole("intervals", intervals, 2, checks.MAX_INTERVALS)
        every = list(self.parameters.values())
        self.bounds = np.array([(p.low, p.high) for p in every])
        self.free = np.flatnonzero(self.bounds[:, 0] < self.bounds[:, 1])
        if not len(self.free):
            raise ValueError(
                "Every parameter in bounds is fixed (low == high): widen at least one."
            )
        self.free_names = [self.names[i] for i in self.free]
        self._integer_names = [name for name, p in self.parameters.items() if p.integer]
        self.dimensions = len(self.free)
        self.log = np.array([every[i].log for i in self.free])
        self.integer = np.array([every[i].integer for i in self.free])
        self._any_log, self._any_integer = bool(self.log.any()), bool(self.integer.any())
        self.low, self.high = self.bounds[self.free].T
        # Each integer owns the stretch that rounds to it, so the end values get a full share.
        self._start = self._warp(self.low - 0.5 * self.integer)
        self._width = self._warp(self.high + 0.5 * self.integer) - self._start
        #: The smallest step on each axis that changes the user's value.
        self.grain = 2.2e-16 * (1 + (np.abs(self._start) + self.log) / self._width)
        self.levels = np.where(self.integer, self.high - self.low + 1, np.inf)
        self.size = math.prod(self.levels.tolist())
        self.counts = np.minimum(self.levels, self.intervals).astype(int)
        #: (dimension, interval): an integer with few values cannot fill every interval.
        self.exists = np.arange(self.intervals) < self.counts[:, None]
        self.edges = np.array([self._edges(d) for d in range(self.dimensions)])

    def _warp(self, x: np.ndarray) -> np.ndarray:
        return np.log(x, out=np.array(x, dtype=float), where=self.log) if self._any_log else x

    def _unwarp(self, u: np.ndarray) -> np.ndarray:
        x = self._start + u * self._width
        return np.exp(x, out=x, where=self.log) if self._any_log else x

    def _edges(self, d: int) -> np.ndarray:
        """The M + 1 edges of one axis. Intervals that an integer cannot fill have no width."""
        count = self.counts[d]
        edges = np.minimum(np.arange(self.intervals + 1) / count, 1)
        if self.integer[d]:
            first = self.low[d]
            for m in range(1, count):
                even = math.ceil(self._unwarp(np.full(self.dimensions, edges[m]))[d] - 1e-9)
                first = min(max(even, first + 1), self.high[d] - (count - 1 - m))
                edge = math.log(first - 0.5) if self.log[d] else first - 0.5
                edges[m] = (edge - self._start[d]) / self._width[d]
        return edges

    def _free_values(self, u: np.ndarray) -> np.ndarray:
        x = self._unwarp(u)
        if self._any_integer:
            x = np.where(self.integer, np.rint(x), x)
        return np.minimum(np.maximum(x, self.low), self.high) + 0.0  # + 0.0 turns -0.0 into 0.0

    def to_user(self, u: np.ndarray) -> np.ndarray:
        """Points (..., free) of the cube as (..., all parameters), never outside the bounds."""
        if self.dimensions == len(self.names):
            return self._free_values(u)
        x = np.broadcast_to(self.bounds[:, 0], (*u.shape[:-1], len(self.names))).copy()
        x[..., self.free] = self._free_values(u)
        return x

    def to_unit(self, x: np.ndarray) -> np.ndarray:
        return (self._warp(x[..., self.free]) - self._start) / self._width

    def snap(self, u: np.ndarray) -> np.ndarray:
        """The nearest points that can be evaluated."""
        u = np.minimum(np.maximum(u, 0.0), 1.0)
        return np.where(self.integer, self.to_unit(self.to_user(u)), u) if self._any_integer else u

    def step(self, u: np.ndarray) -> np.ndarray:
        """The distance from `u` to the next integer on each axis; 0 on continuous ones."""
        x = self._free_values(u)
        return np.where(self.integer, (self._warp(x + 1) - self._warp(x)) / self._width, 0.0)

    def lattice(self) -> np.ndarray:
        """Every point of an all-integer space."""
        x = np.tile(self.bounds[:, 0], (int(self.size), 1))
        x[:, self.free] += (
            np.indices(self.levels.astype(int).tolist()).reshape(self.dimensions, -1).T
        )
        return self.to_unit(x)

    def root(self) -> np.ndarray:
        return np.full(self.dimensions, WHOLE, dtype=np.int8)

    def cell(self, u: np.ndarray) -> np.ndarray:
        """The cell of the M^D grid that each point lies in."""
        cell = np.zeros(u.shape, dtype=np.int8)
        for inner in self.edges[:, 1:-1].T:
            cell += (u >= inner) & (inner < 1)
        return cell

    def marks(self, cells: np.ndarray) -> np.ndarray:
        """Cells (..., dimension) as (..., dimension, interval), True at each one's interval."""
        return np.asarray(cells[..., None] == np.arange(self.intervals))

    def corners(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axes, split = np.arange(self.dimensions), box != WHOLE
        return (
            np.where(split, self.edges[axes, box], 0.0),
            np.where(split, self.edges[axes, box + 1], 1.0),
        )

    def sample(self, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One uniform point in each of the boxes."""
        low, high = self.corners(boxes)
        return low + rng.random(boxes.shape) * (high - low)

    def grid(self, d: int) -> np.ndarray:
        """The edges of one axis in users' units. An integer's lie halfway between its values."""
        return self._unwarp(self.edges.T)[: self.counts[d] + 1, d]

    def box_bounds(self, box: np.ndarray) -> np.ndarray:
        """A box as (all parameters, 2) in users' units; an integer's first and last value."""
        low, high = self.corners(box)
        bounds = self.bounds.copy()
        for side, (corner, inward) in enumerate([(low, 0.5), (high, -0.5)]):
            x = self._unwarp(corner)
            x = np.where(self.integer, np.rint(x + inward), x) + 0.0
            bounds[self.free, side] = np.where(corner == side, bounds[self.free, side], x)
        return bounds

    def label(self, box: np.ndarray) -> str:
        """A box in users' terms, such as 'rate 0.1 to 0.4, staff 3 to 5'."""
        bounds = self.box_bounds(box)[self.free]
        parts = [
            f"{name} {span_text(low, high)}"
            for name, (low, high), interval in zip(self.free_names, bounds, box, strict=True)
            if interval != WHOLE
        ]
        return ", ".join(parts) or "whole domain"

    def mapping(self, x: np.ndarray) -> dict[str, float]:
        values = dict(zip(self.names, x.tolist(), strict=True))
        for name in self._integer_names:
            if math.isfinite(values[name]):
                values[name] = int(values[name])
        return values

    def point_text(self, x: np.ndarray) -> str:
        """A point with all its digits, so that it can be tried again."""
        if not self.named:
            return f"x = {x.tolist()}"
        return checks.printable(", ".join(f"{k} = {v!r}" for k, v in self.mapping(x).items()))

    def describe(self) -> dict[str, Any]:
        """Plain data from which `restore` rebuilds this space."""
        return {
            "parameters": [{"name": name, **asdict(p)} for name, p in self.parameters.items()],
            "named": self.named,
            "intervals": self.intervals,
        }

    @classmethod
    def restore(cls, data: Mapping[str, Any]) -> "Space":
        bounds = {
            p["name"]: Parameter(p["low"], p["high"], p["log"], p["integer"])
            for p in data["parameters"]
        }
        return cls(bounds if data["named"] else list(bounds.values()), data["intervals"])


def inside(cells: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Which of the cells lie in the box."""
    return np.asarray(((cells == box) | (box == WHOLE)).all(axis=-1))


def child(box: np.ndarray, dimension: int, interval: int) -> np.ndarray:
    box = box.copy()
    box[dimension] = interval
    return box


def span_text(low: float, high: float) -> str:
    """'low to high', with enough digits to tell the two apart."""
    if low == high:
        return f"{low:.10g}"
    size = max(abs(low), abs(high))
    digits = 4
    if math.isfinite(high - low):
        digits = min(max(4, 3 + math.ceil(math.log10(size / abs(high - low)))), 17)
        if 1e4 <= size < 1e7:
            digits = max(digits, 7)
    return f"{low:.{digits}g} to {high:.{digits}g}"
