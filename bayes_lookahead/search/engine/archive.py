"""The archive: the told trials as searchers see them, with one row for each point."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.search.engine.box_sample import BoxSample
from bayes_lookahead.search.engine.rounding import Rounding
from bayes_lookahead.search.engine.trials import LARGEST, Readout, StoredTrial
from bayes_lookahead.space import Space

#: In place of a row: a cheap constraint forbids the point, or its value has yet to come.
FORBIDDEN = -1
OPEN = -2


class GrowingArray:
    """An array that rows are appended to. `all` is a view of those so far."""

    def __init__(self, *shape: int, dtype: Any = float) -> None:
        self._data = np.empty((64, *shape), dtype=dtype)
        self.all = self._data[:0]

    def extend(self, rows: Any) -> None:
        start = len(self.all)
        end = start + len(rows)
        if end > len(self._data):
            self._data = np.empty((2 * end, *self._data.shape[1:]), dtype=self._data.dtype)
            self._data[:start] = self.all
        self._data[start:end] = rows
        self.all = self._data[:end]

    def __copy__(self) -> "GrowingArray":
        twin = GrowingArray(*self._data.shape[1:], dtype=self._data.dtype)
        twin.extend(self.all)
        return twin


def feasible_values(outputs: np.ndarray) -> np.ndarray:
    """Return the objective's value in each row of outputs, or +inf where any g is above 0."""
    return np.where((outputs[..., 1:] <= 0).all(axis=-1), outputs[..., 0], np.inf)


class Archive:
    """The points whose values are known, in the unit cube and with lower values as better.

    A point's `outputs` are the objective's value and then the g of `n_constraints` constraints. All
    are +inf if it failed. Its entry in `values` is +inf also if it breaks a constraint. A fit has
    its `misfit`.
    """

    def __init__(self, space: Space, n_constraints: int = 0, misfit: Misfit | None = None) -> None:
        self.space = space
        self.n_constraints = n_constraints
        self.misfit = misfit
        self.constrained = bool(n_constraints or space.region)
        self.points = GrowingArray(space.dimensions)
        self.values = GrowingArray()
        self._outputs = GrowingArray(1 + n_constraints)
        #: In a fit, by row: what the model returned under each of the common seeds.
        self.responses: dict[int, list[np.ndarray]] = {}
        #: By row: the g of each point that has no value, but says which constraint it breaks.
        self.valueless: dict[int, np.ndarray] = {}
        #: The first rows are results from before the run, which cost no budget.
        self.n_known = 0
        #: Points that users gave, by their bytes in the cube: the way back may change a last digit.
        self.user_points: dict[bytes, np.ndarray] = {}
        #: The row of each point, by its bytes in users' units.
        self.rows: dict[bytes, int] = {}
        #: Uniform draws: the row of each, its cell, and the box that it was drawn in.
        self.uniform = GrowingArray(dtype=int)
        self.cells = GrowingArray(space.dimensions, dtype=np.int8)
        self.regions = GrowingArray(space.dimensions, dtype=np.int8)
        self.best_row = 0
        self.best = np.inf
        #: Whether all values that did not fail are equal, so that nothing shows a way down.
        self.flat = True
        self.rounding = Rounding()
        #: Whether values differ by noise, so that a search gains only luck from small steps.
        self.noisy = False
        #: The lower quartile of the uniform values, after the number of points that gave it.
        self._typical = 0, np.inf
        self._scales = 0, np.ones(n_constraints)

    def __len__(self) -> int:
        return len(self.values.all)

    @property
    def spent(self) -> int:
        """The number of points that count against the budget."""
        return len(self.values.all) - self.n_known

    @property
    def exhausted(self) -> bool:
        """Whether it has every point of a finite space."""
        return len(self.rows) >= self.space.size

    @property
    def outputs(self) -> np.ndarray:
        """(point, 1 + n_constraints): each point's value and its g."""
        return self._outputs.all if self.n_constraints else self.values.all[:, None]

    @property
    def compared(self) -> np.ndarray:
        """(point, output): all that two evaluations of one point must agree in."""
        return self.outputs

    @property
    def best_point(self) -> np.ndarray:
        return np.asarray(self.points.all[self.best_row])

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Return how far points lie from the best one."""
        offsets = self.space.axis_weights * self.space.offsets(points, self.best_point)
        return np.asarray(np.sqrt(np.vecdot(offsets, offsets)))

    def completed(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return points with a first value for each parameter that they have and `origin` lacks.

        It is that of the best point so far which has the parameter.
        """
        absent = ~self.space.active(origin)
        if not absent.any():
            return points
        ranked = self.points.all[self.merit(self.outputs).argsort(kind="stable")]
        best = ranked[self.space.active(ranked).argmax(axis=0), np.arange(len(origin))]
        return self.space.snap(np.where(absent, best, points))

    def add(self, points: np.ndarray, outputs: np.ndarray) -> None:
        """Append evaluated points, with their outputs (point, 1 + n_constraints)."""
        values = outputs[:, 0]
        self.rounding.watch(values)
        if self.n_constraints:
            self._outputs.extend(outputs)
            values = feasible_values(outputs)
        lowest = values.argmin()
        if values[lowest] < self.best:
            self.best_row = len(self) + int(lowest)
            self.best = float(values[lowest])
        self.points.extend(points)
        self.values.extend(values)
        if self.flat:
            worked = self.outputs[self.outputs[:, 0] < np.inf]
            self.flat = bool((worked == worked[:1]).all())

    def revise(self, row: int, outputs: np.ndarray) -> None:
        """Replace a failed point's outputs by those of a later try."""
        if self.outputs[row, 0] < np.inf or outputs[0] == np.inf:
            return
        worked = self.outputs[self.outputs[:, 0] < np.inf]
        self.flat = self.flat and bool((worked[:1] == outputs).all())
        self.outputs[row] = outputs
        self.valueless.pop(row, None)
        self.values.all[row] = value = float(feasible_values(outputs))
        if value < self.best:
            self.best_row = row
            self.best = value

    def add_uniform(self, rows: list[int], regions: np.ndarray) -> None:
        """Note that the points in these rows were drawn uniformly, each in its box of `regions`."""
        self.uniform.extend(rows)
        self.cells.extend(self.space.cell(self.points.all[rows]))
        self.regions.extend(regions)

    def note(self, row: int, trials: Sequence[StoredTrial]) -> None:
        """Keep what else the trials of a new row have to say."""
        self.add_details(row, [trial.told for trial in trials])
        if self.n_constraints and self.outputs[row, 0] == np.inf:
            self.note_limits(row, np.array(trials[0].told.constr))

    def note_limits(self, row: int, limits: np.ndarray) -> None:
        """Keep a failed point's g, if it has them all and breaks a constraint."""
        if len(limits) and (np.abs(limits) < LARGEST).all() and limits.max() > 0:
            self.valueless[row] = limits
            self.flat = self.flat and bool((limits == next(iter(self.valueless.values()))).all())

    def limits_at(self, row: int) -> np.ndarray:
        """Return a point's g, which are +inf if it failed without giving them."""
        return self.valueless.get(row, self.outputs[row, 1:])

    def add_details(self, row: int, told: Sequence[Readout]) -> None:
        """Keep a point's responses, unless it has failed under any seed."""
        found = [readout.response for readout in told if readout.response is not None]
        if len(found) == len(told):
            self.responses[row] = found

    def copy(self) -> "Archive":
        """Return a copy that points can be added to."""
        twin = copy.copy(self)
        for name, part in vars(self).items():
            if isinstance(part, GrowingArray | dict):
                setattr(twin, name, copy.copy(part))
        twin.rounding = copy.deepcopy(self.rounding)
        return twin

    def register(self, x: np.ndarray) -> np.ndarray:
        """Return users' points in the cube, such that `to_user` gives them back exactly."""
        points = self.space.snap(self.space.to_unit(x))
        self.user_points |= {point.tobytes(): row for point, row in zip(points, x, strict=True)}
        return points

    def to_user(self, points: np.ndarray) -> np.ndarray:
        """Return points of the cube in users' units."""
        x = self.space.to_user(points)
        if self.user_points:
            for i, point in enumerate(points):
                x[i] = self.user_points.get(point.tobytes(), x[i])
        return x

    def rows_of(self, points: np.ndarray) -> list[int]:
        """Look up points. One that is not there counts as `FORBIDDEN`."""
        return [self.rows.get(x.tobytes(), FORBIDDEN) for x in self.to_user(points)]

    def values_at(self, rows: list[int]) -> np.ndarray:
        """Return the values in these rows: +inf for `FORBIDDEN`, and NaN for `OPEN`."""
        if not rows or min(rows) >= 0:
            return self.values.all.take(rows)
        return feasible_values(self.outputs_at(rows)) + np.where(np.equal(rows, OPEN), np.nan, 0)

    def outputs_at(self, rows: list[int]) -> np.ndarray:
        """Return the outputs in these rows, with +inf for `FORBIDDEN` and `OPEN`."""
        places = np.array(rows, dtype=int)
        found = np.full((len(rows), 1 + self.n_constraints), np.inf)
        found[places >= 0] = self.outputs[places[places >= 0]]
        return found

    def residuals(self, rows: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return (row, term) for rows with responses: terms whose squares add up to each value."""
        assert self.misfit
        priors = None
        if self.space.priors:
            priors = self.space.prior_residuals(self.to_user(self.points.all[rows]))[:, None]
        terms = self.misfit.terms(np.array([self.responses[row] for row in rows]), priors)
        return np.asarray(terms.reshape(len(terms), -1) / np.sqrt(terms.shape[1]))

    def lowest(self, rows: list[int]) -> int:
        """Return the best of these rows: the lowest, or if none is feasible the least violating.

        Of equal ones it is the first.
        """
        values = self.values.all.take(rows)
        if self.n_constraints and values.min() == np.inf:
            values = self.violation(self.outputs[rows])
        return rows[values.argmin()]

    def constraint_scales(self) -> np.ndarray:
        """Return each g's median absolute deviation at uniform points, so that they compare."""
        count, scales = self._scales
        if self.n_constraints and len(self.uniform.all) >= 2 * count:
            seen = self.outputs[self.uniform.all, 1:]
            if len(seen := seen[seen[:, 0] < np.inf]):
                varies = np.median(np.abs(seen - np.median(seen, axis=0)), axis=0)
                size = np.abs(seen).max(axis=0)
                scales = np.where(varies > 0, varies, np.where(size > 0, size, 1.0))
                self._scales = len(self.uniform.all), scales
        return scales

    def violation(self, outputs: np.ndarray) -> np.ndarray:
        """Return the largest g of each point, in units of the `constraint_scales`."""
        return np.asarray((outputs[..., 1:] / self.constraint_scales()).max(axis=-1))

    def merit(self, outputs: np.ndarray) -> np.ndarray:
        """Return what to rank points by: their value, or with constraints Deb's (2000) rule.

        That puts feasible points first, by value, and then the others by violation. A failed point
        gets +inf.
        """
        values = outputs[:, 0]
        if not self.n_constraints:
            return values
        order = np.lexsort([values, np.maximum(self.violation(outputs), 0)])
        changes = np.r_[False, (outputs[order][1:] != outputs[order][:-1]).any(axis=1)]
        return np.where(values < np.inf, changes.cumsum()[order.argsort()], np.inf)

    def sample_in(self, box: np.ndarray) -> BoxSample:
        """Return the uniform points that lie in a box."""
        return BoxSample.of(
            box, self.cells.all, self.regions.all, self.values.all[self.uniform.all]
        )

    def objective_scale(self) -> float:
        """Return the distance from the best value to the lower quartile of the uniform values.

        It is the unit in which values are compared, and penalties do not move it. It is 0 until two
        values differ.
        """
        # Few uniform points may be feasible, and the others lie on either side.
        if self.n_constraints:
            values = self.outputs[self.uniform.all, 0]
            values = values[values < np.inf]
            best = self.best if self.best < np.inf else values.min(initial=np.inf)
            gaps = np.unique(np.abs(values[values != best] - best))
            return float(gaps[len(gaps) // 4]) if len(gaps) else 0.0
        count, level = self._typical
        if count != len(self.uniform.all) or level == np.inf:
            values = self.values.all[self.uniform.all]
            above = np.unique(values[(values > self.best) & (values < np.inf)])
            level = float(above[len(above) // 4]) if len(above) else np.inf
            self._typical = len(self.uniform.all), level
        return level - self.best if level < np.inf else 0.0

    def unit(self) -> float:
        """Return the objective scale or, while that is 0, another positive size of the values."""
        size = abs(self.best) if 0 < abs(self.best) < np.inf else 1.0
        return self.objective_scale() or size
