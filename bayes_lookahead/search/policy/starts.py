"""Where the next local search starts: the latest sweep's posteriors decide."""

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local.basins import Basins
from bayes_lookahead.search.paper.lookahead import Sweep
from bayes_lookahead.space import inside

#: Starts are chosen among this many of a box's best uniform points.
CANDIDATES = 24


class Starts:
    """Boxes that tile the domain, each with draws of its minimum."""

    def __init__(self, ledger: Ledger, basins: Basins) -> None:
        self.ledger, self.basins = ledger, basins
        self.used: list[int] = []
        self.boxes, self.draws = ledger.space.root()[None], np.full((1, 1), -np.inf)
        #: The posterior mean of where the minimum lies, at the resolution of the grid.
        self.centre = np.full(ledger.space.dimensions, 0.5)
        self.restock()

    def follow(self, sweep: Sweep) -> None:
        self.boxes, self.draws = sweep.leaves()
        for choice in sweep.path:
            edges, p = self.ledger.space.edges[choice.dimension], choice.splits.p_best[choice.row]
            self.centre[choice.dimension] = p @ (edges[1:] + edges[:-1]) / (2 * p.sum())
        self.restock()

    def restock(self) -> None:
        """Queue each box's untried uniform points, best first."""
        ledger = self.ledger
        rows, cells = ledger.drawn.all, ledger.cells.all
        order = ledger.values.all[rows].argsort(kind="stable")
        order = order[(ledger.values.all[rows[order]] < np.inf) & ~np.isin(rows[order], self.used)]
        self.queues = [rows[order[inside(cells[order], box)]].tolist() for box in self.boxes]
        tried = ledger.space.cell(ledger.points.all[self.used])
        self.tries = np.array([np.count_nonzero(inside(tried, box)) for box in self.boxes])

    def shares(self) -> np.ndarray:
        """Half of the starts follow each box's chance of holding a value below the best so far.

        The rest follow its volume, because a tail cannot show a basin that no point has touched.
        """
        hope = (self.draws < self.ledger.best).mean(axis=1) + 1e-3
        low, high = self.ledger.space.corners(self.boxes)
        return np.asarray(hope / hope.sum() + (high - low).prod(axis=1))

    def take(self) -> int | None:
        """The row of an untried uniform point, or None if there is none left."""
        ready = np.array([bool(queue) for queue in self.queues])
        if not ready.any():
            return None
        values = self.ledger.values.all
        if not self.used:
            box = int(np.argmin([values[q[0]] if q else np.inf for q in self.queues]))
        else:
            box = int(np.argmax(ready * self.shares() / (1 + self.tries)))
        queue = self.queues[box]
        row = queue.pop(self._freshest(queue[:CANDIDATES]))
        self.tries[box] += 1
        self.used.append(row)
        return row

    def _freshest(self, rows: list[int]) -> int:
        """Among points sorted by value: a low one, far from where searches began or ended."""
        points = self.ledger.points.all
        seen = np.concatenate([points[self.used[-200:]], self.basins.points.all[-200:]])
        if not len(seen):
            return 0
        squares = np.square(points[rows][:, None] - seen).sum(axis=2).min(axis=1)
        return int(np.argmax(squares ** (points.shape[1] / 2) / np.arange(1, len(rows) + 1)))
