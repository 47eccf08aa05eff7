"""Results from before the run, and what the search can use of them."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.archive import feasible_values
from bayes_lookahead.search.engine.trials import Readout, StoredTrial, outputs_of, signed
from bayes_lookahead.space import Space


class Known(NamedTuple):
    """Points in users' units, each with its value in the user's sign and its constraint values."""

    x: np.ndarray
    outputs: np.ndarray
    #: For each point, as in a `Readout`.
    responses: list[np.ndarray | None]
    named: list[dict[str, float] | None]

    @classmethod
    def of(cls, x: np.ndarray, outputs: np.ndarray) -> "Known":
        """Return points of which nothing more is known."""
        return cls(x, outputs, [None] * len(x), [None] * len(x))

    @classmethod
    def of_trials(cls, trials: Sequence[StoredTrial], space: Space, limits: int) -> "Known":
        """Return the points of told trials."""
        x = np.reshape([trial.x for trial in trials], (-1, len(space.names)))
        told = [trial.told for trial in trials]
        details = [one.response for one in told], [one.named for one in told]
        return cls(x, outputs_of(trials, limits), *details)

    @classmethod
    def nothing(cls, space: Space, limits: int) -> "Known":
        return cls.of(np.empty((0, len(space.names))), np.empty((0, 1 + limits)))

    @classmethod
    def join(cls, parts: Sequence["Known"]) -> "Known":
        x, outputs, responses, named = zip(*parts, strict=True)
        return cls(np.vstack(x), np.vstack(outputs), [*chain(*responses)], [*chain(*named)])

    @property
    def table(self) -> np.ndarray:
        return np.hstack([self.x, self.outputs])

    @property
    def distinct(self) -> set[tuple[float, ...]]:
        """The distinct rows of the `table`, with +inf for NaN."""
        return set(map(tuple, np.where(np.isnan(self.table), np.inf, self.table).tolist()))

    @property
    def with_responses(self) -> np.ndarray:
        """Which points a fit can use: those with a response, and those that failed."""
        return np.isnan(self.outputs[:, 0]) | np.array(
            [r is not None for r in self.responses], bool
        )

    @property
    def response_size(self) -> int:
        """The length of the responses, or 0 if there are none."""
        return max((len(one) for one in self.responses if one is not None), default=0)

    def first_readouts(self, space: Space) -> dict[bytes, Readout]:
        """Return the first readout at each usable point, by its bytes. One that worked is first."""
        found: dict[bytes, Readout] = {}
        near = space.nearest(self.x)[0]
        order = np.lexsort([~self.with_responses, np.isnan(self.outputs[:, 0])])
        for row in order[usable(space, self.x)[order]]:
            value, *constr = self.outputs[row].tolist()
            readout = Readout(value, tuple(constr), self.responses[row], self.named[row])
            found.setdefault(near[row].tobytes(), readout)
        return found

    def select(self, kept: np.ndarray) -> "Known":
        """Return the points that a mask keeps, or those in some rows."""
        rows = np.arange(len(self.x))[kept]
        lists = [self.responses[row] for row in rows], [self.named[row] for row in rows]
        return Known(self.x[rows] + 0.0, self.outputs[rows] + 0.0, *lists)


def without_overlap(parts: Sequence[Known]) -> Known:
    """Join earlier results, with each evaluation once. A run carries its own known points along.

    Where values are discrete, equal rows arise by chance, and only a part that another holds whole
    is left out. Otherwise so is each row that an earlier part has. A row without a fit's response
    does not stand for one with it.
    """
    tables = [np.column_stack([part.table, part.with_responses]) for part in parts]
    texts = [table.tobytes() for table in tables]
    seen: set[bytes] = set()
    kept = []
    for k, (part, text) in enumerate(zip(parts, texts, strict=True)):
        if k and any(text in other and (j < k or text != other) for j, other in enumerate(texts)):
            continue
        rows = [row.tobytes() for row in tables[k]]
        values = part.outputs[np.isfinite(part.outputs[:, 0]), 0]
        discrete = 2 * len(np.unique(values)) <= len(values)
        kept.append(part.select(np.array([discrete or row not in seen for row in rows], bool)))
        seen.update(rows)
    return Known.join(kept)


def lowest(outputs: np.ndarray) -> int:
    """Return the row of the best feasible point, or else of the one that violates least."""
    violation = outputs[:, 1:].max(axis=1, initial=0.0)
    return int(np.lexsort([outputs[:, 0], violation, feasible_values(outputs)])[0])


def usable(space: Space, x: np.ndarray) -> np.ndarray:
    """Return which of the points this run could have evaluated itself."""
    near, there = space.nearest(x)
    return np.asarray(there.all(axis=1) & space.allows(near))


def usable_results(
    space: Space, known: Known, sign: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the usable points without repeats, their mean signed outputs, and starting points.

    Those are the best usable point and, if a better one is not usable, the nearest to that which
    is.
    """
    x, group = np.unique(known.x, axis=0, return_inverse=True)
    every = signed(known.outputs, sign)
    good = every[:, 0] < np.inf
    group = group.ravel()
    first = np.full((len(x), every.shape[1]), np.inf)
    first[group[good]] = every[good]
    # As deviations from one of them, so that equal values stay exact.
    totals = np.zeros(first.shape)
    np.add.at(totals, group[good], every[good] - first[group[good]])
    outputs = first + totals / np.bincount(group[good], minlength=len(x)).clip(1)[:, None]
    kept = usable(space, x)
    near = space.nearest(x)[0]
    starts = [near[kept][lowest(outputs[kept])]] if (outputs[kept, 0] < np.inf).any() else []
    if good.any() and not kept[best := lowest(outputs)]:
        starts.extend(space.to_user(space.project(space.to_unit(near[[best]]))))
    return near[kept], outputs[kept], np.reshape(starts, (-1, x.shape[1]))
