"""The models and steps of the local searches, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import optimize

from bayes_lookahead.search.local import constrained_subproblem, gaussian_process, subproblem
from bayes_lookahead.search.local.constrained_subproblem import Problem, Quadratics
from bayes_lookahead.search.local.gaussian_process import Smoothness
from bayes_lookahead.search.local.residual_model import linear_step
from bayes_lookahead.search.local.trust_region import next_radius


def quadratic(rng, dimensions=3):
    root = rng.normal(size=(dimensions, dimensions))
    return rng.normal(size=dimensions), root + root.T


def ball(rng, count, dimensions=3):
    z = rng.normal(size=(count, dimensions))
    return z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1)


def values(z, slope, hessian):
    return z @ slope + np.einsum("...i,ij,...j", z, hessian, z) / 2


def test_the_step_is_the_lowest_point_of_the_ball():
    rng = np.random.default_rng(0)
    for k in range(60):
        slope, hessian = quadratic(rng)
        slope *= k % 3  # Without a slope it is Moré and Sorensen's hard case.
        hessian += 5 * (k % 2) * np.eye(3)
        step = subproblem.in_ball(slope, *np.linalg.eigh(hessian))
        assert np.linalg.norm(step) < 1.03
        assert values(step, slope, hessian) <= values(ball(rng, 5000), slope, hessian).min() + 1e-9


def test_a_step_that_meets_a_bound_goes_on_along_it():
    slope, hessian = np.array([0.6, 0.2]), np.array([[1.0, 0.5], [0.5, 2.0]])
    free = subproblem.in_ball(slope, *np.linalg.eigh(hessian))
    step = subproblem.in_bounds(free, slope, hessian, np.eye(2) / 10, np.array([0.02, 0.5]))
    assert step == pytest.approx([-0.2, -(0.2 - 0.5 * 0.2) / 2])


def test_the_radius_grows_after_a_good_step_and_shrinks_after_a_bad_one_if_poised():
    good, fair, bad = (next_radius(ratio, 1.0, True) for ratio in (0.9, 0.3, -1))
    assert bad < fair == 1 < good
    assert next_radius(-1, 1.0, False) == 1


def fitted(z, changes):
    smoothness = Smoothness()
    for iteration in range(40):
        model = gaussian_process.fit(z, changes, smoothness, iteration)
        smoothness = model.smoothness
    return model


def test_the_model_of_a_quadratic_is_exact():
    rng = np.random.default_rng(0)
    (slope, hessian), z = quadratic(rng), ball(rng, 15)
    model = fitted(z, values(z, slope, hessian))
    assert model.slope == pytest.approx(slope, abs=1e-6)
    assert model.hessian == pytest.approx(hessian, abs=1e-6)


def test_the_model_averages_over_noise_about_as_least_squares_does():
    rng = np.random.default_rng(0)
    (slope, hessian), z = quadratic(rng), ball(rng, 100)
    model = fitted(z, values(z, slope, hessian) + rng.normal(0, 0.1, len(z)))
    assert model.slope == pytest.approx(slope, abs=0.08)


@pytest.mark.parametrize(("level", "expected"), [(-0.25, [0.5, 0]), (-4, [1, 0])])
def test_a_constrained_step_ends_on_the_constraint_or_on_the_ball(level, expected):
    objective = Quadratics(np.zeros(1), np.array([[-1.0, 0]]), np.zeros((1, 2, 2)))
    disk = Quadratics(np.array([level]), np.zeros((1, 2)), 2 * np.eye(2)[None])
    problem = Problem(objective, disk, None, np.eye(2) / 10, np.full(2, 0.5), True)
    assert constrained_subproblem.solve(problem, np.zeros(2)) == pytest.approx(expected, abs=1e-4)


def test_an_infeasible_step_goes_just_past_the_nearest_point_of_the_boundary():
    plane = Quadratics(np.array([0.5]), np.array([[0.6, 0.8]]), np.zeros((1, 2, 2)))
    problem = Problem(plane, plane, None, np.eye(2) / 10, np.full(2, 0.5), False)
    step = constrained_subproblem.solve(problem, np.zeros(2))
    assert plane.at(step) < 0
    assert step == pytest.approx([-0.3, -0.4], abs=0.03)


def test_a_gauss_newton_step_in_a_wide_region_solves_the_bounded_least_squares():
    rng = np.random.default_rng(0)
    jacobian = np.linalg.qr(rng.normal(size=(8, 3)))[0] * [1, 2, 5]
    residuals, low, high = -jacobian @ [2, 0.1, -0.2], -np.ones(3), np.ones(3)
    expected = optimize.lsq_linear(jacobian, -residuals, (low, high)).x
    assert linear_step(residuals, jacobian, 10, low, high) == pytest.approx(expected, abs=1e-6)
