"""A trust region at one moment, and what the loop asks of the model and the step within it."""

from typing import NamedTuple, Protocol

import numpy as np

from bayes_lookahead.search.engine.searcher import Steps
from bayes_lookahead.space import Space

#: Radii in widths of the domain. Below the first a search is local enough to be given up or to
#: leave integers alone, and the second ends any.
LOCAL = 0.02
FINEST = 1e-11


class Region:
    """The ellipsoid centre + frame @ z, |z| ≤ 1, on some `axes` through a `row` of the archive.

    An offset z is in radii. The frame is radius · shape, but on an integer's axis it reaches the
    next value.
    """

    def __init__(
        self,
        space: Space,
        row: int,
        point: np.ndarray,
        axes: np.ndarray,
        radius: float,
        shape: np.ndarray,
    ) -> None:
        self.space = space
        self.row = row
        self.point = point
        self.axes = axes
        self.radius = radius
        #: How far the centre lies from the lower bounds.
        self.centre = space.centred(point)[axes]
        self.frame = radius * shape
        self.lattice = bool(space.discrete[axes].any())
        if self.lattice:
            steps = space.step(point)[axes]
            self.frame *= np.maximum(steps / np.linalg.norm(self.frame, axis=1), 1.0)[:, None]
        self.inverse = np.linalg.inv(self.frame)

    def points(self, z: np.ndarray) -> np.ndarray:
        """Return the points at offsets (point, axis), within the bounds and on the grids."""
        points = self.point[None].repeat(len(z), axis=0)
        points[:, self.axes] += z @ self.frame.T
        return self.space.snap(points)

    def offsets(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.space.offsets(points, self.point)[:, self.axes] @ self.inverse.T)


class Geometry(NamedTuple):
    """How well the points fix a model's slope."""

    #: (direction, axis): orthonormal offsets, the least known first.
    directions: np.ndarray
    #: (direction,): above 1 where a point is lacking.
    doubts: np.ndarray
    #: In radii, how far such a point should lie: a number, or one for each axis.
    length: np.ndarray | float = 1.0
    #: So many of them are certain to be needed, and can be asked for together.
    needed: int = 1


class Model(Protocol):
    """A model of the objective within a region. Decreases are in the objective's units."""

    #: The number of points that it is fitted to.
    size: int
    #: Whether it needs well-poised points before its first step.
    wary: bool
    #: Its gradient at the centre, in radii and in any unit that `hessian` shares.
    slope: np.ndarray

    @property
    def hessian(self) -> np.ndarray: ...

    def fit(self, region: Region, z: np.ndarray, rows: np.ndarray, suspect: bool) -> bool:
        """Fit these rows, at offsets z. It is `suspect` after a bad step. False is failure."""

    def lowest(self, region: Region) -> np.ndarray:
        """Return the offset at which it is lowest, within the region and the bounds."""

    def decrease(self, z: np.ndarray) -> float: ...

    def shows(self, region: Region, z: np.ndarray, decrease: float) -> bool:
        """Return whether a step is large enough to be worth an evaluation."""

    def settled(self, region: Region) -> bool:
        """Return whether the centre is a minimum if well-poised points show no step."""

    def geometry(self, region: Region, coming: np.ndarray, arrived: bool) -> Geometry:
        """Judge its points, with those that are `coming`. It has `arrived` if it shows no step."""

    def reshaped(self, region: Region, shape: np.ndarray, steps: float) -> np.ndarray:
        """Return the region's next shape, as if after so many `steps`."""


class Trial(NamedTuple):
    """A step that may be tried."""

    z: np.ndarray
    #: The decrease that is expected: of the value, or of the violation while that is above 0.
    predicted: float
    #: Whether that is large enough to be worth an evaluation.
    shows: bool
    #: Whether a constraint has turned it aside.
    deflected: bool = False
    #: The constraints that were modelled, and the value that is expected of each.
    limits: tuple[np.ndarray, np.ndarray] | None = None


class Step:
    """Chooses the steps within a region. This one goes to the model's lowest point."""

    def choose(self, region: Region, model: Model, z: np.ndarray, rows: np.ndarray) -> Trial | None:
        """Return the next step, given the model and its points. None is failure."""
        step = model.lowest(region)
        predicted = max(model.decrease(step), 0.0)
        return Trial(step, predicted, model.shows(region, step, predicted))

    def learn(self, region: Region, trial: Trial, row: int) -> None:
        """See the new point that a trial led to."""

    def inside(self, region: Region, moves: np.ndarray) -> np.ndarray:
        """Return offsets moved into the cheap constraints."""
        return moves

    def detour(self, region: Region, earlier: np.ndarray) -> Steps[None]:
        """Evaluate what a region is too small for, given its centre of some steps ago."""
        yield from ()
