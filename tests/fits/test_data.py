"""Measurements and responses: what is accepted, refused, stored and reused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_lookahead as bl
from bayes_lookahead.reporting.recipe import recipe
from tests.fits.models import BOUNDS, T, decay, fit, measured, plain_fit
from tests.support import Counted


def test_residuals_serve_as_the_models_values_do():
    r = bl.least_squares(lambda x: decay(x) - measured(), BOUNDS, 90, rng=0)
    assert r.parameters.iloc[:, :2].to_numpy() == pytest.approx(
        plain_fit().parameters.iloc[:, :2].to_numpy(), 1e-3
    )


def test_a_missing_measurement_is_left_out_with_a_note():
    kept = np.arange(len(T)) != 3
    r = fit(observed=np.where(kept, measured(), np.nan))
    without = fit(lambda x: decay(x)[kept], observed=measured()[kept], against=None)
    assert r.fun == pytest.approx(without.fun)
    assert np.isnan(r.residuals).tolist() == (~kept).tolist()
    assert "1 missing measurement is left out." in r.notes


def test_the_columns_of_data_frames_are_matched_by_name():
    observed = pd.DataFrame({"u": measured(), "v": 2 * measured(2)})
    r = fit(
        lambda x: pd.DataFrame({"v": 2 * decay(x), "u": decay(x)}),
        observed=observed,
        sigma={"v": 0.2, "u": 0.1},
    )
    assert r.residuals == pytest.approx(np.outer(decay(r.x), [1, 2]) - observed.to_numpy())
    assert r.fun == pytest.approx(np.sum((r.residuals / [0.1, 0.2]) ** 2))


@pytest.mark.many_cases
@pytest.mark.parametrize("observed", [None, np.zeros(len(T))])
def test_a_change_of_length_is_a_failed_point(observed):
    def model(x):
        return (decay(x) - measured())[: -1 if x[0] > 12 else None]

    r = bl.least_squares(model, BOUNDS, 90, observed, x0=[[1, 1, 1], [15, 1, 1]], rng=0)
    table = r.to_dataframe()
    assert (table["failed"] == (table["x0"] > 12)).all()
    assert "24" in table["error"][1]
    assert r.fun == pytest.approx(plain_fit().fun, 1e-4)


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (lambda x: 1.0, {}, "use minimize"),
        (lambda x: None, {}, "return statement"),
        (lambda x: decay(x) * 1j, {}, "imaginary"),
        (lambda x: decay(x)[1:], {}, "one value for each"),
        (decay, {"sigma": 0}, "above 0"),
        (decay, {"sigma": [1, 2]}, "shape"),
        (decay, {"against": T[1:]}, "shape"),
        (decay, {"observed": ["a"] * 25}, "real numbers"),
        (decay, {"observed": T * np.nan}, "at least one"),
        (decay, {"observed": np.zeros(100_001), "against": None}, "100,000"),
        (decay, {"budget": 5_000_000}, "at most 4,000,000"),
        (decay, {"loss": "l1"}, "soft_l1"),
        (decay, {"maximize": True}, "leave out maximize"),
    ],
)
def test_mistakes_are_named(fun, options, words):
    with pytest.raises((TypeError, ValueError, bl.ObjectiveError), match=words):
        fit(fun, **options)


def test_ask_and_tell_gives_the_same_fit():
    optimizer = bl.Optimizer.least_squares(BOUNDS, 90, measured(), T, rng=0)
    while trials := optimizer.ask():
        optimizer.tell(trials[::-1], [decay(trial.x) for trial in trials[::-1]])
    assert optimizer.result().parameters.equals(plain_fit().parameters)


def test_a_checkpoint_resumes_without_a_repeat(tmp_path):
    first, second = Counted(decay, stop_at=20), Counted(decay)
    with pytest.raises(KeyboardInterrupt):
        fit(first, checkpoint=tmp_path / "run")
    r = fit(second, checkpoint=tmp_path / "run")
    assert len(second.calls) == 70
    assert r.parameters.equals(plain_fit().parameters)
    with pytest.raises(bl.CheckpointError, match="observed has changed"):
        fit(observed=measured(2), checkpoint=tmp_path / "run")


def test_a_saved_fit_comes_back_whole(tmp_path):
    r = fit(
        sigma=0.1,
        bounds={"a/b": (0, 20), "draw": (0, 4), "c": (1, 1)},
        fun=lambda p: decay([*p.values()]),
    )
    loaded = bl.load(r.save(tmp_path / "run.nc"))
    xr.testing.assert_equal(loaded.tree, r.tree)
    assert loaded.parameters.equals(r.parameters)
    assert (loaded.residuals == r.residuals).all()
    assert repr(loaded) == repr(r)


@pytest.mark.many_cases
@pytest.mark.parametrize("kind", ["result", "file", "checkpoint"])
def test_known_responses_serve_new_measurements(kind, tmp_path):
    earlier = fit(checkpoint=tmp_path / "run")
    if kind == "file":
        earlier = earlier.save(tmp_path / "run.nc")
    r = fit(decay, 8, measured(2), known=tmp_path / "run" if kind == "checkpoint" else earlier)
    assert r.fun == pytest.approx(fit(observed=measured(2)).fun, 1e-4)


def test_only_a_fit_has_parameters():
    with pytest.raises(AttributeError, match="least_squares"):
        bl.minimize(sum, BOUNDS, 5).parameters  # noqa: B018


@pytest.mark.parametrize("observed", [None, measured(), np.c_[measured(), measured(2)]])
def test_the_report_opens_with_the_data_and_its_recipe_repeats_it(observed, tmp_path):
    def fun(x):
        return decay(x) - measured() if observed is None else (decay(x) + 0 * observed.T).T

    r = bl.least_squares(fun, BOUNDS, 60, observed, T, rng=0)
    page = r.report(tmp_path / "page.html", diagnostics=False).read_text()
    order = [
        page.index(w)
        for w in ("the fitted model", "Standard error", "draws of each parameter", "best fit?")
    ]
    assert order == sorted(order)
    names = {"fun": fun, "observed": observed, "against": T}
    exec(recipe(r), names)
    assert names["r"].fun == r.fun


def test_the_plot_shows_the_data_and_the_model():
    r = plain_fit()
    curve, rest = bl.plots.fit(r).axes
    assert curve.lines[0].get_ydata() == pytest.approx(measured())
    assert curve.lines[-1].get_ydata() == pytest.approx(decay(r.x))
    assert rest.lines[-1].get_ydata() == pytest.approx(r.residuals)
