"""The trust-region subproblem: the lowest point of a quadratic in a unit ball and the bounds."""

import numpy as np

#: A step may overshoot the ball by this factor, which saves most of Newton's iterations.
SLACK = 1.03
NEWTON_STEPS = 12
#: A step this much inside the ball, with negative curvature left, is Moré and Sorensen's hard case.
SHORT = 0.9


def in_ball(slope: np.ndarray, eigenvalues: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Minimize slope·z + z'Hz / 2 over |z| ≤ 1, by the method of Moré and Sorensen (1983).

    The solution is z = −(H + λI)⁻¹ slope. Newton's method on 1 / |z| = 1 finds λ, here `lift`.

    Parameters
    ----------
    slope : (D,)
    eigenvalues, axes : (D,) and (D, D). H's eigenvalues in rising order, and its eigenvectors.
    """
    along = axes.T @ slope
    lift = max((np.abs(along) - eigenvalues).max(), 0.0)
    if eigenvalues[0] <= 0:
        lift = max(lift, -eigenvalues[0] + 1e-12 * np.abs(eigenvalues).max() + 1e-100)
    for _ in range(NEWTON_STEPS):
        lifted = np.maximum(eigenvalues + lift, 1e-100)
        step = along / lifted
        length = np.sqrt(step @ step)
        if length < SLACK:
            break
        lift += (length - 1) * length**2 / (step @ (step / lifted))
    if length < SHORT and eigenvalues[0] < 0:
        step[0] += np.copysign(np.sqrt(1 - length**2), step[0])
    return np.asarray(axes @ -step)


def in_bounds(
    free: np.ndarray, slope: np.ndarray, hessian: np.ndarray, frame: np.ndarray, centre: np.ndarray
) -> np.ndarray:
    """Return the step `free` of `in_ball`, changed to keep centre + frame @ z in the unit cube.

    This is an active-set method. It goes along the step to the first bound, fixes that coordinate,
    and solves again on the face that is left.
    """
    fixed = np.zeros(len(centre), dtype=bool)
    done = np.zeros(len(centre))
    for _ in centre:
        at = centre + frame @ done
        move = frame @ (free - done)
        room = np.where(move > 0, 1 - at, at).clip(0)
        blocked = ~fixed & (np.abs(move) > room)
        if not blocked.any():
            return free
        shares = np.divide(room, np.abs(move), out=np.full(len(at), np.inf), where=blocked)
        done = done + shares.min() * (free - done)
        fixed |= shares <= shares.min() + 1e-12
        if fixed.all():
            break
        face = np.linalg.svd(frame[fixed])[2][fixed.sum() :].T
        foot = done - face @ (face.T @ done)
        radius = np.sqrt(max(1 - foot @ foot, 1e-12))
        eigenvalues, axes = np.linalg.eigh(radius * face.T @ hessian @ face)
        free = foot + radius * face @ in_ball(face.T @ (slope + hessian @ foot), eigenvalues, axes)
    return done
