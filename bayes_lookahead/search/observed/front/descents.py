"""Descents towards a front. Each sees the run as a problem with one objective."""

from dataclasses import replace

import numpy as np

from bayes_lookahead.inference.front.corners import Corners
from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local.descent import Descent
from bayes_lookahead.search.local.results import BASIN, Kind, LocalResults
from bayes_lookahead.search.local.search import Context, LocalSearch
from bayes_lookahead.search.observed.front.archive import FrontArchive, Scalarized

#: The first trust radius on each axis, in widths of the domain.
RADIUS = 0.04
#: A descent rests after so many evaluations, times D + 2, without a gain that matters. One that
#: has to refit its neighbours on a grid has the second number.
PATIENCE = 2
GRID_PATIENCE = 5
#: A gain matters from this share of the median gap, but within this range of extents. While a
#: descent is infeasible, it is the last share of the violation.
LEAST_GAIN = 0.1
GAINS = 1e-4, 1e-2
LEAST_MENDED = 0.1
#: The weights of a descent from a uniform start are Dirichlet with this concentration.
CONCENTRATION = 0.4
#: This share of them lowers one objective alone, which leads past an end whatever the extents.
ALONE = 0.4


class FrontDescent(LocalSearch):
    """Descends on a `view` of the archive, until its gains are below `least` extents."""

    def __init__(self, context: Context, view: Scalarized, least: float) -> None:
        # Without a budget, a descent keeps to the trust region, which needs the fewest points.
        own = replace(context, archive=view, results=LocalResults(view.space), budget=0)
        super().__init__(own)
        self.view = view
        self.least = least
        self.patience = PATIENCE

    def take(self, numbers: list[int], rows: list[int]) -> None:
        self.view.catch_up()
        super().take(numbers, rows)

    def _standing(self) -> np.ndarray:
        """Return its best point's violation and value, in steps that matter."""
        outputs = self.view.outputs[self.row]
        violation = self.view.violation(outputs).clip(0) if len(outputs) > 1 else 0.0
        return np.array([np.log(violation + 1e-300) / LEAST_MENDED, outputs[0] / self.least])

    def descend(self, row: int) -> Steps[Status]:
        self.set_out(row, Kind.DESCENT)
        steps = Descent(self).run(RADIUS)
        standing = self._standing()
        last_gain = len(self.rows)
        try:
            proposal = next(steps)
            while len(self.rows) - last_gain < self.patience * (self.space.dimensions + 2):
                proposal = steps.send((yield proposal))
                if (self._standing() < standing - 1).any():
                    standing = self._standing()
                    last_gain = len(self.rows)
            yield proposal
        except StopIteration as ending:
            return Status(ending.value)
        return Status.CONVERGED


class CornerDescent(FrontDescent):
    """Lowers one objective at a `corner`, with the others held at the middle of its gap."""

    def __init__(self, context: Context, archive: FrontArchive, corner: Corners) -> None:
        frame = archive.frame
        values = archive.objectives.all
        lowered = corner.planes(values, frame)[0][0].argmax() == np.arange(values.shape[1])
        limited = (corner.upper[0] < np.inf) & ~lowered
        levels = np.where(limited, corner.centres(values)[0], np.inf)
        gap = np.median(archive.corners.planes(values, frame)[1])
        view = Scalarized(archive, lowered / frame.extent, levels)
        super().__init__(context, view, float(np.clip(LEAST_GAIN * gap, *GAINS)))
        self.start = view.best_row if view.best < np.inf else int(corner.rows[0, lowered.argmax()])
        self.patience = GRID_PATIENCE if self.space.discrete.any() else PATIENCE

    def steps(self) -> Steps[Status]:
        return self.descend(self.start)


class UniformDescent(FrontDescent):
    """Lowers a random weighted sum of the objectives, from a uniform point of a box."""

    origin = "restart"

    def __init__(self, context: Context, archive: FrontArchive, box: np.ndarray) -> None:
        count = len(archive.wanted)
        weights = context.rng.dirichlet(np.full(count, CONCENTRATION))
        if context.rng.random() < ALONE:
            weights = weights == weights.max()
        weights = weights / archive.frame.extent
        super().__init__(context, Scalarized(archive, weights, np.full(count, np.inf)), GAINS[1])
        self.box = box
        #: The front when it began.
        self.before = archive.corners
        self._known = self.space.embedded(archive.points.all[archive.corners.front])

    def steps(self) -> Steps[Status]:
        point = self.space.sample(self.box[None], self.rng)
        yield self.ask(point, "uniform", self.space.whole_domain()[None])
        if self.view.outputs_at(self.rows)[0, 0] == np.inf:
            return Status.STOPPED
        return (yield from self.descend(self.rows[0]))

    def meets_known(self, share: float = 1.0) -> bool:
        """Return whether it has come near a design of the front."""
        away = self._known - self.space.embedded(self.reached.point)
        return bool((np.vecdot(away, away) < (share * BASIN) ** 2 * self.space.dimensions).any())
