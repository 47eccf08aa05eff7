"""`LocalSearch`: a searcher that sets out from a point, and whose result races with the others."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Sequential, Status, Steps
from bayes_lookahead.search.local.results import Kind, LocalResult, LocalResults

if TYPE_CHECKING:
    from bayes_lookahead.search.local.descent import Descent


@dataclass
class Context:
    """What the local searches of a run share."""

    archive: Archive
    results: LocalResults
    rng: np.random.Generator
    #: The number of points that a batch should hold.
    width: int = 1
    budget: int = 0
    #: Whether the run means to stop by itself, so that its budget is only a cap.
    capped: bool = False
    #: Whether descents look for kinks, and whether the axes are tried for independence.
    kinks: bool = True
    scans: bool = True
    #: The subclass of `Descent` that its searches use, if not the plain one.
    descent: "type[Descent] | None" = None
    #: The rows from which a descent has set out.
    used: set[int] = field(default_factory=set)

    @property
    def left(self) -> int:
        return self.budget - self.archive.spent


class LocalSearch(Sequential):
    """A searcher that has a `result` once it has `set_out`, and keeps that up to date."""

    origin = "descent"
    #: Under this name the run counts its evaluations.
    method = "descent"
    #: Whether one such search can keep all workers busy.
    wide = False
    #: Whether it has followed a uniform start, and so counts towards `missed_basin`.
    followed = False

    def __init__(self, context: Context) -> None:
        super().__init__(context.archive)
        self.context = context
        self.rng = context.rng
        self.result: LocalResult | None = None
        #: The row of the result's point, once that has one.
        self.row = -1

    @property
    def reached(self) -> LocalResult:
        """The `result` of a search that has set out."""
        assert self.result
        return self.result

    @property
    def heeds_kinks(self) -> bool:
        """Whether it must be tested for a kink: if it leads, or if a kink has misled another."""
        value = self.reached.value
        if not self.context.kinks or value == np.inf:
            return False
        return value <= self.archive.best or self.context.results.misled_by_kinks

    def set_out(self, start: int | np.ndarray, kind: Kind, origin: Start | None = None) -> None:
        """Begin its result: at a row of the archive, or at a point that has no value."""
        if isinstance(start, np.ndarray):
            self.result = LocalResult(kind, start, start, np.inf, origin)
        else:
            self.row = start
            point = self.archive.points.all[start]
            value = float(self.archive.values.all[start])
            self.result = LocalResult(kind, point, point, value, origin, [start])
        self.context.results.add(self.result)

    def notice(self, rows: list[int]) -> None:
        if not (self.result and rows):
            return
        self.result.rows += rows
        lowest = self.archive.lowest(rows if self.row < 0 else [self.row, *rows])
        if lowest != self.row:
            self.row = lowest
            self.result.point = self.archive.points.all[lowest]
            self.result.value = float(self.archive.values.all[lowest])

    def outputs_of(self, points: np.ndarray) -> Steps[np.ndarray]:
        """Evaluate points, and return (point, output) their values and their g."""
        proposal = self.ask(points)
        yield proposal
        return self.archive.outputs_at([self.rows[number] for number in proposal.numbers])

    def note_progress(self, improvement: float, step_length: float) -> None:
        """Note how much its last few steps gained, and how far they went."""
        self.reached.improvement = improvement
        self.reached.step_length = step_length

    def rest(self, improvement: float) -> Status:
        """Return `CONVERGED`, and note that it has to within about this `improvement`."""
        self.note_progress(improvement, 0.0)
        return Status.CONVERGED

    def meets_known(self, share: float = 1.0) -> bool:
        """Return whether it has come near a lower result, and so is to end as `MERGED`."""
        return self.context.results.merge_if_known(self.reached, share)

    def end(self, status: Status) -> None:
        super().end(status)
        if self.result:
            self.result.ending = status
