"""Tests whether a parameter has any effect, where the model of the whole domain sees next to none.

A model cannot tell a weak effect from none. Evaluations that differ in that parameter alone can,
and `result.effects` reads them.
"""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.surrogate.planner import Planner

#: A parameter is moved by these shares of its range, round the ends. They avoid common symmetries.
SHIFTS = np.array([0.38, 0.76])
#: It is tested if, for every output, the model gives it under this share of the largest effect.
WEAK = 0.2
#: The tests wait for this share of the budget, or for so many evaluations for each dimension.
LATE = 0.75
WAIT = 15
#: They take at most about this share of the evaluations.
SHARE = 0.03


class EffectTest(Sequential):
    """Moves the point of a `row` along one axis, until any output differs."""

    origin = "effect test"

    def __init__(self, archive: Archive, row: int, axis: int) -> None:
        super().__init__(archive)
        self.row = row
        self.axis = axis

    def steps(self) -> Steps[None]:
        archive = self.archive
        for point in _moved(archive, archive.points.all[self.row], self.axis):
            yield self.ask(point[None])
            if (archive.outputs_at(self.rows[-1:]) != archive.outputs[self.row]).any():
                return


def _moved(archive: Archive, point: np.ndarray, axis: int) -> np.ndarray:
    points = np.tile(point, (len(SHIFTS), 1))
    points[:, axis] = (point[axis] + SHIFTS) % 1
    return archive.space.snap(points)


class EffectTests:
    """Says when a test is due. Each parameter has at most one under the same options."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self._tests: dict[tuple[int, bytes], EffectTest] = {}

    def next_test(self, planner: Planner, budget: int) -> EffectTest | None:
        archive = self.archive
        space = archive.space
        spent = sum(len(test.rows) for test in self._tests.values())
        early = archive.spent < min(LATE * budget, WAIT * space.dimensions)
        if early or spent + 1 > SHARE * archive.spent or archive.best == np.inf:
            return None
        best = archive.best_point
        options = best[space.unordered]
        axes = np.flatnonzero(space.active(best) & ~space.unordered).tolist()
        values = archive.values.all
        # It starts from the runner-up, since a tie with the best value would pass for a plateau.
        alike = (archive.points.all[:, space.unordered] == options).all(axis=1)
        values = np.where(alike & (values > archive.best), values, np.inf)
        if len(axes) < 2 or values.min() == np.inf:
            return None
        changes = planner.changes(best, np.array([_moved(archive, best, axis) for axis in axes]))
        if changes is None:
            return None
        shares = (changes / changes.max(axis=1, keepdims=True).clip(1e-300)).max(axis=0)
        for k in shares.argsort(kind="stable")[: np.count_nonzero(shares < WEAK)]:
            if (key := (axes[k], options.tobytes())) not in self._tests:
                self._tests[key] = EffectTest(archive, int(values.argmin()), axes[k])
                return self._tests[key]
        return None
