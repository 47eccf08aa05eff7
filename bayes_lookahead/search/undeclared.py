"""Noticing noise that was not declared, by evaluating a good point again."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayes_lookahead.inference.means.data import is_binary
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import UNDER_WAY, Sequential, Steps

#: Smaller budgets cannot spare an evaluation, unless they cover a finite space.
LEAST_BUDGET = 20
#: A repeat that agrees may be chance. There are then at most so many in all.
MOST = 5
#: Two values differ by rounding alone if that is within so many steps of their arithmetic, or
#: within this share both of their size and of the spread of all values.
STEPS = 1e3
JITTER = 1e-6
#: A value jumps if it changes by this share of that spread within the second share of the domain.
JUMP = 0.1
NEAR = 1e-3
#: Roughness is looked for among so many of the lowest values.
LOWEST = 50
#: A yes or no looks random if this share of the uniform points differ from their nearest, and so
#: many.
MIXED = 0.2
FEWEST_MIXED = 4


class Noise(NamedTuple):
    """Two values of one output at one point. The objective is output 0."""

    output: int
    first: float
    second: float

    def describe(self, sign: float) -> str:
        """Return a sentence, with the objective's values in the user's `sign`."""
        name, sign = (f"Constraint g{self.output}", 1) if self.output else ("The objective", sign)
        return f"{name} gave {sign * self.first!r} and then {sign * self.second!r} at one point."


def _spreads(archive: Archive) -> np.ndarray:
    """Return each output's interquartile range."""
    outputs = archive.compared[archive.outputs[:, 0] < np.inf]
    return np.asarray(np.ptp(np.quantile(outputs, [0.25, 0.75], axis=0), axis=0))


def noise_between(first: np.ndarray, second: np.ndarray, archive: Archive) -> Noise | None:
    """Return an output in which some repeat differs by more than rounding.

    Both arrays are (repeat, output). A failure is no noise.
    """
    worked = np.maximum(first[:, 0], second[:, 0]) < np.inf
    if not worked.any():
        return None
    first = first[worked]
    second = second[worked]
    sizes = np.abs(first)
    spreads = _spreads(archive)[: first.shape[1]]
    arithmetic = np.maximum(sizes, spreads) * min(
        STEPS * archive.rounding.arithmetic(1.0), 10 * JITTER
    )
    rounding = np.maximum(arithmetic, JITTER * np.minimum(sizes, spreads))
    # A g is measured from its limit, so its own size says nothing of its digits.
    rounding[:, 1:] = np.maximum(rounding[:, 1:], JITTER * spreads[1:])
    for row, output in np.argwhere(np.abs(second - first) > rounding):
        return Noise(int(output), float(first[row, output]), float(second[row, output]))
    return None


def _nearest(points: np.ndarray, among: np.ndarray, count: int, metric: str) -> np.ndarray:
    """Return (point, count): the nearest others of points that are themselves `among` them."""
    return np.asarray(cdist(points, among, metric).argsort(axis=1, kind="stable")[:, 1 : 1 + count])


def _may_agree_by_chance(archive: Archive, row: int) -> bool:
    """Return whether a repeat of a row could agree although an output is random.

    That takes an output with few values, which changes between neighbours as if by chance: it jumps
    beside the row, is a yes or no without a clear edge, or is a count with several dips.
    """
    rows = np.fromiter(archive.rows.values(), int)
    rows = rows[archive.outputs[rows, 0] < np.inf]
    outputs = archive.outputs[rows]
    points = archive.points.all[rows]
    spans = np.ptp(outputs, axis=0)
    near = np.abs(points - archive.points.all[row]).max(axis=1) < NEAR
    if (np.median(np.abs(outputs[near] - archive.outputs[row]), axis=0) > JUMP * spans).any():
        return True
    binary = is_binary(outputs) & (len(rows) > 2)
    if binary.any() and (archive.space.size < np.inf or _has_no_edge(archive, binary)):
        return True
    offsets = outputs - outputs.min(axis=0)
    whole = np.isclose(offsets, offsets.round(), 0, JITTER).all(axis=0)
    counts = whole & (spans >= 1) & (spans < 1 / JITTER)
    return any(_has_dips(points, values) for values in outputs.T[counts])


def _has_no_edge(archive: Archive, columns: np.ndarray) -> bool:
    """Return whether so many uniform points differ from their nearest that no edge divides them."""
    rows = archive.uniform.all[-LOWEST:]
    rows = rows[archive.outputs[rows, 0] < np.inf]
    points = archive.points.all[rows]
    outputs = archive.outputs[rows][:, columns]
    differing = outputs[:, None] != outputs[_nearest(points, points, 1, "euclidean")]
    return bool((differing.sum(axis=(0, 1)) >= max(MIXED * len(rows), FEWEST_MIXED)).any())


def _has_dips(points: np.ndarray, values: np.ndarray) -> bool:
    """Return whether a point among the lowest is below all of its nearest, but is not the least."""
    lowest = values.argsort(kind="stable")[:LOWEST]
    nearest = _nearest(points[lowest], points, 3 ** min(points.shape[1], 3) - 1, "chebyshev")
    return bool((values[lowest] < values[nearest].min(axis=1, initial=np.inf))[1:].any())


class NoiseCheck(Sequential):
    """Evaluates a point again."""

    origin = "noise check"

    def __init__(self, archive: Archive, row: int) -> None:
        super().__init__(archive)
        self.row = row
        self.noise: Noise | None = None

    def steps(self) -> Steps[None]:
        archive = self.archive
        yield self.ask(archive.points.all[[self.row]], repeat=True)
        if min(self.rows) >= 0:
            first, second = archive.compared[[[self.row], self.rows]]
            self.noise = noise_between(first, second, archive)


class Watch:
    """Says when a search should repeat a point, and keeps what the repeats have shown."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self._checks: list[NoiseCheck] = []
        self._earlier: Noise | None = None
        #: How many repeats there have been, and the evaluations at the last look for a reason.
        self._count = 0
        self._looked = 0
        self._suspect = False

    @property
    def noise(self) -> Noise | None:
        return self._checks[-1].noise if self._checks else self._earlier

    def adopt(self, x: np.ndarray, outputs: np.ndarray) -> None:
        """Take note of the repeats among this run's earlier evaluations, with signed outputs."""
        _, firsts, numbers = np.unique(x, return_index=True, return_inverse=True, axis=0)
        again = firsts[numbers] != np.arange(len(x))
        self._count += int(again.sum())
        self._looked = self.archive.spent
        self._earlier = noise_between(outputs[firsts[numbers[again]]], outputs[again], self.archive)

    def inherit(self, x: np.ndarray, outputs: np.ndarray) -> None:
        """Do the same for known points. Their digits may be cut, so a difference is checked."""
        self.adopt(x, outputs)
        if self._earlier:
            self._earlier = None
            self._count = 0
            self._suspect = True

    def check(self, budget: int, exhausted: bool, has_starts: bool) -> NoiseCheck | None:
        """Return a repeat that is due.

        The first is at the best point or, since a user's may be a special case, the best uniform
        one. Each time the evaluations double, or if no point is left, a doubt may earn another.
        """
        archive = self.archive
        points = archive.space.size - archive.n_known
        affordable = self._suspect or budget > points or LEAST_BUDGET <= budget < points
        due = not self._count or exhausted or archive.spent >= 2 * self._looked
        waiting = self._checks and self._checks[-1].status in UNDER_WAY
        if waiting or not (due and affordable and self._count < MOST and archive.best < np.inf):
            return None
        self._looked = archive.spent
        merits = archive.merit(archive.outputs).astype(float)
        merits[: archive.n_known] = np.inf  # A known value may have been rounded for a table.
        uniform = archive.uniform.all
        if has_starts and not self._count and merits[uniform].min(initial=np.inf) < np.inf:
            row = int(uniform[merits[uniform].argmin()])
        else:
            row = int(merits.argmin())
        if merits[row] == np.inf:
            return None
        if self._count and not (self._suspect or _may_agree_by_chance(archive, row)):
            return None
        self._count += 1
        self._checks.append(NoiseCheck(archive, row))
        return self._checks[-1]
