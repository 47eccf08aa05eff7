"""Cheap constraints, and those that only the simulation can tell."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq

import bayes_lookahead as bl
from bayes_lookahead.space import Space
from tests.support import SQUARE, Counted, assert_counts, bowl, holds, noisy_bowl

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
#: The bowl's lowest point on that disc, and its value.
RIM, RIM_VALUE = np.array([2, -0.5]) / np.hypot(2, 0.5), (np.hypot(2, 0.5) - 1) ** 2


def on_disc(x):
    return bowl(x), [x @ x - 1]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"batch_size": 8}, {"noisy": True}])
def test_the_objective_never_sees_a_point_that_breaks_a_cheap_constraint(options):
    fun = Counted(noisy_bowl if "noisy" in options else bowl)
    r = bl.minimize(fun, SQUARE, 300, rng=0, constraints=DISC, **options)
    assert (np.square(np.array(fun.calls)[:, :2]).sum(axis=1) <= 1 + 1e-9).all()
    assert r.nfev == len(fun.calls) <= 300
    assert bowl(r.x) == pytest.approx(
        RIM_VALUE, abs=0.4 if options.keys() - {"batch_size"} else 1e-7
    )
    assert_counts(r)


@pytest.mark.slow
def test_a_mixture_sums_to_one():
    fun = Counted(lambda x: float(np.square(x - [0.7, 0.5, 0.1, -0.4]).sum()))
    r = bl.minimize(fun, [(0, 1)] * 4, 400, rng=0, constraints=LinearConstraint([[1] * 4], 1, 1))
    assert np.sum(fun.calls, axis=1) == pytest.approx(1, abs=1e-9)
    assert r.x == pytest.approx([0.6, 0.4, 0, 0], abs=1e-5)
    assert holds(r.box, r.x)
    assert r.p_correct > 0.7


def test_integers_that_must_add_up():
    fun, bounds = Counted(lambda x: float(x**2 @ [1, 2, 3])), [bl.Parameter(0, 9, integer=True)] * 3
    r = bl.minimize(fun, bounds, 200, rng=0, constraints=LinearConstraint([[1] * 3], 11, 11))
    assert set(map(sum, fun.calls)) == {11}
    assert len(fun.calls) - 1 == len(set(fun.calls)) == 69  # One point is checked for noise.
    assert (r.x.tolist(), r.p_correct) == ([6, 3, 2], 1)


@pytest.mark.many_cases
@pytest.mark.parametrize("sign", [1, -1])
def test_the_simulations_constraints_are_met_exactly(sign, rng):
    def fun(x):
        return sign * bowl(x), [x @ x - 1]

    r = bl.minimize(fun, SQUARE, 300, rng=rng, n_constraints=1, maximize=sign < 0)
    assert r.x == pytest.approx(RIM, abs=1e-4)
    assert (r.constr.tolist(), r.maxcv) == ([r.x @ r.x - 1], 0)
    assert (
        sorted(r.minimum_interval())[0] - 1e-8
        <= sign * RIM_VALUE
        <= max(r.minimum_interval()) + 1e-8
    )
    table = r.to_dataframe()
    assert (table["feasible"] == (table["g1"] <= 0)).all()
    assert_counts(r, sign)


@pytest.mark.slow
def test_the_size_of_g_leads_to_a_millionth_of_the_cube():
    def fun(x):
        return x.sum(), [np.abs(x - 0.37).max() - 0.005]

    r = bl.minimize(fun, [(0, 1)] * 3, 300, rng=0, n_constraints=1)
    assert r.success
    assert r.fun == pytest.approx(3 * 0.365, abs=5e-3)


def test_without_a_feasible_point_the_least_violation_is_returned(tmp_path):
    r = bl.minimize(lambda x: (x[0], [1 + bowl(x)]), SQUARE, 120, rng=0, n_constraints=1)
    assert (r.success, r.p_correct, len(r.minima)) == (False, 0, 0)
    assert r.maxcv == pytest.approx(1, abs=1e-3)
    assert "least violation" in repr(r)
    assert "comes nearest" in r.report(tmp_path / "page.html").read_text()


def test_a_constraint_value_of_nan_is_a_failed_point():
    def fun(x):
        return bowl(x), [np.nan if x[0] > 1 else -1.0]

    r = bl.minimize(fun, SQUARE, 100, rng=0, n_constraints=1)
    table = r.to_dataframe()
    assert (table["failed"] == (table["x0"] > 1)).all()
    assert r.x[0] <= 1


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.without_surrogate
def test_a_vectorized_objective_gives_g_along_either_axis(turn):
    def fun(x):
        return [bowl(row) for row in x], turn([[row @ row - 1, row[1] - 2] for row in x])

    options = {"rng": 0, "n_constraints": 2}
    r = bl.minimize(fun, SQUARE, 100, vectorized=True, **options)
    alone = bl.minimize(lambda x: (bowl(x), [x @ x - 1, x[1] - 2]), SQUARE, 100, **options)
    assert r.to_dataframe().equals(alone.to_dataframe())


@pytest.mark.parametrize("options", [{"refine": False}, {"noisy": True}])
def test_the_other_searches_take_the_simulations_constraints_too(options, rng):
    def fun(x, seed=None):
        return bowl(x) if seed is None else noisy_bowl(x, seed), [x @ x - 1]

    r = bl.minimize(fun, SQUARE, 600, rng=rng, n_constraints=1, **options)
    assert r.success
    assert r.x @ r.x <= 1
    assert bowl(r.x) < RIM_VALUE + 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": LinearConstraint([[1, 1]], 7)}, "(?i)no point"),
        ({"constraints": [DISC, LinearConstraint([[1, 0]], 2)]}, "(?i)no point"),
        ({"constraints": LinearConstraint([[1, 1, 1]], 0)}, "each of the 2 parameters"),
        ({"constraints": {"type": "ineq", "fun": sum}}, "write NonlinearConstraint"),
        ({"constraints": NonlinearConstraint(lambda x: x[5], 0, 1)}, "IndexError"),
        ({"constraints": DISC, "x0": [2, 2]}, "x0 is not feasible"),
        ({"x0": [4, 0]}, "x0 = 4, which is outside its bounds"),
        ({"x0": {"x0": 1, "y": 1}}, "'y', which is not a parameter"),
        ({"x0": [1, 2, 3]}, "each of the 2 parameters"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bl.minimize(Counted(stop_at=0), SQUARE, 100, **options)


@pytest.mark.parametrize(("count", "message"), [(0, "pass n_constraints"), (2, "with 2 of g")])
def test_the_wrong_number_of_constraint_values_is_named(count, message):
    with pytest.raises(bl.ObjectiveError, match=message):
        bl.minimize(on_disc, SQUARE, 50, n_constraints=count)


@pytest.mark.slow
def test_constraints_resume_and_others_are_refused(tmp_path):
    options = {"rng": 0, "n_constraints": 1, "checkpoint": tmp_path / "run"}
    half = NonlinearConstraint(lambda x: x[1] ** 3, 0, np.inf)
    with pytest.raises(KeyboardInterrupt):
        bl.minimize(Counted(on_disc, 40), SQUARE, 100, constraints=half, **options)
    other = NonlinearConstraint(lambda x: x[1], 0, np.inf)
    with pytest.raises(bl.CheckpointError, match="other constraints"):
        bl.minimize(on_disc, SQUARE, 100, constraints=other, **options)
    r = bl.minimize(rest := Counted(on_disc), SQUARE, 100, constraints=half, **options)
    whole = bl.minimize(on_disc, SQUARE, 100, constraints=half, rng=0, n_constraints=1)
    assert len(rest.calls) == 60
    assert bl.load(r.save(tmp_path / "run.nc")).to_dataframe().equals(whole.to_dataframe())


def test_keep_feasible_allows_no_breach_at_all():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    r = bl.minimize(bowl, SQUARE, 150, constraints=disc, rng=0)
    assert max(x @ x for x in r.tree["evaluations"]["x"].to_numpy()) <= 1
    assert r.fun == pytest.approx((np.hypot(2, 0.5) - 1) ** 2, abs=1e-6)


def test_a_constraint_outside_the_domain_of_math_is_broken():
    root = NonlinearConstraint(lambda x: math.sqrt(1 - x[0]) + math.log(x[1] + 1), -9, 9)
    assert bl.minimize(bowl, SQUARE, 60, constraints=root, rng=0).x[0] <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    ["ball", *(pytest.param(k, marks=pytest.mark.without_surrogate) for k in ("sum", "equality"))],
)
def test_many_parameters_follow_their_constraints_to_the_optimum(kind):
    centre, row = np.linspace(0, 1, 30), np.ones((1, 30))
    constraint = {
        "sum": LinearConstraint(row, ub=9),
        "equality": LinearConstraint(row, 9, 9),
        "ball": NonlinearConstraint(lambda x: x @ x, 0, 4),
    }[kind]
    shift = brentq(lambda t: (centre - t).clip(0).sum() - 9, 0, 1)
    best = 2 * centre / np.linalg.norm(centre) if kind == "ball" else (centre - shift).clip(0)
    r = bl.minimize(
        lambda x: np.sum((x - centre) ** 2), [(0, 1)] * 30, 900, constraints=constraint, rng=0
    )
    assert r.x == pytest.approx(best, abs=1e-3)


def test_a_box_outside_the_region_costs_few_calls_of_the_constraint():
    ball, rng = Counted(lambda x: x @ x), np.random.default_rng(0)
    space = Space([(-3, 3)] * 12, 3, NonlinearConstraint(ball, -np.inf, 1))

    def calls(count):
        before = len(ball.calls)
        space.sample(np.zeros((count, 12), dtype=np.int8), rng)
        return len(ball.calls) - before

    assert calls(60) < 2 * calls(3)
