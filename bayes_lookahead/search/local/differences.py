"""Central differences at a fit's best minimum, where its Jacobian is still vague."""

import numpy as np
from scipy.linalg import null_space

from bayes_lookahead.inference.residuals import jacobian
from bayes_lookahead.inference.residuals.surrogate import LENGTH
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.space import Space

ORIGIN = "jacobian"
#: A Jacobian is good enough if each singular value is this many times its error.
ACCURATE = 100
#: The step on a smooth function, in widths of the domain.
STEP = 2e-5
#: A Jacobian serves for a best point that has moved by less than this.
MOVED = 1e-3


def free_directions(space: Space, point: np.ndarray) -> np.ndarray:
    """Return (D, K): orthonormal directions that keep the options and the cheap equalities."""
    axes = np.flatnonzero(~space.unordered)
    basis = np.eye(space.dimensions)[:, axes]
    if space.region and space.region.equal.any() and len(axes):
        slopes = space.region.linearized(point, axes)[1][space.region.equal]
        return np.asarray(basis @ null_space(slopes, 1e-6))
    return basis


def refine_jacobian(archive: Archive) -> Task[None]:
    """Evaluate on both sides of the best point, unless its Jacobian is known well enough.

    The step h = (noise² · LENGTH)^(1/3) balances the ripple's error against the cubic term's.
    """
    space, centre, responses = archive.space, archive.best_point, archive.responses
    assert responses
    basis, offsets = free_directions(space, centre), archive.points.all - centre
    x = archive.to_user(archive.points.all)
    rows = np.flatnonzero(responses.known(x) & ~offsets[:, space.unordered].any(axis=1))
    if archive.best_row not in rows or not basis.size:
        return
    terms = responses.scaled(x[[archive.best_row]])
    found = jacobian.estimate(offsets[rows] @ basis, lambda k: responses.scaled(x[rows[k]]) - terms)
    if (found.values <= ACCURATE * found.errors).any():
        min_step = np.abs(basis.T) @ np.maximum(space.step(centre), space.min_step)
        steps = basis * np.maximum(max(STEP, (found.noise**2 * LENGTH) ** (1 / 3)), min_step)
        points = centre + np.vstack([steps.T, -steps.T])
        # At a bound, the second point lies further inside.
        outside = ((points < 0) | (points > 1)).any(axis=1, keepdims=True)
        yield Request(space.project(np.where(outside, 3 * centre - 2 * points, points)), ORIGIN)
