"""Draws from a multivariate normal or t law that is cut off by a box."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

#: Gibbs sweeps of a draw that fell outside, and the most updates along lines that they may take.
SWEEPS = 12
MAX_UPDATES = 600


def standard_normal(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a standard normal between each pair of limits, by inversion in the nearer tail."""
    flip = np.where(low > -high, -1.0, 1.0)
    a, b = np.sort([flip * low, flip * high], axis=0)
    u = rng.random(len(a)).clip(1e-300)
    level = np.logaddexp(log_ndtr(a) + np.log1p(-u), log_ndtr(b) + np.log(u))
    return np.asarray(flip * np.clip(ndtri_exp(level), a, b))


def sample(
    root: np.ndarray,
    slope: np.ndarray,
    scales: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw x = root·z within low <= x <= high, with z's density ∝ exp(-(|z|²/2 + slope·z) / s²).

    A draw that falls within the box stands. Any other is replaced by a Gibbs chain from 0, which
    moves along the axes of z, and along those of x so that it can leave a corner.

    Parameters
    ----------
    root : (D, K); slope : (K,)
    scales : (draw,), the s of each draw. If those vary as √(dof / χ²), the law is Student's.
    low, high : (D,), with 0 between them.
    """
    z = scales[:, None] * rng.normal(size=(len(scales), len(slope))) - slope
    x = z @ root.T
    outside = ((x < low) | (x > high)).any(axis=1)
    z = np.zeros((np.count_nonzero(outside), len(slope)))
    s = scales[outside]
    lines = np.vstack([np.linalg.pinv(root).T, np.eye(len(slope))])
    chain = z @ root.T
    lines = lines[lines.any(axis=1)]
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    for line in np.tile(lines, (SWEEPS, 1))[: MAX_UPDATES if len(z) else 0]:
        move = root @ line
        on = np.abs(move) > 1e-9 * np.abs(move).max()
        ends = (np.array([low, high])[:, None, on] - chain[:, on]) / move[on]
        first = ends.min(axis=0).max(axis=1).clip(max=0)
        last = ends.max(axis=0).min(axis=1).clip(0)
        mean = -(z + slope) @ line
        step = mean + s * standard_normal((first - mean) / s, (last - mean) / s, rng)
        step = np.clip(np.nan_to_num(step), first, last)[:, None]
        z += step * line
        chain += step * move
    x[outside] = chain
    return np.asarray(np.clip(x, low, high))
