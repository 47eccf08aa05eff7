import json

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_lookahead as bl
from tests.support import ROOT

CASES = ROOT.parent / "shared" / "data" / "weibull_cases.json"


def published_fit(name):
    if not CASES.exists():
        pytest.skip("the published Weibull cases are not beside this checkout")
    [case] = [case for case in json.loads(CASES.read_text()) if case["name"] == name]
    fit = bl.fit_minimum(case["values"], censored=case.get("right_censored"), tail="all", rng=0)
    return fit, case["published"]


@pytest.mark.parametrize("name", ["cousineau_example", "bofors_steel", "alloy_fatigue_censored"])
def test_published_estimates(name):
    fit, known = published_fit(name)
    assert (fit.mle.alpha, fit.mle.shape, fit.mle.scale) == pytest.approx(
        (known["loc"], known["shape"], known["scale"]), rel=3e-3
    )


def test_published_standard_error():
    fit, known = published_fit("alloy_fatigue_censored")
    assert fit.mle.alpha_se == pytest.approx(known["se"]["loc"], rel=0.01)


def test_published_case_without_an_interior_maximum():
    fit, _ = published_fit("beach_pollution")
    assert fit.mle is None
    assert "no interior maximum" in repr(fit)


@pytest.mark.parametrize("shape", [1.5, 3, 5])
def test_no_nearby_point_has_a_higher_likelihood(shape):
    values = 10 + 2 * np.random.default_rng(1).weibull(shape, 400)
    found = bl.fit_minimum(values, tail="all", rng=0).mle
    start = [found.shape, found.alpha, found.scale]
    polished = optimize.minimize(stats.weibull_min.nnlf, start, (values,), method="Nelder-Mead")
    assert stats.weibull_min.nnlf(start, values) - polished.fun < 1e-3


def test_values_beyond_the_tail_are_censored_as_in_scipy():
    values = np.sort(10 + 2 * np.random.default_rng(1).weibull(3, 1000))
    found = bl.fit_minimum(values, tail=300, rng=0).mle
    data = stats.CensoredData(values[:300], right=np.full(700, values[299]))
    expected = stats.weibull_min.fit(data, 3, loc=10, scale=2)
    assert (found.shape, found.alpha, found.scale) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_standard_error_matches_the_scatter_of_estimates():
    samples = np.random.default_rng(0).weibull(3.5, (120, 1000))
    fits = [bl.fit_minimum(v, inference="mle", tail="all", rng=0).mle for v in samples]
    scatter = np.std([fit.alpha for fit in fits])
    assert np.mean([fit.alpha_se for fit in fits]) == pytest.approx(scatter, rel=0.2)


@pytest.mark.parametrize(
    ("shape", "route", "reason"),
    [(0.5, "pivot", "no interior maximum"), (1.5, "pivot", "at most 2"), (4, "normal", "above 2")],
)
def test_the_frequentist_path_says_what_it_did_and_uses_no_posterior(
    shape, route, reason, monkeypatch
):
    monkeypatch.setattr("bayes_lookahead.inference.weibull.quadrature.sample", None)
    values = np.random.default_rng(0).weibull(shape, 500)
    fit = bl.fit_minimum(values, inference="mle", tail="all", rng=0)
    assert fit.route == route
    assert reason in fit.reason


def test_the_fallback_covers_where_the_variance_does_not_exist():
    samples = np.random.default_rng(0).weibull(1.3, (200, 300))
    ends = np.array(
        [bl.fit_minimum(v, inference="mle", tail="all", rng=0).interval() for v in samples]
    )
    assert 0.83 < np.mean((ends[:, 0] <= 0) & (ends[:, 1] >= 0)) < 0.97
