"""The likelihood of a fit's parameters, with any unknown scatter integrated out.

With the misfit V of a curve's n measurements it is exp(-V / 2) if their errors are stated. An
unknown standard deviation has the prior 1 / s, which gives V^(-n / 2) (Box and Tiao, 1973, section
8.2). A robust loss is no likelihood, so its V is scaled until it gives Huber's standard errors.
"""

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals import laplace
from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.laplace import Laplace, Scatter

#: Curves get a scatter each if Bartlett's test rejects a shared one at this level.
UNEQUAL = 0.05
#: The data are fitted exactly if their scatter is below this share of the strongest slope.
EXACT = 1e-10


def _differ(curves: list[Scatter]) -> bool:
    """Return whether the curves' scatters differ beyond chance (Bartlett, 1937)."""
    freedoms = np.array([one.spare for one in curves])
    variances = np.square([one.seen for one in curves])
    total = freedoms.sum()
    statistic = total * np.log(freedoms @ variances / total) - freedoms @ np.log(variances)
    statistic /= 1 + (np.sum(1 / freedoms) - 1 / total) / (3 * len(curves) - 3)
    return bool(special.chdtrc(len(curves) - 1, max(statistic, 0)) < UNEQUAL)


def _by_curve(evaluated: Evaluated, best: Laplace, least: float) -> list[Scatter]:
    """Return a scatter for each curve if they are to have one, and otherwise none."""
    misfit = evaluated.misfit
    if misfit.stated or len(misfit.series) < 2:
        return []
    sizes = np.bincount(misfit.curve_of)
    sizes = sizes[sizes > 0]
    if len(sizes) < 2 or sizes.min() <= best.basis.shape[1]:
        return []
    [weighted] = misfit.weighted(evaluated.table([evaluated.best]))
    curves = []
    for member in misfit.groups.T > 0:
        one = laplace.scatter(misfit, weighted[member], best.jacobian.rank * member.mean())
        curves.append(one._replace(seen=max(one.seen, least), rise=max(one.rise, least**2)))
    return curves if misfit.scatter == "each" or _differ(curves) else []


class Density:
    """The log likelihood, less that of the `best` fit, from terms in units of their errors.

    Attributes
    ----------
    pooled : The scatter of all measurements together.
    scatters : That, or one for each curve that has any.
    groups : (term, scatter), 1 where a term has that scatter.
    flat : Whether nothing tells the size of the errors, so that the data say nothing.
    exact : Whether the data are fitted exactly, and no size of their errors is stated.
    """

    def __init__(self, evaluated: Evaluated, best: Laplace) -> None:
        self.misfit = misfit = evaluated.misfit
        self.noise = best.noise
        self.pooled = best.scatter
        self.flat = bool(np.isnan(best.scatter.scale))
        least = EXACT * best.jacobian.values.max(initial=0) + 1e-100
        self.exact = bool(not misfit.stated and best.scatter.scale <= least)
        curves = [] if self.exact or self.flat else _by_curve(evaluated, best, least)
        self.scatters = curves or [best.scatter]
        self.groups = misfit.groups if curves else np.ones((len(best.jacobian.matrix), 1))
        rises = np.fmax([one.rise for one in self.scatters], least**2)
        self._units = self.groups @ np.sqrt(rises)
        if self.flat:
            self._units[:] = np.inf
        self._freedoms = np.array([one.freedom for one in self.scatters], dtype=float)
        self._best = self.misfits(self.terms(evaluated.table([evaluated.best])))[0]

    def terms(self, responses: np.ndarray) -> np.ndarray:
        """Return (point, term), in units of their errors."""
        terms = self.misfit.scaled(responses)
        return np.asarray((self.noise.evened(terms) if self.noise else terms) / self._units)

    def misfits(self, terms: np.ndarray) -> np.ndarray:
        """Return (point, scatter): the sums of squares."""
        with np.errstate(over="ignore"):
            return np.asarray(np.square(terms).clip(max=1e300) @ self.groups)

    def _grown(self, misfits: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Return by what factor each estimated variance is larger than at the best fit."""
        excess = (misfits - self._best) / temperature
        return np.asarray(np.maximum(1 + excess / self._freedoms, 1e-12))

    def log(self, misfits: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Return (point,). A `temperature` above 1 widens the law as larger errors would."""
        if self.flat:
            return np.zeros(len(misfits))
        if self._freedoms[0] == np.inf:
            return np.asarray((self._best - misfits)[:, 0] / (2 * temperature))
        return np.asarray(np.log(self._grown(misfits, temperature)) @ self.groups.sum(axis=0) / -2)

    def draw_scatters(self, misfits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return (point, scatter): a draw of each standard deviation, in units of any `sigma`."""
        scales = np.array([one.scale for one in self.scatters])
        if self.flat or self._freedoms[0] == np.inf:
            return np.asarray(scales + np.zeros(misfits.shape))
        chi_squares = rng.chisquare(self.groups.sum(axis=0), misfits.shape)
        return np.asarray(scales * np.sqrt(self._freedoms * self._grown(misfits) / chi_squares))
