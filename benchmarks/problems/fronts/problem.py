"""A problem with several objectives. Peers read it without importing our package."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Problem:
    """The parameters are named x1, x2, ..., the objectives f1, f2, ... and the limits g1, ...."""

    #: Takes an array with a row for each parameter and a column for each point. It returns a list
    #: of the objectives, all to be minimized, and a list of each g, which must not exceed 0.
    #: An objective is NaN where the simulation fails.
    formulas: Callable[[np.ndarray], tuple[list, list]]
    ranges: list[tuple[float, float]]
    #: The parameters that are whole numbers.
    whole: tuple[str, ...] = ()
    #: Those of the whole numbers that stand for unordered options.
    options: tuple[str, ...] = ()
    #: The objectives that a user would maximize. `outputs` gives them with that sign.
    maximized: tuple[str, ...] = ()
    #: The parameters are continuous, and the outputs have no kink and no ripples of local minima.
    smooth: bool = True

    @property
    def dimensions(self) -> int:
        return len(self.ranges)

    @cached_property
    def names(self) -> list[str]:
        return [f"x{k + 1}" for k in range(self.dimensions)]

    @cached_property
    def _middle(self) -> tuple[list, list]:
        return self.formulas(np.mean(self.ranges, axis=1, keepdims=True))

    @cached_property
    def objectives(self) -> dict[str, str]:
        names = [f"f{k + 1}" for k in range(len(self._middle[0]))]
        return {name: "max" if name in self.maximized else "min" for name in names}

    @cached_property
    def limits(self) -> list[str]:
        return [f"g{k + 1}" for k in range(len(self._middle[1]))]

    @property
    def constraints(self) -> list[str]:
        return [f"{name} <= 0" for name in self.limits]

    @property
    def bounds(self) -> dict:
        import bayes_lookahead as bl

        return {
            name: bl.Choice(range(low, high + 1))
            if name in self.options
            else bl.Parameter(low, high, integer=name in self.whole)
            for name, (low, high) in zip(self.names, self.ranges, strict=True)
        }

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points that are in bounds, and whole where they must be."""
        points = np.clip(points, *np.transpose(self.ranges))
        return np.where(np.isin(self.names, self.whole), points.round(), points)

    def evaluate(self, points) -> tuple[np.ndarray, np.ndarray]:
        """Return the objectives to minimize and each g, with a row for each of the points."""
        f, g = self.formulas(np.array(points, dtype=float, ndmin=2).T)
        both = np.column_stack([*f, *g])
        return both[:, : len(f)], both[:, len(f) :]

    def feasible(self, points) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the `allowed` points that are feasible, and their objectives."""
        points = self.allowed(np.reshape(points, (-1, self.dimensions)))
        with np.errstate(divide="ignore", invalid="ignore"):
            f, g = self.evaluate(points)
        kept = (g <= 0).all(axis=1) & np.isfinite(f).all(axis=1)
        return points[kept], f[kept]

    def point(self, params) -> list[float]:
        return [params[name] for name in self.names]

    def outputs(self, params) -> dict[str, float]:
        """Return the named outputs at one point, as a user's simulation would."""
        values = np.hstack(self.evaluate(self.point(params)))[0].tolist()
        named = zip([*self.objectives, *self.limits], values, strict=True)
        return {name: -value if name in self.maximized else value for name, value in named}
