"""`minimize`: a loop over ask and tell."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeResult

from bayes_lookahead import checks
from bayes_lookahead.driver.loop import Loop
from bayes_lookahead.errors import ChangedObjectiveError, KnownError
from bayes_lookahead.evaluation.objective import Objective, invoke
from bayes_lookahead.evaluation.workers import Workers
from bayes_lookahead.options import DEFAULTS, ON_ERRORS, Options
from bayes_lookahead.result import Result
from bayes_lookahead.space.parameters import plain_bounds

MAX_RETRIES = 100


def minimize(fun: Callable[..., Any], bounds: Any, budget: int, **options: Any) -> Result:
    """Find the global minimum of `fun`, and say how sure that is.

    Parameters
    ----------
    fun : callable
        `fun(x, *args)` returns a number. `x` is a (D,) array, or a dict if `bounds` is a mapping.
        NaN, +inf and values from 1e100 up mark a failed point.
    bounds : sequence, mapping, DataFrame or scipy.optimize.Bounds
        A `(low, high)` pair, a `Parameter` or a `Choice` for each parameter.
    budget : int
        A hard cap on all evaluations. 200 for each parameter is a fair start.
    args : tuple
        Further arguments of `fun`.
    x0 : array_like, mapping, or a list of either, optional
        Points to evaluate first and to search from.
    known : Result, DataFrame, path, or a list of these, optional
        Earlier points with their values: a run, its file or checkpoint, or a table. They cost no
        budget. If a table may come from another problem, its best point is repeated as a check.
    objective : str, optional
        If `fun` returns a dict of outputs: the formula to optimize, in terms of those outputs and
        the parameters, such as "cost + 10 * wait".
    constraints : LinearConstraint, NonlinearConstraint or str, or a list, optional
        scipy's objects, which receive the array `x`, or comparisons such as "late <= 0.2". Those on
        the parameters alone cost no budget, and `fun` is never called where one is violated by
        more than 1e-9.
    n_constraints : int
        The number of constraint values that `fun` returns, as `(value, [g1, ...])`. A point is
        feasible if all are <= 0.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the run repeatable.
    intervals : int
        The number of equal intervals into which each parameter's range is cut. The result's `box`
        is one interval of each parameter, and `p_correct` the probability that it holds an optimum.
    maximize : bool
        Look for the maximum. Then -inf and values from -1e100 down mark a failed point.
    landscape : {"typical", "single", "hidden"}
        What to assume about minima that no search has found. "single" assumes one basin, so a run
        can stop without looking for another. If it finds two minima, it warns and goes on as
        "typical". "hidden" assumes that there may be deep minima in very narrow basins.
    confidence : float, optional
        Stop once `p_correct` reaches this probability, and `missed_basin` is at most one minus it.
        `landscape="single"` drops the second condition. A noisy run applies it to `missed_event`
        instead, and `p_feasible` must reach this probability too.
    tolerance : float, optional
        The smallest difference in the objective that matters. It needs `confidence`, which then
        applies to `p_within(tolerance)` in place of `p_correct`.
    best_possible : float, optional
        A value that cannot be beaten, such as 0 for a loss. It limits `minimum_interval`, and
        reaching it ends the run. If a value beats it, the run warns and drops the bound.
    noisy : bool
        Call `fun(x, *args, seed=seed)`, and optimize its mean over seeds.
    replications : int, optional
        The least number of seeds on which a noisy search tries a point. The default is 1.
    workers : int, concurrent.futures.Executor or distributed.Client
        Where to evaluate. A number starts that many processes, and -1 starts one for each core.
    asynchronous : bool
        Give a worker its next point as soon as it is free. The run then depends on the timing.
    vectorized : bool
        `fun` takes an (n, D) array, or a dict of (n,) arrays, and returns n values.
    checkpoint : path, optional
        A file that records each evaluation. Repeat the call to resume, with the same budget or
        another. If `fun` may have changed, one evaluation is repeated, and a different value
        raises CheckpointError.
    same_objective : bool
        Skip that check, and trust the checkpoint's values.
    on_error : {"raise", "fail"}
        Whether an exception in `fun` stops the run, or counts as a failed point. With "fail", a
        streak of failures makes the run repeat a point that worked. If that fails too, the run
        stops with an ObjectiveError, and the streak does not count against the budget.
    retries : int
        How many more tries a point gets after an exception. They cost no budget.
    timeout : float, optional
        Seconds after which an evaluation is stopped, which counts as an exception. With a timeout,
        `fun` runs in a separate process, so `workers` must be a number.
    max_time : float, optional
        Seconds after which no evaluation is started. Those under way are waited for.
    callback : callable, optional
        Gets `x`, `fun` and `nfev` in an OptimizeResult after each batch. To stop the run, it
        returns True or raises StopIteration.
    progress : bool or "log", optional
        By default, long runs show a bar on a terminal. "log" writes a line now and then.
    name : str
        The problem's name in reports. A checkpoint of another name is refused.
    refine : bool
        False runs the algorithm of Linz, Huang and Zabinsky (2015), without local search.
    n_initial : int, optional
        The size of the initial random sample, N0 in that paper.
    batch_size : int, optional
        The search asks for a multiple of this many points at once. The default is the number of
        workers. With `refine=False`, it is the number of points that each step allocates.
    strategy : {"apcs0", "apcs1", "equal"}
        How the budget is allocated: by the paper's zero-level or one-level lookahead, or in equal
        shares.
    inference, sampler, tail, priors
        How each box's Weibull is fitted; see `fit_minimum`.

    Returns
    -------
    Result
        The best point `x` and its value `fun`, with `p_within`, `minimum_interval` and `report`.

    Raises
    ------
    ObjectiveError, CheckpointError
        Their `result` holds the run so far. So does that of a KeyboardInterrupt.

    Examples
    --------
    >>> r = minimize(lambda x: (x[0] - 2) ** 2 + x[1] ** 2, [(-3, 3)] * 2, budget=400, rng=0)
    >>> r.box.tolist()
    [[1.0, 3.0], [-1.0, 1.0]]
    """
    return optimize(fun, bounds, budget, Options.of(options))


def optimize(fun: Callable[..., Any], bounds: Any, budget: int, options: Options) -> Any:
    """Run the loop of `minimize`, `least_squares` and `pareto`, and return the result."""
    given = _for_calling(options)
    bounds = plain_bounds(bounds)
    objective = Objective(
        fun, given.args, isinstance(bounds, Mapping), given.noisy, given.vectorized
    )
    limits = given.timeout, given.batch_size, given.max_time
    pool = Workers(given.workers, invoke, (fun, *given.args), *limits)
    with contextlib.closing(pool), Loop(objective, bounds, budget, given, pool) as loop:
        try:
            loop.run()
        except (ChangedObjectiveError, KnownError):  # The run so far is another objective's.
            raise
        except BaseException as error:
            with contextlib.suppress(Exception):  # Nothing may hide the original error.
                error.result = loop.result()  # type: ignore[attr-defined]
            raise
    return loop.result()


def show_options(function: Any) -> None:
    """Let `help` and `inspect` list each option with its default."""
    signature = inspect.signature(function)
    keyword = inspect.Parameter.KEYWORD_ONLY
    *leading, _ = signature.parameters.values()
    options = [inspect.Parameter(name, keyword, default=value) for name, value in DEFAULTS.items()]
    function.__signature__ = signature.replace(parameters=leading + options)


show_options(minimize)


def _for_calling(given: Options) -> Options:
    """Return the options, with those about calling the objective checked."""
    if given.progress not in (None, "log"):
        checks.flag("progress, unless it is 'log',", given.progress)
    if given.batch_size is not None:
        checks.whole("batch_size", given.batch_size, 1, checks.MAX_BUDGET)
    return replace(
        given,
        args=given.args if isinstance(given.args, tuple) else (given.args,),
        noisy=checks.flag("noisy", given.noisy),
        vectorized=checks.flag("vectorized", given.vectorized),
        on_error=checks.choice("on_error", given.on_error, ON_ERRORS),
        retries=checks.whole("retries", given.retries, 0, MAX_RETRIES),
        timeout=checks.seconds("timeout", given.timeout),
        max_time=checks.seconds("max_time", given.max_time),
        callback=None if given.callback is None else _checked(given.callback),
    )


def _checked(callback: Any) -> Callable[[OptimizeResult], Any]:
    """Return the user's callback as a function of one OptimizeResult, or refuse it."""
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}.")
    try:
        signature = inspect.signature(callback, follow_wrapped=False)
    except (TypeError, ValueError):
        return callback  # type: ignore[no-any-return]
    with contextlib.suppress(TypeError):
        signature.bind(None)
        return callback  # type: ignore[no-any-return]
    with contextlib.suppress(TypeError):
        signature.bind(intermediate_result=None)
        return lambda result: callback(intermediate_result=result)
    raise TypeError(
        "callback must take one argument, an OptimizeResult with x, fun and nfev, but its "
        f"signature is {signature}."
    )
