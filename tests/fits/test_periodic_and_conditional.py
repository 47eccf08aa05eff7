"""Fits with a phase, and with parameters that only one of several models has."""

import numpy as np
import pytest

import bayes_lookahead as bl

T = np.linspace(0, 6, 30)
NOISE = np.random.default_rng(0).normal(0, 0.3, len(T))
PHASE = bl.Parameter(0, 360, periodic=True)


def wave(p):
    return p["a"] * np.sin(T + np.radians(p["phase"]))


def test_an_interval_across_the_seam_is_that_of_a_range_without_one():
    y = wave({"a": 2, "phase": 0}) + NOISE
    wrapped, plain = (
        bl.least_squares(wave, {"a": (0, 5), "phase": phase}, 150, observed=y, sigma=0.3, rng=0)
        for phase in (PHASE, (-90, 90))
    )
    got, wanted = (r.parameters.loc["phase"] for r in (wrapped, plain))
    shift = 360 * round((got["value"] - wanted["value"]) / 360)
    assert wanted["low"] < 0 < wanted["high"]
    assert got["std_error"] == pytest.approx(wanted["std_error"], rel=0.01)
    assert (got[["value", "low", "high"]] - shift).tolist() == pytest.approx(
        wanted[["value", "low", "high"]].tolist(), abs=0.5
    )
    assert wrapped.tree["posterior"]["phase"].std() == pytest.approx(got["std_error"], rel=0.1)
    assert (got["note"], wrapped.posterior_check.status) == ("", "checked")


@pytest.mark.slow
def test_a_prior_reaches_across_the_seam():
    phase = bl.Parameter(0, 360, periodic=True, prior="norm(2, 3)")
    y = wave({"a": 2, "phase": -8})
    r = bl.least_squares(wave, {"a": (2, 2), "phase": phase}, 60, observed=y, sigma=0.3, rng=0)
    precision = np.square(np.radians(2) * np.cos(T - np.radians(6)) / 0.3).sum()
    mean = (2 / 9 - 8 * precision) / (1 / 9 + precision)
    assert r.params["phase"] == pytest.approx(360 + mean, abs=0.1)
    assert np.mean(r.tree["prior"]["phase"] > 180) == pytest.approx(0.25, abs=0.04)


MODELS = {
    "law": bl.Choice(["none", "line", "decay"]),
    "level": bl.Parameter(0, 10, when={"law": ["line", "decay"]}),
    "slope": bl.Parameter(-2, 2, when={"law": "line"}),
    "rate": bl.Parameter(0, 2, when={"law": "decay"}),
}


def curve(p):
    if p["law"] == "none":
        return np.zeros(len(T))
    return p["level"] + p["slope"] * T if "slope" in p else p["level"] * np.exp(-p["rate"] * T)


@pytest.mark.slow
def test_a_fit_says_nothing_of_an_absent_parameter():
    y = 5 - T + NOISE
    r = bl.least_squares(curve, MODELS, 200, observed=y, sigma=0.3, rng=0)
    (slope, level), covariance = np.polyfit(T, y, 1, w=np.full(len(T), 1 / 0.3), cov="unscaled")
    assert r.params == pytest.approx({"law": "line", "level": level, "slope": slope})
    table = r.parameters
    assert table["std_error"][["slope", "level"]].tolist() == pytest.approx(
        np.sqrt(covariance.diagonal()), rel=0.01
    )
    assert table.loc["rate", ["value", "std_error", "low", "high"]].isna().all()
    assert table.loc["rate", "note"] == "absent unless law is 'decay'"
    assert set(r.tree["posterior"].data_vars) == {"level", "slope"}


@pytest.mark.slow
@pytest.mark.parametrize("y", [0.07 + NOISE, 3 - 0.1 * T + NOISE])
def test_an_interval_counts_only_the_draws_in_which_its_parameter_exists(y):
    r = bl.least_squares(curve, MODELS, 400, observed=y, sigma=0.3, rng=0)
    for name in r.params.keys() - {"law"}:
        draws = r.tree["posterior"][name].to_numpy()
        low, high = r.parameters.loc[name, ["low", "high"]]
        draws = draws[~np.isnan(draws)]
        assert 0.89 < np.mean((draws >= low) & (draws <= high)) < 0.97


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_two_models_that_fit_alike_are_both_checked(seed):
    """By quadrature, the line has 52% of the posterior."""
    r = bl.least_squares(curve, MODELS, 150, observed=3 - 0.1 * T + NOISE, sigma=0.3, rng=seed)
    chances = r.by_option.set_index("option")["probability"]
    assert chances["line"] == pytest.approx(0.52, abs=0.03)
    assert r.posterior_check.status == "checked"


@pytest.mark.slow
def test_options_with_different_parameters_are_weighed_by_their_evidence():
    """With sigma known, a slope's Bayes factor is the Savage-Dickey ratio of two normal laws."""
    bounds = {
        "sloped": bl.Choice([False, True]),
        "level": (-5, 5),
        "slope": bl.Parameter(-2, 2, prior="norm(0, 0.1)", when={"sloped": True}),
    }
    t = T - T.mean()
    y = NOISE - t * (t @ NOISE) / (t @ t) + 0.06 * t
    r = bl.least_squares(
        lambda p: p["level"] + p.get("slope", 0) * t, bounds, 300, observed=y, sigma=0.3, rng=0
    )
    precision = t @ t / 0.3**2 + 1 / 0.1**2
    odds = np.exp((t @ y / 0.3**2) ** 2 / (2 * precision)) / (0.1 * precision**0.5)
    assert r.tree["posterior"]["slope"].notnull().mean() == pytest.approx(
        odds / (1 + odds), abs=0.04
    )
