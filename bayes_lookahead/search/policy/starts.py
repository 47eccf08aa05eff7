"""The points from which descents set out."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.space import inside


def unused(archive: Archive, used: set[int], box: np.ndarray, count: int) -> list[int]:
    """Return the rows of the box's best `count` uniform points that no search has set out from.

    A highest value that repeats is a plateau or a penalty, from which no search leads anywhere.
    """
    values = archive.values.all[archive.uniform.all]
    if archive.n_constraints:
        values = archive.merit(archive.outputs[archive.uniform.all])
    top = values == values.max(where=values < np.inf, initial=-np.inf)
    kept = inside(archive.cells.all, box) & ~(top & (top.sum() > 2)) & (values < np.inf)
    rows = archive.uniform.all[kept][values[kept].argsort(kind="stable")]
    return [row for row in rows[: len(used) + count].tolist() if row not in used][:count]


def on_plateau(archive: Archive, value: float) -> bool:
    """Return whether a value is the highest of the uniform ones, and repeats among them."""
    values = archive.values.all[archive.uniform.all]
    top = values.max(where=values < np.inf, initial=-np.inf)
    return bool(value == top and np.count_nonzero(values == top) > 2)
