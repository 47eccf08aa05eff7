"""Measurements that the model matches exactly show no error, and must not pass for small ones."""

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.inference.residuals.matched import without_matched
from bayes_lookahead.inference.residuals.misfit import Misfit

T = np.linspace(0, 4, 20)
BOUNDS = [(1, 9), (0.1, 3)]
#: Each adds such measurements to a curve, given the rate.
ADDITIONS = {
    "a blank": lambda curve, rate: np.c_[curve, np.zeros(20)],
    "a baseline": lambda curve, rate: np.r_[np.ones(10), curve],
    "a far threshold": lambda curve, rate: np.c_[curve, max(rate - 2, 0) * T],
}
MEASURED = 5 * np.exp(-T) + 0.05 * np.random.default_rng(1).normal(size=20)


def fitted(add):
    def model(x):
        return add(x[0] * np.exp(-x[1] * T), x[1])

    return bl.least_squares(model, BOUNDS, 70, add(MEASURED, 1), rng=0)


@pytest.fixture(scope="module")
def alone():
    return fitted(lambda curve, rate: curve).parameters


@pytest.mark.many_cases
@pytest.mark.parametrize("addition", ADDITIONS)
def test_they_change_neither_the_errors_nor_the_check_of_the_model(addition, alone):
    r = fitted(ADDITIONS[addition])
    table = r.parameters
    assert table.std_error.to_numpy() == pytest.approx(alone.std_error, rel=0.01)
    assert (table.high - table.low).to_numpy() == pytest.approx(alone.high - alone.low, rel=0.15)
    assert r.model_check.status == "passed"
    assert any("matched exactly" in note for note in r.notes)
    assert not np.isnan(r.tree["data"]["observed"]).any()


def test_a_zero_counts_again_once_a_good_fit_differs_from_it():
    misfit = Misfit(np.array([0.0, 0, 0, 1, 2]))
    best = np.array([0, 0, 0, 1.1, 1.9])
    near = np.array([0, 0, 0.1, 1.1, 1.9])
    far = np.array([0, 5, 5, 5, 5.0])

    def left_out(*others):
        return np.isnan(without_matched(misfit, [best, None, *others], 0).observed).tolist()

    assert left_out(far) == [True, True, True, False, False]
    assert left_out(far, near) == [True, True, False, False, False]


def test_an_exact_fit_and_a_single_initial_value_keep_all_measurements():
    observed = np.arange(20.0)
    misfit = Misfit(observed)
    assert without_matched(misfit, [observed], 0) is misfit
    assert without_matched(misfit, [1.1 * observed], 0) is misfit


def test_a_curve_that_only_the_right_whole_number_matches_fixes_that_number(alone):
    def model(x):
        return np.c_[x[0] * np.exp(-x[1] * T), x[2] * (1 + T)]

    bounds = [*BOUNDS, bl.Parameter(1, 5, integer=True)]
    r = bl.least_squares(model, bounds, 120, np.c_[MEASURED, 3 * (1 + T)], rng=0)
    table = r.parameters
    assert np.isfinite(r.tree["log_likelihood"]["y"]).all()
    assert table.iloc[2][["low", "high"]].tolist() == [3, 3]
    assert (table.high - table.low).to_numpy()[:2] == pytest.approx(alone.high - alone.low, rel=0.3)
