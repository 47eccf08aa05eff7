"""A parameter's prior: one of scipy's continuous distributions, which is kept as text."""

import ast
import math
import numbers
import reprlib
from functools import cache
from typing import Any

import numpy as np

from bayes_lookahead import checks

#: The classes of scipy's newer interface, each with its older name and how to get its arguments.
CLASSES = {
    "Normal": ("norm", lambda law: (law.mu, law.sigma)),
    "StandardNormal": ("norm", lambda law: ()),
    "Uniform": ("uniform", lambda law: (law.a, law.b - law.a)),
}
#: The highest density is looked for at so many even points, and as many quantiles.
PROBES = 1001
#: A prior's residual is cut to this size, which it has where the density is 0.
LARGEST = 1e6


def _call(given: Any) -> tuple[str, tuple[Any, ...], dict[str, Any]] | None:
    """Return the name and the arguments of a frozen distribution, or of a call as text."""
    from scipy import stats

    if isinstance(given, str):
        try:
            call = ast.parse(given.strip(), mode="eval").body
            if not isinstance(call, ast.Call):
                return None
            named = {str(one.arg): ast.literal_eval(one.value) for one in call.keywords}
            name = ast.unparse(call.func).removeprefix("scipy.").removeprefix("stats.")
            return name, tuple(map(ast.literal_eval, call.args)), named
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            return None
    if type(given).__module__.startswith("scipy.") and type(given).__name__ in CLASSES:
        name, arguments = CLASSES[type(given).__name__]
        return name, tuple(np.asarray(one).tolist() for one in arguments(given)), {}
    family: Any = getattr(given, "dist", None)
    name = str(getattr(family, "name", ""))
    if family is None or type(family) is not type(getattr(stats, name, None)):
        return None
    return name, given.args, given.kwds


def as_text(name: str, given: Any, low: float, high: float) -> str:
    """Check the prior of a parameter, and return it as text, such as "norm(3.0, 0.5)"."""
    from scipy import stats

    if (call := _call(given)) is None:
        raise ValueError(
            f"The prior of {name} must be one of scipy.stats' continuous distributions with its "
            f"arguments, such as norm(3, 0.5), not {reprlib.repr(given)}."
        )
    family, args, named = call
    families = [key for key, one in vars(stats).items() if isinstance(one, stats.rv_continuous)]
    if family not in families:
        raise ValueError(
            f"The prior of {name} is {family!r}, which is no continuous distribution of "
            f"scipy.stats.{checks.suggestion(family, families)}"
        )
    if not all(isinstance(v, numbers.Real) and not math.isnan(v) for v in (*args, *named.values())):
        raise ValueError(f"Each argument of the prior of {name} must be one number.")
    words = [repr(float(v)) for v in args] + [f"{k}={float(v)!r}" for k, v in sorted(named.items())]
    text = f"{family}({', '.join(words)})".replace("inf,", "1e999,").replace("inf)", "1e999)")
    try:
        first, last = law(text).support()
    except TypeError:
        first = last = math.nan
    if math.isnan(first):
        takes = ", ".join(filter(None, [getattr(stats, family).shapes, "loc", "scale"]))
        raise ValueError(f"The prior of {name}, {text}, has wrong arguments. It takes {takes}.")
    slack = 1e-12 * (high - low)
    if first > low + slack or last < high - slack:
        raise ValueError(
            f"The prior of {name} allows only {first:g} to {last:g}. Narrow its bounds to that."
        )
    return text


@cache
def law(text: str) -> Any:
    """Return the frozen distribution of a checked prior."""
    from scipy import stats

    call = _call(text)
    assert call
    family, args, named = call
    return getattr(stats, family)(*args, **named)


class Prior:
    """A prior's density on the scale that is searched: of the value, or of its logarithm."""

    def __init__(self, text: str, low: float, high: float, log: bool) -> None:
        self.text = text
        self.log = log
        even = (np.geomspace if log else np.linspace)(low, high, PROBES)
        x = np.r_[even, law(text).ppf(np.linspace(0, 1, PROBES)[1:-1]).clip(low, high)]
        for _ in range(3):
            x = np.unique(x)
            densities = self.log_density(x)
            k = int(np.where(np.isfinite(densities), densities, -np.inf).argmax())
            #: Where the density is highest within the bounds, and its logarithm there.
            self.mode = float(x[k])
            self.top = float(densities[k])
            x = np.linspace(x[max(k - 1, 0)], x[min(k + 1, len(x) - 1)], PROBES)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(law(self.text).logpdf(x) + (np.log(x) if self.log else 0))

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Return ±√(2 log(highest density / density)), which for a normal law is its z-score."""
        size = np.sqrt(np.clip(2 * (self.top - self.log_density(x)), 0, LARGEST**2))
        return np.asarray(np.copysign(size, x - self.mode))
