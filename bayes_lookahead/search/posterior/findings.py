"""`Findings`: all that a run's claims rest on, before any prior or inference is applied.

A result keeps them, so that `draws.conclude` can make its claims again under other assumptions.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_lookahead.inference.multistart import Minima
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.search.posterior.evidence import ROUNDINGS, leading, tolerance
from bayes_lookahead.search.posterior.feasibility import Feasibility
from bayes_lookahead.search.posterior.fits import Progress, State, Uniform, progress_in, resolution
from bayes_lookahead.space import WHOLE

#: Draws in a result: a multiple of the published method's, and enough to read 1 in 100.
DRAWS = 2048
#: Runner-up boxes, chosen among twice as many cells with the lowest values.
RIVALS = 5
#: While the leader still takes steps this long, a tie does not show that a box holds a minimizer.
WANDERING = 0.5


@dataclass(frozen=True)
class Boxes:
    """The selected cell, its rivals, and last the rest of the domain, with the best seen in each.

    A box in which nothing was seen has the value +inf and a point of NaN.
    """

    cells: np.ndarray
    points: np.ndarray
    values: np.ndarray

    @classmethod
    def lowest(cls, archive: Archive, selected: np.ndarray, rivals: int = 2 * RIVALS) -> "Boxes":
        """Return the `selected` cell, and the other cells with the lowest values seen."""
        space = archive.space
        seen = space.cell(archive.points.all)
        values = archive.values.all.copy()
        cells = [selected]
        rows = []
        for _ in range(rivals + 1):
            here = (seen == cells[-1]).all(axis=1)
            rows.append(int(np.where(here, values, np.inf).argmin()))
            rows[-1] = rows[-1] if here[rows[-1]] and values[rows[-1]] < np.inf else -1
            values[here] = np.inf
            if values.min() == np.inf or len(rows) > rivals:
                break
            cells.append(seen[values.argmin()])
        rows.append(int(values.argmin()) if values.min() < np.inf else -1)
        found = np.array(rows) >= 0
        return cls(
            np.array([*cells, space.whole_domain()]),
            np.where(found[:, None], archive.points.all[rows], np.nan),
            np.where(found, archive.values.all[rows], np.inf),
        )

    def holding(self, cells: np.ndarray) -> np.ndarray:
        """Return (box, draw): whether each box holds the cell of each draw."""
        named = (self.cells[:-1, None] == cells).all(axis=2)
        return np.vstack([named, ~named.any(axis=0)])


@dataclass(frozen=True)
class Findings:
    """What a run has seen. Lower values are better, and places are in the unit cube."""

    boxes: Boxes
    #: The samples of the boxes' Weibulls.
    progress: list[Progress]
    uniform: Uniform
    #: The best value seen, and (dimension, interval) the best in each interval.
    best: float
    lowest: np.ndarray
    #: (draw,): the true value at the answer. If `settled`, it is that of the minimum there.
    level: np.ndarray
    #: (box,) and (dimension, interval): where the best value was seen, and so a minimizer lies if
    #: it is the minimum. It counts as that if less than `unseen` is left to gain.
    tied: np.ndarray
    tied_intervals: np.ndarray
    unseen: float
    #: Values cannot show a smaller distance from the best than this.
    resolution: float
    feasibility: Feasibility | None
    settled: bool = False
    #: The data of the multistart model. A noisy run of format 6 has one for each imputation.
    minima: tuple[Minima, ...] = ()
    #: In the published method, (draw, dimension, interval): the least intervals of its splits.
    holds: np.ndarray | None = None
    #: With noise, (draw, dimension): how far from the best point the minimum at `level` lies; and
    #: (box, draw): the least true mean of the feasible designs in each box.
    shift: np.ndarray | None = None
    means: np.ndarray | None = None
    #: The minimum is not below this.
    floor: float = -np.inf
    #: Where the values give no scale, the minimum is only known not to lie above this.
    ceiling: float | None = None

    @classmethod
    def of(cls, archive: Archive, searches: LocalResults, boxes: Boxes | None = None) -> "Findings":
        """Return a run's samples in `boxes`, by default those of its best points, with no ties."""
        space = archive.space
        best = archive.best
        boxes = boxes or Boxes.lowest(archive, space.cell(archive.best_point))
        lowest = np.full(space.exists.shape, np.inf)
        for d, intervals in enumerate(space.cell(archive.points.all).T):
            split = intervals != WHOLE
            np.minimum.at(lowest[d], intervals[split], archive.values.all[split])
        return cls(
            boxes=boxes,
            progress=progress_in(archive, searches, boxes.cells),
            uniform=Uniform.of(archive),
            best=best,
            lowest=lowest,
            level=np.full(DRAWS, best),
            tied=np.zeros(len(boxes.cells), dtype=bool),
            tied_intervals=np.zeros(lowest.shape, dtype=bool),
            unseen=max(archive.rounding.arithmetic(best) * 1e4, 1e-9 * archive.objective_scale()),
            resolution=max(resolution(archive), ROUNDINGS * archive.rounding.arithmetic(best)),
            feasibility=Feasibility.of(archive),
        )

    def with_ties(self, within: float) -> "Findings":
        """Return them with each value this near the best counted as a tie."""
        level = self.best + within
        return replace(self, tied=self.boxes.values <= level, tied_intervals=self.lowest <= level)


def of_searches(archive: Archive, searches: LocalResults, minima: Minima) -> Findings:
    """Return the findings of local searches that have reached these `minima`."""
    found = replace(Findings.of(archive, searches), minima=(minima,))
    if leading(archive, searches).kink is not None:  # Finite differences blur the tip of a cusp.
        found = replace(found, resolution=max(found.resolution, found.unseen))
    return found.with_ties(tolerance(archive)) if minima.step < WANDERING else found


def certain(archive: Archive, searches: LocalResults, low: float | None) -> Findings:
    """Return the findings where the best value has reached `low`, below which no value lies.

    With None, every point of the domain is known.
    """
    found = Findings.of(archive, searches).with_ties(0.0)
    best = archive.best
    if low is None:
        known = [Progress(np.array([value]), State.EXHAUSTED) for value in found.boxes.values]
        return replace(found, progress=known, settled=True)
    return replace(found, level=np.resize([min(low, best), best], DRAWS), settled=True)
