"""A function that returns its outputs by name."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from bayes_lookahead.reporting.recipe import recipe
from tests.support import Counted

pytestmark = pytest.mark.without_surrogate
BOUNDS = {"a": (0, 4), "b": (0, 4)}
#: The least cost + 2 * wait under these is 3.5, at a = 1.5 and b = 1.
LIMITS = ["late <= 0.5", "b <= 1"]
NAMED = {"objective": "cost + 2 * wait", "constraints": LIMITS, "rng": 0}


def desk(p):
    return {"cost": p["a"], "wait": (p["b"] - 2) ** 2, "late": 2 - p["a"], "busy": p["a"] > 1}


@pytest.mark.many_cases
@pytest.mark.parametrize("vectorized", [False, True])
def test_formulas_give_the_value_and_the_constraints(vectorized):
    r = bl.minimize(desk, BOUNDS, 120, vectorized=vectorized, **NAMED)
    assert r.fun == pytest.approx(3.5, abs=1e-6)
    assert r.outputs == pytest.approx({"cost": 1.5, "wait": 1, "late": 0.5, "busy": 1}, abs=1e-6)
    table = r.to_dataframe()
    assert table["b"].max() <= 1 + 1e-9
    assert table["g1"].to_numpy() == pytest.approx(table["late"] - 0.5)
    assert "late = 0.5 (at most 0.5)" in repr(r)


def test_with_noise_the_outputs_are_means():
    def noisy(p, seed):
        return {
            "cost": (p["a"] - 1) ** 2 + p["b"],
            "hit": np.random.default_rng(seed).random() < 0.3,
        }

    r = bl.minimize(noisy, BOUNDS, 400, objective="cost + hit", noisy=True, rng=0)
    table = r.to_dataframe()
    here = table[(table[["a", "b"]] == r.x).all(axis=1)]
    assert 0 < r.outputs["hit"] == pytest.approx(here["hit"].mean())


@pytest.mark.many_cases
@pytest.mark.parametrize("text", ["x0 + x1 >= 3", "3 <= x0 + x1", "x0 >= 3 - x1", "x0 + x1 = 3"])
def test_a_comparison_of_parameters_needs_no_objective_and_costs_nothing(text):
    fun = Counted(lambda x: x @ x)
    assert bl.minimize(fun, [(0, 4)] * 2, 80, constraints=text, rng=0).fun == pytest.approx(4.5)
    assert np.sum(fun.calls, axis=1).min() >= 3 - 1e-8


def test_known_points_are_scored_by_the_new_formulas(tmp_path):
    first = bl.minimize(desk, BOUNDS, 30, **NAMED)
    table = first.to_dataframe()
    for known in (first, first.to_csv(tmp_path / "points.csv")):
        options = {"objective": "wait - cost", "constraints": ["late >= -1", "b <= 1"]}
        again = bl.minimize(desk, BOUNDS, 5, known=known, **options).tree["known"]
        assert again["value"].to_numpy() == pytest.approx(table["wait"] - table["cost"])
        assert again["g"].to_numpy()[:, 0] == pytest.approx(-1 - table["late"])


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"objective": "cost + 3 * wait"}, "objective was 'cost \\+ 2"),
        ({"constraints": ["late <= 0.6", "b <= 1"]}, "its constraints are"),
        ({"constraints": ["late <= 0.5", "b <= 2"]}, "other constraints"),
    ],
)
def test_a_checkpoint_resumes_only_under_its_own_formulas(change, reason, tmp_path):
    options = NAMED | {"checkpoint": tmp_path / "run"}
    first = bl.minimize(Counted(desk), BOUNDS, 30, **options)
    assert bl.minimize(Counted(desk, 0), BOUNDS, 30, **options).outputs == first.outputs
    with pytest.raises(bl.CheckpointError, match=reason):
        bl.minimize(desk, BOUNDS, 30, **options | change)


@pytest.mark.slow
def test_the_recipe_of_a_saved_run_repeats_it(tmp_path):
    limits = [*LIMITS, LinearConstraint([1, 1], ub=3)]
    r = bl.minimize(desk, BOUNDS, 30, **NAMED | {"constraints": limits})
    names = {"fun": desk}
    exec(recipe(bl.load(r.save(tmp_path / "run.nc"))), names)
    assert names["r"].to_dataframe().equals(r.to_dataframe())


def test_a_pickled_optimizer_is_told_dicts():
    optimizer = pickle.loads(pickle.dumps(bl.Optimizer(BOUNDS, 20, **NAMED)))
    while trials := optimizer.ask():
        optimizer.tell(trials, [desk(trial.params) for trial in trials])
    assert optimizer.result().outputs["cost"] == optimizer.result().params["a"]


@pytest.mark.parametrize("failure", [np.nan, {"y": np.nan, "z": 1}, {"y": 1, "z": 0}])
def test_failed_points(failure):
    def fun(p):
        return failure if p["a"] > 2 else {"y": (p["a"] - 1) ** 2 + p["b"], "z": 1}

    table = bl.minimize(fun, BOUNDS, 60, objective="y / z", rng=0).to_dataframe()
    assert table["failed"].any()
    assert table["failed"].equals(table["a"] > 2)


@pytest.mark.parametrize(
    ("returned", "options", "reason"),
    [
        ({"cost": 1}, {}, "say how, as in objective="),
        (1.0, {"objective": "cost"}, "must return a dict"),
        ({"cost": 1}, {"objective": "cots"}, "needs 'cots'.*Did you mean 'cost'"),
        ({"cost": "1"}, {"objective": "cost"}, "cost must be a number"),
        ({"cost": 1, "a": 9}, {"objective": "cost"}, "both a parameter and an output"),
        ({}, {"objective": len}, "objective must be a formula"),
        ({}, {"constraints": "late <= 1"}, "pass objective="),
        ({}, {"objective": "cost", "constraints": "late"}, "needs a comparison"),
        ({}, {"objective": "cost", "constraints": "late == 1"}, "cannot be an equality"),
        ({}, {"objective": "cost", "n_constraints": 2}, "leave out n_constraints"),
    ],
)
def test_slips_are_named(returned, options, reason):
    with pytest.raises((ValueError, bl.ObjectiveError), match=reason):
        bl.minimize(lambda _: returned, BOUNDS, 10, **options)


def test_an_output_that_is_no_number_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="log is not a number"):
        r = bl.minimize(lambda p: {"y": p["a"], "log": "fine"}, BOUNDS, 5, objective="y")
    assert list(r.outputs) == ["y"]
