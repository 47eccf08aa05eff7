"""The searches, the decisions and the evidence behind each, as xarray datasets and back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.search.boxes.evidence import TYPICAL_STEEPNESS, Evidence, padded
from bayes_lookahead.search.boxes.posterior import TYPICAL_EFFORT
from bayes_lookahead.search.local.ends import KINDS, End
from bayes_lookahead.search.policy.choice import Choice
from bayes_lookahead.search.policy.effort import ACTIONS, LEAVE, STAY, Effort
from bayes_lookahead.space import Space

#: The axes of those fields of the evidence that have any.
AXES = {
    "rises": ("end",),
    "points": ("end", "dimension"),
    "hits": ("kind",),
    "misses": ("kind",),
    "left": ("departure", "dimension"),
}
#: What a run that was saved in format version 2 is taken to have shown.
NOT_IN_VERSION_2 = {"steepness": TYPICAL_STEEPNESS, "effort": TYPICAL_EFFORT}


class Decision(NamedTuple):
    evaluations: int
    budget_left: int
    evidence: Evidence
    effort: Effort
    route: str
    choice: Choice


def generator(seed: int, number: int) -> np.random.Generator:
    """Each decision has draws of its own, which its stored evidence is enough to make again."""
    return np.random.default_rng([seed, 5, number])


def _text(items: Sequence[str]) -> np.ndarray:
    return np.array(items, dtype=object if len(items) else str)


def searches_table(space: Space, ends: Sequence[End], sign: float) -> xr.Dataset:
    ends = [end for end in ends if end.value < np.inf]

    def points(rows: list[np.ndarray]) -> tuple[tuple[str, str], np.ndarray]:
        return ("search", "parameter"), space.to_user(np.reshape(rows, (-1, space.dimensions)))

    return xr.Dataset(
        {
            "kind": ("search", _text([KINDS[end.kind] for end in ends])),
            "start": points([end.start for end in ends]),
            "x": points([end.final.point for end in ends]),
            "value": ("search", sign * np.array([end.final.value for end in ends])),
            "converged": ("search", np.array([end.final.settled for end in ends], dtype=bool)),
            "finished": ("search", np.array([end.closed for end in ends], dtype=bool)),
        }
    )


def decisions_table(space: Space, rows: Sequence[Decision]) -> xr.Dataset:
    def column(values: list[Any], dtype: Any, **axes: int) -> tuple[tuple[str, ...], np.ndarray]:
        return ("decision", *axes), np.array(values, dtype=dtype).reshape(-1, *axes.values())

    scores = column([row.choice.apcs for row in rows], float, action=len(ACTIONS))
    return xr.Dataset(
        {
            "step": ("decision", _text([ACTIONS[row.choice.action] for row in rows])),
            "route": ("decision", _text([row.route for row in rows])),
            "evaluations": column([row.evaluations for row in rows], int),
            "budget_left": column([row.budget_left for row in rows], int),
            "probability": column([row.choice.probability for row in rows], float),
            "score": scores,
            "stay": ("decision", scores[1][:, STAY]),
            "leave": ("decision", scores[1][:, LEAVE]),
            "cell": column(
                [row.choice.cells[0] for row in rows], np.int8, dimension=space.dimensions
            ),
            "spent": column([row.effort.spent for row in rows], float, action=len(ACTIONS)),
            "unfinished": column([row.effort.unfinished for row in rows], bool),
        },
        {"action": _text(ACTIONS)},
    )


def evidence_table(looks: Sequence[Evidence]) -> xr.Dataset:
    """One look for each decision, and last the one that the result rests on."""
    columns = zip(Evidence._fields, zip(*looks, strict=True), strict=True)
    return xr.Dataset(
        {name: (("look", *AXES.get(name, ())), padded(column)) for name, column in columns},
        {"kind": _text(KINDS)},
    )


def evidence_at(table: xr.Dataset, look: int) -> Evidence:
    stored = {name: table[name].to_numpy()[look] for name in Evidence._fields if name in table}
    fields: dict[str, Any] = NOT_IN_VERSION_2 | stored
    known = np.isfinite(fields["rises"])
    fields["rises"], fields["points"] = fields["rises"][known], fields["points"][known]
    fields["left"] = fields["left"][np.isfinite(fields["left"]).all(axis=1)]
    return Evidence(**fields)
