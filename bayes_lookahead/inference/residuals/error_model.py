"""An error model: the law of the measurements about the model's values m.

With M the largest measurement, an error's standard deviation is in proportion to

    g = (level² + (floor · M)²)^(power / 2),

which takes in constant, proportional and combined errors. The level is the model's value at one
good fit, and does not move with the parameters: otherwise an outlier could pull the model away from
all data, to make its errors larger (generalized least squares; Carroll and Ruppert, 1988).

Counts are negative binomial, with the variance m + excess · m · (m / their mean)^power. Either
kind may be correlated along each curve. Counts then are normal once their variance is stabilized.

Every such likelihood is a function of sums of squares: of the residuals over g, or for counts of
their deviance residuals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals.correlation import Correlation, Serial
from bayes_lookahead.inference.residuals.misfit import TINY, Misfit
from bayes_lookahead.inference.residuals.model_noise import ModelNoise

#: Counts of a lower mean are not correlated with their neighbours: their residuals are not normal.
FEW = 5.0
#: Counts are drawn for means up to the first. A negative binomial of the second shape is Poisson's.
LARGEST_MEAN = 1e15
POISSON = 1e9
#: A gain counts as at least this share of the typical one.
LEAST_GAIN = 1e-3


class Size(NamedTuple):
    """How the errors' size changes with the value. The default is the likelihood's own."""

    power: float = 0.0
    floor: float = 0.0
    excess: float = 0.0


class Drift(NamedTuple):
    """Errors k steps apart have the correlation (1 - white) · ρᵏ. With ρ = 1 they accumulate."""

    rho: float = 0.0
    white: float = 0.0
    #: Whether the steps lead from curve to curve within a row, and not along a curve.
    across: bool = False
    #: Whether the correlated part is in proportion to the value, as a lamp's flicker is.
    gain: bool = False


OWN_SIZE = Size()
NO_DRIFT = Drift()


def _log_counts(y: np.ndarray, means: np.ndarray, shape: np.ndarray | None) -> np.ndarray:
    """Return the log probabilities of counts: negative binomial, or without a `shape` Poisson's."""
    means = means + TINY
    if shape is None:
        return np.asarray(special.xlogy(y, means) - means - special.gammaln(y + 1))
    ways = -special.betaln(shape, y + 1) - np.log(shape + y)
    return np.asarray(ways - shape * np.log1p(means / shape) + y * np.log(means / (means + shape)))


def _deviance_residuals(y: np.ndarray, means: np.ndarray, shape: np.ndarray | None) -> np.ndarray:
    half = special.kl_div(y, means + TINY)
    if shape is not None:
        half = half - special.kl_div(y + shape, means + shape)
    return np.asarray(np.copysign(np.sqrt(2 * half.clip(0)), means - y))


def _stabilized(counts: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
    """Return counts on the scale on which their variance is about 1 (Anscombe, 1948)."""
    return np.asarray(2 * np.sqrt(shape) * np.arcsinh(np.sqrt(counts / shape)))


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """One error model of a fit.

    Attributes
    ----------
    response : (residual,), that of a good fit. It gives the levels.
    groups : (term, scatter), 1 where a term has that scatter.
    noise : That of a stochastic model.
    cleaning : (term,), what turns a robust loss's residuals into pseudo-observations (Huber, 1981,
        section 1.7). Those have no outliers, and need no loss.
    levels : (term,), what stands in for the model's values if it returns only residuals.
    """

    misfit: Misfit
    response: np.ndarray
    groups: np.ndarray
    noise: ModelNoise | None = None
    cleaning: np.ndarray | None = None
    levels: np.ndarray | None = None
    size: Size = OWN_SIZE
    drift: Drift = NO_DRIFT

    @property
    def counts(self) -> bool:
        return self.misfit.likelihood == "poisson" and self.misfit.loss == "linear"

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self.response[self.misfit.used]

    @cached_property
    def y(self) -> np.ndarray:
        observed = self.misfit.observed
        return 0 * self._fitted if observed is None else observed[self.misfit.used]

    @property
    def magnitudes(self) -> np.ndarray:
        """(term,): how large each measurement is, as far as that is known."""
        return np.abs(self.y if self.levels is None else self.levels)

    def cleaned(self) -> "ErrorModel":
        """Return it with the pseudo-observations of any robust loss."""
        if self.misfit.loss == "linear":
            return self
        weighted = self.misfit.weighted(self.response)
        psi, slope = self.misfit.influence(weighted)
        return replace(self, cleaning=psi / max(slope.mean(), 1 / len(psi)) - weighted)

    @property
    def is_plain(self) -> bool:
        return (self.size, self.drift) == (OWN_SIZE, NO_DRIFT)

    @cached_property
    def _nought(self) -> np.ndarray:
        """(term,): measurements of exactly 0. They were as a rule set or rounded, not measured."""
        return np.asarray((self.y == 0) & (self.misfit.observed is not None))

    @property
    def gains(self) -> np.ndarray:
        """(term,): to what the errors' correlated part is in proportion. Its mean square is 1."""
        if not self.drift.gain:
            return np.ones(len(self.y))
        sigma = self.misfit.sigma
        levels = (self.response if sigma is None else self.response / sigma)[self.misfit.used]
        levels = levels / (np.sqrt(np.mean(levels**2)) + TINY)
        return np.asarray(np.copysign(np.abs(levels).clip(LEAST_GAIN), levels))

    @cached_property
    def serial(self) -> Serial | None:
        if not self.drift.rho:
            return None
        apart = self._fitted < FEW if self.counts else self._nought
        sequence = self.misfit.sequence(len(self.response), self.drift.across).without(apart)
        return Serial(sequence, self.drift.rho, self.drift.white, self.gains)

    @property
    def _correlations(self) -> list[Correlation]:
        """All that whitens the errors, in that order."""
        return [one for one in (self.misfit.stated_correlation, self.noise, self.serial) if one]

    def _shape(self, excess: np.ndarray | float) -> np.ndarray | None:
        """Return the negative binomial's shape for each count, or None for Poisson's law."""
        if not np.any(excess):
            return None
        mean = self.y.mean()
        shape = mean**self.size.power * np.maximum(self._fitted, 0.01) ** (1 - self.size.power)
        return np.asarray(shape / np.maximum(excess, shape / POISSON))

    def _expected(self, means: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        """Return the mean of `_stabilized` counts, to the second order."""
        fitted = self._fitted.clip(FEW)
        bias = (1 + 2 * fitted / shape) / (4 * np.sqrt(fitted + fitted**2 / shape))
        return np.asarray(_stabilized(means, shape) - bias)

    def _count_residuals(self, means: np.ndarray, shape: np.ndarray | None) -> np.ndarray:
        """Return deviance residuals, or for counts that drift, those of the stabilized counts."""
        residuals = _deviance_residuals(self.y, means, shape)
        if not self.drift.rho:
            return residuals
        k = POISSON if shape is None else shape
        normal = self._expected(means, k) - _stabilized(self.y, k)
        return np.where(self._fitted < FEW, residuals, normal)

    @cached_property
    def sizes(self) -> np.ndarray:
        """(term,): g, over its geometric mean in each group."""
        if self.size == OWN_SIZE or self.counts:
            return np.ones(len(self.y))
        largest = self.groups @ (self.magnitudes[:, None] * self.groups).max(axis=0) + TINY
        levels = self._fitted if self.levels is None else self.levels
        relative = (levels / largest).clip(-1e100, 1e100)
        logs = self.size.power / 2 * np.log(np.square(relative) + self.size.floor**2)
        if self.misfit.likelihood == "lognormal":
            logs -= np.log(relative + 1e-100)
        members = self.groups * ~self._nought[:, None]
        middle = logs @ members / members.sum(axis=0).clip(1)
        return np.asarray(np.exp((logs - self.groups @ middle) * ~self._nought))

    def uncorrelated_terms(self, responses: np.ndarray) -> np.ndarray:
        """Return (point, term): the `terms`, before they are whitened for drift."""
        means = responses[:, self.misfit.used]
        if self.counts and (self.size.excess or self.drift.rho):
            return self._count_residuals(means, self._shape(self.size.excess))
        if self.cleaning is not None:
            return np.asarray((self.misfit.weighted(responses) + self.cleaning) / self.sizes)
        terms = self.misfit.scaled(responses)
        return np.asarray((self.noise.evened(terms) if self.noise else terms) / self.sizes)

    def terms(self, responses: np.ndarray) -> np.ndarray:
        """Return (point, term). The likelihood depends on their sums of squares alone."""
        terms = self.uncorrelated_terms(responses)
        return self.serial.whiten(terms) if self.serial else terms

    @property
    def log_constant(self) -> float:
        """What the log likelihood has besides, as far as error models differ in it."""
        shape = self._shape(self.size.excess)
        saturated = _log_counts(self.y, self.y, shape).sum() if self.counts else 0.0
        return float(saturated - (self.serial.log_diagonal.sum() if self.serial else 0.0))

    def spreads(self, scatters: np.ndarray) -> np.ndarray:
        """Return (point, term): each error's standard deviation, on the `linked` scale."""
        misfit = self.misfit
        sigma = 1.0 if misfit.sigma is None else misfit.sigma
        sigma = np.broadcast_to(sigma, len(self.response))[misfit.used]
        scale = self.noise.scale if self.noise else 1.0
        return np.asarray(scatters @ self.groups.T * self.sizes * sigma * scale)

    def _count_shape(self, scatters: np.ndarray) -> np.ndarray | None:
        return self._shape(self.size.excess + (self.spreads(scatters) ** 2 - 1).clip(0))

    def _whitened(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        log_diagonal: np.ndarray | float = 0.0
        for one in self._correlations:
            errors = one.whiten(errors)
            log_diagonal = log_diagonal + one.log_diagonal
        return errors, log_diagonal

    def log_likelihood(self, means: np.ndarray, scatters: np.ndarray) -> np.ndarray:
        """Return (point, term): of each measurement, given those before it on its curve."""
        if self.counts:
            shape = self._count_shape(scatters)
            errors = self._count_residuals(means, shape)
            logs = _log_counts(self.y, self.y, shape)
        else:
            spreads = self.spreads(scatters)
            errors = (self.misfit.linked(means) - self.misfit.linked(self.y)) / spreads
            logs = -np.log(spreads * np.sqrt(2 * np.pi))
            logs -= np.log(self.y) if self.misfit.likelihood == "lognormal" else 0.0
        white, log_diagonal = self._whitened(errors)
        return np.asarray(logs - white**2 / 2 - log_diagonal)

    def replicate(
        self, means: np.ndarray, scatters: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return (point, term): new measurements."""
        errors = rng.normal(size=means.shape)
        for one in self._correlations[::-1]:
            errors = one.colour(errors)
        if not self.counts:
            linked = self.misfit.linked(means) + self.spreads(scatters) * errors
            return self.misfit.unlinked(linked)
        shape = self._count_shape(scatters)
        means = means.clip(0, LARGEST_MEAN)
        counts = rng.poisson(means if shape is None else rng.gamma(shape, means / shape))
        if not self.drift.rho:
            return counts
        k = POISSON if shape is None else shape
        stabilized = (self._expected(means, k) + errors).clip(0)
        normal = np.rint(k * np.sinh(stabilized / (2 * np.sqrt(k))) ** 2).clip(max=LARGEST_MEAN)
        return np.where(self._fitted < FEW, counts, normal.astype(int))

    def scores(
        self, means: np.ndarray, scatters: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return (point, term): residuals that are standard normal, and independent but for drift.

        Those of counts are randomized quantile residuals (Dunn and Smyth, 1996).
        """
        if self.counts:
            shape = self._count_shape(scatters)
            levels = special.pdtr(self.y, means)
            if shape is not None:
                levels = special.betainc(shape, self.y + 1, shape / (shape + means))
            levels -= np.exp(_log_counts(self.y, means, shape)) * rng.random(means.shape)
            return np.asarray(-special.ndtri(levels.clip(1e-15, 1 - 1e-15)))
        return -self.standardized(self.y[None], means, scatters)

    def standardized(
        self, values: np.ndarray, means: np.ndarray, scatters: np.ndarray
    ) -> np.ndarray:
        """Return (point, term): how far `values` lie above the `means`, in the errors there."""
        misfit = self.misfit
        if self.counts:
            shape = self._count_shape(scatters)
            # As a product of roots, since a very poor fit's variances would overflow.
            dispersion = 1 if shape is None else 1 + means / shape
            return np.asarray((values - means) / np.sqrt(means + 1e-12) / np.sqrt(dispersion))
        errors = (misfit.linked(values) - misfit.linked(means)) / self.spreads(scatters)
        return misfit.stated_correlation.whiten(errors) if misfit.stated_correlation else errors
