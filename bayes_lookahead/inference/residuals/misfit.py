"""The misfit of a model to measurements: residuals, their weights, and a robust loss."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.inference.residuals.labels import of_curves

#: The most residuals of one evaluation, and of all that a run keeps in memory.
MAX_RESIDUALS = 100_000
MAX_KEPT = 100_000_000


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
    f_scale² · Σ ρ(z²), over the entries whose measurement is not missing.

    Attributes
    ----------
    observed, against, sigma : (m,) or None
        `sigma` may also have no axis. A missing measurement is NaN in `observed`.
    shape : The shape in which users give and get residuals, if it is known in advance.
    series : The curves. They are the columns of a `shape` with two axes, or else lie end to end.
    labels : The names of the rows, if the measurements came with any.
    """

    observed: np.ndarray | None = None
    against: np.ndarray | None = None
    sigma: np.ndarray | None = None
    shape: tuple[int, ...] | None = None
    series: tuple[Series, ...] = ()
    loss: str = "linear"
    f_scale: float = 1.0
    labels: tuple[str, ...] = ()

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

    def residuals(self, responses: np.ndarray) -> np.ndarray:
        """Return (..., m): the model less the measurements, NaN where one is missing."""
        return responses if self.observed is None else responses - self.observed

    def weighted(self, responses: np.ndarray) -> np.ndarray:
        """Return (..., used): the residuals over sigma."""
        residuals = self.residuals(responses)
        return (residuals if self.sigma is None else residuals / self.sigma)[..., self.used]

    def scaled(self, responses: np.ndarray) -> np.ndarray:
        """Return (..., used): signed terms whose squares add up to the value."""
        z = self.weighted(responses)
        if self.loss == "linear":
            return z
        rho = LOSSES[self.loss].rho(np.square(z / self.f_scale))
        return np.asarray(np.copysign(self.f_scale * np.sqrt(rho), z))

    def value(self, response: np.ndarray) -> float:
        """Return the misfit, or NaN unless every residual that counts is finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self.scaled(response)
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
        arrays = {name: getattr(self, name) for name in ("observed", "against", "sigma")}
        masked = {name: np.ma.masked_invalid(v) for name, v in arrays.items() if v is not None}
        return {
            **{name: array.tolist() for name, array in masked.items()},
            "shape": self.shape and list(self.shape),
            "series": [list(one) for one in self.series],
            **({"labels": list(self.labels)} if self.labels else {}),
            "loss": self.loss,
            "f_scale": self.f_scale,
        }

    @classmethod
    def restore(cls, data: dict[str, Any]) -> "Misfit":
        observed, against, sigma = (
            np.array(data[name], dtype=float) if name in data else None
            for name in ("observed", "against", "sigma")
        )
        shape = data["shape"] and tuple(data["shape"])
        series = data["series"]
        layout = shape, tuple(Series(*one) for one in series), data["loss"], data["f_scale"]
        return cls(observed, against, sigma, *layout, tuple(data.get("labels", ())))
