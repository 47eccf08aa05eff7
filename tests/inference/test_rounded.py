import numpy as np
import pytest
from scipy import stats

import bayes_lookahead as bl
from bayes_lookahead.inference.rounded import quadrature as rounded
from tests.support import nuts


@pytest.mark.many_cases
@pytest.mark.parametrize("rounding", [np.ceil, np.round, np.floor])
@pytest.mark.parametrize(
    ("shape", "count", "unit"), [(1.5, 2000, 1), (0.7, 300, 0.01), (3, 500, 5)]
)
def test_rounded_values_cover_the_minimum_before_rounding(rounding, shape, count, unit):
    samples = unit * rounding(10.3 + 5 * np.random.default_rng(0).weibull(shape, (10, count)))
    low, high = (
        np.transpose([bl.fit_minimum(values, rng=0).interval() for values in samples]) / unit
    )
    assert np.mean((low < 10.3) & (high > 10.3)) >= 0.8
    assert np.median(high - low) < 5


def test_the_likelihood_is_that_of_values_within_their_bins():
    values = np.repeat([11.0, 12, 14, 15], [3, 2, 4, 91])
    bins = rounded.bins_of(values, 1, 8, np.array([12.5]))
    gap, shape, hazard = np.array([[0.7], [1.5], [0.4]])
    law = stats.weibull_min(shape, 11 - gap, rounded.scales(bins, gap, shape, hazard))
    within = np.log(law.cdf(values[:9]) - law.cdf(values[:9] - 1)).sum()
    expected = within + 92 * law.logsf(14) + law.logsf(12)
    assert rounded.log_likelihood(bins, gap, shape, hazard) == pytest.approx(expected)


def test_the_pymc_model_has_that_likelihood():
    from bayes_lookahead.inference.rounded.model import build

    bins = rounded.bins_of(np.repeat([11.0, 12, 14, 15], [3, 2, 4, 91]), 1, 8, np.array([12.5]))
    model = build(bins, bl.Priors())
    log_likelihood = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    points = np.array([[0.7, 1.5, 0.4], [2.0, 0.8, 0.1]])
    names = "gap_log__", "shape_log__", "log_hazard"
    found = [log_likelihood(dict(zip(names, np.log(point), strict=True))) for point in points]
    assert np.diff(found) == pytest.approx(np.diff(rounded.log_likelihood(bins, *points.T)))


@pytest.mark.slow
@nuts
def test_the_table_agrees_with_nuts_on_the_model():
    fit = bl.fit_minimum(np.ceil(10.3 + 5 * np.random.default_rng(0).weibull(1.5, 2000)), rng=0)
    assert "rounded" in repr(fit)
    assert fit.diagnose()["verdict"]["distance"] < 0.1


def test_a_tail_without_an_end_is_called_one():
    fits = (
        bl.fit_minimum(-np.random.default_rng(s).exponential(size=400), rng=0) for s in range(99)
    )
    fit = next(fit for fit in fits if fit.mle and fit.mle.shape > 30)
    assert "no lower limit" in repr(fit)
    assert "at most 2" not in repr(fit)
