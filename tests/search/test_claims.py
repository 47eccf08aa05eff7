"""Plain inputs on which a run must be right, or say that it is unsure."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import rosen

import bayes_lookahead as bl
from benchmarks.problems import real, special
from tests.support import SQUARE, Counted, assert_counts, bowl, holds, noisy_bowl, rugged


def runs(fun, bounds, budget, seeds, **options):
    return [bl.minimize(fun, bounds, budget, rng=seed, **options) for seed in range(seeds)]


def crater(x):
    r = np.linalg.norm(x - 0.27) / 0.25
    return 100 * r**2 if r < 1 else 1 + ((x - 0.75) ** 2).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("trap", "seeds"), [(special.two_bowls, 12), (special.steep_option, 8)])
def test_a_wide_basin_does_not_hide_a_steeper_one(trap, seeds):
    fun, bounds, budget, *_ = trap(None)
    assert max(r.fun for r in runs(fun, bounds, budget, seeds, confidence=0.9)) < 1e-8


@pytest.mark.slow
def test_a_crater_is_found_or_no_larger_than_missed_basin():
    found = runs(crater, [(0, 1)] * 3, 600, 15)
    share = 4 / 3 * np.pi * 0.25**3
    assert sum(r.fun > 1e-6 and r.missed_basin < share for r in found) <= 1
    assert sum(r.fun < 1e-6 for r in found) >= 8


def test_options_take_turns_to_get_a_uniform_start():
    r = bl.minimize(lambda x: bowl(x[:2]) + x[2], [*SQUARE, bl.Choice(range(5))], 900, rng=0)
    searches = r.tree["searches"]
    counts = np.bincount(searches["start"][searches["uniform"], 2].astype(int), minlength=5)
    assert 1 <= counts.min() >= counts.max() - 1


@pytest.mark.slow
def test_a_thin_band_is_followed():
    def band(x):
        return x[0] + 2 * x[1], [abs(x[0] * x[1] - 8) - 1e-3]

    found = runs(band, [(0.1, 10)] * 2, 300, 6, n_constraints=1)
    assert sum(r.fun < 7.9996 for r in found) >= 4
    assert sum(r.p_correct > 0.8 and not holds(r.box, [4, 2]) for r in found) <= 1
    assert sum(r.minimum_interval(0.9)[0] <= 7.9996 for r in found) >= 5


def test_missed_basin_counts_only_starts_that_were_followed():
    r = bl.minimize(bowl, SQUARE, 400, rng=0)
    searches = r.tree["searches"]
    count = int((searches["uniform"] & searches["finished"]).sum())
    hit = (np.random.default_rng(0).random((20_000, count)) < r.missed_basin).any(axis=1)
    assert hit.mean() == pytest.approx(0.95, abs=0.01)
    assert "could be missed if it is under" in repr(r)
    assert bl.minimize(bowl, SQUARE, 400, rng=0, refine=False).missed_basin == 1


@pytest.mark.parametrize("refine", [True, False])
def test_a_tolerance_stops_on_the_value_and_not_on_the_box(refine, rng):
    """The minimum is at the corner of four boxes, so that none of them is ever sure."""
    options = {"rng": rng, "confidence": 0.9, "refine": refine}
    r = bl.minimize(lambda x: np.sum((x - 1) ** 2), SQUARE, 2000, tolerance=0.5, **options)
    assert r.nfev < 2000
    assert r.p_within(0.5) >= 0.9
    assert r.fun <= 0.5
    assert "wanted confidence" in r.message


@pytest.mark.slow
def test_a_run_goes_on_while_its_claim_is_too_low():
    """Among many minima, ruling out large basins is not enough."""

    def waves(x):
        return np.sum(np.sin(9 * x + np.roll(x, 1) ** 2)) + x @ x / 20

    found = runs(waves, [(-3, 3)] * 2, 1200, 4, confidence=0.7)
    assert any(r.missed_basin <= 0.3 for r in found)
    assert all(r.nfev == 1200 or r.p_correct >= 0.7 for r in found)


@pytest.mark.parametrize("sign", [1, -1])
def test_reaching_the_best_possible_ends_the_run(sign, rng):
    r = bl.minimize(
        lambda x: sign * (3 + bowl(x)),
        SQUARE,
        400,
        rng=rng,
        best_possible=sign * 3,
        maximize=sign < 0,
    )
    assert r.nfev < 100
    assert (r.success, r.p_correct, r.missed_basin) == (True, 1, 0)
    assert r.minimum_interval() == pytest.approx((sign * 3, sign * 3), abs=1e-11)
    assert "Reached best_possible" in r.message
    assert_counts(r, sign)


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"noisy": True}])
def test_the_best_possible_bounds_the_draws(options, rng):
    fun = noisy_bowl if "noisy" in options else lambda x: rosen(x) + 1
    free, bounded = (
        bl.minimize(fun, SQUARE, 30, rng=rng, best_possible=b, **options) for b in (None, -0.01)
    )
    assert free.draws["alpha"].min() < -0.01 == bounded.draws["alpha"].min()
    assert_counts(bounded)


@pytest.mark.slow
@pytest.mark.skipif(not real.SOURCE.exists(), reason="the real problems are in ../shared")
def test_a_real_model_with_false_minima_is_not_claimed():
    problem = real.module().problem("lynx_hare")
    found = runs(problem.fun, problem.bounds, 300, 3, best_possible=0)
    assert min(r.minimum_interval(0.9)[0] for r in found) >= 0
    assert sum(r.fun > 2 * problem.f_best and r.p_correct > 0.8 for r in found) <= 1


def test_a_bound_within_the_tolerance_needs_no_other_evidence(rng):
    r = bl.minimize(rosen, SQUARE, 2000, rng=rng, confidence=0.9, tolerance=0.1, best_possible=0)
    assert (r.fun <= 0.1, r.p_within(0.1), r.nfev < 200) == (True, 1, True)


def test_a_value_beyond_the_best_possible_is_reported_and_kept(tmp_path):
    fun = Counted(rugged)
    with pytest.warns(UserWarning, match="beats best_possible=5.0"):
        r = bl.minimize(fun, SQUARE, 200, rng=0, best_possible=5, checkpoint=tmp_path / "run")
    assert r.nfev == len(fun.calls) == 200
    assert r.minimum_interval()[0] <= r.fun < 1
    assert "beat best_possible=5" in r.message
    with warnings.catch_warnings(action="ignore"):
        again = bl.minimize(
            Counted(stop_at=0), SQUARE, 200, best_possible=5, checkpoint=tmp_path / "run"
        )
    assert again.fun == r.fun


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 0.1}, "needs confidence"),
        ({"tolerance": -1, "confidence": 0.9}, "from 0 up"),
        ({"best_possible": np.nan}, "finite"),
        ({"best_possible": "0"}, "must be a number"),
    ],
)
def test_bad_values_are_refused(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        bl.minimize(Counted(stop_at=0), SQUARE, 100, **options)


@pytest.mark.slow
@pytest.mark.parametrize("common", [0, 1])
def test_a_rare_loss_is_not_hidden_by_one_seed(common):
    def cost(x, seed):
        rng = np.random.default_rng(seed)
        loss = 100 * (rng.random() < 0.02 * x[0])
        return (x[0] - 1) ** 2 + x[1] ** 2 + loss + common * rng.normal()

    found = runs(cost, [(0, 2), (-1, 1)], 400, 12, noisy=True)
    assert sum(r.p_correct > 0.7 and not holds(r.box, 0) for r in found) <= 3


@pytest.mark.slow
def test_a_noisy_constraint_comes_from_the_designs_replications():
    def cost(x, seed):
        e = np.random.default_rng(seed).normal(size=2)
        return x[0] + 0.01 * e[0], [0.5 - x[0] + 0.3 * e[1]]

    found = runs(cost, [(0, 1)], 300, 15, noisy=True, n_constraints=1)
    ratios = []
    for r in found:
        g = r.to_dataframe().query("x0 == @r.x[0] and origin != 'initial'")["g1"]
        assert r.constr == pytest.approx([g.mean()])
        # Student's t gives the half-width of the central 68%, which 2,048 draws measure to 2.1%.
        # An unseen value, within two standard deviations, adds under 5 / n to the variance.
        ratios.append(r.constr_error[0] / stats.t(len(g) - 1, scale=g.sem()).ppf(0.8413))
        assert 1 - 4 * 0.021 < ratios[-1] < (1 + 4 * 0.021) * np.sqrt(1 + 5 / len(g))
        assert r.p_feasible == (r.tree["result"]["g_draws"] <= 0).mean()
        assert r.success == (g.mean() <= 0) == (r.p_feasible > 0.5)
        assert "probability that the point is feasible" in repr(r)
    assert np.median(ratios) == pytest.approx(1, abs=0.05)
    assert sum(holds(np.array([r.minimum_interval()]), 0.5) for r in found) >= 11
    assert sum(r.p_correct > 0.7 and not holds(r.box, 0.5) for r in found) <= 1


def test_a_winner_that_often_fails_says_so(tmp_path):
    def cost(x, seed):
        rng = np.random.default_rng(seed)
        return np.nan if rng.random() < 0.9 * x[0] else -x[0] + 0.05 * rng.normal()

    r = bl.minimize(cost, [(0, 1)], 400, rng=0, noisy=True)
    rows = r.to_dataframe().query("origin != 'initial' and x0 == @r.x[0]")
    words = f"failed in {rows['failed'].sum()} of its {len(rows)} replications"
    assert words in " ".join(repr(r).split())
    assert words in r.report(tmp_path / "page.html", diagnostics=False).read_text()


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(3))
def test_a_long_step_onto_the_minimum_leaves_no_doubt(seed):
    r = bl.minimize(bowl, SQUARE, 5000, x0=[0, 0], rng=seed, confidence=0.9, tolerance=1e-6)
    assert r.nfev < 2000 and r.p_within(1e-6) >= 0.9
