"""The model of the whole domain."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_lookahead as bl
from bayes_lookahead.inference.domain import output
from bayes_lookahead.inference.domain.model import DomainModel
from bayes_lookahead.inference.domain.scales import Features, Warp
from bayes_lookahead.inference.gaussian_process import Process
from bayes_lookahead.space import Space

EVERY_KIND = Space(
    [(1, 30), (-2, 2), bl.Parameter(0, 360, periodic=True), bl.Choice(list("abc"))], 3
)
POSITIVE = Space([(1, 10)] * 4, 3)


def wavy(x):
    return np.log(x[:, 0]) + np.sin(x[:, 1]) * (1 + x[:, 3]) + np.cos(np.radians(x[:, 2]))


def stress(x):
    return 50 * x[:, 0] / (x[:, 1] * x[:, 2] ** 2 * np.sqrt(x[:, 3]))


def fitted(space, funs, count, seed, pending=0):
    """Returns the posterior, and further uniform points."""
    points = space.snap(np.random.default_rng(seed).random((count + 200, space.dimensions)))
    outputs = {k: fun(space.to_user(points[:count])) for k, fun in enumerate(funs)}
    open_ = points[count : count + pending]
    posterior = DomainModel(space).fit(points[:count], outputs, outputs[0].min(), open_, count)
    return posterior, points[count:]


def test_the_process_has_the_marginal_likelihood_of_its_covariance():
    x, w, values = np.random.default_rng(0).normal(size=(3, 9, 2))
    process = Process.at(x, w, 2.0, 0.5, 0.1)
    distances = np.square(x[:, None] - x).sum(axis=2)
    law = stats.multivariate_normal(
        cov=2 / np.sqrt(1 + distances) + 0.5 * (1 + w @ w.T) + 0.1 * np.eye(9)
    )
    y = values[:, 0]
    ours = -y @ process.solve(y) / 2 - process.half_log_determinant - 4.5 * np.log(2 * np.pi)
    assert ours == pytest.approx(law.logpdf(y))


@pytest.mark.parametrize("theta", [-4.0, 0.3, 5.0])
def test_the_constants_are_learnt_on_their_true_gradient(theta):
    points = EVERY_KIND.snap(np.random.default_rng(0).random((20, 4)))
    features = Features(EVERY_KIND)
    fit = output.Fit(features(points), features.axes, wavy(EVERY_KIND.to_user(points)), ())
    packed = np.array([theta, 0.4, 1.0, -4.0, 0.3, -0.2, 0.1, 0.5])
    expected = optimize.approx_fprime(packed, lambda packed: fit.deviance(packed)[0], 1e-6)
    assert fit.deviance(packed)[1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("theta", [-9.0, 1e-3, 12.0])
def test_a_warp_keeps_the_order_and_can_be_undone(theta):
    warp = Warp(-3.0, 10.0, theta)
    values = np.linspace(-3, 7, 11)
    assert (np.diff(warp(values)) > 0).all()
    assert warp.backward(warp(values)) == pytest.approx(values)


def test_predictions_have_the_gradient_that_the_search_follows():
    posterior, points = fitted(EVERY_KIND, [wavy, lambda x: x[:, 0] * x[:, 1] - 3], 14, 0)
    found, gradient = posterior.linearized(points[0])
    assert found == pytest.approx(np.array(posterior.predict(points[:1]))[..., 0])
    ahead, behind = (np.array(posterior.predict(points[0] + h * np.eye(4))) for h in (1e-4, -1e-4))
    assert gradient == pytest.approx((ahead - behind) / 2e-4, abs=1e-3)


def test_a_periodic_axis_has_no_seam():
    posterior, points = fitted(EVERY_KIND, [wavy], 20, 0)
    ends = np.tile(points[0], (2, 1))
    ends[:, 2] = 0, 1
    room, _ = posterior.predict(ends)
    assert room[0, 0] == pytest.approx(room[0, 1], abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_the_scales_on_which_a_limit_is_a_plane(sign):
    """The stress runs over five decades, and the limit of 4 is not told to the model."""
    right = []
    for seed in range(4):
        funs = [lambda x: x.sum(axis=1), lambda x: sign * (stress(x) - 4)]
        posterior, points = fitted(POSITIVE, funs, 14, seed)
        room, _ = posterior.predict(points)
        right.append((room[1] > 0) == (funs[1](POSITIVE.to_user(points)) < 0))
    assert np.mean(right) > 0.97


def test_its_intervals_hold_most_new_values():
    held = []
    for seed in range(8):
        posterior, points = fitted(EVERY_KIND, [wavy], 40, seed)
        [room], [sd] = posterior.predict(points)
        values = wavy(EVERY_KIND.to_user(points))
        low, high = (posterior.value_at(room + z * sd) for z in (1.645, -1.645))
        held.append((low <= values) & (values <= high))
    assert 0.75 < np.mean(held) < 0.99


def test_draws_follow_the_predictions_and_neighbours_move_together():
    posterior, points = fitted(EVERY_KIND, [wavy], 12, 0)
    pair = points[0] + np.outer([0, 1e-3], [1, 1, 1, 0])
    [draws] = posterior.draws(pair, 4000, np.random.default_rng(0))
    [room], [sd] = posterior.predict(pair)
    assert draws.mean(axis=1) == pytest.approx(room, abs=0.1 * sd[0])
    assert draws.std(axis=1) == pytest.approx(sd, rel=0.1)
    assert np.corrcoef(draws)[0, 1] > 0.99


def test_a_pending_point_takes_the_doubt_away_and_leaves_the_mean():
    alone, points = fitted(EVERY_KIND, [wavy], 12, 0)
    waiting, _ = fitted(EVERY_KIND, [wavy], 12, 0, pending=1)
    (before, doubt), (after, rest) = alone.predict(points[:5]), waiting.predict(points[:5])
    assert waiting.value_at(after) == pytest.approx(alone.value_at(before))
    assert rest[0, 0] < 0.2 * doubt[0, 0]


def test_a_missing_value_leaves_the_other_outputs_their_point():
    def partly(x):
        return np.where(x[:, 0] > 5, np.inf, x.sum(axis=1))

    posterior, points = fitted(POSITIVE, [partly, lambda x: x[:, 0] - 5], 25, 0)
    x = POSITIVE.to_user(points)
    room, _ = posterior.predict(points)
    inside = x[:, 0] < 5
    assert posterior.value_at(room[0, inside]) == pytest.approx(partly(x)[inside], rel=0.03)
    assert np.mean((room[1] > 0) == inside) > 0.98
