"""The uniform points that searches set out from."""

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local.ends import Ends
from bayes_lookahead.space import inside

#: A start is chosen among this many of the most promising points.
CANDIDATES = 24
#: Only this many of the latest uniform points, and of the latest searches, are looked at.
RECENT_POINTS, RECENT_SEARCHES = 1500, 200
#: A trend needs this many points for each of its terms, and has cross terms up to this dimension.
TREND_POINTS, CROSS_TERMS = 3, 10
#: A point lies in a well if it is this many median residuals below the trend.
OUTLIER = 8
#: The trend is fitted this many times, to shed its outliers.
REFITS = 4
#: Points further apart than this on each axis, in the root mean square, lie in different wells.
WELL_WIDTH = 0.06


def untried(ledger: Ledger, used: set[int], box: np.ndarray) -> np.ndarray:
    """The rows of the box's uniform points that no search has set out from, best first.

    A highest value that repeats is a plateau or a penalty, from which no search leads anywhere.
    """
    values = ledger.values.all[ledger.drawn.all]
    if ledger.limits:
        values = ledger.merit(ledger.outputs[ledger.drawn.all])
    top = values == values.max(where=values < np.inf, initial=-np.inf)
    kept = inside(ledger.cells.all, box) & ~(top & (top.sum() > 2)) & (values < np.inf)
    rows = ledger.drawn.all[kept][values[kept].argsort(kind="stable")][: len(used) + CANDIDATES]
    fresh = [row for row in rows.tolist() if row not in used]
    return np.array(fresh[:CANDIDATES], dtype=int)


def on_plateau(ledger: Ledger, value: float) -> bool:
    """Return whether a value is the highest of the uniform ones, and repeats among them."""
    values = ledger.values.all[ledger.drawn.all]
    top = values.max(where=values < np.inf, initial=-np.inf)
    return bool(value == top and np.count_nonzero(values == top) > 2)


def _visited(ends: Ends) -> np.ndarray:
    return np.array([p for end in ends.all[-RECENT_SEARCHES:] for p in (end.start, end.point)])


def _squares(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T).clip(0)


def freshest(ledger: Ledger, ends: Ends, rows: np.ndarray) -> int:
    """Among rows sorted by value: a low one, far from where searches began or ended."""
    if not ends.all:
        return int(rows[0])
    squares = _squares(ledger.points.all[rows], _visited(ends)).min(axis=1)
    room = ledger.space.dimensions / 2 * np.log(squares + 1e-300)
    return int(rows[np.argmax(room - np.log(np.arange(1, len(rows) + 1)))])


def _dips(points: np.ndarray, values: np.ndarray, fitted: np.ndarray) -> np.ndarray | None:
    """The values less a quadratic trend through the `fitted` ones, of which outliers count less."""
    d, z = points.shape[1], points - 0.5
    i, j = np.triu_indices(d) if d <= CROSS_TERMS else (np.arange(d),) * 2
    terms = np.column_stack([np.ones(len(z)), z, z[:, i] * z[:, j]])
    if fitted.sum() < TREND_POINTS * terms.shape[1] or not np.ptp(values[fitted]):
        return None
    values, weights = (values - values.min()) / np.ptp(values[fitted]), fitted * 1.0
    for _ in range(REFITS):
        weighted = terms.T * weights
        normal = weighted @ terms + 1e-9 * np.eye(terms.shape[1])
        rest = values - terms @ np.linalg.solve(normal, weighted @ values)
        weights = fitted * np.hypot(1, rest / (3 * np.median(np.abs(rest[fitted])) + 1e-12)) ** -2.0
    return np.asarray(rest)


def sunken(ledger: Ledger, ends: Ends, used: set[int]) -> int | None:
    """A point of any origin that lies far below the trend, in a well where no search ended."""
    rows = np.flatnonzero(ledger.values.all < np.inf)[-2 * RECENT_POINTS :]
    uniform = np.isin(rows, ledger.drawn.all)
    points, values = ledger.points.all[rows], ledger.values.all[rows]
    if (dips := _dips(points, values, uniform)) is None:
        return None
    deep = np.flatnonzero(dips < -OUTLIER * np.median(np.abs(dips[uniform])) - 1e-6)
    if not len(deep) or not ends.all:
        return None
    # Wells are told apart as the lowest points that lie a well's width from all that are lower.
    width = WELL_WIDTH**2 * ledger.space.dimensions
    known = np.array([end.final.point for end in ends.all[-RECENT_SEARCHES:]])
    apart = _squares(points[deep], known).min(axis=1) > width
    for k in deep[apart][dips[deep[apart]].argsort(kind="stable")][:CANDIDATES]:
        near = np.square(points[deep] - points[k]).sum(axis=1) < width
        if rows[k] not in used and dips[deep[near]].min() >= dips[k]:
            return int(rows[k])
    return None
