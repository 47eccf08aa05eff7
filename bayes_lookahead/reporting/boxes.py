"""The boxes of a finished run, with the uniform values that were fitted in each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.inference.estimate import Sample
from bayes_lookahead.search.engine.ledger import Pool
from bayes_lookahead.space import WHOLE, Space, child, inside


@dataclass
class Subject:
    """A sample to diagnose, in the search's sign, and the draws that the run used for it."""

    label: str
    sample: Sample
    alpha: np.ndarray | None = None
    route: str = ""
    reason: str = ""
    shape: float = np.nan
    #: In format version 1, the best value that local search had found, which capped the draws.
    found: float = np.inf


def pool(run: Reading, box: np.ndarray, drawn: int | None = None) -> Pool:
    """The box's share of the first `drawn` uniform points."""
    cells, regions, values = (
        run.tree["uniform"][n].to_numpy()[:drawn] for n in ("cell", "region", "value")
    )
    return Pool.of(box, cells, regions, run.sign * values)


class Entry(NamedTuple):
    """One box of the draws. Its label names only the parameters in which it is not the selected."""

    label: str
    rest: bool
    probability: float
    value: float
    searches: int


def contest(run: Reading) -> list[Entry]:
    space, draws = run.space, run.draws
    alpha, cells = run.sign * draws["alpha"].to_numpy(), draws["cell"].to_numpy()
    ends = space.cell(space.to_unit(run.tree["searches"]["x"].to_numpy()))
    rests, counts = (cells == WHOLE).all(axis=1), [int(inside(ends, c).sum()) for c in cells]
    counts[-1] -= sum(counts[:-1]) * int(rests[-1])
    labels = [space.label(np.where(cell == cells[0], WHOLE, cell)) for cell in cells]
    labels = ["the selected box", *np.where(rests, draws["box"].to_numpy(), labels)[1:]]
    chances = (alpha == alpha.min(axis=0)).mean(axis=1)
    return list(map(Entry, labels, rests, chances, draws["value"].to_numpy(), counts))


def deciding(run: Reading) -> list[list[Subject]]:
    """For each split that the probabilities rest on, its intervals."""
    if "draws" not in run.tree.children:
        return []
    space, sign, draws = run.space, run.sign, run.tree["draws"].to_dataset()
    draws = draws.isel(split=draws["deciding"].to_numpy())
    table = {name: variable.to_numpy() for name, variable in draws.items()}
    splits = []
    for s, (box, d) in enumerate(zip(table["box"], table["along"], strict=True)):
        samples = pool(run, box, table["drawn"][s]).split(d, space.counts[d])
        if run.searched:  # Its draws owe nothing to a fit of these values.
            splits.append(
                [Subject(space.label(child(box, d, m)), v) for m, v in enumerate(samples)]
            )
            continue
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


def subjects(run: Reading, boxes: Any) -> list[Subject]:
    if not run.found:
        raise ValueError(f"There is nothing to diagnose. {run.message}")
    space, used = run.space, {s.label: s for split in deciding(run) for s in split}
    if boxes is None:
        return [
            Subject(space.label(space.root()), pool(run, space.root()).whole()),
            *used.values(),
        ]
    wanted = [_box(space, box) for box in ([boxes] if isinstance(boxes, Mapping) else boxes)]
    if not wanted:
        raise ValueError("boxes is empty. Leave it out for the boxes that decided the run.")
    labelled = {space.label(box): box for box in wanted}
    return [
        used.get(label) or Subject(label, pool(run, box).whole()) for label, box in labelled.items()
    ]
