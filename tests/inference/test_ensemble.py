"""The parts of a fit's posterior, each against what is known exactly."""

import numpy as np
import pytest
from scipy import optimize, stats

from bayes_lookahead.inference.residuals import ensemble
from bayes_lookahead.inference.residuals.emulator import Emulator, Training
from bayes_lookahead.inference.residuals.transport import Transport


def banana(x):
    """A thin parabola, whose third coordinate widens along it. Its integral is 1."""
    spread = np.exp(x[:, 0].clip(-9, 9) / 2)
    across = stats.norm.logpdf(x[:, 1], x[:, 0] ** 2, 0.02)
    return stats.norm.logpdf(x[:, 0]) + across + stats.norm.logpdf(x[:, 2], 0, spread)


def test_chains_from_one_spot_fill_a_thin_curved_valley_and_weigh_it():
    rng = np.random.default_rng(0)
    x, memory = ensemble.sample(banana, 0.01 * rng.normal(size=(2000, 3)), 60, rng)
    z = np.c_[x[:, 0], (x[:, 1] - x[:, 0] ** 2) / 0.02, x[:, 2] / np.exp(x[:, 0] / 2)]
    assert stats.kstest(z, "norm").statistic.max() < 0.06
    assert memory < 0.3
    assert ensemble.log_mass(banana, x, rng) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("size", [1, 2, 6])
def test_the_map_is_undone_and_knows_its_volume(size):
    cloud = np.exp(np.random.default_rng(0).normal(size=(300, size)) / 2).cumprod(axis=1)
    transport = Transport(cloud)
    z, volumes = transport.forward(cloud)
    assert transport.backward(z)[0] == pytest.approx(cloud, 1e-6)
    slopes = optimize.approx_fprime(z[0], lambda one: transport.backward(one[None])[0][0])
    assert volumes[0] == pytest.approx(np.linalg.slogdet(slopes.reshape(size, size))[1], abs=1e-4)


def test_the_emulator_has_the_right_gradient_and_predicts_new_points():
    def outputs(s):
        return 30 * np.c_[(1 + s).prod(axis=1) - 1, np.sin(2 * s[:, 0])]

    rng = np.random.default_rng(0)
    known, new = rng.uniform(-0.5, 0.8, (2, 40, 2))
    slopes = 30 * np.array([[1.0, 2], [1, 0]])
    limits = np.array([[-1.0, -1], [2, 2]])
    ones = np.ones(len(known))
    data = known, outputs(known), slopes, ones, 0 * ones, 0.0, new, limits, np.zeros(2)
    emulator = Emulator(Training(*data))
    assert np.median(np.abs(emulator.predict(new) - outputs(new))) < 0.01
    at = np.r_[1.0, 0.5, -1, 0.1, -0.05, 0.4, 0.1, -0.2, 0.3]
    numeric = optimize.approx_fprime(at, lambda packed: emulator._deviance(packed)[0], 1e-6)
    assert emulator._deviance(at)[1] == pytest.approx(numeric, 1e-3, 1e-2)


@pytest.mark.parametrize(("size", "constant"), [(1, 1), (2, 1), (5, 1), (5, 5)])
def test_chains_that_have_all_come_to_one_value_say_that_they_have_not_mixed(size, constant):
    rng = np.random.default_rng(0)
    starts = rng.normal(size=(256, size))
    starts[:, :constant] = 1
    x, memory = ensemble.sample(lambda x: -np.square(x).sum(axis=1) / 2, starts, 10, rng)
    assert np.isfinite(x).all()
    assert memory > 0.9
