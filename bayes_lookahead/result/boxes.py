"""The draws over boxes as groups of the result's tree, in the user's units and sign."""

import numpy as np
import xarray as xr

from bayes_lookahead.inference import multistart
from bayes_lookahead.search.engine.base import Snapshot
from bayes_lookahead.search.policy.history import blocks_table
from bayes_lookahead.space import WHOLE

REST = "the rest of the domain"


def _boxes(found: Snapshot, sign: float) -> xr.Dataset:
    """Return `Result.draws`."""
    space, draws = found.archive.space, found.draws
    cells, points, values = draws.boxes.cells, draws.boxes.points, draws.boxes.values
    labels = [*map(space.label, cells[:-1]), REST]
    fits, each = [fit.estimate for fit in draws.fits], ("box", "draw")
    blocks = [fit.blocks for fit in draws.fits]
    table = xr.Dataset(
        {
            "alpha": (each, sign * draws.alpha),
            "threshold": (each, sign * np.array([fit.alpha for fit in fits])),
            "shape": (each, np.array([fit.shape for fit in fits])),
            "scale": (each, np.array([fit.scale for fit in fits])),
            "route": ("box", np.array([fit.route for fit in fits], dtype=object)),
            "reason": ("box", np.array([fit.reason for fit in fits], dtype=object)),
            "block_minima": (("box", "block"), sign * blocks_table(blocks)),
            "selected": ("box", np.arange(len(cells)) == 0),
            "cell": (("box", "dimension"), cells),
            "value": ("box", np.where(values < np.inf, sign * values, np.nan)),
            "x": (("box", "parameter"), space.to_user(points)),
            "holds": (("draw", "dimension", "interval"), draws.holds),
        },
        {"box": np.array(labels, dtype=object), "draw": np.arange(draws.alpha.shape[1])},
    )
    nothing_left = len(cells) > np.prod(space.counts, dtype=float)
    return table.isel(box=slice(-1)) if nothing_left else table


def _multistart(multistart_draws: multistart.Draws) -> xr.Dataset:
    names = ("gap", "unrelated", "shape", "scale")
    return xr.Dataset({name: ("draw", getattr(multistart_draws, name)) for name in names})


def _runners_up(found: Snapshot, sign: float) -> xr.Dataset:
    space, boxes = found.archive.space, found.draws.boxes
    cells = boxes.cells[1:-1]
    bounds = np.reshape([space.box_bounds(cell) for cell in cells], (-1, len(space.names), 2))
    return xr.Dataset(
        {
            "x": (("rank", "parameter"), space.to_user(boxes.points[1:-1])),
            "value": ("rank", sign * boxes.values[1:-1]),
            "probability": ("rank", found.draws.p_least[1:-1]),
            "box": (("rank", "parameter", "side"), bounds),
            "cell": (("rank", "dimension"), cells),
        }
    )


def _splits(found: Snapshot, sign: float) -> xr.Dataset:
    """Return the same draws by interval: the whole domain split along each dimension in turn."""
    archive, draws, space = found.archive, found.draws, found.archive.space
    axes, exists = np.arange(space.dimensions), space.exists
    lowest = np.full(exists.shape, np.inf)
    for d, intervals in enumerate(space.cell(archive.points.all).T):
        np.minimum.at(lowest[d], intervals, archive.values.all)
    alpha = np.repeat(lowest[..., None], len(draws.minimum), axis=2)
    for cell, row in zip(draws.boxes.cells[:-1], draws.alpha, strict=False):
        alpha[axes, cell] = np.minimum(alpha[axes, cell], row)
    holds = draws.holds.transpose(1, 2, 0)
    alpha = np.where(holds, draws.minimum, np.maximum(alpha, np.nextafter(draws.minimum, np.inf)))
    whole = (archive.regions.all == WHOLE).all(axis=1)
    boxes = ("split", "interval")

    def shared(value: float | str, fill: float | str) -> tuple[tuple[str, str], np.ndarray]:
        return boxes, np.where(exists, value, fill).astype(object if fill == "" else float)

    return xr.Dataset(
        {
            "alpha": ((*boxes, "draw"), np.where(exists[..., None], sign * alpha, np.nan)),
            "found": (boxes, sign * lowest),
            "p_best": (boxes, holds.mean(axis=2)),
            "n": (boxes, space.one_hot(archive.cells.all[whole]).sum(axis=0)),
            "shape": shared(float(np.median(draws.fits[0].estimate.shape)), 1.0),
            "route": shared(draws.fits[0].estimate.route, ""),
            "reason": shared("searches", ""),
            "box": (("split", "dimension"), np.tile(space.whole_domain(), (len(axes), 1))),
            "along": ("split", axes),
            "look": ("split", np.zeros(len(axes), dtype=int)),
            "drawn": ("split", np.full(len(axes), len(whole))),
            "deciding": ("split", np.ones(len(axes), dtype=bool)),
        },
        {"split": axes},
    )


def groups(found: Snapshot, sign: float) -> dict[str, xr.Dataset]:
    """Return every group that holds draws, uniform points or decisions."""
    archive = found.archive
    uniform = {
        "value": ("sample", sign * archive.values.all[archive.uniform.all]),
        "cell": (("sample", "dimension"), archive.cells.all.copy()),
        "region": (("sample", "dimension"), archive.regions.all.copy()),
    }
    return {
        "boxes": _boxes(found, sign),
        "runners_up": _runners_up(found, sign),
        "uniform": xr.Dataset(uniform),
        **({} if "draws" in found.groups else {"draws": _splits(found, sign)}),
        **(
            {"multistart": _multistart(found.draws.multistart_draws)}
            if found.draws.multistart_draws
            else {}
        ),
        **found.groups,
    }
