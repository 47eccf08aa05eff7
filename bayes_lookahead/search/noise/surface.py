"""A quadratic response surface through noisy values, with one free level for each seed."""

import numpy as np

from bayes_lookahead.search.known import lowest

#: A vertex lies at most this many standard deviations of the points from their centre.
REACH = 1.5
#: A point is taken to be feasible by these many standard deviations of the noise.
MARGINS = (0.3, 1.0)
#: Only this many of the latest values are fitted, which bounds the memory.
MAX_VALUES = 50_000


def within_seeds(columns: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Return each row less the mean of the rows that share its seed."""
    group = np.unique(seeds, return_inverse=True)[1]
    totals = np.zeros((group.max(initial=-1) + 1, columns.shape[1]))
    np.add.at(totals, group, columns)
    return np.asarray(columns - (totals / np.bincount(group)[:, None])[group])


def surface(points: np.ndarray, values: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the surface's lowest point near the data, and its adjusted R².

    It is a least-squares quadratic (Box and Wilson, 1951) through `points` (n, D). With too few
    values, these are the centre of the points and 1.
    """
    points, values, seeds = (rows[-MAX_VALUES:] for rows in (points, values, seeds))
    good = values < np.inf
    d = points.shape[1]
    centre = points.mean(axis=0)
    sd = points.std(axis=0) + 1e-12
    z = (points[good] - centre) / sd
    i, j = np.triu_indices(d) if d <= 20 and len(z) > 5 * d * d else (np.arange(d),) * 2
    table = within_seeds(np.column_stack([z, z[:, i] * z[:, j], values[good]]), seeds[good])
    terms = table[:, :-1]
    y = table[:, -1]
    free = len(y) - len(np.unique(seeds[good]))
    if free < terms.shape[1] + 2 or not y.any():
        return centre, 1.0
    y = y / np.abs(y).max()
    weights = np.linalg.lstsq(terms, y, rcond=1e-9)[0]
    unexplained = np.square(y - terms @ weights).sum() / (y @ y) * free / (free - len(weights))
    hessian = np.zeros((d, d))
    hessian[i, j] = weights[d:]
    eigenvalues, axes = np.linalg.eigh(hessian + hessian.T)
    step = np.clip(axes.T @ weights[:d] / np.maximum(np.abs(eigenvalues), 1e-9), -REACH, REACH)
    return np.clip(centre - sd * (axes @ step), 0, 1), float(1 - unexplained)


def within_limits(points: np.ndarray, outputs: np.ndarray) -> list[np.ndarray]:
    """Return for each margin the feasible point that surfaces through the outputs rank best."""
    good = outputs[:, 0] < np.inf
    points = points[good][-MAX_VALUES:]
    outputs = outputs[good][-MAX_VALUES:]
    if len(points) < 4 * points.shape[1] + 2:
        return []
    z = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-12)
    terms = np.column_stack([np.ones(len(z)), z, z * z])
    fitted = terms @ np.linalg.lstsq(terms, outputs, rcond=1e-9)[0]
    sd = (outputs - fitted).std(axis=0)
    return [points[lowest(fitted + margin * sd)] for margin in MARGINS]
