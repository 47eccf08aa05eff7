"""A parameter is judged on its own scale, however wide its bounds are."""

import numpy as np
import pytest

from tests.fits.models import BOUNDS, decay, fit, plain_fit


@pytest.fixture(scope="module")
def plain():
    return plain_fit().parameters


def assert_alike(table, plain, factors=1):
    columns = ["value", "std_error", "low", "high"]
    scaled = table[columns].to_numpy() / np.reshape(factors, (-1, 1))
    assert scaled == pytest.approx(plain[columns].to_numpy(), 0.02)
    assert not table["note"].any()


@pytest.mark.many_cases
@pytest.mark.parametrize("size", [1e-4, 1e-6, 1e-10])
def test_a_tiny_rate_is_followed_from_its_start(plain, size):
    r = fit(lambda x: decay(x / [1, size, 1]), 150, x0=[2, 2 * size, 0])
    assert_alike(r.parameters, plain, [1, size, 1])


@pytest.mark.many_cases
@pytest.mark.parametrize("ends", [(0, 1e9), (-1e9, 1e9), (0, 1e13)])
def test_an_amplitude_far_below_its_bound_is_not_on_the_other(plain, ends):
    assert_alike(fit(budget=300, bounds=[ends, *BOUNDS[1:]]).parameters, plain)


def test_a_tiny_start_that_does_not_matter_is_no_scale(plain):
    r = fit(budget=90, x0=[4, 1, 1e-9], landscape="single")
    assert_alike(r.parameters, plain)
