"""Learn the multistart model's constants from runs with a known optimum, and write them out.

Only the develop instances of the `FAMILIES` are used. The constants maximize the log score that
the posterior itself gives to what was true. Nothing is corrected afterwards.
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
from scipy.special import expit, logit, logsumexp, ndtr, softmax

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.multistart import excesses, priors
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search.boxes.evidence import gather
from bayes_lookahead.search.default import DefaultSearch
from bayes_lookahead.search.engine.settings import resolve
from bayes_lookahead.search.policy.history import padded
from bayes_lookahead.space import Space
from benchmarks.meter import Meter
from benchmarks.problems import problems

FAMILIES = ("bbob", "own", "ma-bbob", "curves", "wide-curves", "gkls", "planted")
#: Evaluations for each dimension.
BUDGETS = (25, 50, 200)
#: These hide their optimum in a plain bowl, and in full would make every claim timid. So they have
#: only the largest budget, and only so many instances.
DECEPTIVE = {"gkls": 3, "planted": 1}
#: The posterior is asked whether the minimum is within each of these of the best value, in scales.
GAPS = np.array([1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 3e-2, 0.06, 0.1, 0.2, 0.3, 0.5, 1, 2])
#: The weights of three log scores: of the selected box, of each gap, and of the optimum's cell.
WEIGHTS = 1.0, 0.1, 0.05
#: To rule out a gap that is there costs this many times more. Without that on the large ones, the
#: intervals cover on the whole, but not on the families that hide deep wells.
MISS_COSTS = np.where(GAPS >= 0.2, 3.0, 1.0)
LOG_SHAPES = np.linspace(-3, 2.4, 10)
NODES, MASSES = np.polynomial.hermite_e.hermegauss(21)
#: The constants that are learnt, and those of them that are probabilities.
NAMES = [n for n in multistart.Constants._fields if n not in multistart.Constants._field_defaults]
SHARES = ("single", "unrelated", "reach", "selected_worth", "stall")
#: Each constant is held to its neutral value, on a scale without bounds, by a normal of this width.
PRIOR_WIDTH = 1.5
NEUTRAL = {
    "scale": 0.1,
    "unrelated_scale": 0.3,
    "unrelated_count": 10,
    "drift": 0.3,
    "evolution_worth": 4,
    "scan_worth": 100,
} | dict.fromkeys(SHARES, 0.3)


def observe(job):
    """Return one run's data, the chance that its leader gains less than each gap, and the truth."""
    meter = Meter(*job)
    space, case = Space(meter.case.bounds, 3), meter.case
    settings = resolve(space.dimensions, meter.budget, SearchOptions(rng=meter.rng))
    search = DefaultSearch(space, settings, 1)
    batches = search.run(meter.budget)
    with contextlib.suppress(StopIteration):
        batch = next(batches)
        while True:
            values = np.array([meter(x) for x in batch.x])
            batch = batches.send(np.where(values < PENALTY, values, np.inf))
    data = gather(search.archive, search.results)
    near = (search.draws().remaining[:, None] <= GAPS * data.unit).mean(axis=0)
    gap, right = (search.archive.best - case.minimum) / data.unit, meter.score(job[1])["right"]
    return data, near, gap, space.to_unit(case.x), right


def _only(c, *names):
    """Return the constants that hold these words, so that a change in others finds the cache."""
    return c._make(v if any(n in key for n in names) else 0.5 for key, v in c._asdict().items())


class Score:
    """The probabilities that `multistart.sample` draws from, in closed form for all runs at once.

    It leaves out rival searches that are under way, and takes a sum of gaps as their largest.
    """

    def __init__(self, seen):
        every, self.near, gaps, optima, right = zip(*seen, strict=True)
        columns = zip(*every, strict=True)
        self.data = multistart.Minima._make(padded(c, np.ndim(c[0])) for c in columns)
        self.within, true = np.array(gaps)[:, None] <= GAPS, padded(optima, 1)
        self.cells = np.minimum(np.floor(3 * np.array([self.data.point, true])), 2) / 3
        self.right = np.array(right, dtype=bool)
        self.dimensions = np.isfinite(true).sum(axis=1)
        self.groups = np.stack([priors.partitions(data) for data in every], axis=1)
        tails = [excesses.tail_of(data.excesses, len(data.counts), "auto") for data in every]
        log_gap, widths = np.swapaxes([excesses.gap_cells(t, np.log(0.1)) for t in tails], 0, 1)
        sums = [excesses.sums(t, g, LOG_SHAPES) for t, g in zip(tails, log_gap, strict=True)]
        self.sums = excesses.Sums._make(np.array(part)[:, None] for part in zip(*sums, strict=True))
        self.log_cells = log_gap + np.log(widths)
        self.below = (0.5 + (np.log(GAPS) - log_gap[..., None]) / widths[..., None]).clip(0, 1)
        self.counts, self.values, self.places = map(
            lru_cache(16), (self._counts, self._values, self._places)
        )

    def _counts(self, c):
        data, prior = self.data, priors.count_prior(self.data, self.dimensions, c)
        return priors.log_states(data, self.groups, prior, c)

    def _values(self, c):
        """Return the values' log likelihood in each state, and each landscape's law of the gap."""
        prior = priors.value_prior(self.data, c, FitOptions())
        rows = logsumexp(excesses.log_density(self.sums, LOG_SHAPES, prior), axis=-1)
        cells = rows[..., 1:] + self.log_cells[:, None]
        states = np.stack([rows[..., 0], logsumexp(cells, axis=-1)], axis=-1)
        return states, softmax(cells, axis=-1) @ self.below

    def _places(self, c):
        """Return the chances of the selected and the true cell, for the leader and a lower one."""
        centre, low = self.data.point[:, None], self.cells[:, :, None]

        data = self.data._replace(
            step=self.data.step[:, None, None], scatter=self.data.scatter[:, None]
        )

        def chance(lower):
            widths = priors.distance(data, c, lower, NODES[:, None])
            widths = np.clip(widths, 1e-100, priors.WIDEST)
            above = np.where(low > 0.5, 1.0, ndtr((low + 1 / 3 - centre) / widths))
            shares = above - np.where(low > 0, ndtr((low - centre) / widths), 0.0)
            return np.where(np.isnan(centre), 1.0, shares).prod(axis=-1) @ MASSES / MASSES.sum()

        return chance(False), chance(True)

    def chances(self, c):
        """Return those of the selected box, of the true cell, and of a gap within each of GAPS."""
        values, gaps = self.values(_only(c, "shape", "scale", "perfect"))
        counts = self.counts(
            _only(c, "single", "unrelated", "reach", "both", "worth", "stall", "flat")
        )
        states = softmax(counts + values, axis=(1, 2))
        found, lower = states[..., 0].sum(axis=1), states[..., 1]
        here, near = self.places(_only(c, "drift", "scatter"))
        cells = found * here + lower[:, 0] * near + lower[:, 1] * 3.0**-self.dimensions
        return *cells, np.array(self.near) * (
            found[:, None] + (lower[..., None] * gaps).sum(axis=1)
        )

    def __call__(self, c):
        selected, true, within = self.chances(c)
        of_truth = (
            np.where(self.right, selected, 1 - selected),
            np.where(self.within, within, 1 - within),
            true,
        )
        # The floor under each probability keeps one freak run from steering a constant.
        floors = 1e-3, 1e-3, 1e-3 * 3.0**-self.dimensions
        box, gaps, cell = (np.log(p + least) for p, least in zip(of_truth, floors, strict=True))
        gaps = gaps * np.where(self.within, 1.0, MISS_COSTS)
        return -np.dot(WEIGHTS, [box.sum(), gaps.sum(), cell.sum()])


def _free(name, value):
    return value if "_by_" in name else logit(value) if name in SHARES else np.log(value)


def _constants(free):
    return multistart.Constants(
        *(
            float(v if "_by_" in name else expit(v) if name in SHARES else np.exp(v))
            for name, v in zip(NAMES, free, strict=True)
        )
    )


def learn(score):
    """Return the constants with the best score, starting from those that are shipped."""
    neutral = np.array([_free(n, NEUTRAL[n]) if n in NEUTRAL else 0.0 for n in NAMES])

    def loss(free):
        penalty = np.square((free - neutral) / PRIOR_WIDTH).sum() / 2
        # A function appears in many runs, which so count for less than their number.
        return (score(_constants(free)) / 10 + penalty) / len(score.right) * 100

    start = [_free(name, getattr(multistart.shipped(), name)) for name in NAMES]
    options = {"maxiter": 40, "ftol": 1e-5, "eps": 1e-5}
    return _constants(optimize.minimize(loss, start, method="L-BFGS-B", options=options).x)


def write(constants):
    text = json.dumps({n: float(f"{getattr(constants, n):.3g}") for n in NAMES}, indent=2) + "\n"
    Path(multistart.__file__).with_name("constants.json").write_text(text, encoding="utf-8")
    print(text)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    jobs = [
        (problem, budget)
        for problem, budget in product(problems(FAMILIES, "develop"), BUDGETS)
        if problem.family not in DECEPTIVE
        or (budget == BUDGETS[-1] and problem.instance <= DECEPTIVE[problem.family])
    ]
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        write(learn(Score(list(pool.map(observe, jobs, chunksize=3)))))


if __name__ == "__main__":
    main()
