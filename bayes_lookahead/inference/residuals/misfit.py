"""The misfit of a model to measurements: residuals, their likelihood, and a robust loss."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals.correlation import Sequence, Stated
from bayes_lookahead.inference.residuals.labels import of_curves

#: The most residuals of one evaluation, and of all that a run keeps in memory.
MAX_RESIDUALS = 100_000
MAX_KEPT = 100_000_000
LIKELIHOODS = ("normal", "lognormal", "poisson")
SCATTERS = ("shared", "each")
#: Where a logarithm is taken, a model's value of 0 counts as this.
TINY = 1e-300
#: With an unknown scatter, the priors multiply the misfit by at most e to this power, and then by
#: a factor that grows in proportion.
STEEPEST = 10.0
#: This is added to both a simulated and a measured count, so that a simulated 0 is no disaster.
HALF_COUNT = 0.5
ARRAYS = ("observed", "against", "sigma", "correlation")


class Loss(NamedTuple):
    """A loss ρ(z) of a squared residual z, and its first two derivatives. These are scipy's."""

    rho: Callable[[np.ndarray], Any]
    slope: Callable[[np.ndarray], Any]
    curvature: Callable[[np.ndarray], Any]


LOSSES = {
    "linear": Loss(lambda z: z, np.ones_like, np.zeros_like),
    "soft_l1": Loss(
        lambda z: 2 * z / (np.sqrt(1 + z) + 1),
        lambda z: (1 + z) ** -0.5,
        lambda z: -0.5 * (1 + z) ** -1.5,
    ),
    "huber": Loss(
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: np.where(z > 1, -0.5 * np.maximum(z, 1) ** -1.5, 0.0),
    ),
    "cauchy": Loss(np.log1p, lambda z: 1 / (1 + z), lambda z: -((1 + z) ** -2.0)),
    "arctan": Loss(np.arctan, lambda z: 1 / (1 + z**2), lambda z: -2 * z / (1 + z**2) ** 2),
}


class Series(NamedTuple):
    """One measured curve: its name, that of what it is plotted against, and its length."""

    name: str = ""
    axis: str = ""
    size: int = 0
    #: "date" or "clock" if it is plotted against such times, which are then in seconds.
    clock: str = ""
    #: Where a problem file reads its simulated values.
    source: str = ""


@dataclass(frozen=True, eq=False)
class Misfit:
    """Turns a model's response into the value to minimize.

    The response is what the objective returns, flattened: the model's values, or without
    `observed` the residuals. With z = residual / (sigma · f_scale) the value is
    f_scale² · Σ ρ(z²), over the entries whose measurement is not missing. `terms` says what priors
    and a scatter for each curve make of that.

    Attributes
    ----------
    observed, against, sigma : (m,) or None
        `sigma` may also have no axis. A missing measurement is NaN in `observed`.
    shape : The shape in which users give and get residuals, if it is known in advance.
    series : The curves. They are the columns of a `shape` with two axes, or else lie end to end.
    labels : The names of the rows, if the measurements came with any.
    likelihood : One of `LIKELIHOODS`. It says what a residual is; see `weighted`.
    scatter : "each" if every curve has an unknown standard deviation of its own.
    correlation : (m, m), that of the errors if `sigma` was given as a covariance matrix.
    axes : The names of the two axes of `observed`, if it has any.
    stochastic : Whether a response is one run of a stochastic model.
    levels : (m,), about what a stochastic model's counts are on average. See `weighted`.
    """

    observed: np.ndarray | None = None
    against: np.ndarray | None = None
    sigma: np.ndarray | None = None
    shape: tuple[int, ...] | None = None
    series: tuple[Series, ...] = ()
    loss: str = "linear"
    f_scale: float = 1.0
    labels: tuple[str, ...] = ()
    likelihood: str = "normal"
    scatter: str = "shared"
    correlation: np.ndarray | None = None
    axes: tuple[str, ...] = ()
    stochastic: bool = False
    levels: np.ndarray | None = None

    @property
    def stated(self) -> bool:
        """Whether the size of the measurements' errors is given."""
        return self.sigma is not None or self.likelihood == "poisson"

    @cached_property
    def curve_of(self) -> np.ndarray:
        """(used,): the number of each measurement's curve. It needs a `shape`."""
        assert self.shape
        numbers = np.empty(int(np.prod(self.shape)), dtype=int)
        for k, (_, entries) in enumerate(self.curves(len(numbers))):
            numbers[entries] = k
        return numbers[self.used]

    @cached_property
    def groups(self) -> np.ndarray:
        """(used, group): 1 where a measurement is in a curve, of the curves that have any."""
        return np.equal.outer(self.curve_of, np.unique(self.curve_of)).astype(float)

    @cached_property
    def used(self) -> np.ndarray | slice:
        """Selects the entries that have a measurement."""
        if self.observed is None or not np.isnan(self.observed).any():
            return slice(None)
        return ~np.isnan(self.observed)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the curves that lie side by side, if they have any."""
        side_by_side = len(self.shape or ()) == 2
        return of_curves([one.name for one in self.series]) if side_by_side else ()

    @cached_property
    def stated_correlation(self) -> Stated | None:
        if self.correlation is None:
            return None
        return Stated(self.correlation[self.used][:, self.used])

    def sequence(self, size: int, across: bool = False) -> Sequence:
        """Return the order of the terms along the curves, or `across` those of a table."""
        position = np.full(size, -1)
        position[self.used] = np.arange(len(position[self.used]))
        if across:
            return Sequence.along(
                [row[row >= 0] for row in position.reshape(self.shape or -1)], None
            )
        curves = [position[entries] for _, entries in self.curves(size)]
        at = None if self.against is None else self.against[self.used]
        return Sequence.along([curve[curve >= 0] for curve in curves], at)

    def residuals(self, responses: np.ndarray) -> np.ndarray:
        """Return (..., m): the model less the measurements, NaN where one is missing."""
        return responses if self.observed is None else responses - self.observed

    def linked(self, responses: np.ndarray) -> np.ndarray:
        """Return responses on the scale on which their errors are even: as they are, log or 2√."""
        if self.likelihood == "normal" or self.levels is not None:
            return responses
        with np.errstate(invalid="ignore"):
            if self.likelihood == "poisson":
                return np.asarray(2 * np.sqrt(responses))
            return np.asarray(np.log(responses + TINY))

    def unlinked(self, linked: np.ndarray) -> np.ndarray:
        """Undo `linked`."""
        if self.likelihood == "poisson":
            return np.asarray(
                linked.clip(0) if self.levels is not None else (linked.clip(0) / 2) ** 2
            )
        return np.exp(linked.clip(max=700)) if self.likelihood == "lognormal" else linked

    def weighted(self, responses: np.ndarray) -> np.ndarray:
        """Return (..., used): the residuals over sigma. With "lognormal" they are of logarithms.

        With "poisson" they are deviance residuals, ±√(2 (m - y + y log(y / m))) for a mean m and a
        count y (McCullagh and Nelder, 1989, section 2.4). A negative m gives NaN in both. Given
        `levels` they are (m - y) / √level, in which a stochastic model's noise averages out.
        """
        if self.observed is None:
            residuals = responses
        elif self.levels is not None:
            residuals = (responses - self.observed) / np.sqrt(self.levels)
        elif self.likelihood == "poisson":
            added = HALF_COUNT * self.stochastic
            deviance = 2 * special.kl_div(self.observed + added, responses + added + TINY)
            residuals = np.copysign(np.sqrt(deviance.clip(0)), responses - self.observed)
            residuals = np.where(responses < 0, np.nan, residuals)
        else:
            residuals = self.linked(responses) - self.linked(self.observed)
        residuals = (residuals if self.sigma is None else residuals / self.sigma)[..., self.used]
        return self.stated_correlation.whiten(residuals) if self.stated_correlation else residuals

    def pearson(self, response: np.ndarray) -> float:
        """Return Pearson's χ² of counts, or infinity if the measurements are none."""
        if self.likelihood != "poisson" or self.stochastic:
            return np.inf
        with np.errstate(over="ignore"):
            return float(np.sum((self.residuals(response) ** 2 / (response + TINY))[self.used]))

    def scaled(self, responses: np.ndarray) -> np.ndarray:
        """Return (..., used): signed terms whose squares are the residuals' losses."""
        z = self.weighted(responses)
        if self.loss == "linear":
            return z
        rho = LOSSES[self.loss].rho(np.square(z / self.f_scale))
        return np.asarray(np.copysign(self.f_scale * np.sqrt(rho), z))

    def curve_weights(self, scaled: np.ndarray) -> np.ndarray:
        """Return (..., used): factors that give all curves their geometric mean of squares."""
        sizes = self.groups.sum(axis=0)
        logs = np.log(np.square(scaled) @ self.groups / sizes + TINY)
        pooled = logs @ sizes[:, None] / sizes.sum()
        return np.asarray(np.exp((pooled - logs) / 2) @ self.groups.T)

    def terms(self, responses: np.ndarray, priors: np.ndarray | None = None) -> np.ndarray:
        """Return (..., term): signed terms whose squares add up to the value.

        That is least where the posterior's density is highest. The `priors` (..., prior) are
        residuals, whose squares add up to P. With n measurements, and nₖ and the sum Sₖ of
        squares in curve k, the value is

            S + P           if the errors' size is stated,
            S · exp(P / n)  if it is not.

        With a scatter for each curve, S = n · Π (Sₖ / nₖ)^(nₖ / n) (Box and Draper, 1965).
        """
        terms = self.scaled(responses)
        count = terms.shape[-1]
        if self.scatter == "each":
            terms = terms * self.curve_weights(terms)
        if priors is None or not priors.shape[-1]:
            return terms
        if not self.stated:
            power = np.square(priors).sum(axis=-1, keepdims=True) / count
            variance = np.square(terms).mean(axis=-1, keepdims=True)
            priors = priors * np.sqrt(variance * special.exprel(np.minimum(power, STEEPEST)))
        priors = np.broadcast_to(priors, (*terms.shape[:-1], priors.shape[-1]))
        return np.concatenate([terms, priors], axis=-1)

    def value(self, response: np.ndarray, priors: np.ndarray | None = None) -> float:
        """Return the misfit, or NaN unless every residual that counts is finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self.terms(response, priors)
            finite = np.isfinite(self.weighted(response)).all()
            return float(terms @ terms) if finite else np.nan

    def influence(self, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ψ and ψ' of each weighted residual, where ψ is half the slope of its loss."""
        loss = LOSSES[self.loss]
        z = np.square(weighted / self.f_scale)
        return weighted * loss.slope(z), loss.slope(z) + 2 * z * loss.curvature(z)

    def curves(self, size: int) -> list[tuple[Series, np.ndarray]]:
        """Return each curve, with the positions of its entries among `size` residuals."""
        series = self.series or (Series(size=size),)
        positions = np.arange(size)
        if self.shape and len(self.shape) == 2:
            return list(zip(series, positions.reshape(self.shape).T, strict=True))
        ends = np.cumsum([one.size for one in series])[:-1]
        return list(zip(series, np.split(positions, ends), strict=True))

    def describe(self) -> dict[str, Any]:
        """Return plain data, from which `restore` rebuilds it. A missing number is None."""
        arrays = {name: getattr(self, name) for name in ARRAYS}
        masked = {name: np.ma.masked_invalid(v) for name, v in arrays.items() if v is not None}
        return {
            **{name: array.tolist() for name, array in masked.items()},
            "shape": self.shape and list(self.shape),
            "series": [list(one) for one in self.series],
            **({"labels": list(self.labels)} if self.labels else {}),
            **({"axes": list(self.axes)} if self.axes else {}),
            "loss": self.loss,
            "f_scale": self.f_scale,
            **({"likelihood": self.likelihood} if self.likelihood != "normal" else {}),
            **({"scatter": self.scatter} if self.scatter != "shared" else {}),
        }

    @classmethod
    def restore(cls, data: dict[str, Any]) -> "Misfit":
        observed, against, sigma, correlation = (
            np.array(data[name], dtype=float) if name in data else None for name in ARRAYS
        )
        shape = data["shape"] and tuple(data["shape"])
        series = data["series"]
        layout = shape, tuple(Series(*one) for one in series), data["loss"], data["f_scale"]
        law = data.get("likelihood", "normal"), data.get("scatter", "shared"), correlation
        axes = tuple(data.get("axes", ()))
        return cls(observed, against, sigma, *layout, tuple(data.get("labels", ())), *law, axes)
