"""The descent of a fit: Gauss-Newton steps, measured in the parameters' own scales."""

import numpy as np

from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local.descent import Descent
from bayes_lookahead.search.local.region import Model
from bayes_lookahead.search.local.residual_model import ResidualModel
from bayes_lookahead.search.local.search import LocalSearch

#: It descends again if the parameters' own scales have changed, at most so many times.
RESCALINGS = 4
#: A value is small if it lies within this share of its range from 0. In a range about 0 it
#: often lies near there by chance, so the second share applies.
SMALL = 1e-2
SMALL_IF_SIGNED = 1e-3
#: It is then made larger by this factor. It has a scale of its own if the residuals change by the
#: second share of their size.
PROBE = 1.25
NOTICEABLE = 1e-3
#: Its unit is this many times its size.
UNIT = 5.0
#: A unit serves until the value has changed by this factor.
OUTGROWN = 10.0


def measure_units(search: LocalSearch, units: np.ndarray) -> Steps[np.ndarray]:
    """Return a length for each axis, by which to measure steps from the search's best point.

    It is 1, the width of the bounds, unless a small value matters. Each small value costs an
    evaluation, where the present `units` do not suit it.
    """
    archive = search.archive
    space = search.space
    row = search.row
    x = archive.to_user(archive.points.all[[row]])[0]
    sizes = np.abs(x[space.free]) / space.derivative(x)
    limits = np.where(space.low * space.high < 0, SMALL_IF_SIGNED, SMALL)
    small = (sizes > 100 * space.min_step) & (sizes < limits) & ~space.log & ~space.discrete
    small &= ~space.periodic & space.active(archive.points.all[row])
    suited = small & (np.abs(np.log(UNIT * sizes / units + 1e-300)) < np.log(OUTGROWN))
    units = np.where(suited, units, 1.0)
    axes = np.flatnonzero(small & ~suited)
    if not len(axes) or row not in archive.responses:
        return units
    probes = np.tile(x, (len(axes), 1))
    probes[range(len(axes)), space.free[axes]] *= PROBE
    yield search.ask(space.project(space.to_unit(probes)))
    for axis, probe in zip(axes, search.rows[-len(axes) :], strict=True):
        if probe in archive.responses:
            here, there = archive.residuals([row, probe])
            if np.linalg.norm(there - here) > NOTICEABLE * np.linalg.norm(here):
                units[axis] = UNIT * sizes[axis]
    return units


class FitDescent(Descent):
    """A descent on the model of the residuals. A parameter may act far below its bounds' scale."""

    def _needs_model(self) -> bool:
        return True

    def _model(self, row: int, dimensions: int) -> Model:
        if row in self.archive.responses:
            return ResidualModel(self.archive, dimensions)
        return super()._model(row, dimensions)

    def _descend(self, radius: float) -> Steps[Status]:
        yield from self._rescale()
        status = yield from super()._descend(radius)
        for _ in range(RESCALINGS):
            if status is Status.MERGED or not (yield from self._rescale()):
                break
            status = yield from super()._descend(radius)
        return status

    def _rescale(self) -> Steps[bool]:
        """Measure the `units` at the best point. Returns whether they have changed."""
        before = self.units
        self.units = yield from measure_units(self.search, before)
        self.search.reached.units = self.units
        return bool((self.units != before).any())
