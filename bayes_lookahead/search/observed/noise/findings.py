"""From a noisy run's designs and descents to the findings and the groups of its result."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.search.observed.noise import basins, evidence
from bayes_lookahead.search.observed.noise.beliefs import Beliefs, believe
from bayes_lookahead.search.observed.noise.pool import CANCELLED, Pool
from bayes_lookahead.search.observed.noise.replications import Replications
from bayes_lookahead.search.policy.history import text_array
from bayes_lookahead.search.posterior.draws import Assumptions
from bayes_lookahead.search.posterior.findings import DRAWS, Boxes, Findings
from bayes_lookahead.search.posterior.fits import Uniform
from bayes_lookahead.streams import Stream


def _of_means(
    pool: Pool, archive: Replications, found: Beliefs, rng: np.random.Generator
) -> Findings:
    """Return the findings of the designs and the descents."""
    space = archive.space
    whole = bool(space.discrete.all())
    least = basins.lowest(found, basins.every(pool, archive, found, rng), whole)
    data = evidence.gather(pool, archive, found)
    medians = Archive(space)
    medians.add(found.points, np.median(found.means, axis=0)[:, None])
    boxes = Boxes.lowest(medians, space.cell(found.design.point))
    inside = boxes.holding(space.cell(found.points))
    return replace(
        Findings.of(medians, LocalResults(space), boxes),
        uniform=Uniform.of(pool.ordinary.archive),
        level=least.values,
        settled=True,
        minima=(data._replace(point=boxes.points[0], step=0.0),) if data else (),
        shift=least.places - boxes.points[0],
        means=np.array([found.allowed_means[:, own].min(axis=1, initial=np.inf) for own in inside]),
        feasibility=None,
    )


def _at_true_level(ordinary: Snapshot, level: np.ndarray) -> Findings:
    """Return the ordinary search's findings, moved to draws of its best point's true mean."""
    made = ordinary.findings
    shifts = level - ordinary.value
    boxes = replace(made.boxes, values=made.boxes.values + np.median(shifts))
    return replace(made, boxes=boxes, level=made.level + shifts, floor=-np.inf)


def _finalists(pool: Pool, archive: Replications, found: Beliefs) -> xr.Dataset:
    """Return the group `finalists`: the recommended design, and then the likeliest."""
    sign = pool.settings.sign
    means = found.allowed_means
    wins = (means == means.min(axis=1, keepdims=True)) & found.feasible
    chances = (wins / wins.sum(axis=1, keepdims=True).clip(1)).mean(axis=0)
    numbers = np.arange(len(chances))
    ends = {basins.anchor_of(descent, found) for descent in pool.live if descent.arrived}
    columns = {
        "mean": sign * np.median(found.means, axis=0),
        "sd": np.ma.masked_invalid(found.values).std(axis=1, ddof=1).filled(np.nan),
        "replications": found.had,
        "p_best": chances,
        "p_feasible": (found.constr <= 0).all(axis=2).mean(axis=1),
        "descended": np.array([k in ends for k in numbers]),
    }
    variables = {
        "x": (("finalist", "parameter"), archive.to_user(found.points)),
        "draws": (("finalist", "draw"), sign * found.means.T),
        "values": (("finalist", "seed"), sign * found.values),
        **{name: ("finalist", column) for name, column in columns.items()},
    }
    table = xr.Dataset(variables)
    likely = found.p_feasible >= 0.5
    order = np.lexsort([found.means.mean(axis=0), ~likely, -chances, numbers != found.best])
    return table.isel(finalist=order)


def _searches(pool: Pool, found: Beliefs) -> xr.Dataset:
    """Return the group `searches`. A descent that has joined another has that one's end."""
    ends = [descent.final for descent in pool.descents]
    anchors = [basins.anchor_of(end, found) for end in ends]
    values = [np.nan if k is None else np.median(found.means[:, k]) for k in anchors]
    points = np.reshape([end.centre for end in ends], (-1, pool.archive.space.dimensions))
    columns = {
        "value": pool.settings.sign * np.array(values),
        "kind": text_array(["descent"] * len(ends)),
        "evaluations": np.array([descent.spent for descent in pool.descents], dtype=int),
    }
    variables = {name: ("search", column) for name, column in columns.items()}
    return xr.Dataset(variables | {"x": (("search", "parameter"), pool.archive.to_user(points))})


def snapshot(pool: Pool, archive: Replications, assumed: Assumptions) -> Snapshot | None:
    """Return what is known of the true means, or None while no trial has worked.

    Where common seeds cancel the noise, the ordinary search's findings stand, at the true level.
    """
    settings = pool.settings
    rng = Stream.NOISY_RESULT.generator(settings.seed)
    found = believe(archive, pool.designs, DRAWS, rng, compared=pool.compared)
    while found and found.replaced:  # The unpooled draws must rest on the stored values alone.
        found = believe(archive, found.designs, DRAWS, rng, compared=pool.compared)
    if not found and archive.worked.any():  # The sample's best stands in, with its one lucky value.
        best_point = archive.points.all[[archive.merit(archive.outputs).argmin()]]
        found = believe(archive, [archive.design(*best_point)], DRAWS, rng, chosen_too=True)
    if not found:
        return None
    best = found.best
    value = float(np.median(found.level))
    search = pool.ordinary
    is_its_best = search.archive.rows.get(found.design.key) == search.archive.best_row
    cancels = is_its_best and pool.is_ordinary(found, CANCELLED)
    ordinary = search.snapshot(search.archive) if cancels or not settings.refine else None
    figures: dict[str, float | str] = {
        "spread": found.unit,
        "listed": int(archive.listed),
        "replicated": int(found.had[best]),
        "lost": int(found.had[best] - found.counts[best]),
    }
    if ordinary and cancels:
        figures |= {key: one for key, one in ordinary.figures.items() if key != "exhausted"}
        made = _at_true_level(ordinary, found.level)
    else:
        made = _of_means(pool, archive, found, rng)
    if found.counts.max() < 2 or len(archive.numbers) < min(3, archive.space.size):
        made = replace(made, ceiling=value)
    if settings.best_possible is not None:
        bound = settings.sign * settings.best_possible
        if found.level.max() < bound:
            figures["beaten"] = 1
        else:
            made = replace(made, floor=bound)
    groups = ordinary.groups if ordinary else {"searches": _searches(pool, found)}
    groups["finalists"] = _finalists(pool, archive, found)
    limits = found.table[best, found.table[best, :, 0] < np.inf, 1:]
    return Snapshot(
        archive,
        found.design.point,
        value,
        made,
        assumed,
        groups,
        figures,
        mean_draws=found.level,
        constr=limits[0] + (limits - limits[0]).mean(axis=0),
        constr_draws=found.constr[best],
    )
