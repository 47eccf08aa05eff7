"""The parameters' errors agree with independent ones, and say where they do not hold."""

import re

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from bayes_lookahead.inference.residuals import jacobian, truncated
from benchmarks.problems import real
from tests.fits.models import TRUTH, T, decay, fit, measured, plain_fit


@pytest.mark.parametrize("sigma", [None, 0.1, np.linspace(0.1, 0.2, len(T))])
def test_errors_and_correlations_are_curve_fits(sigma):
    r = fit(sigma=sigma)
    options = {
        "sigma": None if sigma is None else sigma + 0 * T,
        "absolute_sigma": sigma is not None,
    }
    x, covariance = optimize.curve_fit(lambda _, *x: decay(x), T, measured(), TRUTH, **options)
    errors, table = np.sqrt(covariance.diagonal()), r.parameters
    assert table["value"].to_numpy() == pytest.approx(x, 1e-5)
    assert table["std_error"].to_numpy() == pytest.approx(errors, 0.01)
    assert r.correlation.to_numpy() == pytest.approx(
        covariance / np.outer(errors, errors), abs=0.01
    )
    half = errors * (stats.t.ppf(0.95, len(T) - 3) if sigma is None else stats.norm.ppf(0.95))
    assert (table["high"] - table["low"]).to_numpy() == pytest.approx(2 * half, 0.1)


def test_the_intervals_are_counts_over_draws_that_arviz_takes():
    import arviz as az

    r = plain_fit()
    draws = r.tree["posterior"].to_dataset()
    for name, row in r.parameters.iterrows():
        ends = np.quantile(draws[name], [0.05, 0.95], method="inverted_cdf")
        assert (row["low"], row["high"]) == tuple(ends)
    assert az.summary(r.tree, round_to="none")["mean"].to_numpy() == pytest.approx(r.x, abs=0.01)


@pytest.mark.slow
def test_the_intervals_cover_nine_times_in_ten():
    tables = [fit(decay, 45, measured(seed), rng=seed).parameters for seed in range(40)]
    covered = np.mean([(t["low"] <= TRUTH) & (t["high"] >= TRUTH) for t in tables])
    assert 0.8 <= covered <= 0.98


def test_a_log_scale_changes_no_error():
    r = fit(
        bounds=[bl.Parameter(0.01, 100, log=True), bl.Parameter(0.01, 10, log=True), (-5, 5)],
        budget=150,
    )
    assert r.parameters["std_error"].to_numpy() == pytest.approx(
        plain_fit().parameters["std_error"].to_numpy(), 0.01
    )


@pytest.mark.many_cases
@pytest.mark.parametrize(("sign", "join"), [("*", np.multiply), ("+", np.add), ("/", np.divide)])
def test_a_combination_that_the_data_do_not_fix_is_named(sign, join):
    bounds = {"a": (0.5, 10), "b": (0.5, 10), "rate": (0, 4)}
    r = fit(lambda p: decay([join(p["a"], p["b"]), p["rate"], 1]), 150, bounds=bounds)
    table = r.parameters
    assert any(f"only a {sign} b" in note for note in r.notes)
    # Within the bounds, a has the density 1 / a, 1 or a along the line on which the fit is best.
    ends = {"*": [0.58, 8.6], "+": [0.7, 4.3], "/": [3.3, 9.8]}[sign]
    assert table.loc["a", ["low", "high"]].tolist() == pytest.approx(ends, 0.12)
    of_b = {"*": [0.58, 8.6], "+": [0.7, 4.3], "/": [0.66, 1.96]}[sign]
    assert table.loc["b", ["low", "high"]].tolist() == pytest.approx(of_b, 0.12)
    assert table["note"].tolist() == ["not fixed by the data"] * 2 + [""]
    two = fit(lambda x: decay([*x, 1]), bounds=[(0, 20), (0, 4)]).parameters
    assert table["std_error"]["rate"] == pytest.approx(two["std_error"].iloc[1], 0.02)


def test_a_parameter_on_a_bound_is_flagged():
    r = fit(bounds=[(0, 20), (0, 0.6), (-5, 5)])
    row = r.parameters.iloc[1]
    assert (row["note"], row["high"]) == ("on its upper bound", 0.6)
    assert 0.55 < row["low"] < 0.6


def test_another_minimum_that_fits_as_well_is_shown():
    r = fit(lambda x: decay([x[0] ** 2, x[1], 1]), 300, bounds=[(-5, 5), (0, 2)])
    good = r.minima[r.minima["as_good"]]
    assert sorted(good["x0"]) == pytest.approx([-(5**0.5), 5**0.5], abs=0.1)
    assert r.parameters["low"]["x0"] < -2 < 2 < r.parameters["high"]["x0"]
    assert any("Another minimum fits as well" in note for note in r.notes)


def test_too_few_measurements_say_so():
    r = fit(lambda x: decay(x)[::10], 90, measured()[::10], against=None)
    assert r.parameters["std_error"].isna().all()
    assert any("too few measurements" in note for note in r.notes)


def test_a_wrong_model_and_a_wrong_sigma_are_noted():
    r = fit(lambda x: x[0] + x[1] * T, bounds=[(-9, 9)] * 2, sigma=0.1)
    assert "follow a trend" in r.model_check.message
    assert "times as large as sigma" in r.model_check.message
    assert "times as large as sigma" in " ".join(r.notes)
    assert fit(sigma=0.1).notes == []


def test_truncated_draws_agree_with_rejection():
    rng, root = np.random.default_rng(0), np.array([[1.0, 0], [0.9, 0.3]])
    low, high, slope = np.array([-0.2, -2]), np.array([3, 0.5]), np.array([0.5, 0])
    ours = truncated.sample(root, slope, np.ones(4000), low, high, rng)
    free = (rng.normal(size=(40_000, 2)) - slope) @ root.T
    kept = free[((free > low) & (free < high)).all(axis=1)]
    assert stats.ks_2samp(ours, kept).statistic.max() < 0.04


@pytest.mark.skipif(not real.SOURCE.exists(), reason="NIST's data are in ../shared")
@pytest.mark.parametrize("name", ["Chwirut2", "DanWood", "Misra1a"])
def test_nists_certified_errors(name):
    module = real.module()
    path = module.DATA / "nist" / f"{name}.dat"
    value, error = np.array(
        re.findall(r"b\d =\s+\S+\s+\S+\s+(\S+)\s+(\S+)", path.read_text()), float
    ).T
    y, t = np.loadtxt(path, skiprows=60).T
    r = bl.least_squares(
        lambda b: module.NIST[name](b, t), np.c_[value / 4, value * 3], 100, y, rng=0
    )
    assert r.parameters["std_error"].to_numpy() == pytest.approx(error, 0.02)


def test_equalities_that_pin_every_parameter_leave_no_error():
    pinned = LinearConstraint([[1, 1], [1, -1]], [1, 0], [1, 0])
    r = bl.least_squares(lambda x: np.r_[x, x] - 0.1, [(0, 1)] * 2, 40, constraints=pinned, rng=0)
    table = r.parameters
    assert table[["value", "low", "high"]].to_numpy() == pytest.approx(0.5)
    assert (table["std_error"].tolist(), table["note"].tolist()) == ([0, 0], ["", ""])


def test_later_points_along_a_valley_do_not_crowd_out_the_other_directions():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(8, 3))
    along = np.outer(rng.uniform(2e-4, 5e-4, 30), [1, 1, 1])
    offsets = np.vstack([3e-4 * np.eye(3), along])
    found = jacobian.estimate(offsets, lambda rows: offsets[rows] @ matrix.T)
    assert found.resolved.all()
    assert found.matrix == pytest.approx(matrix, abs=1e-3)
