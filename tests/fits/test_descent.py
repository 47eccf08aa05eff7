"""A fit reaches scipy's minimum, on hard ground too."""

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from tests.fits.models import BOUNDS, TRUTH, T, decay, fit, measured, plain_fit
from tests.support import assert_counts


def reference(observed, **options):
    options |= {"xtol": 1e-14, "ftol": 1e-14}
    return optimize.least_squares(lambda x: decay(x) - observed, TRUTH, **options)


BEST = reference(measured())


@pytest.mark.slow
def test_the_residuals_save_evaluations():
    fits = [fit(budget=36, rng=seed).fun for seed in range(5)]
    sums = [
        bl.minimize(lambda x: np.sum((decay(x) - measured()) ** 2), BOUNDS, 36, rng=s).fun
        for s in range(5)
    ]
    assert np.median(fits) == pytest.approx(2 * BEST.cost, 1e-6)
    assert np.median(sums) > (1 + 1e-4) * 2 * BEST.cost


def test_the_claims_are_those_of_any_run_and_stop_at_zero():
    r = fit(budget=200, sigma=0.1)
    assert r.fun == pytest.approx(np.sum((r.residuals / 0.1) ** 2))
    assert r.residuals == pytest.approx(decay(r.x) - measured())
    assert r.draws["alpha"].min() >= 0
    assert_counts(r)


@pytest.mark.many_cases
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_robust_loss_is_scipys(loss):
    observed = measured() + 8 * (np.arange(len(T)) == 7)
    r, best = (
        fit(decay, 200, observed, loss=loss, f_scale=0.2),
        reference(observed, loss=loss, f_scale=0.2),
    )
    assert r.fun == pytest.approx(2 * best.cost, 1e-4)
    assert (np.abs(r.x - TRUTH) < 4 * r.parameters["std_error"]).all()
    assert (r.parameters["std_error"] < 2 * plain_fit().parameters["std_error"]).all()


HARD = {
    "failures": lambda x: (
        decay(x) * (np.nan if x[0] + x[2] > 6.5 or np.sin(1e4 * x[1]) > 0.8 else 1)
    ),
    "rounding": lambda x: np.round(decay(x), 3),
    "ripple": lambda x: decay(x) + 1e-3 * np.sin(1e6 * x.sum() * (1 + T)),
    "overflow": lambda x: decay(x) * np.exp(60 * max(x[1] - 1, 0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_ground_spoils_neither_the_fit_nor_its_errors(name):
    clean = plain_fit().parameters["std_error"]
    found = [fit(HARD[name], 150, rng=s) for s in range(3)]
    assert np.median([r.fun for r in found]) < 1.01 * 2 * BEST.cost
    errors = np.median([r.parameters["std_error"] for r in found], axis=0)
    assert errors == pytest.approx(clean.to_numpy(), 0.1)


@pytest.mark.slow
def test_curvature_that_looked_like_ripple_does_not_end_a_descent():
    ends = [fit(budget=60, rng=seed).fun for seed in range(30)]
    assert ends == pytest.approx([2 * BEST.cost] * 30, 1e-9)


@pytest.mark.slow
def test_a_hundred_parameters():
    rng = np.random.default_rng(0)
    matrix, truth = rng.normal(size=(150, 100)) / 10, rng.uniform(-1, 1, 100)

    def model(x):
        return matrix @ x + 0.05 * np.sin(matrix @ x)

    r = bl.least_squares(
        model, [(-2, 2)] * 100, 260, model(truth) + rng.normal(0, 0.01, 150), rng=0
    )
    assert r.fun < 0.02
    assert np.abs(r.x - truth).max() < 0.2


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "options",
    [
        {"batch_size": 4},
        {"batch_size": 3, "asynchronous": True},
        {"strategy": "equal"},
        {"x0": [1, 1, 1]},
    ],
)
def test_the_options_of_minimize_serve(options):
    assert fit(budget=150, **options).fun == pytest.approx(2 * BEST.cost, 1e-6)


def test_a_vectorized_model_and_workers():
    r = fit(lambda x: np.array([decay(row) for row in x]), vectorized=True)
    assert r.fun == plain_fit().fun
    assert fit(workers=2, batch_size=1).fun == r.fun


def test_integers_and_choices():
    def model(p):
        return (
            decay([p["n"], p["rate"], 1.0]) if p["law"] == "decay" else p["n"] / (1 + p["rate"] * T)
        )

    bounds = {
        "n": bl.Parameter(0, 20, integer=True),
        "rate": (0, 4),
        "law": bl.Choice(["ratio", "decay"]),
    }
    r = fit(model, 150, bounds=bounds)
    assert r.params == {"n": 5, "rate": pytest.approx(0.7, abs=0.05), "law": "decay"}
    assert r.parameters["note"]["law"] == "held at its best option"


@pytest.mark.many_cases
@pytest.mark.parametrize("cheap", [True, False])
def test_a_constraint_binds(cheap):
    options = (
        {"constraints": LinearConstraint([[1, 0, 1]], ub=5.5)} if cheap else {"n_constraints": 1}
    )
    r = fit(decay if cheap else lambda x: (decay(x), [x[0] + x[2] - 5.5]), 250, **options)
    best = optimize.least_squares(lambda x: decay([*x, 5.5 - x[0]]) - measured(), TRUTH[:2])
    assert r.fun == pytest.approx(2 * best.cost, 1e-3)
    assert any("constraints" in note for note in r.notes)


def test_a_noisy_model():
    def model(x, seed):
        return decay(x) + np.random.default_rng(seed).normal(0, 0.02, len(T))

    r = fit(model, 600, noisy=True)
    assert r.x == pytest.approx(BEST.x, abs=0.15)


def test_an_exact_fit_ends_the_run():
    r = fit(decay, 500, decay(TRUTH))
    assert (r.nfev < 100, "exactly" in r.message) == (True, True)
    assert r.x == pytest.approx(TRUTH, 1e-6)


@pytest.mark.many_cases
@pytest.mark.parametrize("budget", [1, 2, 5, 9])
@pytest.mark.parametrize("refine", [True, False])
def test_tiny_budgets_are_kept_and_say_that_they_cannot_tell(budget, refine):
    r = fit(budget=budget, refine=refine)
    assert r.nfev == budget
    assert any("not converged" in note for note in r.notes)
    assert budget > 4 or set(r.parameters["note"]) == {"cannot tell"}
    assert "misfit" in repr(r)
