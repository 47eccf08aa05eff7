"""Plateaus, penalties, walls and rounding: the right answer, or a claim that admits the doubt."""

import numpy as np
import pytest
from scipy.optimize import rosen
from scipy.spatial import KDTree

import bayes_lookahead as bl
from bayes_lookahead.search.local import quadratic_model
from bayes_lookahead.search.local.trust_region import TrustRegion
from benchmarks import claims
from tests.support import SQUARE, holds

WIDE = [(-5, 5)] * 2


def runs(fun, bounds, budget, seeds=6, **options):
    return [bl.minimize(fun, bounds, budget, rng=seed, **options) for seed in range(seeds)]


@pytest.mark.slow
def test_a_plateau_is_no_reason_to_stop():
    for r in runs(lambda x: min((x[0] - 3) ** 2 + (x[1] + 3) ** 2, 1), WIDE, 400, confidence=0.9):
        assert r.fun < 1e-12


@pytest.mark.slow
@pytest.mark.without_surrogate
def test_a_corner_leads_off_a_penalty():
    def fun(x):
        return 1e6 if x.sum() > 1 else ((x - 0.1) ** 2).sum()

    assert max(r.fun for r in runs(fun, [(0, 1)] * 8, 400, 4)) < 1e-8


def test_level_ground_gets_a_low_claim_and_a_warning(rng):
    with pytest.warns(UserWarning, match="Every value was 1000000.0"):
        r = bl.minimize(lambda x: 1e6 * (np.abs(x - 0.4).max() > 0.01), [(0, 1)] * 8, 400, rng=rng)
    assert r.p_correct < 0.3
    assert r.minimum_interval(0.9)[0] < 1e6


@pytest.mark.slow
def test_a_stall_in_a_flat_valley_is_not_taken_for_its_end():
    found = runs(rosen, [(-1e6, 1e6), (-3e5, 1.7e6)], 400, 10)
    assert not [r for r in found if r.p_correct > 0.9 and not holds(r.box, 1)]
    assert sum(r.minimum_interval(0.9)[0] <= 1e-9 for r in found) >= 8


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [15, 6])
def test_rounding_hides_no_well(decimals):
    def wells(x):
        shapes = [(3, (2.2, -0.6), 0.25), (2, (-0.8, 2.4), 0.6), (1, (-2.3, -2.5), 1)]
        return round(-sum(d * np.exp(-np.sum((x - at) ** 2) / w) for d, at, w in shapes), decimals)

    assert sum(r.fun < -2.999 for r in runs(wells, WIDE, 400, 10)) >= 9


@pytest.mark.slow
def test_the_interval_reaches_an_optimum_at_a_wall_of_failures():
    for r in runs(lambda x: np.nan if x @ x > 1 else x[0] + 2 * x[1], [(-1, 1)] * 2, 400):
        low, high = r.minimum_interval(0.9)
        assert low <= -(5**0.5) <= high < -2.2


@pytest.mark.slow
def test_steps_fit_the_printed_digits():
    for r in runs(lambda x: float(f"{rosen(x) + 100:.4g}"), [(-2, 2)] * 5, 500, 3):
        x = r.tree["evaluations"]["x"].to_numpy()
        assert np.count_nonzero(KDTree(x).query(x, 2)[0][:, 1] < 1e-5) <= 2  # the check for noise


def test_a_ripple_does_not_stop_a_descent():
    def fun(x):
        return (1 + np.sum((x - 1) ** 2 * [1, 30])) * (1 + 1e-4 * np.sin(1e5 * x @ x))

    assert np.median([r.fun for r in runs(fun, SQUARE, 50)]) < 1.001


@pytest.mark.slow
def test_one_steep_direction_does_not_collapse_the_trust_region(monkeypatch):
    def note(self):
        thinnest.append(np.linalg.svd(self.shape, compute_uv=False).min())
        return region(self)

    thinnest, region = [], TrustRegion._region
    monkeypatch.setattr(TrustRegion, "_region", note)
    monkeypatch.setattr(quadratic_model, "THINNEST", 0.01)
    for seed in range(3):
        bl.minimize(lambda x: (x.sum() - 1) ** 4, [(-3, 3)] * 6, 150, rng=seed, landscape="single")
    assert 0.001 < min(thinnest) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_bound_in_the_way_does_not_stretch_the_trust_region_out_of_the_domain(seed):
    """Such a region cannot see the curvature along its long axis, and rests far too high."""
    fun, bounds = claims.bowl(10, turned=True, seed=seed)
    stop = {"confidence": 0.9, "tolerance": 1e-6, "best_possible": 10}
    r = bl.minimize(fun, bounds, 1000, rng=seed, landscape="single", **stop)
    assert r.nfev < 250


@pytest.mark.parametrize("seed", range(3))
def test_values_that_underflow_are_no_fault(seed):
    r = bl.minimize(lambda x: -1e-312 * np.exp(-np.sin(3 * x) @ x), WIDE, 200, rng=seed)
    assert "fault" not in r.message
    assert r.nfev == 200
