"""`landscape=`: what each one claims, spends and stops on."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import rosen

import bayes_lookahead as bl
from bayes_lookahead.inference import multistart
from bayes_lookahead.search.local.trust_region import TrustRegion
from bayes_lookahead.search.policy import decision, history
from tests.support import SQUARE, assert_counts, bowl, noisy_bowl

STOP = {"confidence": 0.9, "tolerance": 1e-6}


def valley(x):
    return 10 + np.sum(np.cumsum(x - 0.7) ** 2)


def two_basins(x):
    return min(bowl(x), 1 + bowl(-x))


@pytest.mark.many_cases
@pytest.mark.parametrize("fun", [bowl, valley])
@pytest.mark.parametrize("d", [2, 5])
def test_a_bowl_convinces_and_stops_however_large_the_budget(fun, d):
    r = bl.minimize(fun, [(-3, 3)] * d, 200 * d, rng=d)
    assert r.p_within(1e-6) >= 0.9
    assert r.fun - r.minimum_interval(0.9)[0] < 1e-6
    stopped = bl.minimize(fun, [(-3, 3)] * d, 1_000_000, rng=d, **STOP)
    assert stopped.nfev <= 300 * d and stopped.missed_basin <= 0.1


@pytest.mark.parametrize("options", [STOP, {"confidence": 0.9}, STOP | {"batch_size": 4}])
def test_a_single_basin_needs_one_descent(options, rng):
    r = bl.minimize(valley, [(-3, 3)] * 4, 10_000, rng=rng, landscape="single", **options)
    assert r.nfev < 60 * 4 and r.fun < 10 + 1e-6
    assert (r.tree["searches"]["kind"] != "follower").sum() == 1
    assert (r.landscape, r.missed_basin) == ("single", 1)
    assert (r.tree["result"]["minimum"] == r.tree["result"]["local"]).all()
    assert '"single": this assumes one basin' in repr(r)
    assert_counts(r)


@pytest.mark.slow
def test_a_single_basin_does_not_stop_short_of_the_minimum():
    def quartic(x):
        return np.sum((x - 1) ** 4) + 1e-3 * bowl(x - 1 + np.r_[2, -0.5, 0])

    found = [
        bl.minimize(quartic, [(-3, 3)] * 3, 3000, rng=seed, landscape="single", **STOP)
        for seed in range(10)
    ]
    assert all(r.nfev < 3000 for r in found)
    assert sum(r.fun <= 1e-6 for r in found) >= 9


@pytest.mark.parametrize("fun", [two_basins, lambda x: round(two_basins(x), 4)])
def test_a_second_minimum_overturns_single(fun, rng):
    with pytest.warns(UserWarning, match="distinct minima") as caught:
        r = bl.minimize(fun, SQUARE, 300, rng=rng, landscape="single")
    assert (len(caught), r.landscape) == (1, "typical")
    assert "went on as landscape='typical'" in r.message
    assert r.p_within(1e-6) < 1


def test_a_descent_that_comes_to_rest_on_a_slope_does_not_overturn_single(monkeypatch, rng):
    descend = TrustRegion.run

    def rests_at_first(self, *options):
        if len(self.search.context.results.all) == 1:
            return self.search.rest(0.0)
        return (yield from descend(self, *options))

    monkeypatch.setattr(TrustRegion, "run", rests_at_first)
    r = bl.minimize(valley, [(-9, 3)] * 3, 1000, rng=rng, landscape="single", **STOP)
    assert r.landscape == "single"
    assert r.fun < 10 + 1e-6


@pytest.mark.many_cases
@pytest.mark.parametrize(("fun", "runs", "least"), [(bowl, 4, 4), (rosen, 20, 13)])
def test_a_single_basin_stops_on_rounded_values(fun, runs, least):
    """Rounding turns a curved valley into terraces, and about one run in eight rests on those."""
    stop = {"landscape": "single", "confidence": 0.9, "tolerance": 0.2}
    found = [
        bl.minimize(lambda x: round(fun(x), 2), SQUARE, 400, rng=seed, **stop)
        for seed in range(runs)
    ]
    assert sum(r.landscape == "single" and r.nfev < 200 for r in found) >= least


@pytest.mark.slow
def test_on_rounded_values_the_claim_is_as_often_right_as_it_says():
    def run(fun, decimals, seed):
        options = {"landscape": "single", "confidence": 0.9, "rng": seed}
        r = bl.minimize(lambda x: round(fun(x), decimals), [(-1, 2)] * 3, 600, **options)
        assert r.landscape == "single"
        near = 3 * 0.1**decimals
        return r.p_within(near), r.fun - fun(np.full(3, 1.0 if fun is rosen else 0.7)) <= near

    cases = product([valley, rosen], [2, 4], range(8))
    claimed, right = np.mean([run(*case) for case in cases], axis=0)
    assert claimed == pytest.approx(right, abs=0.2)


@pytest.mark.slow
def test_hidden_stays_in_doubt_where_no_search_has_shown_a_sign():
    def claim(landscape):
        runs = (bl.minimize(bowl, SQUARE, 200, rng=s, landscape=landscape) for s in range(6))
        return np.mean([r.p_correct for r in runs])

    assert claim("hidden") < claim("typical") - 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_on_the_same_evidence_hidden_is_readier_to_leave_for_uniform_starts(seed):
    r = bl.minimize(rosen, SQUARE, 400, rng=seed)
    table = r.tree["decisions"].to_dataset()

    def for_leaving(landscape, k):
        inputs = r.space, r.minima_at(k), history.inputs_at(table, k), multistart.shipped(landscape)
        made = decision.decide(*inputs, r.settings.fit, "apcs0", np.random.default_rng(0))
        return made.allocation.leave - made.allocation.stay

    each = range(table.sizes["decision"])
    assert np.mean([for_leaving("hidden", k) - for_leaving("typical", k) for k in each]) > 0


@pytest.mark.slow
def test_a_noisy_run_heeds_the_landscape():
    def width(name, seed):
        r = bl.minimize(noisy_bowl, SQUARE, 400, rng=seed, noisy=True, landscape=name)
        return np.ptp(r.minimum_interval(0.9))

    ratios = [width("single", seed) / width("hidden", seed) for seed in range(5)]
    assert max(ratios) < 1
    assert np.median(ratios) < 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [({"landscape": "flat"}, "typical"), ({"landscape": "single", "refine": False}, "refine")],
)
def test_a_landscape_that_would_not_be_heeded_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        bl.minimize(bowl, SQUARE, 50, **options)


def test_the_flag_sets_it(cli):
    outcome = cli("run h1 --budget 40 --landscape hidden --json --no-diagnostics")
    assert outcome.data["landscape"] == "hidden"
