"""Learn the multistart model's constants from runs with a known optimum, and write them out.

It runs the develop instances of the `FAMILIES` once. Each landscape's constants maximize the log
score that the posterior itself gives to what was true. Nothing is corrected afterwards.

What the runs saw is kept in the cache, so a change to the priors alone needs no new runs.
"""

import argparse
import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from itertools import cycle
from pathlib import Path

import numpy as np
from scipy.special import expit, logit, logsumexp, ndtr, softmax

import bayes_lookahead as bl
from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.multistart import excesses, priors, wells
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.search.policy.history import padded
from benchmarks.designs.truth import run_with_truth
from benchmarks.meter import Meter
from benchmarks.problems import INSTANCES, Problem, with_instances
from benchmarks.problems.designs import DEVELOP
from benchmarks.store import CACHE

OBSERVED = CACHE / "learn.pickle"
FAMILIES = (
    *("bbob", "own", "ma-bbob", "bowls", "composed", "gkls", "planted"),
    *("curves", "wide-curves", "worst-curves", "networks"),
)
#: These have twenty parameters, as have these of the bowls.
LARGE = "bbob-20", "own-20"
LARGE_BOWLS = "1", "4", "7", "8"
#: "hidden" is learnt on these alone.
WELLS = "gkls", "planted"
#: Nothing tells those of their runs that saw only the bowl from a plain one. For "typical" they
#: count once, and not at all if so many searches agree.
AGREEING = 10
#: A run of these families counts so many times, and one on the largest budget twice that. They
#: are hard, or like what users bring.
HARD = {"designs": 4, "composed": 4, "gkls": 4, "networks": 4}
HARD |= dict.fromkeys([*LARGE, "curves", "wide-curves", "worst-curves"], 2)
#: The evaluations for each dimension.
BUDGETS = 10, 25, 50, 200
#: The same for each run of the designs to develop on.
DESIGN_BUDGETS = 6, 8, 10, 10, 15, 20, 40
#: The posterior is asked whether the minimum is within each of these of the best value, in scales.
GAPS = np.array([1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 3e-2, 0.06, 0.1, 0.2, 0.3, 0.5, 1, 2])
#: The weights of three log scores: of the selected box, of each gap, and of the optimum's cell.
WEIGHTS = 1.0, 0.1, 0.05
LOG_SHAPES = np.linspace(-3, 2.4, 10)
#: The constants that are set by hand, the others, and those of them that are probabilities.
BY_HAND = [name for name, value in multistart.Constants._field_defaults.items() if value]
NAMES = [name for name in multistart.Constants._fields if name not in BY_HAND]
SHARES = ("single", "unrelated", "reach", "selected_worth", "stall", "well")
#: "hidden" learns these, and has no other term for a feature. It shares the rest with "typical".
HIDDEN = [
    *("single", "unrelated", "unrelated_count", "reach", "reach_by_sharpness", "reach_by_effort"),
    *("scale", "scale_sigma", "unrelated_scale", "unrelated_scale_sigma", "scatter"),
    "well",
]
UNUSED = [n for n in NAMES if "_by_" in n and n not in (*HIDDEN, "both_by_dimensions")]
UNUSED += ["single_by_agreement", "well_by_agreement"]
#: Each constant is held to its neutral value, on a scale without bounds, by a normal of this width.
PRIOR_WIDTH = 1.5
#: A function appears in many runs, so this many count as one.
REPEATS = 10
#: The learning ends after so many steps, or when one expects to gain less than the second.
ITERATIONS = 15
ENOUGH = 0.02
NEUTRAL = (
    {
        "scale": 0.1,
        "unrelated_scale": 0.3,
        "unrelated_count": 10,
        "drift": 0.3,
        "evolution_worth": 4,
        "scan_worth": 100,
        "well_share": 0.01,
        "depth": 0.3,
    }
    | dict.fromkeys(SHARES, 0.3)
    | {"well": 0.05}
)


def _run(problem, per_dimension):
    """Return a run, the true minimum and its point, and whether the selected box holds that."""
    if problem.family == "designs":
        return run_with_truth(problem.function, per_dimension, problem.instance)
    meter = Meter(problem, per_dimension)
    case = meter.case
    r = bl.minimize(meter, case.bounds, meter.budget, rng=meter.rng, progress=False)
    return r, case.minimum, case.x, meter.score(per_dimension)["right"]


def observe(job):
    """Return one run's data, the chance that its leader gains less than each gap, and the truth."""
    r, minimum, x, right = _run(*job)
    data = r.minima_at(-1)
    remaining = r.fun - r.tree["result"]["local"].to_numpy()
    near = (remaining[:, None] <= GAPS * data.unit).mean(axis=0)
    return data, near, (r.fun - minimum) / data.unit, r.space.to_unit(x), right


def _only(c, *names):
    """Return the constants that hold these words, so that a change in others finds the cache."""
    return c._make(v if any(n in key for n in names) else 0.5 for key, v in c._asdict().items())


def _no_option_gains(data):
    beyond = np.exp(-np.r_[0, GAPS][:, None] / data.option_gains.clip(1e-300))
    return (1 - data.option_chances * beyond).prod(axis=1)


class Score:
    """The probabilities that `multistart.sample` draws from, in closed form for all runs at once.

    It leaves out rival searches that are under way, and takes a sum of gaps as their largest.
    """

    def __init__(self, seen, weights=None):
        self.weights = np.ones(len(seen)) if weights is None else weights / np.mean(weights)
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
        signs = [wells.signs(data) for data in every]
        self.signs = {name: np.array([one[name] for one in signs]) for name in signs[0]}
        #: (run, gap): the chance that no rival option gains more than 0, and than each of GAPS.
        self.options = np.array([_no_option_gains(data) for data in every])
        self.counts, self.values, self.places, self.wells = map(
            lru_cache(4), (self._counts, self._values, self._places, self._wells)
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
            widths = priors.distance(data, c, lower, wells.NODES[:, None])
            widths = np.clip(widths, 1e-100, priors.WIDEST)
            above = np.where(low > 0.5, 1.0, ndtr((low + 1 / 3 - centre) / widths))
            shares = above - np.where(low > 0, ndtr((low - centre) / widths), 0.0)
            return np.where(np.isnan(centre), 1.0, shares).prod(axis=-1).mean(axis=-1)

        return chance(False), chance(True)

    def _wells(self, c):
        """Return the chance of a well, and that of one within each of GAPS."""
        depths, chances = wells.table(self.data, self.signs, self.dimensions, c)
        # A cell counts in part, so that the score is smooth in the depth.
        below = (0.5 + np.log(GAPS / depths[..., None]) / (c.depth_sigma / 4)).clip(0, 1)
        return chances.sum(axis=1), np.vecmat(chances, below)

    def chances(self, c):
        """Return those of the selected box, of the true cell, and of a gap within each of GAPS."""
        values, gaps = self.values(_only(c, "shape", "scale", "perfect"))
        counts = self.counts(
            _only(c, "single", "unrelated", "reach", "both", "worth", "stall", "flat")
        )
        states = softmax(counts + values, axis=(1, 2))
        found, lower = states[..., 0].sum(axis=1), states[..., 1]
        here, near = self.places(_only(c, "drift", "scatter"))
        anywhere = 3.0**-self.dimensions
        cells = found * here + lower[:, 0] * near + lower[:, 1] * anywhere
        within = np.array(self.near) * (found[:, None] + (lower[..., None] * gaps).sum(axis=1))
        well, shallow = self.wells(_only(c, "well", "depth", "perfect"))
        no_option = self.options[:, 0]
        cells = cells + well * (anywhere - cells)
        within = within * (1 - well[:, None] + shallow) * self.options[:, 1:]
        return *(anywhere + no_option * (cells - anywhere)), within

    def each(self, c):
        """Return each run's log score, with its sign changed."""
        selected, true, within = self.chances(c)
        of_truth = (
            np.where(self.right, selected, 1 - selected),
            np.where(self.within, within, 1 - within),
            true,
        )
        # The floor under each probability keeps one freak run from steering a constant.
        floors = 1e-3, 1e-3, 1e-3 * 3.0**-self.dimensions
        box, gaps, cell = (np.log(p + least) for p, least in zip(of_truth, floors, strict=True))
        return -np.dot(WEIGHTS, [box, gaps.sum(axis=1), cell])

    def __call__(self, c):
        return self.each(c) @ self.weights


def _free(name, value):
    return value if "_by_" in name else logit(value) if name in SHARES else np.log(value)


def _bounded(name, free):
    return float(free if "_by_" in name else expit(free) if name in SHARES else np.exp(free))


def learn(score, start, names):
    """Return the constants `start`, with those of these names at their best score.

    Its steps take the Hessian from the runs' gradients (Berndt, Hall, Hall and Hausman, 1974).
    """
    neutral = np.array([_free(n, NEUTRAL[n]) if n in NEUTRAL else 0.0 for n in names])

    def constants(free):
        return start._replace(**{n: _bounded(n, v) for n, v in zip(names, free, strict=True)})

    def loss(free):
        return (
            score(constants(free)) / REPEATS + np.square((free - neutral) / PRIOR_WIDTH).sum() / 2
        )

    free = np.array([_free(name, getattr(start, name)) for name in names])
    for _ in range(ITERATIONS):
        here = score.each(constants(free))
        moved = free + 1e-5 * np.eye(len(free))
        slopes = np.array([(score.each(constants(one)) - here) / 1e-5 for one in moved])
        weighted = slopes * score.weights / REPEATS
        gradient = weighted.sum(axis=1) + (free - neutral) / PRIOR_WIDTH**2
        step = -np.linalg.solve(weighted @ slopes.T + np.eye(len(free)) / PRIOR_WIDTH**2, gradient)
        free = min((free + length * step for length in (0, 0.25, 0.5, 1, 2)), key=loss)
        if -gradient @ step < ENOUGH:
            break
    return constants(free)


def design_jobs():
    return [
        (Problem("designs", name, seed, design.dimensions), budget)
        for seed, budget in enumerate(DESIGN_BUDGETS)
        for name, design in DEVELOP.items()
    ]


def _problems(instances):
    bowls = [Problem("bowls", number, one, 20) for number in LARGE_BOWLS for one in instances]
    return with_instances([*FAMILIES, *LARGE], instances) + bowls


def jobs():
    """Return each run's problem and budget. Small budgets take longer, and go round in turn."""
    *small, large = BUDGETS
    *both, third = INSTANCES["develop"]
    return [
        *design_jobs(),
        *((problem, large) for problem in _problems(both)),
        *zip(_problems([third]), cycle(small)),
        *zip(_problems(both[:1])[::3], cycle(small[::-1])),
    ]


def _weight(problem, budget, data):
    if problem.family in WELLS and len(data.counts) == 1:
        return int(data.counts[0] < AGREEING)
    return HARD.get(problem.family, 1) * (2 if budget == BUDGETS[-1] else 1)


def typical_score(done, seen):
    """Return the score by which "typical" is learnt, from jobs and what each has seen."""
    runs = [(run, _weight(*job, run[0])) for job, run in zip(done, seen, strict=True)]
    return Score(*zip(*(run for run in runs if run[1]), strict=True))


def learn_all(done, seen):
    """Return each landscape's constants by name, from jobs and what each has seen."""
    typical = learn(typical_score(done, seen), multistart.shipped(), NAMES)
    own = {name: getattr(multistart.shipped("hidden"), name) for name in HIDDEN}
    start = typical._replace(**own, **dict.fromkeys(UNUSED, 0.0))
    on_wells = [run for job, run in zip(done, seen, strict=True) if job[0].family in WELLS]
    hidden = learn(Score(on_wells), start, HIDDEN)
    return {
        landscape: {name: float(f"{getattr(constants, name):.3g}") for name in names}
        for landscape, constants, names in (
            ("typical", typical, NAMES),
            ("hidden", hidden, HIDDEN + UNUSED),
        )
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    workers = parser.parse_args().workers
    if not OBSERVED.exists():
        with ProcessPoolExecutor(workers) as pool:
            runs = list(pool.map(observe, jobs(), chunksize=3))
        CACHE.mkdir(exist_ok=True)
        OBSERVED.write_bytes(pickle.dumps(runs))
    seen = pickle.loads(OBSERVED.read_bytes())
    text = json.dumps(learn_all(jobs(), seen), indent=2)
    Path(multistart.__file__).with_name("constants.json").write_text(text + "\n", encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
