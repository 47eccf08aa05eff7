"""`scipy_method`: `minimize` as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult, OptimizeWarning

from bayes_lookahead import checks
from bayes_lookahead.driver.minimize import minimize
from bayes_lookahead.options import DEFAULTS
from bayes_lookahead.space import Space
from bayes_lookahead.space.parameters import plain_bounds

#: The budget for each parameter without `maxfev`, and the confidence that goes with `tol`.
PER_PARAMETER = 200
CONFIDENCE = 0.9
#: What scipy's methods call the budget.
BUDGETS = ("maxfev", "maxfun", "budget")
#: scipy passes these to every custom method.
UNUSED = ("jac", "hess", "hessp")
#: scipy's `status` after a callback has raised StopIteration.
STOPPED = 99


def _bounds(given: Any, size: int) -> list[Any]:
    if given is None:
        raise ValueError("scipy_method needs bounds: a finite (low, high) for each parameter.")
    if isinstance(bounds := plain_bounds(given), Mapping) or len(bounds) not in (1, size):
        raise ValueError(
            f"bounds must be a list with one entry, or one for each of the {size} in x0."
        )
    return list(bounds) * (size // len(bounds))


def _constraint(given: Any) -> Any:
    """Return a dict, whose "ineq" means fun(x, *args) >= 0, as scipy's object."""
    if not isinstance(given, Mapping):
        return given
    kind = checks.choice("A constraint's type", str(given.get("type")).lower(), ("eq", "ineq"))
    if not callable(function := given.get("fun")):
        raise ValueError("A constraint's dict needs a function under 'fun'.")
    args = given.get("args", ())
    return NonlinearConstraint(lambda x: function(x, *args), 0, 0 if kind == "eq" else np.inf)


def _start(x0: np.ndarray, bounds: list[Any], constraints: list[Any]) -> np.ndarray:
    """Return `x0` or, as scipy lets it be infeasible, a feasible point near it if one is found."""
    space = Space(bounds, 2, constraints)
    if space.choices:
        return x0
    x = space.nearest(np.array([x0], dtype=float))[0]
    if not space.allows(x).all():
        x = space.to_user(space.project(space.to_unit(x)))
    return x[space.allows(x)]


class _Callback:
    """Counts the batches, and calls the user's function in the way that its signature asks for."""

    def __init__(self, function: Callable[..., Any] | None) -> None:
        self.function = function
        self.count = 0
        self.stopped = False
        try:
            self.parameters = dict(inspect.signature(function).parameters) if function else {}
        except ValueError:  # A built-in, such as `list.append`.
            self.parameters = {}
        needed = [
            one
            for one in self.parameters.values()
            if one.default is one.empty and one.kind <= one.POSITIONAL_OR_KEYWORD
        ]
        #: Whether it is of trust-constr's kind, `(x, state)`, which returns True to stop.
        self.takes_state = len(needed) == 2

    def __call__(self, state: OptimizeResult) -> None:
        self.count += 1
        state.nit = self.count
        if self.function is None or np.isnan(state.fun):
            return
        try:
            if set(self.parameters) == {"intermediate_result"}:
                self.function(intermediate_result=state)
            elif not self.takes_state:
                self.function(state.x)
            elif self.function(state.x, state):
                raise StopIteration
        except StopIteration:
            self.stopped = True
            raise


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Run `minimize` for `scipy.optimize.minimize(..., method=scipy_method)`.

    Parameters
    ----------
    fun, x0, args, bounds, constraints, callback
        As in scipy. The bounds must be finite. Derivatives are not used.
    tol : float, optional
        Stop once the best value is within this of the minimum, with a `confidence` of 0.9.
    disp : bool
        Print the result.
    **options
        `maxfev` is the budget, by default 200 for each parameter. The others are `minimize`'s.

    Returns
    -------
    OptimizeResult
        Beside scipy's fields it has `p_correct`, and our whole `result`.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> r = minimize(rosen, [0, 0], method=scipy_method, bounds=[(-2, 2)] * 2, options={"rng": 0})
    >>> r.x.round(3).tolist(), r.nfev
    ([1.0, 1.0], 400)
    """
    bounds = _bounds(bounds, np.size(x0))
    several = (
        [constraints]
        if isinstance(constraints, Mapping) or not np.iterable(constraints)
        else constraints
    )
    constraints = [_constraint(one) for one in several if one is not None]
    budgets = [options[key] for key in BUDGETS if options.get(key) is not None]
    if unknown := [key for key in options if key not in (*DEFAULTS, *BUDGETS, *UNUSED)]:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}. The budget is set by maxfev.",
            OptimizeWarning,
            stacklevel=3,
        )
    given = {key: value for key, value in options.items() if key in DEFAULTS}
    if tol is not None and not given.get("noisy"):
        given = {"tolerance": tol, "confidence": CONFIDENCE} | given
    watch = _Callback(callback)
    given |= {"x0": _start(x0, bounds, constraints), "constraints": constraints, "callback": watch}
    r = minimize(fun, bounds, min(budgets, default=PER_PARAMETER * len(bounds)), args=args, **given)
    if disp:
        print(r)
    return OptimizeResult(
        **{key: getattr(r, key) for key in ("x", "fun", "nfev", "maxcv", "p_correct")},
        success=r.success and not watch.stopped,
        status=STOPPED if watch.stopped else int(not r.success),
        message="`callback` raised `StopIteration`." if watch.stopped else r.message,
        nit=watch.count,
        result=r,
    )
