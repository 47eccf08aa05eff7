"""The response surfaces of a noisy run's descents."""

import numpy as np
import pytest

from bayes_lookahead.inference import surface


def test_a_surface_sees_through_common_noise():
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (80, 2))
    seeds = np.arange(80) // 4
    away = z - [0.4, -0.2]
    values = away[:, 0] ** 2 + away.sum(axis=1) ** 2 + 100 * rng.normal(size=20)[seeds]
    found = surface.fit(z, values, seeds, 10, 0.01)
    gradient, hessian = surface.quadratic(found.mean, 2)
    assert -np.linalg.solve(hessian, gradient) == pytest.approx([0.4, -0.2], abs=0.01)
    assert found.spread > 1000 * found.noise


def test_a_surfaces_errors_are_honest():
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(100):
        z = rng.uniform(-1, 1, (60, 3))
        values = z @ [1, 0, -2] + 3 * np.square(z).sum(axis=1) + rng.normal(size=60)
        found = surface.fit(z, values, np.arange(60) // 5, 10, 1.0)
        scores += [*(found.mean[1:4] - [1, 0, -2]) / np.sqrt(found.covariance.diagonal()[1:4])]
    assert 0.75 < np.std(scores) < 1.25


def test_log_odds_cross_zero_at_the_limit():
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (5000, 1))
    high = rng.random(5000) < 1 / (1 + 9 * np.exp(-2 * (z[:, 0] - 0.3)))
    found = surface.fit_rare(z, high / 0.1, np.arange(5000), 0.1)
    assert surface.terms(np.array([[0.3]])) @ found.mean == pytest.approx([0], abs=0.2)


def test_an_outcome_that_is_repeated_under_its_seed_tells_nothing_new():
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (300, 1))
    high = rng.random(300) < 0.1
    once = surface.fit_rare(z, high / 0.1, np.arange(300), 0.1)
    rows = np.repeat(np.arange(300), 3)
    thrice = surface.fit_rare(z[rows], high[rows] / 0.1, rows, 0.1)
    np.testing.assert_allclose(thrice.covariance, once.covariance, atol=1e-9)


def test_the_log_of_a_shortage_crosses_zero_at_the_limit_with_an_honest_error():
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(60):
        z = rng.uniform(-1, 1, (2000, 1))
        amounts = 20 * (rng.exponential(size=2000) - np.log(20) - z[:, 0]).clip(0)
        found = surface.fit_rare(z, amounts, np.arange(2000), 0.0)
        scores.append((found.mean[:2] - [0, -1]) / np.sqrt(found.covariance.diagonal()[:2]))
    assert np.abs(np.mean(scores, axis=0)).max() < 0.5
    assert np.std(scores, axis=0) == pytest.approx([1, 1], abs=0.3)


def test_an_event_that_no_value_has_shown_leaves_a_slope_in_doubt():
    z = np.random.default_rng(0).uniform(-1, 1, (50, 1))
    errors = [
        surface.fit(z, z[:, 0], np.arange(50), 10, 0.0, event).covariance[1, 1] ** 0.5
        for event in (0, 100)
    ]
    assert errors[0] < 1e-3 and 2 < errors[1] < 10


@pytest.mark.parametrize("crashes", [0, 0.1])
def test_the_edge_of_a_failing_region_is_told_from_random_crashes(crashes):
    rng = np.random.default_rng(0)
    for _ in range(5):
        z = rng.uniform(-1, 1, (400, 2))
        crashed = rng.random(400) < crashes
        assert surface.fit_failures(z, crashed) is None
        edge = surface.fit_failures(z, crashed | (z.sum(axis=1) > 0.3))
        inside, outside = surface.terms(np.array([[0.1, 0.1], [0.2, 0.2]])) @ edge.mean
        assert inside < 0 < outside
