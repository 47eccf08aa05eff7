"""`pareto`: the trade-off between several objectives."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bayes_lookahead.driver.minimize import optimize, show_options
from bayes_lookahead.options import Options
from bayes_lookahead.result import ParetoResult
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.search.observed.front.settings import check_for_a_front


def pareto(
    fun: Callable[..., Any], bounds: Any, budget: int, objectives: Mapping[str, str], **options: Any
) -> ParetoResult:
    """Find the Pareto front of two to four objectives, and say how much better it could be.

    Parameters
    ----------
    fun : callable
        `fun(x, *args)` returns a dict of named outputs. NaN, in its place or in an objective,
        marks a failed point. The same point must always give the same outputs.
    bounds, budget
        As in `minimize`. 20 evaluations for each parameter show the shape of most fronts.
    objectives : mapping
        For each objective, "min" or "max". A key is an output's name, or a formula of the outputs
        and the parameters.
    **options
        Those of `minimize`, except `objective`, `maximize`, `best_possible`, `landscape`, `refine`
        and those of noisy runs. Limits on the objectives, in `constraints`, say which part of the
        front is of interest. `confidence` needs a `tolerance` for each objective, by name, and
        stops the run once `p_within(tolerance)` reaches it. A `callback` gets the whole front, with
        a row of `x` and of `fun` for each design.

    Returns
    -------
    ParetoResult
        The designs in `front`, with `p_within`, `choose` and `report`.

    Raises
    ------
    ObjectiveError, CheckpointError
        As in `minimize`. The first is raised too if one point gives two different values.

    Examples
    --------
    >>> def beam(p):
    ...     return {"mass": p["width"] * p["height"], "sag": 1 / (p["width"] * p["height"] ** 3)}
    >>> bounds = {"width": (1, 2), "height": (1, 3)}
    >>> r = pareto(beam, bounds, 30, {"mass": "min", "sag": "min"}, rng=0)
    >>> list(r.front)
    ['width', 'height', 'mass', 'sag']
    >>> r.p_within({"mass": 1, "sag": 0.2}) > 0.8
    True
    """
    given = replace(Options.of(options), objectives=Objectives.checked(objectives))
    check_for_a_front(given)  # Before `fun` is refused for taking no seed.
    result: ParetoResult = optimize(fun, bounds, budget, given)
    return result


show_options(pareto)
