"""The points from which descents set out."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.space import inside

#: A start is chosen among this many of the most promising points.
CANDIDATES = 24
#: Only this many of the latest uniform points, and of the latest searches, are looked at.
RECENT_POINTS, RECENT_SEARCHES = 1500, 200
#: A trend needs this many points for each of its terms, and has cross terms up to this dimension.
TREND_POINTS, CROSS_TERMS = 3, 10
#: A point lies in a well if it is this many median residuals below the trend.
OUTLIER = 8
#: The trend is reweighted this many times, to shed its outliers.
REFITS = 4
#: Points further apart than this on each axis, in the root mean square, lie in different wells.
WELL_WIDTH = 0.06


def unused(archive: Archive, used: set[int], box: np.ndarray) -> np.ndarray:
    """Return the rows of the box's uniform points that no search has set out from, best first.

    A highest value that repeats is a plateau or a penalty, from which no search leads anywhere.
    """
    values = archive.values.all[archive.uniform.all]
    if archive.n_constraints:
        values = archive.merit(archive.outputs[archive.uniform.all])
    top = values == values.max(where=values < np.inf, initial=-np.inf)
    kept = inside(archive.cells.all, box) & ~(top & (top.sum() > 2)) & (values < np.inf)
    rows = archive.uniform.all[kept][values[kept].argsort(kind="stable")][: len(used) + CANDIDATES]
    fresh = [row for row in rows.tolist() if row not in used]
    return np.array(fresh[:CANDIDATES], dtype=int)


def on_plateau(archive: Archive, value: float) -> bool:
    """Return whether a value is the highest of the uniform ones, and repeats among them."""
    values = archive.values.all[archive.uniform.all]
    top = values.max(where=values < np.inf, initial=-np.inf)
    return bool(value == top and np.count_nonzero(values == top) > 2)


def _visited(results: LocalResults) -> np.ndarray:
    return np.array(
        [p for result in results.all[-RECENT_SEARCHES:] for p in (result.start, result.point)]
    )


def _squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T).clip(0)


def most_isolated(archive: Archive, results: LocalResults, rows: np.ndarray) -> int:
    """Return a low point that lies far from where searches began or ended.

    Of the `rows`, which are sorted by value, it maximizes distance^D / rank: the empty volume about
    a point, over the number of points at least as good.
    """
    if not results.all:
        return int(rows[0])
    squares = _squared_distances(archive.points.all[rows], _visited(results)).min(axis=1)
    room = archive.space.dimensions / 2 * np.log(squares + 1e-300)
    return int(rows[np.argmax(room - np.log(np.arange(1, len(rows) + 1)))])


def _trend_residuals(
    points: np.ndarray, values: np.ndarray, fitted: np.ndarray
) -> np.ndarray | None:
    """Return the values less a quadratic trend through the `fitted` ones, or None if too few.

    The trend is robust: it is iteratively reweighted least squares with Cauchy weights.
    """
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


def residual_outlier(archive: Archive, results: LocalResults, used: set[int]) -> int | None:
    """Return the row of a point far below the trend, in a well where no search has ended."""
    rows = np.flatnonzero(archive.values.all < np.inf)[-2 * RECENT_POINTS :]
    uniform = np.isin(rows, archive.uniform.all)
    points, values = archive.points.all[rows], archive.values.all[rows]
    if (residuals := _trend_residuals(points, values, uniform)) is None:
        return None
    deep = np.flatnonzero(residuals < -OUTLIER * np.median(np.abs(residuals[uniform])) - 1e-6)
    if not len(deep) or not results.all:
        return None
    # Wells are told apart as the lowest points that lie a well's width from all that are lower.
    width = WELL_WIDTH**2 * archive.space.dimensions
    known = np.array([result.final.point for result in results.all[-RECENT_SEARCHES:]])
    apart = _squared_distances(points[deep], known).min(axis=1) > width
    for k in deep[apart][residuals[deep[apart]].argsort(kind="stable")][:CANDIDATES]:
        near = np.square(points[deep] - points[k]).sum(axis=1) < width
        if rows[k] not in used and residuals[deep[near]].min() >= residuals[k]:
            return int(rows[k])
    return None
