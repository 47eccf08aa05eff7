"""Equations (10), (13) and (15) against closed forms for normal draws."""

import numpy as np
import pytest
from scipy.special import ndtr

from bayes_lookahead.search.selection import ocba
from bayes_lookahead.search.selection.apcs import Ranking, apcs

MEANS, SPREADS, COUNTS = (
    np.array([0.3, 0.0, 0.5]),
    np.array([2.0, 1.5, 3.0]),
    np.array([60, 80, 50]),
)


def contest(means=MEANS, shape=3.0, normal=True):
    noise = np.random.default_rng(0).normal(size=(3, 400_000))
    alpha = means[:, None] + (SPREADS / np.sqrt(COUNTS))[:, None] * noise
    return Ranking(alpha[None], COUNTS[None], np.full((1, 3), shape), np.full((1, 3), normal))


def closed_shares():
    weights = np.zeros(3)
    weights[[0, 2]] = (SPREADS[[0, 2]] / MEANS[[0, 2]]) ** 2
    weights[1] = SPREADS[1] * np.sqrt(np.sum((weights / SPREADS) ** 2))
    return weights / weights.sum()


def closed_error(means, variances):
    return sum(ndtr((means[1] - means[m]) / np.sqrt(variances[1] + variances[m])) for m in (0, 2))


def test_equation_10():
    assert contest().shares[0] == pytest.approx(closed_shares(), abs=0.004)


def test_new_samples_bring_the_totals_to_their_shares():
    allocation = contest().allocate(0, 810)
    assert allocation.sum() == 810
    assert allocation + COUNTS == pytest.approx(1000 * closed_shares(), abs=5)


def test_a_box_above_its_share_gets_nothing():
    extra = ocba.top_up(np.array([0.5, 0.25, 0.25]), np.array([0, 100, 0]), 30)
    assert extra == pytest.approx([20, 0, 10])


def test_allocations_are_whole_and_add_up():
    rng = np.random.default_rng(0)
    for _ in range(300):
        size, total = rng.integers(2, 8), int(rng.integers(1, 50))
        extra = ocba.top_up(rng.dirichlet(np.ones(size) / 3), rng.integers(0, 40, size), total)
        counts = ocba.whole_numbers(extra, total)
        assert counts.sum() == total
        assert np.abs(counts - extra).max() < 1


def test_equations_13_and_15():
    later = np.array([0.6, 0.0, 0.4])
    own, ahead = (closed_error(means, SPREADS**2 / COUNTS) for means in (MEANS, later))
    errors = contest().error(0)[0], np.tile(contest(later).error(0), 2)
    assert apcs("apcs0", *errors) == pytest.approx(1 - own - 2 * ahead, abs=0.005)
    assert apcs("apcs1", *errors) == pytest.approx((1 - own) * (1 - 2 * ahead), abs=0.005)


def test_two_negative_bounds_make_no_good_score():
    assert apcs("apcs1", 1.9, [1.9]) == 0


@pytest.mark.parametrize(("shape", "rate"), [(5.0, 0.5), (2.0, 0.5), (1.6, 0.625)])
def test_looking_ahead_shrinks_each_box_at_its_own_rate(shape, rate):
    totals = (COUNTS.sum() + 110) * closed_shares()
    variances = SPREADS**2 / COUNTS * (COUNTS / totals) ** (2 * rate)
    expected = closed_error(MEANS, variances)
    assert contest(shape=shape).error(110)[0] == pytest.approx(expected, abs=0.004)


def test_a_long_left_tail_does_not_win_the_selection():
    alpha = np.array([[[0.0] * 10, [1.0] * 7 + [-100.0] * 3]])
    assert Ranking(alpha, np.ones((1, 2)), np.ones((1, 2)), np.zeros((1, 2), bool)).best == [0]
