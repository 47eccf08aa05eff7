import numpy as np
import pytest
from scipy.stats import iqr

import bayes_lookahead as bl
from bayes_lookahead.inference.options import INFERENCES, FitOptions
from bayes_lookahead.inference.weibull.estimate import Sample, estimate


def weibull(shape, n=1000, seed=0):
    return np.random.default_rng(seed).weibull(shape, n)


def test_draws_are_labelled_and_lie_below_the_data():
    values = 3 + weibull(1.5)
    draws = bl.fit_minimum(values, rng=0).draws
    assert {name: v.dims for name, v in draws.items()} == dict.fromkeys(
        ("alpha", "shape", "scale"), ("chain", "draw")
    )
    assert draws["alpha"].max() <= values.min()


def test_known_parameters_are_recovered():
    draws = bl.fit_minimum(3 + 2 * weibull(1.5), tail="all", rng=0).draws.median()
    assert [draws[n] for n in ("alpha", "shape", "scale")] == pytest.approx([3, 1.5, 2], rel=0.06)


@pytest.mark.parametrize(
    ("shape", "inference", "route"),
    [
        (1, "hybrid", "posterior"),
        (1.8, "hybrid", "posterior"),
        (4, "hybrid", "normal"),
        (4, "bayes", "posterior"),
    ],
)
def test_the_hybrid_rule(shape, inference, route):
    assert bl.fit_minimum(weibull(shape), inference=inference, tail="all", rng=0).route == route


def test_an_mle_above_two_is_not_enough_for_the_normal_route():
    fits = [bl.fit_minimum(weibull(2.2, 60, seed), tail="all", rng=0) for seed in range(30)]
    doubtful = [f for f in fits if f.mle and 2 < f.mle.shape < 2.2]
    assert doubtful
    assert {fit.route for fit in doubtful} == {"posterior"}


@pytest.mark.parametrize("inference", INFERENCES)
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, 1e-30), (-7, 1e20)])
def test_shifting_and_scaling_move_the_interval_alike(inference, shift, factor):
    values = weibull(1.5)
    plain = bl.fit_minimum(values, inference=inference, rng=0).interval()
    moved = bl.fit_minimum(factor * (values + shift), inference=inference, rng=0).interval()
    assert np.array(moved) / factor - shift == pytest.approx(plain, abs=1e-6)


def test_a_repeated_lowest_value_is_taken_for_the_floor():
    fit = bl.fit_minimum(np.maximum(weibull(1), 0.1), rng=0)
    assert fit.interval() == (0.1, 0.1)
    assert "repeats" in fit.reason


def test_two_hits_of_a_floor_leave_doubt():
    alpha = bl.fit_minimum(np.r_[0, 0, 1 + weibull(1, 20)], rng=0).draws["alpha"]
    assert (alpha == 0).mean() == pytest.approx(2 / 3, abs=0.05)


def test_constant_and_single_values():
    assert bl.fit_minimum([4.0] * 50).interval() == (4, 4)
    assert bl.fit_minimum([4.0]).interval() == (-np.inf, 4)


@pytest.mark.parametrize("inference", INFERENCES)
@pytest.mark.parametrize("count", range(4))
def test_sparse_boxes_get_wide_finite_draws(count, inference):
    whole, rng = weibull(1.5), np.random.default_rng(0)
    samples = [Sample(whole[:count]), Sample(whole[:300])]
    sparse, dense = estimate(samples, FitOptions(inference), 400, rng, Sample(whole))
    assert np.isfinite(sparse.alpha).all()
    assert sparse.alpha.max() <= whole[:count].min(initial=np.inf)
    assert iqr(sparse.alpha) > 5 * iqr(dense.alpha)


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e300])
def test_failures_count_as_high_values(failure):
    values = weibull(1.5, 200)
    failed, high = (bl.fit_minimum(np.r_[values, [v] * 50], rng=0) for v in (failure, 50))
    assert failed.interval() == high.interval()


def test_priors_can_be_changed():
    values = weibull(1.5, 30)
    low, high = (bl.fit_minimum(values, priors=bl.Priors(m, 0.05), rng=0) for m in (0.8, 1.8))
    assert [f.draws["shape"].median() for f in (low, high)] == pytest.approx([0.8, 1.8], rel=0.05)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([], {}, "no finite number"),
        ([np.nan], {}, "no finite number"),
        ([1, -np.inf], {}, "no minimum"),
        ([[1, 2], [3, 4]], {}, "one-dimensional"),
        (["a"], {}, "real numbers"),
        ([1, 2], {"tail": 2}, "at least 3"),
        ([1, 2], {"inference": "bays"}, "Did you mean 'bayes'"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bl.fit_minimum(values, **options)


@pytest.mark.parametrize("least", [0, 2e4])
def test_best_possible_bounds_the_interval_which_still_holds_the_minimum(least):
    lives = [least + 1e5 * weibull(2.5, 20, seed) for seed in range(40)]
    free, bounded = (
        np.array([bl.fit_minimum(one, best_possible=floor, rng=0).interval() for one in lives])
        for floor in (None, 0)
    )
    assert np.mean(free[:, 0] < 0) > 0.5
    assert (bounded == np.maximum(free, 0)).all()
    assert np.mean((bounded[:, 0] <= least) & (least <= bounded[:, 1])) >= 0.85


@pytest.mark.parametrize("values", [[3.0], np.round(5 * weibull(2, 200)), weibull(4, 30)])
@pytest.mark.parametrize("inference", INFERENCES)
def test_best_possible_holds_on_every_route(values, inference):
    fit = bl.fit_minimum(values, best_possible=0, inference=inference, rng=0)
    assert fit.draws["alpha"].min() == 0
    with pytest.raises(ValueError, match="below best_possible=9"):
        bl.fit_minimum(values, best_possible=9)
