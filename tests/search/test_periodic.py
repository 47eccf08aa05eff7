"""Searches and claims across the seam of a periodic parameter."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import bayes_lookahead as bl
from tests.support import assert_counts

ANGLE = bl.Parameter(0, 360, periodic=True)
BOUNDS = {"roll": ANGLE, "b": (-2, 2)}


def turn(degrees):
    """Return an angle between -180 and 180."""
    return (np.asarray(degrees) + 180) % 360 - 180


def valley(p):
    """Zero at a roll of 357 and b = 0.5, in a valley that crosses the seam."""
    assert 0 <= p["roll"] < 360
    off = np.radians(p["roll"] - 357)
    return 1 - np.cos(off) + (p["b"] - 0.5 - np.sin(off)) ** 2


def kinked(p):
    return abs(turn(p["roll"] - 357)) / 90 + abs(p["b"] - 0.5 - turn(p["roll"] - 357) / 90)


def limited(p):
    return -np.cos(np.radians(p["roll"] - 357)) - p["b"], [p["b"] - 0.5]


#: Each takes another method across the seam.
DESCENTS = {
    "trust region": (valley, 70, {}),
    "SLSQP": (valley, 900, {"n_initial": 81}),
    "bundle": (kinked, 400, {}),
    "limit": (limited, 100, {"n_constraints": 1}),
    "cheap": (valley, 100, {"constraints": NonlinearConstraint(lambda x: x[1], -1, 0.5)}),
}


@pytest.mark.parametrize("name", DESCENTS)
def test_one_descent_steps_across_the_seam(name):
    fun, budget, options = DESCENTS[name]
    r = bl.minimize(fun, BOUNDS, budget, x0=[20, 0.4], rng=0, **options)
    ends = r.tree["searches"]
    assert ends["start"][0].to_numpy() == pytest.approx([20, 0.4])
    assert ends["x"][0].to_numpy() == pytest.approx([357, 0.5], abs=0.05)
    assert r.x == pytest.approx([357, 0.5], abs=0.01)
    assert len(r.minima) == 1


def test_a_minimum_on_the_seam_is_one_minimum_that_every_search_reaches(rng):
    def fun(p):
        return 1 - np.cos(np.radians(p["roll"])) + p["b"] ** 2

    r = bl.minimize(fun, BOUNDS, 1000, rng=rng)
    assert len(r.minima) == 1
    assert r.minima_at(-1).misses.sum() == 0
    assert r.p_within(1e-6) > 0.9
    assert_counts(r)


def test_a_lower_minimum_may_lie_on_either_side_of_the_seam():
    """Turning the seam to the answer must move the claims with the intervals."""

    def claim(best):
        r = bl.minimize(lambda x: -np.cos(np.radians(x[0] - best)), [ANGLE], 3, x0=[best], rng=0)
        return r.p_interval.to_numpy()[0]

    assert claim(0.5)[[2, 0, 1]] == pytest.approx(claim(120.5), abs=0.1)


@pytest.mark.parametrize("step", [None, 6])
def test_a_grid_has_each_value_once_and_its_ends_are_neighbours(step):
    def fun(p):
        return (turn(15 * (p["hour"] - 18)) / 90) ** 2 + p["b"] ** 2

    hour = bl.Parameter(0, 24, integer=True, step=step, periodic=True)
    r = bl.minimize(fun, {"hour": hour, "b": (0, 0)}, 100, rng=0)
    assert sorted(r.to_dataframe()["hour"].unique()) == list(range(0, 24, step or 1))
    r = bl.minimize(fun, {"hour": hour, "b": (-1, 1)}, 60, x0=[0, 0.5], rng=0)
    assert r.tree["searches"]["x"][0, 0] == 18


@pytest.mark.slow
def test_a_noisy_run_finds_and_claims_across_the_seam():
    def fun(p, seed):
        noise = np.random.default_rng([seed, int(1e6 * p["roll"])]).normal()
        return 4 * valley(p | {"roll": (p["roll"] - 3) % 360}) + 0.2 * noise

    runs = [bl.minimize(fun, BOUNDS, 600, noisy=True, x0=[40, 1], rng=k) for k in range(4)]
    assert np.abs(turn([r.params["roll"] for r in runs])).max() < 15
    chances = np.mean([r.p_interval.sel(dimension="roll") for r in runs], axis=0)
    assert chances[[0, 2]].min() > 0.2 > chances[1]
    assert [len(r.minima) for r in runs] == [1] * 4
