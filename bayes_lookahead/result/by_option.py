"""The best design under each option of each Choice, and the chance that the option wins."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_lookahead.checks import unclashed

if TYPE_CHECKING:
    from bayes_lookahead.result.result import Result

#: What became of an option. Only the first two have a value.
BEST = "best"
FEASIBLE = "feasible"
DROPPED = "dropped"
INFEASIBLE = "none feasible"
FAILED = "all failed"
UNTRIED = "never tried"


class Option(NamedTuple):
    """One row of `Result.by_option`. `x` is its best design, if it has a feasible one."""

    choice: str
    option: Any
    probability: float
    value: float
    evaluations: int
    status: str
    x: np.ndarray | None


def _chances(run: "Result", d: int) -> np.ndarray:
    """Return each option's share of the draws: of the optimum, or in a fit of the posterior.

    A Choice that the best point lacks, or that has no effect there, has none.
    """
    space = run.space
    name = space.free_names[d]
    count = space.counts[d]
    if not run.has_draws or name not in run.params or name in run.effects:
        return np.full(count, np.nan)
    if not run.is_fit:
        return np.asarray(run.p_interval.to_numpy()[d, :count])
    if "options" not in run.tree["fit"]:
        return np.full(count, np.nan)
    drawn = run.tree["fit"]["options"].to_numpy()[list(space.choices).index(space.free[d])]
    return np.asarray(np.bincount(drawn, minlength=count) / len(drawn))


def _with(run: "Result", x: np.ndarray, i: int, k: int) -> np.ndarray:
    """Return the numbers of the points that have option k of parameter i."""
    return np.flatnonzero((x[:, i] == k) & run.space.conditions.present(x)[:, i])


def _best(run: "Result", i: int, k: int, rows: np.ndarray) -> tuple[str, float, np.ndarray | None]:
    """Return an option's status, best value and best design, given the `rows` that have it.

    With noise a single value may be lucky, so only a finalist has a value: its estimated mean.
    """
    if run.has_draws and len(_with(run, run.point[None], i, k)):
        return BEST, run.fun, run.point
    if "finalists" in run.tree.children:
        node = run.tree["finalists"]
        x = node["x"].to_numpy()
        means = node["mean"].to_numpy()
        own = _with(run, x, i, k)
        feasible = own[node["p_feasible"].to_numpy()[own] >= 0.5] if "p_feasible" in node else own
        if len(feasible):
            best = feasible[np.argmin(run.sign * means[feasible])]
            return FEASIBLE, float(means[best]), x[best]
        if len(own):
            return INFEASIBLE, np.nan, None
    if not len(rows):
        return UNTRIED, np.nan, None
    best = rows[run.scores[rows].argmin()]
    if run.scores[best] == np.inf:
        return FAILED if run.all_points["failed"][rows].all() else INFEASIBLE, np.nan, None
    design = run.all_points["x"].to_numpy()[best]
    if run.settings.noisy:
        return DROPPED, np.nan, design
    return FEASIBLE, float(run.sign * run.scores[best]), design


def options(run: "Result") -> list[Option]:
    """Return the options Choice by Choice: that of the best point, and then by value."""
    space = run.space
    x = run.all_points["x"].to_numpy()
    found = []
    for d in np.flatnonzero(space.unordered).tolist():
        i = space.free[d]
        own = []
        for k, chance in enumerate(_chances(run, d).tolist()):
            rows = _with(run, x, i, k)
            status, value, design = _best(run, i, k, rows)
            option = space.choices[i].options[k]
            own.append(Option(space.names[i], option, chance, value, len(rows), status, design))
        found += sorted(
            own, key=lambda o: (o.status != BEST, np.nan_to_num(run.sign * o.value, nan=np.inf))
        )
    return found


def table(run: "Result") -> pd.DataFrame:
    """Return `Result.by_option`."""
    names = run.space.names
    rows = options(run)
    designs = [{} if row.x is None else run.space.mapping(row.x) for row in rows]
    columns = {
        unclashed(field, names): pd.Series(
            [getattr(row, field) for row in rows], dtype=object if field == "option" else None
        )
        for field in Option._fields[:-1]
    }
    for i, name in enumerate(names):
        values = [design.get(name, np.nan) for design in designs]
        columns[name] = pd.Series(values, dtype=object if i in run.space.choices else None)
    return pd.DataFrame(columns)
