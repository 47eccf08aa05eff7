"""`refine=True`: what it finds, and what it claims."""

import numpy as np
import pytest
from cmaes import CMA
from scipy import stats
from scipy.optimize import rosen

import bayes_lookahead as bl
from bayes_lookahead.diagnostics.boxes import uniform_sample
from bayes_lookahead.problems import H1, H3
from bayes_lookahead.search.local import cma_es
from tests.support import SQUARE, bowl, holds, rugged


def rastrigin(x):
    return np.sum((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3)))


def static(x):
    return np.sin(1e4 * x @ np.arange(1, len(x) + 1) + 1e3 * x @ x) + np.cos(777 * x).sum()


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("fun", "dimensions", "tolerance"),
    [
        (bowl, 1, 1e-12),
        (bowl, 20, 1e-12),
        (rosen, 5, 1e-8),
        (rastrigin, 5, 1e-8),
        (lambda x: np.abs(x - 1).max(), 3, 1e-4),
    ],
)
def test_it_reaches_the_minimum(fun, dimensions, tolerance):
    assert bl.minimize(fun, [(-3, 4)] * dimensions, 300 * dimensions, rng=0).fun < tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "budget"), [(H1, 2000), (H3, 1600)])
def test_it_finds_the_papers_needles(problem, budget):
    runs = [bl.minimize(problem, problem.bounds, budget, rng=seed) for seed in range(10)]
    assert sum(holds(r.box, problem.x) for r in runs) >= 8


@pytest.mark.parametrize(
    ("shift", "factor", "tolerance"), [(0, 1e-30, 1e-10), (1e9, 1, 1e-5), (0, 1e40, 1e-10)]
)
def test_units_do_not_matter(shift, factor, tolerance, rng):
    r = bl.minimize(lambda x: shift + factor * bowl(x), SQUARE, 400, rng=rng)
    assert bowl(r.x) < tolerance
    assert r.p_correct > 0.85


def test_scaling_by_a_power_of_two_changes_nothing():
    a, b = (bl.minimize(lambda x, k=k: k * rugged(x), SQUARE, 400, rng=0) for k in (1, 2.0**-70))
    assert a.tree["evaluations"]["x"].equals(b.tree["evaluations"]["x"])
    assert a.p_correct == pytest.approx(b.p_correct)


def test_the_uniform_group_holds_uniform_points_alone(rng):
    r = bl.minimize(bowl, SQUARE, 3000, rng=rng, n_initial=200)
    table = r.to_dataframe()
    drawn = table[table["origin"].isin(["initial", "lookahead", "uniform"])]
    assert sorted(r.tree["uniform"]["value"].to_numpy()) == sorted(drawn["value"])
    fitted = uniform_sample(r, np.array([2, 1])).whole().values
    fresh = [bowl(x) for x in np.random.default_rng(0).uniform([1, -1], [3, 1], (3000, 2))]
    assert stats.ks_2samp(fitted, fresh).pvalue > 0.01


def test_a_run_that_is_sure_of_its_bowl_follows_uniform_starts_and_an_unsure_one_does_not():
    sure, unsure = (
        np.median([bl.minimize(f, [(-3, 3)] * 3, 600, rng=seed).missed_basin for seed in range(3)])
        for f in (bowl, static)
    )
    assert sure < 0.14  # 20 starts. A quarter of what looks elsewhere goes to outliers.
    assert unsure > 0.3


def test_each_kind_of_inference_takes_its_own_routes():
    def routes(inference):
        r = bl.minimize(static, [(-3, 3)] * 3, 300, rng=0, inference=inference)
        return set(r.draws["route"].to_numpy()) - {"constant"}

    assert routes("bayes") == {"posterior"}
    assert "pivot" in routes("mle") <= {"pivot", "normal"}
    assert "posterior" in routes("hybrid") <= {"posterior", "normal"}


def test_a_paused_search_keeps_its_lead(rng):
    """A valley that takes many slices is followed by one search, and not by a relay of them.

    The budget is too large for the surrogate, which may take the lead in between.
    """
    r = bl.minimize(rosen, [(-3, 4)] * 8, 408, rng=rng, n_initial=20, strategy="equal")
    assert r.tree["searches"]["start"].sizes["search"] <= 2


@pytest.mark.slow
def test_the_runner_up_is_the_second_basin():
    found = 0
    for seed in range(5):
        r = bl.minimize(lambda x: min(bowl(x), 0.01 + bowl(-x)), SQUARE, 600, rng=seed)
        second = r.runners_up.sort_values("value").iloc[0][["x0", "x1", "value"]]
        found += list(second) == pytest.approx([-2, 0.5, 0.01], abs=1e-3)
        assert r.p_correct + r.runners_up["probability"].sum() <= 1
    assert found == 5


def test_an_early_stop_waits_until_large_basins_are_ruled_out(rng):
    r = bl.minimize(bowl, SQUARE, 1000, rng=rng, confidence=0.9)
    assert r.nfev < 1000
    assert r.p_correct >= 0.9
    assert r.missed_basin <= 0.1


@pytest.mark.slow
def test_confidence_falls_with_difficulty():
    easy, hard = (
        np.mean([bl.minimize(f, [(-3, 3)] * 5, 1000, rng=seed).p_correct for seed in range(n)])
        for f, n in ((bowl, 4), (static, 12))
    )
    assert easy > 0.9
    assert hard < 0.5


@pytest.mark.slow
def test_claims_hold_on_functions_that_the_priors_never_saw():
    rng, rows = np.random.default_rng(0), []
    for seed in range(100):
        at, wave = rng.uniform(-3, 3, 3), rng.normal(0, 2, (3, 3))

        def griewank(x, at=at, wave=wave):
            return np.sum((x - at) ** 2) / 20 + 1 - np.cos(wave @ (x - at)).prod()

        r = bl.minimize(griewank, [(-3, 3)] * 3, 600, rng=seed)
        low, high = r.minimum_interval(0.9)
        rows.append((r.p_correct, holds(r.box, at), low - 1e-12 <= 0 <= high))
    stated, right, covered = np.mean(rows, axis=0)
    assert right - 0.35 < stated < right + 0.1  # Too low a claim is the lesser fault.
    assert covered >= 0.8


def test_a_singular_covariance_ends_the_evolution():
    cma = CMA(np.full(2, 0.5), 0.1, population_size=6, cov=np.diag([1.0, 0.0]))
    offspring = np.array([cma.ask() for _ in range(6)])
    assert not cma_es.update(cma, offspring, np.arange(6.0), offspring.clip(0, 1))


@pytest.mark.many_cases
@pytest.mark.parametrize("coupling", [0, 1])
def test_one_coupled_pair_keeps_scans_from_counting_as_proof(coupling):
    for seed in range(8):
        optimizer = bl.Optimizer([(-3, 3)] * 6, 400, rng=seed)
        while trials := optimizer.ask():
            optimizer.tell(trials, [bowl(t.x) + coupling * t.x[1] * t.x[4] for t in trials])
        assert optimizer._session.search.pool.separable == (not coupling)
