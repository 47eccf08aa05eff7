"""`compare`: the hybrid, Bayesian and MLE paths side by side."""

from collections.abc import Callable, Sequence
from typing import Any

from bayes_lookahead.comparison.experiment import run_experiment
from bayes_lookahead.comparison.refit import Refit, refit
from bayes_lookahead.comparison.summary import Experiment
from bayes_lookahead.options import INFERENCES
from bayes_lookahead.problems import Problem
from bayes_lookahead.result import ParetoResult, Result


def refuse_a_front(fun: Any, options: dict[str, Any]) -> None:
    if isinstance(fun, ParetoResult) or "objectives" in options:
        raise ValueError("compare takes a problem or a run with one objective, and not a front.")


def compare(
    fun: Callable[..., Any] | Result,
    bounds: Any = None,
    budgets: int | Sequence[int] | None = None,
    *,
    seeds: int = 20,
    inferences: Sequence[str] = INFERENCES,
    strategies: Sequence[str] = ("apcs0",),
    optimum: Any = None,
    minimum: float | None = None,
    workers: Any = 1,
    progress: bool | None = None,
    **options: Any,
) -> Experiment | Refit:
    """Run each path on paired seeds, or refit a finished run under each.

    The runs are of the published method, or with `refine=True` of the default search. Their cost
    is printed first.

    Parameters
    ----------
    fun : callable, problems.Problem or Result
        A shipped problem brings its bounds and optimum. A Result needs no other argument and no
        new evaluation.
    bounds
        As for `minimize`.
    budgets : int or sequence of int
    seeds : int
        How many runs each path gets at each budget. Paths share seeds, and so first samples.
    inferences, strategies : sequence of str
        Every combination is a path. The first is the baseline of the paired differences.
    optimum : array_like or mapping, optional
        The best point. Without it, the paths are compared by their best values.
    minimum : float, optional
        The best value, to check the intervals against.
    workers : int, concurrent.futures.Executor or distributed.Client
        Whole runs go to the workers.
    progress : bool, optional
        False also silences the cost.
    **options
        For `minimize`. `rng` is the first seed, and `checkpoint` a folder.

    Returns
    -------
    Experiment or Refit
        Either has `dataset` (xarray), `table()` (pandas) and `plot()` (matplotlib).

    Examples
    --------
    >>> from bayes_lookahead.problems import H2
    >>> compare(H2, budgets=[60], seeds=2, progress=False).dataset["inference"].values.tolist()
    ['hybrid', 'bayes', 'mle']
    """
    refuse_a_front(fun, options)
    if isinstance(fun, Result):
        if bounds is not None or budgets is not None or options:
            raise TypeError("A finished run is refitted as it is: pass it alone.")
        return refit(fun, inferences)
    if isinstance(fun, Problem) and (bounds is None or bounds is fun.bounds):
        bounds = fun.bounds
        options = {"vectorized": True, **options}
        if not options.get("maximize"):
            optimum = fun.x if optimum is None else optimum
            minimum = fun.minimum if minimum is None else minimum
    if bounds is None or budgets is None:
        raise TypeError(
            "compare needs bounds and budgets, as in compare(fun, bounds, budgets=[500])."
        )
    paths = inferences, strategies
    return run_experiment(
        fun, bounds, budgets, seeds, paths, (optimum, minimum), workers, progress, options
    )
