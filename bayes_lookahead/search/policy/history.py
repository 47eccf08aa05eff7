"""The searches, the decisions and the data behind each, as xarray datasets and back."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.inference.multistart import Constants, Minima
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.local.results import LocalResult
from bayes_lookahead.search.policy.decision import Decision, DecisionInputs
from bayes_lookahead.search.posterior.fits import BLOCKS
from bayes_lookahead.space import Space

ACTIONS = ("stay", "leave")
#: In place of a search's number: a new one, and the surrogate.
NEW = -1
SURROGATE = -2
#: The axes of those fields of `Minima` and `DecisionInputs` that have any.
AXES = {
    "excesses": ("lowest",),
    "counts": ("minimum",),
    "option_chances": ("option",),
    "option_gains": ("option",),
    "option_shortfalls": ("any_option",),
    "same_options": ("neighbour",),
    "hits": ("start",),
    "misses": ("start",),
    "point": ("dimension",),
    "scatter": ("dimension",),
    "blocks": ("paused", "block"),
    "sizes": ("paused",),
    "quantiles": ("quantile",),
    "surrogate": ("surrogate_draw",),
}


class Entry(NamedTuple):
    """A decision as the run keeps it."""

    evaluations: int
    budget_left: int
    minima: Minima
    inputs: DecisionInputs
    decision: Decision
    #: The paused searches' results.
    results: list[LocalResult]
    #: The evaluations that each of those went on to get, and last those of new searches.
    spent: np.ndarray


def padded(arrays: Sequence[Any], rank: int) -> np.ndarray:
    """Stack arrays of this rank. Where their shapes differ, the short ones end in NaN."""
    shapes = {np.shape(array) for array in arrays}
    if len(shapes) == 1:
        return np.array(arrays)
    table = np.full((len(arrays), *np.max([(0,) * rank, *shapes], axis=0).astype(int)), np.nan)
    for row, array in zip(table, arrays, strict=True):
        row[tuple(map(slice, np.shape(array)))] = array
    return table


def blocks_table(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Return block minima as (search, block), ending in NaN."""
    table = np.full((len(samples), BLOCKS), np.nan)
    for row, sample in zip(table, samples, strict=True):
        row[: len(sample)] = sample
    return table


def text_array(items: Any) -> np.ndarray:
    """Return strings as an array that netCDF can store, also if there are none."""
    return np.array(items, dtype=object if np.size(items) else str)


def _columns(axis: str, names: Sequence[str], rows: Sequence[Any]) -> dict[str, Any]:
    axes = {name: AXES.get(name, ()) for name in names}
    return {
        name: ((axis, *more), padded([getattr(row, name) for row in rows], len(more)))
        for name, more in axes.items()
    }


def _row(table: xr.Dataset, names: Sequence[str], index: int) -> dict[str, Any]:
    fields = {name: table[name].to_numpy()[index] for name in names}
    for name, value in fields.items():
        if name in AXES:  # Drop the padding.
            fields[name] = value[~np.isnan(value).all(axis=tuple(range(1, value.ndim)))]
    return fields


def searches_table(space: Space, results: Sequence[LocalResult], sign: float) -> xr.Dataset:
    """Return one row for each search that has a feasible point."""
    results = [result for result in results if result.value < np.inf]

    def points(rows: list[np.ndarray]) -> tuple[tuple[str, str], np.ndarray]:
        return ("search", "parameter"), space.to_user(np.reshape(rows, (-1, space.dimensions)))

    return xr.Dataset(
        {
            "kind": ("search", text_array([result.kind.value for result in results])),
            "uniform": (
                "search",
                np.array([result.origin is Start.UNIFORM for result in results], bool),
            ),
            "start": points([result.start for result in results]),
            "x": points([result.final.point for result in results]),
            "value": ("search", sign * np.array([result.final.value for result in results])),
            "converged": (
                "search",
                np.array([result.final.converged for result in results], dtype=bool),
            ),
            "finished": ("search", np.array([result.finished for result in results], dtype=bool)),
        }
    )


def decisions_table(
    space: Space, rows: Sequence[Entry], results: Sequence[LocalResult]
) -> xr.Dataset:
    """Return one row for each decision. Contender 0 is a new search or the surrogate."""
    numbers = {
        result: k for k, result in enumerate(result for result in results if result.value < np.inf)
    }
    made = [row.decision.allocation for row in rows]
    routes = [[*row.decision.routes, "posterior"][0] for row in rows]

    def column(values: list[Any], dtype: Any, **axes: int) -> tuple[tuple[str, ...], np.ndarray]:
        return ("decision", *axes), np.array(values, dtype=dtype).reshape(-1, *axes.values())

    def by_contender(values: list[Any]) -> tuple[tuple[str, str], np.ndarray]:
        return ("decision", "contender"), padded([np.roll(v, 1) for v in values], 1)

    def searches(row: Entry) -> list[int]:
        last = SURROGATE if len(row.inputs.surrogate) else NEW
        return [*(numbers.get(result, NEW) for result in row.results), last]

    return xr.Dataset(
        {
            "step": ("decision", text_array([one.action for one in made])),
            "route": ("decision", text_array(routes)),
            "evaluations": column([row.evaluations for row in rows], int),
            "budget_left": column([row.budget_left for row in rows], int),
            "probability": column([row.decision.probability for row in rows], float),
            "score": column([(one.stay, one.leave) for one in made], float, action=2),
            "cell": column(
                [space.cell(row.minima.point) for row in rows], np.int8, dimension=space.dimensions
            ),
            "search": by_contender([searches(row) for row in rows]),
            "overlap": by_contender([one.overlap for one in made]),
            "share": by_contender([one.shares for one in made]),
            "spent": by_contender([row.spent for row in rows]),
            **_columns("decision", DecisionInputs._fields, [row.inputs for row in rows]),
        },
        {"action": text_array(ACTIONS)},
    )


def inputs_at(table: xr.Dataset, decision: int) -> DecisionInputs:
    """Read back what one decision of `decisions_table` rested on."""
    return DecisionInputs(**_row(table, DecisionInputs._fields, decision))


def evidence_table(looks: Sequence[Minima], constants: Constants) -> xr.Dataset:
    """Return one look for each decision, and last the one that the result rests on."""
    starts = text_array([start.name.lower() for start in Start])
    attrs = {"constants": json.dumps(constants._asdict())}
    return xr.Dataset(_columns("look", Minima._fields, looks), {"start": starts}, attrs)


def constants_of(table: xr.Dataset) -> Constants:
    """Read back the constants that a table was stored with."""
    return Constants(**json.loads(table.attrs["constants"]))


def minima_at(table: xr.Dataset, look: int) -> Minima:
    """Read back one look of `evidence_table`."""
    return Minima(**_row(table, Minima._fields, look))
