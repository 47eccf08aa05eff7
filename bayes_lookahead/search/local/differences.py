"""Central differences at a fit's best minimum, where its Jacobian is still vague."""

import numpy as np

from bayes_lookahead.inference.residuals import jacobian
from bayes_lookahead.inference.residuals.evaluated import free_directions
from bayes_lookahead.inference.residuals.surrogate import LENGTH
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Sequential, Steps

#: A Jacobian is good enough if each singular value is this many times its error.
ACCURATE = 100
#: The step on a smooth function, in the axes' units.
STEP = 2e-5
#: A Jacobian serves for a best point that has moved by less than this.
MOVED = 1e-3


class CentralDifferences(Sequential):
    """Evaluates on both sides of the best point, unless its Jacobian is known well enough.

    The step h = (noise² · LENGTH)^(1/3) balances the ripple's error against the cubic term's.
    """

    origin = "jacobian"

    def __init__(self, archive: Archive, units: np.ndarray | float = 1.0) -> None:
        super().__init__(archive)
        self.units = units
        self.centre = archive.best_point

    @property
    def outdated(self) -> bool:
        """Whether the best point has moved away since."""
        way = self.space.offsets(self.archive.best_point, self.centre)
        return bool((np.abs(way) > MOVED * self.units).any())

    def steps(self) -> Steps[None]:
        archive = self.archive
        space = self.space
        centre = self.centre
        basis = free_directions(space, centre, self.units)
        if archive.best_row not in archive.responses or not basis.size:
            return
        rows = np.array(list(archive.responses))
        offsets = space.offsets(archive.points.all[rows], centre)
        alike = ~offsets[:, space.unordered].any(axis=1)
        here = archive.residuals([archive.best_row])

        def changes(chosen: np.ndarray) -> np.ndarray:
            return archive.residuals([archive.best_row, *rows[alike][chosen]])[1:] - here

        inverse = np.linalg.pinv(basis)
        found = jacobian.estimate(offsets[alike] @ inverse.T, changes)
        if (found.values > ACCURATE * found.errors).all():
            return
        min_step = np.abs(inverse) @ np.maximum(space.step(centre), space.min_step)
        steps = basis * np.maximum(max(STEP, (found.noise**2 * LENGTH) ** (1 / 3)), min_step)
        points = centre + np.vstack([steps.T, -steps.T])
        # At a bound, the second point lies further inside.
        outside = (space.clipped(points) != points).any(axis=1, keepdims=True)
        yield self.ask(space.project(np.where(outside, 3 * centre - 2 * points, points)))
