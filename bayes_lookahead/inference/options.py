"""What users can choose about a fit."""

import math
import numbers
from dataclasses import dataclass, replace

from bayes_lookahead import checks
from bayes_lookahead.options import INFERENCES, SAMPLERS


@dataclass(frozen=True)
class Priors:
    """Priors of the Weibull tail. None of them depends on the objective's units.

    log(shape) ~ Normal(log(shape_median), shape_sigma). A run defaults to D/2 and 0.6, since D/2
    is the tail index at a smooth interior minimum. `fit_minimum` knows no D and defaults to 1.5
    and 1. The scale is log-flat. The threshold is flat below the lowest value, unless `gap_scale`
    is given: then its distance from that value is half-Cauchy, in widths of the fitted tail.
    """

    shape_median: float | None = None
    shape_sigma: float | None = None
    gap_scale: float | None = None

    def __post_init__(self) -> None:
        for name, high in (("shape_median", 1e3), ("shape_sigma", 3), ("gap_scale", 1e6)):
            value = getattr(self, name)
            if value is None:
                continue
            if not (isinstance(value, numbers.Real) and 0.01 <= float(value) <= high):
                raise ValueError(f"{name} must lie between 0.01 and {high:g}, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def filled(self, median: float, sigma: float) -> "Priors":
        return replace(
            self, shape_median=self.shape_median or median, shape_sigma=self.shape_sigma or sigma
        )

    @property
    def terms(self) -> tuple[float, float, float]:
        """Mean and sd of log(shape), and 1 / gap_scale."""
        return (
            math.log(self.shape_median or 1.5),
            self.shape_sigma or 1.0,
            1 / (self.gap_scale or math.inf),
        )


@dataclass(frozen=True)
class FitOptions:
    inference: str = "hybrid"
    sampler: str = "quadrature"
    tail: str | int = "auto"
    priors: Priors = Priors()

    def __post_init__(self) -> None:
        checks.choice("inference", self.inference, INFERENCES)
        checks.choice("sampler", self.sampler, SAMPLERS)
        if isinstance(self.tail, str):
            checks.choice("tail, unless it is a count,", self.tail, ("auto", "all"))
        else:
            object.__setattr__(self, "tail", checks.whole("tail", self.tail, 3))
        if not isinstance(self.priors, Priors):
            raise TypeError(f"priors must be a Priors, not {self.priors!r}.")
