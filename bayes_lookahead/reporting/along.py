"""What changes along a front: the options, the active limits, and the depth of the true front."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.reporting import limits
from bayes_lookahead.reporting.design import MAX_OPTIONS
from bayes_lookahead.result import ParetoResult, by_option
from bayes_lookahead.space import option_text

#: A limit is active within this share of its size, or a bound within this share of the range.
ACTIVE = 0.01
#: The limits are judged at so many designs. The band has so many corners from all along the front,
#: and as many of the widest gaps.
MAX_DESIGNS = 300
MAX_CORNERS = 200
#: The levels of the band.
LEVELS = 0.5, 0.9, 0.99


class Part(NamedTuple):
    """The designs of the front that have an option, or at which a limit is active."""

    name: str
    #: Their rows, and their share of the designs.
    rows: np.ndarray
    share: float


class Band(NamedTuple):
    """Where the true front may lie beyond some corners, in extents from the ideal point."""

    #: (corner, objective) and (corner, definer, objective). Past an end, both have that end.
    corners: np.ndarray
    definers: np.ndarray
    #: (level, corner): the quantiles of how far it lies beyond the corner, and beyond its definers.
    depths: np.ndarray
    shifts: np.ndarray


def thinned(count: int, most: int) -> np.ndarray:
    """Return evenly spaced rows, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def band(run: ParetoResult) -> Band:
    """Return the band, with its corners in the order of the first objective."""
    evidence, draws = run.model
    stored = run.current["corners"]
    upper, definers = (
        run.frame.scaled(run.objectives.signs * stored[name].to_numpy())
        for name in ("upper", "defining")
    )
    centres = np.nanmean(definers, axis=1)
    order = np.lexsort([upper[:, 0], centres[:, 0]])
    widest = np.isin(order, np.argsort(-evidence.gap)[:MAX_CORNERS])
    widest[thinned(len(order), MAX_CORNERS)] = True
    kept = order[widest]
    shifts = draws.shifts(evidence, kept)
    return Band(
        np.where(upper < np.inf, upper, centres)[kept],
        np.where(np.isnan(definers), centres[:, None], definers)[kept],
        np.quantile(draws.gaps(evidence, kept) + shifts, LEVELS, axis=1),
        np.quantile(shifts, LEVELS, axis=1),
    )


def options(run: ParetoResult) -> dict[str, list[Part]]:
    """Return the options of each Choice, the commonest on the front first."""
    x = run.current["front"]["x"].to_numpy()
    found = {}
    for i, choice in run.space.choices.items():
        having = (by_option.having(run.space, x, i, k) for k in range(len(choice.options)))
        pairs = zip(choice.options, having, strict=True)
        parts = [Part(option_text(option), rows, len(rows) / len(x)) for option, rows in pairs]
        parts.sort(key=lambda part: -part.share)
        found[run.space.names[i]] = parts[: max(MAX_OPTIONS, sum(p.share > 0 for p in parts))]
    return found


def active_limits(run: ParetoResult) -> list[Part]:
    """Return the constraints, and then the bounds, that are active anywhere on the front."""
    space = run.space
    rows = thinned(len(run.fun), MAX_DESIGNS)
    front = run.current["front"].to_dataset().isel(design=rows)
    standings = [limits.standings_at(run, front.isel(design=k)) for k in range(len(rows))]
    active = {
        one[0].text: np.array([at.nearness < ACTIVE for at in one])
        for one in zip(*standings, strict=True)
    }
    x = front["x"].to_numpy()
    present = space.conditions.present(x)[:, space.free]
    on = (limits.to_bounds(space, x) < ACTIVE) & present[:, None]
    for d, side in np.argwhere(on.any(axis=0).T):
        bound = space.bounds[space.free[d], side]
        active[f"{space.free_names[d]} {'≥≤'[side]} {bound:.10g} (a bound)"] = on[:, side, d]
    return [Part(name, rows[at], float(at.mean())) for name, at in active.items() if at.any()]
