import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, bowl, rugged


def solve(fun=bowl, x0=(0, 0), maxfev=120, **given):
    options = {"maxfev": maxfev, "rng": 0} | given.pop("options", {})
    return minimize(fun, x0, method=bl.scipy_method, **{"bounds": SQUARE, **given}, options=options)


def test_it_is_the_run_of_minimize():
    r, ours = solve(rugged), bl.minimize(rugged, SQUARE, 120, x0=[0, 0], rng=0)
    assert r.result.to_dataframe().equals(ours.to_dataframe())
    assert (r.fun, r.p_correct, r.nfev, r.success, r.status) == (
        ours.fun,
        ours.p_correct,
        120,
        True,
        0,
    )
    assert "p_correct" in repr(r)


def test_args_a_gradient_and_scalar_bounds_are_taken():
    def fun(x, centre):
        return np.sum((x - centre) ** 2), 2 * (x - centre)

    r = solve(fun, x0=[9, 0], args=(1.5,), jac=True, bounds=Bounds(-3, 3))
    assert r.x == pytest.approx([1.5, 1.5], abs=1e-4)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, top: top - x[0] + x[1], "args": (0.5,)},
        ({"type": "eq", "fun": lambda x: x[0] - x[1] - 0.5},),
        LinearConstraint([[1, -1]], ub=0.5),
        [
            NonlinearConstraint(lambda x: x[0] - x[1], -9, 0.5),
            {"type": "ineq", "fun": lambda x: x + 2},
        ],
    ],
)
def test_constraints_in_both_forms_from_an_infeasible_start(constraints):
    r = solve(fun := Counted(bowl), x0=[3, -3], constraints=constraints)
    assert r.x == pytest.approx([1, 0.5], abs=1e-4)
    assert max(a - b for a, b in fun.calls) < 0.5 + 1e-8


def test_tol_stops_on_the_value():
    r = solve(maxfev=5000, tol=1e-3)
    assert r.success and r.nfev < 5000 and r.fun < 1e-3
    assert r.result.p_within(1e-3) >= 0.9


def test_both_kinds_of_callback():
    points, values = [], []

    def newer(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 5:
            raise StopIteration

    whole = solve(callback=lambda xk: points.append(xk) or True)
    assert (len(points), whole.nfev) == (whole.nit, 120)
    assert (points[-1] == whole.x).all()
    stopped = solve(callback=newer)
    assert (stopped.success, stopped.status, stopped.nit, stopped.fun) == (False, 99, 5, values[-1])


def test_what_it_cannot_use_is_named():
    with pytest.warns(OptimizeWarning, match="maxiter"):
        solve(options={"maxiter": 3})
    for bounds, words in (
        (None, "needs bounds"),
        ([(0, None)] * 2, "finite"),
        (SQUARE * 2, "each"),
    ):
        with pytest.raises(ValueError, match=words):
            solve(Counted(stop_at=0), bounds=bounds)


def test_one_pair_of_bounds_an_array_of_constraints_and_a_callback_with_state():
    def third(x, state):
        assert (x == state.x).all()
        return state.nit == 3

    constraints = np.array(
        [{"type": "ineq", "fun": lambda x: 1 - x[0]}, LinearConstraint([0, 1], 0)]
    )
    assert solve(bounds=[(-3, 3)], constraints=constraints).x == pytest.approx([1, 0], abs=1e-4)
    stopped = solve(callback=third)
    assert (stopped.nit, stopped.status) == (3, 99)


def test_a_nonlinear_equality_takes_few_calls():
    circle = Counted(lambda x: x @ x - 1)
    r = solve(maxfev=20, constraints={"type": "eq", "fun": circle})
    assert r.x @ r.x == pytest.approx(1) and r.fun < bowl([0, 1])
    assert len(circle.calls) < 25_000
