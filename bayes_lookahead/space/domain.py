"""The domain: users' parameters, the region that their constraints leave, and its grid of boxes.

A box is an integer array with one entry for each free parameter: the interval it lies in, or
`WHOLE` where that dimension is not split.
"""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.space import parameters, points
from bayes_lookahead.space.cube import Cube

if TYPE_CHECKING:
    from bayes_lookahead.space.region import Region
    from bayes_lookahead.space.sampling import Sampler


WHOLE = -1
#: Up to this many points of a finite space are tested against the constraints in advance.
MAX_LISTED = 200_000


class Space(Cube):
    """The unit cube with its grid of boxes, its cheap constraints and the `starts` of `x0`."""

    def __init__(
        self, bounds: Any, intervals: int, constraints: Any = None, x0: Any = None
    ) -> None:
        super().__init__(bounds)
        self.intervals = checks.whole("intervals", intervals, 2, checks.MAX_INTERVALS)
        self.counts = np.minimum(
            self.levels, np.where(self.unordered, np.inf, self.intervals)
        ).astype(int)
        #: The length of an axis over intervals, of which a Choice has one for each option.
        self.max_intervals = max(self.intervals, int(self.counts.max()))
        #: (dimension, interval): a grid with few values cannot fill every interval.
        self.exists = np.arange(self.max_intervals) < self.counts[:, None]
        self.edges = np.array([self._edges(d) for d in range(self.dimensions)])
        self.starts = points.starts(self, x0)
        self.region: Region | None = None
        self.sampler: Sampler | None = None
        #: The constraints as plain data. A restored space has nothing else of them.
        self.constraints: list[dict[str, Any]] = []
        constraints = list(constraints) if isinstance(constraints, np.ndarray) else constraints
        empty = isinstance(constraints, list | tuple) and not constraints
        if constraints is not None and not empty:
            self._constrain(constraints)

    def _constrain(self, constraints: Any) -> None:
        from bayes_lookahead.space.region import PROBES, Region
        from bayes_lookahead.space.sampling import Sampler

        region = Region(self, constraints)
        self.region = region
        self.constraints = [constraint.describe() for constraint in region.constraints]
        for x in self.starts[~region.holds(self.starts)]:
            raise ValueError(f"x0 is not feasible: {self.point_text(x)} {region.complaint(x)}.")
        starts = self.to_unit(self.starts)
        if self.grid_size <= MAX_LISTED:
            starts = np.vstack([starts, self.lattice[:: 1 + len(self.lattice) // 50]])
        self.sampler = Sampler(region, starts)
        probes = np.random.default_rng(0).random((PROBES, self.dimensions))
        always = self.active(self.sampler.pool).all(axis=0) & (
            self.active(probes).mean(axis=0) < 0.9
        )
        if self.sampler.roomy and always.any():
            name = self.free_names[always.argmax()]
            warnings.warn(
                f"The constraints seem to exclude every design in which {name} is absent. An "
                "absent parameter drops out of a sum, and the other terms must still meet the "
                f"limit. To skip the constraint there, put {name} alone on one side of it.",
                stacklevel=1,
            )

    def _edges(self, d: int) -> np.ndarray:
        """Return the edges of one axis's intervals. Those that a grid cannot fill have no width."""
        count = self.counts[d]
        low = self.low[d]
        spacing = self.spacing[d]
        edges = np.minimum(np.arange(self.max_intervals + 1) / count, 1)
        first = 0
        for m in range(1, count if self.discrete[d] else 0):
            even = (self._unwarp(np.full(self.dimensions, edges[m]))[d] - low) / spacing
            first = min(max(math.ceil(even - 1e-9), first + 1), self.levels[d] - (count - m))
            edge = low + (first - 0.5) * spacing
            edges[m] = ((math.log(edge) if self.log[d] else edge) - self._start[d]) / self._width[d]
        return edges

    def allows(self, x: np.ndarray) -> np.ndarray:
        """Return which of the points, in users' units, meet the cheap constraints."""
        return self.region.holds(x) if self.region else np.ones(len(x), dtype=bool)

    def project(self, u: np.ndarray) -> np.ndarray:
        """Return points moved onto the grids and, if possible, into the constraints."""
        u = self.snap(u)
        if self.region:
            breach = self.region.breach(self.to_user(u))
            for row in np.flatnonzero(
                (breach > self.region.equal * self.region.tolerance).any(axis=1)
            ):
                u[row] = self.region.project(u[row])
        return u

    @cached_property
    def options(self) -> tuple[np.ndarray, np.ndarray]:
        """Every option of every Choice: its axis, and its place along that."""
        counts = self.counts * self.unordered
        axes = np.repeat(np.arange(self.dimensions), counts)
        return axes, np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in counts])

    def has_options(self, points: np.ndarray) -> np.ndarray:
        """Return (..., option): which of the `options` each point has."""
        axes, places = self.options
        there = np.abs(points[..., axes] - places) < 0.5 / self.counts[axes]
        return np.asarray(there & self.active(points)[..., axes])

    def rival_options(self, point: np.ndarray) -> np.ndarray:
        """Return which `options` a point could have in place of its own."""
        return np.asarray(self.active(point)[self.options[0]] & ~self.has_options(point))

    def switched(self, points: np.ndarray, options: np.ndarray) -> np.ndarray:
        """Return the points, or copies of one, each with one of the `options` by number."""
        axes, places = self.options
        own = np.arange(self.dimensions) == axes[options][..., None]
        return np.where(own, places[options][..., None], points)

    def other_options(self, point: np.ndarray) -> np.ndarray:
        """Return the points that differ from this one in the option of one Choice."""
        return self.project(self.switched(point, np.flatnonzero(self.rival_options(point))))

    @cached_property
    def lattice(self) -> np.ndarray:
        """Every allowed point of a finite space."""
        grid = self.grid_points()
        return np.asarray(grid[self.allows(self.to_user(grid))])

    @cached_property
    def size(self) -> float:
        """How many points can be evaluated, or an upper limit."""
        listed = self.region and self.grid_size <= MAX_LISTED
        return len(self.lattice) if listed else self.grid_size

    def whole_domain(self) -> np.ndarray:
        """Return the box that is split along no dimension."""
        return np.full(self.dimensions, WHOLE, dtype=np.int8)

    @cached_property
    def _inner_edges(self) -> list[np.ndarray]:
        """Each axis's first inner edge, its second and so on, or +inf where it has no more."""
        return [np.where(inner < 1, inner, np.inf) for inner in self.edges[:, 1:-1].T]

    def cell(self, u: np.ndarray) -> np.ndarray:
        """Return the cell that each point lies in: the box that is split along its active axes."""
        u = self.snap(u) if self.wraps else u
        cell = np.zeros(u.shape, dtype=np.int8)
        for inner in self._inner_edges:
            cell += u >= inner
        return np.where(self.active(u), cell, WHOLE) if self.conditions else cell

    def one_hot(self, cells: np.ndarray) -> np.ndarray:
        """Return cells (..., dimension) as booleans (..., dimension, interval)."""
        return np.asarray(cells[..., None] == np.arange(self.max_intervals))

    def corners(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a box's lowest and highest corner in the cube."""
        axes = np.arange(self.dimensions)
        split = box != WHOLE
        return (
            np.where(split, self.edges[axes, box], 0.0),
            np.where(split, self.edges[axes, box + 1], 1.0),
        )

    def sample(self, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one uniform point in each of the boxes, within any constraints."""
        low, high = self.corners(boxes)
        if self.sampler:
            return self.sampler.sample(low, high, rng)
        return low + rng.random(boxes.shape) * (high - low)

    def grid(self, d: int) -> np.ndarray:
        """Return the edges of one axis in users' units. A grid's lie halfway between its values."""
        return self._unwarp(self.edges.T)[: self.counts[d] + 1, d]

    def box_bounds(self, box: np.ndarray) -> np.ndarray:
        """Return a box as (all parameters, 2) in users' units.

        A grid has its first and last value.
        """
        low, high = self.corners(box)
        bounds = self.bounds.copy()
        for side, (corner, inward) in enumerate([(low, 0.5), (high, -0.5)]):
            x = self._rounded(self._unwarp(corner) + inward * self.grid_step) + 0.0
            bounds[self.free, side] = np.where(corner == side, bounds[self.free, side], x)
        return bounds

    def span(self, parameter: Any, low: float, high: float) -> str:
        """Return a range of the parameter at this position, in words."""
        if choice := self.choices.get(parameter):
            return " or ".join(map(option_text, choice.options[int(low) : int(high) + 1]))
        return span_text(low, high)

    def label(self, box: np.ndarray) -> str:
        """Return a box in users' terms, such as 'rate 0.1 to 0.4, staff 3 to 5'."""
        bounds = self.box_bounds(box)
        parts = [f"{self.names[i]} {self.span(i, *bounds[i])}" for i in self.free[box != WHOLE]]
        return ", ".join(parts) or "whole domain"

    def describe(self) -> dict[str, Any]:
        """Return plain data from which `restore` rebuilds this space."""
        return {
            "parameters": [
                {"name": n, **parameters.describe(p)} for n, p in self.parameters.items()
            ],
            "named": self.named,
            "intervals": self.intervals,
            "constraints": self.constraints,
            "x0": self.starts.tolist(),
        }

    @classmethod
    def restore(cls, data: Mapping[str, Any], constraints: Any = None) -> "Space":
        """Rebuild a space.

        Functions are not stored, so only the `constraints` passed take effect.
        """
        bounds = {p["name"]: parameters.restore(p) for p in data["parameters"]}
        space = cls(bounds if data["named"] else list(bounds.values()), data["intervals"])
        space.starts = np.reshape(data.get("x0", []), (-1, len(bounds))).astype(float)
        if constraints:
            space._constrain(constraints)
        space.constraints = data.get("constraints", [])
        return space

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Those of 0.3.0, which has no `conditions`, use a space as they load."""
        vars(self).update(state)
        if "conditions" not in state:
            from bayes_lookahead.storage.upgrade import upgraded_space

            vars(self).update(vars(upgraded_space(self)))


def inside(cells: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return which of the cells lie in the box."""
    return np.asarray(((cells == box) | (box == WHOLE)).all(axis=-1))


def child(box: np.ndarray, dimension: int, interval: int) -> np.ndarray:
    """Return the sub-box that has this interval of one dimension."""
    box = box.copy()
    box[dimension] = interval
    return box


def option_text(option: Any) -> str:
    """Return an option as text. Text is quoted, so that it is not taken for a number or None."""
    return f"'{option}'" if isinstance(option, str) else str(option)


def span_text(low: float, high: float) -> str:
    """Return 'low to high', with enough digits to tell the two apart."""
    if low == high:
        return f"{low:.10g}"
    size = max(abs(low), abs(high))
    digits = 4
    if math.isfinite(high - low):
        digits = min(max(4, 3 + math.ceil(math.log10(size / abs(high - low)))), 17)
        if 1e4 <= size < 1e7:
            digits = max(digits, 7)
    return f"{low:.{digits}g} to {high:.{digits}g}"
