"""Whatever has names is matched by them, and times are positions."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_lookahead as bl

T = pd.Series([0.0, 1, 2, 3], list("abcd"))
Y = 2 * T + [0.1, -0.1, -0.1, 0.1]
BOTH = pd.DataFrame({"u": Y, "v": -Y})
BOUNDS = [(-5, 5)]


def fit(fun, observed, budget=12, **options):
    return bl.least_squares(fun, BOUNDS, budget, observed, rng=0, **options)


def both(x):
    return pd.DataFrame({"u": x[0] * T, "v": -x[0] * T})


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("model", "observed"),
    [
        (lambda x: (x[0] * T)[::-1], Y),
        (lambda x: (x[0] * T).rename(str.upper)[::-1], Y),
        (lambda x: pd.concat([pd.Series({"z": 9.0}), x[0] * T]), Y),
        (lambda x: (x[0] * T)[::-1].to_xarray(), Y.to_xarray()),
        (lambda x: dict((x[0] * T)[::-1]), Y),
        (lambda x: x[0] * T.to_numpy(), Y),
        (lambda x: pd.Series(x[0] * T.to_numpy()), Y),
        (lambda x: x[0] * T, Y.to_numpy()),
        (lambda x: xr.DataArray(x[0] * T.to_numpy()), Y),
        (
            lambda x: pd.Series(x[0] * T.to_numpy(), range(4, 0, -1))[::-1],
            Y.set_axis([4.0, 3, 2, 1]),
        ),
        (lambda x: both(x).rename(columns=str.upper).iloc[::-1, ::-1], BOTH),
        (lambda x: dict(both(x).iloc[:, ::-1]), BOTH),
        (lambda x: pd.concat({"T": both(x)}, axis=1).iloc[:, ::-1], pd.concat({"T": BOTH}, axis=1)),
    ],
    ids=range(13),
)
def test_a_model_is_paired_by_name_and_else_by_position(model, observed):
    assert fit(model, observed).x == pytest.approx([2])


def test_sigma_and_against_are_paired_by_name():
    sigma = pd.Series([1, 2, 3, 4.0], T.index)
    r = fit(lambda x: x[0] * T, Y, sigma=sigma[::-1], against=T[::-1])
    assert r.tree["data/sigma"].to_numpy().tolist() == sigma.tolist()
    assert r.tree["data/against"].to_numpy().tolist() == T.tolist()
    for given in ({"V": 2, "U": 1}, pd.DataFrame({"V": 2.0, "U": 1.0}, T.index[::-1])):
        assert fit(both, BOTH, sigma=given).tree["data/sigma"].to_numpy().tolist() == [1, 2] * 4


def test_numbers_in_another_order_are_refused():
    shuffled = Y.set_axis([2, 0, 1, 3])
    for model, observed, options in (
        (lambda x: pd.Series(x[0] * T.to_numpy())[::-1], Y.reset_index(drop=True), {}),
        (lambda x: pd.Series(x[0] * T.to_numpy()), shuffled, {}),
        (lambda x: x[0] * T.to_numpy(), Y.to_numpy(), {"sigma": shuffled}),
    ):
        with pytest.raises(ValueError, match="numbered alike"):
            fit(model, observed, **options)
    assert fit(lambda x: x[0] * T.set_axis(shuffled.index), shuffled).x == pytest.approx([2])


@pytest.mark.parametrize(
    ("model", "observed", "options"),
    [
        (lambda x: (x[0] * T).rename({"a": "z"}), Y, {}),
        (lambda x: both(x).rename(columns={"u": "w"}), BOTH, {}),
        (lambda x: x[0] * T, Y, {"sigma": (1 + T).rename({"a": "z"})}),
        (both, BOTH, {"sigma": {"u": 1, "w": 2}}),
        (both, BOTH.reset_index(drop=True), {"sigma": {"u": 1, "w": 2}}),
    ],
    ids=range(5),
)
def test_names_that_do_not_match_are_refused(model, observed, options):
    with pytest.raises((ValueError, bl.ObjectiveError), match="same names"):
        fit(model, observed, **options)


@pytest.mark.slow
def test_stored_responses_are_matched_by_name(tmp_path):
    path = fit(both, BOTH, against=T).save(tmp_path / "run.nc")
    r = fit(both, BOTH.iloc[::-1, ::-1], 1, against=T, known=path)
    assert r.x == pytest.approx([2]) and r.tree["known/usable"].all()
    other = BOTH.rename(columns={"u": "w"})
    with pytest.warns(UserWarning, match="only starts"):
        r = fit(lambda x: -both(x).to_numpy(), other, known=path)
    assert r.x == pytest.approx([-2]) and not r.tree["known/usable"].any()


def test_masked_residuals_are_left_out():
    observed = np.ma.masked_invalid([*Y, np.nan])
    r = fit(lambda x: x[0] * np.r_[T, 9] - observed, None)
    assert r.parameters.equals(fit(lambda x: x[0] * T - Y, None).parameters)


DAYS = pd.date_range("2024-02-27", periods=4)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("against", "step", "tick"),
    [
        (DAYS, 86_400, "2024-02-2"),
        (DAYS.tz_localize("Europe/Oslo"), 86_400, "2024-02-2"),
        (DAYS.to_numpy(), 86_400, "2024-02-2"),
        (DAYS.to_period(), 86_400, "2024-02-2"),
        (list(DAYS.date), 86_400, "2024-02-2"),
        (list(DAYS.strftime("%d.%m.%Y")), 86_400, "2024-02-2"),
        ([datetime.time(hour % 24) for hour in range(22, 26)], 3600, "2"),
        (pd.to_timedelta(range(4), "h"), 3600, "0"),
    ],
    ids=range(8),
)
def test_times_are_positions_and_the_axis_shows_them(against, step, tick, tmp_path):
    r = bl.load(fit(lambda x: x[0] * T, Y, against=against).save(tmp_path / "run.nc"))
    assert np.diff(r.tree["data/against"]).tolist() == [step] * 3
    first = bl.plots.fit(r).axes[0].get_xticklabels()[0].get_text()
    assert first.startswith(tick) and (":" in first or "-" in first)


def test_any_name_of_a_parameter_can_be_saved_and_summarized(tmp_path):
    import arviz as az

    bounds = dict.fromkeys(["summary", ".", "..", "a/b", "sample"], (-5, 5))
    r = bl.least_squares(lambda p: list(p.values()), bounds, 30, range(5), sigma=0.01, rng=0)
    means = az.summary(bl.load(r.save(tmp_path / "run.nc")).tree["posterior"])["mean"]
    assert means.astype(float).tolist() == pytest.approx(range(5), abs=0.02)


def test_too_many_measurements_are_refused_unread():
    with pytest.raises(ValueError, match="3,000,000 rows"):
        fit(np.sum, pd.Series(np.zeros(3_000_000), np.arange(3_000_000) * 0.5))
