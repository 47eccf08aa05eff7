"""The runner-up boxes: other cells in which low values were seen."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger

RIVALS = 5


class Rival(NamedTuple):
    cell: np.ndarray
    probability: float
    point: np.ndarray
    value: float


def rivals(
    ledger: Ledger, selected: np.ndarray, chance: Callable[[np.ndarray], float]
) -> list[Rival]:
    """The likeliest among the cells with the lowest values, each with its best point."""
    cells, values = ledger.space.cell(ledger.points.all), ledger.values.all.copy()
    found, cell = [], selected
    for _ in range(2 * RIVALS):
        values[(cells == cell).all(axis=1)] = np.inf
        row = values.argmin()
        if values[row] == np.inf:
            break
        cell = cells[row]
        found.append(Rival(cell, chance(cell), ledger.points.all[row], float(values[row])))
    return sorted(found, key=lambda rival: -rival.probability)[:RIVALS]
