"""What users can choose about a fit."""

import math
import numbers
from dataclasses import dataclass, replace

from bayes_lookahead import checks
from bayes_lookahead.options import INFERENCES, SAMPLERS

#: Draws are laid out in this many chains, whichever sampler made them.
CHAINS = 4


@dataclass(frozen=True)
class Priors:
    """The priors of a Weibull fit. None of them depends on the objective's units.

    The prior of log(shape) is normal, and that of the scale is flat in its logarithm.

    Parameters
    ----------
    shape_median, shape_sigma : float, optional
        The median of the shape, and the standard deviation of its log. For uniform values a run
        takes D/2, the shape at a smooth interior minimum, and 0.6. `fit_minimum` takes 1.5 and 1.
    gap_scale : float, optional
        Makes the threshold's distance below the lowest value half-Cauchy with this scale, in widths
        of the fitted tail. By default its prior is flat.

    Notes
    -----
    In a run, each one that is given also applies to the multistart model, where the gap is that to
    a lower minimum, in objective scales. So a small `gap_scale` says that none is much lower, and
    raises `p_correct`.

    Examples
    --------
    >>> Priors(shape_median=1, shape_sigma=0.3)
    Priors(shape_median=1.0, shape_sigma=0.3, gap_scale=None)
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
        """Return them with these defaults for the shape."""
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
    """How a minimum is fitted. See `fit_minimum`."""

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
