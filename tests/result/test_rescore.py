import numpy as np
import pytest
import xarray as xr
from scipy.optimize import NonlinearConstraint, rosen

import bayes_lookahead as bl
from tests.storage.test_files import STORED
from tests.support import SQUARE, Counted, assert_counts, bowl, noisy_bowl, rugged

RING = NonlinearConstraint(lambda x: x @ x, 4, 9)
RUNS = {
    "default": lambda: bl.minimize(rugged, SQUARE, 150, rng=0, maximize=True),
    "hidden": lambda: bl.minimize(rugged, SQUARE, 150, rng=0, landscape="hidden"),
    "published": lambda: bl.minimize(rugged, SQUARE, 200, rng=0, refine=False),
    "noisy": lambda: bl.minimize(noisy_bowl, SQUARE, 200, rng=0, noisy=True),
    "cheap": lambda: bl.minimize(rugged, SQUARE, 80, rng=0, constraints=RING),
    "limited": lambda: bl.minimize(lambda x: (rugged(x), [x[0]]), SQUARE, 80, n_constraints=1),
    "fit": lambda: bl.least_squares(lambda x: np.r_[x, x @ x], SQUARE, 30, [1, 1, 1], rng=0),
    "exhausted": lambda: bl.minimize(bowl, [bl.Parameter(0, 3, integer=True)] * 2, 50),
    "one value": lambda: bl.minimize(bowl, SQUARE, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_loaded_run_gives_its_own_claims_again_and_others_whole(name, tmp_path):
    r = RUNS[name]()
    loaded = bl.load(r.save(tmp_path / "run.nc"))
    again = loaded.rescore()
    for group in ("result", "boxes", "runners_up", "draws"):
        xr.testing.assert_equal(again.tree[group], r.tree[group])
    other = bl.load(loaded.rescore(inference="mle").save(tmp_path / "other.nc"))
    assert (other.fun, other.box.tolist()) == (r.fun, r.box.tolist())
    assert other.to_dataframe().equals(r.to_dataframe())
    assert_counts(other, -1 if name == "default" else 1)
    xr.testing.assert_equal(loaded.tree, r.tree)


def test_it_gives_what_a_run_under_those_assumptions_claims_on_the_same_evaluations():
    """With `strategy="equal"` no draw steers the search."""
    same = {"rng": 0, "strategy": "equal"}
    assumed = {"landscape": "hidden", "inference": "mle", "priors": bl.Priors(gap_scale=0.5)}
    fun = Counted(rosen)
    r, direct = (bl.minimize(fun, [(-3, 4)] * 4, 90, **same, **more) for more in ({}, assumed))
    rescored = r.rescore(**assumed)
    assert len(fun.calls) == 180
    xr.testing.assert_equal(rescored.draws, direct.draws)
    assert rescored.p_correct != r.p_correct
    assert rescored.rescore(
        landscape="typical", inference="hybrid", priors=bl.Priors()
    ).draws.equals(r.draws)


def test_each_landscape_claims_less_than_the_last(tmp_path, rng):
    r = bl.minimize(bowl, SQUARE, 60, rng=rng)
    single, typical, hidden = (r.rescore(landscape=n) for n in ("single", "typical", "hidden"))
    assert single.p_within(1e-6) > typical.p_within(1e-6) > hidden.p_within(1e-6)
    assert hidden.landscape == "hidden" and '"hidden": this assumes' in repr(hidden)
    page = hidden.report(tmp_path / "page.html", diagnostics=False).read_text()
    assert "<b>hidden</b> (assumed)" in page and "<td>typical</td>" in page
    assert "r = r.rescore(landscape=&#39;hidden&#39;" in page


def test_single_is_not_offered_against_the_evidence(tmp_path):
    r = bl.minimize(rugged, SQUARE, 400, rng=0)
    with pytest.warns(UserWarning, match="distinct minima"):
        assert r.rescore(landscape="single").landscape == "typical"
    page = r.report(tmp_path / "page.html", diagnostics=False).read_text()
    assert "<b>Elsewhere:</b>" in page and "<th>Landscape</th>" not in page


def test_a_sweep_is_fitted_again(published):
    other = published.rescore(inference="mle")
    deciding = other.tree["draws"].to_dataset().query(split="deciding")
    assert set(np.unique(deciding["route"])) <= {"normal", "pivot"}
    kept = deciding["p_best"].to_numpy()[range(3), other.cell[deciding["along"]]]
    assert other.p_correct == pytest.approx(kept.prod(), abs=0.01)


def test_the_comparison_has_each_paths_own_claim():
    r = bl.minimize(rosen, [(-3, 4)] * 4, 90, rng=0)
    claims = bl.compare(r).dataset["p_kept"].isel(decision=-1)
    for name in ("hybrid", "bayes", "mle"):
        assert claims.sel(inference=name) == r.rescore(inference=name).p_correct


@pytest.mark.many_cases
@pytest.mark.parametrize("version", range(1, 6))
def test_older_formats_say_that_they_cannot(version):
    with pytest.raises(ValueError, match=f"format version {version}"):
        bl.load(STORED / f"run-{version}.nc").rescore(landscape="hidden")


def test_an_older_runs_comparison_does_not_copy_its_claim():
    row = bl.compare(bl.load(STORED / "run-5.nc")).table().iloc[-1]
    assert row["hybrid"].endswith("%") and row["mle"] == row["bayes"] == "not saved"


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"landscape": "flat"}, ValueError),
        ({"inference": ""}, ValueError),
        ({"priors": 1}, TypeError),
    ],
)
def test_bad_assumptions_are_named(refined, given, error):
    with pytest.raises(error, match=next(iter(given))):
        refined.rescore(**given)


def test_a_run_without_a_value_has_nothing_to_rescore():
    with pytest.raises(ValueError, match="nothing to rescore"):
        bl.Optimizer(SQUARE, 10).result().rescore()
