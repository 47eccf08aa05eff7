"""The draws behind every decision, and the decisions, kept as xarray datasets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.weibull.estimate import Estimate
from bayes_lookahead.search.selection.apcs import Ranking
from bayes_lookahead.space import Space


class Splits(Ranking):
    """Boxes, each split along one dimension, as they were fitted at one moment.

    `fits` lists the intervals that exist, split by split.
    """

    def __init__(
        self,
        space: Space,
        boxes: np.ndarray,
        dimensions: Sequence[int],
        fits: Sequence[Estimate],
        drawn: int,
    ) -> None:
        self.boxes = boxes
        self.dimensions = list(dimensions)
        self.drawn = drawn
        exists = space.exists[self.dimensions]

        def table(values: Any, fill: Any) -> np.ndarray:
            values = np.asarray(values, dtype=object if fill == "" else None)
            out = np.full((*exists.shape, *values.shape[1:]), fill, dtype=values.dtype)
            out[exists] = values
            return out

        shapes = np.sort([fit.shape for fit in fits])
        self.route = table([fit.route for fit in fits], "")
        self.reason = table([fit.reason for fit in fits], "")
        super().__init__(
            table([fit.alpha for fit in fits], np.nan),
            table([fit.sample.n for fit in fits], 0),
            table(shapes[:, shapes.shape[1] // 2], 1.0),
            self.route == "normal",
        )
        #: The number of the first split in the record.
        self.first = -1


@dataclass(frozen=True)
class Decision:
    """One step of the paper. `split` is the split decided on; `ahead` the range looked ahead to."""

    step: str
    sweep: int
    evaluations: int
    budget_left: int
    dimension: int
    split: int
    interval: int
    probability: float
    ahead: tuple[int, int] = (0, 0)
    apcs: dict[int, float] = field(default_factory=dict)
    allocation: np.ndarray | None = None
    stay: float = np.nan
    leave: float = np.nan


@dataclass
class Record:
    """Every split that was fitted, and every step that was taken."""

    splits: list[Splits] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)

    def copy(self) -> "Record":
        return Record(self.splits.copy(), self.decisions.copy())

    def keep(self, splits: Splits) -> Splits:
        """Number these splits, and add them."""
        splits.first = self.splits[-1].first + len(self.splits[-1].rows) if self.splits else 0
        self.splits.append(splits)
        return splits

    def draws(self, deciding: Sequence[int], sign: float) -> xr.Dataset:
        """Return the group `draws` of a saved run. The result rests on the `deciding` splits."""
        if not self.splits:
            return xr.Dataset()

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(splits, name) for splits in self.splits])

        sizes = [len(splits.rows) for splits in self.splits]
        numbers = np.arange(sum(sizes))
        boxes = ("split", "interval")
        return xr.Dataset(
            {
                "alpha": ((*boxes, "draw"), sign * joined("alpha")),
                "found": (boxes, np.full(joined("n").shape, sign * np.inf)),
                **{n: (boxes, joined(n)) for n in ("n", "shape", "p_best", "route", "reason")},
                "box": (("split", "dimension"), joined("boxes")),
                "along": ("split", joined("dimensions")),
                "look": ("split", np.repeat(np.arange(len(sizes)), sizes)),
                "drawn": ("split", np.repeat([splits.drawn for splits in self.splits], sizes)),
                "deciding": ("split", np.isin(numbers, deciding)),
            },
            coords={"split": numbers},
        )

    def table(self, space: Space) -> xr.Dataset:
        """Return the group `decisions` of a saved run."""
        rows = self.decisions
        scores = np.full((len(rows), space.dimensions), np.nan)
        allocation = np.zeros((len(rows), space.max_intervals), dtype=int)
        for i, row in enumerate(rows):
            scores[i, list(row.apcs)] = list(row.apcs.values())
            if row.allocation is not None:
                allocation[i] = row.allocation

        def column(name: str, dtype: Any) -> tuple[str, np.ndarray]:
            return "decision", np.array([getattr(row, name) for row in rows], dtype=dtype)

        ahead = np.array([row.ahead for row in rows], dtype=int).reshape(-1, 2)
        return xr.Dataset(
            {
                "step": column("step", object),
                **{n: column(n, int) for n in ("sweep", "evaluations", "budget_left")},
                "along": column("dimension", int),
                "own_split": column("split", int),
                "best_interval": column("interval", int),
                **{n: column(n, float) for n in ("probability", "stay", "leave")},
                "ahead_start": ("decision", ahead[:, 0]),
                "ahead_stop": ("decision", ahead[:, 1]),
                "apcs": (("decision", "dimension"), scores),
                "allocation": (("decision", "interval"), allocation),
            }
        )
