"""The archive of a run with several objectives, and its view as a problem with one."""

from collections.abc import Sequence

import numpy as np

from bayes_lookahead.inference.front.corners import Corners, Frame
from bayes_lookahead.search.engine.archive import Archive, GrowingArray
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.search.engine.trials import Readout
from bayes_lookahead.space import Space

#: The frame is measured again when the points have grown by this factor, or one lies outside it.
REFRAME = 1.02
#: The front is remembered each time that the points have grown by this factor.
REMEMBER = 1.08


class FrontArchive(Archive):
    """Its `values` and `outputs` have the first objective, and `objectives` has them all."""

    def __init__(self, space: Space, n_constraints: int, wanted: Objectives) -> None:
        super().__init__(space, n_constraints)
        self.wanted = wanted
        self._signs = wanted.signs
        #: (row, objective): with lower as better, and +inf if the point failed.
        self.objectives = GrowingArray(len(wanted))
        #: (row,): the hypervolume that each point added when it came, in the extents of then.
        self.gains = GrowingArray()
        #: The corners of the front of the feasible points; and earlier ones, by the rows of then.
        self.corners = Corners.empty(len(wanted))
        self.earlier: dict[int, Corners] = {}
        self._frame: tuple[int, Frame] | None = None

    @property
    def compared(self) -> np.ndarray:
        return np.column_stack([self.outputs, self.objectives.all[:, 1:]])

    def add_details(self, row: int, told: Sequence[Readout]) -> None:
        """Take a point's objectives, and let it join the front."""
        worked = self.outputs[row, 0] < np.inf
        [value] = np.where(worked, self._signs * self.wanted.of([told[0].named]), np.inf)
        self.objectives.extend([value])
        values = self.objectives.all
        if worked and self.flat:
            self.flat = bool((values[values[:, 0] < np.inf] == value).all())
        if self.has_front and row >= REMEMBER * next(reversed(self.earlier), 0):
            self.earlier[row] = self.corners
        gain = 0.0
        if self.values.all[row] < np.inf and (above := self.corners.above(value)).any():
            if self.has_front:
                frame = self.frame
                gain = self.corners.select(above).gain(values, frame, value)
                if (value < frame.ideal).any() or (value > frame.nadir).any():
                    self._frame = None
            self.corners = self.corners.with_point(values, row, above)
        self.gains.extend([gain])

    @property
    def has_front(self) -> bool:
        return len(self.corners.rows) > 1

    @property
    def frame(self) -> Frame:
        values = self.objectives.all
        if not self._frame or len(values) > REFRAME * self._frame[0]:
            worked = np.flatnonzero(values[:, 0] < np.inf)
            uniform = np.intersect1d(worked, self.uniform.all)
            seen = values[uniform if len(uniform) > self.space.dimensions else worked]
            self._frame = len(values), Frame.of(values[self.corners.front], seen)
        return self._frame[1]


class Scalarized(Archive):
    """A front's archive as a problem with one objective: a sum of them all, with these `weights`.

    Each objective is also held below its level, if that is finite: the epsilon-constraint method of
    Haimes, Lasdon and Wismer (1971). The view has the same rows as the archive.
    """

    def __init__(self, whole: FrontArchive, weights: np.ndarray, levels: np.ndarray) -> None:
        self.limited = np.flatnonzero(levels < np.inf)
        super().__init__(whole.space, whole.n_constraints + len(self.limited))
        self.whole = whole
        self.weights = weights
        self.levels = levels
        self.rows = whole.rows
        self.user_points = whole.user_points
        self.uniform = whole.uniform
        self.n_known = whole.n_known
        self.catch_up()

    def catch_up(self) -> None:
        """Add the rows that have come since."""
        whole = self.whole
        first = len(self)
        if first == len(whole):
            return
        values = whole.objectives.all[first:]
        worked = values[:, 0] < np.inf
        total = np.where(worked, np.where(worked[:, None], values, 0.0) @ self.weights, np.inf)
        excess = values[:, self.limited] - self.levels[self.limited]
        outputs = np.column_stack([total, whole.outputs[first:, 1:], excess])
        self.add(whole.points.all[first:], outputs)
        unknown = np.zeros(len(self.limited))
        self.valueless |= {k: np.r_[g, unknown] for k, g in whole.valueless.items() if k >= first}
