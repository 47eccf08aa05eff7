"""The lowest point of a quadratic within a unit ball and the bounds."""

import numpy as np

#: A step may overshoot the ball by this factor, which saves most of Newton's iterations.
SLACK = 1.03
NEWTON_STEPS = 12
#: A step this much inside the ball, with negative curvature left, is Moré and Sorensen's hard case.
SHORT = 0.9


def in_ball(slope: np.ndarray, bends: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Minimize slope·z + z'Hz/2 over |z| <= 1, given H's eigenvalues in order and eigenvectors."""
    along = axes.T @ slope
    lift = max(-bends[0], 0.0) + 1e-12 * np.abs(bends).max() + 1e-100
    lift = max(lift * (bends[0] <= 0), (np.abs(along) - bends).max())
    for _ in range(NEWTON_STEPS):
        lifted = np.maximum(bends + lift, 1e-100)
        step = along / lifted
        length = np.sqrt(step @ step)
        if length < SLACK:
            break
        lift += (length - 1) * length**2 / (step @ (step / lifted))
    if length < SHORT and bends[0] < 0:
        step[0] += np.copysign(np.sqrt(1 - length**2), step[0])
    return np.asarray(axes @ -step)


def in_bounds(
    free: np.ndarray, slope: np.ndarray, hessian: np.ndarray, frame: np.ndarray, centre: np.ndarray
) -> np.ndarray:
    """Bend the step `free` along each bound that centre + frame @ z meets on its way."""
    fixed, done = np.zeros(len(centre), dtype=bool), np.zeros(len(centre))
    for _ in centre:
        at, move = centre + frame @ done, frame @ (free - done)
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
        bends, axes = np.linalg.eigh(radius * face.T @ hessian @ face)
        free = foot + radius * face @ in_ball(face.T @ (slope + hessian @ foot), bends, axes)
    return done
