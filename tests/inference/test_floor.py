"""The fast path and the PyMC model of searches' ends describe one posterior."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayes_lookahead.inference import floor, floor_model
from tests.support import nuts

PRIOR = floor.FloorPrior(0.1, 0.8, np.log(0.1), 1.4)
#: The lowest ends of all boxes, how many distinct ends there are, and the log odds of the counts.
ENDS = {
    "one": ([0], 1, 0.5),
    "two": ([0, 0.1], 2, 0),
    "a near tie": ([0, 1e-5, 0.3], 3, -1),
    "even": ([0, 0.02, 0.03, 0.05, 0.06, 0.1], 6, -1),
    "censored": ([0, *np.linspace(0.1, 0.2, 11)], 40, -3),
    "far above the prior": ([0, 3, 5], 3, 0),
}


@nuts
@pytest.mark.parametrize("prior", [PRIOR, PRIOR._replace(inverse_gap=20)])
@pytest.mark.parametrize("name", ENDS)
def test_the_fast_path_matches_nuts(name, prior):
    rises, count, odds = ENDS[name]
    tail, rng = floor.tail_of(np.array(rises, float), count, "auto"), np.random.default_rng(0)
    trace = floor_model.sample(tail, odds, prior, 1500, rng)
    exact, fast = floor_model.floor_of(trace, rng), floor.quadrature(tail, odds, prior, 6000, rng)
    assert trace["sample_stats"]["diverging"].mean() < 0.002
    assert fast.reached.mean() == pytest.approx(exact.reached.mean(), abs=0.04)
    for field, limit in (("gap", 0.05), ("shape", 0.06), ("scale", 0.13)):
        assert stats.ks_2samp(getattr(fast, field), getattr(exact, field)).statistic < limit


@nuts
def test_the_fast_path_is_calibrated_on_the_models_own_predictions():
    tail, rng = floor.tail_of(np.linspace(0, 1, 5), 5, "auto"), np.random.default_rng(0)
    with floor_model.build(tail, -1.5, PRIOR):
        drawn = pm.sample_prior_predictive(500, random_seed=0)
    fits = [
        floor.quadrature(floor.tail_of(rises, 5, "auto"), -1.5, PRIOR, 200, rng)
        for rises in drawn["prior_predictive"]["rises"].to_numpy()[0]
    ]
    shapes = drawn["prior"]["shape"].to_numpy()[0]
    ranks = [np.mean(fit.shape < shape) for fit, shape in zip(fits, shapes, strict=True)]
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    odds = 5 * np.exp(-1.5)
    assert np.mean([fit.reached for fit in fits]) == pytest.approx(odds / (1 + odds), abs=0.04)
