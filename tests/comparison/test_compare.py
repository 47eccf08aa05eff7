import pytest
from scipy.stats import binomtest

import bayes_lookahead as bl
from bayes_lookahead.problems import H3
from tests.support import SQUARE, Counted, holds, rugged


@pytest.fixture(scope="module")
def experiment():
    return bl.compare(H3, budgets=[150, 300], seeds=6, progress=False)


@pytest.mark.slow
def test_entries_are_the_runs_that_minimize_gives(experiment):
    r = bl.minimize(H3, H3.bounds, 300, rng=4, refine=False, inference="mle")
    entry = experiment.dataset.sel(seed=4, inference="mle", strategy="apcs0", budget=300)
    assert [entry[n] for n in ("fun", "p_correct", "right")] == [
        r.fun,
        r.p_correct,
        holds(r.box, H3.x),
    ]
    assert (entry["low"], entry["high"]) == r.minimum_interval(0.9)


def test_the_table_has_wilson_intervals_and_paired_differences(experiment):
    right = experiment.dataset["right"].sel(strategy="apcs0", budget=300)
    row = experiment.table().loc[300, "apcs0", "mle"]
    wilson = binomtest(int(right.sel(inference="mle").sum()), 6).proportion_ci(method="wilson")
    assert (row["low"], row["high"]) == pytest.approx(wilson, abs=1e-4)
    paired = right.sel(inference="mle") - right.sel(inference="hybrid")
    assert row["difference"] == pytest.approx(paired.mean())
    assert 0 < row["mle_unusable"] <= 1
    assert all(ax.has_data() for ax in experiment.plot().axes)


@pytest.mark.slow
def test_workers_change_nothing(experiment):
    apart = bl.compare(H3, budgets=[150, 300], seeds=6, progress=False, workers=2).dataset
    assert apart.drop_vars("seconds").equals(experiment.dataset.drop_vars("seconds"))


def test_an_unknown_optimum_is_compared_by_values_within_the_stated_cost(capsys):
    fun = Counted()
    found = bl.compare(fun, SQUARE, 60, seeds=2, strategies=["apcs0", "equal"])
    assert "at most 720 evaluations" in capsys.readouterr().err
    assert len(set(fun.calls)) == len(fun.calls) < 720
    assert list(found.table())[:3] == ["fun", "low", "high"]
    assert all(ax.has_data() for ax in found.plot().axes)


def test_the_paths_can_be_compared_on_the_default_search():
    found = bl.compare(rugged, SQUARE, 150, seeds=2, refine=True, progress=False).dataset
    r = bl.minimize(rugged, SQUARE, 150, rng=1, inference="mle")
    assert found["p_correct"].sel(seed=1, inference="mle").item() == r.p_correct
    assert found["low"].sel(seed=1, inference="mle").item() == r.minimum_interval()[0]


def test_a_refit_retraces_the_run_and_shows_where_paths_differ(published):
    refit = bl.compare(published)
    table = refit.table()
    kept = table.query("question == 'which interval'")
    assert len(kept) == 3
    assert all(
        answer in box
        for answer, box in zip(
            kept["hybrid"],
            refit.dataset["kept"].sel(decision=kept.index).to_numpy(),
            strict=True,
        )
    )
    assert (table["differs"] == (table[["hybrid", "bayes", "mle"]].nunique(axis=1) > 1)).all()
    assert table["differs"].any()


@pytest.mark.many_cases
@pytest.mark.parametrize("inference", ["hybrid", "mle"])
def test_a_refit_of_a_default_run_retraces_its_decisions(inference, tmp_path):
    r = bl.minimize(rugged, SQUARE, 600, rng=0, inference=inference)
    refit, taken = bl.compare(bl.load(r.save(tmp_path / "run.nc"))), r.tree["decisions"]
    own, count = refit.dataset.sel(inference=inference), taken.sizes["decision"]
    assert own["answer"].to_numpy()[:count].tolist() == taken["step"].to_numpy().tolist()
    assert own["p_kept"].to_numpy()[[*range(count), -1]] == pytest.approx(
        [*taken["probability"].to_numpy(), r.p_correct]
    )
    fits = refit.table().query("question == 'how low'").set_index("box")
    assert fits.loc[r.draws["box"][0].item(), "mle"].endswith(("(pivot)", "(normal)"))
    assert refit.table()["differs"].any()
    assert refit.plot().axes[0].has_data()
