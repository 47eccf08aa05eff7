"""The descents of a default run, which differ in where they set out."""

import numpy as np

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.archive import FORBIDDEN, Archive
from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local.descent import Descent
from bayes_lookahead.search.local.line_search import first_minimum
from bayes_lookahead.search.local.results import Kind
from bayes_lookahead.search.local.search import Context, LocalSearch
from bayes_lookahead.search.policy import outliers
from bayes_lookahead.space import inside

#: First trust radii on each axis, in widths of the domain. The first descent steps over ripples,
#: later ones keep nearer to their box, and one from a uniform start must not leave its basin.
FIRST_RADIUS = 0.14
BOX_RADIUS = 0.04
UNIFORM_RADIUS = 0.025
POLISH_RADIUS = 0.005


def _on_plateau(values: np.ndarray) -> np.ndarray:
    """Return which values are the highest, if that repeats. No search leads anywhere from there."""
    top = values == values.max(where=values < np.inf, initial=-np.inf)
    return np.asarray(top & (np.count_nonzero(top) > 2))


def unused_starts(archive: Archive, used: set[int], box: np.ndarray, count: int) -> list[int]:
    """Return the rows of the box's best `count` uniform points that no search has set out from."""
    values = archive.merit(archive.outputs[archive.uniform.all])
    kept = inside(archive.cells.all, box) & ~_on_plateau(values) & (values < np.inf)
    rows = archive.uniform.all[kept][values[kept].argsort(kind="stable")]
    return [row for row in rows[: len(used) + count].tolist() if row not in used][:count]


class StartedDescent(LocalSearch):
    """A search that chooses a row of the archive, and descends from there."""

    def run(self, radius: float) -> Steps[Status]:
        """Descend from the point at which it has set out."""
        return (self.context.descent or Descent)(self).run(radius)

    def descend(self, row: int, radius: float, independent: bool = True) -> Steps[Status]:
        """Descend from a point that was selected for its value. A user's is not independent."""
        given = self.archive.points.all[row].tobytes() in self.archive.user_points
        self.context.used.add(row)
        self.set_out(row, Kind.DESCENT, Start.SELECTED if independent and not given else None)
        return self.run(radius)

    def descend_in_basin(self, row: int, origin: Start) -> Steps[Status]:
        """Descend in steps that are too short to leave the basin of the start."""
        self.context.used.add(row)
        self.set_out(row, Kind.DESCENT, origin)
        ordered = not self.space.unordered.all()
        has_slope = ordered and self.reached.value < np.inf and not self.archive.noisy
        if has_slope and (yield from first_minimum(self)):
            return Status.MERGED
        return (yield from self.run(UNIFORM_RADIUS))

    def evaluate_start(self, point: np.ndarray, origin: str, box: np.ndarray | None) -> Steps[int]:
        """Return the row of a point, or `FORBIDDEN` if it fails."""
        yield self.ask(point[None], origin, None if box is None else box[None])
        row = self.rows[-1]
        return row if row != FORBIDDEN and self.archive.outputs[row, 0] < np.inf else FORBIDDEN


class BoxDescent(StartedDescent):
    """Descends from the best unused uniform point of a box, of which it first draws a few."""

    radius = BOX_RADIUS

    def __init__(self, context: Context, box: np.ndarray) -> None:
        super().__init__(context)
        self.box = box

    def steps(self) -> Steps[Status]:
        archive = self.archive
        wanted = 2 + self.space.dimensions // 2
        if missing := wanted - len(unused_starts(archive, self.context.used, self.box, wanted)):
            yield self.ask_uniform(np.tile(self.box, (missing, 1)), self.rng, "lookahead")
        rows = unused_starts(archive, self.context.used, self.box, 1)
        if not rows:
            return Status.STOPPED
        elsewhere = (self.box != self.space.cell(archive.best_point)).any()
        return (yield from self.descend(rows[0], self.radius, elsewhere))


class FirstDescent(BoxDescent):
    """Descends from the best of the first sample and a point near the centre."""

    radius = FIRST_RADIUS

    def __init__(self, context: Context) -> None:
        super().__init__(context, context.archive.space.whole_domain())

    def steps(self) -> Steps[Status]:
        archive = self.archive
        centre = self.rng.uniform(0.4, 0.6, self.space.dimensions)
        centre = np.where(self.space.unordered, archive.best_point, centre)
        yield self.ask(self.space.project(centre[None]))
        if archive.user_points or archive.best == np.inf:  # The best point is no start of its own.
            return (yield from super().steps())
        return (yield from self.descend(archive.best_row, self.radius))


class GivenDescent(StartedDescent):
    """Descends from a point that the user gave."""

    def __init__(self, context: Context, start: np.ndarray) -> None:
        super().__init__(context)
        self.start = start

    def steps(self) -> Steps[Status]:
        row = yield from self.evaluate_start(self.start, "x0", None)
        if row == FORBIDDEN:
            return Status.STOPPED
        return (yield from self.descend(row, BOX_RADIUS, independent=False))


class Polish(StartedDescent):
    """Takes the best point down to its minimum: a lucky one, or one where a search fell short."""

    method = "polish"

    def steps(self) -> Steps[Status]:
        archive = self.archive
        results = self.context.results
        holder = results.at(archive.best)
        if holder is None:
            return (yield from self.descend(archive.best_row, BOX_RADIUS))
        self.set_out(archive.best_row, Kind.DEPENDENT)
        if holder.stalled:
            self.reached.kink = holder.kink
            self.reached.ahead = holder.ahead
        if holder.finished and not holder.converged:
            results.merge(holder, into=self.reached)
        # After convergence it is a restart, with a trust region that has forgotten its shape.
        radius = BOX_RADIUS if holder.converged else POLISH_RADIUS
        return (yield from self.run(radius))


class UniformDescent(StartedDescent):
    """Descends from a uniform point of a box, whatever its value."""

    method = "uniform"

    def __init__(self, context: Context, box: np.ndarray) -> None:
        super().__init__(context)
        self.box = box

    def steps(self) -> Steps[Status]:
        archive = self.archive
        space = self.space
        [point] = space.sample(self.box[None], self.rng)
        row = yield from self.evaluate_start(point, "uniform", space.whole_domain())
        self.followed = not archive.noisy
        rows = archive.uniform.all
        if row == FORBIDDEN or row in rows[_on_plateau(archive.values.all[rows])]:
            return Status.STOPPED
        return (yield from self.descend_in_basin(row, Start.UNIFORM))


class OutlierDescent(StartedDescent):
    """Draws `count` uniform points, and descends from one that is an outlier, if there is one."""

    method = "outlier"

    def __init__(self, context: Context, count: int) -> None:
        super().__init__(context)
        self.count = count

    def steps(self) -> Steps[Status]:
        archive = self.archive
        boxes = np.tile(self.space.whole_domain(), (self.count, 1))
        yield self.ask_uniform(boxes, self.rng, "uniform")
        rows = np.setdiff1d(archive.uniform.all, list(self.context.used))
        rows = rows[archive.values.all[rows] < np.inf][-outliers.MAX_POINTS :]
        values = archive.values.all[rows]
        number = outliers.outlier(archive.points.all[rows], values)
        if number is None or _on_plateau(values)[number]:
            return Status.STOPPED
        return (yield from self.descend_in_basin(int(rows[number]), Start.SELECTED))
