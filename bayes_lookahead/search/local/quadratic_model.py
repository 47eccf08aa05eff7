"""The trust region's model of a plain objective: a quadratic, from a Gaussian process."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local import gaussian_process, subproblem
from bayes_lookahead.search.local.region import Geometry, Region

#: Points in a fit, for each coefficient of a quadratic, and at most. A fit costs their cube.
SURPLUS = 1.5
MAX_POINTS = 160
#: The points are well poised if their weighted second moment reaches this in every direction.
POISED = 0.3
#: Below this radius, in widths of the domain, a model at its minimum is believed.
FINE = 1e-5
#: A step shorter than this, in radii, is not worth an evaluation.
SHORTEST = 1e-6
#: Each step takes the region's axes this power of the way to the Hessian's.
ADAPT = 0.15
#: The Hessian's eigenvalues count up to this ratio.
CONDITION = 1e2
#: No axis of the region is longer or thinner than these, in radii.
LONGEST = 1e4
THINNEST = 1e-10
#: Nor is one stretched beyond this, in widths of the domain. Along a longer axis all points lie
#: next to the centre, so the fit finds no curvature there, and would stretch it further.
REACH = 0.5


def second_moments(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, least first, and eigenvectors of Σ w z z' for offsets z (point, D).

    Far points have small weights w. A small eigenvalue marks a direction in which the slope is
    unknown.
    """
    squares = np.vecdot(z, z)
    weights = 1 / ((1 + (squares / 4) ** 2) * (squares + 0.1))
    return np.linalg.eigh((z.T * weights) @ z)


class QuadraticModel:
    """m(z) = slope·z + z'Hz / 2, for one `column` of the archive's outputs and in this `unit`."""

    wary = False

    def __init__(self, archive: Archive, dimensions: int, unit: float, column: int = 0) -> None:
        self.archive = archive
        self.unit = unit
        self.column = column
        terms = (dimensions + 1) * (dimensions + 2) / 2
        self.size = min(max(int(SURPLUS * terms), 4 * dimensions + 2), MAX_POINTS)
        self.slope = np.zeros(dimensions)
        self.hessian = np.zeros((dimensions, dimensions))
        self._smoothness = gaussian_process.Smoothness()
        #: The radius that the smoothness is for, the archive's length then, and the fits so far.
        self._radius = 0.0
        self._known = len(archive)
        self._fits = 0

    def fit(self, region: Region, z: np.ndarray, rows: np.ndarray, suspect: bool = False) -> bool:
        outputs = self.archive.outputs[:, self.column]
        self._z = z
        self._changes = (outputs[rows] - outputs[region.row]) / self.unit
        growth = region.radius / (self._radius or region.radius)
        smoothness = self._smoothness.moved("decay", 2 * np.log(growth))
        self._radius = region.radius
        # Where more points have come, the smoothness may move further.
        for _ in range(1 if len(self.archive) - self._known < 2 else 2):
            self._fits += 1
            found = gaussian_process.fit(z, self._changes, smoothness, self._fits)
            if found is None:
                self._smoothness = gaussian_process.Smoothness()
                self._radius = 0.0
                return False
            self.slope, self.hessian, smoothness = found
        self._known = len(self.archive)
        self._smoothness = smoothness
        return True

    def lowest(self, region: Region) -> np.ndarray:
        self._eigen = np.linalg.eigh(self.hessian)
        free = subproblem.in_ball(self.slope, *self._eigen)
        return subproblem.in_bounds(free, self.slope, self.hessian, region.frame, region.centre)

    def decrease(self, z: np.ndarray) -> float:
        return -self.unit * float(self.slope @ z + z @ self.hessian @ z / 2)

    def shows(self, region: Region, z: np.ndarray, decrease: float) -> bool:
        value = float(self.archive.values.all[region.row])
        return decrease > self.archive.rounding.step(value) and z @ z >= SHORTEST**2

    def settled(self, region: Region) -> bool:
        rounding = self.archive.rounding
        value = float(self.archive.values.all[region.row])
        flat = self.unit * np.abs(self._changes).max() <= 50 * rounding.arithmetic(value)
        # With a plateau all around, the few points that are left show nothing.
        enough = len(self._changes) > len(region.axes)
        return region.radius < FINE or (enough and (flat or rounding.printed))

    def geometry(self, region: Region, coming: np.ndarray, arrived: bool) -> Geometry:
        moments, directions = second_moments(np.vstack([self._z, coming]))
        return Geometry(directions.T, POISED / (moments.clip(0) + 1e-6))

    def reshaped(self, region: Region, shape: np.ndarray, steps: float) -> np.ndarray:
        """Stretch the region along the directions in which the Hessian's eigenvalues are small."""
        eigenvalues, axes = self._eigen
        sizes = np.abs(eigenvalues)
        if not sizes.any():
            return shape
        logs = np.log(np.maximum(sizes / sizes.max(), 1 / CONDITION))
        new = shape @ axes * np.exp((logs.mean() - logs) * ADAPT * steps / 2)
        longest = max(REACH / region.radius, 1.0)
        if np.square(new).sum() > longest**2:
            left, lengths, right = np.linalg.svd(new)
            new = left * np.minimum(lengths, longest) @ right
        regular = np.abs(new).max() < LONGEST and np.abs(np.linalg.inv(new)).max() < 1 / THINNEST
        return new if regular else shape
