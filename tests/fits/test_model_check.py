"""The verdict on a fit's model is as strong as the evidence, and no stronger."""

import numpy as np
import pytest
from scipy import signal

from bayes_lookahead.inference.residuals import model_check, smoothness
from bayes_lookahead.inference.residuals.posterior import Agreement
from tests.fits.models import T, fit

LINE = [(-200, 200)] * 2


def line(t):
    return lambda x: x[0] + x[1] * t


def drift(rng, count, rho=0.8):
    return signal.lfilter([1], [1, -rho], rng.normal(size=count + 50))[50:]


def p_values(errors, count, times):
    """Return those against correlated errors, for the residuals of a straight line."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, count)
    moves = 3 * rng.normal(size=(50, 2)) @ np.linalg.qr(np.vander(t, 2))[0].T
    given = moves, [np.arange(count)], np.ones(count)
    every = (model_check.Residuals(errors(t, rng), *given) for _ in range(times))
    return np.array([smoothness.beyond_correlation(one, rng).p_value for one in every])


def test_a_trend_is_told_from_correlated_errors():
    assert np.mean(p_values(lambda t, rng: drift(rng, len(t)), 40, 20) < 0.05) <= 0.1
    waves = p_values(lambda t, rng: 2.8 * np.sin(13 * t) + rng.normal(size=len(t)), 40, 10)
    assert np.mean(waves < 0.05) >= 0.8


@pytest.mark.slow
def test_averaging_a_long_random_walk_does_not_make_it_a_trend():
    assert np.mean(p_values(lambda t, rng: drift(rng, len(t), 1), 2000, 20) < 0.05) <= 0.1


def test_correlated_errors_leave_the_model_in_doubt():
    t = np.arange(60.0)
    r = fit(line(t), 60, t + drift(np.random.default_rng(0), len(t)), LINE, against=t)
    assert r.model_check.status == "inconclusive"
    assert "or the errors are correlated: these data cannot tell which" in r.model_check.message
    stored = r.tree["model_check"]
    assert (stored["replicated_correlated"] <= stored["observed_correlated"]).mean() >= 0.05


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("bend", "sigma", "status"), [(1, None, "failed"), (0, None, "untested"), (0, 0.1, "passed")]
)
def test_six_measurements_can_fail_a_model_but_pass_it_only_with_sigma(bend, sigma, status):
    t = np.arange(1.0, 7)
    y = t + bend * t**2 + 0.1 * np.array([0.3, -1, 1.2, -0.2, -0.9, 0.6])
    assert fit(line(t), 60, y, LINE, against=t, sigma=sigma).model_check.status == status


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [
        ([0, 0, 0.01, 2], (True, False, False)),
        ([0, 48, 50], (False, True, False)),
        ([0, 0, 1, 3], (False, False, True)),
        ([0], (False, False, False)),
    ],
)
def test_what_the_searches_say_of_the_best_fit(gaps, expected):
    assert Agreement.of(-np.array(gaps, float)) == expected


@pytest.mark.slow
def test_a_missed_minimum_gets_no_verdict():
    t = np.sort(np.random.default_rng(0).uniform(0, 20, len(T)))
    missed = []
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(0, 0.4, len(t))
        y = 2 * np.sin(63 * t) + noise
        r = fit(lambda x: x[0] * np.sin(x[1] * t), 80, y, [(0, 5), (1, 200)], against=t, rng=seed)
        missed += [r.model_check.status] * (r.fun > noise @ noise).item()
    assert set(missed) == {"inconclusive"}
