"""Chooses points by their expected gain in hypervolume, on the model of the whole domain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.domain.model import DomainModel, Posterior
from bayes_lookahead.inference.front.corners import Corners
from bayes_lookahead.inference.gaussian_process import squared_distances
from bayes_lookahead.search.observed.front.archive import FrontArchive
from bayes_lookahead.search.observed.front.improvement import CornerClimb, Prediction, gains
from bayes_lookahead.search.observed.front.interpolation import between
from bayes_lookahead.search.surrogate import acquisition, training

#: The most corners whose gains are counted, and the candidates that the next plan has again.
CORNERS = 100
KEPT = 24
#: Candidates that are designs of the front with a parameter or two drawn anew.
MUTANTS = 100
#: Past an end of the front, a climb aims between so many extents further.
BEYOND = 0.1, 3.0
#: The size of the gap that a climb fills counts as lying in this range of extents.
SIZES = 0.003, 0.3
#: The standard deviations by which a climb keeps inside each constraint.
MARGIN = 0.5
#: Within this distance of a point that was just chosen, the model's errors shrink in proportion.
SETTLED = 1 / 3
#: The power of the squared distances by which a point is kept away from failures.
WARY = 4


class Believed(NamedTuple):
    """A front with points that are yet to be evaluated, at their predicted values."""

    corners: Corners
    values: np.ndarray

    def with_value(self, value: np.ndarray) -> "Believed":
        values = np.vstack([self.values, value])
        above = self.corners.above(value)
        return Believed(self.corners.with_point(values, len(self.values), above), values)


class FrontPlanner:
    """Allows for all points that are `pending`, whoever asked for them."""

    def __init__(
        self, archive: FrontArchive, pending: Callable[[], np.ndarray], rng: np.random.Generator
    ) -> None:
        self.archive = archive
        self.space = archive.space
        self.pending = pending
        self.rng = rng
        self.model = DomainModel(self.space, thorough=True)
        self._kept = np.empty((0, self.space.dimensions))

    def _fit(self, centre: np.ndarray, objectives: np.ndarray) -> Posterior:
        """Return the model of these objectives, which is best near the rows `centre`."""
        archive = self.archive
        rows = training.around(archive, centre, self.rng)
        outputs = training.outputs_at(archive, rows, objectives[rows])
        points = archive.points.all[rows]
        return self.model.fit(points, outputs, np.inf, self.pending(), len(archive))

    def _new(self, points: np.ndarray) -> np.ndarray:
        return acquisition.untried(self.archive, np.unique(points, axis=0), self.pending())

    def _working(self, points: np.ndarray) -> np.ndarray:
        """Return a factor from 0 to 1 that falls as a point lies nearer to failures than to others.

        The model of failures alone leaves them enough of a chance to be tried again and again, as
        the gain that it predicts there is large.
        """
        archive = self.archive
        failed = archive.outputs[:, 0] == np.inf
        failed[list(archive.valueless)] = False
        if not failed.any():
            return np.ones(len(points))
        embedded = self.space.embedded
        apart = squared_distances(embedded(points), embedded(archive.points.all)) + 1e-20
        ratio = apart[:, ~failed].min(axis=1) / apart[:, failed].min(axis=1)
        return np.asarray(1 / (1 + ratio**WARY))

    def _predict(
        self, prediction: Prediction, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the `prediction` for candidates, with lower chances near failures."""
        mean, sd, chances = prediction(points)
        return mean, sd, chances * self._working(points)

    def likeliest_feasible(self) -> np.ndarray:
        """Return the new point that is likeliest to be feasible, if there is one, in a row."""
        archive = self.archive
        space = self.space
        least = archive.merit(archive.outputs).argmin(keepdims=True)
        posterior = self._fit(least, archive.outputs[:, :1])
        points = space.snap(acquisition.candidates(space, archive.points.all[least[0]], self.rng))
        ranked = points[np.argsort(-acquisition.promise(posterior, points))]
        points = self._new(
            np.vstack([acquisition.peaks(posterior, space, ranked, self.rng), ranked])
        )
        return np.asarray(points[np.argsort(-acquisition.promise(posterior, points))[:1]])

    def plan(self, stretch: Corners, count: int) -> np.ndarray:
        """Return up to `count` points for a stretch.

        While the front has few corners, a point's gain counts wherever it falls.
        """
        archive = self.archive
        frame = archive.frame
        values = archive.objectives.all
        prediction = Prediction(self._fit(stretch.front, values), frame)
        corners = archive.corners if len(archive.corners.rows) <= CORNERS else stretch
        largest = np.argsort(-corners.sides(values, frame).prod(axis=1))[:CORNERS]
        believed = Believed(corners.select(largest), values)
        mean, _, chances = prediction(self.pending())
        for value in mean[chances > 0.5]:
            believed = believed.with_value(frame.unscaled(value))
        points = self._new(self._candidates(prediction, believed, stretch, count))
        mean, sd, chances = self._predict(prediction, points)
        chosen: list[int] = []
        while len(chosen) < min(count, len(points)):
            promised = gains(*believed, frame, mean, sd).sum(axis=1) * chances
            promised[chosen] = -1
            best, *others = np.argsort(-promised)[: 1 + KEPT]
            self._kept = points[others]
            chosen.append(best)
            believed = believed.with_value(frame.unscaled(mean[best]))
            away = np.linalg.norm(self.space.offsets(points, points[best]), axis=1, keepdims=True)
            sd = sd * np.clip(away / SETTLED, 1e-3, 1)
        return points[chosen]

    def _candidates(
        self, prediction: Prediction, believed: Believed, stretch: Corners, count: int
    ) -> np.ndarray:
        """Return the best of many points, and the peaks that climbs reach.

        Those start at that best, in `count` of the stretch's larger gaps, and anywhere.
        """
        archive = self.archive
        frame = archive.frame
        rng = self.rng
        sides = stretch.sides(archive.objectives.all, frame)
        volumes = sides.prod(axis=1) + 1e-300
        volumes[stretch.ends] = volumes.max()
        # With Gumbel noise, the largest is drawn in proportion to its volume.
        scores = np.log(volumes) + rng.gumbel(size=len(sides)) / min(count, 3)
        drawn = np.argsort(-scores)[: count + KEPT]
        middles = between(archive, stretch.select(drawn))
        parents = rng.choice(stretch.rows.max(axis=1), MUTANTS, p=volumes / volumes.sum())
        others = self._scattered(archive.points.all[parents])[:: min(count, 3)]
        points = np.vstack([middles, self._kept, others])
        mean, sd, chances = self._predict(prediction, points)
        promised = gains(*believed, frame, mean, sd) * chances[:, None]
        ranked = np.argsort(-promised.sum(axis=1))
        its_corner = believed.corners.select(promised[ranked[0]].argmax(keepdims=True))
        anywhere = rng.integers(len(sides))
        starts = [
            (points[ranked[0]], its_corner.upper[0], its_corner.sides(believed.values, frame)[0]),
            *zip(middles[:count], stretch.upper[drawn], sides[drawn], strict=False),
            (rng.choice(others), stretch.upper[anywhere], np.ones(sides.shape[1])),
        ]
        peaks = [point for start in starts for point in self._climb(prediction, *start)]
        return np.vstack([self.space.project(np.array(peaks)), points[ranked[:KEPT]]])

    def _scattered(self, parents: np.ndarray) -> np.ndarray:
        """Return points all over the domain and near one of the parents, and a mutant of each."""
        space = self.space
        rng = self.rng
        changed = rng.random(parents.shape) < 0.5 / space.dimensions
        changed[np.arange(len(parents)), rng.integers(space.dimensions, size=len(parents))] = True
        mutants = np.where(changed, rng.random(parents.shape), parents)
        return space.snap(np.vstack([acquisition.candidates(space, parents[0], rng)[::2], mutants]))

    def _climb(
        self, prediction: Prediction, start: np.ndarray, upper: np.ndarray, sides: np.ndarray
    ) -> list[np.ndarray]:
        """Return the peaks of the expected volume below a corner."""
        beyond = BEYOND[0] * (BEYOND[1] / BEYOND[0]) ** self.rng.random()
        corner = np.where(upper < np.inf, prediction.frame.scaled(upper), 1 + beyond)
        size = float(np.clip(np.sqrt(sides.min() * sides.max()), *SIZES))
        careful = []

        def climb(point: np.ndarray, axes: np.ndarray) -> np.ndarray:
            way = CornerClimb(prediction, self.space, corner, size, point, axes)
            peak = way.run(MARGIN)
            careful.extend(way.careful)
            return peak

        return acquisition.on_grids(self.space, start, climb) + careful
