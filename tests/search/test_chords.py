"""What straight lines to the best point show, and descents on convex functions."""

import numpy as np
import pytest
from scipy.stats import special_ortho_group

import bayes_lookahead as bl
from bayes_lookahead.search.engine.searcher import UNDER_WAY
from bayes_lookahead.search.local.chords import ConvexityTest, EndTest
from bayes_lookahead.search.local.results import Kind, LocalResult
from bayes_lookahead.space import Space
from tests.search.rig import Rig


def cone(x):
    return np.abs(x).sum()


def two_bowls(x):
    return min(x @ x, 0.3 + np.square(x - 0.6).sum())


def finish(rig, searcher):
    """Answer a searcher to its end, and return how many points it asked for."""
    while rig.collect(searcher) and searcher.status in UNDER_WAY:
        rig.answer(searcher, list(rig.open))
    return len(searcher.rows)


def at_its_minimum(fun):
    rig = Rig(fun, Space([(-1, 1)] * 6, 3))
    rig.evaluate(np.full(6, 0.5))
    return rig


@pytest.mark.parametrize(
    ("fun", "convexity", "cost"),
    [
        (cone, 1, 24),
        (lambda x: x @ x, 1, 24),
        (lambda x: cone(x) ** 0.6, 0, 24),
        (lambda x: (x @ x) ** 4, 0, 24),
        (lambda x: x @ x + np.sum(np.sin(12 * x) ** 2), -1, 8),
    ],
)
def test_rays_tell_a_convex_function_from_a_rough_one(fun, convexity, cost):
    rig = at_its_minimum(fun)
    assert finish(rig, ConvexityTest(rig.context)) == cost
    assert rig.context.results.convexity == pytest.approx(convexity, abs=1e-6)


@pytest.mark.parametrize(("fun", "merged", "cost"), [(cone, True, 4), (two_bowls, False, 1)])
def test_an_end_is_no_minimum_if_a_slope_leads_on_to_the_best(fun, merged, cost):
    rig = at_its_minimum(fun)
    point = np.full(6, 0.8)
    end = LocalResult(Kind.DESCENT, point, point, fun(2 * point - 1))
    lowest = LocalResult.at_best(rig.archive)
    assert finish(rig, EndTest(rig.context, end, lowest)) == cost
    assert (end.final is lowest) == merged


def test_rounding_makes_no_minimum_of_an_end_on_a_slope():
    rig = at_its_minimum(lambda x: round(x @ x, 1))
    point = np.full(6, 0.7)
    end = LocalResult(Kind.DESCENT, point, point, 1.0)
    lowest = LocalResult.at_best(rig.archive)
    finish(rig, EndTest(rig.context, end, lowest))
    assert end.final is lowest


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_an_ill_conditioned_quadratic_in_twenty_parameters_is_solved(seed):
    turn = special_ortho_group.rvs(20, random_state=seed)
    weights = np.logspace(0, 4, 20)
    r = bl.minimize(lambda x: weights @ (turn @ (x - 0.3)) ** 2, [(-2, 2)] * 20, 1000, rng=seed)
    assert r.fun < 1e-8


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(4))
def test_a_bowl_with_a_flat_bottom_stops(seed):
    def fun(x):
        return 1 + np.square(np.maximum(np.abs(x - 0.3) - 0.25, 0)).sum()

    r = bl.minimize(fun, [(-1, 1)] * 4, 4000, confidence=0.9, tolerance=0.01, rng=seed)
    assert r.fun == 1
    assert r.nfev < 250 * 4


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(4))
def test_the_tip_of_a_cone_is_within_its_own_interval(seed):
    design = np.random.default_rng(seed).normal(size=(9, 3))
    r = bl.minimize(lambda x: cone(design @ (x - 0.3)), [(-2, 2)] * 3, 500, rng=seed)
    assert -1e-6 < np.quantile(r.tree["result"]["local"], 0.1) <= 0
    assert r.minima_at(-1).convexity == 1
