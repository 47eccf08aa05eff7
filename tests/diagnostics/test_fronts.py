"""The checks on the model of a front pass on a run as it is, and fail on one that was altered."""

import arviz_stats as azs
import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.diagnostics import front as checks
from bayes_lookahead.inference.front.corners import beats
from bayes_lookahead.result import ParetoResult
from tests.support import nuts


def altered(run, path, change):
    tree = run.tree.copy(deep=True)
    tree[path] = change(tree[path])
    return ParetoResult(tree)


@nuts
def test_each_stretch_is_refitted_and_compared(front):
    tree = front.diagnose()
    verdicts = tree["verdict"]
    assert verdicts.sizes["box"] == front.draws.sizes["stretch"]
    assert len(azs.summary(tree, var_names=["alpha"])) == tree["posterior"].sizes["box"] > 0
    assert not verdicts["verdict"].str.contains("differ from NUTS|do not follow").any()
    assert "earlier decisions" in tree["claims/verdict"]["verdict"].item()


@pytest.mark.slow
@nuts
def test_the_page_warns_of_draws_that_differ_from_nuts(front, tmp_path):
    wrong = altered(front, "draws/shape", lambda shape: 5 * shape)
    page = wrong.report(tmp_path / "page.html").read_text()
    assert "differ from NUTS" in page
    assert "The diagnostics doubt" in page
    assert "the earlier claims" in page


@pytest.mark.parametrize("name", ["threshold", "remaining", "bulge", "epsilon"])
def test_draws_that_do_not_follow_from_the_fits_are_noticed(front, name):
    assert all(one.consistent for one in checks.stretches(front))
    wrong = altered(front, f"draws/{name}", lambda draws: draws / 5)
    assert not all(one.consistent for one in checks.stretches(wrong))


def test_earlier_claims_are_held_against_later_points(front):
    seen = checks.claims(front)["observed_data"]
    table = front.to_dataframe().query("origin != 'noise check'")
    values = table[["mass", "range"]].where(table["feasible"]).to_numpy() * [1, -1]
    times = [*seen["evaluations"].to_numpy(), len(table)]
    assert len(times) > 2
    for k, epsilon in enumerate(seen["epsilon"].to_numpy()):
        then, soon, final = (
            one[~np.isnan(one[:, 0])] / epsilon
            for one in (values[: times[k]], values[: times[k + 1]], values)
        )
        assert seen["beaten_soon"][k] == pytest.approx(beats(soon, then).max())
        assert seen["beaten_finally"][k] == pytest.approx(beats(final, then).max())


@pytest.mark.parametrize(("factor", "flagged"), [(1e-4, True), (100, False)])
def test_claims_that_were_far_too_narrow_fail(front, factor, flagged):
    run = altered(front, "decisions/epsilon", lambda epsilon: factor * epsilon)
    assert checks.claims(run)["verdict"]["flagged"].item() == flagged


def test_a_short_run_is_not_called_sound_and_an_empty_one_is_refused():
    def fun(x):
        return {"a": x[0], "b": -x[0]}

    both = {"a": "min", "b": "min"}
    short = bl.pareto(fun, [(0, 1)], 4, both, rng=0)
    assert checks.claims(short)["verdict"]["verdict"].item().startswith("Not checked")
    with pytest.raises(ValueError, match="nothing to diagnose"):
        bl.pareto(fun, [(0, 1)], 3, both, constraints=["a <= -1"], rng=0).diagnose()


@nuts
def test_a_choice_is_not_judged_by_fits_that_it_does_not_use(front):
    tree = front.choose("mass", "range >= 300").diagnose()
    assert tree["verdict"]["ranges"].to_numpy().tolist() == ["whole domain"]
    assert "front's diagnose()" in tree["front/verdict"]["verdict"].item()
