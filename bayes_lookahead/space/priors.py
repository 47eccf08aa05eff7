"""A parameter's prior: one of scipy's continuous distributions, which is kept as text."""

import ast
import math
import numbers
import re
import reprlib
from functools import cache
from typing import Any

import numpy as np

from bayes_lookahead.space import distributions

#: The classes of scipy's newer interface that are kept under their older name, with how to get
#: their arguments.
CLASSES = {
    "Normal": ("norm", lambda law: (law.mu, law.sigma)),
    "StandardNormal": ("norm", lambda law: ()),
    "Uniform": ("uniform", lambda law: (law.a, law.b - law.a)),
}
#: The highest density is looked for at so many even points, and as many quantiles.
PROBES = 1001
#: A prior's residual is cut to this size, which it has where the density is 0.
LARGEST = 1e6


def _text(given: Any) -> str | None:
    """Return a distribution of either interface as an expression, or None if it is none."""
    from scipy import stats

    kind = type(given)
    if hasattr(given, "icdf") and kind.__module__.startswith("scipy."):
        if kind.__name__ not in CLASSES:
            text = re.sub(r"(?:np\.float64|array)\(([^()]*)\)", r"(\1)", repr(given))
            return ast.unparse(ast.parse(text))
        family, arguments = CLASSES[kind.__name__]
        args = tuple(np.asarray(one).tolist() for one in arguments(given))
        named = {}
    elif isinstance(law := getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        family = law.name
        args = given.args
        named = given.kwds
        if type(law) is not type(getattr(stats, family, None)):
            return None
    else:
        return None
    if not all(isinstance(v, numbers.Real) and not math.isnan(v) for v in (*args, *named.values())):
        raise ValueError("must have one number for each argument.")
    words = [repr(float(v)) for v in args] + [f"{k}={float(v)!r}" for k, v in sorted(named.items())]
    return f"{family}({', '.join(words)})".replace("inf,", "1e999,").replace("inf)", "1e999)")


def as_text(name: str, given: Any, low: float, high: float, periodic: bool = False) -> str:
    """Check the prior of a parameter, and return it as text, such as "norm(3.0, 0.5)"."""
    try:
        with np.printoptions(floatmode="unique", legacy=False):
            text = _text(distributions.parse(given) if isinstance(given, str) else given)
        if text is None:
            raise ValueError(distributions.EXPECTED)
        first, last = law(text).support()
    except ValueError as error:
        shown = (
            given
            if isinstance(given, str)
            else getattr(getattr(given, "dist", given), "name", given)
        )
        raise ValueError(f"The prior of {name}, {reprlib.repr(shown)}, {error}") from None
    low, high = _about_median(text, low, high) if periodic else (low, high)
    slack = 1e-12 * (high - low)
    if first > low + slack or last < high - slack:
        raise ValueError(
            f"The prior of {name} allows only {first:g} to {last:g}. Narrow its bounds to that."
        )
    return text


@cache
def law(text: str) -> Any:
    """Return the distribution of a prior's text."""
    return distributions.parse(text)


def _about_median(text: str, low: float, high: float) -> tuple[float, float]:
    """Return the period that has a prior's median in its middle."""
    median = float(law(text).median())
    return median - (high - low) / 2, median + (high - low) / 2


class Prior:
    """A prior's density on the scale that is searched: of the value, or of its logarithm.

    A periodic value counts as the one of its copies that is nearest to the prior's median.
    """

    #: The ends of that period, if there is one.
    period: tuple[float, float] | None = None

    def __init__(
        self, text: str, low: float, high: float, log: bool, periodic: bool = False
    ) -> None:
        self.text = text
        self.log = log
        if periodic:
            self.period = low, high = _about_median(text, low, high)
        quantile = getattr(law(text), "ppf", None) or law(text).icdf
        self.quantiles: np.ndarray = quantile(np.linspace(0, 1, PROBES)[1:-1])
        even = (np.geomspace if log else np.linspace)(low, high, PROBES)
        x = probes = np.unique(np.r_[even, self.quantiles.clip(low, high)])
        for _ in range(3):
            x = np.unique(x)
            densities = self.log_density(x)
            k = int(np.where(np.isfinite(densities), densities, -np.inf).argmax())
            #: Where the density is highest within the bounds, and its logarithm there.
            self.mode = float(x[k])
            self.top = float(densities[k])
            x = np.linspace(x[max(k - 1, 0)], x[min(k + 1, len(x) - 1)], PROBES)
        scaled = np.log(probes) if log else probes
        integral = np.trapezoid(np.exp(-(self.residual(probes) ** 2) / 2), scaled) / np.ptp(scaled)
        #: The log of the mean of density / highest density, over the scale that is searched.
        self.log_integral = float(np.log(integral + 1e-300))

    def log_density(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(law(self.text).logpdf(x) + (np.log(x) if self.log else 0))

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Return ±√(2 log(highest density / density)), which for a normal law is its z-score."""
        if self.period:
            low, high = self.period
            x = low + (x - low) % (high - low)
        size = np.sqrt(np.clip(2 * (self.top - self.log_density(x)), 0, LARGEST**2))
        return np.asarray(np.copysign(size, x - self.mode))
