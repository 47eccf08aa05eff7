"""A quadratic model of every residual, from whatever points lie near a centre.

The change of a residual over an offset s from the centre is taken to be

    J·s + sᵀHs + e,    H_jk ~ Normal(0, 1),    var e = |s|⁶ / LENGTH² + noise⁴,

in units of its curvature. Its posterior mean interpolates a smooth function with the least
Frobenius norm of H, as in POUNDERS (Wild, 2017), but far points count less, and `noise` lets it
average over ripple and rounding. The weights depend on the offsets alone, so all residuals share
them.
"""

import numpy as np
from scipy.linalg import solve_triangular

#: In widths of the domain, the distance at which cubic terms are as large as quadratic ones.
LENGTH = 0.3
#: The prior standard deviation of a slope, in curvatures. It only keeps unseen directions finite.
SLOPE = 30.0
#: This share of each point's own variance is independent, which keeps the kernel regular.
JITTER = 1e-8
#: One noise level is clearly likelier than another if its deviance is lower by this.
CLEARLY = 4.0


class Surrogate:
    """The weights that turn the changes at some points into a model.

    Parameters
    ----------
    offsets : (n, D), none of them zero.
    noise : The distance within which ripple or rounding outweighs curvature.
    distrust : (n,), factors on the standard deviation of the cubic terms.

    Attributes
    ----------
    slopes : (D, n). Times the changes (n, m), it is the transposed Jacobian.
    errors, directions : (D,) and (D, D). The slope's standard deviation along each column, largest
        first. A single point at distance h leaves about h.
    """

    def __init__(self, offsets: np.ndarray, noise: float, distrust: np.ndarray | float = 1.0):
        self.offsets = offsets
        squares = np.einsum("ij,ij->i", offsets, offsets)
        own = distrust**2 * squares**3 / LENGTH**2 + noise**4
        sizes = np.sqrt(squares**2 + own)
        kernel = (np.square(offsets @ offsets.T) + noise**4 + np.diag(own)) / np.outer(sizes, sizes)
        root = np.linalg.cholesky(kernel + JITTER * np.eye(len(sizes)))
        whiten = solve_triangular(root, np.diag(1 / sizes), lower=True, check_finite=False)
        design = np.vstack([whiten @ offsets, np.eye(offsets.shape[1]) / SLOPE])
        left, values, right = np.linalg.svd(design, full_matrices=False)
        left = left[: len(sizes)]
        self.errors = 1 / values[::-1]
        self.directions = right[::-1].T
        self.slopes = right.T / values @ (left.T @ whiten)
        self._whiten = whiten
        self._rest = whiten - left @ (left.T @ whiten)
        self._log_volume = (
            np.log(sizes).sum() + np.log(root.diagonal()).sum() + np.log(values).sum()
        )

    def curvatures(self, changes: np.ndarray) -> np.ndarray:
        """Return C (n, m), with which the quadratic term at s is Σᵢ (offsetᵢ · s)² Cᵢ."""
        return np.asarray(self._whiten.T @ (self._rest @ changes))

    def curvature(self, changes: np.ndarray) -> float:
        """Return the likeliest unit of curvature, for all residuals together."""
        spare = max(len(self.offsets) - self.offsets.shape[1], 1)
        return float(np.linalg.norm(self._rest @ changes) / np.sqrt(spare))

    def deviance(self, changes: np.ndarray) -> float:
        """Return -2 log of the restricted likelihood of one residual, at that curvature."""
        spare = len(self.offsets) - self.offsets.shape[1]
        return 2 * float(self._log_volume + spare * np.log(self.curvature(changes) + 1e-300))


def likeliest_noise(
    offsets: np.ndarray,
    changes: np.ndarray,
    noises: list[float],
    distrust: np.ndarray | float = 1.0,
) -> float:
    """Return the likeliest of the `noises`. The first stands unless another is clearly better."""
    if len(offsets) < offsets.shape[1] + 3:
        return noises[0]
    deviances = [Surrogate(offsets, noise, distrust).deviance(changes) for noise in noises]
    deviances[0] -= CLEARLY
    return noises[int(np.argmin(deviances))]
