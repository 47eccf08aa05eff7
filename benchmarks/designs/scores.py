"""Scores of the stored rows, which give the evaluation at which a run first reached each level."""

import numpy as np
import pandas as pd

from benchmarks.designs.levels import COLUMNS
from benchmarks.problems.designs import DESIGNS

#: Budgets for each parameter, at which the curves are read.
GRID = np.arange(1, 201) / 10


def curves(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the share of the levels, for each design and seed, at each budget of the `GRID`."""
    dimensions = rows.design.map(lambda name: DESIGNS[name].dimensions).to_numpy()
    first = rows[COLUMNS].to_numpy(dtype=float) / dimensions[:, None]
    index = pd.MultiIndex.from_frame(rows[["design", "seed"]])
    return pd.DataFrame((first[..., None] <= GRID).mean(axis=1), index, GRID)


def by_design(rows: pd.DataFrame) -> pd.DataFrame:
    return curves(rows).groupby("design").mean()


def needed(ours: dict[int, pd.DataFrame], theirs: pd.Series) -> float:
    """Return the evaluations for each parameter until our mean share is theirs, or infinity.

    `ours` has the curves of each design under each budget. Of the runs that get there, the one
    with the least budget counts. So a longer run is never credited with less than a shorter one
    spent in vain.
    """
    spent = 0
    for budget in sorted(ours):
        mean = ours[budget].loc[theirs.index].mean().to_numpy()
        level = (mean >= theirs.mean() - 1e-12) & (spent < GRID)
        if level.any():
            return GRID[level.argmax()]
        spent = budget
    return np.inf


def needed_with_interval(ours: dict[int, pd.DataFrame], theirs: pd.Series) -> np.ndarray:
    """Return `needed`, and the ends of a 90% interval from a bootstrap of the designs."""
    rng = np.random.default_rng(0)
    again = [
        needed(ours, theirs.sample(frac=1, replace=True, random_state=rng)) for _ in range(400)
    ]
    return np.r_[needed(ours, theirs), np.quantile(again, [0.05, 0.95], method="nearest")]
