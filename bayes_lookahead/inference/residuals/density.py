"""The likelihood of a fit's parameters, with its error model and scatter integrated out.

With the sum of squares V of a curve's n terms it is exp(-V / 2) if their errors are stated. An
unknown standard deviation has the prior 1 / s, which gives V^(-n / 2) (Box and Tiao, 1973, section
8.2). A robust loss is no likelihood, so its V is scaled until it gives Huber's standard errors.
The error models' likelihoods are added up, each times its prior.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_lookahead.inference.residuals import laplace, weighing
from bayes_lookahead.inference.residuals.error_model import ErrorModel
from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.laplace import Laplace, Scatter
from bayes_lookahead.inference.residuals.weighing import Weighed

#: Curves get a scatter each if Bartlett's test rejects a shared one at this level.
UNEQUAL = 0.05
#: The data are fitted exactly if their scatter is below this share of the strongest slope.
EXACT = 1e-10
#: Residuals below this share of a stated sigma say nothing of the errors.
SLIGHT = 0.1
#: The error models are weighed at the best of so many of the latest points, with so many terms.
LATEST = 100
LATEST_TERMS = 200_000


class ErrorDraws(NamedTuple):
    """For each draw of the parameters: the number of an error model, and (draw, scatter)."""

    models: np.ndarray
    scatters: np.ndarray


def _differ(terms: np.ndarray, groups: np.ndarray, freedoms: np.ndarray) -> bool:
    """Return whether the groups' scatters differ beyond chance (Bartlett, 1937)."""
    variances = np.square(terms) @ groups / freedoms + 1e-200
    total = freedoms.sum()
    statistic = total * np.log(freedoms @ variances / total) - freedoms @ np.log(variances)
    statistic /= 1 + (np.sum(1 / freedoms) - 1 / total) / (3 * len(freedoms) - 3)
    return bool(special.chdtrc(len(freedoms) - 1, max(statistic, 0)) < UNEQUAL)


def _by_curve(evaluated: Evaluated, best: Laplace, least: float) -> list[Scatter]:
    """Return a scatter for each curve if they can have one, and otherwise none."""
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
    return curves


def _sample(evaluated: Evaluated, best: Laplace) -> weighing.Sample:
    count = min(LATEST, LATEST_TERMS // len(best.jacobian.matrix))
    worked = evaluated.worked & evaluated.alike(evaluated.best)
    rows = np.r_[evaluated.best, best.jacobian.rows, np.flatnonzero(worked)[-count:]]
    rows = np.r_[rows, np.intersect1d(evaluated.drawn, np.flatnonzero(worked))[-count:]].astype(int)
    return weighing.Sample(evaluated.table(rows), best.jacobian.seen @ best.jacobian.weights)


class Density:
    """The log likelihood, up to a constant, from the terms of all error models that take part.

    Attributes
    ----------
    pooled : The classical scatter of all measurements together.
    scatters : That, or one for each curve that has any.
    models : The error models.
    sums : (term, sum). Times the squared `terms`, it gives each model's sum for each scatter.
    known : Whether the size of the errors is not estimated.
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
        self.scatters = [best.scatter._replace(rise=max(best.scatter.rise, least**2))]
        if misfit.likelihood == "poisson" and misfit.loss == "linear" and not self.noise:
            self.scatters = [best.scatter._replace(scale=1.0, freedom=np.inf, rise=1.0)]
        self.known = bool(self.scatters[0].freedom == np.inf)
        curves = [] if self.exact or self.flat else _by_curve(evaluated, best, least)
        #: A curve that is fitted exactly favours whichever error model gives it the least variance.
        self._any_exact = self.exact or any(one.seen <= least for one in curves)
        found = self._weighed(evaluated, best, np.ones((len(best.jacobian.matrix), 1)))
        if curves:
            likeliest = max(found, key=lambda one: one.share).terms
            freedoms = np.array([one.spare for one in curves])
            if misfit.scatter == "each" or _differ(likeliest, misfit.groups, freedoms):
                self.scatters = curves
                found = self._weighed(evaluated, best, misfit.groups)
        self._take_up(found, least)

    def _weighed(self, evaluated: Evaluated, best: Laplace, groups: np.ndarray) -> list[Weighed]:
        """Return the error models that take part. A stochastic model's noise is its own."""
        misfit = self.misfit
        response = evaluated.table([evaluated.best])
        plain = ErrorModel(misfit, response[0], groups, self.noise)
        seen = self.pooled.seen
        telling = self.pooled.spare >= weighing.FEWEST and not (misfit.stated and seen < SLIGHT)
        found = []
        telling &= plain.counts or misfit.likelihood != "poisson"
        if telling and not (self._any_exact or self.noise or misfit.stated_correlation):
            found = weighing.weigh(plain.cleaned(), _sample(evaluated, best), self.known, seen)
        return found or [Weighed(plain, 0.0, 1.0, plain.terms(response)[0])]

    def _take_up(self, found: list[Weighed], least: float) -> None:
        """Give each model's terms their units. Arrays are (model, scatter)."""
        self.models = [one.model for one in found]
        groups = self.models[0].groups
        self._counts = groups.sum(axis=0)
        self._freedoms = np.array([one.freedom for one in self.scatters], dtype=float)
        with np.errstate(over="ignore"):
            lowest = np.square([one.terms for one in found]).clip(max=1e300) @ groups
        rises = np.array([[one.rise for one in self.scatters]] * len(found))
        self._scales = np.array([[one.scale for one in self.scatters]] * len(found))
        if not (self.known or self.is_plain):
            rises = lowest / self._freedoms
            self._scales = np.sqrt(rises)
        self._scales = np.fmax(self._scales, least)
        rises = np.fmax(rises, least**2)
        self._best = lowest / rises
        heights = self._best.sum(axis=1) if self.known else np.log(rises) @ self._counts
        heights = np.array([one.log_prior + one.model.log_constant for one in found]) - heights / 2
        self._heights = heights - special.logsumexp(heights)
        # A model's terms count by its share, so that all together are in units of the errors.
        shares = np.array([one.share for one in found])
        self._units = np.sqrt(rises / shares[:, None]) @ groups.T + (np.inf if self.flat else 0)
        self.sums = linalg.block_diag(*(groups / share for share in shares))

    @property
    def is_plain(self) -> bool:
        """Whether the errors are just those that least squares assumes."""
        return all(model.is_plain and model.cleaning is None for model in self.models)

    def terms(self, responses: np.ndarray) -> np.ndarray:
        """Return (point, term): those of every error model, in units of their errors."""
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.hstack([model.terms(responses) for model in self.models])
        return np.asarray(np.nan_to_num(terms / self._units.ravel(), nan=1e150).clip(-1e150, 1e150))

    def misfits(self, terms: np.ndarray) -> np.ndarray:
        """Return (point, sum): the sums of squares."""
        return np.asarray(np.square(terms).clip(max=1e280) @ self.sums)

    def _excess(self, misfits: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Return (point, model, scatter): how far each sum lies above its least."""
        return np.asarray((misfits.reshape(-1, *self._best.shape) - self._best) / temperature)

    def _grown(self, misfits: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Return by what factor each estimated variance is larger than at the best fit."""
        return np.maximum(1 + self._excess(misfits, temperature) / self._freedoms, 1e-12)

    def _by_model(self, misfits: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        if self.known:
            return np.asarray(self._heights - self._excess(misfits, temperature)[..., 0] / 2)
        grown = self._grown(misfits, temperature)
        return np.asarray(self._heights - np.log(grown) @ self._counts / 2)

    def log(self, misfits: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Return (point,). A `temperature` above 1 widens the law as larger errors would."""
        if self.flat:
            return np.zeros(len(misfits))
        return np.asarray(np.logaddexp.reduce(self._by_model(misfits, temperature), axis=1))

    def at(self, responses: np.ndarray) -> np.ndarray:
        """Return (point,): the log likelihood of the model's own `responses`."""
        return self.log(self.misfits(self.terms(responses)))

    def draw_errors(self, misfits: np.ndarray, rng: np.random.Generator) -> ErrorDraws:
        """Draw an error model for each point, and its scatters in units of any `sigma`."""
        if self.flat:
            return ErrorDraws(np.zeros(len(misfits), dtype=int), np.full(misfits.shape, np.nan))
        logs = self._by_model(misfits)
        models = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
        scales = self._scales[models]
        if self.known:
            return ErrorDraws(models, scales)
        grown = self._grown(misfits)[np.arange(len(models)), models]
        chi_squares = rng.chisquare(self._counts, grown.shape)
        return ErrorDraws(models, scales * np.sqrt(self._freedoms * grown / chi_squares))
