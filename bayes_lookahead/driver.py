"""`minimize`: a loop over ask and tell."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from bayes_lookahead import checks
from bayes_lookahead.errors import ObjectiveError
from bayes_lookahead.evaluation.objective import Objective
from bayes_lookahead.evaluation.values import by_point
from bayes_lookahead.evaluation.workers import Workers
from bayes_lookahead.inference.options import Priors
from bayes_lookahead.optimizer import Optimizer, Trial
from bayes_lookahead.result import Result
from bayes_lookahead.space.parameters import plain_bounds
from bayes_lookahead.storage.files import PathLike


def progress_bar(progress: bool | None, total: int, unit: str, done: int = 0) -> tqdm:
    """With `progress=None`, a bar appears on a terminal once the work has lasted a second."""
    if progress is None:
        return tqdm(total=total, initial=done, unit=unit, disable=None, delay=1, leave=False)
    return tqdm(total=total, initial=done, unit=unit, disable=not checks.flag("progress", progress))


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    budget: int,
    *,
    args: Any = (),
    x0: Any = None,
    known: Any = None,
    constraints: Any = None,
    n_constraints: int = 0,
    rng: Any = None,
    intervals: int = 3,
    maximize: bool = False,
    confidence: float | None = None,
    noisy: bool = False,
    replications: int | None = None,
    workers: Any = 1,
    vectorized: bool = False,
    checkpoint: PathLike | None = None,
    on_error: str = "raise",
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool | None = None,
    name: str = "",
    refine: bool = True,
    n_initial: int | None = None,
    batch_size: int | None = None,
    strategy: str = "apcs0",
    inference: str = "hybrid",
    sampler: str = "quadrature",
    tail: str | int = "auto",
    priors: Priors | None = None,
) -> Result:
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
        budget, and are not evaluated again.
    constraints : LinearConstraint or NonlinearConstraint, or a list, optional
        scipy's, on the array `x`. They cost no budget, and `fun` is never called where one is
        broken by more than 1e-9.
    n_constraints : int
        `fun` returns `(value, [g1, ...])` with this many g. A point is feasible where all are <= 0.
    rng : int or numpy.random.Generator, optional
        One seed gives one result.
    intervals : int
        Into how many intervals each parameter's range is cut.
    maximize : bool
        Look for the maximum. Infinities and penalties change sides.
    confidence : float, optional
        Stop once `p_correct` reaches this.
    noisy : bool
        Call `fun(x, *args, seed=seed)`, and optimize its mean over seeds.
    replications : int, optional
        The number of common seeds for each point while a noisy run searches.
    workers : int, concurrent.futures.Executor or distributed.Client
        Where to evaluate. A count starts processes, and -1 one for each core.
    vectorized : bool
        `fun` takes an (n, D) array, or a dict of (n,) arrays, and returns n values.
    checkpoint : path, optional
        Record each evaluation there. The same call resumes, and may have a larger budget.
    on_error : {"raise", "fail"}
        Whether an exception in `fun` stops the run, or counts as a failed point.
    callback : callable, optional
        Gets `x`, `fun` and `nfev` in an OptimizeResult after each batch. To stop the run, it
        returns True or raises StopIteration.
    progress : bool, optional
        By default, long runs show a bar on a terminal.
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
    bounds = plain_bounds(bounds)
    objective = Objective(
        fun,
        args if isinstance(args, tuple) else (args,),
        isinstance(bounds, Mapping),
        checks.flag("noisy", noisy),
        checks.flag("vectorized", vectorized),
    )
    tolerant = checks.choice("on_error", on_error, ("raise", "fail")) == "fail"
    if callback is not None:
        callback = _checked(callback)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(contextlib.closing(Workers(workers, objective)))
        optimizer = Optimizer(
            bounds,
            budget,
            intervals=intervals,
            checkpoint=checkpoint,
            name=name,
            x0=x0,
            known=known,
            constraints=constraints,
            n_constraints=n_constraints,
            rng=rng,
            maximize=maximize,
            confidence=confidence,
            noisy=noisy,
            replications=replications,
            refine=refine,
            n_initial=n_initial,
            batch_size=batch_size,
            strategy=strategy,
            inference=inference,
            sampler=sampler,
            tail=tail,
            priors=priors,
            _workers=pool.count,
        )
        session = stack.enter_context(optimizer)._session
        bar = stack.enter_context(progress_bar(progress, session.budget, "eval", session.told))
        report = partial(_report, optimizer, objective.vectorized, tolerant, bar)
        try:
            while trials := optimizer.ask():
                size = math.ceil(len(trials) / pool.count) if vectorized else 1
                groups = _groups(trials, size, session.settings.n_constraints)
                pool.run(((group, objective.call_for(group)) for group in groups), report)
                if callback and _wants_to_stop(callback, optimizer):
                    break
        except BaseException as error:
            with contextlib.suppress(Exception):  # Nothing may hide the original error.
                error.result = optimizer.result()  # type: ignore[attr-defined]
            raise
    return optimizer.result()


def _checked(callback: Any) -> Callable[[OptimizeResult], Any]:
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


def _groups(trials: list[Trial], size: int, limits: int) -> Iterator[list[Trial]]:
    """None has as many points as there are constraints, whose axis would then be in doubt."""
    for start in range(0, len(trials), size):
        group = trials[start : start + size]
        yield from [group[:1], group[1:]] if len(group) == limits > 1 else [group]


def _report(
    optimizer: Optimizer,
    vectorized: bool,
    tolerant: bool,
    bar: tqdm,
    trials: list[Trial],
    value: Any,
    error: Exception | None,
) -> None:
    if error is not None:
        text = f"{type(error).__name__}: {error}"
        if not tolerant:
            where = optimizer._session.space.point_text(trials[0]._x)
            if len(trials) > 1:
                where = f"one of {len(trials)} points, the first being {where}"
            if trials[0].seed is not None:
                where += f" with seed {trials[0].seed}"
            problem = ObjectiveError(checks.printable(f"The objective failed at {where}. {text}"))
            problem.x = trials[0].x
            raise problem from error
        optimizer.tell(trials, [math.nan] * len(trials), error=text)
    elif not vectorized:
        optimizer.tell(trials[0], value)
    else:
        count = optimizer._session.settings.n_constraints
        optimizer.tell(trials, by_point(value, len(trials), count))
    bar.update(len(trials))


def _wants_to_stop(callback: Callable[[OptimizeResult], Any], optimizer: Optimizer) -> bool:
    session = optimizer._session
    x = session.space.public(session.best_x)
    fun = session.sign * session.best if session.best < math.inf else math.nan
    try:
        answer = callback(OptimizeResult(x=x, fun=fun, nfev=session.told))
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
