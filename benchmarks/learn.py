"""Learn the constants of the priors from runs with a known optimum, and write `priors.json`.

Only the develop instances of BBOB, MA-BBOB and our own family are used. The constants maximize the
log score that the posterior itself gives to what was true. Nothing is corrected afterwards.
"""

import argparse
import contextlib
import json
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
from scipy import optimize
from scipy.special import expit, logit, logsumexp, ndtr

from bayes_lookahead.inference import floor
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search.boxes import posterior, priors
from bayes_lookahead.search.boxes.evidence import gather, padded, stacked
from bayes_lookahead.search.default import Default
from bayes_lookahead.search.engine.settings import resolve
from bayes_lookahead.space import Space
from benchmarks.meter import Meter
from benchmarks.problems import problems

FAMILIES = ("bbob", "own", "ma-bbob")
#: Evaluations for each dimension.
BUDGETS = (25, 50, 200)
#: The posterior is asked whether the minimum is within each of these of the best value, in spreads.
GAPS = np.array([1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 3e-2, 0.06, 0.1, 0.2, 0.3, 0.5, 1, 2])
#: The weights of three log scores: of the selected box, of each gap, and of the optimum's cell.
WEIGHTS = 1.0, 0.3, 0.05
LOG_SHAPES = np.linspace(-3.5, 3, 16)
NODES, MASSES = np.polynomial.hermite_e.hermegauss(5)
SHARES = ("single", "reach", "far", "hidden")
#: Each constant is held to its neutral value, on a scale without bounds, by a normal of this width.
PRIOR_WIDTH = 1.5
NEUTRAL = {"shape": 1.0, "scale": 0.1, "scatter": 0.1, "hidden": 0.1, "far": 0.2, "reach": 0.5}


def observe(job):
    """The evidence at the end of one run, with the true gap and optimum."""
    meter = Meter(*job)
    space, case = Space(meter.case.bounds, 3), meter.case
    search = Default(
        space, resolve(space.dimensions, meter.budget, SearchOptions(rng=meter.rng)), 1
    )
    batches = search.run(meter.budget)
    with contextlib.suppress(StopIteration):
        batch = next(batches)
        while True:
            batch = batches.send(np.array([meter(x) for x in batch.x]))
    e = gather(search.ledger, search.searches.ends)
    return e, (search.ledger.best - case.minimum) / e.spread, space.to_unit(case.x)


def _only(c, *names):
    """The constants that begin with these names, so that a change in others finds the cache."""
    return c._make(value * name.startswith(names) for name, value in c._asdict().items())


class Score:
    """The probabilities that `posterior.believe` draws from, in closed form for all runs at once.

    It leaves out the discount of boxes that searches have left, and takes a sum of gaps as their
    largest.
    """

    def __init__(self, seen):
        evidence, gaps, optima = zip(*seen, strict=True)
        self.e, self.within = stacked(evidence), np.array(gaps)[:, None] <= GAPS
        selected, true = self.e.points[:, 0], padded(optima)
        self.cells = np.minimum(np.floor(3 * np.array([selected, true])), 2) / 3
        self.right = ((self.cells[0] == self.cells[1]) | np.isnan(true)).all(axis=1)
        self.anywhere = 3.0 ** -np.isfinite(true).sum(axis=1)
        tails = [floor.tail_of(e.rises, e.distinct, "auto") for e in evidence]
        log_gap, widths = np.swapaxes([floor.gap_cells(t, np.log(0.1)) for t in tails], 0, 1)
        sums = [floor.sums(t, g, LOG_SHAPES) for t, g in zip(tails, log_gap, strict=True)]
        self.sums = floor.Sums(*map(np.array, zip(*sums, strict=True)))
        self.log_cells = log_gap + np.log(widths)
        self.below = (0.5 + (np.log(GAPS) - log_gap[..., None]) / widths[..., None]).clip(0, 1)
        self.strays, self.places = lru_cache(4)(self._strays), lru_cache(8)(self._places)

    def _strays(self, c):
        """The log Bayes factor for a floor that is reached, and otherwise the law of the gap."""
        prior = posterior.floor_prior(self.e, c, FitOptions())
        prior = prior._replace(scale_mean=prior.scale_mean[:, None, None])
        rows = logsumexp(floor.log_density(self.sums, LOG_SHAPES, prior), axis=2)
        cells = rows[:, 1:] + self.log_cells
        total = logsumexp(cells, axis=1)
        return rows[:, 0] - total, np.einsum(
            "ij,ijk->ik", np.exp(cells - total[:, None]), self.below
        )

    def _places(self, c):
        """The chances of the selected and of the true cell, for a minimum here and for one near."""
        e, count = self.e, len(posterior.NEIGHBOURS)

        def chance(centres, widths):
            centres, low = centres[None, :, :, None], self.cells[:, :, None, None]
            widths = widths[:, None, None] * np.exp(c.scatter_sigma * NODES)[:, None] + 1e-100
            edges = [expit((edge - centres) / widths) for edge in (0, low, low + 1 / 3, 1)]
            shares = np.nan_to_num((edges[2] - edges[1]) / (edges[3] - edges[0]), nan=1.0)
            return shares.prod(axis=-1) @ MASSES / MASSES.sum()

        drift = c.drift * e.stride[:, None]
        weights = posterior.NEIGHBOURS * np.isfinite(e.rises[:, :count])
        near = chance(e.points[:, :count], drift + posterior.scatter(e, c))
        return chance(e.points[:, :1], drift)[..., 0], (near * weights).sum(-1) / weights.sum(-1)

    def chances(self, c):
        """Of the selected box, of the true cell, and of a gap within each of `GAPS`."""
        e = self.e
        factor, stray = self.strays(_only(c, "shape", "scale"))
        reached = np.where(e.level, 1.0, expit(posterior.log_odds(e, c) + factor))
        hidden, depth = posterior.hidden(e, c), np.exp(posterior.depth(e, c))[:, None]
        here, near = self.places(_only(c, "drift", "scatter"))
        away = (1 - c.far) * near + c.far * self.anywhere
        cells = (1 - hidden) * (reached * here + (1 - reached) * away) + hidden * self.anywhere
        limits = GAPS / np.maximum(1 - GAPS, 1e-9)
        drop = ndtr(np.log(limits / (c.drop * e.pace[:, None] + 1e-100)) / c.scale_sigma)
        drop += (1 - drop) * posterior.AT_REST
        floor_ = reached[:, None] + (1 - reached[:, None]) * stray
        return *cells, drop * floor_ * (1 - hidden[:, None] * np.exp(-GAPS / depth))

    def __call__(self, c):
        selected, true, within = self.chances(c)
        of_truth = (
            np.where(self.right, selected, 1 - selected),
            np.where(self.within, within, 1 - within),
            true,
        )
        # The floor under each probability keeps one freak run from steering a constant.
        floors = 1e-3, 1e-3, 1e-3 * self.anywhere
        return -sum(
            w * np.log(p + least).sum()
            for w, p, least in zip(WEIGHTS, of_truth, floors, strict=True)
        )


def _free(name, value):
    return value if "_by_" in name else logit(value) if name in SHARES else np.log(value)


def _constants(free):
    names = priors.Constants._fields
    return priors.Constants._make(
        float(v if "_by_" in name else expit(v) if name in SHARES else np.exp(v))
        for name, v in zip(names, free, strict=True)
    )


def learn(seen):
    score, names = Score(seen), priors.Constants._fields
    neutral = np.array([_free(n, NEUTRAL[n]) if n in NEUTRAL else 0.0 for n in names])

    def loss(free):
        penalty = np.square((free - neutral) / PRIOR_WIDTH).sum() / 2
        # A function appears in many runs, which so count for less than their number.
        return (score(_constants(free)) / 10 + penalty) / len(seen) * 100

    start = [_free(*item) for item in priors.shipped()._asdict().items()]
    options = {"maxiter": 40, "ftol": 1e-5, "eps": 1e-5}
    return _constants(optimize.minimize(loss, start, method="L-BFGS-B", options=options).x)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    jobs = product(problems(FAMILIES, "develop"), BUDGETS)
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        seen = list(pool.map(observe, jobs, chunksize=3))
    learnt = {name: float(f"{value:.3g}") for name, value in learn(seen)._asdict().items()}
    text = json.dumps(learnt, indent=2) + "\n"
    Path(priors.__file__).with_suffix(".json").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
