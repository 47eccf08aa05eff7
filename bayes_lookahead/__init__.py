"""A black-box optimizer that tells you how sure it is.

Names load on first use, so that `--help` and worker processes start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_lookahead.version import __version__ as __version__

if TYPE_CHECKING:
    from bayes_lookahead import plots, problems
    from bayes_lookahead.comparison import compare
    from bayes_lookahead.driver import minimize
    from bayes_lookahead.driver.least_squares import least_squares
    from bayes_lookahead.errors import CheckpointError, NoiseWarning, ObjectiveError
    from bayes_lookahead.fit import fit_minimum
    from bayes_lookahead.inference.options import Priors
    from bayes_lookahead.optimizer import Optimizer
    from bayes_lookahead.result import Result, load
    from bayes_lookahead.scipy_bridge import scipy_method
    from bayes_lookahead.space import Choice, Parameter

__all__ = [
    "CheckpointError",
    "Choice",
    "NoiseWarning",
    "ObjectiveError",
    "Optimizer",
    "Parameter",
    "Priors",
    "Result",
    "compare",
    "fit_minimum",
    "least_squares",
    "load",
    "minimize",
    "plots",
    "problems",
    "scipy_method",
]

_HOMES = {
    "CheckpointError": "errors",
    "Choice": "space",
    "NoiseWarning": "errors",
    "ObjectiveError": "errors",
    "Optimizer": "optimizer",
    "Parameter": "space",
    "Priors": "inference.options",
    "Result": "result",
    "compare": "comparison",
    "fit_minimum": "fit",
    "least_squares": "driver.least_squares",
    "load": "result",
    "minimize": "driver",
    "scipy_method": "scipy_bridge",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
