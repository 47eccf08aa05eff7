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
        budget. Only if a table has other columns, its best point is evaluated again as a check.
    objective : str, optional
        `fun` returns a dict of outputs, and this formula of them and of the parameters is what is
        optimized, as in "cost + 10 * wait".
    constraints : LinearConstraint, NonlinearConstraint or str, or a list, optional
        scipy's, on the array `x`, or comparisons such as "late <= 0.2". Those on the parameters
        alone cost no budget, and `fun` is never called where one is broken by more than 1e-9.
    n_constraints : int
        `fun` returns `(value, [g1, ...])` with this many g. A point is feasible where all are <= 0.
    rng : int or numpy.random.Generator, optional
        One seed gives one result.
    intervals : int
        Into how many intervals each parameter's range is cut.
    maximize : bool
        Look for the maximum. Infinities and penalties change sides.
    landscape : {"typical", "single", "hidden"}
        What kind of problem it is: the prior for a lower minimum that no search has found.
        "single" has one basin, so no other is looked for before a stop. If two minima turn up, the
        run warns and goes on as "typical". "hidden" may have narrow, deep wells.
    confidence : float, optional
        Stop once `p_correct` reaches this, and `missed_basin` is at most one minus this. With
        `landscape="single"` or `noisy`, the first is enough, and `p_feasible` must reach it too.
    tolerance : float, optional
        Makes `confidence` apply to `p_within(tolerance)` in place of `p_correct`.
    best_possible : float, optional
        A value that cannot be beaten, such as 0 for a loss. It bounds the draws, and reaching it
        ends the run. If a value beats it, the run warns and goes on without it.
    noisy : bool
        Call `fun(x, *args, seed=seed)`, and optimize its mean over seeds.
    replications : int, optional
        The least number of seeds on which a noisy search tries a point. The default is 1.
    workers : int, concurrent.futures.Executor or distributed.Client
        Where to evaluate. A count starts processes, and -1 one for each core.
    asynchronous : bool
        Give a worker its next point as soon as it is free. The run then depends on the timing.
    vectorized : bool
        `fun` takes an (n, D) array, or a dict of (n,) arrays, and returns n values.
    checkpoint : path, optional
        Record each evaluation there. The same call resumes, and may have another budget. Unless
        the objective is seen to be the same, one evaluation is repeated, and another value refused.
    same_objective : bool
        Take the checkpoint's values for this objective's, without that repeat.
    on_error : {"raise", "fail"}
        Whether an exception in `fun` stops the run, or counts as a failed point. With "fail", a
        streak of failures is tested by repeating a point that worked. If that fails too, the run
        stops with an ObjectiveError, and the streak is not charged.
    retries : int
        How many more tries a point gets after an exception. They cost no budget.
    timeout : float, optional
        Seconds after which an evaluation is stopped, as an error. It then runs in a process of
        its own, so `workers` must be a count.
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
        False runs the published method alone, without local search.
    n_initial : int, optional
        The size of the first uniform sample, the paper's N0.
    batch_size : int, optional
        Batches are filled to a multiple of this; by default, the number of workers. With
        `refine=False` it is the paper's increment.
    strategy : {"apcs0", "apcs1", "equal"}
        The lookahead's score. "equal" shares the budget out evenly, without the posterior.
    inference, sampler, tail, priors
        How each box's minimum is fitted; see `fit_minimum`.

    Returns
    -------
    Result
        The best point `x`, its `box`, `p_correct`, `minimum_interval` and `report`.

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


def optimize(fun: Callable[..., Any], bounds: Any, budget: int, options: Options) -> Result:
    """Run the loop of `minimize` and `least_squares`."""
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
