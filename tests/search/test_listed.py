"""Choosing among listed designs, by replications."""

import re

import numpy as np
import pytest

import bayes_lookahead as bl
from benchmarks import selection
from benchmarks.stochastic import own_noise
from tests.support import Counted, assert_counts

TEN = {"d": bl.Choice(range(10))}


def ladder(p, seed):
    return p["d"] + own_noise([p["d"]], seed)


@pytest.fixture(scope="module")
def chosen():
    return bl.minimize(ladder, TEN, 2000, rng=0, noisy=True, x0={"d": 3})


def test_nothing_is_unseen_where_every_design_was_simulated(chosen):
    assert_counts(chosen)
    assert (chosen.params, chosen.missed_basin, chosen.landscape) == ({"d": 0}, 0, None)
    assert chosen.p_correct > 0.99
    assert np.abs(chosen.minimum_interval()).max() < 0.2
    assert "basin" not in repr(chosen)
    assert chosen.minima["value"].is_monotonic_increasing
    assert len(chosen.minima) == 10


def test_ocba_spends_on_the_close_designs_and_equal_does_not(rng):
    r = bl.minimize(lambda p, seed: ladder(p, seed) - 0.8 * p["d"], TEN, 1000, rng=rng, noisy=True)
    counts = r.to_dataframe()["d"].value_counts()
    assert counts[[0, 1, 2]].sum() > 4 * counts[[7, 8, 9]].sum()
    equal = bl.minimize(ladder, TEN, 200, rng=rng, noisy=True, strategy="equal")
    assert (equal.to_dataframe()["d"].value_counts() == 20).all()


def test_the_report_leads_with_the_design_and_agrees_with_its_table(chosen, tmp_path):
    page = chosen.report(tmp_path / "page.html", diagnostics=False, tolerance=2).read_text()
    assert (
        page.index("<dt>d</dt><dd><b>0</b>")
        < page.index("sure to within 2")
        < page.index('id="rivals"')
    )
    gain = re.search(r"over your starting point is \S+ \(90%: (\S+) to (\S+)\)", page)
    assert 1 < float(gain[1]) < float(gain[2]) < 5
    assert "d = 3 (your start)" in page
    assert re.search(r"[12] close rivals?<", page)
    assert "basin could be missed" not in page


def test_common_seeds_settle_a_close_contest_at_once(rng):
    def fun(p, seed):
        return p["d"] / 10 + 5 * np.random.default_rng(seed).normal() + 0.01 * ladder(p, seed)

    r = bl.minimize(fun, TEN, 5000, rng=rng, noisy=True, confidence=0.95, tolerance=0.05)
    assert (r.params["d"], r.fun_error > 0.4) == (0, True)
    assert r.tree["finalists"]["replications"][1:].max() <= 14  # What rare events ask of any rival.
    assert r.p_within(0.05) >= 0.95


def test_earlier_replications_count(chosen):
    fun = Counted(ladder)
    r = bl.minimize(fun, TEN, 20, rng=0, noisy=True, known=chosen)
    assert len(fun.calls) == 20
    assert r.fun_error == pytest.approx(chosen.fun_error, rel=0.25)


@pytest.mark.slow
def test_replications_go_to_the_doubt_about_feasibility():
    def fun(p, seed):
        late = np.random.default_rng([seed, p["d"]]).random() < 0.4 / 2 ** p["d"]
        return {"cost": p["d"], "late": late}

    options = {"objective": "cost", "constraints": ["late <= 0.15"], "confidence": 0.95}
    counts = 0
    for seed in range(3):
        r = bl.minimize(fun, TEN, 20_000, rng=seed, noisy=True, tolerance=0.5, **options)
        assert (r.params["d"], r.nfev < 5000, r.p_feasible >= 0.95) == (2, True, True)
        counts += r.to_dataframe()["d"].value_counts()
    assert min(counts[1], counts[2]) > 2 * counts[[5, 6, 7, 8, 9]].max()


@pytest.mark.slow
def test_the_mean_of_a_winner_among_ties_is_free_of_most_of_its_luck():
    runs = [
        bl.minimize(lambda p, seed: ladder(p, seed) - p["d"], TEN, 200, rng=s, noisy=True)
        for s in range(30)
    ]
    plain = np.mean([r.tree["finalists"]["values"][0].mean() for r in runs])
    assert plain < -0.12
    assert abs(np.mean([r.fun for r in runs])) < -plain / 2


@pytest.mark.slow
def test_a_stop_holds_where_one_design_is_just_ahead():
    rows = [selection.run(("ours", "one of 15 just ahead", run))[0] for run in range(40)]
    assert sum(row["good"] for row in rows) >= 35
    assert (
        np.mean([row["spent"] for row in rows]) < 650
    )  # Kim and Nelson's procedure takes so many.


def test_designs_without_noise_have_no_model_to_check():
    r = bl.minimize(lambda p, seed: p["d"], TEN, 60, rng=0, noisy=True)
    assert r.diagnose()["means/verdict/verdict"].item().startswith("Not fitted")


@pytest.mark.slow
def test_diagnose_checks_the_draws_that_were_used(chosen, monkeypatch):
    from bayes_lookahead.inference.means import model

    def once(*arguments):
        """Both checks have the same values, so the model is compiled and sampled once."""
        trace = sample(*arguments)
        monkeypatch.setattr(model, "sample", lambda *_: trace)
        return trace

    sample = model.sample
    monkeypatch.setattr(model, "sample", once)
    means = chosen.diagnose()["means"]
    assert means["verdict/verdict"].item().startswith("Sound")
    assert means["posterior/mean"].sizes["finalist"] == 10
    tree = chosen.tree.copy(deep=True)
    tree["finalists"]["draws"][1] += 0.5
    assert "differ from NUTS" in bl.Result(tree).diagnose()["means/verdict/verdict"].item()
    tree = chosen.tree.copy(deep=True)
    tree["finalists"]["draws"][-1] += 50
    assert "its own values" in bl.Result(tree).diagnose()["means/verdict/verdict"].item()
