"""A fit's claims give no weight to a misfit that the data's own scatter rules out."""

import numpy as np
import pytest
from scipy.integrate import odeint

import bayes_lookahead as bl
from bayes_lookahead.inference.residuals import floor
from bayes_lookahead.inference.residuals.misfit import Misfit
from tests.fits.models import TRUTH, T, decay, fit, measured

#: Boys in bed on each day of an influenza outbreak (British Medical Journal, 4 March 1978).
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
OTHERS = np.array([decay(x) for x in np.random.default_rng(0).uniform(0, 2, (8, 3))])


def epidemic(x):
    def slopes(y, _):
        return [-x[0] * y[0] * y[1] / 763, x[0] * y[0] * y[1] / 763 - x[1] * y[1]]

    return odeint(slopes, [763 - x[2], x[2]], np.arange(14.0))[:, 1]


def floor_of(best, others, order=slice(None), **more):
    noise = floor.scatter(Misfit(**more), len(best), best[order], others[:, order], 3)
    return noise.floor(best @ best)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [40, 150])
def test_fourteen_noisy_counts_cannot_be_fitted_perfectly(budget, rng):
    r = bl.least_squares(epidemic, [(0.1, 5), (0.05, 2), (0.1, 20)], budget, IN_BED, rng=rng)
    assert r.tree["result"]["minimum"].min() > r.fun / 50


def test_the_floor_lies_below_the_least_misfit_also_far_from_the_best_fit():
    below = []
    for seed in range(200):
        observed = measured(seed)
        least = np.sum((decay(TRUTH) - observed) ** 2) * (len(T) - 3) / len(T)
        found = floor_of(decay([4, 0.3, 0]) - observed, OTHERS - observed)
        below.append((found < least, found > least / 30))
    assert np.mean(below, axis=0) == pytest.approx(1, abs=0.05)


def test_exact_data_have_no_floor():
    exact = decay(TRUTH)
    assert floor_of(decay([4, 0.3, 0]) - exact, OTHERS - exact) == 0
    assert fit(observed=exact, budget=12).minimum_interval(0.99)[0] < 1e-6


def test_residuals_in_no_order_have_no_floor_unless_against_gives_one():
    observed, order = measured(), np.random.default_rng(0).permutation(len(T))
    terms = decay(TRUTH) - observed, OTHERS - observed
    assert floor_of(*terms, order) == 0
    assert floor_of(*terms, order, against=T[order]) == floor_of(*terms) > 0


@pytest.mark.parametrize("size", [10, 30, 200])
def test_noise_alone_leaves_nothing_unexplained_and_a_missed_wave_does(size):
    t = np.linspace(0, 1, size)
    rng = np.random.default_rng(0)

    def unexplained(residuals):
        noise = floor.scatter(Misfit(), size, residuals, (residuals + t)[None], 2)
        return noise.unexplained(residuals @ residuals)

    assert np.count_nonzero([unexplained(rng.normal(size=size)) for _ in range(200)]) <= 4
    if size == 200:
        wave = 4 * np.sin(20 * t)
        assert unexplained(wave + rng.normal(size=size)) == pytest.approx(np.log(9), abs=0.5)
