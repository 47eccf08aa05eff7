import moocore
import numpy as np
import pytest
from scipy import optimize

from bayes_lookahead.inference.domain.model import DomainModel
from bayes_lookahead.inference.front import model
from bayes_lookahead.inference.front.corners import Corners, Frame, beats
from bayes_lookahead.search.observed.front.improvement import Prediction, gains
from bayes_lookahead.space import Space


def unit_frame(count):
    return Frame(np.zeros(count), np.ones(count), np.ones(count))


def in_order(values):
    """The corners, with the points added as a run would: dominated ones too, in any order."""
    corners = Corners.empty(values.shape[1])
    for row, value in enumerate(values):
        corners = corners.with_point(values, row, corners.above(value))
    return corners


def walled(rng, count):
    """Points, and some that dominate all beyond 1, so that no corner near them is unbounded."""
    return np.vstack([1.1 * np.eye(count) - 0.1, rng.uniform(0.1, 1, (30, count))])


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("tied", [False, True])
def test_the_corners_cut_what_no_point_dominates_into_disjoint_boxes(count, tied):
    rng = np.random.default_rng(count)
    values = rng.integers(5, size=(40, count)) / 4 if tied else rng.random((40, count))
    corners = in_order(values)
    probes = rng.uniform(-0.2, 1.2, (500, 1, count))
    beyond = ~(values <= probes).all(axis=2).any(axis=1)
    inside = ((corners.lower(values) <= probes) & (probes < corners.upper)).all(axis=2)
    assert 0 < beyond.sum() < 500
    assert inside.sum(axis=1).tolist() == beyond.tolist()


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_gain_is_the_growth_of_the_hypervolume(count):
    rng = np.random.default_rng(count)
    values = walled(rng, count)
    corners = in_order(values)
    for point in rng.uniform(0, 0.4, (10, count)):
        grown = moocore.hypervolume([*values, point], 1) - moocore.hypervolume(values, 1)
        covered = corners.select(corners.above(point))
        assert covered.gain(values, unit_frame(count), point) == pytest.approx(grown)


def test_the_most_by_which_points_beat_a_front_is_the_epsilon_indicator():
    found, true = np.random.default_rng(0).random((2, 20, 3))
    assert beats(true, found).max() == pytest.approx(moocore.epsilon_additive(found, true))


def test_a_point_that_gains_nothing_for_a_large_loss_does_not_set_the_nadir():
    front = np.array([[0, 50], [1e-15, 1], [0.5, 0.5], [1, 0]])
    assert Frame.of(front, front).nadir.tolist() == [1, 1]


@pytest.mark.parametrize("tolerance", [(1, 1), (0.1, 1), (3, 0.2), (0, 1)])
def test_on_a_straight_front_the_gaps_give_epsilon_along_any_tolerance(tolerance):
    along = np.r_[0, np.random.default_rng(0).random(9), 1]
    found = np.c_[along, 1 - along]
    normal, gap = in_order(found).planes(found, unit_frame(2))
    one = np.zeros(len(gap), dtype=int)
    evidence = model.Evidence(normal, gap, one, one, np.zeros((1, 6)), None)
    nothing = np.zeros((1, 1))
    draws = model.Draws(np.ones(len(gap)), nothing, np.ones(1), nothing, nothing)
    true = np.linspace([0, 1], [1, 0], 100_001)
    units = np.maximum(tolerance, 1e-12)
    expected = beats(true / units, found / units).max()
    assert draws.epsilons(evidence, np.array(tolerance)).item() == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize("count", [2, 3])
def test_the_expected_gain_is_the_mean_over_draws(count):
    rng = np.random.default_rng(count)
    values = walled(rng, count)
    mean = np.full((1, count), 0.3)
    sd = np.full((1, count), 0.08)
    before = moocore.hypervolume(values, 1)
    drawn = [
        moocore.hypervolume([*values, y], 1) - before for y in rng.normal(mean, sd, (3000, count))
    ]
    expected = gains(in_order(values), values, unit_frame(count), mean, sd).sum()
    assert expected == pytest.approx(np.mean(drawn), abs=4 * np.std(drawn) / np.sqrt(3000))


def fitted(outputs, points):
    space = Space([(1, 3)] * points.shape[1], 3)
    return DomainModel(space, thorough=True).fit(points, outputs, np.inf, points[:0], len(points))


def test_a_prediction_has_the_gradient_of_its_values():
    points = np.random.default_rng(0).random((12, 2))
    a, b = points.T
    posterior = fitted({0: np.exp(3 * a + b), -1: np.sin(4 * a) - b, 1: a * b - 0.3}, points)
    prediction = Prediction(posterior, Frame(np.zeros(2), np.ones(2), np.array([5.0, 0.5])))
    at = np.array([0.37, 0.62])
    differences = optimize.approx_fprime(at, lambda x: prediction.linearized(x)[0].ravel(), 1e-5)
    assert prediction.linearized(at)[1].reshape(-1, 2) == pytest.approx(
        differences, abs=2e-3, rel=2e-2
    )


def test_values_that_tie_at_their_least_do_not_draw_the_warps_pole():
    points = np.random.default_rng(0).random((40, 2))
    points[:12, 0] = 0
    values = points[:, 0] * (1 + np.square(points[:, 1] - 0.5))
    prediction = Prediction(fitted({0: values, -1: points[:, 1]}, points), unit_frame(2))
    assert prediction(np.array([[0.02, 0.5]]))[0][0, 0] == pytest.approx(0.02, abs=0.002)
