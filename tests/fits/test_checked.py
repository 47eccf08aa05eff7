"""The check covers tails, predictions and every minimum, and ArviZ takes the draws."""

import numpy as np
import pytest
from scipy import stats

import bayes_lookahead as bl
from bayes_lookahead.inference.residuals import chains, check, model_check
from benchmarks.audit import fits
from benchmarks.audit.fit_models import HARD
from tests.fits.models import BOUNDS, T, decay, draws_of, fit, measured, plain_fit

S = np.linspace(0, 10, 60)


def peaks(x):
    return sum(a * np.exp(-0.5 * ((S - at) / 0.6) ** 2) for a, at in np.reshape(x, (-1, 2)))


@pytest.mark.many_cases
@pytest.mark.parametrize("name", ["growth, far ahead", "a ramp with a cap"])
def test_a_far_prediction_has_the_band_of_the_model(name):
    model = HARD[name]
    y = model(model.truth) + model.sigma * np.random.default_rng(0).normal(size=len(model.t))
    y[-1] = np.nan
    r = bl.least_squares(model, model.bounds, 200, y, model.t, model.sigma, rng=0)
    ends = np.quantile(model(draws_of(r))[:, -1], [0.05, 0.95])
    band = r.tree["fit"]["band"].set_xindex("against").sel(against=40)
    assert band.to_numpy() == pytest.approx(ends, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("tops", [[5, 5, 5], [5, 6, 7]], ids=["alike", "other bounds"])
def test_each_order_of_three_peaks_has_a_sixth_of_the_draws(tops):
    y = peaks([3, 2, 2, 5, 4, 8]) + np.random.default_rng(0).normal(0, 0.1, len(S))
    bounds = [ends for top in tops for ends in ((0, top), (0, 10))]
    r = bl.least_squares(peaks, bounds, 600, y, S, rng=0)
    counts = np.unique(draws_of(r)[:, 1::2].argsort(axis=1), axis=0, return_counts=True)[1]
    assert counts / counts.sum() == pytest.approx([1 / 6] * 6, abs=0.04)


def test_an_error_in_one_tail_fails_the_check():
    cloud = np.linspace(0, 1, 100)[:, None]
    found = check.of(cloud, np.arange(100) // 5, np.r_[0.9, np.zeros(19)], np.zeros((20, 1)))
    assert found.density < check.LIMITS.density
    assert found.excess > 1


def test_chains_that_are_stuck_show_in_r_hat():
    import arviz as az

    def two_needles(x):
        return -np.square((np.abs(x[:, 0]) - 1) / 1e-7) / 2

    rng = np.random.default_rng(0)
    cloud = rng.choice([-1, 1], (512, 1)) + 1e-7 * rng.normal(size=(512, 1))
    cloud[chains.CHAINS :] = rng.normal(size=(512 - chains.CHAINS, 1))
    states, time = chains.run(two_needles, cloud, 16 * chains.CHAINS, rng)
    assert time > 10
    assert az.rhat(states[..., 0]) > 1.5
    assert az.summary(plain_fit().tree, round_to="none")["r_hat"].max() < 1.03


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drug, three doses", "a·b·t + c", "logistic growth seen early"])
def test_the_draws_and_their_tails_are_those_of_emcee(name):
    [row] = fits.draws_of((name, 1, 0))
    assert row["distance"] < 0.1
    assert row["ends"] < 0.15


def test_the_check_for_a_trend_has_its_level_and_its_power():
    rng = np.random.default_rng(0)
    slopes = np.linalg.qr(np.vander(T, 2))[0].T
    moves = rng.normal(size=(100, 2)) @ slopes

    def p_value(trend):
        residuals = trend * np.sin(2 * T) + rng.normal(size=len(T))
        given = model_check.Residuals(residuals, moves, [np.arange(len(T))], np.ones(len(T)))
        return model_check.trend(given, rng).p_value

    assert stats.kstest([p_value(0) for _ in range(60)], "uniform").pvalue > 0.01
    assert np.median([p_value(2) for _ in range(9)]) < 0.01


def test_arviz_has_the_priors_groups_and_takes_a_row_that_nothing_moves():
    import arviz as az

    prior = stats.norm(0.7, 0.02)
    bounds = [BOUNDS[0], bl.Parameter(0.68, 4, prior=prior)]
    r = fit(lambda x: decay([*x, 1]) * (T > 0), 80, measured() * (T > 0), bounds, sigma=0.1)
    cut = stats.truncnorm(-1, np.inf, 0.7, 0.02)
    assert stats.kstest(r.tree["prior"]["x1"].to_numpy().ravel(), cut.cdf).statistic < 0.05
    logs = r.tree["log_prior"]["x1"].to_numpy().ravel() - np.log(4 - 0.68)
    assert logs == pytest.approx(cut.logpdf(draws_of(r)[:, 1]), abs=0.01)
    assert az.psense_summary(r.tree)["prior"]["x1"] > 0.05
    assert az.psense_summary(plain_fit().tree)["prior"].max() < 0.01
    assert "x1" in az.plot_prior_posterior(r.tree).viz["plot"]
    assert az.loo(r.tree).p < 4


@pytest.mark.slow
def test_the_file_of_two_thousand_residuals_is_small(tmp_path):
    t = np.linspace(0, 8, 2000)
    y = 5 * np.exp(-0.7 * t) + 1 + np.random.default_rng(0).normal(0, 0.1, len(t))
    r = bl.least_squares(lambda x: x[0] * np.exp(-x[1] * t) + x[2], BOUNDS, 300, y, t, rng=0)
    path = r.save(tmp_path / "run.nc")
    assert path.stat().st_size < 15e6
    assert bl.load(path).tree["log_likelihood"].equals(r.tree["log_likelihood"])
