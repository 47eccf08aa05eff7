"""The posterior of a noisy run: draws of the optimum of the mean, and of the constraints there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.base import Search, Snapshot
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.search.noise import basins
from bayes_lookahead.search.noise.constraints import Shift, to_boundary
from bayes_lookahead.search.noise.finalists import Finalist, Noise, contrasts, table
from bayes_lookahead.search.posterior.evidence import LOWEST, gather
from bayes_lookahead.search.posterior.findings import DRAWS
from bayes_lookahead.streams import Stream

#: A search ends this many standard deviations of its noise above its minimum, times √D.
SHORTFALL = 0.5
#: A search's result is the least of many values, and so varies by only this share of the noise.
STEADIER = 0.5
#: Averaging over n replications leaves this multiple of D / √n standard deviations.
AVERAGED = 0.5
#: If the noise that seeds do not share is below this many objective scales, the search's draws
#: stand.
NEGLIGIBLE = 1e-6


class StageResults(NamedTuple):
    """What the stages after the search have found so far."""

    finalists: list[Finalist] = []  # noqa: RUF012
    winner: Finalist | None = None
    noise: Noise | None = None
    #: Evaluations of the averaging stage.
    averaged: int = 0
    #: The winner under seeds that had no part in choosing it.
    estimate: Finalist | None = None


def resolution(archive: Archive) -> float:
    """Return the least difference between values, if they are so coarse that many are equal."""
    values = archive.outputs[archive.uniform.all, 0]
    distinct = np.unique(values[values < np.inf])
    if 0 < len(distinct) <= np.count_nonzero(values < np.inf) * 0.75:
        values = archive.outputs[:, 0]
        steps = np.diff(np.unique(values[values < np.inf]))
        return float(steps.min()) if len(steps) else archive.unit()
    return 0.0


def _student(count: int, rng: np.random.Generator) -> np.ndarray:
    """Return stratified draws of Student's t, for the mean of `count` values."""
    return np.asarray(special.stdtrit(count - 1, (rng.permutation(DRAWS) + 0.5) / DRAWS))


def _mean_draws(estimate: np.ndarray, step: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the true mean of a sample, by Student's t.

    One more value, a `step` away, keeps values that all agree from being proof.
    """
    count = len(estimate)
    t = _student(len(estimate), rng)
    variance = (count * estimate.var() + step**2) / (count - 1)
    return np.asarray(estimate.mean() + t * np.sqrt(variance / count))


def _constrain(found: Snapshot, final: Finalist, rng: np.random.Generator) -> Shift | None:
    """Take the constraints from the `final` replications, and return how they move the optimum."""
    found.constr = final.constr
    found.constr_errors = final.constr_errors
    t = np.array([_student(len(final.good), rng) for _ in found.constr]).T
    found.constr_draws = found.constr + found.constr_errors * t
    if not found.constr_errors.any():
        return None
    return to_boundary(found.archive, found.point, found.constr_draws, rng)


def _bounded(found: Snapshot, level: np.ndarray, settings: Settings) -> None:
    """Apply `best_possible`, unless the winner's mean is surely beyond it."""
    if settings.best_possible is None:
        return
    if level.max() < (bound := settings.sign * settings.best_possible) and not found.open_ended:
        found.figures["beaten"] = 1
    else:
        found.findings = replace(found.findings, floor=bound)


def _search_results(search: Search, archive: Archive) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the searches' best points, their values, and whether each is independent evidence.

    Without searches, each uniform point stands for a search of no steps.
    """
    if results := [result for result in search.results.all if result.value < np.inf]:
        results = sorted(results, key=lambda result: result.final.value)[: 4 * LOWEST]
        own = [result.finished and result.origin not in (None, Start.SCAN) for result in results]
        points, values = zip(
            *((result.final.point, result.final.value) for result in results), strict=True
        )
        return np.array(points), np.array(values), np.array(own)
    rows = archive.values.all.argsort(kind="stable")[:LOWEST]
    rows = rows[archive.values.all[rows] < np.inf]
    return archive.points.all[rows], archive.values.all[rows], np.zeros(len(rows), dtype=bool)


def _candidates(
    search: Search,
    archive: Archive,
    stages_done: StageResults,
    noise: Noise,
    means: np.ndarray,
    rng: np.random.Generator,
) -> basins.Candidates:
    """Return the finalists and the searches' results, each with draws of its true value.

    `means` (draw, finalist) are those of the finalists, with the winner first.
    """
    d = archive.space.dimensions
    finalists = stages_done.finalists
    sd = noise.sd / np.sqrt(search.settings.replications)
    points, values, independent = _search_results(search, archive)
    own = np.array([finalist.point for finalist in finalists])
    # The finalists that come from the search show how much of a search's best value was luck.
    searched = search.archive.outputs_at(search.archive.rows_of(own))[:, 0]
    known = searched < np.inf
    luck = np.mean(np.median(means, axis=0)[known] - searched[known]) if known.any() else 0.0
    common = means[:, :1] - np.median(means[:, 0])
    others = values + luck + common + STEADIER * sd * rng.normal(size=(len(means), len(values)))
    for k, point in enumerate(own):
        others[:, (points == point).all(axis=1)] = means[:, k, None]
    rough = SHORTFALL * np.sqrt(d) * sd
    fine = min(rough, AVERAGED * d * noise.sd / np.sqrt(max(stages_done.averaged, 1)))
    shortfall = np.r_[[fine if f.averaged else rough for f in finalists], [rough] * len(points)]
    return basins.Candidates(
        np.vstack([own, points]),
        np.hstack([means, others]),
        shortfall,
        np.r_[np.zeros(len(own), dtype=bool), independent],
        np.arange(len(shortfall)) < len(own),
    )


def about_means(search: Search, found: Snapshot, stages_done: StageResults) -> Snapshot:
    """Turn the ordinary search's snapshot into one about the true means.

    Until the noise is measured, it is taken to be as large as the objective scale.
    """
    archive = found.archive
    settings = search.settings
    winner = stages_done.winner
    rng = Stream.NOISY_RESULT.generator(settings.seed)
    noise = stages_done.noise or Noise(archive.unit(), 0)
    found = replace(
        found, open_ended=True, figures={k: v for k, v in found.figures.items() if k != "exhausted"}
    )
    level = np.full(DRAWS, found.value)
    shift = None
    if winner is None or not len(winner.good):
        stages_done = StageResults([Finalist(found.point)])
        means = level[:, None] + noise.sd * rng.normal(size=(DRAWS, 1))
    else:
        finalists = sorted(stages_done.finalists, key=lambda finalist: finalist is not winner)
        mean, error, freedom = contrasts(finalists, noise)
        found.point = winner.point
        found.value = float(winner.good.mean())
        found.constr = winner.constr
        replicated = np.r_[
            winner.values, stages_done.estimate.values if stages_done.estimate else []
        ]
        found.figures |= {"replicated": len(replicated), "lost": int(np.isinf(replicated).sum())}
        if mean[0] == np.inf:  # It breaks a constraint on average, as all the finalists do.
            return found
        kept = mean < np.inf
        stages_done = stages_done._replace(
            finalists=[f for f, on in zip(finalists, kept, strict=True) if on]
        )
        means = (mean + error * rng.standard_t(freedom, (DRAWS, len(mean))))[:, kept]
        found.groups["finalists"] = table(
            archive, stages_done.finalists, mean[kept], means, settings.sign
        )
        level[:] = found.value = float(mean[0])
        if stages_done.estimate and len(good := stages_done.estimate.good) > 1:
            level = _mean_draws(good, resolution(archive) * settings.replications, rng)
            found.value = float(good.mean())
            found.open_ended = False
            if archive.n_constraints:
                shift = _constrain(found, stages_done.estimate, rng)
        means += (level - means[:, 0])[:, None]

    same = (found.point == archive.best_point).all()
    if noise.sd <= NEGLIGIBLE * archive.unit() and same and not shift:
        boxes = found.findings.boxes
        boxes = replace(boxes, values=boxes.values + found.value - archive.best)
        level_now = found.findings.level + (level - archive.best)
        found.findings = replace(found.findings, boxes=boxes, level=level_now, floor=-np.inf)
    else:
        candidates = _candidates(search, archive, stages_done, noise, means, rng)
        # A lower value may only lie further beyond the limit, which the shift allows for.
        if shift:
            values = np.maximum(candidates.values, np.nextafter(means[:, :1], np.inf))
            candidates = candidates._replace(values=np.c_[means[:, 0], values[:, 1:]])
        evidence = gather(archive, LocalResults(archive.space.axis_weights))
        imputed = basins.impute(archive, search.results, evidence, candidates, rng)
        if shift:
            imputed = replace(imputed, level=imputed.level + shift.value, shift=shift.place)
        found.findings = imputed
    if found.open_ended:
        found.findings = replace(found.findings, ceiling=found.value)
    _bounded(found, level, settings)
    return found
