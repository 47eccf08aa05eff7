"""The trust region's model of a sum of squares whose residuals are known: Gauss-Newton.

A step s minimizes |r + J·s + q(s)|², where J and the quadratic term q come from `Surrogate`. The
geometry steps follow Cartis and Roberts (2019), and the reuse of every point paid for follows Wild
(2017). The region's shape is diagonal, and s = radius · z.
"""

import numpy as np

from bayes_lookahead.inference.residuals.surrogate import Surrogate, likeliest_noise
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local import subproblem
from bayes_lookahead.search.local.region import FINEST, LOCAL, Geometry, Region

#: The model is fitted to this many points for each dimension and 6 more, and at most to the second.
POINTS = 3
MAX_POINTS = 250
#: Gauss-Newton iterations on the surrogate, after the linear step.
CORRECTIONS = 3
#: A point is lacking where the slope's error is over this many radii.
MAX_ERROR = 2.0
#: A geometry step is this many radii long.
GEOMETRY = 0.3
#: No slope needs points within less than this, in widths of the domain.
NEAREST = 1e-7
#: A step is not worth an evaluation if it predicts less than this share of the value.
NEGLIGIBLE = 1e-12
#: Points whose residuals changed by over this many times their typical size are distrusted.
BLOWN_UP = 3.0
#: The region's width on each axis tends to the Jacobian's column norm to minus this power (Moré,
#: 1978), by the second share in each step. Norms count down to the third times the largest.
METRIC = 0.7
RESCALING = 0.3
WEAKEST = 1e-4


def linear_step(
    residuals: np.ndarray, jacobian: np.ndarray, radius: float, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Minimize |r + J·s| over |s| <= radius and low <= s <= high, by an active set."""
    slope = jacobian.T @ residuals
    step = np.zeros(len(low))
    free = ~(((low >= 0) & (slope > 0)) | ((high <= 0) & (slope < 0)))
    while free.any() and (room := radius**2 - step[~free] @ step[~free]) > 0:
        part = np.sqrt(room) * jacobian[:, free]
        rest = residuals + jacobian @ np.where(free, 0.0, step)
        _, values, axes = np.linalg.svd(part, full_matrices=False)
        if not values[0] > 0:
            break
        squares = np.maximum(values[::-1] / values[0], 1e-10) ** 2
        inside = subproblem.in_ball(part.T @ rest / values[0] ** 2, squares, axes[::-1].T)
        move = np.zeros(len(step))
        move[free] = np.sqrt(room) * inside - step[free]
        space = np.where(move > 0, high - step, step - low).clip(0)
        if not (blocked := np.abs(move) > space).any():
            return np.asarray(step + move)
        shares = np.divide(space, np.abs(move), out=np.full(len(step), np.inf), where=blocked)
        step = np.clip(step + shares.min() * move, low, high)
        free &= shares > shares.min() + 1e-12
    return step


class ResidualModel:
    """Residuals about the centre, in an orthonormal basis of those that were seen."""

    wary = True

    def __init__(self, archive: Archive, dimensions: int) -> None:
        self.archive = archive
        self.size = min(POINTS * dimensions + 6, MAX_POINTS)
        self.slope = np.zeros(dimensions)
        #: The distance within which ripple or rounding outweighs curvature.
        self._noise = 0.0

    def fit(self, region: Region, z: np.ndarray, rows: np.ndarray, suspect: bool) -> bool:
        archive = self.archive
        if region.row not in archive.responses:
            return False
        offsets = region.radius * z
        kept = np.abs(offsets).max(axis=1) > FINEST / 100
        kept &= [row in archive.responses for row in rows.tolist()]
        offsets = offsets[kept]
        terms = archive.residuals([region.row, *rows[kept].tolist()])
        terms[1:] -= terms[0]
        if terms.shape[1] > len(terms):
            terms = np.linalg.qr(terms.T, mode="r").T
        changes = terms[1:]
        typical = BLOWN_UP**2 * (archive.outputs[region.row, 0] + archive.unit())
        self._distrust = np.clip(np.square(changes).sum(axis=1) / typical, 1, 1e60)
        if (suspect or self._noise) and region.radius < LOCAL:
            noises = [self._noise, self._noise / 5, region.radius, 5 * region.radius]
            self._noise = min(likeliest_noise(offsets, changes, noises, self._distrust), LOCAL)
        self._surrogate = Surrogate(offsets, self._noise, self._distrust)
        self._radius = region.radius
        #: (k,), (k, D) and (point, k).
        self._centre = terms[0]
        self._jacobian = changes.T @ self._surrogate.slopes.T
        self._curvatures = self._surrogate.curvatures(changes)
        self.slope = 2 * region.radius * self._centre @ self._jacobian
        return True

    @property
    def hessian(self) -> np.ndarray:
        return np.asarray(2 * self._radius**2 * self._jacobian.T @ self._jacobian)

    def lowest(self, region: Region) -> np.ndarray:
        """Return the best of the linear step and its corrections for the quadratic terms."""
        radius = region.radius
        scale = region.frame.diagonal() / radius
        limits = radius, -region.centre / scale, (1 - region.centre) / scale
        offsets = self._surrogate.offsets
        steps = [linear_step(self._centre, self._jacobian, *limits)]
        for _ in range(CORRECTIONS):
            along = offsets @ steps[-1]
            jacobian = self._jacobian + 2 * (self._curvatures.T * along) @ offsets
            steps.append(linear_step(self._centre - along**2 @ self._curvatures, jacobian, *limits))
        best = max((step / radius for step in steps), key=self.decrease)
        if self.decrease(best) > 0:
            return np.asarray(best)
        return np.asarray(max((steps[0] / radius / k for k in (1, 2, 4, 10)), key=self.decrease))

    def decrease(self, z: np.ndarray) -> float:
        step = self._radius * z
        change = self._jacobian @ step + (self._surrogate.offsets @ step) ** 2 @ self._curvatures
        return -float(change @ (2 * self._centre + change))

    def _min_step(self, region: Region) -> np.ndarray:
        """Return the shortest move on each axis that changes the point."""
        return np.maximum(region.space.step(region.point), region.space.min_step)[region.axes]

    def shows(self, region: Region, z: np.ndarray, decrease: float) -> bool:
        finest = max(self._noise / 300, self._min_step(region).min() / 4)
        too_short = region.radius < finest or region.radius * np.sqrt(z @ z) < FINEST
        return decrease > NEGLIGIBLE * self.archive.values.all[region.row] and not too_short

    def settled(self, region: Region) -> bool:
        return True

    def geometry(self, region: Region, coming: np.ndarray, arrived: bool) -> Geometry:
        surrogate = self._surrogate
        if len(coming := coming[coming.any(axis=1)]):
            offsets = np.vstack([surrogate.offsets, self._radius * coming])
            surrogate = Surrogate(offsets, self._noise, np.r_[self._distrust, np.ones(len(coming))])
        min_step = self._min_step(region)
        reach = max(0 if arrived else region.radius, NEAREST, 2 * self._noise, 2 * min_step.max())
        length = max(GEOMETRY * reach, 2 * self._noise) / region.radius
        doubts = np.square(surrogate.errors / (MAX_ERROR * reach))
        unseen = np.count_nonzero((doubts > 1) & (surrogate.errors > 1))
        lengths = np.maximum(length, 1.5 * min_step / region.frame.diagonal())
        return Geometry(surrogate.directions.T, doubts, lengths, int(unseen))

    def reshaped(self, region: Region, shape: np.ndarray, steps: float) -> np.ndarray:
        """Widen the region on the axes along which the residuals change least."""
        if self._surrogate.errors[0] > MAX_ERROR * max(region.radius, NEAREST, 2 * self._noise):
            return shape
        scale = shape.diagonal()
        norms = np.linalg.norm(self._jacobian, axis=0) / scale + 1e-300
        logs = np.log(np.maximum(norms / norms.max(), WEAKEST))
        wanted = np.exp(-METRIC * (logs - logs.mean()))
        return np.diag(scale ** (1 - RESCALING) * wanted**RESCALING)
