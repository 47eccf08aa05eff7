"""What a noisy run concludes about the optimum of the mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.basins import Start
from bayes_lookahead.search.boxes import draws
from bayes_lookahead.search.boxes.evidence import LOWEST, gather
from bayes_lookahead.search.boxes.feasibility import within_constraints
from bayes_lookahead.search.engine.base import Conclusion, Search
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.local.ends import Ends
from bayes_lookahead.search.noise import basins
from bayes_lookahead.search.noise.finalists import Finalist, Noise, contrasts, table
from bayes_lookahead.search.noise.limits import Shift, to_boundary

#: A search ends this many standard deviations of its noise above its minimum, times √D.
SHORTFALL = 0.5
#: An end is the least of many values, and so varies by only this share of the noise.
STEADIER = 0.5
#: Averaging over n replications leaves this multiple of D / √n standard deviations.
AVERAGED = 0.5
#: Where the noise that seeds do not share is below this many spreads, the search's draws stand.
NEGLIGIBLE = 1e-6


class Outcome(NamedTuple):
    """What the stages after the search have found so far."""

    finalists: list[Finalist] = []  # noqa: RUF012
    winner: Finalist | None = None
    noise: Noise | None = None
    #: Evaluations of the averaging stage.
    averaged: int = 0
    #: The winner under seeds that had no part in choosing it.
    estimate: Finalist | None = None


def resolution(ledger: Ledger) -> float:
    """The least difference between values, if they come in steps so coarse that many are equal."""
    values = ledger.outputs[ledger.drawn.all, 0]
    distinct = np.unique(values[values < np.inf])
    if 0 < len(distinct) <= np.count_nonzero(values < np.inf) * 0.75:
        values = ledger.outputs[:, 0]
        steps = np.diff(np.unique(values[values < np.inf]))
        return float(steps.min()) if len(steps) else ledger.unit()
    return 0.0


def _student(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(
        special.stdtrit(count - 1, (rng.permutation(draws.DRAWS) + 0.5) / draws.DRAWS)
    )


def _level(estimate: np.ndarray, step: float, rng: np.random.Generator) -> np.ndarray:
    """Student's t. One more value, a `step` away, keeps values that all agree from being proof."""
    count, t = len(estimate), _student(len(estimate), rng)
    variance = (count * estimate.var() + step**2) / (count - 1)
    return np.asarray(estimate.mean() + t * np.sqrt(variance / count))


def _constrain(found: Conclusion, final: Finalist, rng: np.random.Generator) -> Shift | None:
    """Take the constraints from the `final` replications, and return how they move the optimum."""
    found.limits, found.limit_errors = final.limits, final.limit_errors
    t = np.array([_student(len(final.good), rng) for _ in found.limits]).T
    found.limit_draws = found.limits + found.limit_errors * t
    if not found.limit_errors.any():
        return None
    return to_boundary(found.ledger, found.point, found.limit_draws, rng)


def _bounded(found: Conclusion, level: np.ndarray, settings: Settings) -> None:
    """Apply `best_possible`, unless the winner's mean is surely beyond it."""
    if settings.best_possible is None:
        return
    if level.max() < (bound := settings.sign * settings.best_possible) and not found.open_ended:
        found.figures["beaten"] = 1
    else:
        found.draws = draws.with_minimum(found.draws, np.maximum(found.draws.minimum, bound))


def _other_ends(search: Search, ledger: Ledger) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, values and independence. Without searches, each uniform point is one of no steps."""
    if ends := [end for end in search.ends.all if end.value < np.inf]:
        ends = sorted(ends, key=lambda end: end.final.value)[: 4 * LOWEST]
        own = [end.closed and end.origin not in (None, Start.SCAN) for end in ends]
        points, values = zip(*((end.final.point, end.final.value) for end in ends), strict=True)
        return np.array(points), np.array(values), np.array(own)
    rows = ledger.values.all.argsort(kind="stable")[:LOWEST]
    rows = rows[ledger.values.all[rows] < np.inf]
    return ledger.points.all[rows], ledger.values.all[rows], np.zeros(len(rows), dtype=bool)


def _candidates(
    search: Search,
    ledger: Ledger,
    outcome: Outcome,
    noise: Noise,
    means: np.ndarray,
    rng: np.random.Generator,
) -> basins.Candidates:
    """`means` (draw, finalist) are the finalists' true values, the winner's first."""
    d, finalists = ledger.space.dimensions, outcome.finalists
    sd = noise.sd / np.sqrt(search.settings.replications)
    points, values, independent = _other_ends(search, ledger)
    own = np.array([finalist.point for finalist in finalists])
    # The finalists that come from the search show how much of an end's value was luck.
    searched = search.ledger.outputs_at(own)[:, 0]
    known = searched < np.inf
    luck = np.mean(np.median(means, axis=0)[known] - searched[known]) if known.any() else 0.0
    common = means[:, :1] - np.median(means[:, 0])
    others = values + luck + common + STEADIER * sd * rng.normal(size=(len(means), len(values)))
    for k, point in enumerate(own):
        others[:, (points == point).all(axis=1)] = means[:, k, None]
    rough = SHORTFALL * np.sqrt(d) * sd
    fine = min(rough, AVERAGED * d * noise.sd / np.sqrt(max(outcome.averaged, 1)))
    shortfall = np.r_[[fine if f.averaged else rough for f in finalists], [rough] * len(points)]
    return basins.Candidates(
        np.vstack([own, points]),
        np.hstack([means, others]),
        shortfall,
        np.r_[np.zeros(len(own), dtype=bool), independent],
        np.arange(len(shortfall)) < len(own),
    )


def about_means(search: Search, found: Conclusion, outcome: Outcome) -> Conclusion:
    """Until the noise is measured, it is taken to be as large as the spread."""
    ledger, settings, winner = found.ledger, search.settings, outcome.winner
    rng = np.random.default_rng([settings.seed, 6])
    noise = outcome.noise or Noise(ledger.unit(), 0)
    found = replace(
        found, open_ended=True, figures={k: v for k, v in found.figures.items() if k != "exhausted"}
    )
    level, shift = np.full(draws.DRAWS, found.value), None
    if winner is None or not len(winner.good):
        outcome = Outcome([Finalist(found.point)])
        means = level[:, None] + noise.sd * rng.normal(size=(draws.DRAWS, 1))
    else:
        finalists = sorted(outcome.finalists, key=lambda finalist: finalist is not winner)
        mean, error, freedom = contrasts(finalists, noise)
        found.point, found.value, found.limits = (
            winner.point,
            float(winner.good.mean()),
            winner.limits,
        )
        replicated = np.r_[winner.values, outcome.estimate.values if outcome.estimate else []]
        found.figures |= {"replicated": len(replicated), "lost": int(np.isinf(replicated).sum())}
        if mean[0] == np.inf:  # It breaks a constraint on average, as all the finalists do.
            return found
        kept = mean < np.inf
        outcome = outcome._replace(
            finalists=[f for f, on in zip(finalists, kept, strict=True) if on]
        )
        means = (mean + error * rng.standard_t(freedom, (draws.DRAWS, len(mean))))[:, kept]
        found.groups["finalists"] = table(
            ledger, outcome.finalists, mean[kept], means, settings.sign
        )
        level[:] = found.value = float(mean[0])
        if outcome.estimate and len(good := outcome.estimate.good) > 1:
            level = _level(good, resolution(ledger) * settings.replications, rng)
            found.value, found.open_ended = float(good.mean()), False
            if ledger.limits:
                shift = _constrain(found, outcome.estimate, rng)
        means += (level - means[:, 0])[:, None]

    same = (found.point == ledger.best_point).all()
    if noise.sd <= NEGLIGIBLE * ledger.unit() and same and not shift:
        boxes = replace(
            found.draws.boxes, values=found.draws.boxes.values + found.value - ledger.best
        )
        found.draws = replace(
            found.draws, boxes=boxes, alpha=found.draws.alpha + (level - ledger.best)
        )
    else:
        candidates = _candidates(search, ledger, outcome, noise, means, rng)
        if (
            shift
        ):  # A lower value may only lie further beyond the limit, which the shift allows for.
            values = np.maximum(candidates.values, np.nextafter(means[:, :1], np.inf))
            candidates = candidates._replace(values=np.c_[means[:, 0], values[:, 1:]])
        evidence = gather(ledger, Ends(ledger.space.apart))
        fit = replace(settings.fit, sampler="quadrature")
        minimum, above = basins.posterior(ledger, evidence, candidates, fit, rng)
        if shift:  # One seed's values say little of where such constraints hold.
            minimum, points = minimum + shift.value, np.clip(above.point + shift.place, 0, 1)
        else:
            points = within_constraints(ledger, above)
        above = above._replace(point=points)
        found.draws = basins.over_boxes(ledger, search.ends, candidates, minimum, above, fit, rng)
    if found.open_ended:
        found.draws = draws.unbounded(found.draws, found.value)
    _bounded(found, level, settings)
    return found
