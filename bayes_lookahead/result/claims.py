"""A run's claims as parts of the result's tree, in the user's units and sign."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.inference import multistart
from bayes_lookahead.result.forecast import gains
from bayes_lookahead.result.observed import kind_of
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.policy.history import blocks_table, text_array
from bayes_lookahead.search.posterior.draws import BoxDraws
from bayes_lookahead.search.posterior.findings import Findings
from bayes_lookahead.space import WHOLE, Space
from bayes_lookahead.streams import Stream

REST = "the rest of the domain"


class Claims(NamedTuple):
    """What a run's findings give under one set of assumptions."""

    #: For the group `result`.
    variables: dict[str, Any]
    groups: dict[str, xr.Dataset]


def _boxes(space: Space, draws: BoxDraws, sign: float) -> xr.Dataset:
    """Return `Result.draws`."""
    cells = draws.boxes.cells
    points = draws.boxes.points
    values = draws.boxes.values
    labels = [*map(space.label, cells[:-1]), REST]
    fits = draws.fits
    each = ("box", "draw")
    blocks, states = zip(*draws.progress, strict=True)
    table = xr.Dataset(
        {
            "alpha": (each, sign * draws.alpha),
            "threshold": (each, sign * np.array([fit.alpha for fit in fits])),
            "shape": (each, np.array([fit.shape for fit in fits])),
            "scale": (each, np.array([fit.scale for fit in fits])),
            "route": ("box", np.array([fit.route for fit in fits], dtype=object)),
            "reason": ("box", np.array([fit.reason for fit in fits], dtype=object)),
            "block_minima": (("box", "block"), sign * blocks_table(blocks)),
            "search": ("box", text_array([state.value for state in states])),
            "selected": ("box", np.arange(len(cells)) == 0),
            "cell": (("box", "dimension"), cells),
            "value": ("box", np.where(values < np.inf, sign * values, np.nan)),
            "x": (("box", "parameter"), space.to_user(points)),
            "holds": (("draw", "dimension", "interval"), draws.holds),
        },
        {"box": np.array(labels, dtype=object), "draw": np.arange(draws.alpha.shape[1])},
    )
    nothing_left = len(cells) > space.count(space.counts)
    return table.isel(box=slice(-1)) if nothing_left else table


def _multistart(multistart_draws: multistart.Draws) -> xr.Dataset:
    names = ("gap", "unrelated", "well", "shape", "scale")
    return xr.Dataset({name: ("draw", getattr(multistart_draws, name)) for name in names})


def _runners_up(space: Space, draws: BoxDraws, sign: float) -> xr.Dataset:
    boxes = draws.boxes
    cells = draws.boxes.cells[1:-1]
    bounds = np.reshape([space.box_bounds(cell) for cell in cells], (-1, len(space.names), 2))
    return xr.Dataset(
        {
            "x": (("rank", "parameter"), space.to_user(boxes.points[1:-1])),
            "value": ("rank", sign * boxes.values[1:-1]),
            "probability": ("rank", draws.p_least[1:-1]),
            "box": (("rank", "parameter", "side"), bounds),
            "cell": (("rank", "dimension"), cells),
        }
    )


def _splits(space: Space, found: Findings, draws: BoxDraws, sign: float) -> xr.Dataset:
    """Return the same draws by interval: the whole domain split along each dimension in turn."""
    axes = np.arange(space.dimensions)
    exists = space.exists
    lowest = found.lowest
    alpha = np.repeat(lowest[..., None], len(draws.minimum), axis=2)
    for cell, row in zip(draws.boxes.cells[:-1], draws.alpha, strict=False):
        split = axes[cell != WHOLE], cell[cell != WHOLE]
        alpha[split] = np.minimum(alpha[split], row)
    holds = draws.holds.transpose(1, 2, 0)
    alpha = np.where(holds, draws.minimum, np.maximum(alpha, np.nextafter(draws.minimum, np.inf)))
    whole = (found.uniform.regions == WHOLE).all(axis=1)
    boxes = ("split", "interval")

    def shared(value: float | str, fill: float | str) -> tuple[tuple[str, str], np.ndarray]:
        return boxes, np.where(exists, value, fill).astype(object if fill == "" else float)

    return xr.Dataset(
        {
            "alpha": ((*boxes, "draw"), np.where(exists[..., None], sign * alpha, np.nan)),
            "found": (boxes, sign * lowest),
            "p_best": (boxes, holds.mean(axis=2)),
            "n": (boxes, space.one_hot(found.uniform.cells[whole]).sum(axis=0)),
            "shape": shared(float(np.median(draws.fits[0].shape)), 1.0),
            "route": shared(draws.fits[0].route, ""),
            "reason": shared("searches", ""),
            "box": (("split", "dimension"), np.tile(space.whole_domain(), (len(axes), 1))),
            "along": ("split", axes),
            "look": ("split", np.zeros(len(axes), dtype=int)),
            "drawn": ("split", np.full(len(axes), len(whole))),
            "deciding": ("split", np.ones(len(axes), dtype=bool)),
        },
        {"split": axes},
    )


def without_draws(space: Space, sign: float, size: int = 2) -> Claims:
    """Return the claims of a run that has no feasible point."""
    cell = space.whole_domain()
    variables = {
        "cell": ("dimension", cell),
        "box": (("parameter", "side"), space.box_bounds(cell)),
        "p_correct": 0.0,
        "p_interval": (("dimension", "interval"), space.exists / space.counts[:, None]),
        "minimum": ("draw", sign * np.resize([-np.inf, np.inf], size)),
        "gain": ("draw", np.resize([np.inf, 0.0], size)),
    }
    return Claims(variables, {})


def of(space: Space, settings: Settings, found: Findings, draws: BoxDraws, value: float) -> Claims:
    """Return the claims of a run whose answer has this `value`, with lower as better."""
    sign = settings.sign
    cell = draws.boxes.cells[0].copy()
    p_interval = np.where(cell[:, None] == WHOLE, np.nan, draws.holds.mean(axis=0))
    variables = without_draws(space, sign, len(draws.minimum)).variables | {
        "cell": ("dimension", cell),
        "box": (("parameter", "side"), space.box_bounds(cell)),
        "p_correct": draws.p_least[0],
        "p_interval": (("dimension", "interval"), p_interval),
    }
    if kind_of(settings).has_an_interval(found):
        gap = np.nan_to_num(value - draws.minimum, nan=np.inf, posinf=np.inf)
        variables |= {
            "minimum": ("draw", sign * draws.minimum),
            "local": ("draw", sign * draws.local),
            "gain": ("draw", gains(gap, draws.remaining, Stream.FORECAST.generator(settings.seed))),
        }
    groups = {"boxes": _boxes(space, draws, sign), "runners_up": _runners_up(space, draws, sign)}
    if settings.refine:  # The published method keeps the splits that it made.
        groups["draws"] = _splits(space, found, draws, sign)
    if draws.multistart_draws:
        groups["multistart"] = _multistart(draws.multistart_draws)
    return Claims(variables, groups)
