"""The best design under each option of each Choice, and the chance that the option wins."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_lookahead.checks import unclashed
from bayes_lookahead.space import Space

if TYPE_CHECKING:
    from bayes_lookahead.result.result import Result

#: What became of an option. Only the first two have a value.
BEST = "best"
FEASIBLE = "feasible"
DROPPED = "dropped"
INFEASIBLE = "none feasible"
FAILED = "all failed"
UNTRIED = "never tried"


class Best(NamedTuple):
    """The best design with one option."""

    status: str
    value: float = np.nan
    x: np.ndarray | None = None


class Option(NamedTuple):
    """One row of `Result.by_option`. `x` is its best design, if it has a feasible one."""

    choice: str
    option: Any
    probability: float
    value: float
    evaluations: int
    status: str
    x: np.ndarray | None


def having(space: Space, x: np.ndarray, i: int, k: int) -> np.ndarray:
    """Return the numbers of the points that have option k of parameter i."""
    return np.flatnonzero((x[:, i] == k) & space.conditions.present(x)[:, i])


def _chances(run: "Result", d: int) -> np.ndarray:
    """Return each option's probability: NaN if the best point lacks the Choice or ignores it."""
    name = run.space.free_names[d]
    if not run.has_draws or name not in run.params or name in run.effects:
        return np.full(run.space.counts[d], np.nan)
    return run.observed.option_chances(d)


def options(run: "Result") -> list[Option]:
    """Return the options Choice by Choice: that of the best point, and then by value."""
    space = run.space
    x = run.all_points["x"].to_numpy()
    found = []
    for d in np.flatnonzero(space.unordered).tolist():
        i = space.free[d]
        own = []
        for k, chance in enumerate(_chances(run, d).tolist()):
            count = len(having(space, x, i, k))
            chosen = run.has_draws and len(having(space, run.point[None], i, k))
            status, value, design = (
                Best(BEST, run.fun, run.point) if chosen else run.observed.best_with(i, k)
            )
            option = space.choices[i].options[k]
            own.append(Option(space.names[i], option, chance, value, count, status, design))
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
