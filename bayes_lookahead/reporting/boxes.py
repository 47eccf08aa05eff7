"""The boxes of a finished run, with the uniform values that were fitted in each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.inference.estimate import Sample
from bayes_lookahead.search.engine.ledger import Pool
from bayes_lookahead.space import Space, child

if TYPE_CHECKING:
    from bayes_lookahead.result import Result


@dataclass
class Subject:
    """A sample to diagnose, in the search's sign, and the draws that the run used for it."""

    label: str
    sample: Sample
    alpha: np.ndarray | None = None
    route: str = ""
    reason: str = ""
    shape: float = np.nan
    #: The best value that local search had found in the box. It capped the draws.
    found: float = np.inf


def pool(result: "Result", box: np.ndarray, drawn: int | None = None) -> Pool:
    """The box's share of the first `drawn` uniform points."""
    cells, regions, values = (
        result.tree["uniform"][n].to_numpy()[:drawn] for n in ("cell", "region", "value")
    )
    return Pool.of(box, cells, regions, result._sign * values)


def deciding(result: "Result") -> list[list[Subject]]:
    """For each split that the probabilities rest on, its intervals."""
    if "draws" not in result.tree.children:
        return []
    space, sign, draws = result._space, result._sign, result.tree["draws"].to_dataset()
    draws = draws.isel(split=draws["deciding"].to_numpy())
    table = {name: variable.to_numpy() for name, variable in draws.items()}
    splits = []
    for s, (box, d) in enumerate(zip(table["box"], table["along"], strict=True)):
        samples = pool(result, box, table["drawn"][s]).split(d, space.counts[d])
        splits.append(
            [
                Subject(
                    space.label(child(box, d, m)),
                    sample,
                    sign * table["alpha"][s, m],
                    found=sign * table["found"][s, m],
                    **{name: table[name][s, m] for name in ("route", "reason", "shape")},
                )
                for m, sample in enumerate(samples)
            ]
        )
    return splits


def _box(space: Space, given: Any) -> np.ndarray:
    if not isinstance(given, Mapping):
        example = {space.free_names[0]: 0}
        raise TypeError(f"A box maps names to interval numbers, such as {example}, not {given!r}.")
    box = space.root()
    for name, interval in given.items():
        d = space.free_names.index(checks.choice("A box's parameter", name, space.free_names))
        box[d] = checks.whole(f"The interval of {name}", interval, 0, space.counts[d] - 1)
    return box


def subjects(result: "Result", boxes: Any) -> list[Subject]:
    if "uniform" not in result.tree.children:
        raise ValueError(f"There is nothing to diagnose. {result.message}")
    space, used = result._space, {s.label: s for split in deciding(result) for s in split}
    if boxes is None:
        return [
            Subject(space.label(space.root()), pool(result, space.root()).whole()),
            *used.values(),
        ]
    wanted = [_box(space, box) for box in ([boxes] if isinstance(boxes, Mapping) else boxes)]
    if not wanted:
        raise ValueError("boxes is empty. Leave it out for the boxes that decided the run.")
    labelled = {space.label(box): box for box in wanted}
    return [
        used.get(label) or Subject(label, pool(result, box).whole())
        for label, box in labelled.items()
    ]
